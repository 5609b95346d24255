//! Images between their voxels: linear interpolation, and moving an image to another grid.

use anyhow::Result;

use super::smooth::gaussian;
use super::{AXES, Affine, Grid, Point, Volume};

/// Voxel sizes that differ by less than this share are the same. restmap's own choice, for the rounding of headers.
const SAME_SIZE: f64 = 1e-3;

/// The σ of the Gaussian that stands for a voxel, as a share of its width. restmap's own choice, against aliasing: the
/// Gaussian's FWHM is then about that width.
const SIGMA_PER_WIDTH: f64 = 0.4;

/// The eight voxels around a position.
#[derive(Clone, Copy)]
pub struct Cell {
    /// The lowest of their indices.
    first: usize,
    /// How much the index grows along each axis; 0 where the image is one voxel thick.
    strides: [usize; 3],
    /// How far beyond the first voxel the position lies along each axis, in voxels.
    shares: [f32; 3],
}

/// The image at a position along x, on one of the four edges of a cell that run that way.
struct OnEdge {
    value: f32,
    slope: f32,
}

#[inline(always)]
fn mix(from: f32, to: f32, share: f32) -> f32 {
    from + share * (to - from)
}

impl Cell {
    /// Beyond the edge, values continue along the slope of the last cell.
    #[inline(always)]
    pub fn extrapolating(dims: [usize; 3], voxel: Point) -> Self {
        let mut cell = Self { first: 0, strides: [0; 3], shares: [0.0; 3] };
        let mut stride = 1;
        for axis in 0..3 {
            let low = (voxel[axis] as i32).min(dims[axis] as i32 - 2).max(0);
            cell.first += low as usize * stride;
            cell.strides[axis] = if dims[axis] > 1 { stride } else { 0 };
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
        let [_, stride_y, stride_z] = self.strides;
        let [_, share_y, share_z] = self.shares;
        let lower_back = self.on_edge(data, 0);
        let lower_front = self.on_edge(data, stride_y);
        let upper_back = self.on_edge(data, stride_z);
        let upper_front = self.on_edge(data, stride_y + stride_z);

        let lower = mix(lower_back.value, lower_front.value, share_y);
        let upper = mix(upper_back.value, upper_front.value, share_y);
        let lower_slope_x = mix(lower_back.slope, lower_front.slope, share_y);
        let upper_slope_x = mix(upper_back.slope, upper_front.slope, share_y);
        let slope_x = mix(lower_slope_x, upper_slope_x, share_z);
        let slope_y = mix(lower_front.value - lower_back.value, upper_front.value - upper_back.value, share_z);
        (mix(lower, upper, share_z), [slope_x, slope_y, upper - lower])
    }

    #[inline(always)]
    pub fn value(&self, data: &[f32]) -> f32 {
        let (value, _) = self.value_and_slope(data);
        value
    }

    #[inline(always)]
    fn on_edge(&self, data: &[f32], offset: usize) -> OnEdge {
        let start = data[self.first + offset];
        let end = data[self.first + offset + self.strides[0]];
        OnEdge { value: mix(start, end, self.shares[0]), slope: end - start }
    }
}

impl Volume {
    /// The value at voxel coordinates, interpolated linearly; 0 outside the image.
    #[inline(always)]
    pub fn linear(&self, voxel: Point) -> f32 {
        if self.grid.holds(voxel) { Cell::clamped(self.grid.dims(), voxel).value(&self.data) } else { 0.0 }
    }

    /// The value at a world position, which outside the image is that at its edge.
    #[inline]
    pub fn extended(&self, point: Point) -> f32 {
        Cell::clamped(self.grid.dims(), self.grid.to_voxel().apply(point)).value(&self.data)
    }

    /// This image on another grid, whose world positions `to_source` takes to this image's.
    pub fn resampled(&self, grid: &Grid, to_source: impl Fn(Point) -> Point + Sync) -> Self {
        Self::from_fn(grid, |index| {
            let point = to_source(grid.centre(index));
            self.linear(self.grid.to_voxel().apply(point))
        })
    }

