//! One run: decide which pipelines are due, read the scan, and take each through to its record.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, anyhow};
use restmap_core::confounds::Confounds;
use restmap_core::journal::{Journal, Kind};
use restmap_io::bids::run::{Failure, Run};
use restmap_io::bids::timing;
use restmap_io::nifti::Scan;
use restmap_io::{checksum, json};
use restmap_signal::denoise::recipe::{Pipeline, Recipe};

use super::load::{self, Data, Memory};
use super::{Request, Settings, prepare};
use crate::monitor::{Meter, Monitor};
use crate::run::Outcome;
use crate::store::atomic::Claim;
use crate::store::derivative::{Links, VERSION};
use crate::store::record::{Record, failure_file};

/// What is known of a run before its scan is read.
pub(super) struct Job<'a> {
    pub(super) settings: &'a Settings,
    pub(super) links: &'a Links,
    pub(super) run: &'a Run,
    pub(super) scan: Scan,
    pub(super) tr_s: f64,
    /// The header's millimetres in one true millimetre.
    pub(super) scale: f64,
    pub(super) table: Option<Confounds>,
    pub(super) request: Request,
    pub(super) journal: Journal,
    pub(super) progress: Meter,
}

/// A pipeline that has work to do.
pub(super) struct Task<'a> {
    pub(super) pipeline: &'a Pipeline,
    /// An intact record from the same inputs and settings, whose other products stay.
    pub(super) earlier: Option<Record>,
}

pub(super) struct Report {
    pub(super) outcome: Outcome,
    /// A few words for the log.
    pub(super) summary: String,
}

pub(super) fn process(settings: &Settings, links: &Links, run: &Run, memory: &Memory, monitor: &Monitor) -> Report {
    let (started, output) = (Instant::now(), &settings.source.output_dir);
    let mut results: Vec<(String, Result<Record>)> = Vec::new();
    let attempt = || {
        let claim = Claim::acquire(output, &run.entities.to_string())?;
        let job = Job::new(settings, links, run, monitor)?;
        let (tasks, current) = job.plan()?;
        for record in current {
            job.clear_failures(&claim, &record.pipeline)?;
            results.push((record.pipeline.clone(), Ok(Record { refusal: None, ..record })));
        }
        job.compute(&claim, &tasks, memory, &mut results);
        Ok(tasks.is_empty())
    };
    // A fault of ours on one run must not cost the others.
    let attempt =
        catch_unwind(AssertUnwindSafe(attempt)).unwrap_or_else(|_| Err(anyhow!("internal error; please report it")));
    let labels: Vec<&str> = settings.pipelines.iter().map(|pipeline| pipeline.label.as_str()).collect();
    if let Err(error) = &attempt {
        let open: Vec<_> = labels.iter().filter(|label| !results.iter().any(|(done, _)| done == **label)).collect();
        results.extend(open.into_iter().map(|&label| (label.to_owned(), Err(anyhow!("{error:#}")))));
    }

    let (mut outcome, mut journal) = (Outcome::default(), Journal::default());
    let mut causes = BTreeMap::<(String, bool), Vec<&str>>::new();
    for (label, result) in &results {
        match result {
            Ok(record) => {
                outcome.done += 1;
                journal.append(&record.journal);
                record.refusal.iter().for_each(|cause| causes.entry((cause.clone(), false)).or_default().push(label));
            }
            Err(error) => causes.entry((format!("{error:#}"), true)).or_default().push(label),
        }
    }
    journal.texts(Kind::Warning).iter().for_each(|text| log::warn!("{}: {text}", run.entities));
    journal.texts(Kind::Note).iter().for_each(|text| log::info!("note: {}: {text}", run.entities));
    for ((cause, is_total), failed) in causes {
        let pipelines =
            if failed.len() == labels.len() { Vec::new() } else { failed.iter().map(|&label| label.into()).collect() };
        let failure = Failure { entities: run.entities.clone(), pipelines, cause };
        log::error!("{failure}");
        if is_total {
            note_failure(output, &failure, &failed);
        }
        outcome.failures.push(failure);
    }
    let summary = match (outcome.done, outcome.failures.len(), attempt) {
        (0, ..) => "failed".into(),
        (_, 0, Ok(true)) => "up to date".into(),
        (_, 0, _) => format!("done in {:.1} s", started.elapsed().as_secs_f64()),
        _ => "done in part".into(),
    };
    Report { outcome, summary }
}

/// Leaves word of a failure for the reports and the group level. Earlier results stay, but count as out of date.
pub(super) fn note_failure(output: &Path, failure: &Failure, labels: &[&str]) {
    for label in labels {
        let earlier = Record::of_subject(output, failure.entities.subject()).unwrap_or_default();
        let concerned =
            earlier.iter().filter(|record| record.pipeline == *label && failure.entities.within(&record.run));
        let mut runs: Vec<_> = concerned.map(|record| &record.run).collect();
        for run in &runs {
            log::warn!("{run}: the earlier results of `{label}` were kept, but are marked as out of date");
        }
        // A failure that is not about one named run could never be cleared by that run's success.
        if runs.is_empty() && failure.entities.get("task").is_some() {
            runs.push(&failure.entities);
        }
        for run in runs {
            let note =
                Failure { entities: run.clone(), pipelines: vec![(*label).into()], cause: failure.cause.clone() };
            let write =
                || Claim::acquire(output, &run.to_string())?.write(&failure_file(run, label), &json::to_bytes(&note));
            write().unwrap_or_else(|error| log::warn!("{run}: the failure could not be noted: {error:#}"));
        }
    }
}

