//! The participant level: every selected run through every pipeline, then a report for each subject.

mod amplitude;
mod bands;
mod connectivity;
mod dry_run;
mod exhibits;
mod ica;
mod job;
mod load;
mod local;
mod physio;
mod pipeline;
mod prepare;
mod request;
mod schedule;
mod seeding;
pub(super) mod thermal;
mod unit;
mod workload;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Result, ensure};
pub(crate) use ica::IcaInputs;
pub(crate) use load::Footprint;
pub(crate) use request::{Extra, Request};
use restmap_core::journal::count;
use restmap_core::species::Species;
use restmap_io::bids::run::{Failure, Found};
use restmap_signal::denoise::recipe::Pipeline;
pub(crate) use seeding::{SeedMaps, seed_maps};
pub(crate) use workload::{Workload, workload};

use super::resources::Resources;
use super::source::{Discovery, Input, Source};
use super::{Outcome, preproc, stored, subject_report};
use crate::Monitor;
use crate::report::methods::Methods;
use crate::store::derivative;
use crate::store::record::Record;

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) source: Source,
    pub(crate) pipelines: Vec<Pipeline>,
    pub(crate) request: Request,
    pub(crate) repetition_time_s: Option<f64>,
    pub(crate) preprocessing: preproc::Options,
    pub(crate) ica: IcaInputs,
    pub(crate) random_seed: u64,
    pub(crate) resources: Resources,
    pub(crate) overwrite: bool,
    pub(crate) dry_run: bool,
    pub(crate) reports_only: bool,
    /// These settings as a file for `--config`.
    pub(crate) replay: String,
}

impl Settings {
    /// The same for all pipelines of a call.
    pub(crate) fn species(&self) -> Species {
        self.pipelines[0].recipe.species
    }

    pub(crate) fn voxel_scale(&self, grid: &restmap_core::image::Grid) -> f64 {
        self.pipelines[0].recipe.voxel_scale.unwrap_or_else(|| self.species().voxel_scale(grid))
    }
}

pub(crate) fn run(settings: &Settings, monitor: &Monitor) -> Result<Outcome> {
    let output = &settings.source.output_dir;
    derivative::check_output_folder(output)?;
    if settings.reports_only && !settings.dry_run {
        return reports_only(settings);
    }
    let Discovery { found, links } = match settings.source.locate()? {
        Input::Raw(dataset) if settings.dry_run => return dry_run::of_raw(settings, &dataset),
        Input::Raw(dataset) => preproc::run(settings, &dataset, monitor)?,
        Input::Preprocessed(discovery) => {
            if settings.preprocessing.were_given {
                log::warn!(
                    "the scans are preprocessed already, so the flags for raw data have no effect without --preprocess"
                );
            }
            if settings.dry_run {
                return Ok(dry_run::of_preprocessed(settings, discovery.found));
            }
            discovery
        }
    };
    let Found { runs, mut failures } = found;
    let labels: Vec<&str> = settings.pipelines.iter().map(|pipeline| pipeline.label.as_str()).collect();
    let mut remaining = BTreeMap::<&str, AtomicUsize>::new();
    runs.iter().for_each(|run| *remaining.entry(run.entities.subject()).or_default().get_mut() += 1);
    if runs.is_empty() && !output.exists() {
        return Ok(Outcome { done: 0, failures });
    }
    if !runs.is_empty() {
        let (runs, participants) = (count(runs.len(), "run"), count(remaining.len(), "participant"));
        log::info!("{runs} of {participants}; pipelines: {}", labels.join(", "));
    }
    derivative::describe(output, &links)?;
    super::write_settings(output, "participant", &settings.replay)?;
    for failure in &failures {
        log::error!("{failure}");
        job::note_failure(output, failure, &labels);
    }

    let (progress, finished) = (monitor.meter("runs"), AtomicUsize::new(0));
    let outcomes = schedule::run_all(&runs, settings, |run, memory| {
        let job::Report { mut outcome, summary } = job::process(settings, &links, run, memory, monitor);
        log::info!("[{}/{}] {}: {summary}", finished.fetch_add(1, Ordering::Relaxed) + 1, runs.len(), run.entities);
        let subject = run.entities.subject();
        if remaining[subject].fetch_sub(1, Ordering::AcqRel) == 1 {
            outcome
                .failures
                .extend(subject_report::write(output, subject).err().map(|error| Failure::of_subject(subject, &error)));
        }
        let _ = progress.report_steps("", finished.load(Ordering::Relaxed), runs.len());
        outcome
    });
    let done = outcomes.iter().map(|outcome| outcome.done).sum();
    failures.extend(outcomes.into_iter().flat_map(|outcome| outcome.failures));
    if done > 0 {
        let mut methods = Methods::default();
        for subject in remaining.keys() {
            // A record that cannot be read has already failed that subject's report.
            stored::add_methods(&mut methods, &Record::of_subject(output, subject).unwrap_or_default());
        }
        super::write_methods(output, &methods)?;
        log::info!("results and reports are in {}", output.display());
    }
    Ok(Outcome { done, failures })
}

fn reports_only(settings: &Settings) -> Result<Outcome> {
    let (output, selection) = (&settings.source.output_dir, &settings.source.selection);
    let subjects =
        if selection.participants.is_empty() { stored::subjects(output)? } else { selection.participants.clone() };
    let mut outcome = Outcome::default();
    for subject in &subjects {
        let write = || {
            ensure!(subject_report::write(output, subject)?, "{} holds no results to report", output.display());
            Ok(())
        };
        match write() {
            Ok(()) => outcome.done += 1,
            Err(error) => outcome.failures.push(Failure::of_subject(subject, &error)),
        }
    }
    log::info!("wrote {}", count(outcome.done, "report"));
    Ok(outcome)
}
