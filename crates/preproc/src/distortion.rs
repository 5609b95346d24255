//! The distortion of echo-planar images along their phase-encoding axis, and its estimate from two images of opposite
//! polarity (Andersson et al., 2003; Ruthotto et al., 2012).
//!
//! What belongs at x is found at x + d(x), diluted by 1 + d′(x). The field is the smooth d under which both images,
//! put back, are the same.

use anyhow::Result;
use restmap_core::image::{Affine, Grid, Mask, Volume};
use restmap_core::numeric::summary::quantile;

use super::realign::Realigner;
use super::resample::in_place;

/// For each level, the images' smoothing in voxels and the weight of the field's squared gradient.
const LEVELS: [(f64, f32); 5] = [(4.0, 0.4), (2.0, 0.2), (1.0, 0.1), (0.5, 0.06), (0.0, 0.06)];
const STEPS: usize = 5;
const CONJUGATE_STEPS: usize = 40;

#[derive(Clone)]
pub struct Distortion {
    pub axis: usize,
    /// In voxels along that axis, at each undistorted position.
    pub shift: Volume,
}

/// Neighbours along one axis of a grid.
#[derive(Clone, Copy)]
struct Lines {
    stride: usize,
    length: usize,
}

impl Lines {
    fn new(grid: &Grid, axis: usize) -> Self {
        Self { stride: grid.dims()[..axis].iter().product(), length: grid.dims()[axis] }
    }

    /// Calls `visit` with each slab of lines in `target` and in `source`.
    fn slabs(self, target: &mut [f32], source: &[f32], visit: impl Fn(&mut [f32], &[f32])) {
        let size = self.stride * self.length;
        target.chunks_exact_mut(size).zip(source.chunks_exact(size)).for_each(|(target, source)| visit(target, source));
    }

    /// Central differences, and 0 at both ends.
    fn slope(self, values: &[f32]) -> Vec<f32> {
        let mut slopes = vec![0.0; values.len()];
        self.slabs(&mut slopes, values, |slopes, values| {
            let pairs = values[2 * self.stride..].iter().zip(values);
            slopes[self.stride..].iter_mut().zip(pairs).for_each(|(slope, (next, last))| *slope = 0.5 * (next - last));
        });
        slopes
    }

    /// Adds the transpose of [`Self::slope`].
    fn add_transposed_slope(self, sums: &mut [f32], values: &[f32]) {
        self.slabs(sums, values, |sums, values| {
            let inner = &values[self.stride..values.len() - self.stride];
            sums[2 * self.stride..].iter_mut().zip(inner).for_each(|(sum, value)| *sum += 0.5 * value);
            sums.iter_mut().zip(inner).for_each(|(sum, value)| *sum -= 0.5 * value);
        });
    }

    /// Adds each value's excess over its neighbours.
    fn add_roughness(self, sums: &mut [f32], values: &[f32], weight: f32) {
        self.slabs(sums, values, |sums, values| {
            let steps = || values[self.stride..].iter().zip(values).map(|(next, own)| weight * (next - own));
            sums[self.stride..].iter_mut().zip(steps()).for_each(|(sum, step)| *sum += step);
            sums.iter_mut().zip(steps()).for_each(|(sum, step)| *sum -= step);
        });
    }

    /// The Catmull-Rom value and slope at `shift` voxels from a voxel.
    fn shifted(self, values: &[f32], index: usize, shift: f32) -> (f32, f32) {
        let own = (index as u32 / self.stride as u32 % self.length as u32) as usize;
        let at = (own as f32 + shift).clamp(0.0, (self.length - 1) as f32);
        let (first, u) = (at as usize, at - (at as usize) as f32);
        let tap = |k: usize| {
            values[index - own * self.stride + (first + k).clamp(1, self.length) * self.stride - self.stride]
        };
        let (a, b, c, d) = (tap(0), tap(1), tap(2), tap(3));
        let (linear, square, cube) = (0.5 * (c - a), a - 2.5 * b + 2.0 * c - 0.5 * d, 1.5 * (b - c) + 0.5 * (d - a));
        (b + u * (linear + u * (square + u * cube)), linear + u * (2.0 * square + 3.0 * u * cube))
    }
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    let block = |(a, b): (&[f32], &[f32])| {
        let mut sums = [0.0_f32; 8];
        a.chunks(8)
            .zip(b.chunks(8))
            .for_each(|(a, b)| sums.iter_mut().zip(a).zip(b).for_each(|((s, a), b)| *s += a * b));
        f64::from(sums.iter().sum::<f32>())
    };
    a.chunks(1024).zip(b.chunks(1024)).map(block).sum::<f64>() as f32
}

