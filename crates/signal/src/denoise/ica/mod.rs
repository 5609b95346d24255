//! Spatial ICA of one run, and the removal of the components that are noise.
//!
//! Which components those are is decided by the fixed rule in [`aroma`], or by a [`classifier`] that was trained on
//! their [`features`].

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
use restmap_core::numeric::summary::standardise_columns;

use self::mixture::ZMap;

use super::spectral::power_spectra;

/// A voxel's residuals count as at least this share of its power, so that a perfect fit gives no infinite z. restmap's
/// own choice.
const LEAST_RESIDUAL_SHARE: f32 = 1e-4;
/// A direction this much weaker than the strongest is taken for rounding error. restmap's own choice.
const RANK_TOLERANCE: f64 = 1e-8;

pub struct Decomposition {
    /// Frames by components, each of unit variance.
    pub mixing: Array2<f64>,
    /// Each component's z for each voxel.
    pub maps: Vec<Vec<f32>>,
    /// The same with 0 where a voxel is more likely noise than not.
    pub thresholded: Vec<Vec<f32>>,
    pub has_converged: bool,
}

/// Gives each row, whose mean is zero, unit variance.
pub fn normalise_rows(samples: &mut Array2<f32>) {
    let frames = samples.ncols() as f32;
    for mut row in samples.rows_mut() {
        let deviation = (row.dot(&row) / frames).sqrt();
        row /= deviation.max(f32::MIN_POSITIVE);
    }
}

impl Decomposition {
    /// `samples` has a row for each voxel. A voxel's z is its weight over the standard error that its residuals give,
    /// rescaled so that the map's noise is standard normal (Beckmann and Smith, 2004).
    pub fn new(samples: &Array2<f32>, count: usize, random: &mut Stream) -> Result<Self> {
        let unmixed = unmix(samples, count, random)?;

        // Each voxel is regressed on the time courses, by way of an orthonormal basis of them.
        let svd = Svd::new(unmixed.mixing.view(), 0.0)?;
        let basis = svd.u.mapv(|value| value as f32);
        let whitener = svd.whitener().mapv(|value| value as f32);
        let coordinates = product(samples.view(), basis.view());
        let weights = product(whitener.view(), coordinates.t());
        let residuals = residual_lengths(samples, &coordinates);

        let z_map = |component: usize| {
            let weights = weights.row(component);
            let scores: Vec<f32> = weights.iter().zip(&residuals).map(|(weight, length)| weight / length).collect();
            ZMap::from_scores(&scores)
        };
        let z_maps: Vec<ZMap> = (0..count).into_par_iter().map(z_map).collect();
        let (maps, thresholded) = z_maps.into_iter().map(|map| (map.z, map.thresholded)).unzip();

        let mut mixing = unmixed.mixing;
        standardise_columns(&mut mixing);
        // From unit length to unit variance.
        mixing *= (samples.ncols() as f64).sqrt();
        Ok(Self { mixing, maps, thresholded, has_converged: unmixed.has_converged })
    }

    /// Every voxel counts alike, whatever its variance.
    pub fn of_scan(series: &Series, count: usize, random: &mut Stream) -> Result<Self> {
        let mut samples = series.by_voxel()?;
        normalise_rows(&mut samples);
        Self::new(&samples, count, random)
    }

    /// The power of the time courses: the frequency bins above zero by components.
    pub fn power(&self) -> Array2<f64> {
        power_spectra(&self.mixing)
    }
}

/// For each voxel, the length of what is left of it beside its `coordinates` in an orthonormal basis. Never zero.
fn residual_lengths(samples: &Array2<f32>, coordinates: &Array2<f32>) -> Vec<f32> {
    let mut lengths = Vec::with_capacity(samples.nrows());
    for (sample, fitted) in samples.rows().into_iter().zip(coordinates.rows()) {
        let power = sample.dot(&sample);
        let residual_power = (power - fitted.dot(&fitted)).max(LEAST_RESIDUAL_SHARE * power);
        lengths.push(residual_power.sqrt().max(f32::MIN_POSITIVE));
    }
    lengths
}

