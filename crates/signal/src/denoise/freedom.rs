//! The degrees of freedom that a linear denoising leaves.
//!
//! With M the map from a scan's frames to its denoised kept frames and C = MMᵀ, they are tr(C)² / tr(C²). That is
//! 1 / var(r) for the correlation r between two series of white noise, and the rank of M if M is a projection.

use anyhow::{Result, ensure};
use ndarray::{Array2, Axis};
use restmap_core::journal::Journal;
use restmap_core::numeric::linalg::add_gram;
use restmap_core::numeric::random::Stream;

/// With fewer than this, a correlation has a standard error above a quarter, and the user is warned.
pub const FEW: f64 = 15.0;
/// With one, every correlation is 1 or -1.
const FEWEST: f64 = 2.0;

/// Up to so many frames M is formed, at a cost that grows with their cube. restmap's own choice: about 50 ms.
const MOST_FRAMES_FOR_EXACT: usize = 1000;
/// A longer run's traces are estimated from so many series of noise. The standard error is about 2 / PROBES, or 0.4%.
const PROBES: usize = 512;
/// Of the variance of white noise, summed over the frames. A denoising that leaves less leaves rounding errors alone.
const LEAST_VARIANCE: f64 = 1e-9;

/// Of a run as denoised for connectivity.
#[derive(Clone, Copy)]
pub struct DegreesOfFreedom {
    pub left: f64,
    /// Against the same filter alone, on all frames.
    pub lost: f64,
}

impl DegreesOfFreedom {
    /// An error if nothing is left to correlate, and a warning if little is. `costs` names what took the others.
    pub(crate) fn check(self, costs: &str, journal: &mut Journal) -> Result<()> {
        let Self { left, lost } = self;
        let account = format!("the band holds {:.1}, before {costs}", left + lost);
        ensure!(
            left >= FEWEST,
            "connectivity was refused, because no degrees of freedom are left: {account}\n  \
             help: use fewer regressors, a wider band or a higher --fd-threshold"
        );
        if left < FEW {
            journal.warn(format!("connectivity rests on only {left:.1} degrees of freedom: {account}"));
        }
        Ok(())
    }
}

/// Those that `denoise`, which takes each column of `frames` rows, leaves in the `kept` frames.
pub(crate) fn left_by(denoise: impl Fn(&mut Array2<f64>), frames: usize, kept: &[usize]) -> f64 {
    let denoised = |mut series: Array2<f64>| {
        denoise(&mut series);
        series.select(Axis(0), kept)
    };
    let traces = if frames <= MOST_FRAMES_FOR_EXACT {
        Traces::of_map(&denoised(Array2::eye(frames)))
    } else {
        Traces::from_noise(&denoised(probes(frames)))
    };
    if traces.of_covariance < LEAST_VARIANCE { 0.0 } else { traces.of_covariance.powi(2) / traces.of_its_square }
}

/// The same for every run of this length, whatever `--random-seed` is: the estimate belongs to the denoising.
fn probes(frames: usize) -> Array2<f64> {
    let mut random = Stream::new(0, "degrees of freedom", 0);
    Array2::from_shape_simple_fn((frames, PROBES), || random.normal())
}

/// tr(C) and tr(C²).
struct Traces {
    of_covariance: f64,
    of_its_square: f64,
}

impl Traces {
    /// MᵀM has the traces of MMᵀ.
    fn of_map(map: &Array2<f64>) -> Self {
        let gram = gram_of_columns(map);
        let diagonal = gram.diag();
        Self { of_covariance: diagonal.sum(), of_its_square: diagonal.dot(&diagonal) + 2.0 * squares_below(&gram) }
    }

    /// For denoised series x and y of independent white noise, x·x has the mean tr(C), and (x·y)² has tr(C²).
    fn from_noise(denoised: &Array2<f64>) -> Self {
        let gram = gram_of_columns(denoised);
        let series = gram.nrows() as f64;
        let pairs = series * (series - 1.0) / 2.0;
        Self { of_covariance: gram.diag().sum() / series, of_its_square: squares_below(&gram) / pairs }
    }
}

/// Only the lower triangle is to be read.
fn gram_of_columns(matrix: &Array2<f64>) -> Array2<f64> {
    let mut gram = Array2::zeros((matrix.ncols(), matrix.ncols()));
    add_gram(&mut gram, matrix.t());
    gram
}

/// The sum of the squares below the diagonal.
fn squares_below(matrix: &Array2<f64>) -> f64 {
    let rows = matrix.rows().into_iter().enumerate();
    rows.map(|(number, row)| row.iter().take(number).map(|value| value * value).sum::<f64>()).sum()
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::projection::{polynomials, remove_span};

    use super::*;

    fn all(frames: usize) -> Vec<usize> {
        (0..frames).collect()
    }

    #[test]
    fn a_projection_leaves_its_rank() {
        let trends = polynomials(50, 2);
        assert!((left_by(|series| remove_span(&trends, series), 50, &all(50)) - 47.0).abs() < 1e-9);
        assert!((left_by(|_| (), 50, &[3, 4, 20]) - 3.0).abs() < 1e-12);
    }

    #[test]
    fn rounding_errors_are_no_degrees_of_freedom() {
        let trends = polynomials(3, 2);
        assert_eq!(left_by(|series| remove_span(&trends, series), 3, &all(3)), 0.0);
        assert_eq!(left_by(|_| (), 3, &[]), 0.0);
    }

    /// With the gain g at each frame, they are (Σg²)² / Σg⁴.
    #[test]
    fn the_estimate_for_a_long_run_is_within_three_standard_errors() {
        let frames = 2 * MOST_FRAMES_FOR_EXACT;
        for decay in [5.0, 100.0, 5000.0] {
            let gains = Array2::from_shape_fn((frames, 1), |(frame, _)| (-(frame as f64) / decay).exp());
            let exact = gains.powi(2).sum().powi(2) / gains.powi(4).sum();
            let estimate = left_by(|series| *series *= &gains, frames, &all(frames));
            // Where there are few, the series' lengths vary, and that adds to the error.
            let standard_error = 2.0 / PROBES as f64 + 1.0 / (PROBES as f64 * exact).sqrt();
            assert!((estimate / exact - 1.0).abs() < 3.0 * standard_error, "{estimate} for {exact}");
        }
    }
}
