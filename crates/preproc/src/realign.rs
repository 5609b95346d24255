//! The head's motion, by least squares between each frame and a reference (Friston et al., 1995).
//!
//! The Gauss-Newton steps use the reference's gradient, which is worked out once (Baker and Matthews, 2004).

use anyhow::Result;
use ndarray::{Array1, Array2};
use restmap_core::image::cubic::Cubic;
use restmap_core::image::{Affine, Grid, Mask, Point, Volume};
use restmap_core::numeric::linalg::symmetric_eigen;

/// The smoothing of each level in voxels, and its most samples. The first catches large motion; the second has just
/// enough smoothing for the spline to be faithful between voxels.
const LEVELS: [(f64, usize); 2] = [(2.0, 4000), (0.8, 30_000)];
const MOST_STEPS: usize = 30;

struct Sample {
    voxel: Point,
    /// The change of the reference with three shifts, three turns and its brightness; so the last is its value.
    slopes: [f64; 7],
}

pub struct Realigner {
    grid: Grid,
    /// What rotations are about: the centre of the brain.
    pub centre: Point,
    radius_mm: f64,
    levels: Vec<(f64, Vec<Sample>)>,
}

fn spline(image: &Volume, sigma_mm: f64) -> Cubic {
    Cubic::new(image.blurred([sigma_mm; 3]).data, image.grid.dims())
}

/// 1 within the image, falling to 0 over the last voxel, so that no sample enters or leaves with a jump.
fn trust(grid: &Grid, voxel: Point) -> f64 {
    (0..3).map(|axis| voxel[axis].min((grid.dims()[axis] - 1) as f64 - voxel[axis]).clamp(0.0, 1.0)).product()
}

impl Realigner {
    pub fn new(reference: &Volume, brain: &Mask, unit: f64) -> Self {
        let (grid, centre, radius_mm) = (&reference.grid, brain.centroid(), 50.0 * unit);
        let (region, finest) = (brain.grown(6.0 * unit), grid.voxel_mm().into_iter().fold(f64::MAX, f64::min));
        let level = |(sigma, most): (f64, usize)| {
            let image = spline(reference, sigma * finest);
            let sample = |index: usize| {
                let point = grid.centre(index);
                let at = |point: Point| f64::from(image.at(grid.to_voxel().apply(point)));
                let [gx, gy, gz] = [0, 1, 2].map(|axis| {
                    let beside =
                        |side: f64| at([0, 1, 2].map(|a| point[a] + if a == axis { side * finest } else { 0.0 }));
                    (beside(0.05) - beside(-0.05)) / (0.1 * finest)
                });
                let [x, y, z] = [0, 1, 2].map(|axis| (point[axis] - centre[axis]) / radius_mm);
                let slopes = [gx, gy, gz, y * gz - z * gy, z * gx - x * gz, x * gy - y * gx, at(point)];
                Sample { voxel: grid.position(index).map(|i| i as f64), slopes }
            };
            (sigma * finest, region.indices().step_by((region.len() / most) | 1).map(sample).collect())
        };
        Self { grid: grid.clone(), centre, radius_mm, levels: LEVELS.into_iter().map(level).collect() }
    }

    /// The map from positions in the reference to where they lie in an image on the same grid.
    pub fn motion(&self, frame: &Volume) -> Result<Affine> {
        let mut motion = Affine::IDENTITY;
        for (sigma_mm, samples) in &self.levels {
            let image = spline(frame, *sigma_mm);
            for _ in 0..MOST_STEPS {
                let in_voxels = self.grid.to_voxel().after(&motion).after(self.grid.to_world());
                let (mut normal, mut sums) = ([[0.0; 7]; 7], [0.0; 7]);
                for Sample { voxel, slopes } in samples {
                    let moved = in_voxels.apply(*voxel);
                    let (weight, value) =
                        (trust(&self.grid, *voxel) * trust(&self.grid, moved), f64::from(image.at(moved)));
                    for ((row, sum), slope) in normal.iter_mut().zip(&mut sums).zip(slopes) {
                        *sum += weight * slope * value;
                        row.iter_mut().zip(slopes).for_each(|(entry, other)| *entry += weight * slope * other);
                    }
                }
                let (values, vectors) = symmetric_eigen(Array2::from(normal.to_vec()).view())?;
                let inverses: Array1<f64> =
                    values.iter().map(|&v| if v > 1e-12 * values[0] { 1.0 / v } else { 0.0 }).collect();
                let fit = vectors.dot(&(vectors.t().dot(&Array1::from(sums.to_vec())) * inverses));
                // An empty frame says nothing about motion.
                if fit[6] < 0.05 {
                    break;
                }
                let step = &fit / fit[6];
                let turn = [3, 4, 5].map(|k| step[k] / self.radius_mm);
                motion = motion.after(&Affine::rigid([step[0], step[1], step[2]], turn).about(self.centre).inverse());
                if step.iter().take(6).all(|mm| mm.abs() < 2e-4 * sigma_mm) {
                    break;
                }
            }
        }
        Ok(motion)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phantom::brain;

    #[test]
    fn known_motion_is_recovered_whatever_the_brightness() {
        let reference = brain(4.0, 25.0, |point| point);
        let realigner = Realigner::new(&reference.image, &reference.mask, 1.0);
        for truth in [[0.3, -0.1, 0.7, 0.004, 0.0, -0.01], [-5.0, 3.0, 6.0, 0.09, -0.05, 0.07]] {
            let [x, y, z, a, b, c] = truth;
            let back = Affine::rigid([x, y, z], [a, b, c]).about(realigner.centre).inverse();
            let mut frame = brain(4.0, 25.0, |point| back.apply(point)).image;
            frame.data.iter_mut().for_each(|value| *value *= 1.3);
            let found = realigner.motion(&frame).unwrap().rigid_parameters(realigner.centre);
            assert!((0..6).all(|k| (found[k] - truth[k]).abs() < if k < 3 { 0.01 } else { 2e-4 }), "{found:?}");
        }
    }
}
