//! The mutual information of two images, with its gradient (Mattes et al., 2003).
//!
//! The information is Σ p(f, m) · ln(p(f, m) / (p(f) · p(m))) over the bins f of the fixed image and m of the moving
//! one. A fixed value falls into one bin. A moving value is spread over four by a cubic B-spline, which makes the sum
//! differentiable.

use std::array;

use rayon::prelude::*;
use restmap_core::image::cubic::{spline_slopes, spline_weights};
use restmap_core::image::sample::Cell;
use restmap_core::image::{Affine, Mask, Point, Volume};
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::quantile;

use crate::voxels::LEAST_BRIGHTNESS;

const BINS: usize = 32;
/// The highest bin at which a spline's four bins can begin.
const TOP_BIN: usize = BINS - 4;
/// The quantile of an image that goes into the top bin, with all that is brighter.
const TOP_QUANTILE: f64 = 0.995;
/// Keeps the logarithm of an empty bin finite.
const LEAST_PROBABILITY: f64 = 1e-12;
/// Samples are summed in blocks of this size, so that the result does not depend on the number of threads.
const BLOCK: usize = 4096;

/// By the fixed image's bin, and then the moving one's.
type Joint<T> = [[T; BINS]; BINS];

/// A position in the fixed image, and the bin of its value there.
struct Sample {
    point: Point,
    fixed_bin: usize,
}

/// The moving image at a sample, in bins.
#[derive(Clone, Copy, Default)]
struct MovingValue {
    value: f32,
    /// Its change per voxel along each axis.
    slope: [f32; 3],
}

/// What one block of samples finds under a map.
struct Block {
    counts: Vec<[f32; BINS]>,
    values: Vec<MovingValue>,
}

pub(super) struct Information {
    pub(super) nats: f64,
    /// The derivative by each element of the map.
    pub(super) gradient: Affine,
}

pub(super) struct MutualInformation {
    samples: Vec<Sample>,
    /// In bins, from 0 to [`TOP_BIN`].
    moving: Volume,
}

fn in_bins(image: &Volume) -> Volume {
    let positive = image.data.iter().copied().filter(|&value| value > 0.0);
    let top = quantile(positive, TOP_QUANTILE).max(LEAST_BRIGHTNESS) as f32;
    Volume::from_fn(&image.grid, |index| (image.data[index] / top).clamp(0.0, 1.0) * TOP_BIN as f32)
}

impl MutualInformation {
    /// From `count` positions in a region. They lie between the voxels, since a cost that is sampled on the grid
    /// favours maps that align the grids.
    pub(super) fn new(fixed: &Volume, region: &Mask, moving: &Volume, count: usize) -> Self {
        let fixed = in_bins(fixed);
        let grid = region.grid();
        let mut random = Stream::new(0, "registration", 0);
        let mut samples = Vec::with_capacity(count);
        if !region.is_empty() {
            for number in 0..count {
                let voxel = grid.position(region.index(number * region.len() / count));
                let point = grid.to_world().apply(voxel.map(|at| at as f64 + random.uniform(-0.5, 0.5)));
                samples.push(Sample { point, fixed_bin: (fixed.extended(point) + 0.5) as usize });
            }
        }
        Self { samples, moving: in_bins(moving) }
    }

    /// The information under a map from fixed to moving. The moving image is 0 beyond its edge.
    pub(super) fn evaluate(&self, map: &Affine) -> Information {
        let world_to_voxel = self.moving.grid.to_voxel();
        let to_voxel = world_to_voxel.after(map);
        let total = self.samples.len().max(1) as f64;
        let blocks: Vec<Block> = self.samples.par_chunks(BLOCK).map(|samples| self.count(samples, &to_voxel)).collect();
        let joint = joint_probabilities(&blocks, total);
        let log_ratios = log_ratios(&joint);
        let terms = joint.as_flattened().iter().zip(log_ratios.as_flattened());
        let nats = terms.map(|(probability, log_ratio)| probability * log_ratio).sum();

        let with_samples = self.samples.par_chunks(BLOCK).zip(&blocks);
        let gradients: Vec<_> =
            with_samples.map(|(samples, block)| gradient_in_voxels(samples, &block.values, &log_ratios)).collect();
        let in_voxels =
            |axis: usize, column: usize| gradients.iter().map(|sums| sums[axis][column]).sum::<f64>() / total;
        // The chain rule leads from the map to voxels back to the map to world positions.
        let in_world =
            |row: usize, column: usize| (0..3).map(|axis| world_to_voxel.0[axis][row] * in_voxels(axis, column)).sum();
        Information { nats, gradient: Affine(array::from_fn(|row| array::from_fn(|column| in_world(row, column)))) }
    }

    /// The joint histogram of some samples.
    fn count(&self, samples: &[Sample], to_voxel: &Affine) -> Block {
        let grid = &self.moving.grid;
        let mut counts = vec![[0.0_f32; BINS]; BINS];
        let mut values = Vec::with_capacity(samples.len());
        for sample in samples {
            let voxel = to_voxel.apply(sample.point);
            let moving = if grid.holds(voxel) {
                let (value, slope) = Cell::clamped(grid.dims(), voxel).value_and_slope(&self.moving.data);
                MovingValue { value, slope }
            } else {
                MovingValue::default()
            };
            let first_bin = moving.value as usize;
            let weights = spline_weights(moving.value - first_bin as f32);
            for (count, weight) in counts[sample.fixed_bin][first_bin..].iter_mut().zip(weights) {
                *count += weight;
            }
            values.push(moving);
        }
        Block { counts, values }
    }
}

fn joint_probabilities(blocks: &[Block], total: f64) -> Joint<f64> {
    let probability = |fixed: usize, moving: usize| {
        let count: f64 = blocks.iter().map(|block| f64::from(block.counts[fixed][moving])).sum();
        count / total + LEAST_PROBABILITY
    };
    array::from_fn(|fixed| array::from_fn(|moving| probability(fixed, moving)))
}

/// ln(p(f, m) / (p(f) · p(m))).
fn log_ratios(joint: &Joint<f64>) -> Joint<f64> {
    let of_moving: [f64; BINS] = array::from_fn(|moving| joint.iter().map(|row| row[moving]).sum());
    joint.map(|row| {
        let of_fixed: f64 = row.iter().sum();
        array::from_fn(|moving| (row[moving] / (of_fixed * of_moving[moving])).ln())
    })
}

/// What some samples add to the derivative by each element of the map from fixed positions to moving voxels.
fn gradient_in_voxels(samples: &[Sample], values: &[MovingValue], log_ratios: &Joint<f64>) -> [[f64; 4]; 3] {
    let mut sums = [[0.0; 4]; 3];
    for (sample, moving) in samples.iter().zip(values) {
        let first_bin = moving.value as usize;
        let slopes = spline_slopes(moving.value - first_bin as f32);
        let bins = log_ratios[sample.fixed_bin][first_bin..].iter().zip(slopes);
        let by_value: f64 = bins.map(|(log_ratio, slope)| log_ratio * f64::from(slope)).sum();
        let [x, y, z] = sample.point;
        for (row, slope) in sums.iter_mut().zip(moving.slope) {
            for (sum, coordinate) in row.iter_mut().zip([x, y, z, 1.0]) {
                *sum += by_value * f64::from(slope) * coordinate;
            }
        }
    }
    sums
}
