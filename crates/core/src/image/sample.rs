//! Images between their voxels: linear interpolation, and moving an image to another grid.

use anyhow::Result;

use super::smooth::gaussian;
use super::{Affine, Grid, Mask, Point, Volume};
use crate::numeric::parallel::tabulate;

/// The eight voxels around a position.
#[derive(Clone, Copy)]
pub struct Cell {
    first: usize,
    steps: [usize; 3],
    shares: [f32; 3],
}

impl Cell {
    /// Beyond the edge, values continue along the slope of the last cell.
    #[inline(always)]
    pub fn extrapolating(dims: [usize; 3], voxel: Point) -> Self {
        let (mut cell, mut stride) = (Self { first: 0, steps: [0; 3], shares: [0.0; 3] }, 1);
        for axis in 0..3 {
            let low = (voxel[axis] as i32).min(dims[axis] as i32 - 2).max(0);
            cell.first += low as usize * stride;
            cell.steps[axis] = if dims[axis] > 1 { stride } else { 0 };
            cell.shares[axis] = (voxel[axis] - f64::from(low)) as f32;
            stride *= dims[axis];
        }
        cell
    }

    /// Beyond the edge, values stay as they are at the edge.
    #[inline(always)]
    pub fn clamped(dims: [usize; 3], voxel: Point) -> Self {
        let cell = Self::extrapolating(dims, voxel);
        Self { shares: cell.shares.map(|share| share.clamp(0.0, 1.0)), ..cell }
    }

    /// The value, and its change per voxel along each axis.
    #[inline(always)]
    pub fn value_and_slope(&self, data: &[f32]) -> (f32, [f32; 3]) {
        let ([dx, dy, dz], [u, v, w]) = (self.steps, self.shares);
        let mix = |a: f32, b: f32, share: f32| a + share * (b - a);
        let row = |at: usize| (mix(data[at], data[at + dx], u), data[at + dx] - data[at]);
        let (a, b) = (row(self.first), row(self.first + dy));
        let (c, d) = (row(self.first + dz), row(self.first + dy + dz));
        let (below, above) = (mix(a.0, b.0, v), mix(c.0, d.0, v));
        (
            mix(below, above, w),
            [mix(mix(a.1, b.1, v), mix(c.1, d.1, v), w), mix(b.0 - a.0, d.0 - c.0, w), above - below],
        )
    }

    #[inline(always)]
    pub fn value(&self, data: &[f32]) -> f32 {
        self.value_and_slope(data).0
    }
}

impl Volume {
    /// One value for each index, computed in parallel.
    pub fn from_fn(grid: &Grid, value: impl Fn(usize) -> f32 + Sync) -> Self {
        Self { grid: grid.clone(), data: tabulate(grid.len(), value) }
    }

    /// The value at voxel coordinates, interpolated linearly; 0 outside the image.
    #[inline(always)]
    pub fn linear(&self, voxel: Point) -> f32 {
        if self.grid.holds(voxel) { Cell::clamped(self.grid.dims(), voxel).value(&self.data) } else { 0.0 }
    }

    /// The value at a world position, which outside the image is that at its edge.
    pub fn extended(&self, point: Point) -> f32 {
        Cell::clamped(self.grid.dims(), self.grid.to_voxel().apply(point)).value(&self.data)
    }

    /// This image on another grid, whose world positions `to_own` takes to this image's.
    pub fn resampled(&self, grid: &Grid, to_own: impl Fn(Point) -> Point + Sync) -> Self {
        Self::from_fn(grid, |index| self.linear(self.grid.to_voxel().apply(to_own(grid.centre(index)))))
    }

    /// Smoothed by a Gaussian whose weights add up to 1 at the edge of the image too.
    pub fn blurred(&self, sigma_mm: [f64; 3]) -> Self {
        self.clone().into_blurred(sigma_mm)
    }

