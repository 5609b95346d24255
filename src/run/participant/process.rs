//! One run: find which pipelines are due, read the scan, take each to its record, and say how it went.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use anyhow::{Error, Result, anyhow};
use restmap_core::journal::{Journal, Kind};
use restmap_io::bids::run::{Failure, Run};
use restmap_io::source::Links;

use super::Settings;
use super::load::{LoadedRun, Memory, dummy_frames};
use super::opened::OpenedRun;
use super::pipeline::{DuePipeline, compute_all};
use crate::monitor::Monitor;
use crate::run::Outcome;
use crate::store::atomic::Claim;
use crate::store::failures;

pub(super) struct Processed {
    pub(super) outcome: Outcome,
    /// A few words for the log.
    pub(super) summary: String,
}

/// How one pipeline has ended on a run.
enum Ending {
    /// With what its record says.
    UpToDate(Journal),
    Computed {
        journal: Journal,
        refusal: Option<String>,
    },
    Failed {
        cause: String,
        /// The keys of the products that were to be computed.
        due: Vec<String>,
    },
}

impl Ending {
    fn failed(error: &Error, due: Vec<String>) -> Self {
        Self::Failed { cause: format!("{error:#}"), due }
    }
}

/// By the pipelines' labels.
type Endings<'a> = BTreeMap<&'a str, Ending>;

/// An error only if the call was cancelled. Anything else that goes wrong is a failure in the outcome.
pub(super) fn process(
    settings: &Settings,
    links: &Links,
    run: &Run,
    memory: &Memory,
    monitor: &Monitor,
) -> Result<Processed> {
    monitor.check()?;
    let started = Instant::now();
    let mut endings = Endings::new();
    // What is known before any record is. It is in the records too, but a pipeline that fails has none.
    let mut early = run.journal.clone();
    let mut unmade = None;
    let attempt = || {
        let claim = Claim::acquire(&settings.source.output_dir, &run.entities.to_string())?;
        let opened = OpenedRun::new(settings, links, run, monitor)?;
        unmade = opened.unmade.clone();
        bring_up_to_date(&opened, &claim, memory, &mut endings, &mut early)
    };
    // A fault of ours on one run must not cost the others.
    let attempt = catch_unwind(AssertUnwindSafe(attempt));
    if let Err(error) = attempt.unwrap_or_else(|_| Err(anyhow!("internal error; please report it"))) {
        for pipeline in &settings.pipelines {
            endings.entry(&pipeline.label).or_insert_with(|| Ending::failed(&error, settings.product_keys()));
        }
    }
    // What a cancelled call left undone has not failed.
    monitor.check()?;

    let outcome = conclude(settings, run, &endings, early, unmade.as_deref());
    let summary = if outcome.done == 0 {
        "failed".into()
    } else if !outcome.failures.is_empty() {
        "done in part".into()
    } else if endings.values().all(|ending| matches!(ending, Ending::UpToDate(_))) {
        "up to date".into()
    } else {
        format!("done in {:.1} s", started.elapsed().as_secs_f64())
    };
    Ok(Processed { outcome, summary })
}

fn bring_up_to_date<'a>(
    run: &OpenedRun<'a>,
    claim: &Claim,
    memory: &Memory,
    endings: &mut Endings<'a>,
    early: &mut Journal,
) -> Result<()> {
    early.append(&run.acquisition.journal);
    early.append(&run.request_journal);
    let entities = &run.acquisition.entities;
    // The scan is read once for each number of dummy frames that the pipelines ask for, which is usually once.
    let mut by_dummy_frames = BTreeMap::<usize, Vec<DuePipeline>>::new();
    for pipeline in &run.settings.pipelines {
        let planned =
            run.worklist(pipeline).and_then(|work| Ok((work, dummy_frames(&pipeline.recipe, &run.acquisition)?)));
        match planned {
            Ok((work, _)) if work.is_done => {
                failures::clear(claim, entities, &pipeline.label)?;
                endings.insert(&pipeline.label, Ending::UpToDate(work.journal));
            }
            Ok((work, dummy_frames)) => {
                work.log_changes(entities, &pipeline.label);
                by_dummy_frames.entry(dummy_frames).or_default().push(DuePipeline { pipeline, work });
            }
            Err(error) => {
                endings.insert(&pipeline.label, Ending::failed(&error, run.settings.product_keys()));
            }
        }
    }
    for (dummy_frames, due) in by_dummy_frames {
        let mut of_reading = Journal::default();
        let loaded = LoadedRun::read(run, dummy_frames, memory, &mut of_reading);
        early.append(&of_reading);
        let records = match loaded {
            Ok(loaded) => compute_all(&loaded, claim, &Vec::from_iter(&due)),
            Err(error) => due.iter().map(|_| Err(anyhow!("{error:#}"))).collect(),
        };
        for (due, record) in due.iter().zip(records) {
            let ending = match record {
                Ok(record) => Ending::Computed { journal: record.journal, refusal: record.refusal },
                Err(error) => Ending::failed(&error, due.work.due_keys()),
            };
            endings.insert(&due.pipeline.label, ending);
        }
    }
    Ok(())
}

/// Logs what the pipelines have said, each thing once, and notes their failures in the output folder.
fn conclude(settings: &Settings, run: &Run, endings: &Endings, mut said: Journal, unmade: Option<&str>) -> Outcome {
    let mut outcome = Outcome::default();
    let mut refused = BTreeMap::<&str, Vec<&str>>::new();
    let mut failed = BTreeMap::<&str, Vec<&str>>::new();
    for label in settings.labels() {
        match &endings[label] {
            Ending::UpToDate(journal) | Ending::Computed { journal, .. } => {
                outcome.done += 1;
                said.append(journal);
            }
            Ending::Failed { cause, .. } => failed.entry(cause).or_default().push(label),
        }
        if let Ending::Computed { refusal: Some(cause), .. } = &endings[label] {
            refused.entry(cause).or_default().push(label);
        }
    }
    for warning in said.texts(Kind::Warning) {
        log::warn!("{}: {warning}", run.entities);
    }
    for note in said.texts(Kind::Note) {
        log::info!("note: {}: {note}", run.entities);
    }

    let failure = |cause: &str, labels: &[&str]| {
        let is_of_all = labels.len() == settings.pipelines.len();
        let pipelines = if is_of_all { Vec::new() } else { labels.iter().map(|&label| label.into()).collect() };
        let failure =
            Failure { entities: run.entities.clone(), pipelines, cause: cause.into(), matched_nothing: false };
        log::error!("{failure}");
        failure
    };
    // A refusal is in the record, and leaves the pipeline's other results valid.
    outcome.failures.extend(refused.iter().map(|(cause, labels)| failure(cause, labels)));
    // So does a measure that has no regions in this space.
    outcome.failures.extend(unmade.map(|cause| failure(cause, &settings.labels())));
    for (cause, labels) in &failed {
        let failure = failure(cause, labels);
        for label in labels {
            if let Ending::Failed { due, .. } = &endings[label] {
                failures::note(&settings.source.output_dir, &failure, label, due, &settings.source.selection);
            }
        }
        outcome.failures.push(failure);
    }
    outcome
}
