//! The discrete Fourier transform, of one series or of a matrix of them.
//!
//! The transforms are `rustfft`'s, through `realfft`. Their planner is generic and very slow to compile, so it is
//! named in this file only.

use std::array;
use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;
pub use realfft::num_complex::Complex64;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::{aligned_zeros, flat, flat_mut, lanes, widest};

/// Series that are taken out of a matrix together: one cache line of each row.
const LANES: usize = 8;

/// The transform of one real series at a time. Neither direction is scaled, so there and back multiplies a series by
/// its length.
pub struct RealTransform {
    forward: Arc<dyn RealToComplex<f64>>,
    inverse: Arc<dyn ComplexToReal<f64>>,
}

/// What a [`RealTransform`] reads and writes. One set serves any number of series.
pub struct Buffers {
    pub samples: Box<[f64]>,
    /// The bins from zero frequency up to Nyquist.
    pub spectrum: Box<[Complex64]>,
    scratch: Box<[Complex64]>,
}

impl RealTransform {
    pub fn new(len: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        Self { forward: planner.plan_fft_forward(len), inverse: planner.plan_fft_inverse(len) }
    }

    /// Zeros, of the lengths that this transform needs.
    pub fn buffers(&self) -> Buffers {
        let scratch_len = self.forward.get_scratch_len().max(self.inverse.get_scratch_len());
        Buffers {
            samples: self.forward.make_input_vec().into(),
            spectrum: self.forward.make_output_vec().into(),
            scratch: vec![Complex64::ZERO; scratch_len].into(),
        }
    }

    /// From the samples to the spectrum. The samples are used up.
    pub fn forward(&self, buffers: &mut Buffers) {
        let Buffers { samples, spectrum, scratch } = buffers;
        self.forward.process_with_scratch(samples, spectrum, scratch).expect("the buffers fit the transform");
    }

    /// From the spectrum to the samples. The spectrum is used up. A real series has no imaginary part at zero
    /// frequency or at Nyquist, so those are ignored.
    pub fn inverse(&self, buffers: &mut Buffers) {
        let Buffers { samples, spectrum, scratch } = buffers;
        spectrum[0].im = 0.0;
        if samples.len().is_multiple_of(2) {
            spectrum[samples.len() / 2].im = 0.0;
        }
        self.inverse.process_with_scratch(spectrum, samples, scratch).expect("the buffers fit the transform");
    }
}

/// Transforms of many series of one length, without padding or window.
///
/// A spectrum is a real matrix, so that regressors can be subtracted from it by a matrix product: rows 2j and 2j + 1
/// hold the real and imaginary part of 2·X_k/N for bin k = j + 1. Zero frequency is left out.
///
/// Each series has a transform to itself. Two could share a complex one, but then the rounding errors of one would
/// give a spectrum to a constant neighbour, and a NaN would spoil both.
pub struct Fourier {
    frames: usize,
    transform: RealTransform,
}

impl Fourier {
    pub fn new(frames: usize) -> Self {
        Self { frames, transform: RealTransform::new(frames) }
    }

    pub fn forward(&self, series: &Array2<f64>) -> Array2<f64> {
        let width = series.ncols();
        let mut spectra = aligned_zeros(self.frames / 2 * 2, width);
        let mut buffers: [Buffers; LANES] = array::from_fn(|_| self.transform.buffers());
        for start in (0..width).step_by(LANES) {
            self.take_columns(series, start, &mut buffers);
            for one_series in buffers.iter_mut().take(width - start) {
                self.transform.forward(one_series);
            }
            self.put_columns(&buffers, &mut spectra, start);
        }
        spectra
    }

    /// Copies each column from `start` on into the samples of one set of buffers.
    fn take_columns(&self, series: &Array2<f64>, start: usize, buffers: &mut [Buffers; LANES]) {
        // Slices of one known length spare the loop its bounds checks.
        let mut columns = buffers.each_mut().map(|buffers| &mut buffers.samples[..self.frames]);
        for (frame, row) in (0..self.frames).zip(flat(series).chunks_exact(series.ncols())) {
            let mut samples = [0.0; LANES];
            lanes::load(&mut samples, row, start);
            for (column, sample) in columns.iter_mut().zip(samples) {
                column[frame] = sample;
            }
        }
    }

