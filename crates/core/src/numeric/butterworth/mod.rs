//! Zero-phase Butterworth filters.

mod fixed_length;
mod section;

use std::f64::consts::PI;

use anyhow::Result;
pub use fixed_length::FixedLength;
use ndarray::Array2;
use section::{LANES, Lanes, Prototype, Section};

use super::band::Band;
use super::{flat, flat_mut, lanes};
use crate::units::{Hertz, Seconds};

/// A Butterworth filter that runs forwards and backwards over a series mirrored at both ends.
///
/// It gives the result of SciPy's `sosfiltfilt(butter(order, band), padtype="even", padlen=N-1)`. A band from zero is
/// a low-pass, and one up to Nyquist a high-pass.
pub struct Butterworth {
    sections: Vec<Section>,
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Forwards,
    Backwards,
}

const BOTH_DIRECTIONS: [Direction; 2] = [Direction::Forwards, Direction::Backwards];

struct Filtered {
    samples: Vec<Lanes>,
    /// The state in which the mirror image left each section: for each direction, for each section, both delays.
    entry_states: Vec<Lanes>,
}

impl Butterworth {
    pub fn new(order: usize, band: Band, repetition_time: Seconds) -> Result<Self> {
        // The bilinear transform s = (z - 1)/(z + 1) maps the frequency f to tan(π·f·TR).
        let warped = |edge: Hertz| (PI * edge.0 * repetition_time.0).tan();
        let low = warped(band.low());
        let high = warped(band.high(repetition_time)?);
        let cuts_below = low > 0.0;
        let cuts_above = !band.reaches_nyquist(repetition_time);

        let mut sections = Vec::new();
        for prototype in Prototype::of_order(order) {
            if cuts_below && cuts_above {
                sections.extend(prototype.band_pass(low, high));
            } else if cuts_below {
                sections.push(prototype.high_pass(low));
            } else if cuts_above {
                sections.push(prototype.low_pass(high));
            }
        }
        Ok(Self { sections })
    }

    pub fn apply(&self, series: &mut Array2<f64>) {
        let (frames, width) = series.dim();
        for start in (0..width).step_by(LANES) {
            let filtered = self.filter_mirrored(frames, |frame| load_row(series, frame, start));
            store_rows(series, start, &filtered.samples);
        }
    }

    /// The same filter for many series of one length.
    pub fn for_length(self, frames: usize) -> FixedLength {
        FixedLength::new(self, frames)
    }

    /// Filters `frames` samples between their mirror images.
    fn filter_mirrored(&self, frames: usize, sample_at: impl Fn(usize) -> Lanes) -> Filtered {
        let padding = frames - 1;
        let before = (1..frames).rev();
        let after = (0..padding).rev();
        let mut samples: Vec<Lanes> = before.chain(0..frames).chain(after).map(sample_at).collect();
        let mut entry_states = Vec::new();
        for _ in BOTH_DIRECTIONS {
            for section in &self.sections {
                let mut state = section.steady_state(samples[0]);
                let (mirror_image, rest) = samples.split_at_mut(padding);
                for sample in mirror_image {
                    section.step(&mut state, sample);
                }
                entry_states.extend([state.first, state.second]);
                for sample in rest {
                    section.step(&mut state, sample);
                }
            }
            // The leading mirror image has done its work, and the next pass starts from the other end.
            samples.drain(..padding);
            samples.reverse();
        }
        Filtered { samples, entry_states }
    }
}

/// One row's columns from `start` on.
fn load_row(matrix: &Array2<f64>, row: usize, start: usize) -> Lanes {
    let width = matrix.ncols();
    let mut values = [0.0; LANES];
    lanes::load(&mut values, &flat(matrix)[row * width..][..width], start);
    values
}

/// Writes every row's columns from `start` on.
#[inline(always)]
fn store_rows(matrix: &mut Array2<f64>, start: usize, rows: &[Lanes]) {
    let width = matrix.ncols();
    for (row, values) in flat_mut(matrix).chunks_exact_mut(width).zip(rows) {
        lanes::store(values, row, start);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two passes multiply a sinusoid by the squared magnitude 1/(1 + Ω^2n) and do not shift it.
    #[test]
    fn sinusoids_are_scaled_by_the_analytic_gain() {
        let step = 1.0;
        let warped = |hz: f64| (PI * hz * step).tan();
        let hz = [0.005, 0.02, 0.05, 0.1, 0.2];
        let input = Array2::from_shape_fn((2001, 5), |(frame, column)| (2.0 * PI * hz[column] * frame as f64).cos());
        for order in 1..=5 {
            for (low, high) in [(0.02, 0.1), (0.0, 0.1), (0.02, 0.5)] {
                let mut output = input.clone();
                Butterworth::new(order, Band::new(low, high).unwrap(), Seconds(step)).unwrap().apply(&mut output);
                for ((frame, column), value) in output.indexed_iter() {
                    let wave = warped(hz[column]);
                    let omega = (wave * wave - warped(low) * warped(high)) / (wave * (warped(high) - warped(low)));
                    let expected = input[[frame, column]] / (1.0 + omega.powi(2 * order as i32));
                    assert!((value - expected).abs() < 1e-9, "order {order}, {low}-{high}, {} Hz", hz[column]);
                }
            }
        }
    }

    #[test]
    fn the_states_from_a_matrix_give_the_same_series() {
        let series = Array2::from_shape_fn((37, 21), |(frame, column)| {
            ((frame * frame + 7 * column) as f64).sin() + frame as f64
        });
        for (order, low, high) in [(2, 0.01, 0.1), (5, 0.01, 0.1), (3, 0.0, 0.1), (1, 0.02, 0.25), (2, 0.0, 0.25)] {
            let filter = Butterworth::new(order, Band::new(low, high).unwrap(), Seconds(2.0)).unwrap();
            let mut direct = series.clone();
            filter.apply(&mut direct);
            let mut quick = series.clone();
            filter.for_length(37).apply(&mut quick);
            assert!((direct - quick).iter().all(|error| error.abs() < 1e-11), "order {order}, {low} to {high}");
        }
    }
}
