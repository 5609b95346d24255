//! Images of phase: their scale, and their jumps by whole turns.

use std::collections::BinaryHeap;
use std::f64::consts::TAU;

use anyhow::{Result, ensure};
use restmap_core::image::morphology::{neighbours, parts};
use restmap_core::image::{Mask, Volume};
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::quantile;

/// An image is in radians if its values span no more than this many turns, which allows for rounding.
const MOST_TURNS: f64 = 1.01;
/// In a scanner's own steps, the values must span this share of a turn. The noise in the air spans all of it.
const LEAST_TURNS: f64 = 0.9;

/// A phase in radians, also where it was in a scanner's own steps. The journal calls the image `name`; the text of an
/// error is to follow a name.
pub fn to_radians(mut phase: Volume, name: &str, journal: &mut Journal) -> Result<Volume> {
    let low = quantile(phase.data.iter().copied(), 0.0);
    let high = quantile(phase.data.iter().copied(), 1.0);
    if high - low > MOST_TURNS * TAU {
        // Scanners store a whole turn as 0 to 4095 or as -4096 to 4095.
        let power_of_two = high.max(-low).log2().ceil().exp2();
        let is_signed = low < 0.0;
        let turn = if is_signed { 2.0 * power_of_two } else { power_of_two };
        let middle = if is_signed { 0.0 } else { turn / 2.0 };
        ensure!(
            high - low > LEAST_TURNS * turn,
            "runs from {low} to {high}, which is neither radians nor a scanner's whole turn"
        );
        journal.note(format!("the phase in {name} was taken to have {turn} steps a turn"));
        for value in &mut phase.data {
            *value = ((f64::from(*value) - middle) * TAU / turn) as f32;
        }
    }
    Ok(phase)
}

/// The same angle between -π and π.
fn wrapped(radians: f32) -> f32 {
    const TURN: f32 = TAU as f32;
    radians - TURN * (radians / TURN).round()
}

/// The phase in a mask without its jumps, and with each part's median as near 0 as whole turns allow. The region grows
/// along the smoothest voxels first, so that an error in a noisy one does not spread.
pub(super) fn unwrap(phase: &Volume, mask: &Mask) -> Vec<f32> {
    let grid = mask.grid();
    let steps = neighbours(1);
    let around = |column: usize| {
        let position = grid.position(mask.index(column));
        steps.iter().filter_map(move |&step| mask.column(grid.step(position, step)?))
    };
    let mut values = phase.at(mask);
    let largest_jump = |column: usize| {
        around(column).map(|neighbour| wrapped(values[neighbour] - values[column]).abs()).fold(0.0, f32::max)
    };
    // The bits of non-negative floats sort as the floats do, so their complement puts the smoothest voxel on top.
    let smoothness: Vec<u32> = (0..mask.len()).map(|column| !largest_jump(column).to_bits()).collect();

    let mut is_reached = vec![false; mask.len()];
    for part in parts(mask, &steps) {
        let Some(smoothest) = part.iter().copied().max_by_key(|&column| (smoothness[column], column)) else { continue };
        is_reached[smoothest] = true;
        let mut front = BinaryHeap::from([(smoothness[smoothest], smoothest)]);
        while let Some((_, column)) = front.pop() {
            for neighbour in around(column) {
                if !is_reached[neighbour] {
                    is_reached[neighbour] = true;
                    values[neighbour] = values[column] + wrapped(values[neighbour] - values[column]);
                    front.push((smoothness[neighbour], neighbour));
                }
            }
        }
        let median = quantile(part.iter().map(|&column| values[column]), 0.5) as f32;
        for &column in &part {
            values[column] += wrapped(median) - median;
        }
    }
    values
}

#[cfg(test)]
mod tests {
    use restmap_core::image::{Grid, distance};

    use super::*;
    use crate::phantom::brain;
    use crate::voxels::unmoved;

    #[test]
    fn several_turns_are_unwrapped_past_a_noisy_spot() {
        let mask = brain(5.0, 0.0, unmoved).mask;
        let grid = mask.grid();
        let truth = |index: usize| {
            let [x, y, _] = grid.centre(index);
            (0.2 * y + 0.001 * x * x) as f32
        };
        let is_noisy = |index: usize| distance(grid.centre(index), [10.0, 20.0, 0.0]) < 12.0;
        let noise = |index: usize| (index * index % 97) as f32;
        let phase = Volume::from_fn(grid, |index| wrapped(if is_noisy(index) { noise(index) } else { truth(index) }));
        for (index, value) in mask.indices().zip(unwrap(&phase, &mask)) {
            assert!(is_noisy(index) || (value - truth(index)).abs() < 1e-3);
        }
    }

    #[test]
    fn a_scanners_steps_become_radians_and_other_ranges_are_refused() {
        let grid = Grid::axis_aligned([3, 1, 1], 1.0, [0.0; 3]).unwrap();
        let middle_value = |data: [f32; 3]| {
            let phase = Volume { grid: grid.clone(), data: data.to_vec() };
            to_radians(phase, "", &mut Journal::default()).map(|phase| phase.data[1])
        };
        let quarter_turn = (TAU / 4.0) as f32;
        assert_eq!(middle_value([-3.0, 1.0, 3.0]).unwrap(), 1.0);
        assert_eq!(middle_value([0.0, 3072.0, 4095.0]).unwrap(), quarter_turn);
        assert_eq!(middle_value([-4096.0, 2048.0, 4095.0]).unwrap(), quarter_turn);
        assert!(middle_value([0.0, 1.0, 3000.0]).is_err());
    }
}
