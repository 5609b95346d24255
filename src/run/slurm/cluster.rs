//! Slurm's commands.

use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

fn call(program: &str, arguments: &[String], input: &str) -> Result<String> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|error| {
        anyhow::anyhow!("cannot run {program}: {error}\n  help: run this on the cluster, or pass --print")
    })?;
    // A program that refuses its arguments stops reading, and then its own message says more than the broken pipe.
    let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
    let output = child.wait_with_output()?;
    ensure!(output.status.success(), "{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// The most tasks that an array can have; Slurm's default where no cluster answers.
pub(super) fn array_limit() -> usize {
    let config = call("scontrol", &["show".into(), "config".into()], "").unwrap_or_default();
    let number_after = |key: &str| {
        let rest = config.split_once(key)?.1.trim_start_matches([' ', '=']);
        rest.split(|c: char| !c.is_ascii_digit()).next()?.parse::<usize>().ok()
    };
    ["MaxArraySize", "max_array_tasks"].into_iter().filter_map(number_after).min().unwrap_or(1001).max(1)
}

/// The waiting and running jobs of this name: each with its array's id and its index in it.
pub(super) fn queue(name: &str) -> Result<Vec<(String, Option<usize>)>> {
    let arguments =
        ["--noheader", "--array", "--format=%F %K", "--states=PD,CF,R,S", &format!("--name={name}")].map(String::from);
    let listing = call("squeue", &arguments, "")?;
    Ok(listing
        .lines()
        .filter_map(|line| line.trim().split_once(' '))
        .map(|(id, task)| (id.into(), task.parse().ok()))
        .collect())
}

/// Submits a script and returns its job's id.
pub(super) fn submit(script: &str, options: &[String]) -> Result<String> {
    let answer = call("sbatch", &[&["--parsable".into()], options].concat(), script)?;
    let id =
        answer.lines().last().and_then(|line| line.trim().split(';').next()).filter(|id| id.parse::<u64>().is_ok());
    id.map(String::from).with_context(|| format!("sbatch gave no job id: `{}`", answer.trim()))
}
