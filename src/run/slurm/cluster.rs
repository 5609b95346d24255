//! Slurm's commands.

use std::io::Write;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};

/// Slurm's default for `MaxArraySize`.
const USUAL_ARRAY_LIMIT: usize = 1001;

/// A job, or one task of an array, that waits or runs.
pub(super) struct QueueEntry {
    /// For a task, that of its array.
    pub(super) id: String,
    /// A task's index in its array.
    pub(super) task: Option<usize>,
}

/// The most tasks that an array can have; Slurm's default where no cluster answers.
pub(super) fn array_limit() -> usize {
    let configuration = call("scontrol", &["show", "config"], "").unwrap_or_default();
    let limits = ["MaxArraySize", "max_array_tasks"].into_iter().filter_map(|key| number_after(key, &configuration));
    limits.min().unwrap_or(USUAL_ARRAY_LIMIT).max(1)
}

/// From `key = 12` or `key=12`.
fn number_after(key: &str, text: &str) -> Option<usize> {
    let (_, rest) = text.split_once(key)?;
    let digits: String = rest.trim_start_matches([' ', '=']).chars().take_while(char::is_ascii_digit).collect();
    digits.parse().ok()
}

/// The jobs with one of these names that are pending, starting, running or suspended.
pub(super) fn queue(names: &[String], clusters: Option<&str>) -> Result<Vec<QueueEntry>> {
    let by_name = format!("--name={}", names.join(","));
    let mut arguments = vec!["--noheader", "--array", "--format=%F %K", "--states=PD,CF,R,S", &by_name];
    if let Some(clusters) = clusters {
        arguments.extend(["--clusters", clusters]);
    }
    let listing = call("squeue", &arguments, "")?;
    let mut entries = Vec::new();
    for line in listing.lines() {
        if let Some((id, task)) = line.trim().split_once(' ') {
            entries.push(QueueEntry { id: id.into(), task: task.parse().ok() });
        }
    }
    Ok(entries)
}

/// Submits a script and returns its job's id.
pub(super) fn submit(script: &str, options: &[String]) -> Result<String> {
    let mut arguments = vec!["--parsable"];
    arguments.extend(options.iter().map(String::as_str));
    let answer = call("sbatch", &arguments, script)?;
    job_id(&answer).with_context(|| format!("sbatch gave no job id: `{}`", answer.trim()))
}

/// Has `sbatch` check a script, with options that keep it from making a job.
pub(super) fn test(script: &str, options: &[String]) -> Result<()> {
    call("sbatch", &Vec::from_iter(options.iter().map(String::as_str)), script).map(drop)
}

/// The last line is `ID` or `ID;CLUSTER`. A site may print a banner before it.
fn job_id(answer: &str) -> Option<String> {
    let id = answer.lines().last()?.trim().split(';').next()?;
    id.parse::<u64>().is_ok().then(|| id.into())
}

/// Runs a program on some input, and returns what it printed.
fn call(program: &str, arguments: &[&str], input: &str) -> Result<String> {
    let mut child = Command::new(program)
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(|error| anyhow!("cannot run {program}: {error}\n  help: run this on the cluster, or pass --print"))?;
    if let Some(mut stdin) = child.stdin.take() {
        // A program that refuses its arguments stops reading, and then its own message says more than the broken pipe.
        let _ = stdin.write_all(input.as_bytes());
    }
    let output = child.wait_with_output()?;
    ensure!(output.status.success(), "{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
