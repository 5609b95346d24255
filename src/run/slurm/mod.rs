//! `restmap slurm`: a job array over the participants that have work left, and the group job that waits for it.

mod cluster;
mod script;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result};
use rayon::prelude::*;
use restmap_core::journal::count;
use restmap_io::bids::dataset::children;
use restmap_io::{checksum, json};
use serde::{Deserialize, Serialize};

use self::script::Demand;
use super::participant::{self, Workload};
use super::{Outcome, stored};
use crate::console;
use crate::store::atomic::Claim;
use crate::store::derivative::check_output_folder;

const LOGS: &str = "logs/slurm";

pub(crate) struct Settings {
    /// With absolute paths, and the threads of one task.
    pub(crate) participant: participant::Settings,
    /// The group level's settings file, if there is to be a group job.
    pub(crate) group_replay: Option<String>,
    /// The files and folders besides BIDS_DIR that the jobs read.
    pub(crate) inputs: Vec<PathBuf>,
    pub(crate) batch_size: usize,
    pub(crate) throttle: usize,
    pub(crate) sif: Option<PathBuf>,
    pub(crate) group_anyway: bool,
    pub(crate) print_only: bool,
    pub(crate) sbatch_options: Vec<String>,
}

/// The last array with some settings: what each of its tasks was given.
#[derive(Serialize, Deserialize)]
struct Submission {
    settings: String,
    tasks: Vec<Vec<String>>,
}

pub(crate) fn run(settings: &Settings) -> Result<Outcome> {
    let output = &settings.participant.source.output_dir;
    check_output_folder(output)?;
    let Workload { mut subjects, failures, folders } = participant::workload(&settings.participant)?;
    let name = format!("restmap-{}", &checksum::of_bytes(output.as_os_str().as_encoded_bytes())[..8]);
    let (queued, awaited) = if settings.print_only { Default::default() } else { still_queued(settings, &name)? };
    let (total, voxels, runs) = subjects
        .values()
        .fold((0, 0, 0), |(total, voxels, runs), work| (total + 1, work.voxels.max(voxels), runs + work.runs));
    if total == 0 {
        return Ok(Outcome { done: 0, failures });
    }
    subjects.retain(|subject, work| work.is_due && !queued.contains(subject));
    log::info!(
        "{} of {total} have work left; {} are still in the queue",
        count(subjects.len(), "participant"),
        queued.len()
    );

    let due: Vec<String> = subjects.keys().cloned().collect();
    let batch_size = settings.batch_size.max(due.len().div_ceil(cluster::array_limit()));
    let tasks: Vec<Vec<String>> = due.chunks(batch_size).map(<[String]>::to_vec).collect();
    let seconds =
        tasks.iter().map(|task| task.iter().map(|subject| subjects[subject].seconds).sum::<f64>()).fold(0.0, f64::max);
    let bytes = subjects.values().map(|work| work.bytes).max().unwrap_or(0);
    let array = (!tasks.is_empty())
        .then(|| script::participants(settings, &folders, &name, &tasks, Demand { bytes, seconds }))
        .transpose()?;

    // Two copies of the subjects' maps, and for each pipeline some dozens of tests.
    let work = (voxels * settings.participant.pipelines.len()) as f64 * (runs + 100) as f64;
    let demand = Demand { bytes: 500_000_000 + 8 * voxels * total, seconds: 120.0 + work * 2e-6 };
    let group_name = format!("{name}-group");
    let needs_group = |replay: &&String| {
        array.is_some() || settings.participant.overwrite || !awaited.is_empty() || group_is_stale(settings, replay)
    };
    let group = settings
        .group_replay
        .as_ref()
        .filter(needs_group)
        .map(|replay| script::group(settings, &folders, &group_name, replay, demand))
        .transpose()?;
    if settings.print_only {
        [array, group].iter().flatten().for_each(|script| console::print(&format!("{script}\n")));
        return Ok(Outcome { done: 1, failures });
    }

    let (claim, mut awaited) = (Claim::acquire(output, "slurm")?, awaited);
    std::fs::create_dir_all(output.join(LOGS)).with_context(|| format!("cannot write to {}", output.display()))?;
    let submit = |script: &str, log: &str, more: &[String]| {
        // Slurm fills in what follows a per cent sign.
        let folder = output.join(LOGS).display().to_string().replace('%', "%%");
        let own = [format!("--chdir={}", output.display()), format!("--output={folder}/{log}")];
        let id = cluster::submit(script, &[&own, more, &settings.sbatch_options].concat())?;
        claim.write(&format!("{LOGS}/{id}.sh"), script.as_bytes()).map(|()| id)
    };
    if let Some(script) = &array {
        let id = submit(script, "participant-%A_%a.log", &[])?;
        console::print(&format!(
            "submitted the array {id}: {} of up to {}\n",
            count(tasks.len(), "task"),
            count(batch_size, "participant")
        ));
        claim.write(
            &format!("{LOGS}/{id}.json"),
            &json::to_bytes(&Submission { settings: settings.participant.replay.clone(), tasks }),
        )?;
        awaited.insert(id);
    }
    match group {
        Some(script) if array.is_some() || cluster::queue(&group_name)?.is_empty() => {
            let condition = if settings.group_anyway { "afterany" } else { "afterok" };
            let dependency = format!("--dependency={condition}:{}", Vec::from_iter(awaited.clone()).join(":"));
            let waiting =
                if awaited.is_empty() { Vec::new() } else { vec![dependency, "--kill-on-invalid-dep=yes".into()] };
            console::print(&format!("submitted the group job {}\n", submit(&script, "group-%j.log", &waiting)?));
        }
        _ if array.is_none() => console::print("nothing to submit\n"),
        _ => {}
    }
    Ok(Outcome { done: 1, failures })
}

/// The participants that earlier arrays with these settings have yet to finish, and the ids of all earlier arrays.
fn still_queued(settings: &Settings, name: &str) -> Result<(BTreeSet<String>, BTreeSet<String>)> {
    let mut arrays = BTreeMap::<String, Vec<usize>>::new();
    cluster::queue(name)?.into_iter().for_each(|(id, task)| arrays.entry(id).or_default().extend(task));
    let mut subjects = BTreeSet::new();
    for (id, tasks) in &arrays {
        let path = settings.participant.source.output_dir.join(format!("{LOGS}/{id}.json"));
        if let Some(submission) =
            json::read::<Submission>(&path).ok().filter(|submission| submission.settings == settings.participant.replay)
        {
            subjects.extend(tasks.iter().filter_map(|&task| submission.tasks.get(task)).flatten().cloned());
        }
    }
    Ok((subjects, arrays.into_keys().collect()))
}

/// Whether the group report is missing, has other settings, or is older than a participant's results.
fn group_is_stale(settings: &Settings, replay: &str) -> bool {
    let output = &settings.participant.source.output_dir;
    let modified = |path: &PathBuf| path.metadata().and_then(|metadata| metadata.modified()).ok();
    let Some(report) = modified(&output.join("group.html")) else { return true };
    let is_newer = |subject: &String| {
        children(&output.join(format!("sub-{subject}/log")))
            .unwrap_or_default()
            .iter()
            .any(|path| modified(path) > Some(report))
    };
    std::fs::read_to_string(output.join("logs/settings-group.toml")).ok().as_deref() != Some(replay)
        || stored::subjects(output).unwrap_or_default().par_iter().any(is_newer)
}
