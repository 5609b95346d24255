//! The series of seeds and of an atlas's regions.

use anyhow::{Context, Result};
use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;
use restmap_core::image::Series;
use restmap_core::image::region::Region;
use restmap_core::numeric::from_columns;
use restmap_core::numeric::linalg::add_gram;
use restmap_core::numeric::pca::Components;
use restmap_core::targets::Target;

use super::DenoisedScan;
use crate::denoise::cleaner::Cleaner;
use crate::recipe::RegionSignal;

/// A seed or an atlas in one scan.
pub struct PlacedTarget {
    /// One for each node.
    pub regions: Vec<Region>,
    /// Frames by regions, before denoising.
    means: Array2<f64>,
}

impl PlacedTarget {
    /// `grey_probability` has a value for each location.
    pub(super) fn new(series: &Series, target: &Target, grey_probability: Option<&[f32]>) -> Result<Self> {
        let mut regions = series.domain().place(target)?;
        for (node, region) in target.nodes.iter().zip(&mut regions) {
            let Some(rule) = node.grey else { continue };
            let probability = grey_probability.with_context(|| {
                format!("the region {} is limited to grey matter, and the run has no GM probability map", node.name)
            })?;
            rule.apply(region, probability);
        }
        Ok(Self { means: mean_series(series, &regions)?, regions })
    }

    /// Frames by regions, as denoised for connectivity; NaN for a region that is not covered.
    pub fn denoised(&self, scan: &DenoisedScan) -> Result<Array2<f64>> {
        let cleaner = scan.cleaner()?;
        let mut denoised = match scan.recipe.connectivity.region_signal {
            RegionSignal::Mean => {
                let mut means = self.means.mapv(|value| if value.is_nan() { 0.0 } else { value });
                cleaner.apply(&mut means);
                means
            }
            RegionSignal::Eigenvariate => {
                let courses = self.regions.par_iter().map(|region| eigenvariate(scan.series, region, cleaner));
                from_columns(scan.series.frames(), &courses.collect::<Result<Vec<_>>>()?)
            }
        };
        for (region, mut course) in self.regions.iter().zip(denoised.columns_mut()) {
            if !region.is_covered() {
                course.fill(f64::NAN);
            }
        }
        Ok(denoised)
    }
}

/// Frames by regions, not yet denoised; NaN for a region that is not covered.
pub fn mean_series(series: &Series, regions: &[Region]) -> Result<Array2<f64>> {
    let members: Vec<&[usize]> = regions.iter().map(covered_locations).collect();
    series.averages(&members)
}

/// None for a region of which too little lies in the domain.
pub fn covered_locations(region: &Region) -> &[usize] {
    if region.is_covered() { &region.columns } else { &[] }
}

/// The first eigenvariate of a region's denoised voxels over the kept frames, with the sign of their mean and the size
/// of a typical voxel; 0 on censored frames.
fn eigenvariate(series: &Series, region: &Region, cleaner: &Cleaner) -> Result<Vec<f64>> {
    let frames = series.frames();
    let locations = covered_locations(region);
    if locations.is_empty() {
        return Ok(vec![0.0; frames]);
    }
    let read_denoised = |locations: &[usize]| -> Result<Array2<f64>> {
        let mut block = series.read(locations)?;
        cleaner.apply(&mut block);
        cleaner.censoring.blank(&mut block, 0.0);
        Ok(block)
    };

    // Y·Yᵀ and Yᵀ·Y have the same eigenvalues, so the smaller of them is decomposed.
    let has_few_voxels = locations.len() < frames;
    let mut gram = Array2::zeros([frames.min(locations.len()); 2]);
    let mut sum = Array1::zeros(frames);
    for some in locations.chunks(frames) {
        let block = read_denoised(some)?;
        sum += &block.sum_axis(Axis(1));
        add_gram(&mut gram, if has_few_voxels { block.t() } else { block.view() });
    }
    let first = Components::from_gram(&gram, 1)?;
    let Some(energy) = first.energies.first() else { return Ok(vec![0.0; frames]) };
    let vector = first.courses.column(0);
    let course = if has_few_voxels { read_denoised(locations)?.dot(&vector) } else { &vector * energy.sqrt() };
    let sign = course.dot(&sum).signum();
    Ok((&course * sign / (locations.len() as f64).sqrt()).to_vec())
}
