//! Correlations between denoised series.

use anyhow::Result;
use ndarray::{Array2, Axis};
use restmap_core::censor::Censoring;
use restmap_core::image::Series;
use restmap_core::image::region::Region;
use restmap_core::numeric::linalg::{add_gram, product};
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::summary::{column_squares, quick_fisher_z};
use restmap_core::quality::Dvars;

use crate::denoise::cleaner::Cleaner;

/// The mean series of each region, not yet denoised; NaN for a region that is not covered.
pub fn region_means(series: &Series, regions: &[Region]) -> Result<Array2<f64>> {
    let sets: Vec<&[usize]> =
        regions.iter().map(|region| if region.is_covered() { &region.columns[..] } else { &[] }).collect();
    series.averages(&sets)
}

/// Denoised series, ready to be correlated with many others over the kept frames.
pub struct Seeds<'a> {
    /// Length 1, and 0 on censored frames.
    unit: Array2<f64>,
    censoring: &'a Censoring,
}

impl<'a> Seeds<'a> {
    pub fn new(mut denoised: Array2<f64>, censoring: &'a Censoring) -> Self {
        censoring.blank(&mut denoised, 0.0);
        denoised.columns_mut().into_iter().for_each(|mut seed| seed /= seed.dot(&seed).sqrt().max(f64::MIN_POSITIVE));
        Self { unit: denoised, censoring }
    }

    pub fn len(&self) -> usize {
        self.unit.ncols()
    }

    /// Fisher's z between each seed (rows) and each series of a denoised block (columns).
    pub fn correlate(&self, block: &Array2<f64>) -> Array2<f32> {
        let lengths: Vec<f64> =
            column_squares(block, self.censoring.kept().iter().copied()).into_iter().map(f64::sqrt).collect();
        let products = product(self.unit.t(), block.view());
        Array2::from_shape_fn(products.dim(), |at| quick_fisher_z(products[at] / lengths[at.1].max(f64::MIN_POSITIVE)))
    }
}

/// What one pass over the denoised voxels gives.
pub struct Voxelwise {
    /// Fisher's z for each seed, not smoothed.
    pub seed_maps: Vec<Vec<f32>>,
    pub dvars: Vec<f64>,
}

/// Correlates every voxel with the seeds.
pub fn voxelwise(series: &Series, cleaner: &Cleaner, seeds: &Seeds) -> Result<Voxelwise> {
    let (mut seed_maps, mut dvars) = (vec![Vec::new(); seeds.len()], Dvars::new(series.frames()));
    series.pass(
        |_, mut block| {
            cleaner.apply(&mut block);
            (seeds.correlate(&block), Dvars::of(&block))
        },
        |_, (z, part)| {
            seed_maps.iter_mut().zip(z.axis_iter(Axis(0))).for_each(|(map, row)| map.extend(row));
            dvars.add(&part);
            Ok(())
        },
    )?;
    Ok(Voxelwise { seed_maps, dvars: dvars.finish(Some(seeds.censoring)) })
}

/// The first eigenvariate of a region's denoised voxels over the kept frames, with the sign of their mean and the size of
/// a typical voxel; 0 on censored frames.
pub fn eigenvariate(series: &Series, columns: &[usize], cleaner: &Cleaner) -> Result<Vec<f64>> {
    let denoised = |columns: &[usize]| {
        let mut block = series.read(columns)?;
        cleaner.apply(&mut block);
        cleaner.censoring.blank(&mut block, 0.0);
        anyhow::Ok(block)
    };
    // The decomposition is of the smaller of the two sides.
    let (frames, is_small) = (series.frames(), columns.len() < series.frames());
    let (mut gram, mut total) = (Array2::zeros([frames.min(columns.len()); 2]), ndarray::Array1::zeros(frames));
    for part in columns.chunks(frames) {
        let block = denoised(part)?;
        total += &block.sum_axis(Axis(1));
        add_gram(&mut gram, if is_small { block.t() } else { block.view() });
    }
    let Components { courses, energies } = Components::from_gram(&gram, 1)?;
    let Some(energy) = energies.first() else { return Ok(vec![0.0; frames]) };
    let course = if is_small { denoised(columns)?.dot(&courses.column(0)) } else { &courses.column(0) * energy.sqrt() };
    Ok((&course * course.dot(&total).signum() / (columns.len() as f64).sqrt()).to_vec())
}
