//! `--phase-control`: the amplitude measures again, with regressors whose phases are random (Woletz et al., 2019).
//!
//! Such regressors have the spectra and the correlations of the true ones, but no relation to the scan. What they do to
//! a map is what any regression would do, and the group level holds the pipeline's effect against that.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Data, Entity, Role};
use restmap_core::domain::Domain;
use restmap_core::image::Mask;
use restmap_core::journal::enumerate;
use restmap_core::numeric::random::Stream;
use serde::Serialize;

use super::amplitude::Standardiser;
use super::{Denoising, Measure, Product, Request, Selection};
use crate::denoise::spectral::{AmplitudeMaps, SpectralDenoiser, amplitude_maps};
use crate::method::{About, Cost, Reference, Results};
use crate::pipeline::DenoisedScan;
use crate::recipe::AmplitudeMeasure;

pub const NAME: &str = "control";

const PRICHARD_1994: Reference = Reference {
    key: "prichard1994",
    author: "Prichard, D and Theiler, J",
    year: 1994,
    title: "Generating surrogate data for time series with several simultaneously measured variables",
    journal: "Physical Review Letters",
    volume: 73,
    pages: "951-954",
};

/// About how many voxels of the brain the control is stored at. Its summaries are means over thousands of them.
const STORED_VOXELS: f64 = 9000.0;
/// A grid has about five times the voxels of the brain in it.
const GRID_OVER_BRAIN: f64 = 5.0;
/// So many repetitions share a pass over the scan. Each holds three maps in memory.
const REPETITIONS_AT_ONCE: usize = 5;

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct ControlDetails {
    voxel_step: usize,
    random_seed: u64,
}

pub struct PhaseControl;

fn wanted_measures(request: &Request) -> Vec<AmplitudeMeasure> {
    AmplitudeMeasure::ALL.into_iter().filter(|measure| request.wants(measure.key())).collect()
}

impl Measure for PhaseControl {
    fn about(&self) -> About {
        About {
            names: &[NAME],
            summary: "With `--phase-control`: the amplitude measures again, with phase-randomised regressors",
            references: &[PRICHARD_1994],
            ..About::DEFAULT
        }
    }

    fn denoising(&self) -> Denoising {
        Denoising::Amplitude
    }

    fn selection(&self) -> Selection {
        Selection::ByOwnSetting
    }

    fn cost(&self, product: &Product) -> Cost {
        Cost { series: 0, maps: 3 * REPETITIONS_AT_ONCE, passes: product.request.control_repetitions }
    }

    fn products(&self, request: &Request) -> Vec<Product> {
        let Request { control_repetitions, random_seed, .. } = *request;
        if control_repetitions == 0 {
            return Vec::new();
        }
        let measures: Vec<String> = wanted_measures(request).iter().map(|measure| measure.key().into()).collect();
        let definition =
            format!("{control_repetitions} repetitions of {}; random seed {random_seed}", enumerate(&measures));
        let measures = measures.into_iter().collect();
        let request = Request { measures, control_repetitions, random_seed, ..Request::default() };
        vec![Product { key: NAME.into(), definition, request }]
    }

    fn compute(&self, scan: &DenoisedScan, products: &[Product]) -> Result<Vec<Results>> {
        products.iter().map(|product| control(scan, &product.request)).collect()
    }
}

fn control(scan: &DenoisedScan, request: &Request) -> Result<Results> {
    let brain = scan.domain().voxels()?;
    // From the grid and not from the mask, so that all subjects have the same lattice.
    let voxel_step = (brain.grid().len() as f64 / GRID_OVER_BRAIN / STORED_VOXELS).cbrt().round().max(1.0) as usize;
    let lattice = Mask::from_fn(&brain.grid().thinned(voxel_step)?, |_| true);
    let standardiser = Standardiser::new(scan)?;
    let measures = wanted_measures(request);

    let mut repetitions_of_each = vec![Vec::new(); measures.len()];
    for batch in Vec::from_iter(0..request.control_repetitions).chunks(REPETITIONS_AT_ONCE) {
        let all_maps = randomised_maps(scan, request.random_seed, batch)?;
        for (&measure, repetitions) in measures.iter().zip(&mut repetitions_of_each) {
            let thinned = |maps| brain.unmask(&standardiser.standardised(measure, maps)).at(&lattice);
            repetitions.par_extend(all_maps.par_iter().map(thinned));
        }
    }

    let mut results = Results::default();
    results.journal.method(format!(
        "As a control, the amplitude measures were repeated {} times with phase-randomised regressors and trends \
         [@prichard1994].",
        request.control_repetitions
    ));
    let lattice = Domain::of_voxels(lattice, scan.domain().space().clone());
    for (&measure, maps) in measures.iter().zip(repetitions_of_each) {
        let name = standardiser.name(measure);
        let description =
            "The standardised map with phase-randomised regressors: a volume for each repetition, at every few voxels";
        let artifact = Artifact::new("control", description, Data::Maps { domain: lattice.clone(), maps })
            .entity(Entity::Statistic, &name)
            .role(Role::Control { measure: name })
            .details(&ControlDetails { voxel_step, random_seed: request.random_seed });
        results.add(artifact);
    }
    Ok(results)
}

/// The maps of some repetitions, by their numbers.
fn randomised_maps(scan: &DenoisedScan, random_seed: u64, repetitions: &[usize]) -> Result<Vec<AmplitudeMaps>> {
    let true_denoiser = scan.spectral()?;
    let stream_name = format!("control {}", scan.run.name);
    let randomised =
        |&repetition: &usize| true_denoiser.with_random_phases(&mut Stream::new(random_seed, &stream_name, repetition));
    let denoisers: Vec<SpectralDenoiser> = repetitions.iter().map(randomised).collect();
    amplitude_maps(scan.voxel_series, &Vec::from_iter(&denoisers))
}
