//! What a call would have to do, found without doing it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use rayon::prelude::*;

use super::Settings;
use super::job::Job;
use super::load::Footprint;
use crate::bids::run::{Failure, Run};
use crate::workflow::source::Discovery;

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
    let Discovery { found, links } = settings.source.discover()?;
    let assess = |run: &Run| -> Result<(bool, Footprint)> {
        Ok((!Job::new(settings, &links, run)?.plan()?.0.is_empty(), Footprint::estimate(run, settings)?))
    };
    let mut workload = Workload {
        subjects: BTreeMap::new(),
        failures: found.failures,
        folders: links.0.iter().map(|(_, root)| root.clone()).collect(),
    };
    for (run, result) in found.runs.iter().zip(found.runs.par_iter().map(assess).collect::<Vec<_>>()) {
        match result {
            Err(error) => workload.failures.push(Failure::new(&run.entities, &error)),
            Ok((is_due, footprint)) => {
                let work = workload.subjects.entry(run.entities.subject().into()).or_default();
                (work.is_due, work.runs) = (work.is_due || is_due, work.runs + 1);
                (work.voxels, work.bytes) = (work.voxels.max(footprint.voxels), work.bytes.max(footprint.whole()));
                work.seconds += if is_due { footprint.seconds } else { 1.0 };
            }
        }
    }
    Ok(workload)
}
