//! Gaussian smoothing.

use super::Mask;
use crate::numeric::vectorised;

/// Weights from the centre outwards, cut at four standard deviations or at `longest` steps.
fn half_kernel(sigma_voxels: f64, longest: usize) -> Vec<f32> {
    let radius = ((4.0 * sigma_voxels + 0.5) as usize).min(longest);
    let weight = |i: usize| if i == 0 { 1.0 } else { (-0.5 * (i as f64 / sigma_voxels).powi(2)).exp() };
    let total = 2.0 * (0..=radius).map(weight).sum::<f64>() - 1.0;
    (0..=radius).map(|i| (weight(i) / total) as f32).collect()
}

/// Convolves an image along its three axes with a Gaussian, taking 0 beyond its edges.
pub fn gaussian(data: &mut [f32], dims: [usize; 3], sigma_voxels: [f64; 3]) {
    let mut source = Vec::new();
    let mut stride = 1;
    for (length, sigma) in dims.into_iter().zip(sigma_voxels) {
        let kernel = half_kernel(sigma, length - 1);
        // Within one slab, a step along the axis is a shift of the whole slab by `stride` elements.
        let slab_len = stride * length;
        vectorised(
            #[inline(always)]
            || {
                for slab in data.chunks_exact_mut(slab_len) {
                    source.clear();
                    source.extend_from_slice(slab);
                    slab.iter_mut().for_each(|value| *value *= kernel[0]);
                    for (step, &weight) in kernel.iter().enumerate().skip(1) {
                        let shift = step * stride;
                        slab[shift..].iter_mut().zip(&source).for_each(|(sum, value)| *sum += weight * value);
                        slab.iter_mut().zip(&source[shift..]).for_each(|(sum, value)| *sum += weight * value);
                    }
                }
            },
        );
        stride = slab_len;
    }
}

/// Smooths in-mask values and divides by the smoothed mask, so that the edge of the brain does not darken.
pub struct Smoother {
    /// The mask's bounding box, and each column's index in it.
    dims: [usize; 3],
    places: Vec<u32>,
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
        let sigma_voxels = fwhm_voxels.map(|fwhm| fwhm / (8.0 * 2.0_f64.ln()).sqrt());
        let mut smoother = Self { dims: [0; 3], places: Vec::new(), sigma_voxels, weights: Vec::new() };
        if let Some([low, high]) = mask.bounds().filter(|_| fwhm_voxels[0] > 0.0) {
            let dims = [0, 1, 2].map(|axis| high[axis] - low[axis] + 1);
            let place = |[x, y, z]: [usize; 3]| (x - low[0] + dims[0] * (y - low[1] + dims[1] * (z - low[2]))) as u32;
            smoother.dims = dims;
            smoother.places = mask.indices().map(|index| place(mask.grid().position(index))).collect();
            smoother.weights = smoother.blur(std::iter::repeat(1.0));
        }
        smoother
    }

    fn blur(&self, values: impl Iterator<Item = f32>) -> Vec<f32> {
        let mut image = vec![0.0; self.dims.iter().product()];
        for (&place, value) in self.places.iter().zip(values) {
            image[place as usize] = value;
        }
        gaussian(&mut image, self.dims, self.sigma_voxels);
        self.places.iter().map(|&place| image[place as usize]).collect()
    }

    pub fn apply(&self, values: Vec<f32>) -> Vec<f32> {
        if self.weights.is_empty() {
            return values;
        }
        let mut smoothed = self.blur(values.into_iter());
        smoothed.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value /= weight);
        smoothed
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
        let smoothed = Smoother::new(&Mask::from_fn(&grid, |_| true), 6.0).apply(point);
        for step in [[2, 0, 0], [0, -2, 0], [0, 0, 2]] {
            assert!((smoothed[grid.step([15; 3], step).unwrap()] / smoothed[centre] - 0.5).abs() < 1e-5);
        }
    }

    #[test]
    fn the_edge_of_the_mask_does_not_darken() {
        let grid = Grid::axis_aligned([12; 3], 2.0, [0.0; 3]).unwrap();
        let mask = Mask::from_fn(&grid, |index| index % 7 < 3);
        assert!(Smoother::new(&mask, 6.0).apply(vec![3.0; mask.len()]).iter().all(|value| (value - 3.0).abs() < 1e-5));
    }
}
