//! Spatial ICA of one run, and the removal of the components that are noise.

pub mod aroma;
pub mod classifier;
pub mod features;
mod mixture;

use anyhow::Result;
use ndarray::{Array2, Axis};
use rayon::prelude::*;
use restmap_core::image::Series;
use restmap_core::numeric::fastica::unmix;
use restmap_core::numeric::linalg::{Svd, product, subtract_product};
use restmap_core::numeric::projection::remove_span;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::spectrum::Fourier;
use restmap_core::numeric::summary::standardise_columns;

pub struct Decomposition {
    /// Frames by components, each of unit variance.
    pub mixing: Array2<f64>,
    /// Each component's z for each voxel, and the same with 0 where it is more likely noise than not.
    pub maps: Vec<Vec<f32>>,
    pub thresholded: Vec<Vec<f32>>,
    pub has_converged: bool,
}

/// Gives each row unit variance.
pub fn normalise_rows(samples: &mut Array2<f32>) {
    let frames = samples.ncols() as f32;
    samples.rows_mut().into_iter().for_each(|mut row| row /= (row.dot(&row) / frames).sqrt().max(f32::MIN_POSITIVE));
}

impl Decomposition {
    /// `samples` has a row for each voxel. A voxel's z is its weight over the standard error that its residuals give,
    /// rescaled so that the map's noise is standard normal (Beckmann and Smith, 2004).
    pub fn new(samples: &Array2<f32>, count: usize, random: &mut Stream) -> Result<Self> {
        let unmixed = unmix(samples, count, random)?;
        let svd = Svd::new(unmixed.mixing.view(), 0.0)?;
        let (basis, whitener) = (svd.u.mapv(|value| value as f32), svd.whitener().mapv(|value| value as f32));
        let within = product(samples.view(), basis.view());
        let weights = product(whitener.view(), within.t());
        let noise: Vec<f32> = samples
            .rows()
            .into_iter()
            .zip(within.rows())
            .map(|(all, within)| (all.dot(&all) - within.dot(&within)).max(1e-4 * all.dot(&all)).sqrt())
            .collect();
        let standardise = |component: usize| {
            let scores: Vec<f32> = weights
                .row(component)
                .iter()
                .zip(&noise)
                .map(|(weight, noise)| weight / noise.max(f32::MIN_POSITIVE))
                .collect();
            mixture::standardise_and_threshold(&scores)
        };
        let (maps, thresholded) = (0..count).into_par_iter().map(standardise).unzip();
        let mut mixing = unmixed.mixing;
        standardise_columns(&mut mixing);
        mixing *= (samples.ncols() as f64).sqrt();
        Ok(Self { mixing, maps, thresholded, has_converged: unmixed.has_converged })
    }

    pub fn of_scan(series: &Series, count: usize, random: &mut Stream) -> Result<Self> {
        let mut samples = series.by_voxel()?;
        normalise_rows(&mut samples);
        Self::new(&samples, count, random)
    }

    /// Each component's power in each bin above zero.
    pub fn power(&self) -> Array2<f64> {
        let spectra = Fourier::new(self.mixing.nrows()).forward(&self.mixing);
        Array2::from_shape_fn((spectra.nrows() / 2, spectra.ncols()), |(bin, k)| {
            spectra[[2 * bin, k]].powi(2) + spectra[[2 * bin + 1, k]].powi(2)
        })
    }
}

/// `Y − A_n (A⁺Y)_n`, which keeps what noise components share with the others; or if `aggressive`, `Y − A_n A_n⁺ Y`.
pub fn remove(series: &Series, mixing: &Array2<f64>, noise: &[usize], aggressive: bool) -> Result<Series> {
    let unwanted = Array2::from_shape_fn((mixing.nrows(), noise.len()), |(t, k)| mixing[[t, noise[k]]]);
    if aggressive {
        let basis = Svd::new(unwanted.view(), 1e-8)?.u;
        return series.map(|_, block| remove_span(&basis, block));
    }
    let svd = Svd::new(mixing.view(), 1e-8)?;
    let unmixing = product(svd.whitener().select(Axis(0), noise).view(), svd.u.t());
    series.map(|_, block| {
        let weights = product(unmixing.view(), block.view());
        subtract_product(block, unwanted.view(), weights.view());
    })
}

#[cfg(test)]
mod tests {
    use restmap_core::image::Arena;

    use super::*;

    #[test]
    fn only_the_aggressive_cleanup_takes_what_noise_shares_with_signal() {
        let mut mixing = Array2::from_shape_fn((50, 2), |(t, k)| (0.3 * t as f64).sin() + (k * t % 3) as f64);
        standardise_columns(&mut mixing);
        let series = Series::from_fn(50, 1, &Arena::unlimited(), |t, _| 2.0 * mixing[[t, 0]] + 5.0 * mixing[[t, 1]]);
        let [soft, hard] =
            [false, true].map(|aggressive| remove(&series, &mixing, &[1], aggressive).unwrap().read(&[0]).unwrap());
        let shared = mixing.column(0).dot(&mixing.column(1));
        for t in 0..50 {
            assert!((soft[[t, 0]] - 2.0 * mixing[[t, 0]]).abs() < 1e-5);
            assert!((hard[[t, 0]] - 2.0 * (mixing[[t, 0]] - shared * mixing[[t, 1]])).abs() < 1e-5);
        }
    }
}
