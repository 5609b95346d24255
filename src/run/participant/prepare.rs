//! The steps that change the scan itself, before any pipeline's regressors are made. Pipelines that begin with the
//! same steps share them: the steps form a tree, which is walked depth first.

use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Result, anyhow};
use restmap_core::image::{Series, Smoother};
use restmap_core::journal::Journal;
use restmap_core::numeric::band::Band;
use restmap_core::numeric::butterworth::Butterworth;
use restmap_core::numeric::projection::{polynomials, remove_span};
use restmap_core::physio::Physiology;
use restmap_signal::denoise::recipe::{Recipe, Step};

use super::job::{Job, Task};
use super::load::Data;
use super::unit::Spec;
use super::{ica, physio, pipeline, thermal};
use crate::report::exhibit::Exhibit;
use crate::store::atomic::Claim;
use crate::store::record::Record;

/// What a step has to say and to store; every pipeline that went through it gets a copy.
#[derive(Default)]
pub(super) struct Byproducts {
    pub(super) journal: Journal,
    pub(super) exhibits: Vec<Exhibit>,
    pub(super) files: Vec<(Spec, Vec<u8>)>,
    /// For the next step.
    pub(super) components: Option<ica::Found>,
}

/// The scan after some steps.
#[derive(Clone)]
pub(super) struct Prepared<'a> {
    /// What regressors and regions are taken from.
    pub(super) series: &'a Series,
    /// What voxelwise measures are taken from: the same, or its smoothed copy. Denoising treats all voxels alike, so
    /// smoothing before it with these regressors is smoothing after it.
    pub(super) voxels: &'a Series,
    pub(super) byproducts: Vec<&'a Byproducts>,
}

/// A run in memory, and what is worked out from it only if a pipeline asks.
pub(super) struct Bench<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) data: &'a Data,
    physiology: OnceLock<Result<Physiology>>,
}

/// The input files that only this recipe reads.
pub(super) fn own_inputs(job: &Job, recipe: &Recipe) -> Vec<PathBuf> {
    let recordings = job.run.physio.iter().filter(|_| recipe.uses_physiology());
    recordings
        .flat_map(|(path, sidecars)| [path].into_iter().chain(sidecars))
        .cloned()
        .chain(recipe.mppca.iter().filter_map(|mppca| Some(thermal::done_before(job, mppca.stride)?.scan.clone())))
        .chain(recipe.ica.iter().flat_map(|settings| ica::inputs(job, settings)))
        .collect()
}

/// Each task's label with its record or its error.
pub(super) fn run_all(job: &Job, claim: &Claim, data: &Data, tasks: &[&Task]) -> Result<Vec<(String, Result<Record>)>> {
    let (bench, mut results, mut in_place) = (Bench::new(job, data), Vec::new(), Vec::new());
    bench.walk(tasks, &mut |prepared, tasks| {
        let records = prepared.and_then(|prepared| pipeline::run_all(&bench, &prepared, claim, tasks, &mut in_place));
        let records = records.unwrap_or_else(|error| tasks.iter().map(|_| Err(anyhow!("{error:#}"))).collect());
        results.extend(tasks.iter().map(|task| task.pipeline.label.clone()).zip(records));
    });
    Ok(results)
}

type Visit<'a> = dyn FnMut(Result<Prepared>, &[&Task]) + 'a;

impl<'a> Bench<'a> {
    pub(super) fn new(job: &'a Job<'a>, data: &'a Data) -> Self {
        Self { job, data, physiology: OnceLock::new() }
    }

    pub(super) fn physiology(&self) -> Result<&Physiology> {
        self.physiology
            .get_or_init(|| physio::read(self.job, self.data.dummy))
            .as_ref()
            .map_err(|error| anyhow!("{error:#}"))
    }

    /// Calls `visit` once for each distinct list of steps, with the tasks that have it.
    pub(super) fn walk(&self, tasks: &[&Task], visit: &mut Visit) {
        self.descend(
            Prepared { series: &self.data.series, voxels: &self.data.series, byproducts: Vec::new() },
            tasks,
            visit,
        );
    }

    fn descend(&self, prepared: Prepared, tasks: &[&Task], visit: &mut Visit) {
        let mut branches: Vec<(Option<Step>, Vec<&Task>)> = Vec::new();
        for &task in tasks {
            let next = task.pipeline.recipe.steps().into_iter().nth(prepared.byproducts.len());
            match branches.iter_mut().find(|(step, _)| *step == next) {
                Some((_, members)) => members.push(task),
                None => branches.push((next, vec![task])),
            }
        }
        for (step, tasks) in branches {
            let Some(step) = step else {
                visit(Ok(prepared.clone()), &tasks);
                continue;
            };
            let mut own = Byproducts::default();
            match self.apply(&step, &prepared, &mut own) {
                Err(error) => visit(Err(error), &tasks),
                Ok(changed) => {
                    let voxels = changed.as_ref().unwrap_or(prepared.series);
                    let series = if matches!(step, Step::SmoothLate(_)) { prepared.series } else { voxels };
                    self.descend(
                        Prepared { series, voxels, byproducts: [&prepared.byproducts[..], &[&own]].concat() },
                        &tasks,
                        visit,
                    );
                }
            }
        }
    }

    /// The changed scan; `None` for a step that only looks.
    fn apply(&self, step: &Step, prepared: &Prepared, own: &mut Byproducts) -> Result<Option<Series>> {
        let series = prepared.series;
        Ok(Some(match *step {
            Step::Mppca { stride } => thermal::denoise(self, series, stride, own)?,
            Step::Decompose { components } => {
                own.components = Some(ica::decompose(self, series, components, own)?);
                return Ok(None);
            }
            Step::Clean(ref settings) => {
                let found = prepared.byproducts.last().and_then(|last| last.components.as_ref());
                return ica::clean(
                    self,
                    series,
                    found.ok_or_else(|| anyhow!("cleaning follows a decomposition"))?,
                    settings,
                    own,
                );
            }
            Step::SmoothEarlyInVoxels(fwhm) => {
                own.journal.method(format!(
                    "The scan was smoothed within the brain mask with a Gaussian whose FWHM in voxels was {fwhm}."
                ));
                series.smoothed(&Smoother::in_voxels(series.domain().voxels()?, [fwhm; 3]))?
            }
            Step::HighPass(hz) => {
                own.journal.method(format!(
                    "The scan was high-pass filtered at {hz} Hz with a zero-phase Butterworth filter of order 2."
                ));
                let (filter, constant) = (
                    Butterworth::new(2, Band::new(hz, f64::INFINITY)?, self.job.tr_s)?.for_length(series.frames()),
                    polynomials(series.frames(), 0),
                );
                series.map(|_, block| {
                    filter.apply(block);
                    remove_span(&constant, block);
                })?
            }
            Step::Retroicor => physio::retroicor(self, series, own)?,
            Step::SmoothEarly(fwhm_mm) => {
                own.journal.method(format!("Before denoising, the scan was smoothed within the brain mask with a Gaussian of {fwhm_mm} mm FWHM."));
                series.smoothed(&Smoother::new(series.domain().voxels()?, fwhm_mm * self.job.scale))?
            }
            Step::SmoothLate(fwhm_mm) => {
                own.journal.method(format!(
                    "Regressors and regions were taken from the unsmoothed scan; the denoised voxel series were then smoothed within \
                     the brain mask with a Gaussian of {fwhm_mm} mm FWHM."
                ));
                series.smoothed(&Smoother::new(series.domain().voxels()?, fwhm_mm * self.job.scale))?
            }
        }))
    }
}
