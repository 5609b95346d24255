//! The distortion of two images of opposite polarity (Andersson et al., 2003; Ruthotto et al., 2012).
//!
//! It is the smooth shift under which both images, put back, are the same. The cost is their squared difference plus
//! the shift's squared gradient, and Gauss-Newton steps lower it from blurred images to sharp ones.

use std::array;

use anyhow::Result;
use restmap_core::image::cubic::Cubic;
use restmap_core::image::morphology::dilate_nominal;
use restmap_core::image::{Affine, Mask, Volume};

use super::Distortion;
use super::lines::Lines;
use crate::Brain;
use crate::motion::Realigner;
use crate::voxels::{LEAST_BRIGHTNESS, median_in, zeros};

struct Level {
    /// The images' smoothing, in voxels along the phase-encoding axis.
    sigma: f64,
    /// The weight of the shift's squared gradient, for images whose brain has a median of 1.
    smoothness: f32,
    /// Whether the head's motion between the images is measured first. That needs a rough correction to go by.
    realigns: bool,
}

const LEVELS: [Level; 5] = [
    Level { sigma: 4.0, smoothness: 0.4, realigns: false },
    Level { sigma: 2.0, smoothness: 0.2, realigns: false },
    Level { sigma: 1.0, smoothness: 0.1, realigns: true },
    Level { sigma: 0.5, smoothness: 0.06, realigns: true },
    Level { sigma: 0.0, smoothness: 0.06, realigns: true },
];
const GAUSS_NEWTON_STEPS: usize = 5;
const CONJUGATE_STEPS: usize = 40;
/// Conjugate gradients end early once the preconditioned squared residual is below this.
const CONVERGED: f32 = 1e-12;
/// The shares of a Gauss-Newton step that are tried until one lowers the cost.
const STEP_SHARES: [f32; 4] = [1.0, 0.5, 0.25, 0.1];
/// How far from the brain its signal is looked for, when the gains of the images are matched.
const SIGNAL_MARGIN_MM: f64 = 15.0;

pub(super) struct PairEstimate {
    /// Of the forward image.
    pub(super) distortion: Distortion,
    /// The reversed image on the forward one's grid, with the same gain and the head in the same place.
    pub(super) reversed: Volume,
}

/// `brain` is the forward image's. The reversed image's shifts are `ratio` times as large as the forward one's, which
/// is -1 for equal readout times. Both grids need at least three voxels along each axis.
pub(super) fn estimate(
    forward: &Volume,
    reversed: &Volume,
    axis: usize,
    ratio: f64,
    brain: &Brain,
) -> Result<PairEstimate> {
    let grid = &forward.grid;
    let voxel_mm = grid.voxel_mm();
    let brightness = median_in(forward, &brain.mask).max(LEAST_BRIGHTNESS) as f32;
    let signal = dilate_nominal(&brain.mask, brain.scale.header_mm(SIGNAL_MARGIN_MM));
    let spline = Cubic::new(reversed.data.clone(), reversed.grid.dims());
    let place = |motion: &Affine| {
        let to_voxel = reversed.grid.to_voxel().after(motion);
        let placed = Volume::from_fn(grid, |index| spline.at(to_voxel.apply(grid.centre(index))));
        with_gain_of(forward, &placed, &signal)
    };

    let mut motion = Affine::IDENTITY;
    let mut found = PairEstimate { distortion: Distortion { axis, shift: zeros(grid) }, reversed: place(&motion) };
    for level in &LEVELS {
        if level.realigns {
            motion = motion.after(&remaining_motion(forward, &found, ratio, brain)?);
            found.reversed = place(&motion);
        }
        let blurred = |image: &Volume| {
            image.blurred([level.sigma * voxel_mm[axis]; 3]).data.iter().map(|value| value / brightness).collect()
        };
        let cost = Cost {
            images: [
                Polarity { values: blurred(forward), shift_factor: 1.0, sign: 1.0 },
                Polarity { values: blurred(&found.reversed), shift_factor: ratio as f32, sign: -1.0 },
            ],
            along: Lines::new(grid, axis),
            smoothness: array::from_fn(|other| Smoothness {
                lines: Lines::new(grid, other),
                weight: level.smoothness * (voxel_mm[axis] / voxel_mm[other]).powi(2) as f32,
            }),
        };
        for _ in 0..GAUSS_NEWTON_STEPS {
            cost.improve(&mut found.distortion.shift.data);
        }
    }
    Ok(found)
}

/// Distortion moves signal and loses none, so any difference in the totals of two images is one of gain.
fn with_gain_of(model: &Volume, image: &Volume, signal: &Mask) -> Volume {
    let total = |image: &Volume| image.at(signal).into_iter().map(f64::from).sum::<f64>();
    let gain = (total(model) / total(image).max(LEAST_BRIGHTNESS)) as f32;
    Volume::from_fn(&image.grid, |index| gain * image.data[index])
}

