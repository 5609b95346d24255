//! Handing scripts to Slurm, and the notes in `logs/slurm` by which a later call knows what is under way.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use anyhow::{Context, Result};
use restmap_io::json;
use serde::{Deserialize, Serialize};

use super::{LOGS, Settings, cluster};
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

/// What earlier calls have left in the queue.
#[derive(Default)]
pub(super) struct Queued {
    /// The participants that arrays with the present settings have yet to finish.
    pub(super) subjects: BTreeSet<String>,
    /// The ids of all arrays, whatever their settings.
    pub(super) arrays: BTreeSet<String>,
}

impl Queued {
    pub(super) fn find(settings: &Settings, job_name: &str) -> Result<Self> {
        let mut tasks_of_arrays = BTreeMap::<String, Vec<usize>>::new();
        for entry in cluster::queue(job_name)? {
            tasks_of_arrays.entry(entry.id).or_default().extend(entry.task);
        }
        let mut queued = Self::default();
        for (id, tasks) in tasks_of_arrays {
            if let Ok(note) = json::read::<ArrayNote>(&settings.output().join(ArrayNote::path(&id)))
                && note.settings == settings.participant.replay
            {
                for subjects in tasks.iter().filter_map(|&task| note.tasks.get(task)) {
                    queued.subjects.extend(subjects.iter().cloned());
                }
            }
            queued.arrays.insert(id);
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

    /// Returns the array's id.
    pub(super) fn submit_array(&self, script: &str) -> Result<String> {
        self.submit(script, "participant-%A_%a.log", Vec::new())
    }

    /// Notes which subjects an array has, for [`Queued`].
    pub(super) fn note_array(&self, id: &str, tasks: Vec<Vec<String>>) -> Result<()> {
        let note = ArrayNote { settings: self.settings.participant.replay.clone(), tasks };
        self.claim.write(&ArrayNote::path(id), &json::to_bytes(&note))
    }

    /// Returns the id of the job, which starts once the `awaited` arrays have ended.
    pub(super) fn submit_group(&self, script: &str, awaited: BTreeSet<String>) -> Result<String> {
        let mut options = Vec::new();
        if !awaited.is_empty() {
            let condition = if self.settings.group_anyway { "afterany" } else { "afterok" };
            options.push(format!("--dependency={condition}:{}", Vec::from_iter(awaited).join(":")));
            // Otherwise it would wait for ever after a failure.
            options.push("--kill-on-invalid-dep=yes".into());
        }
        self.submit(script, "group-%j.log", options)
    }

    fn submit(&self, script: &str, log_pattern: &str, more_options: Vec<String>) -> Result<String> {
        let output = self.settings.output();
        // Slurm fills in what follows a per cent sign.
        let logs = output.join(LOGS).display().to_string().replace('%', "%%");
        let mut options = vec![format!("--chdir={}", output.display()), format!("--output={logs}/{log_pattern}")];
        options.extend(more_options);
        // The user's come last, and so win.
        options.extend(self.settings.sbatch_options.iter().cloned());

        let id = cluster::submit(script, &options)?;
        self.claim.write(&format!("{LOGS}/{id}.sh"), script.as_bytes())?;
        Ok(id)
    }
}
