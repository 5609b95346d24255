//! Seed maps: Fisher's z of each denoised voxel's correlation with a seed's denoised series, over the kept frames.

use anyhow::Result;
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Entity, Meaning, Role};
use restmap_core::censor::Censoring;
use restmap_core::image::region::Region;
use restmap_core::numeric::from_columns;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::summary::{column_squares, quick_fisher_z};
use restmap_core::targets::Target;
use restmap_core::units::Millimetres;
use serde::Serialize;

use super::{Measure, Product, Request, Selection, TargetKind};
use crate::method::{About, Cost, Results, smoothing_clause};
use crate::pipeline::DenoisedScan;

const NAME: &str = "seed";

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct SeedDetails {
    seed_voxels: usize,
    /// The share of the seed that lies in the brain mask.
    seed_coverage: f64,
    #[serde(rename = "SmoothingFWHM")]
    smoothing_fwhm: Millimetres,
    degrees_of_freedom: f64,
}

pub struct SeedMaps;

impl Measure for SeedMaps {
    fn about(&self) -> About {
        About { names: &[NAME], summary: "A map of each seed's correlation with every voxel", ..About::DEFAULT }
    }

    fn selection(&self) -> Selection {
        Selection::ByDefault
    }

    fn uses(&self) -> Option<TargetKind> {
        Some(TargetKind::Seeds)
    }

    fn cost(&self, _: &Product) -> Cost {
        // All seeds share one pass, which DVARS would need without them.
        Cost { series: 0, maps: 2, passes: 0 }
    }

    fn products(&self, request: &Request) -> Vec<Product> {
        let product = |seed: &Target| Product {
            key: format!("{NAME}:{}", seed.name),
            definition: seed.definition.clone(),
            request: Request { seeds: vec![seed.clone()], ..Request::default() },
        };
        if request.wants(NAME) { request.seeds.iter().map(product).collect() } else { Vec::new() }
    }

    fn compute(&self, scan: &DenoisedScan, products: &[Product]) -> Result<Vec<Results>> {
        let seeds: Vec<&Target> = products.iter().flat_map(|product| &product.request.seeds).collect();
        let maps = seed_maps(scan, &seeds)?;
        seeds.into_iter().zip(maps).map(|(seed, map)| results(scan, seed, map)).collect()
    }
}

/// Each seed's smoothed map, from one pass over the scan; none for a seed of which too little lies in the brain mask.
pub fn seed_maps(scan: &DenoisedScan, seeds: &[&Target]) -> Result<Vec<Option<Vec<f32>>>> {
    let course_of = |seed: &&Target| -> Result<Option<Vec<f64>>> {
        let placed = scan.place(seed)?;
        if placed.regions[0].is_covered() { Ok(Some(placed.denoised(scan)?.column(0).to_vec())) } else { Ok(None) }
    };
    let courses = seeds.par_iter().map(course_of).collect::<Result<Vec<_>>>()?;
    let covered: Vec<&Vec<f64>> = courses.iter().flatten().collect();
    let correlator = Correlator::new(from_columns(scan.series.frames(), &covered), &scan.censoring);

    let mut maps = vec![Vec::new(); covered.len()];
    scan.denoised_pass(|block| correlator.fisher_z(block), |z| extend_maps(&mut maps, &z))?;
    let smoothed: Vec<Vec<f32>> = maps.into_par_iter().map(|map| scan.smooth(map)).collect();

    let mut smoothed = smoothed.into_iter();
    Ok(courses.iter().map(|course| course.as_ref().and_then(|_| smoothed.next())).collect())
}

fn results(scan: &DenoisedScan, seed: &Target, map: Option<Vec<f32>>) -> Result<Results> {
    let placed = scan.place(seed)?;
    let region = &placed.regions[0];
    let mut results = Results { journal: seed.journal.clone(), ..Results::default() };
    let Some(map) = map else {
        let per_cent = 100.0 * region.coverage();
        let name = &seed.name;
        results
            .journal
            .warn(format!("the seed {name} has no map: {per_cent:.0}% of it lies in the brain mask, under 50%"));
        return Ok(results);
    };
    results.journal.method(format!(
        "The {} of the seed {} ({}) was correlated with every voxel over the kept frames, and the map was \
         Fisher-transformed{}.",
        scan.recipe.connectivity.region_signal.words(),
        seed.name,
        seed.phrase,
        smoothing_clause(scan.recipe.smooth_fwhm_mm)
    ));
    results.add(artifact(scan, seed, region, map)?);
    Ok(results)
}

fn artifact(scan: &DenoisedScan, seed: &Target, region: &Region, map: Vec<f32>) -> Result<Artifact> {
    let details = SeedDetails {
        seed_voxels: region.columns.len(),
        seed_coverage: region.coverage(),
        smoothing_fwhm: scan.recipe.smooth_fwhm_mm,
        degrees_of_freedom: scan.degrees_of_freedom()?.left,
    };
    let meaning = Meaning::new(format!("Connectivity of the seed {}", seed.name), "Fisher z").signed().focal();
    let description = format!("Fisher's z of the correlation with {}", seed.phrase);
    Ok(Artifact::map("fisherz", meaning, description, scan.domain(), map)
        .entity(Entity::Seed, &seed.name)
        .entity(Entity::Statistic, "fisherz")
        .role(Role::Map { measure: format!("seed{}", seed.name) })
        .details(&details))
}

/// Denoised series, ready to be correlated with many others over the kept frames.
pub(super) struct Correlator<'a> {
    /// Frames by seeds. Each has length 1, and is 0 on censored frames, so a plain product leaves those out.
    seeds: Array2<f64>,
    censoring: &'a Censoring,
}

impl<'a> Correlator<'a> {
    pub(super) fn new(mut seeds: Array2<f64>, censoring: &'a Censoring) -> Self {
        censoring.blank(&mut seeds, 0.0);
        for mut seed in seeds.columns_mut() {
            let length = seed.dot(&seed).sqrt();
            seed /= length.max(f64::MIN_POSITIVE);
        }
        Self { seeds, censoring }
    }

    /// Seeds by the columns of a denoised block. Denoised series have mean zero, so a correlation is a cosine.
    pub(super) fn fisher_z(&self, block: &Array2<f64>) -> Array2<f32> {
        let squares = column_squares(block, self.censoring.kept().iter().copied());
        let lengths: Vec<f64> = squares.into_iter().map(|squares| squares.sqrt().max(f64::MIN_POSITIVE)).collect();
        let products = product(self.seeds.t(), block.view());
        Array2::from_shape_fn(products.dim(), |(seed, voxel)| quick_fisher_z(products[[seed, voxel]] / lengths[voxel]))
    }
}

/// Adds a block's values, which are maps by locations, to the end of each map.
pub(super) fn extend_maps(maps: &mut [Vec<f32>], of_block: &Array2<f32>) {
    for (map, values) in maps.iter_mut().zip(of_block.rows()) {
        map.extend(values);
    }
}