/// One level of the estimate.
struct Problem {
    images: [Vec<f32>; 2],
    /// Each image's shift for a field of 1.
    factors: [f32; 2],
    along: Lines,
    smoothness: [(Lines, f32); 3],
}

impl Problem {
    /// The difference of the corrected images, and its change with the field and with the field's slope.
    fn linearise(&self, field: &[f32]) -> [Vec<f32>; 3] {
        let (slopes, mut terms) = (self.along.slope(field), [(); 3].map(|()| vec![0.0; field.len()]));
        for ((image, factor), sign) in self.images.iter().zip(self.factors).zip([1.0, -1.0]) {
            for (index, (shift, slope)) in field.iter().zip(&slopes).enumerate() {
                let ((value, change), stretch) =
                    (self.along.shifted(image, index, factor * shift), 1.0 + factor * slope);
                terms[0][index] += sign * value * stretch;
                terms[1][index] += sign * factor * change * stretch;
                terms[2][index] += sign * factor * value;
            }
        }
        terms
    }

    fn roughness(&self, field: &[f32]) -> Vec<f32> {
        let mut sums = vec![0.0; field.len()];
        self.smoothness.iter().for_each(|(lines, weight)| lines.add_roughness(&mut sums, field, *weight));
        sums
    }

    /// One Gauss-Newton step, solved by conjugate gradients and halved until it lowers the cost.
    fn improve(&self, field: &mut Vec<f32>) {
        let [residual, by_field, by_slope] = self.linearise(field);
        let pull_back = |mut differences: Vec<f32>, field: &[f32]| {
            let mut sums = self.roughness(field);
            sums.iter_mut().zip(&differences).zip(&by_field).for_each(|((sum, value), gain)| *sum += value * gain);
            differences.iter_mut().zip(&by_slope).for_each(|(value, gain)| *value *= gain);
            self.along.add_transposed_slope(&mut sums, &differences);
            sums
        };
        let stiffness: f32 = self.smoothness.iter().map(|(_, weight)| 2.0 * weight).sum();
        let scales: Vec<f32> =
            by_field.iter().zip(&by_slope).map(|(p, q)| 1.0 / (p * p + 0.5 * q * q + stiffness)).collect();
        let cost = dot(&residual, &residual) + dot(field, &self.roughness(field));
        let (mut rest, mut step) = (pull_back(residual, field), vec![0.0; field.len()]);
        let (mut direction, mut previous) = (step.clone(), f32::INFINITY);
        for _ in 0..CONJUGATE_STEPS {
            let scaled: Vec<f32> = rest.iter().zip(&scales).map(|(rest, scale)| rest * scale).collect();
            let size = dot(&rest, &scaled);
            if size < 1e-12 {
                break;
            }
            direction.iter_mut().zip(scaled).for_each(|(own, scaled)| *own = scaled + size / previous * *own);
            let mut pushed = self.along.slope(&direction);
            let gains = by_field.iter().zip(&by_slope).zip(&direction);
            pushed.iter_mut().zip(gains).for_each(|(value, ((p, q), own))| *value = p * own + q * *value);
            let bent = pull_back(pushed, &direction);
            let length = size / dot(&direction, &bent);
            step.iter_mut().zip(&direction).for_each(|(step, own)| *step += length * own);
            rest.iter_mut().zip(bent).for_each(|(rest, bent)| *rest -= length * bent);
            previous = size;
        }
        for share in [1.0, 0.5, 0.25, 0.1] {
            let tried: Vec<f32> = field.iter().zip(&step).map(|(own, step)| own - share * step).collect();
            let [residual, ..] = self.linearise(&tried);
            if dot(&residual, &residual) + dot(&tried, &self.roughness(&tried)) < cost {
                *field = tried;
                return;
            }
        }
    }
}

impl Distortion {
    /// The factor that gives a voxel back the signal that was spread over more or fewer.
    pub fn stretch(&self) -> Volume {
        let slopes = Lines::new(&self.shift.grid, self.axis).slope(&self.shift.data);
        Volume::from_fn(&self.shift.grid, |index| (1.0 + slopes[index]).max(0.0))
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self { axis: self.axis, shift: Volume::from_fn(&self.shift.grid, |i| self.shift.data[i] * factor as f32) }
    }

    pub fn undo(&self, image: &Volume) -> Volume {
        in_place(image, &Affine::IDENTITY, Some(self))
    }

