//! What a call would have to do, found without doing it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use rayon::prelude::*;
use restmap_io::bids::raw::RawRun;
use restmap_io::bids::run::{Failure, Run};

use super::Settings;
use super::job::Job;
use super::load::Footprint;
use crate::run::preproc;
use crate::run::source::{Discovery, Input};

/// One subject's runs.
#[derive(Default)]
pub(crate) struct Work {
    pub(crate) is_due: bool,
    pub(crate) runs: usize,
    /// The most that one run has and needs.
    pub(crate) voxels: usize,
    pub(crate) bytes: usize,
    pub(crate) seconds: f64,
}

pub(crate) struct Workload {
    pub(crate) subjects: BTreeMap<String, Work>,
    /// The runs that cannot even be started.
    pub(crate) failures: Vec<Failure>,
    /// The folders that the inputs lie in.
    pub(crate) folders: Vec<PathBuf>,
}

pub(crate) fn workload(settings: &Settings) -> Result<Workload> {
    let dataset = match settings.source.locate()? {
        Input::Preprocessed(discovery) => return Ok(of_preprocessed(settings, discovery)),
        Input::Raw(dataset) => dataset,
    };
    let context = preproc::Context::new(settings, &dataset);
    let (runs, mut failures) = context.runs()?;
    let assess = |raw: &RawRun| {
        let plan = preproc::Plan::new(&context, raw)?;
        Ok((plan.is_current(&context)?, plan.footprint(&context)?))
    };
    let (mut done, mut due) = (Vec::new(), Vec::new());
    for (raw, result) in runs.iter().zip(runs.par_iter().map(assess).collect::<Vec<Result<_>>>()) {
        match result {
            Err(error) => failures.push(Failure::new(&raw.run.entities, &error)),
            Ok((true, _)) => done.push(raw.clone()),
            Ok((false, demand)) => due.push((raw.run.entities.subject(), demand)),
        }
    }
    let mut workload = of_preprocessed(settings, context.discover(&done)?);
    due.into_iter().for_each(|(subject, footprint)| workload.add(subject, true, &footprint));
    workload.failures.extend(failures);
    workload.folders = vec![dataset.root.clone()];
    Ok(workload)
}

impl Workload {
    fn add(&mut self, subject: &str, is_due: bool, footprint: &Footprint) {
        let work = self.subjects.entry(subject.into()).or_default();
        (work.is_due, work.runs) = (work.is_due || is_due, work.runs + 1);
        (work.voxels, work.bytes) = (work.voxels.max(footprint.voxels), work.bytes.max(footprint.whole()));
        work.seconds += if is_due { footprint.seconds } else { 1.0 };
    }
}

fn of_preprocessed(settings: &Settings, Discovery { found, links }: Discovery) -> Workload {
    let assess = |run: &Run| -> Result<(bool, Footprint)> {
        Ok((
            !Job::new(settings, &links, run, &crate::Monitor::new())?.plan()?.0.is_empty(),
            Footprint::estimate(run, settings)?,
        ))
    };
    let mut workload = Workload {
        subjects: BTreeMap::new(),
        failures: found.failures,
        folders: links.0.iter().map(|(_, root)| root.clone()).collect(),
    };
    for (run, result) in found.runs.iter().zip(found.runs.par_iter().map(assess).collect::<Vec<_>>()) {
        match result {
            Err(error) => workload.failures.push(Failure::new(&run.entities, &error)),
            Ok((is_due, footprint)) => workload.add(run.entities.subject(), is_due, &footprint),
        }
    }
    workload
}