/// Removes the components `noise` from a scan Y, given the mixing matrix A and its columns A_n for them.
///
/// The result is `Y − A_n (A⁺Y)_n`, which keeps what noise components share with the others; or if `aggressive`,
/// `Y − A_n A_n⁺ Y`.
pub fn remove(series: &Series, mixing: &Array2<f64>, noise: &[usize], aggressive: bool) -> Result<Series> {
    let noise_courses = Array2::from_shape_fn((mixing.nrows(), noise.len()), |(frame, k)| mixing[[frame, noise[k]]]);
    if aggressive {
        let basis = Svd::new(noise_courses.view(), RANK_TOLERANCE)?.u;
        return series.map_in_time(move |block| remove_span(&basis, block));
    }
    let svd = Svd::new(mixing.view(), RANK_TOLERANCE)?;
    // The rows of A⁺ for the noise components.
    let unmixing = product(svd.whitener().select(Axis(0), noise).view(), svd.u.t());
    series.map_in_time(move |block| {
        let weights = product(unmixing.view(), block.view());
        subtract_product(block, noise_courses.view(), weights.view());
    })
}

/// Three translations and three rotations.
const MOTION_PARAMETERS: usize = 6;

/// Frames by 12: the motion parameters, and then their changes since the frame before, which are 0 at the first.
fn with_differences(motion: &Array2<f64>) -> Array2<f64> {
    Array2::from_shape_fn((motion.nrows(), 2 * MOTION_PARAMETERS), |(frame, term)| {
        let parameter = term % MOTION_PARAMETERS;
        if term < MOTION_PARAMETERS {
            motion[[frame, parameter]]
        } else {
            motion[[frame, parameter]] - motion[[frame.saturating_sub(1), parameter]]
        }
    })
}

#[cfg(test)]
mod tests {
    use ndarray::s;
    use restmap_core::image::Arena;
    use restmap_core::numeric::projection::polynomials;

    use super::*;
    use crate::denoise::freedom;

    #[test]
    fn only_the_aggressive_cleanup_takes_what_noise_shares_with_signal() {
        let mut mixing = Array2::from_shape_fn((50, 2), |(t, k)| (0.3 * t as f64).sin() + (k * t % 3) as f64);
        standardise_columns(&mut mixing);
        let signal = mixing.column(0);
        let noise = mixing.column(1);
        let series = Series::from_fn(50, 1, &Arena::unlimited(), |t, _| 2.0 * signal[t] + 5.0 * noise[t]);

        let cleaned = |aggressive: bool| remove(&series, &mixing, &[1], aggressive).unwrap().read(&[0]).unwrap();
        let gentle = cleaned(false);
        let aggressive = cleaned(true);
        let overlap = signal.dot(&noise);
        for t in 0..50 {
            assert!((gentle[[t, 0]] - 2.0 * signal[t]).abs() < 1e-5);
            assert!((aggressive[[t, 0]] - 2.0 * (signal[t] - overlap * noise[t])).abs() < 1e-5);
        }
    }

    /// Without noise in common with signal, both cleanups are projections, which take one dimension for each component.
    #[test]
    fn the_cleanup_costs_degrees_of_freedom() {
        let mixing = polynomials(50, 5).slice(s![.., 1..]).to_owned();
        let series = Series::from_fn(50, 1, &Arena::unlimited(), |t, _| (t * t % 7) as f64);
        for aggressive in [false, true] {
            let cleaned = remove(&series, &mixing, &[0, 2, 3], aggressive).unwrap();
            let left = freedom::left_by(|noise| cleaned.history().repeat_on(noise), 50, &Vec::from_iter(0..50));
            assert!((left - 47.0).abs() < 1e-9);
        }
    }
}
