//! Non-linear registration by local correlation (Avants et al., 2008), as a greedy composition of small smooth steps.
//!
//! Each step moves no voxel by more than half its size and is far smoother than that, so it can be inverted, and so can
//! their composition.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::sample::Cell;
use restmap_core::image::smooth::gaussian;
use restmap_core::image::{Affine, Grid, Volume, Warp};
use restmap_core::numeric::parallel::tabulate;

use super::score::Moments;
use super::{Brain, Contrast};

/// The voxel size in units and the number of steps at each level.
const LEVELS: [(f64, usize); 3] = [(8.0, 40), (4.0, 50), (2.0, 30)];
/// Gaussian widths in voxels: of the correlation's window, of each step's smoothing, and of the whole map's.
const WINDOW: f64 = 1.5;
const FLUID: f64 = 1.7;
const ELASTIC: f64 = 0.6;
const LONGEST_STEP: f32 = 0.5;
/// A map is smoothed until nothing shrinks to less than this share of its volume.
const LEAST_JACOBIAN: f64 = 0.05;

fn smooth(fields: &mut [Vec<f32>; 3], grid: &Grid, sigma: f64) {
    fields.par_iter_mut().for_each(|field| gaussian(field, grid.dims(), [sigma; 3]));
}

/// The direction in which each voxel should move to raise the squared local correlation.
fn forces(fixed: &Volume, moved: &Volume, weights: &Volume) -> [Vec<f32>; 3] {
    let (grid, moments) = (&fixed.grid, Moments::new(fixed, moved, weights, [WINDOW; 3]));
    let gains = Volume::from_fn(grid, |index| {
        let window = moments.at(index);
        // The floor keeps noise in flat regions from counting as structure; the brain's median is 1.
        let [of_fixed, of_moved] = window.variances.map(|variance| variance + 3e-4);
        let (own, other) = (fixed.data[index] - window.means[0], moved.data[index] - window.means[1]);
        weights.data[index] * window.covariance / (of_fixed * of_moved) * (own - window.covariance / of_moved * other)
    });
    let [nx, ny, _] = grid.dims();
    [1, nx, nx * ny].map(|stride| {
        // The grid has an empty margin, so differences that wrap around its sides are 0.
        let mut force = vec![0.0; grid.len()];
        let slopes = moved.data[2 * stride..].iter().zip(&moved.data).map(|(after, before)| after - before);
        let gains = force[stride..].iter_mut().zip(&gains.data[stride..]);
        gains.zip(slopes).for_each(|((force, gain), slope)| *force = gain * slope);
        force
    })
}

/// The map that takes positions in the template to where, after `to_subject`, they match the subject. `finest` limits
/// the detail, in units.
///
/// Only the inside of an echo-planar image counts. Its outline recedes where signal is lost, and matching that would
/// fill the gap with the signal of other regions.
pub fn register(
    template: &Brain,
    subject: &Brain,
    to_subject: &Affine,
    finest: f64,
    contrast: Contrast,
) -> Result<Warp> {
    let (fixed, moving) = (template.stripped(), subject.stripped());
    let counts = |index: usize| subject.is_sound(index) && (contrast != Contrast::Epi || subject.mask.contains(index));
    let sound = Volume::from_fn(&moving.grid, |index| counts(index).into());
    let mut warp: Option<Warp> = None;
    for (voxel, steps) in LEVELS.into_iter().filter(|&(voxel, _)| voxel >= finest.min(LEVELS[0].0)) {
        let (size, coarse) = (voxel * template.unit, |image: &Volume| image.coarsened(voxel * subject.unit));
        let grid = Grid::upright_around(&template.mask, (8.0 + 2.0 * voxel) * template.unit, size)?;
        let (fixed, moving, sound) =
            (fixed.coarsened(size)?.resampled(&grid, |p| p), coarse(&moving)?, coarse(&sound)?);
        let to_voxel = moving.grid.to_voxel().after(to_subject);
        let mut current = Warp::from_fn(&grid, |point| warp.as_ref().map_or(point, |warp| warp.apply(point)));
        for step in 0..steps {
            let look_up = |index: usize| {
                let voxel = to_voxel.apply(current.of_voxel(index));
                let cell = Cell::clamped(moving.grid.dims(), voxel);
                (cell.value(&moving.data), if moving.grid.holds(voxel) { cell.value(&sound.data).powi(4) } else { 0.0 })
            };
            let (moved, weights) = tabulate(grid.len(), look_up).into_iter().unzip();
            let [moved, weights] = [moved, weights].map(|data| Volume { grid: grid.clone(), data });
            let mut update = forces(&fixed, &moved, &weights);
            smooth(&mut update, &grid, FLUID);
            let squares = (0..grid.len()).map(|index| update.iter().map(|field| field[index].powi(2)).sum::<f32>());
            // Shorter towards the end, so that the map settles.
            let length = LONGEST_STEP * (3.0 * (1.0 - step as f32 / steps as f32)).min(1.0);
            let scale = length / squares.fold(1e-20, f32::max).sqrt();
            let composed = |index: usize| {
                let (from, step) = (grid.position(index), [0, 1, 2].map(|axis| scale * update[axis][index]));
                let cell = Cell::clamped(grid.dims(), [0, 1, 2].map(|axis| from[axis] as f64 + f64::from(step[axis])));
                [0, 1, 2].map(|axis| step[axis] * size as f32 + cell.value(&current.shifts[axis]))
            };
            let shifts: Vec<[f32; 3]> = tabulate(grid.len(), composed);
            current.shifts = [0, 1, 2].map(|axis| shifts.iter().map(|shift| shift[axis]).collect());
            smooth(&mut current.shifts, &grid, ELASTIC);
        }
        while current.least_jacobian() < LEAST_JACOBIAN {
            smooth(&mut current.shifts, &grid, 1.0);
        }
        warp = Some(current);
    }
    Ok(warp.expect("the coarsest level always runs"))
}

#[cfg(test)]
mod tests {
    use restmap_core::image::{Mask, Point, distance};
    use restmap_core::numeric::summary::mean;

    use super::*;
    use crate::phantom::brain;

    #[test]
    fn a_planted_deformation_is_undone_and_a_lesion_does_not_pull() {
        let bend =
            |[x, y, z]: Point| [x + 4.0 * (y / 25.0).sin(), y + 4.0 * (z / 20.0).cos(), z + 3.0 * (x / 22.0).sin()];
        let (template, mut subject) = (brain(4.0, 30.0, |point| point), brain(3.0, 30.0, bend));
        let (grid, centre) = (subject.image.grid.clone(), [25.0, 10.0, 5.0]);
        let lesion = Mask::from_fn(&grid, |index| distance(grid.centre(index), centre) < 16.0);
        // What looks like tissue 8 mm away.
        let decoy = brain(3.0, 30.0, |[x, y, z]| bend([x, y + 8.0, z])).image;
        lesion.indices().for_each(|index| subject.image.data[index] = decoy.data[index]);
        let errors = |subject: &Brain| {
            let warp = register(&template, subject, &Affine::IDENTITY, 4.0, Contrast::T1).unwrap();
            assert!(warp.least_jacobian() > 0.0);
            let error = |point: Point| distance(bend(warp.apply(point)), point);
            (mean(template.mask.indices().map(|index| error(template.image.grid.centre(index)))), error(bend(centre)))
        };
        let (unmasked, masked) = (errors(&subject), errors(&Brain { lesion: Some(lesion), ..subject.clone() }));
        assert!(masked.0 < 1.3 && masked.1 < 2.0 && unmasked.1 > 4.0, "{masked:?} {unmasked:?}");
    }
}
