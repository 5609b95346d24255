//! The discrete Fourier transform of many series at once.

use std::sync::Arc;

use ndarray::Array2;
use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::stockham::Stockham;
use super::{flat, flat_mut, lanes};

/// Series that are taken out of a matrix together: one cache line of each row.
const LANES: usize = 8;

/// Transforms of one length, without padding or window.
///
/// A spectrum is a real matrix, so that regressors can be subtracted from it by a matrix product: rows 2j and 2j + 1
/// hold the real and imaginary part of 2·X_k/N for bin k = j + 1. Zero frequency is left out.
pub struct Fourier {
    /// For the lengths that it can do, in place of `forward`.
    side_by_side: Option<Stockham>,
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

impl Fourier {
    pub fn new(frames: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        Self {
            side_by_side: Stockham::new(frames),
            forward: planner.plan_fft_forward(frames),
            inverse: planner.plan_fft_inverse(frames),
        }
    }

    pub fn forward(&self, series: &Array2<f64>) -> Array2<f64> {
        let (frames, width) = series.dim();
        let mut spectra = super::aligned_zeros(frames / 2 * 2, width);
        if let Some(transform) = &self.side_by_side {
            transform.forward(series, &mut spectra);
            return spectra;
        }
        let (source, target) = (flat(series), flat_mut(&mut spectra));
        let mut inputs = [(); LANES].map(|()| self.forward.make_input_vec());
        let mut outputs = [(); LANES].map(|()| self.forward.make_output_vec());
        let (mut scratch, scale) = (self.forward.make_scratch_vec(), 2.0 / frames as f64);
        for start in (0..width).step_by(LANES) {
            let count = LANES.min(width - start);
            let mut lanes = inputs.each_mut().map(|input| &mut input[..frames]);
            for (t, row) in (0..frames).zip(source.chunks_exact(width)) {
                let mut samples = [0.0; LANES];
                lanes::load(&mut samples, row, start);
                lanes.iter_mut().zip(samples).for_each(|(input, sample)| input[t] = sample);
            }
            for (input, output) in inputs.iter_mut().zip(&mut outputs).take(count) {
                self.forward.process_with_scratch(input, output, &mut scratch).expect("buffers fit the plan");
            }
            let lanes = outputs.each_ref().map(|output| &output[1..][..frames / 2]);
            for (bin, rows) in (0..frames / 2).zip(target.chunks_exact_mut(2 * width)) {
                let mut parts = [[0.0; LANES]; 2];
                for (lane, output) in lanes.iter().enumerate() {
                    (parts[0][lane], parts[1][lane]) = (output[bin].re * scale, output[bin].im * scale);
                }
                for (row, parts) in rows.chunks_exact_mut(width).zip(parts) {
                    lanes::store(&parts, row, start);
                }
            }
        }
        spectra
    }

    /// The series with these spectra and mean zero.
    pub fn inverse(&self, spectra: &Array2<f64>) -> Array2<f64> {
        let frames = self.inverse.len();
        let mut series = Array2::zeros((frames, spectra.ncols()));
        let (mut input, mut output) = (self.inverse.make_input_vec(), self.inverse.make_output_vec());
        let mut scratch = self.inverse.make_scratch_vec();
        for (spectrum, mut column) in spectra.columns().into_iter().zip(series.columns_mut()) {
            input[0] = Complex64::ZERO;
            for (j, bin) in input[1..].iter_mut().enumerate() {
                let at_nyquist = 2 * (j + 1) == frames;
                *bin = Complex64::new(spectrum[2 * j], if at_nyquist { 0.0 } else { spectrum[2 * j + 1] }) * 0.5;
            }
            self.inverse.process_with_scratch(&mut input, &mut output, &mut scratch).expect("buffers fit the plan");
            column.iter_mut().zip(&output).for_each(|(target, &sample)| *target = sample);
        }
        series
    }
}

/// Each series' sum of amplitudes over some bins of its spectrum.
pub fn amplitude_sums(spectra: &Array2<f64>, bins: std::ops::Range<usize>) -> Vec<f64> {
    let width = spectra.ncols();
    let mut sums = vec![0.0; width];
    super::widest(
        #[inline(always)]
        || {
            for rows in flat(spectra)[2 * width * bins.start..2 * width * bins.end].chunks_exact(2 * width) {
                let (real, imaginary) = rows.split_at(width);
                for ((sum, re), im) in sums.iter_mut().zip(real).zip(imaginary) {
                    *sum += (re * re + im * im).sqrt();
                }
            }
        },
    );
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_agrees_with_the_definition() {
        for frames in (1..=70).chain([199, 200, 231, 242, 480]) {
            let series = Array2::from_shape_fn((frames, 11), |(t, c)| ((t * t + 5 * c) as f64).sin() + 1.0);
            let definition = Array2::from_shape_fn((frames / 2 * 2, frames), |(row, t)| {
                let angle = -std::f64::consts::TAU * ((row / 2 + 1) * t % frames) as f64 / frames as f64;
                2.0 / frames as f64 * if row % 2 == 0 { angle.cos() } else { angle.sin() }
            });
            let errors = Fourier::new(frames).forward(&series) - definition.dot(&series);
            assert!(errors.iter().all(|error| error.abs() < 1e-13), "{frames} frames");
        }
    }

    #[test]
    fn the_inverse_restores_a_demeaned_series() {
        for frames in [16, 17] {
            let mut series = Array2::from_shape_fn((frames, 2), |(t, c)| ((t * t + c) as f64).sin());
            crate::numeric::summary::standardise_columns(&mut series);
            let fourier = Fourier::new(frames);
            let restored = fourier.inverse(&fourier.forward(&series));
            assert!((restored - series).iter().all(|error| error.abs() < 1e-14));
        }
    }
}