    /// Scales the spectrum of each set of buffers, and writes it to one column from `start` on.
    fn put_columns(&self, buffers: &[Buffers; LANES], spectra: &mut Array2<f64>, start: usize) {
        let width = spectra.ncols();
        let bins = self.frames / 2;
        let scale = 2.0 / self.frames as f64;
        let columns = buffers.each_ref().map(|buffers| &buffers.spectrum[1..][..bins]);
        for (bin, rows) in (0..bins).zip(flat_mut(spectra).chunks_exact_mut(2 * width)) {
            let mut real = [0.0; LANES];
            let mut imaginary = [0.0; LANES];
            for (lane, column) in columns.iter().enumerate() {
                real[lane] = column[bin].re * scale;
                imaginary[lane] = column[bin].im * scale;
            }
            let (real_row, imaginary_row) = rows.split_at_mut(width);
            lanes::store(&real, real_row, start);
            lanes::store(&imaginary, imaginary_row, start);
        }
    }

    /// The series with these spectra and mean zero.
    pub fn inverse(&self, spectra: &Array2<f64>) -> Array2<f64> {
        let mut series = Array2::zeros((self.frames, spectra.ncols()));
        let mut buffers = self.transform.buffers();
        for (spectrum, mut column) in spectra.columns().into_iter().zip(series.columns_mut()) {
            buffers.spectrum[0] = Complex64::ZERO;
            for (bin, value) in buffers.spectrum[1..].iter_mut().enumerate() {
                *value = Complex64::new(spectrum[2 * bin], spectrum[2 * bin + 1]) * 0.5;
            }
            self.transform.inverse(&mut buffers);
            for (target, &sample) in column.iter_mut().zip(&buffers.samples) {
                *target = sample;
            }
        }
        series
    }
}

/// Each series' sum of amplitudes over some bins of its spectrum.
pub fn amplitude_sums(spectra: &Array2<f64>, bins: Range<usize>) -> Vec<f64> {
    let width = spectra.ncols();
    let bin_len = 2 * width;
    let mut sums = vec![0.0; width];
    widest(
        #[inline(always)]
        || {
            for rows in flat(spectra)[bin_len * bins.start..bin_len * bins.end].chunks_exact(bin_len) {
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
    use std::f64::consts::TAU;

    use super::*;
    use crate::numeric::summary::standardise_columns;

    fn irregular_series(frames: usize, width: usize) -> Array2<f64> {
        Array2::from_shape_fn((frames, width), |(frame, column)| ((frame * frame + 5 * column) as f64).sin() + 1.0)
    }

    #[test]
    fn every_length_agrees_with_the_definition() {
        for frames in (1..=70).chain([199, 200, 231, 242, 480]) {
            let series = irregular_series(frames, 11);
            let definition = Array2::from_shape_fn((frames / 2 * 2, frames), |(row, frame)| {
                let cycles = row / 2 + 1;
                let angle = -TAU * (cycles * frame % frames) as f64 / frames as f64;
                let part = if row % 2 == 0 { angle.cos() } else { angle.sin() };
                2.0 / frames as f64 * part
            });
            let errors = Fourier::new(frames).forward(&series) - definition.dot(&series);
            assert!(errors.iter().all(|error| error.abs() < 1e-13), "{frames} frames");
        }
    }

    #[test]
    fn the_inverse_restores_a_demeaned_series() {
        for frames in [16, 17] {
            let mut series = irregular_series(frames, 2);
            standardise_columns(&mut series);
            let fourier = Fourier::new(frames);
            let restored = fourier.inverse(&fourier.forward(&series));
            assert!((restored - series).iter().all(|error| error.abs() < 1e-14));
        }
    }

    #[test]
    fn a_series_takes_nothing_from_its_neighbours() {
        let mut series = irregular_series(200, 3);
        series.column_mut(1).fill(0.0);
        series[[7, 2]] = f64::NAN;
        let sums = amplitude_sums(&Fourier::new(200).forward(&series), 0..100);
        assert!(sums[0].is_finite());
        assert_eq!(sums[1], 0.0);
    }

    #[test]
    fn there_and_back_multiplies_one_series_by_its_length() {
        let samples = [3.0, -1.0, 4.0, 1.0, -5.0, 9.0];
        let transform = RealTransform::new(samples.len());
        let mut buffers = transform.buffers();
        buffers.samples.copy_from_slice(&samples);
        transform.forward(&mut buffers);
        assert!((buffers.spectrum[0].re - 11.0).abs() < 1e-14);
        transform.inverse(&mut buffers);
        for (restored, sample) in buffers.samples.iter().zip(samples) {
            assert!((restored - 6.0 * sample).abs() < 1e-13);
        }
    }
}
