//! A field in Hz from a map of phase differences (Jezzard and Balaban, 1995).

use std::collections::BinaryHeap;
use std::f32::consts::TAU;

use restmap_core::image::morphology::{neighbours, parts};
use restmap_core::image::{Mask, Volume};
use restmap_core::numeric::summary::quantile;

fn wrapped(radians: f32) -> f32 {
    radians - TAU * (radians / TAU).round()
}

/// The phase in a mask without its jumps, and with its median as near 0 as whole turns allow. The region grows along
/// the smoothest voxels first, so that an error in a noisy one does not spread.
pub fn unwrap(phase: &Volume, mask: &Mask) -> Vec<f32> {
    let (grid, steps, mut values) = (mask.grid(), neighbours(1), phase.at(mask));
    let around = |column: usize| {
        let from = grid.position(mask.index(column));
        steps.iter().filter_map(move |&step| mask.column(grid.step(from, step)?))
    };
    // The bits of non-negative floats sort as the floats do.
    let roughness =
        |column: usize| around(column).map(|other| wrapped(values[other] - values[column]).abs()).fold(0.0, f32::max);
    let quality: Vec<u32> = (0..mask.len()).map(|column| !roughness(column).to_bits()).collect();
    let mut reached = vec![false; mask.len()];
    for part in parts(mask, &steps) {
        let mut front = BinaryHeap::from_iter(part.iter().map(|&column| (quality[column], column)).max());
        front.iter().for_each(|&(_, column)| reached[column] = true);
        while let Some((_, column)) = front.pop() {
            for other in around(column).filter(|&other| !std::mem::replace(&mut reached[other], true)) {
                values[other] = values[column] + wrapped(values[other] - values[column]);
                front.push((quality[other], other));
            }
        }
        let median = quantile(part.iter().map(|&column| values[column]), 0.5) as f32;
        part.iter().for_each(|&column| values[column] += wrapped(median) - median);
    }
    values
}

/// Values in a mask, slightly smoothed and continued outwards, since distortion moves the brain's edge too.
pub fn continued(values: &[f32], mask: &Mask, unit: f64) -> Volume {
    let (known, inside) = (mask.unmask(values), mask.indicator());
    let mut field = Volume::from_fn(mask.grid(), |_| 0.0);
    // Each finer estimate takes over where it has enough of the mask under it.
    for sigma in [24.0, 8.0, 4.0, 2.0] {
        let [sums, weights] = [&known, &inside].map(|image| image.blurred([sigma * unit; 3]).data);
        let blend = |index: usize| (sums[index] + 0.01 * field.data[index]) / (weights[index] + 0.01);
        field = Volume::from_fn(mask.grid(), blend);
    }
    field
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phantom::brain;

    #[test]
    fn several_turns_are_unwrapped_past_a_noisy_spot() {
        let mask = brain(5.0, 0.0, |point| point).mask;
        let grid = mask.grid();
        let truth = |index: usize| (0.2 * grid.centre(index)[1] + 0.001 * grid.centre(index)[0].powi(2)) as f32;
        let is_noisy = |index: usize| restmap_core::image::distance(grid.centre(index), [10.0, 20.0, 0.0]) < 12.0;
        let phase = Volume::from_fn(grid, |index| {
            wrapped(if is_noisy(index) { (index * index % 97) as f32 } else { truth(index) })
        });
        let found = unwrap(&phase, &mask);
        assert!(mask.indices().zip(found).all(|(index, value)| is_noisy(index) || (value - truth(index)).abs() < 1e-3));
    }
}
