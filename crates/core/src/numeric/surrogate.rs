//! Series with the spectra of others and random phases (Prichard and Theiler, 1994).

use std::f64::consts::TAU;

use ndarray::Array2;

use super::random::Stream;
use super::spectrum::Fourier;

/// Turns each bin from `first_bin` on by `angle(bin, column)`. The Nyquist bin has no phase, and stays.
fn turned(
    series: &Array2<f64>,
    fourier: &Fourier,
    first_bin: usize,
    mut angle: impl FnMut(usize, usize) -> f64,
) -> Array2<f64> {
    let mut spectra = fourier.forward(series);
    for bin in first_bin..(series.nrows() - 1) / 2 {
        for column in 0..series.ncols() {
            let ((sin, cos), re, im) =
                (angle(bin, column).sin_cos(), spectra[[2 * bin, column]], spectra[[2 * bin + 1, column]]);
            (spectra[[2 * bin, column]], spectra[[2 * bin + 1, column]]) = (re * cos - im * sin, re * sin + im * cos);
        }
    }
    fourier.inverse(&spectra)
}

/// One random phase for each frequency, the same for all columns, which keeps their cross-correlations too.
pub fn together(series: &Array2<f64>, fourier: &Fourier, random: &mut Stream) -> Array2<f64> {
    let angles: Vec<f64> = (0..series.nrows() / 2).map(|_| random.uniform(0.0, TAU)).collect();
    turned(series, fourier, 0, |bin, _| angles[bin])
}

/// Random phases of its own for each column, from a bin on.
pub fn apart(series: &Array2<f64>, fourier: &Fourier, first_bin: usize, random: &mut Stream) -> Array2<f64> {
    turned(series, fourier, first_bin, |_, _| random.uniform(0.0, TAU))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::spectrum::amplitude_sums;
    use crate::numeric::summary::standardise_columns;

    #[test]
    fn spectra_and_cross_correlations_are_kept_to_rounding() {
        for frames in [64, 67] {
            let (mut random, fourier) = (Stream::new(0, "", frames), Fourier::new(frames));
            let mut series = Array2::from_shape_fn((frames, 3), |(t, c)| random.normal() + (t * c) as f64 / 9.0);
            standardise_columns(&mut series);
            let (joint, single) = (together(&series, &fourier, &mut random), apart(&series, &fourier, 5, &mut random));
            let [before, after_joint, after_single] = [&series, &joint, &single].map(|series| fourier.forward(series));
            for (bin, after) in (0..frames / 2).flat_map(|bin| [(bin, &after_joint), (bin, &after_single)]) {
                assert!(
                    amplitude_sums(&before, bin..bin + 1)
                        .iter()
                        .zip(amplitude_sums(after, bin..bin + 1))
                        .all(|(a, b)| (a - b).abs() < 1e-14)
                );
            }
            for lag in 0..4 {
                let cross = |x: &Array2<f64>| (0..frames).map(|t| x[[t, 1]] * x[[(t + lag) % frames, 2]]).sum::<f64>();
                assert!((cross(&series) - cross(&joint)).abs() < 1e-14);
            }
            assert!(
                (before[[9, 0]] - after_single[[9, 0]]).abs() < 1e-14
                    && (before[[10, 0]] - after_single[[10, 0]]).abs() > 1e-4
            );
            assert!(series.column(0).dot(&joint.column(0)).abs() < 0.5);
        }
    }
}
