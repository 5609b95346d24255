//! Series with the spectra of others and random phases (Prichard and Theiler, 1994).

use std::f64::consts::TAU;

use ndarray::Array2;

use super::random::Stream;
use super::spectrum::Fourier;

/// One random phase for each frequency, the same for all columns, which keeps their cross-correlations too.
pub fn together(series: &Array2<f64>, fourier: &Fourier, random: &mut Stream) -> Array2<f64> {
    let angles: Vec<f64> = (0..series.nrows() / 2).map(|_| random.uniform(0.0, TAU)).collect();
    with_turned_phases(series, fourier, 0, |bin| angles[bin])
}

/// Random phases of its own for each column, from a bin on.
pub fn apart(series: &Array2<f64>, fourier: &Fourier, first_bin: usize, random: &mut Stream) -> Array2<f64> {
    with_turned_phases(series, fourier, first_bin, |_| random.uniform(0.0, TAU))
}

/// Turns each bin from `first_bin` on by `angle(bin)`, which is asked once for each column.
fn with_turned_phases(
    series: &Array2<f64>,
    fourier: &Fourier,
    first_bin: usize,
    mut angle: impl FnMut(usize) -> f64,
) -> Array2<f64> {
    let mut spectra = fourier.forward(series);
    // The Nyquist bin has no phase, and stays.
    let bins_below_nyquist = (series.nrows() - 1) / 2;
    for bin in first_bin..bins_below_nyquist {
        for column in 0..series.ncols() {
            let (sin, cos) = angle(bin).sin_cos();
            let real = spectra[[2 * bin, column]];
            let imaginary = spectra[[2 * bin + 1, column]];
            spectra[[2 * bin, column]] = real * cos - imaginary * sin;
            spectra[[2 * bin + 1, column]] = real * sin + imaginary * cos;
        }
    }
    fourier.inverse(&spectra)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::spectrum::amplitude_sums;
    use crate::numeric::summary::standardise_columns;

    fn noisy_ramps(frames: usize, random: &mut Stream) -> Array2<f64> {
        let mut series =
            Array2::from_shape_fn((frames, 3), |(frame, column)| random.normal() + (frame * column) as f64 / 9.0);
        standardise_columns(&mut series);
        series
    }

    fn assert_same_amplitudes(before: &Array2<f64>, after: &Array2<f64>) {
        for bin in 0..before.nrows() / 2 {
            let expected = amplitude_sums(before, bin..bin + 1);
            let found = amplitude_sums(after, bin..bin + 1);
            assert!(expected.iter().zip(found).all(|(expected, found)| (expected - found).abs() < 1e-14));
        }
    }

    /// Between columns 1 and 2, round the circle.
    fn cross_correlation(series: &Array2<f64>, lag: usize) -> f64 {
        let frames = series.nrows();
        (0..frames).map(|frame| series[[frame, 1]] * series[[(frame + lag) % frames, 2]]).sum()
    }

    #[test]
    fn spectra_and_cross_correlations_are_kept_to_rounding() {
        for frames in [64, 67] {
            let mut random = Stream::new(0, "", frames);
            let fourier = Fourier::new(frames);
            let series = noisy_ramps(frames, &mut random);
            let before = fourier.forward(&series);

            let joint = together(&series, &fourier, &mut random);
            assert_same_amplitudes(&before, &fourier.forward(&joint));
            for lag in 0..4 {
                assert!((cross_correlation(&series, lag) - cross_correlation(&joint, lag)).abs() < 1e-14);
            }
            assert!(series.column(0).dot(&joint.column(0)).abs() < 0.5);

            let after = fourier.forward(&apart(&series, &fourier, 5, &mut random));
            assert_same_amplitudes(&before, &after);
            assert!((before[[9, 0]] - after[[9, 0]]).abs() < 1e-14, "bin 4 stays");
            assert!((before[[10, 0]] - after[[10, 0]]).abs() > 1e-4, "bin 5 turns");
        }
    }
}
