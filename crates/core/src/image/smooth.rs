//! Gaussian smoothing.

use std::iter;

use super::{AXES, Mask};
use crate::numeric::vectorised;

/// The kernel is cut at so many standard deviations, as in SciPy's `gaussian_filter`.
const KERNEL_SIGMAS: f64 = 4.0;

/// Convolves an image along its three axes with a Gaussian, taking 0 beyond its edges.
pub fn gaussian(data: &mut [f32], dims: [usize; 3], sigma_voxels: [f64; 3]) {
    let mut before = Vec::new();
    let mut stride = 1;
    for (length, sigma) in dims.into_iter().zip(sigma_voxels) {
        let kernel = half_kernel(sigma, length - 1);
        // Within one slab, a step along the axis is a shift of the whole slab by `stride` elements.
        let slab_len = stride * length;
        vectorised(
            #[inline(always)]
            || {
                for slab in data.chunks_exact_mut(slab_len) {
                    before.clear();
                    before.extend_from_slice(slab);
                    convolve_slab(slab, &before, &kernel, stride);
                }
            },
        );
        stride = slab_len;
    }
}

/// Weights from the centre outwards, for at most `most_steps` steps. Both halves together add up to 1.
fn half_kernel(sigma_voxels: f64, most_steps: usize) -> Vec<f32> {
    let radius = ((KERNEL_SIGMAS * sigma_voxels + 0.5) as usize).min(most_steps);
    // The centre is a case of its own, since σ may be 0.
    let weight = |steps: usize| if steps == 0 { 1.0 } else { (-0.5 * (steps as f64 / sigma_voxels).powi(2)).exp() };
    let total = 2.0 * (0..=radius).map(weight).sum::<f64>() - 1.0;
    (0..=radius).map(|steps| (weight(steps) / total) as f32).collect()
}

/// `before` is a copy of the slab.
#[inline(always)]
fn convolve_slab(slab: &mut [f32], before: &[f32], half_kernel: &[f32], stride: usize) {
    let central_weight = half_kernel[0];
    for value in slab.iter_mut() {
        *value *= central_weight;
    }
    for (steps, &weight) in half_kernel.iter().enumerate().skip(1) {
        let shift = steps * stride;
        for (sum, value) in slab[shift..].iter_mut().zip(before) {
            *sum += weight * value;
        }
        for (sum, value) in slab.iter_mut().zip(&before[shift..]) {
            *sum += weight * value;
        }
    }
}

/// Smooths in-mask values and divides by the smoothed mask, so that the edge of the brain does not darken.
pub struct Smoother {
    /// Of the mask's bounding box.
    dims: [usize; 3],
    /// Each column's index in that box.
    indices: Vec<u32>,
    sigma_voxels: [f64; 3],
    /// The smoothed mask at each column; empty when smoothing is off.
    weights: Vec<f32>,
}

impl Smoother {
    /// A width of 0 leaves values as they are.
    pub fn new(mask: &Mask, fwhm_mm: f64) -> Self {
        Self::in_voxels(mask, mask.grid().voxel_mm().map(|size| fwhm_mm / size))
    }

    pub fn in_voxels(mask: &Mask, fwhm_voxels: [f64; 3]) -> Self {
        let fwhm_per_sigma = (8.0 * 2.0_f64.ln()).sqrt();
        let sigma_voxels = fwhm_voxels.map(|fwhm| fwhm / fwhm_per_sigma);
        let mut smoother = Self { dims: [0; 3], indices: Vec::new(), sigma_voxels, weights: Vec::new() };
        if fwhm_voxels[0] > 0.0
            && let Some([low, high]) = mask.bounds()
        {
            let dims = AXES.map(|axis| high[axis] - low[axis] + 1);
            let index_in_box = |index: usize| {
                let position = mask.grid().position(index);
                let [x, y, z] = AXES.map(|axis| position[axis] - low[axis]);
                (x + dims[0] * (y + dims[1] * z)) as u32
            };
            smoother.dims = dims;
            smoother.indices = mask.indices().map(index_in_box).collect();
            smoother.weights = smoother.blur(iter::repeat(1.0));
        }
        smoother
    }

    /// Takes and returns one value a column.
    pub fn apply(&self, values: Vec<f32>) -> Vec<f32> {
        if self.weights.is_empty() {
            return values;
        }
        let mut smoothed = self.blur(values.into_iter());
        for (value, weight) in smoothed.iter_mut().zip(&self.weights) {
            *value /= weight;
        }
        smoothed
    }

    fn blur(&self, values: impl Iterator<Item = f32>) -> Vec<f32> {
        let mut image = vec![0.0; self.dims.iter().product()];
        for (&index, value) in self.indices.iter().zip(values) {
            image[index as usize] = value;
        }
        gaussian(&mut image, self.dims, self.sigma_voxels);
        self.indices.iter().map(|&index| image[index as usize]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;

    #[test]
    fn a_point_falls_to_half_at_half_the_width() {
        let grid = Grid::axis_aligned([31; 3], 1.5, [0.0; 3]).unwrap();
        let centre = grid.index([15; 3]).unwrap();
        let mut point = vec![0.0; grid.len()];
        point[centre] = 1.0;
        let smoothed = Smoother::new(&Mask::whole(&grid), 6.0).apply(point);
        for step in [[2, 0, 0], [0, -2, 0], [0, 0, 2]] {
            let at_half_width = grid.step([15; 3], step).unwrap();
            assert!((smoothed[at_half_width] / smoothed[centre] - 0.5).abs() < 1e-5);
        }
    }

    #[test]
    fn the_edge_of_the_mask_does_not_darken() {
        let grid = Grid::axis_aligned([12; 3], 2.0, [0.0; 3]).unwrap();
        let mask = Mask::from_fn(&grid, |index| index % 7 < 3);
        let smoothed = Smoother::new(&mask, 6.0).apply(vec![3.0; mask.len()]);
        assert!(smoothed.iter().all(|value| (value - 3.0).abs() < 1e-5));
    }
}