impl<'a> Job<'a> {
    pub(super) fn new(settings: &'a Settings, links: &'a Links, run: &'a Run, monitor: &Monitor) -> Result<Self> {
        let (scan, mut journal) = (Scan::open(&run.scan)?, run.journal.clone());
        let tr_s = timing::repetition_time(run, &scan.header, settings.repetition_time_s, &mut journal)?;
        let table = load::table(run, &scan, &mut journal)?;
        let request = settings.request.for_run(run, settings.source.template.as_ref(), &mut journal)?;
        let (scale, grid) = (settings.voxel_scale(&scan.header.grid), &scan.header.grid);
        if scale != 1.0 {
            journal.note(format!("the header's millimetres were taken as {scale} times the true ones, for smoothing, erosion and translations (--voxel-scale)"));
        } else if settings.species() == Default::default()
            && grid.corners().iter().all(|corner| restmap_core::image::distance(*corner, grid.centre(0)) < 60.0)
        {
            journal.warn("the scan is less than 60 mm across, but the settings are for people; see --species");
        }
        let progress = monitor.meter(&run.entities.without(&["space"]).to_string());
        Ok(Self { settings, links, run, scan, tr_s, scale, table, request, journal, progress })
    }

    /// The pipelines that are due, and the records of those that are not.
    pub(super) fn plan(&self) -> Result<(Vec<Task<'a>>, Vec<Record>)> {
        let (output, entities) = (&self.settings.source.output_dir, &self.run.entities);
        let (wanted, mut tasks, mut current, mut inputs) =
            (self.request.products(self.settings.random_seed), Vec::new(), Vec::new(), None);
        for pipeline in &self.settings.pipelines {
            let (label, path) = (&pipeline.label, output.join(Record::path(entities, &pipeline.label)));
            let mut earlier = if self.settings.overwrite { None } else { Record::read(&path).ok() };
            if let Some(record) = &earlier {
                if inputs.is_none() {
                    inputs = Some(load::checksums(self.run, &self.scan, None, self.links)?);
                }
                let reason = if record.version != VERSION {
                    Some("they are from another release")
                } else if !record.recipe.computes_like(&pipeline.recipe) || record.qc.repetition_time != self.tr_s {
                    Some("the settings have changed")
                } else if inputs.clone().and_then(|inputs| self.with_own_inputs(inputs, &pipeline.recipe).ok()).as_ref()
                    != Some(&record.inputs)
                {
                    Some("the inputs have changed")
                } else {
                    record
                        .outputs
                        .iter()
                        .any(|file| file.verify(output).is_err())
                        .then_some("a file is missing or has changed")
                };
                if let Some(reason) = reason {
                    log::info!("{entities}: replacing the earlier results of `{label}`, since {reason}");
                    earlier = None;
                }
            }
            match earlier {
                Some(record) if wanted.iter().all(|(key, definition)| record.products.get(key) == Some(definition)) => {
                    current.push(record);
                }
                earlier => tasks.push(Task { pipeline, earlier }),
            }
        }
        Ok((tasks, current))
    }

    /// Adds to the checksums of the run's files those of the files that only this recipe reads.
    pub(super) fn with_own_inputs(
        &self,
        mut inputs: BTreeMap<String, String>,
        recipe: &Recipe,
    ) -> Result<BTreeMap<String, String>> {
        for path in prepare::own_inputs(self, recipe) {
            inputs.insert(self.links.uri(&path), checksum::of_file(&path)?);
        }
        Ok(inputs)
    }

    /// Removes the notes of earlier failures, also of those from before the run's full name was known.
    pub(super) fn clear_failures(&self, claim: &Claim, label: &str) -> Result<()> {
        let entities = &self.run.entities;
        [entities, &entities.without(&restmap_io::bids::discover::RESAMPLING)]
            .iter()
            .try_for_each(|run| claim.remove(&failure_file(run, label)))
    }

    /// Reads the scan once for each number of dummy frames that the pipelines ask for, which is usually once.
    fn compute(&self, claim: &Claim, tasks: &[Task<'a>], memory: &Memory, results: &mut Vec<(String, Result<Record>)>) {
        let mut groups = BTreeMap::<usize, Vec<&Task>>::new();
        for task in tasks {
            match load::dummy_frames(task.pipeline.recipe.dummy_scans, self.table.as_ref()) {
                Ok(dummy) => groups.entry(dummy).or_default().push(task),
                Err(error) => results.push((task.pipeline.label.clone(), Err(error))),
            }
        }
        for (dummy, tasks) in groups {
            let data = Data::read(self, dummy, memory);
            let labels = tasks.iter().map(|task| task.pipeline.label.clone());
            match data.and_then(|data| prepare::run_all(self, claim, &data, &tasks)) {
                Ok(records) => results.extend(records),
                Err(error) => results.extend(labels.map(|label| (label, Err(anyhow!("{error:#}"))))),
            }
        }
    }
}
