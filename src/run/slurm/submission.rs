//! Handing scripts to Slurm, and the notes in `logs/slurm` by which a later call knows what is under way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use anyhow::{Context, Result};
use restmap_io::json;
use serde::{Deserialize, Serialize};

use super::cluster::{self, QueueEntry};
use super::sbatch_options::{CLUSTERS, DEPENDENCY, JOB_NAME};
use super::{LOGS, Settings};
use crate::run::participant::Workload;
use crate::store::atomic::Claim;

/// What an array was given.
#[derive(Serialize, Deserialize)]
struct ArrayNote {
    settings: String,
    /// The subjects of each task.
    tasks: Vec<Vec<String>>,
}

impl ArrayNote {
    /// Relative to the output folder.
    fn path(array_id: &str) -> String {
        format!("{LOGS}/{array_id}.json")
    }
}

/// The names that users have given to the jobs on this output folder, by which a later call finds them in the queue.
const JOB_NAMES: &str = "logs/slurm/job-names.json";

fn given_job_names(settings: &Settings) -> BTreeSet<String> {
    json::read(&settings.output().join(JOB_NAMES)).unwrap_or_default()
}

/// The jobs on this output folder that wait or run, under restmap's name for them or any that a user has given.
fn jobs_in_queue(settings: &Settings, own_name: String) -> Result<Vec<QueueEntry>> {
    let mut names = Vec::from_iter(given_job_names(settings));
    names.push(own_name);
    let mut entries = cluster::queue(&names, settings.sbatch_options.value_of(CLUSTERS))?;
    // A given name may be that of other work too.
    if names.len() > 1 {
        entries.retain(|entry| settings.output().join(script_path(&entry.id)).is_file());
    }
    Ok(entries)
}

/// Relative to the output folder.
fn script_path(id: &str) -> String {
    format!("{LOGS}/{id}.sh")
}

pub(super) fn is_group_job_queued(settings: &Settings) -> Result<bool> {
    Ok(jobs_in_queue(settings, settings.group_name())?.iter().any(|entry| entry.task.is_none()))
}

/// What earlier calls have left in the queue.
#[derive(Default)]
pub(super) struct Queued {
    /// The participants that arrays with the present settings have yet to finish.
    pub(super) subjects: BTreeSet<String>,
    /// The ids of the arrays or their tasks that have yet to finish, but for the rivals.
    pub(super) jobs: Vec<String>,
    /// The ids of the arrays that have other settings for some of the call's participants.
    pub(super) rivals: Vec<String>,
    /// Those participants. What the output folder has of them now may yet be replaced.
    pub(super) contested: BTreeSet<String>,
}

impl Queued {
    pub(super) fn find(settings: &Settings, workload: &Workload) -> Result<Self> {
        let mut tasks_of_arrays = BTreeMap::<String, Vec<usize>>::new();
        for entry in jobs_in_queue(settings, settings.array_name())? {
            if let Some(task) = entry.task {
                tasks_of_arrays.entry(entry.id).or_default().push(task);
            }
        }
        let mut queued = Self::default();
        // In the order of their submission, since of two arrays with one participant the later waits for the earlier.
        let mut arrays = Vec::from_iter(tasks_of_arrays);
        arrays.sort_by_key(|(id, _)| id.parse::<u64>().ok());
        for (id, tasks) in arrays {
            let note = json::read::<ArrayNote>(&settings.output().join(ArrayNote::path(&id))).ok();
            if let Some(note) = &note {
                let waiting = tasks.iter().filter_map(|&task| note.tasks.get(task)).flatten();
                let waiting =
                    Vec::from_iter(waiting.filter(|subject| workload.subjects.contains_key(*subject)).cloned());
                if note.settings == settings.participant.replay.toml {
                    queued.contested.retain(|subject| !waiting.contains(subject));
                    queued.subjects.extend(waiting);
                } else if !waiting.is_empty() {
                    queued.subjects.retain(|subject| !waiting.contains(subject));
                    queued.contested.extend(waiting);
                    queued.rivals.push(id);
                    continue;
                }
            }
            // An array succeeds only if all its tasks do, and one that has left the queue may have failed.
            if note.is_some_and(|note| note.tasks.len() == tasks.len()) {
                queued.jobs.push(id);
            } else {
                queued.jobs.extend(tasks.iter().map(|task| format!("{id}_{task}")));
            }
        }
        Ok(queued)
    }
}

