//! Differences and interpolation along one axis of an image.

use restmap_core::image::Grid;

/// The lines of voxels along one axis of a grid.
#[derive(Clone, Copy)]
pub(super) struct Lines {
    /// How far apart in memory two neighbours of a line lie.
    stride: usize,
    length: usize,
}

pub(super) struct Interpolated {
    pub(super) value: f32,
    /// The change per voxel along the line.
    pub(super) slope: f32,
}

impl Lines {
    pub(super) fn new(grid: &Grid, axis: usize) -> Self {
        Self { stride: grid.dims()[..axis].iter().product(), length: grid.dims()[axis] }
    }

    /// The slabs of two images side by side. A slab is the smallest stretch of memory that holds whole lines, so an
    /// offset of `stride` within it leads to the next voxel of the same line.
    fn slabs<'a>(self, target: &'a mut [f32], source: &'a [f32]) -> impl Iterator<Item = (&'a mut [f32], &'a [f32])> {
        let size = self.stride * self.length;
        target.chunks_exact_mut(size).zip(source.chunks_exact(size))
    }

    /// Central differences, and 0 at both ends.
    pub(super) fn slope(self, values: &[f32]) -> Vec<f32> {
        let mut slopes = vec![0.0; values.len()];
        for (slopes, values) in self.slabs(&mut slopes, values) {
            let around = values[2 * self.stride..].iter().zip(values);
            for (slope, (next, previous)) in slopes[self.stride..].iter_mut().zip(around) {
                *slope = 0.5 * (next - previous);
            }
        }
        slopes
    }

    /// Adds the transpose of [`Self::slope`].
    pub(super) fn add_transposed_slope(self, sums: &mut [f32], values: &[f32]) {
        for (sums, values) in self.slabs(sums, values) {
            let inner = &values[self.stride..values.len() - self.stride];
            for (sum, value) in sums[2 * self.stride..].iter_mut().zip(inner) {
                *sum += 0.5 * value;
            }
            for (sum, value) in sums.iter_mut().zip(inner) {
                *sum -= 0.5 * value;
            }
        }
    }

    /// Adds each value's excess over its neighbours, times a weight.
    pub(super) fn add_roughness(self, sums: &mut [f32], values: &[f32], weight: f32) {
        for (sums, values) in self.slabs(sums, values) {
            let rises = || values[self.stride..].iter().zip(values).map(|(next, value)| weight * (next - value));
            for (sum, rise) in sums[self.stride..].iter_mut().zip(rises()) {
                *sum += rise;
            }
            for (sum, rise) in sums.iter_mut().zip(rises()) {
                *sum -= rise;
            }
        }
    }

    /// The Catmull-Rom spline at `shift` voxels from a voxel. Beyond its ends a line stays as it is there.
    #[inline]
    pub(super) fn shifted(self, values: &[f32], index: usize, shift: f32) -> Interpolated {
        // Division is faster in 32 bits.
        let position = (index as u32 / self.stride as u32 % self.length as u32) as usize;
        let line_start = index - position * self.stride;
        let at = (position as f32 + shift).clamp(0.0, (self.length - 1) as f32);
        let below = at as usize;
        let share = at - below as f32;
        // The four voxels around it; the first is the one before `below`.
        let tap = |number: usize| values[line_start + ((below + number).clamp(1, self.length) - 1) * self.stride];
        let [a, b, c, d] = [tap(0), tap(1), tap(2), tap(3)];
        let linear = 0.5 * (c - a);
        let square = a - 2.5 * b + 2.0 * c - 0.5 * d;
        let cube = 1.5 * (b - c) + 0.5 * (d - a);
        Interpolated {
            value: b + share * (linear + share * (square + share * cube)),
            slope: linear + share * (2.0 * square + 3.0 * share * cube),
        }
    }
}
