//! Shrinking and growing masks, and their connected parts.

mod ball;

use std::cmp::Reverse;

use anyhow::Result;
pub use ball::Ball;

use super::{Mask, Volume};
use crate::numeric::summary::{mean, quantile};

// These are restmap's own choices for telling a head from the air around it.
/// Brighter values count as this quantile of the positive ones.
const TOP_QUANTILE: f64 = 0.99;
/// The search for the level between both starts at the top value over this, and takes so many steps.
const FIRST_LEVEL_DIVISOR: f32 = 3.0;
const LEVEL_STEPS: usize = 20;
/// The foreground reaches down to this share of that level, so that it keeps its dimmer parts.
const FOREGROUND_SHARE: f32 = 0.7;

/// The room around a mask that is being closed, in radii. Anything above 1 keeps it clear of the image's edge.
const CLOSING_MARGIN: f64 = 1.5;

/// Keeps the voxels that have no voxel outside the mask within `radius_mm`. The edge of the image does not erode, so
/// that thin slabs keep their outer slices.
pub fn erode(mask: &Mask, radius_mm: f64) -> Mask {
    Ball::exact(mask.grid(), radius_mm).erode(mask)
}

/// Adds the voxels that lie within `radius_mm` of the mask.
pub fn dilate(mask: &Mask, radius_mm: f64) -> Mask {
    Ball::exact(mask.grid(), radius_mm).dilate(mask)
}

/// [`erode`] by a [`Ball::nominal`], as preprocessing does.
pub fn erode_nominal(mask: &Mask, radius_mm: f64) -> Mask {
    Ball::nominal(mask.grid(), radius_mm).erode(mask)
}

/// [`dilate`] by a [`Ball::nominal`], as preprocessing does.
pub fn dilate_nominal(mask: &Mask, radius_mm: f64) -> Mask {
    Ball::nominal(mask.grid(), radius_mm).dilate(mask)
}

impl Mask {
    /// With the gaps that a ball of this radius cannot reach from outside.
    pub fn closed(&self, radius_mm: f64) -> Result<Self> {
        let padded = self.resampled(&self.surroundings(CLOSING_MARGIN * radius_mm)?);
        let filled = fill_holes(&dilate_nominal(&padded, radius_mm));
        Ok(erode_nominal(&filled, radius_mm).resampled(self.grid()))
    }
}

/// The steps to a voxel's 6, 18 or 26 neighbours: those that differ along at most `axes` axes.
pub fn neighbours(axes: i64) -> Vec<[i64; 3]> {
    let mut steps = Vec::new();
    for z in -1..=1_i64 {
        for y in -1..=1_i64 {
            for x in -1..=1_i64 {
                let differing_axes = x.abs() + y.abs() + z.abs();
                if (1..=axes).contains(&differing_axes) {
                    steps.push([x, y, z]);
                }
            }
        }
    }
    steps
}

/// The parts that these steps connect, as ascending lists of columns, largest first.
pub fn parts(mask: &Mask, steps: &[[i64; 3]]) -> Vec<Vec<usize>> {
    let mut is_taken = vec![false; mask.len()];
    let mut parts = Vec::new();
    for seed in 0..mask.len() {
        if !is_taken[seed] {
            parts.push(flood(mask, steps, seed, &mut is_taken));
        }
    }
    parts.sort_by_key(|part| Reverse(part.len()));
    parts
}

/// Takes all columns that can be reached from one, breadth first.
fn flood(mask: &Mask, steps: &[[i64; 3]], seed: usize, is_taken: &mut [bool]) -> Vec<usize> {
    let grid = mask.grid();
    is_taken[seed] = true;
    let mut part = vec![seed];
    let mut visited = 0;
    while let Some(&column) = part.get(visited) {
        let from = grid.position(mask.index(column));
        for &step in steps {
            if let Some(index) = grid.step(from, step)
                && let Some(neighbour) = mask.column(index)
                && !is_taken[neighbour]
            {
                is_taken[neighbour] = true;
                part.push(neighbour);
            }
        }
        visited += 1;
    }
    part.sort_unstable();
    part
}

/// The largest part whose voxels are joined by their faces.
pub fn largest_part(mask: &Mask) -> Mask {
    let largest = parts(mask, &neighbours(1)).into_iter().next().unwrap_or_default();
    mask.subset(&largest)
}

/// Adds the parts of the outside that do not reach the edge of the image.
pub fn fill_holes(mask: &Mask) -> Mask {
    let grid = mask.grid();
    let outside = complement(mask);
    let is_at_edge = |&column: &usize| {
        let position = grid.position(outside.index(column));
        position.iter().zip(grid.dims()).any(|(&voxels, count)| voxels == 0 || voxels + 1 == count)
    };
    let mut open = Vec::new();
    for part in parts(&outside, &neighbours(1)) {
        if part.iter().any(is_at_edge) {
            open.extend(part);
        }
    }
    open.sort_unstable();
    complement(&outside.subset(&open))
}

fn complement(mask: &Mask) -> Mask {
    Mask::from_fn(mask.grid(), |index| !mask.contains(index))
}

/// The level that splits an image's values in two, found by moving it to the middle between the means of both
/// sides. The brightest hundredth counts as no brighter than the rest.
pub fn split_level(values: &[f32]) -> f32 {
    let positive = values.iter().copied().filter(|&value| value > 0.0);
    let top = quantile(positive, TOP_QUANTILE) as f32;
    let first_level = top / FIRST_LEVEL_DIVISOR;
    let mut level = first_level;
    for _ in 0..LEVEL_STEPS {
        let mean_of_side = |is_above: bool| {
            let side = values.iter().filter(|&&value| (value > level) == is_above);
            mean(side.map(|value| value.min(top)))
        };
        level = ((mean_of_side(false) + mean_of_side(true)) / 2.0) as f32;
    }
    // A side without values has no mean.
    if level.is_finite() { level } else { first_level }
}

/// The bright object in an image: its largest part once thin bridges are cut, with holes filled.
pub fn foreground(image: &Volume) -> Mask {
    let level = FOREGROUND_SHARE * split_level(&image.data);
    let bright = image.select(|value| value > level);
    let voxel_mm = image.grid.finest_mm();
    let core = largest_part(&erode(&bright, voxel_mm));
    // Further than it was eroded, to win back the corners.
    let near_core = dilate(&core, 2.0 * voxel_mm);
    fill_holes(&bright.retain(|column| near_core.contains(bright.index(column))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::{Grid, distance};

    #[test]
    fn erosion_counts_millimetres_not_voxels() {
        for (voxel_mm, side) in [(1.0, 3), (2.0, 5), (3.0, 7)] {
            let grid = Grid::axis_aligned([9; 3], voxel_mm, [0.0; 3]).unwrap();
            let cube = Mask::from_fn(&grid, |index| grid.position(index).iter().all(|voxels| (1..8).contains(voxels)));
            assert_eq!(erode(&cube, 2.0).len(), side * side * side);
        }
    }

    #[test]
    fn both_balls_give_the_same_on_a_plain_grid() {
        let grid = Grid::axis_aligned([14, 12, 10], 1.5, [0.0; 3]).unwrap();
        let blob = Mask::from_fn(&grid, |index| distance(grid.centre(index), [9.0, 8.0, 2.0]) < 7.0);
        assert!(dilate_nominal(&blob, 3.4).indices().eq(dilate(&blob, 3.4).indices()));
        assert!(erode_nominal(&blob, 3.0).indices().eq(erode(&blob, 3.0).indices()));
    }
}
