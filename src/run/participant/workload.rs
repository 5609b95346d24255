//! What a call would have to do, found without doing it.

use super::CallNames;
use restmap_io::bids::name::Entities;
use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use rayon::prelude::*;
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::raw::RawRun;
use restmap_io::bids::run::{Failure, Run};
use restmap_io::source::Links;

use super::opened::OpenedRun;
use super::{Footprint, Settings};
use crate::monitor::Monitor;
use crate::run::preproc;
use crate::run::source::{Discovery, Input};

/// What checking a run that is up to date takes.
const SECONDS_TO_CHECK: f64 = 1.0;

/// One subject's runs.
#[derive(Default)]
pub(crate) struct Work {
    pub(crate) is_due: bool,
    pub(crate) runs: usize,
    /// The most that one run has.
    pub(crate) voxels: usize,
    /// The most that one run needs.
    pub(crate) bytes: usize,
    pub(crate) seconds: f64,
}

pub(crate) struct Workload {
    pub(crate) subjects: BTreeMap<String, Work>,
    /// Their runs.
    pub(crate) scans: Vec<Entities>,
    /// The runs that cannot even be started.
    pub(crate) failures: Vec<Failure>,
    /// The folders that the inputs lie in.
    pub(crate) folders: Vec<PathBuf>,
}

/// Of one run.
struct Assessment {
    is_due: bool,
    footprint: Footprint,
}

pub(crate) fn workload(settings: &Settings) -> Result<Workload> {
    match settings.source.locate()? {
        Input::Preprocessed(discovery) => {
            settings.warn_of_unused_by(&discovery.found.runs);
            CallNames::of_preprocessed(settings, &discovery).check()?;
            Ok(of_preprocessed(settings, discovery))
        }
        Input::Raw(dataset) => of_raw(settings, &dataset),
    }
}

impl Workload {
    fn add(&mut self, scan: &Entities, run: &Assessment) {
        self.scans.push(scan.clone());
        let work = self.subjects.entry(scan.subject().into()).or_default();
        work.is_due |= run.is_due;
        work.runs += 1;
        work.voxels = work.voxels.max(run.footprint.voxels);
        work.bytes = work.bytes.max(run.footprint.whole());
        work.seconds += if run.is_due { run.footprint.seconds } else { SECONDS_TO_CHECK };
    }
}

/// A run that has been preprocessed counts like any other preprocessed one.
fn of_raw(settings: &Settings, dataset: &Dataset) -> Result<Workload> {
    let preprocessor = preproc::Preprocessor::new(settings, dataset);
    let (runs, mut failures) = preprocessor.runs()?;
    CallNames::of_raw(settings, dataset, &runs)?.check()?;
    let assess = |raw: &RawRun| -> Result<Assessment> {
        let inspected = preproc::InspectedRun::new(&preprocessor, raw)?;
        Ok(Assessment { is_due: !inspected.is_current(&preprocessor)?, footprint: inspected.footprint(&preprocessor)? })
    };
    let mut preprocessed = Vec::new();
    let mut due = Vec::new();
    for (raw, assessment) in runs.iter().zip(runs.par_iter().map(assess).collect::<Vec<_>>()) {
        match assessment {
            Ok(assessment) if assessment.is_due => due.push((&raw.run.entities, assessment)),
            Ok(_) => preprocessed.push(raw.clone()),
            Err(error) => failures.push(Failure::new(&raw.run.entities, &error)),
        }
    }
    let mut workload = of_preprocessed(settings, preprocessor.discover(&preprocessed)?);
    for (scan, assessment) in due {
        workload.add(scan, &assessment);
    }
    workload.failures.extend(failures);
    workload.folders = vec![dataset.root.clone()];
    Ok(workload)
}

fn of_preprocessed(settings: &Settings, discovery: Discovery) -> Workload {
    let Discovery { found, links } = discovery;
    let folders = links.0.iter().map(|(_, root)| root.clone()).collect();
    let mut workload = Workload { subjects: BTreeMap::new(), scans: Vec::new(), failures: found.failures, folders };
    let assessments: Vec<_> = found.runs.par_iter().map(|run| assess(settings, &links, run)).collect();
    for (run, assessment) in found.runs.iter().zip(assessments) {
        match assessment {
            Ok(assessment) => workload.add(&run.entities, &assessment),
            Err(error) => workload.failures.push(Failure::new(&run.entities, &error)),
        }
    }
    workload
}

fn assess(settings: &Settings, links: &Links, run: &Run) -> Result<Assessment> {
    let opened = OpenedRun::new(settings, links, run, &Monitor::new())?;
    // A pipeline whose inputs cannot be read is left to its job, which says why.
    let is_due = settings.pipelines.iter().any(|pipeline| !opened.worklist(pipeline).is_ok_and(|work| work.is_done));
    Ok(Assessment { is_due, footprint: Footprint::estimate(run, settings)? })
}