    fn into_blurred(self, sigma_mm: [f64; 3]) -> Self {
        let (dims, size) = (self.grid.dims(), self.grid.voxel_mm());
        let (sigma, mut blurred) = ([0, 1, 2].map(|axis| sigma_mm[axis] / size[axis]), self);
        gaussian(&mut blurred.data, dims, sigma);
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let mut weights = vec![1.0; dims[axis]];
            gaussian(&mut weights, [dims[axis], 1, 1], [sigma[axis], 0.0, 0.0]);
            weights
        });
        for (number, row) in blurred.data.chunks_exact_mut(dims[0]).enumerate() {
            let across = ys[number % dims[1]] * zs[number / dims[1]];
            row.iter_mut().zip(&xs).for_each(|(value, along)| *value /= along * across);
        }
        blurred
    }

    /// The same field of view with other voxel sizes. Where they are larger, the image is smoothed first.
    pub fn regridded(self, voxel_mm: [f64; 3]) -> Result<Self> {
        let (dims, own) = (self.grid.dims(), self.grid.voxel_mm());
        let ratio = [0, 1, 2].map(|axis| voxel_mm[axis] / own[axis]);
        if ratio.iter().all(|ratio| (ratio - 1.0).abs() < 1e-3) {
            return Ok(self);
        }
        let counts = [0, 1, 2].map(|axis| (dims[axis] as f64 / ratio[axis]).round().max(1.0) as usize);
        let shift = [0, 1, 2].map(|axis| ((dims[axis] - 1) as f64 - (counts[axis] - 1) as f64 * ratio[axis]) / 2.0);
        let grid = self.grid.sibling(counts, self.grid.to_world().after(&Affine::scale_and_shift(ratio, shift)))?;
        let sigma_mm = [0, 1, 2].map(|axis| 0.4 * (voxel_mm[axis].powi(2) - own[axis].powi(2)).max(0.0).sqrt());
        Ok(self.into_blurred(sigma_mm).resampled(&grid, |point| point))
    }

    /// With voxels that are at least this large.
    pub fn coarsened(&self, voxel_mm: f64) -> Result<Self> {
        self.clone().into_coarsened(voxel_mm)
    }

    /// [`Self::coarsened`] without a copy, for a large image.
    pub fn into_coarsened(self, voxel_mm: f64) -> Result<Self> {
        let sizes = self.grid.voxel_mm().map(|own| own.max(voxel_mm));
        self.regridded(sizes)
    }

    /// With 0 outside a mask on the same grid.
    pub fn within(&self, mask: &Mask) -> Self {
        mask.unmask(&self.at(mask))
    }
}

impl Mask {
    /// 1 inside and 0 outside.
    pub fn indicator(&self) -> Volume {
        self.unmask(&vec![1.0; self.len()])
    }

    /// The same region on another grid, with a smooth border; `to_own` is as for [`Volume::resampled`].
    pub fn carried(&self, grid: &Grid, to_own: impl Fn(Point) -> Point + Sync) -> Self {
        self.indicator().resampled(grid, to_own).select(|share| share >= 0.5)
    }

    /// The world position of the centre of mass.
    pub fn centroid(&self) -> Point {
        let add = |sum: Point, point: Point| [0, 1, 2].map(|axis| sum[axis] + point[axis] / self.len() as f64);
        self.indices().map(|index| self.grid().centre(index)).fold([0.0; 3], add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ramp_is_the_same_on_finer_and_coarser_grids() {
        let grid = Grid::axis_aligned([30, 24, 20], 2.0, [-5.0; 3]).unwrap();
        let ramp = |[x, y, z]: Point| (x - 2.0 * y + 0.5 * z) as f32;
        let image = Volume::from_fn(&grid, |index| ramp(grid.centre(index)));
        for size in [[1.5; 3], [3.0, 4.0, 2.0]] {
            let point = [20.3, 17.9, 11.2];
            assert!((image.clone().regridded(size).unwrap().extended(point) - ramp(point)).abs() < 1e-3);
        }
        let slope = Cell::clamped(grid.dims(), [3.3, 4.5, 6.1]).value_and_slope(&image.data).1;
        assert!(slope.iter().zip([2.0, -4.0, 1.0]).all(|(own, truth)| (own - truth).abs() < 1e-6), "{slope:?}");
    }
}
