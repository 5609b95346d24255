//! Zero-phase Butterworth filters.

use std::f64::consts::PI;

use anyhow::Result;
use ndarray::Array2;
use realfft::num_complex::Complex64;

use super::band::Band;
use super::{flat_mut, vectorised};

/// Series filtered side by side: enough to hide the latency of the recursion, few enough to stay in registers.
const LANES: usize = 16;
type Lanes = [f64; LANES];

/// One second-order section, with the leading denominator coefficient 1.
#[derive(Clone, Copy)]
struct Section {
    b: [f64; 3],
    a: [f64; 2],
}

impl Section {
    /// The section with these poles, given in the s-plane, and zeros, given in the z-plane, and gain 1 at `pass`.
    fn new(poles: &[Complex64], zeros: &[f64], pass: Complex64) -> Self {
        let pole = |i: usize| poles.get(i).map_or(Complex64::ZERO, |s| (1.0 + s) / (1.0 - s));
        let zero = |i: usize| zeros[..poles.len()].get(i).copied().unwrap_or(0.0);
        let a = [-(pole(0) + pole(1)).re, (pole(0) * pole(1)).re];
        let b = [1.0, -(zero(0) + zero(1)), zero(0) * zero(1)];
        let gain = ((pass * pass + b[1] * pass + b[2]) / (pass * pass + a[0] * pass + a[1])).norm();
        Self { b: b.map(|value| value / gain), a }
    }

    /// Filters in place, starting in the steady state for the first sample (transposed direct form II).
    #[inline(always)]
    fn run(self, samples: &mut [Lanes]) {
        let Self { b, a } = self;
        let dc = (b[0] + b[1] + b[2]) / (1.0 + a[0] + a[1]);
        let mut first = samples[0].map(|x| x * (dc - b[0]));
        let mut second = samples[0].map(|x| x * (b[2] - a[1] * dc));
        for sample in samples {
            for lane in 0..LANES {
                let x = sample[lane];
                let y = b[0] * x + first[lane];
                first[lane] = (b[1] * x + second[lane]) - a[0] * y;
                second[lane] = b[2] * x - a[1] * y;
                sample[lane] = y;
            }
        }
    }
}

/// A Butterworth filter that runs forwards and backwards over a series mirrored at both ends.
///
/// It gives the result of SciPy's `sosfiltfilt(butter(order, band), padtype="even", padlen=N-1)`. A band from zero is
/// a low-pass, and one up to Nyquist a high-pass.
pub(crate) struct Butterworth {
    sections: Vec<Section>,
}

impl Butterworth {
    pub(crate) fn new(order: usize, band: Band, tr_s: f64) -> Result<Self> {
        // The bilinear transform s = (z - 1)/(z + 1) maps the frequency f to tan(π·f·TR).
        let [low, high] = [band.low_hz(), band.high_hz(tr_s)?].map(|hz| (PI * hz * tr_s).tan());
        let mut sections = Vec::new();
        for k in 0..order.div_ceil(2) {
            let pole = Complex64::from_polar(1.0, PI * (2 * k + order + 1) as f64 / (2 * order) as f64);
            let count = if 2 * k + 1 == order { 1 } else { 2 };
            let pair = |s: Complex64| [s, s.conj()];
            match (low > 0.0, !band.reaches_nyquist(tr_s)) {
                (false, false) => {}
                (false, true) => sections.push(Section::new(&pair(pole * high)[..count], &[-1.0; 2], Complex64::ONE)),
                (true, false) => sections.push(Section::new(&pair(low / pole)[..count], &[1.0; 2], -Complex64::ONE)),
                (true, true) => {
                    let half = pole * (high - low) / 2.0;
                    let root = (half * half - low * high).sqrt();
                    let centre = Complex64::from_polar(1.0, 2.0 * (low * high).sqrt().atan());
                    let section = |poles: [Complex64; 2]| Section::new(&poles, &[1.0, -1.0], centre);
                    if count == 1 {
                        sections.push(section([half + root, half - root]));
                    } else {
                        sections.extend([section(pair(half + root)), section(pair(half - root))]);
                    }
                }
            }
        }
        Ok(Self { sections })
    }

    pub(crate) fn apply(&self, series: &mut Array2<f64>) {
        let (frames, width) = series.dim();
        let (elements, pad) = (flat_mut(series), frames - 1);
        let mut padded = vec![[0.0; LANES]; frames + 2 * pad];
        vectorised(
            #[inline(always)]
            || {
                for start in (0..width).step_by(LANES) {
                    let count = LANES.min(width - start);
                    for (t, row) in elements.chunks_exact(width).enumerate() {
                        let sample = row[start..].first_chunk().copied().unwrap_or_else(|| {
                            std::array::from_fn(|lane| row.get(start + lane).copied().unwrap_or(0.0))
                        });
                        (padded[pad - t], padded[pad + t], padded[3 * pad - t]) = (sample, sample, sample);
                    }
                    for section in &self.sections {
                        section.run(&mut padded);
                    }
                    // The way back can stop where the leading padding begins.
                    let back = &mut padded[pad..];
                    back.reverse();
                    for section in &self.sections {
                        section.run(back);
                    }
                    for (row, sample) in elements.chunks_exact_mut(width).zip(back.iter().rev()) {
                        match row[start..].first_chunk_mut() {
                            Some(whole) => *whole = *sample,
                            None => row[start..].copy_from_slice(&sample[..count]),
                        }
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two passes multiply a sinusoid by the squared magnitude 1/(1 + Ω^2n) and do not shift it.
    #[test]
    fn sinusoids_are_scaled_by_the_analytic_gain() {
        let (frames, tr) = (2001, 1.0);
        let warp = |hz: f64| (PI * hz * tr).tan();
        for order in 1..=5 {
            for (low, high) in [(0.02, 0.1), (0.0, 0.1), (0.02, 0.5)] {
                let hz = [0.005, 0.02, 0.05, 0.1, 0.2];
                let input = Array2::from_shape_fn((frames, 5), |(t, c)| (2.0 * PI * hz[c] * t as f64).cos());
                let mut output = input.clone();
                Butterworth::new(order, Band::new(low, high).unwrap(), tr).unwrap().apply(&mut output);
                for ((t, c), value) in output.indexed_iter() {
                    let (w, l, h) = (warp(hz[c]), warp(low), warp(high));
                    let omega = (w * w - l * h) / (w * (h - l));
                    let expected = input[[t, c]] / (1.0 + omega.powi(2 * order as i32));
                    assert!((value - expected).abs() < 1e-9, "order {order}, {low}-{high}, {} Hz", hz[c]);
                }
            }
        }
    }
}
