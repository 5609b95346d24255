//! How far each voxel lies from a set of voxels.

use rayon::prelude::*;

use super::{Grid, Volume};

/// The distance in millimetres from each voxel to the nearest that passes a test; beyond `reach_mm` it is only known
/// to be larger than that. The grid's axes are taken to be at right angles.
pub fn distances(grid: &Grid, reach_mm: f64, is_target: impl Fn(usize) -> bool + Sync) -> Volume {
    let squares = Volume::from_fn(grid, |index| if is_target(index) { 0.0 } else { f32::INFINITY });
    spread(squares, reach_mm)
}

/// Squared distances add up axis by axis, so each axis has one pass in which a voxel looks along it only.
fn spread(mut squares: Volume, reach_mm: f64) -> Volume {
    let mut stride = 1;
    for (length, voxel_mm) in squares.grid.dims().into_iter().zip(squares.grid.voxel_mm()) {
        let most_steps = (length - 1).min((reach_mm / voxel_mm) as usize + 1);
        // Within one slab, a step along the axis is a shift of the whole slab by `stride` elements.
        squares.data.par_chunks_exact_mut(stride * length).for_each_init(Vec::new, |before, slab| {
            slab.clone_into(before);
            for steps in 1..=most_steps {
                let cost = (steps as f64 * voxel_mm).powi(2) as f32;
                let shift = steps * stride;
                take_if_nearer(&mut slab[shift..], before, cost);
                take_if_nearer(slab, &before[shift..], cost);
            }
        });
        stride *= length;
    }
    for value in &mut squares.data {
        *value = value.sqrt();
    }
    squares
}

#[inline(always)]
fn take_if_nearer(squares: &mut [f32], neighbours: &[f32], cost: f32) {
    for (square, neighbour) in squares.iter_mut().zip(neighbours) {
        *square = square.min(neighbour + cost);
    }
}
