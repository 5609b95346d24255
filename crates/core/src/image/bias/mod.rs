//! The N4 estimate of a smooth multiplicative bias (Tustison et al., 2010).
//!
//! In the logarithm, a bias blurs the histogram. Each iteration sharpens the histogram by deconvolution, takes what
//! that moves each voxel by as a sample of the bias, and adds a spline fit of those samples to the field. Each level
//! does this with a spline of half the spans.

mod sharpen;

use anyhow::{Result, ensure};
use sharpen::Sharpener;

use super::spline::Lattice;
use super::{Mask, Volume};
use crate::numeric::parallel::tabulate;
use crate::numeric::summary::{mean, variance};

// The usual settings of N4.
const LEVELS: u32 = 4;
const MOST_ITERATIONS: usize = 50;
/// A level ends when the factor that an iteration applied has a coefficient of variation below this.
const TOLERANCE: f64 = 0.001;

/// restmap's own choice: fewer voxels make no histogram.
const FEWEST_VOXELS: usize = 30;

/// The bias at the voxels of `wanted`, estimated from those of `sample` and with geometric mean 1 over them. Both masks
/// lie on the image's grid.
pub fn field(image: &Volume, sample: &Mask, wanted: &Mask) -> Result<Vec<f32>> {
    Ok(LogBias::estimate(image, sample, LEVELS)?.factors(wanted))
}

/// An image divided by its bias, which is estimated within a mask on voxels of `voxel_mm`. Each level halves the
/// spline's spans.
pub fn corrected(image: &Volume, sample: &Mask, voxel_mm: f64, levels: u32) -> Result<Volume> {
    let coarse = image.coarsened(voxel_mm)?;
    let sample = sample.carried(&coarse.grid, |point| point);
    let whole = Mask::whole(&coarse.grid);
    let bias = whole.unmask(&LogBias::estimate(&coarse, &sample, levels)?.factors(&whole));
    Ok(Volume::from_fn(&image.grid, |index| image.data[index] / bias.extended(image.grid.centre(index))))
}

/// The logarithm of a bias: a sum of splines, one for each level.
struct LogBias {
    splines: Vec<Spline>,
    /// The sum's mean over the voxels that it was estimated from.
    mean: f32,
}

struct Spline {
    lattice: Lattice,
    controls: Vec<f32>,
}

/// The voxels that the bias is estimated from.
struct Voxels {
    positions: Vec<[usize; 3]>,
    /// Less the bias that was found so far.
    log_intensities: Vec<f32>,
}

impl LogBias {
    fn estimate(image: &Volume, sample: &Mask, levels: u32) -> Result<Self> {
        let mut voxels = Voxels::positive(image, sample)?;
        let sharpener = Sharpener::new();
        let mut bias = Self { splines: Vec::new(), mean: 0.0 };
        for level in 0..levels {
            let lattice = Lattice::new(image.grid.dims(), [1 << level; 3]);
            bias.add_level(lattice, &mut voxels, &sharpener);
        }
        Ok(bias)
    }

    fn add_level(&mut self, lattice: Lattice, voxels: &mut Voxels, sharpener: &Sharpener) {
        let Voxels { positions, log_intensities } = voxels;
        let mut controls = vec![0.0; lattice.len()];
        for _ in 0..MOST_ITERATIONS {
            let sharpened = sharpener.sharpen(log_intensities);
            let excess: Vec<f32> = log_intensities.iter().zip(sharpened).map(|(value, truth)| value - truth).collect();
            let fit = lattice.approximate(positions, &excess);
            let changes = tabulate(positions.len(), |voxel| lattice.value(&fit, positions[voxel]));

            for (control, addition) in controls.iter_mut().zip(fit) {
                *control += addition;
            }
            for (value, change) in log_intensities.iter_mut().zip(&changes) {
                *value -= change;
            }
            self.mean += mean(changes.iter().copied()) as f32;
            if has_converged(&changes) {
                break;
            }
        }
        self.splines.push(Spline { lattice, controls });
    }

    /// The bias itself at the voxels of a mask.
    fn factors(&self, mask: &Mask) -> Vec<f32> {
        tabulate(mask.len(), |column| {
            let position = mask.grid().position(mask.index(column));
            let sum: f32 = self.splines.iter().map(|spline| spline.lattice.value(&spline.controls, position)).sum();
            (sum - self.mean).exp()
        })
    }
}

impl Voxels {
    /// Those of a mask that have a logarithm.
    fn positive(image: &Volume, mask: &Mask) -> Result<Self> {
        let indices: Vec<usize> = mask.indices().filter(|&index| image.data[index] > 0.0).collect();
        ensure!(
            indices.len() >= FEWEST_VOXELS,
            "the bias field needs positive intensities in its mask, and only {} voxels have them",
            indices.len()
        );
        Ok(Self {
            positions: indices.iter().map(|&index| image.grid.position(index)).collect(),
            log_intensities: indices.iter().map(|&index| image.data[index].ln()).collect(),
        })
    }
}

fn has_converged(log_changes: &[f32]) -> bool {
    let factors: Vec<f32> = log_changes.iter().map(|change| (-change).exp()).collect();
    variance(factors.iter().copied()).sqrt() / mean(factors.iter().copied()) < TOLERANCE
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;

    #[test]
    fn a_planted_field_is_recovered_over_two_tissues() {
        let grid = Grid::axis_aligned([20; 3], 1.0, [0.0; 3]).unwrap();
        let planted = |index: usize| (0.015 * (grid.centre(index)[0] - 9.5)).exp() as f32;
        let tissue = |index: usize| if index.is_multiple_of(3) { 100.0 } else { 160.0 };
        let image = Volume::from_fn(&grid, |index| planted(index) * tissue(index));
        let whole = Mask::whole(&grid);
        for (index, found) in field(&image, &whole, &whole).unwrap().into_iter().enumerate() {
            assert!((found / planted(index) - 1.0).abs() < 0.02);
        }
    }
}