    /// Smoothed by a Gaussian whose weights add up to 1 at the edge of the image too.
    pub fn blurred(&self, sigma_mm: [f64; 3]) -> Self {
        self.clone().into_blurred(sigma_mm)
    }

    fn into_blurred(mut self, sigma_mm: [f64; 3]) -> Self {
        let dims = self.grid.dims();
        let voxel_mm = self.grid.voxel_mm();
        let sigma_voxels = AXES.map(|axis| sigma_mm[axis] / voxel_mm[axis]);
        gaussian(&mut self.data, dims, sigma_voxels);

        // The share of the kernel that lies in the image is a product of one share for each axis.
        let [shares_x, shares_y, shares_z] = AXES.map(|axis| {
            let mut line = vec![1.0; dims[axis]];
            gaussian(&mut line, [dims[axis], 1, 1], [sigma_voxels[axis], 0.0, 0.0]);
            line
        });
        for (number, row) in self.data.chunks_exact_mut(dims[0]).enumerate() {
            let share_of_row = shares_y[number % dims[1]] * shares_z[number / dims[1]];
            for (value, share_x) in row.iter_mut().zip(&shares_x) {
                *value /= share_x * share_of_row;
            }
        }
        self
    }

    /// The same field of view with other voxel sizes. Where they are larger, the image is smoothed first.
    pub fn regridded(self, voxel_mm: [f64; 3]) -> Result<Self> {
        let old_dims = self.grid.dims();
        let old_mm = self.grid.voxel_mm();
        let ratio = AXES.map(|axis| voxel_mm[axis] / old_mm[axis]);
        if ratio.iter().all(|ratio| (ratio - 1.0).abs() < SAME_SIZE) {
            return Ok(self);
        }
        let dims = AXES.map(|axis| (old_dims[axis] as f64 / ratio[axis]).round().max(1.0) as usize);
        // Both grids have the same centre.
        let shift = AXES.map(|axis| ((old_dims[axis] - 1) as f64 - (dims[axis] - 1) as f64 * ratio[axis]) / 2.0);
        let to_world = self.grid.to_world().after(&Affine::scale_and_shift(ratio, shift));
        let grid = self.grid.sibling(dims, to_world)?;
        // Widths of Gaussians add as squares, and the image has that of its own voxels already.
        let added_width_mm = AXES.map(|axis| (voxel_mm[axis].powi(2) - old_mm[axis].powi(2)).max(0.0).sqrt());
        let blurred = self.into_blurred(added_width_mm.map(|width| SIGMA_PER_WIDTH * width));
        Ok(blurred.resampled(&grid, |point| point))
    }

    /// With voxels that are at least this large.
    pub fn coarsened(&self, voxel_mm: f64) -> Result<Self> {
        self.clone().into_coarsened(voxel_mm)
    }

    /// [`Self::coarsened`] without a copy, for a large image.
    pub fn into_coarsened(self, voxel_mm: f64) -> Result<Self> {
        let sizes = self.grid.voxel_mm().map(|size| size.max(voxel_mm));
        self.regridded(sizes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ramp([x, y, z]: Point) -> f32 {
        (x - 2.0 * y + 0.5 * z) as f32
    }

    fn image_of_ramp() -> Volume {
        let grid = Grid::axis_aligned([30, 24, 20], 2.0, [-5.0; 3]).unwrap();
        Volume::from_fn(&grid, |index| ramp(grid.centre(index)))
    }

    #[test]
    fn a_ramp_is_the_same_on_finer_and_coarser_grids() {
        let point = [20.3, 17.9, 11.2];
        for voxel_mm in [[1.5; 3], [3.0, 4.0, 2.0]] {
            let regridded = image_of_ramp().regridded(voxel_mm).unwrap();
            assert!((regridded.extended(point) - ramp(point)).abs() < 1e-3);
        }
    }

    #[test]
    fn slopes_are_per_voxel() {
        let image = image_of_ramp();
        let (_, slopes) = Cell::clamped(image.grid.dims(), [3.3, 4.5, 6.1]).value_and_slope(&image.data);
        for (slope, expected) in slopes.iter().zip([2.0, -4.0, 1.0]) {
            assert!((slope - expected).abs() < 1e-6, "{slopes:?}");
        }
    }
}