    /// The distortion of `own`, and `other` on its grid and aligned with it. The other image's shifts are `ratio` times
    /// as large, which is -1 for equal readout times. Both grids need at least three voxels along each axis.
    pub fn from_pair(
        own: &Volume,
        other: &Volume,
        (axis, ratio): (usize, f64),
        brain: &Mask,
        unit: f64,
    ) -> Result<(Self, Volume)> {
        let (grid, size) = (&own.grid, own.grid.voxel_mm());
        let (region, level) = (brain.grown(15.0 * unit), quantile(own.at(brain), 0.5).max(1e-30) as f32);
        let total = |image: &Volume| image.at(&region).into_iter().map(f64::from).sum::<f64>();
        let spline = restmap_core::image::cubic::Cubic::new(other.data.clone(), other.grid.dims());
        // Distortion moves signal and loses none, so any difference in the totals is one of gain.
        let place = |motion: &Affine| {
            let to_voxel = other.grid.to_voxel().after(motion);
            let placed = Volume::from_fn(grid, |index| spline.at(to_voxel.apply(grid.centre(index))));
            let gain = (total(own) / total(&placed).max(1e-30)) as f32;
            Volume::from_fn(grid, |index| gain * placed.data[index])
        };
        let mut found = Self { axis, shift: Volume::from_fn(grid, |_| 0.0) };
        let (mut motion, mut placed) = (Affine::IDENTITY, place(&Affine::IDENTITY));
        for (number, (sigma, weight)) in LEVELS.into_iter().enumerate() {
            if number > 1 {
                let realigner = Realigner::new(&found.undo(own), brain, unit);
                let mut rest = realigner.motion(&found.scaled(ratio).undo(&placed))?.rigid_parameters(realigner.centre);
                // A shift along the axis cannot be told from a constant field, and is left to the field.
                let direction = grid.to_world().0.map(|row| row[axis] / size[axis]);
                let along: f64 = (0..3).map(|k| rest[k] * direction[k]).sum();
                (0..3).for_each(|k| rest[k] -= along * direction[k]);
                let [x, y, z, a, b, c] = rest;
                motion = motion.after(&Affine::rigid([x, y, z], [a, b, c]).about(realigner.centre));
                placed = place(&motion);
            }
            let prepare =
                |image: &Volume| image.blurred([sigma * size[axis]; 3]).data.iter().map(|v| v / level).collect();
            let problem = Problem {
                images: [prepare(own), prepare(&placed)],
                factors: [1.0, ratio as f32],
                along: Lines::new(grid, axis),
                smoothness: [0, 1, 2].map(|a| (Lines::new(grid, a), weight * (size[axis] / size[a]).powi(2) as f32)),
            };
            (0..STEPS).for_each(|_| problem.improve(&mut found.shift.data));
        }
        Ok((found, placed))
    }
}

#[cfg(test)]
mod tests {
    use restmap_core::image::Point;
    use restmap_core::numeric::summary::mean;

    use super::*;
    use crate::phantom::{brain, shape};

    #[test]
    fn a_planted_field_is_recovered_though_the_head_moved_and_the_gain_differs() {
        let field = |[x, y, z]: Point| 10.0 * (-(x * x + (y - 35.0).powi(2) + (z + 10.0).powi(2)) / 1500.0).exp() - 2.0;
        let truth = brain(5.0, 25.0, |point| point);
        let grid = &truth.image.grid;
        let seen = |sign: f64, gain: f64, aside: f64| {
            Volume::from_fn(grid, |index| {
                let [x, seen, z] = grid.centre(index);
                let at = |y: f64| [x + aside, y, z];
                let y = (0..40).fold(seen, |y, _| seen - sign * field(at(y)));
                let ((depth, pattern), slope) = (shape(at(y)), field(at(y + 0.5)) - field(at(y - 0.5)));
                (gain * (0.5 + 0.5 * (depth / 3.0).tanh()) * (100.0 + 25.0 * pattern) / (1.0 + sign * slope)) as f32
            })
        };
        let own = seen(1.0, 1.0, 0.0);
        let (found, _) = Distortion::from_pair(&own, &seen(-1.0, 1.2, 1.5), (1, -1.0), &truth.mask, 1.0).unwrap();
        let error = |index: usize| (f64::from(found.shift.data[index]) - field(grid.centre(index)) / 5.0).powi(2);
        let error = mean(truth.mask.indices().map(error)).sqrt();
        assert!(error < 0.1, "{error} voxels");
        let misfit = |image: &Volume| mean(truth.mask.indices().map(|i| (image.data[i] - truth.image.data[i]).abs()));
        assert!(misfit(&found.undo(&own)) < 0.25 * misfit(&own));
    }
}
