//! A quicker way to filter many series of one length.

use std::array;

use ndarray::{Array2, s};

use super::section::{LANES, Lanes, Section, State};
use super::{BOTH_DIRECTIONS, Butterworth, Direction, load_row, store_rows};
use crate::numeric::linalg::product;
use crate::numeric::{beside, flat_mut, widest};

/// Each section has two delays in each of two directions.
const STATES_PER_SECTION: usize = 4;

/// A [`Butterworth`] filter for series of one length.
///
/// The mirror images only set the states at both ends, which are linear in the series. Taking those from a matrix
/// spares three fifths of the steps.
pub struct FixedLength {
    sections: Vec<Section>,
    /// Times a series, it gives the states with which the sections enter that series.
    to_states: Array2<f64>,
}

/// A section on its way through some series.
#[derive(Clone, Copy)]
struct Running {
    section: Section,
    state: State,
}

impl FixedLength {
    /// Column t of the matrix holds the states for an impulse at frame t.
    pub(super) fn new(filter: Butterworth, frames: usize) -> Self {
        let mut to_states = Array2::zeros((STATES_PER_SECTION * filter.sections.len(), frames));
        for start in (0..frames).step_by(LANES) {
            let impulses = |frame: usize| array::from_fn(|lane| f64::from(frame == start + lane));
            let filtered = filter.filter_mirrored(frames, impulses);
            store_rows(&mut to_states, start, &filtered.entry_states);
        }
        Self { sections: filter.sections, to_states }
    }

    pub fn apply(&self, series: &mut Array2<f64>) {
        let (frames, width) = series.dim();
        if width.is_multiple_of(LANES) {
            self.apply_to_whole_lanes(series);
        } else {
            let mut padded = beside(series, &Array2::zeros((frames, LANES - width % LANES)));
            self.apply_to_whole_lanes(&mut padded);
            series.assign(&padded.slice(s![.., ..width]));
        }
    }

    /// Sections run in pairs, so that one works while the other waits for its last result.
    fn apply_to_whole_lanes(&self, series: &mut Array2<f64>) {
        let (frames, width) = series.dim();
        let states = product(self.to_states.view(), series.view());
        let (samples, _) = flat_mut(series).as_chunks_mut::<LANES>();
        for start in (0..width).step_by(LANES) {
            for direction in BOTH_DIRECTIONS {
                for number in (0..self.sections.len()).step_by(2) {
                    let pair = [number, number + 1].map(|number| self.entering(number, direction, &states, start));
                    let samples = &mut samples[start / LANES..];
                    widest(
                        #[inline(always)]
                        move || run_pair(pair, direction, samples, frames, width / LANES),
                    );
                }
            }
        }
    }

    /// A section as it enters the columns from `start` on. An odd last section gets a partner that does nothing.
    fn entering(&self, number: usize, direction: Direction, states: &Array2<f64>, start: usize) -> Running {
        let Some(&section) = self.sections.get(number) else {
            return Running { section: Section::IDENTITY, state: State::default() };
        };
        let row = match direction {
            Direction::Forwards => 2 * number,
            Direction::Backwards => 2 * (self.sections.len() + number),
        };
        let state = State { first: load_row(states, row, start), second: load_row(states, row + 1, start) };
        Running { section, state }
    }
}

/// Filters `frames` samples that lie `stride` apart.
#[inline(always)]
fn run_pair(pair: [Running; 2], direction: Direction, samples: &mut [Lanes], frames: usize, stride: usize) {
    let [mut first, mut second] = pair;
    for step in 0..frames {
        let frame = if direction == Direction::Forwards { step } else { frames - 1 - step };
        let slot = &mut samples[frame * stride];
        // A copy stays in registers between the two sections.
        let mut sample = *slot;
        first.section.step(&mut first.state, &mut sample);
        second.section.step(&mut second.state, &mut sample);
        *slot = sample;
    }
}