/// The motion between the two images as they are corrected so far.
fn remaining_motion(forward: &Volume, found: &PairEstimate, ratio: f64, brain: &Brain) -> Result<Affine> {
    let distortion = &found.distortion;
    let realigner = Realigner::new(&distortion.undo(forward), brain);
    let motion = realigner.motion(&distortion.scaled(ratio).undo(&found.reversed))?;
    let [x, y, z, pitch, roll, yaw] = motion.rigid_parameters(realigner.centre());
    let shift = [x, y, z];
    // A shift along the axis cannot be told from a constant field, and is left to the field.
    let voxel_mm = forward.grid.voxel_mm()[distortion.axis];
    let direction = forward.grid.to_world().0.map(|row| row[distortion.axis] / voxel_mm);
    let along: f64 = (0..3).map(|axis| shift[axis] * direction[axis]).sum();
    let across = array::from_fn(|axis| shift[axis] - along * direction[axis]);
    Ok(Affine::rigid(across, [pitch, roll, yaw]).about(realigner.centre()))
}

/// One image of the pair.
struct Polarity {
    values: Vec<f32>,
    /// Its shift where the forward image's is 1.
    shift_factor: f32,
    /// Its sign in the difference of the two.
    sign: f32,
}

/// The penalty on the shift's gradient along one axis.
struct Smoothness {
    lines: Lines,
    weight: f32,
}

/// The cost at one level.
struct Cost {
    images: [Polarity; 2],
    along: Lines,
    smoothness: [Smoothness; 3],
}

/// The difference of the corrected images at each voxel, and its derivatives there. They make up the Jacobian J.
struct Linearised {
    difference: Vec<f32>,
    by_shift: Vec<f32>,
    /// By the shift's slope along the phase-encoding axis.
    by_slope: Vec<f32>,
}

impl Cost {
    /// One Gauss-Newton step, shortened until it lowers the cost. None is taken if that fails.
    fn improve(&self, shift: &mut Vec<f32>) {
        let linearised = self.linearise(shift);
        let cost = self.value(&linearised, shift);
        let step = self.solve(&linearised, shift);
        for share in STEP_SHARES {
            let tried: Vec<f32> = shift.iter().zip(&step).map(|(shift, step)| shift - share * step).collect();
            if self.value(&self.linearise(&tried), &tried) < cost {
                *shift = tried;
                return;
            }
        }
    }

    fn value(&self, linearised: &Linearised, shift: &[f32]) -> f32 {
        dot(&linearised.difference, &linearised.difference) + dot(shift, &self.roughness(shift))
    }

    fn linearise(&self, shift: &[f32]) -> Linearised {
        let slopes = self.along.slope(shift);
        let mut difference = vec![0.0; shift.len()];
        let mut by_shift = vec![0.0; shift.len()];
        let mut by_slope = vec![0.0; shift.len()];
        for &Polarity { ref values, shift_factor, sign } in &self.images {
            for (index, (shift, slope)) in shift.iter().zip(&slopes).enumerate() {
                let found = self.along.shifted(values, index, shift_factor * shift);
                let stretch = 1.0 + shift_factor * slope;
                difference[index] += sign * found.value * stretch;
                by_shift[index] += sign * shift_factor * found.slope * stretch;
                by_slope[index] += sign * shift_factor * found.value;
            }
        }
        Linearised { difference, by_shift, by_slope }
    }

    /// R · shift, where shiftᵀ · R · shift is the penalty.
    fn roughness(&self, shift: &[f32]) -> Vec<f32> {
        let mut sums = vec![0.0; shift.len()];
        for smoothness in &self.smoothness {
            smoothness.lines.add_roughness(&mut sums, shift, smoothness.weight);
        }
        sums
    }

    /// J · change: what a change of the shift does to the difference.
    fn push_forward(&self, linearised: &Linearised, change: &[f32]) -> Vec<f32> {
        let mut effects = self.along.slope(change);
        let derivatives = linearised.by_shift.iter().zip(&linearised.by_slope);
        for ((effect, change), (by_shift, by_slope)) in effects.iter_mut().zip(change).zip(derivatives) {
            *effect = by_shift * change + by_slope * *effect;
        }
        effects
    }

    /// Jᵀ · differences + R · shift.
    fn pull_back(&self, linearised: &Linearised, mut differences: Vec<f32>, shift: &[f32]) -> Vec<f32> {
        let mut sums = self.roughness(shift);
        for ((sum, difference), by_shift) in sums.iter_mut().zip(&differences).zip(&linearised.by_shift) {
            *sum += difference * by_shift;
        }
        for (difference, by_slope) in differences.iter_mut().zip(&linearised.by_slope) {
            *difference *= by_slope;
        }
        self.along.add_transposed_slope(&mut sums, &differences);
        sums
    }

