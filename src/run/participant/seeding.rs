//! A run's seed maps in memory, for analyses that keep no file of a single subject.

use anyhow::{Context, Result, ensure};
use restmap_core::image::Mask;
use restmap_core::journal::{Journal, Kind};
use restmap_io::bids::run::Run;
use restmap_io::source::Links;
use restmap_signal::denoise::cleaner;
use restmap_signal::measures::seed;
use restmap_signal::pipeline::{Demand, denoise_all};
use restmap_signal::recipe::Recipe;

use super::Settings;
use super::branches::{self, Leaf};
use super::load::{LoadedRun, Memory, dummy_frames};
use super::opened::OpenedRun;
use super::supplies::DeclaredSupplies;
use crate::monitor::Monitor;

pub(crate) struct SeedMaps {
    pub(crate) mask: Mask,
    /// Fisher's z for each seed of the request that is covered, with that seed's number.
    pub(crate) maps: Vec<(usize, Vec<f32>)>,
    pub(crate) journal: Journal,
}

/// Reads the scan once, and takes it through the first pipeline. The request must be for seed maps alone.
pub(crate) fn seed_maps(settings: &Settings, links: &Links, run: &Run, monitor: &Monitor) -> Result<SeedMaps> {
    let recipe = &settings.pipelines[0].recipe;
    let opened = OpenedRun::new(settings, links, run, monitor)?;
    // The maps are known by their places, so no seed may go missing.
    let seeds = opened.products.iter().flat_map(|product| &product.request.seeds).count();
    ensure!(seeds == settings.request.seeds.len(), opened.request_journal.texts(Kind::Warning).join("; "));
    let memory = Memory { bytes: settings.resources.memory_bytes, spares: None };
    let loaded =
        LoadedRun::read(&opened, dummy_frames(recipe, &opened.acquisition)?, &memory, &mut Journal::default())?;
    let mut maps = None;
    branches::walk(&loaded, &[recipe], &mut |leaf, _| {
        maps = Some(leaf.and_then(|leaf| at_leaf(&loaded, leaf, recipe)))
    });
    maps.context("the pipeline was not reached")?
}

fn at_leaf(run: &LoadedRun, leaf: &Leaf, recipe: &Recipe) -> Result<SeedMaps> {
    let supplies = DeclaredSupplies::new(run, recipe.needs());
    let demand = Demand { recipe, supplies: &supplies, has_amplitude: false, computes_amplitude: false };
    let scan = denoise_all(&leaf.scan, &[demand])?.remove(0)?;

    let mut journal = run.journal(recipe);
    for results in &leaf.of_steps {
        journal.append(&results.journal);
    }
    journal.append(&scan.regressors.journal);
    journal.method(cleaner::describe(&recipe.connectivity));
    scan.check_connectivity(&mut journal)?;

    let seeds: Vec<_> = run.opened.products.iter().flat_map(|product| &product.request.seeds).collect();
    let numbered = seed::seed_maps(&scan, &seeds)?.into_iter().enumerate();
    let maps = numbered.filter_map(|(number, map)| Some((number, map?))).collect();
    Ok(SeedMaps { mask: scan.domain().voxels()?.clone(), maps, journal })
}