/// Submits scripts, and keeps a copy of each.
pub(super) struct Submitter<'a> {
    settings: &'a Settings,
    claim: Claim,
}

impl<'a> Submitter<'a> {
    pub(super) fn new(settings: &'a Settings) -> Result<Self> {
        let output = settings.output();
        let claim = Claim::acquire(output, "slurm")?;
        // Slurm does not make the folder for a job's log.
        fs::create_dir_all(output.join(LOGS)).with_context(|| format!("cannot write to {}", output.display()))?;
        Ok(Self { settings, claim })
    }

    /// Returns the array's id. It starts once the `rivals` have ended, so that its results are the ones that stay.
    pub(super) fn submit_array(&self, script: &str, rivals: &[String]) -> Result<String> {
        let given = &self.settings.sbatch_options;
        let mut options = given.words().to_vec();
        if !rivals.is_empty() {
            let mut conditions = Vec::from_iter(given.value_of(DEPENDENCY).map(String::from));
            conditions.push(format!("afterany:{}", rivals.join(":")));
            options.push(format!("--dependency={}", conditions.join(",")));
        }
        self.submit(script, "participant-%A_%a.log", &options)
    }

    /// Notes which subjects an array has, for [`Queued`].
    pub(super) fn note_array(&self, id: &str, tasks: Vec<Vec<String>>) -> Result<()> {
        let note = ArrayNote { settings: self.settings.participant.replay.toml.clone(), tasks };
        self.claim.write(&ArrayNote::path(id), &json::to_bytes(&note))
    }

    /// Returns the id of the job. It starts once the new array has ended, if there is one, and the `earlier` jobs.
    pub(super) fn submit_group(&self, script: &str, array: Option<&str>, earlier: &[String]) -> Result<String> {
        let given = &self.settings.sbatch_options;
        let mut conditions = Vec::new();
        // A new array has waited for the user's dependency already.
        if array.is_none() {
            conditions.extend(given.value_of(DEPENDENCY).map(String::from));
        }
        let awaited: Vec<&str> = earlier.iter().map(String::as_str).chain(array).collect();
        if !awaited.is_empty() {
            let condition = if self.settings.group_anyway { "afterany" } else { "afterok" };
            conditions.push(format!("{condition}:{}", awaited.join(":")));
        }

        let mut options = Vec::new();
        if !conditions.is_empty() {
            // Of several such options, sbatch keeps only the last.
            options.push(format!("--dependency={}", conditions.join(",")));
            // Otherwise it would wait for ever after a failure.
            options.push("--kill-on-invalid-dep=yes".into());
        }
        options.extend_from_slice(given.without(DEPENDENCY).words());
        self.submit(script, "group-%j.log", &options)
    }

    fn submit(&self, script: &str, log_pattern: &str, more_options: &[String]) -> Result<String> {
        let output = self.settings.output();
        // Slurm fills in what follows a per cent sign.
        let logs = output.join(LOGS).display().to_string().replace('%', "%%");
        let mut options = vec![format!("--chdir={}", output.display()), format!("--output={logs}/{log_pattern}")];
        // The user's come last, and so win.
        options.extend_from_slice(more_options);

        let id = cluster::submit(script, &options)?;
        self.claim.write(&script_path(&id), script.as_bytes())?;
        if let Some(name) = self.settings.sbatch_options.value_of(JOB_NAME) {
            let mut names = given_job_names(self.settings);
            names.insert(name.into());
            self.claim.write(JOB_NAMES, &json::to_bytes(&names))?;
        }
        Ok(id)
    }
}