    /// About the inverse of the diagonal of JᵀJ + R.
    fn preconditioner(&self, linearised: &Linearised) -> Vec<f32> {
        let stiffness: f32 = self.smoothness.iter().map(|smoothness| 2.0 * smoothness.weight).sum();
        let inverse =
            |(by_shift, by_slope): (&f32, &f32)| 1.0 / (by_shift * by_shift + 0.5 * by_slope * by_slope + stiffness);
        linearised.by_shift.iter().zip(&linearised.by_slope).map(inverse).collect()
    }

    /// Solves (JᵀJ + R) · step = Jᵀ · difference + R · shift by preconditioned conjugate gradients.
    fn solve(&self, linearised: &Linearised, shift: &[f32]) -> Vec<f32> {
        let preconditioner = self.preconditioner(linearised);
        let mut residual = self.pull_back(linearised, linearised.difference.clone(), shift);
        let mut step = vec![0.0; shift.len()];
        let mut direction = vec![0.0; shift.len()];
        // So that the first direction takes nothing from an earlier one.
        let mut previous_size = f32::INFINITY;
        for _ in 0..CONJUGATE_STEPS {
            let scaled: Vec<f32> = residual.iter().zip(&preconditioner).map(|(value, scale)| value * scale).collect();
            let size = dot(&residual, &scaled);
            if size < CONVERGED {
                break;
            }
            for (direction, scaled) in direction.iter_mut().zip(scaled) {
                *direction = scaled + size / previous_size * *direction;
            }
            let curvature = self.pull_back(linearised, self.push_forward(linearised, &direction), &direction);
            let length = size / dot(&direction, &curvature);
            for (step, direction) in step.iter_mut().zip(&direction) {
                *step += length * direction;
            }
            for (residual, curvature) in residual.iter_mut().zip(curvature) {
                *residual -= length * curvature;
            }
            previous_size = size;
        }
        step
    }
}

/// Short blocks are summed in single precision and in lanes, which is fast, and the blocks in double precision.
fn dot(first: &[f32], second: &[f32]) -> f32 {
    const BLOCK: usize = 1024;
    const LANES: usize = 8;

    let of_block = |first: &[f32], second: &[f32]| {
        let mut sums = [0.0_f32; LANES];
        for (first, second) in first.chunks(LANES).zip(second.chunks(LANES)) {
            for ((sum, first), second) in sums.iter_mut().zip(first).zip(second) {
                *sum += first * second;
            }
        }
        f64::from(sums.iter().sum::<f32>())
    };
    first.chunks(BLOCK).zip(second.chunks(BLOCK)).map(|(first, second)| of_block(first, second)).sum::<f64>() as f32
}

#[cfg(test)]
mod tests {
    use restmap_core::image::{Grid, Point};
    use restmap_core::numeric::summary::mean;

    use super::*;
    use crate::phantom::{brain, brightness};
    use crate::voxels::unmoved;

    const VOXEL_MM: f64 = 5.0;
    const CONTRAST: f64 = 25.0;

    /// The planted shift along y, in millimetres.
    fn shift_mm([x, y, z]: Point) -> f64 {
        10.0 * (-(x * x + (y - 35.0).powi(2) + (z + 10.0).powi(2)) / 1500.0).exp() - 2.0
    }

    /// The phantom with one polarity, some gain, and the head moved along x.
    fn acquired(grid: &Grid, sign: f64, gain: f64, aside_mm: f64) -> Volume {
        Volume::from_fn(grid, |index| {
            let [x, seen_y, z] = grid.centre(index);
            let at = |y: f64| [x + aside_mm, y, z];
            let mut y = seen_y;
            for _ in 0..40 {
                y = seen_y - sign * shift_mm(at(y));
            }
            let slope = shift_mm(at(y + 0.5)) - shift_mm(at(y - 0.5));
            (gain * brightness(at(y), CONTRAST) / (1.0 + sign * slope)) as f32
        })
    }

    #[test]
    fn a_planted_field_is_recovered_though_the_head_moved_and_the_gain_differs() {
        let truth = brain(VOXEL_MM, CONTRAST, unmoved);
        let grid = &truth.image.grid;
        let forward = acquired(grid, 1.0, 1.0, 0.0);
        let reversed = acquired(grid, -1.0, 1.2, 1.5);
        let found = estimate(&forward, &reversed, 1, -1.0, &truth).unwrap().distortion;

        let error = |index: usize| f64::from(found.shift.data[index]) - shift_mm(grid.centre(index)) / VOXEL_MM;
        let rms = mean(truth.mask.indices().map(|index| error(index).powi(2))).sqrt();
        assert!(rms < 0.1, "{rms} voxels");
        let misfit = |image: &Volume| {
            mean(truth.mask.indices().map(|index| (image.data[index] - truth.image.data[index]).abs()))
        };
        assert!(misfit(&found.undo(&forward)) < 0.25 * misfit(&forward));
    }
}
