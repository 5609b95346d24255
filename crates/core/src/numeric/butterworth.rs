//! Zero-phase Butterworth filters.

use std::f64::consts::PI;

use anyhow::Result;
use ndarray::{Array2, s};
use realfft::num_complex::Complex64;

use super::band::Band;
use super::linalg::product;
use super::{beside, flat, flat_mut, lanes, widest};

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
    const IDENTITY: Self = Self { b: [1.0, 0.0, 0.0], a: [0.0; 2] };

    /// The section with these poles, given in the s-plane, and zeros, given in the z-plane, and gain 1 at `pass`.
    fn new(poles: &[Complex64], zeros: &[f64], pass: Complex64) -> Self {
        let pole = |i: usize| poles.get(i).map_or(Complex64::ZERO, |s| (1.0 + s) / (1.0 - s));
        let zero = |i: usize| zeros[..poles.len()].get(i).copied().unwrap_or(0.0);
        let a = [-(pole(0) + pole(1)).re, (pole(0) * pole(1)).re];
        let b = [1.0, -(zero(0) + zero(1)), zero(0) * zero(1)];
        let gain = ((pass * pass + b[1] * pass + b[2]) / (pass * pass + a[0] * pass + a[1])).norm();
        Self { b: b.map(|value| value / gain), a }
    }

    /// The state after a sample that has been there for ever.
    fn steady(self, sample: Lanes) -> [Lanes; 2] {
        let Self { b, a } = self;
        let dc = (b[0] + b[1] + b[2]) / (1.0 + a[0] + a[1]);
        [sample.map(|x| x * (dc - b[0])), sample.map(|x| x * (b[2] - a[1] * dc))]
    }

    /// Filters a sample in place, with a state of the transposed direct form II.
    #[inline(always)]
    fn step(self, [first, second]: &mut [Lanes; 2], sample: &mut Lanes) {
        let Self { b, a } = self;
        for lane in 0..LANES {
            let x = sample[lane];
            let y = b[0] * x + first[lane];
            first[lane] = (b[1] * x + second[lane]) - a[0] * y;
            second[lane] = b[2] * x - a[1] * y;
            sample[lane] = y;
        }
    }
}

fn row_from(matrix: &Array2<f64>, row: usize, start: usize) -> Lanes {
    let mut values = [0.0; LANES];
    lanes::load(&mut values, &flat(matrix)[row * matrix.ncols()..][..matrix.ncols()], start);
    values
}

/// Writes the columns from `start` on.
#[inline(always)]
fn store(matrix: &mut Array2<f64>, start: usize, samples: &[Lanes]) {
    let width = matrix.ncols();
    for (row, sample) in flat_mut(matrix).chunks_exact_mut(width).zip(samples) {
        lanes::store(sample, row, start);
    }
}

/// A Butterworth filter that runs forwards and backwards over a series mirrored at both ends.
///
/// It gives the result of SciPy's `sosfiltfilt(butter(order, band), padtype="even", padlen=N-1)`. A band from zero is
/// a low-pass, and one up to Nyquist a high-pass.
pub struct Butterworth {
    sections: Vec<Section>,
}

impl Butterworth {
    pub fn new(order: usize, band: Band, tr_s: f64) -> Result<Self> {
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

    /// Filters `frames` samples with their mirror images. Returns them, and each section's state at the first sample
    /// on the way there and then at the last on the way back.
    fn mirrored(&self, frames: usize, sample: impl Fn(usize) -> Lanes) -> (Vec<Lanes>, Vec<Lanes>) {
        let (pad, mut states) = (frames - 1, Vec::new());
        let mut padded = Vec::from_iter((1..=pad).rev().chain(0..pad).chain((0..=pad).rev()).map(sample));
        for _ in ["there", "back"] {
            for section in &self.sections {
                let mut state = section.steady(padded[0]);
                padded[..pad].iter_mut().for_each(|sample| section.step(&mut state, sample));
                states.extend(state);
                padded[pad..].iter_mut().for_each(|sample| section.step(&mut state, sample));
            }
            padded.drain(..pad);
            padded.reverse();
        }
        (padded, states)
    }

    pub fn apply(&self, series: &mut Array2<f64>) {
        let (frames, width) = series.dim();
        for start in (0..width).step_by(LANES) {
            let (filtered, _) = self.mirrored(frames, |t| row_from(series, t, start));
            store(series, start, &filtered);
        }
    }

    /// The same filter for many series of one length.
    pub fn for_length(self, frames: usize) -> FixedLength {
        let mut to_states = Array2::zeros((4 * self.sections.len(), frames));
        for start in (0..frames).step_by(LANES) {
            let impulses = |t: usize| std::array::from_fn(|lane| (t == start + lane).into());
            store(&mut to_states, start, &self.mirrored(frames, impulses).1);
        }
        FixedLength { sections: self.sections, to_states }
    }
}

/// The mirror images only set the states at both ends, which are linear in the series. Taking those from a matrix
/// spares three fifths of the steps.
pub struct FixedLength {
    sections: Vec<Section>,
    to_states: Array2<f64>,
}

impl FixedLength {
    /// Sections run in pairs, so that one works while the other waits for its last result.
    pub fn apply(&self, series: &mut Array2<f64>) {
        let (frames, width) = series.dim();
        if !width.is_multiple_of(LANES) {
            let mut padded = beside(series, &Array2::zeros((frames, LANES - width % LANES)));
            self.apply(&mut padded);
            return series.assign(&padded.slice(s![.., ..width]));
        }
        let states = product(self.to_states.view(), series.view());
        let (samples, count) = (flat_mut(series).as_chunks_mut::<LANES>().0, self.sections.len());
        for start in (0..width).step_by(LANES) {
            for is_back in [false, true] {
                for first in (0..count).step_by(2) {
                    let with_state = |number: usize| match self.sections.get(number) {
                        Some(&section) => (
                            section,
                            [0, 1].map(|i| row_from(&states, 2 * (usize::from(is_back) * count + number) + i, start)),
                        ),
                        None => (Section::IDENTITY, [[0.0; LANES]; 2]),
                    };
                    let (pair, samples) = ([first, first + 1].map(with_state), &mut *samples);
                    widest(
                        #[inline(always)]
                        move || {
                            let [(one, mut own), (other, mut others)] = pair;
                            for t in 0..frames {
                                let slot =
                                    &mut samples[(if is_back { frames - 1 - t } else { t } * width + start) / LANES];
                                let mut sample = *slot;
                                one.step(&mut own, &mut sample);
                                other.step(&mut others, &mut sample);
                                *slot = sample;
                            }
                        },
                    );
                }
            }
        }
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

    #[test]
    fn the_states_from_a_matrix_give_the_same_series() {
        let series = Array2::from_shape_fn((37, 21), |(t, column)| ((t * t + 7 * column) as f64).sin() + t as f64);
        for (order, low, high) in [(2, 0.01, 0.1), (5, 0.01, 0.1), (3, 0.0, 0.1), (1, 0.02, 0.25), (2, 0.0, 0.25)] {
            let filter = Butterworth::new(order, Band::new(low, high).unwrap(), 2.0).unwrap();
            let (mut direct, mut quick) = (series.clone(), series.clone());
            filter.apply(&mut direct);
            filter.for_length(37).apply(&mut quick);
            assert!((direct - quick).iter().all(|error| error.abs() < 1e-11), "order {order}, {low} to {high}");
        }
    }
}
