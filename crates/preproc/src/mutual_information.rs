//! The mutual information of two images, with its gradient (Mattes et al., 2003).

use rayon::prelude::*;
use restmap_core::image::cubic::{spline_slopes, spline_weights};
use restmap_core::image::sample::Cell;
use restmap_core::image::{Affine, Mask, Point, Volume};
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::quantile;

const BINS: usize = 32;
const CHUNK: usize = 4096;

/// A value with its change per voxel along each axis.
type Sloped = (f32, [f32; 3]);

pub(super) struct Metric {
    /// Positions in the fixed image, and the bins of its values there.
    samples: Vec<(Point, usize)>,
    /// In bins, from 0 to `BINS - 4`.
    moving: Volume,
}

fn binned(image: &Volume) -> Volume {
    let top = quantile(image.data.iter().copied().filter(|&value| value > 0.0), 0.995).max(1e-30) as f32;
    Volume::from_fn(&image.grid, |index| (image.data[index] / top).clamp(0.0, 1.0) * (BINS - 4) as f32)
}

impl Metric {
    /// From `count` positions in a region. They lie between the voxels, since a cost that is sampled on the grid
    /// favours maps that align the grids.
    pub(super) fn new(fixed: &Volume, region: &Mask, moving: &Volume, count: usize) -> Self {
        let (fixed, mut random, grid) = (binned(fixed), Stream::new(0, "registration", 0), region.grid());
        let sample = |number: usize| {
            let voxel = grid.position(region.index(number * region.len() / count));
            let point = grid.to_world().apply(voxel.map(|at| at as f64 + random.uniform(-0.5, 0.5)));
            (point, (fixed.extended(point) + 0.5) as usize)
        };
        Self { samples: (0..if region.is_empty() { 0 } else { count }).map(sample).collect(), moving: binned(moving) }
    }

    /// The information in nats under a map from fixed to moving, and its derivative by each element of that map. The
    /// moving image is 0 beyond its edge.
    pub(super) fn evaluate(&self, map: &Affine) -> (f64, Affine) {
        let (grid, total) = (&self.moving.grid, self.samples.len().max(1) as f64);
        let to_voxel = grid.to_voxel().after(map);
        let count = |samples: &[(Point, usize)]| {
            let mut joint = vec![[0.0_f32; BINS]; BINS];
            let look_up = |&(point, bin): &(Point, usize)| {
                let voxel = to_voxel.apply(point);
                let found = grid.holds(voxel).then(|| Cell::clamped(grid.dims(), voxel));
                let (value, slope) = found.map_or((0.0, [0.0; 3]), |cell| cell.value_and_slope(&self.moving.data));
                let first = value as usize;
                let weights = spline_weights(value - first as f32);
                joint[bin][first..].iter_mut().zip(weights).for_each(|(sum, weight)| *sum += weight);
                (value, slope)
            };
            let values: Vec<Sloped> = samples.iter().map(look_up).collect();
            (joint, values)
        };
        let parts: Vec<_> = self.samples.par_chunks(CHUNK).map(count).collect();
        let joint: [[f64; BINS]; BINS] = std::array::from_fn(|f| {
            std::array::from_fn(|m| parts.iter().map(|(joint, _)| f64::from(joint[f][m])).sum::<f64>() / total + 1e-12)
        });
        let of_moving: [f64; BINS] = std::array::from_fn(|m| joint.iter().map(|row| row[m]).sum());
        let ratios = joint.map(|row| {
            let of_fixed: f64 = row.iter().sum();
            std::array::from_fn::<_, BINS, _>(|m| (row[m] / (of_fixed * of_moving[m])).ln())
        });
        let information = joint.as_flattened().iter().zip(ratios.as_flattened()).map(|(p, ratio)| p * ratio).sum();

        let differentiate = |(samples, (_, values)): (&[(Point, usize)], &(_, Vec<Sloped>))| {
            let mut sums = [[0.0; 4]; 3];
            for (&([x, y, z], bin), &(value, slope)) in samples.iter().zip(values) {
                let first = value as usize;
                let slopes = spline_slopes(value - first as f32);
                let gain: f64 = ratios[bin][first..].iter().zip(slopes).map(|(ratio, s)| ratio * f64::from(s)).sum();
                for (row, slope) in sums.iter_mut().zip(slope) {
                    row.iter_mut().zip([x, y, z, 1.0]).for_each(|(sum, at)| *sum += gain * f64::from(slope) * at);
                }
            }
            sums
        };
        let sums: Vec<_> = self.samples.par_chunks(CHUNK).zip(&parts).map(differentiate).collect();
        let by_voxel = |k: usize, j: usize| sums.iter().map(|sum| sum[k][j]).sum::<f64>() / total;
        let by_world = |i: usize, j: usize| (0..3).map(|k| grid.to_voxel().0[k][i] * by_voxel(k, j)).sum();
        (information, Affine(std::array::from_fn(|i| std::array::from_fn(|j| by_world(i, j)))))
    }
}
