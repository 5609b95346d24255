//! Correlations between denoised series.

use anyhow::Result;
use ndarray::{Array2, Axis};

use super::quality::Dvars;
use crate::denoise::censor::Censoring;
use crate::denoise::cleaner::Cleaner;
use crate::image::Series;
use crate::image::region::Region;
use crate::numeric::linalg::product;
use crate::numeric::summary::{column_squares, fisher_z};

/// The mean series of each region, not yet denoised; NaN for a region that is not covered.
pub(crate) fn region_means(series: &Series, regions: &[Region]) -> Result<Array2<f64>> {
    let sets: Vec<&[usize]> =
        regions.iter().map(|region| if region.is_covered() { &region.columns[..] } else { &[] }).collect();
    series.averages(&sets)
}

/// Denoised series, ready to be correlated with many others over the kept frames.
pub(crate) struct Seeds<'a> {
    /// Length 1, and 0 on censored frames.
    unit: Array2<f64>,
    censoring: &'a Censoring,
}

impl<'a> Seeds<'a> {
    pub(crate) fn new(mut denoised: Array2<f64>, censoring: &'a Censoring) -> Self {
        censoring.blank(&mut denoised, 0.0);
        denoised.columns_mut().into_iter().for_each(|mut seed| seed /= seed.dot(&seed).sqrt().max(f64::MIN_POSITIVE));
        Self { unit: denoised, censoring }
    }

    pub(crate) fn len(&self) -> usize {
        self.unit.ncols()
    }

    /// Fisher's z between each seed (rows) and each series of a denoised block (columns).
    pub(crate) fn correlate(&self, block: &Array2<f64>) -> Array2<f32> {
        let lengths: Vec<f64> =
            column_squares(block, self.censoring.kept().iter().copied()).into_iter().map(f64::sqrt).collect();
        let products = product(self.unit.t(), block.view());
        Array2::from_shape_fn(products.dim(), |at| fisher_z(products[at] / lengths[at.1].max(f64::MIN_POSITIVE)) as f32)
    }
}

/// What one pass over the denoised voxels gives.
pub(crate) struct Voxelwise {
    /// Fisher's z for each seed, not smoothed.
    pub(crate) seed_maps: Vec<Vec<f32>>,
    pub(crate) dvars: Vec<f64>,
}

/// Correlates every voxel with the seeds. Without a `cleaner` the series is taken as denoised already.
pub(crate) fn voxelwise(series: &Series, cleaner: Option<&Cleaner>, seeds: &Seeds) -> Result<Voxelwise> {
    let (mut seed_maps, mut dvars) = (vec![Vec::new(); seeds.len()], Dvars::new(series.frames()));
    series.pass(
        |_, mut block| {
            if let Some(cleaner) = cleaner {
                cleaner.apply(&mut block);
            }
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
