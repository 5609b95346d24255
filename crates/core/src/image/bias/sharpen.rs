//! The step of N4 that guesses what each log intensity would be without the bias.
//!
//! The histogram is taken to be the true one, blurred by a Gaussian. A Wiener filter undoes that blur, and a voxel is
//! then given the mean of the true values that could have been blurred to its own.

use std::f64::consts::{LN_2, PI};

use crate::numeric::spectrum::RealTransform;

// The usual settings of N4 (Tustison et al., 2010).
const BINS: usize = 200;
/// Of the Gaussian, in log intensity.
const BLUR_FWHM: f64 = 0.15;
const WIENER_NOISE: f64 = 0.01;

/// The histogram lies in the middle of so many bins, so that a circular convolution does not join its ends.
const PADDED_BINS: usize = 512;
const FIRST_BIN: usize = (PADDED_BINS - BINS) / 2;

/// Stands in for a width of 0, where all intensities are the same.
const LEAST_BIN_WIDTH: f64 = 1e-9;

pub(super) struct Sharpener {
    transform: RealTransform,
}

impl Sharpener {
    pub(super) fn new() -> Self {
        Self { transform: RealTransform::new(PADDED_BINS) }
    }

    /// The expected true value of each of some log intensities.
    pub(super) fn sharpen(&self, values: &[f32]) -> Vec<f32> {
        let bins = Bins::spanning(values);
        let blur = self.blur_gains(bins.width);
        let wiener: Vec<f64> = blur.iter().map(|gain| gain / (gain * gain + WIENER_NOISE)).collect();
        let deconvolved = self.filter(&bins.histogram(values), &wiener);
        let true_counts: Vec<f64> = deconvolved.iter().map(|count| count.max(0.0)).collect();
        let true_sums: Vec<f64> = true_counts.iter().enumerate().map(|(bin, count)| count * bins.value(bin)).collect();

        // The factor that the transforms leave in both cancels in their ratio.
        let sums = self.filter(&true_sums, &blur);
        let counts = self.filter(&true_counts, &blur);
        let expected = |bin: usize| if counts[bin] == 0.0 { 0.0 } else { sums[bin] / counts[bin] };
        let interpolated = |&value: &f32| {
            let Between { bin, share } = bins.locate(value);
            (expected(bin) * (1.0 - share) + expected(bin + 1) * share) as f32
        };
        values.iter().map(interpolated).collect()
    }

    /// The Gaussian's gain at each frequency. It is centred on bin 0, so its spectrum is real.
    fn blur_gains(&self, bin_width: f64) -> Vec<f64> {
        let decay = 4.0 * LN_2 / (BLUR_FWHM / bin_width).powi(2);
        let mut buffers = self.transform.buffers();
        for (bin, weight) in buffers.samples.iter_mut().enumerate() {
            let bins_from_centre = bin.min(PADDED_BINS - bin) as f64;
            *weight = (decay / PI).sqrt() * (-decay * bins_from_centre.powi(2)).exp();
        }
        self.transform.forward(&mut buffers);
        buffers.spectrum.iter().map(|gain| gain.re).collect()
    }

    fn filter(&self, histogram: &[f64], gains: &[f64]) -> Box<[f64]> {
        let mut buffers = self.transform.buffers();
        buffers.samples.copy_from_slice(histogram);
        self.transform.forward(&mut buffers);
        for (value, gain) in buffers.spectrum.iter_mut().zip(gains) {
            *value *= gain;
        }
        self.transform.inverse(&mut buffers);
        buffers.samples
    }
}

/// The axis of the histogram.
struct Bins {
    /// The value at [`FIRST_BIN`].
    lowest: f64,
    width: f64,
}

/// A value that lies `share` of the way from a bin to the next.
struct Between {
    bin: usize,
    share: f64,
}

impl Bins {
    fn spanning(values: &[f32]) -> Self {
        let lowest = values.iter().copied().fold(f32::MAX, f32::min);
        let highest = values.iter().copied().fold(f32::MIN, f32::max);
        let width = f64::from(highest - lowest) / (BINS - 1) as f64;
        Self { lowest: lowest.into(), width: width.max(LEAST_BIN_WIDTH) }
    }

    fn value(&self, bin: usize) -> f64 {
        self.lowest + (bin as f64 - FIRST_BIN as f64) * self.width
    }

    fn locate(&self, value: f32) -> Between {
        let bins = (f64::from(value) - self.lowest) / self.width;
        Between { bin: FIRST_BIN + bins as usize, share: bins.fract() }
    }

    /// Each value is shared between the two bins around it.
    fn histogram(&self, values: &[f32]) -> Vec<f64> {
        let mut counts = vec![0.0; PADDED_BINS];
        for &value in values {
            let Between { bin, share } = self.locate(value);
            counts[bin] += 1.0 - share;
            counts[bin + 1] += share;
        }
        counts
    }
}
