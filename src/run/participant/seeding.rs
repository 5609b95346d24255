//! A run's seed maps in memory, for analyses that keep no file of a single subject.

use anyhow::{Context, Result};
use rayon::prelude::*;
use restmap_core::image::{Mask, Smoother};
use restmap_core::journal::Journal;
use restmap_io::bids::run::Run;
use restmap_signal::denoise::cleaner;
use restmap_signal::measures::connectivity::{Seeds, voxelwise};

use super::job::{Job, Task};
use super::load::{self, Data};
use super::prepare::Bench;
use super::{Settings, connectivity, pipeline};
use crate::store::derivative::Links;

pub(crate) struct SeedMaps {
    pub(crate) mask: Mask,
    /// Fisher's z for each seed of the request that is covered, with that seed's number.
    pub(crate) maps: Vec<(usize, Vec<f32>)>,
    pub(crate) journal: Journal,
}

/// Reads the scan once, and takes it through the first pipeline.
pub(crate) fn seed_maps(settings: &Settings, links: &Links, run: &Run, monitor: &crate::Monitor) -> Result<SeedMaps> {
    let (job, task) =
        (Job::new(settings, links, run, monitor)?, Task { pipeline: &settings.pipelines[0], earlier: None });
    let dummy = load::dummy_frames(task.pipeline.recipe.dummy_scans, job.table.as_ref())?;
    let data = Data::read(&job, dummy, &load::Memory { bytes: settings.resources.memory_bytes, spares: None })?;
    let (bench, mut result) = (Bench::new(&job, &data), None);
    bench.walk(&[&task], &mut |prepared, tasks| {
        let compute = || {
            let prepared = prepared?;
            let (shared, mut models) = pipeline::set_up(&bench, &prepared, tasks)?;
            let model = models.remove(0)?;
            let mut journal = shared.opening(&model);
            prepared.byproducts.iter().for_each(|byproducts| journal.append(&byproducts.journal));
            journal.append(&model.design.journal);
            journal.method(cleaner::describe(&model.recipe.connectivity));
            let cleaner = model.cleaner.as_ref().map_err(|error| anyhow::anyhow!("{error:#}"))?;
            cleaner.check(model.design.names.len(), &mut journal)?;
            let (courses, covered) = connectivity::seed_courses(&shared, &model, cleaner)?;
            let maps = voxelwise(shared.voxels, cleaner, &Seeds::new(courses, &cleaner.censoring))?.seed_maps;
            let smoother = Smoother::new(shared.brain(), model.recipe.smooth_fwhm_mm * job.scale);
            let maps = covered.into_par_iter().zip(maps).map(|(seed, map)| (seed, smoother.apply(map))).collect();
            Ok(SeedMaps { mask: shared.brain().clone(), maps, journal })
        };
        result = Some(compute());
    });
    result.context("the pipeline was not reached")?
}
