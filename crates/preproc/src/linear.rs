//! Rigid and affine registration by mutual information, from many starts and from coarse to fine.

use anyhow::Result;
use ndarray::Array1;
use rayon::prelude::*;
use restmap_core::image::{Affine, Point, Volume};
use restmap_core::numeric::bfgs::minimise;

use super::Brain;
use super::mutual_information::Metric;

/// Turning or stretching by one part in this many units moves a brain's voxels by about one unit.
const RADIUS: f64 = 50.0;
/// The cost of a squared stretch or shear. It decides only what the images leave open, as across a thin slab.
const STIFFNESS: f64 = 0.3;
/// By how much a start that contradicts the header's axes must be better.
const TRUST_IN_HEADER: f64 = 1.1;

/// The discriminant is the number of parameters.
#[derive(Clone, Copy, PartialEq)]
pub enum Freedom {
    Rigid = 6,
    Scaled = 7,
    Affine = 12,
}

/// Where the search begins.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    /// Near a map that is almost right.
    Near(Affine),
    /// Anywhere, and turned by some tens of degrees.
    Upright,
    /// Also with the axes exchanged, since the headers of animal scanners often name them as for a person.
    AnyAxes,
}

/// One level of detail.
struct Level {
    metric: Metric,
    centre: Point,
    unit: f64,
    voxel: f64,
}

impl Level {
    fn new(fixed: &Brain, [own, other]: &[Volume; 2], units: [f64; 2], voxel: f64, samples: usize) -> Result<Self> {
        let coarse = |image: &Volume, unit: f64| image.coarsened(voxel * unit);
        let (own, other) = (coarse(own, units[0])?, coarse(other, units[1])?);
        // The margin is what tells a brain's outline from any other edge.
        let region = fixed.mask.carried(&own.grid, |point| point).grown((4.0 + voxel) * units[0]);
        let is_sound = |point: Point| fixed.lesion.as_ref().is_none_or(|lesion| !lesion.covers(point));
        let region = region.retain(|column| is_sound(own.grid.centre(region.index(column))));
        Ok(Self {
            metric: Metric::new(&own, &region, &other, samples),
            centre: region.centroid(),
            unit: units[0],
            voxel,
        })
    }

    /// A small change of the fixed image's positions; each parameter moves them by about one unit.
    fn change(&self, parameters: &[f64]) -> Affine {
        let shift = [0, 1, 2].map(|axis| parameters[axis] * self.unit);
        let rest: Vec<f64> = parameters[3..].iter().map(|parameter| parameter / RADIUS).collect();
        let stretch = match rest[3..] {
            [all] => Affine::scale_and_shift([all.exp(); 3], [0.0; 3]),
            [x, y, z, xy, xz, yz] => Affine([[x.exp(), xy, xz, 0.0], [xy, y.exp(), yz, 0.0], [xz, yz, z.exp(), 0.0]]),
            _ => Affine::IDENTITY,
        };
        Affine::rigid(shift, [rest[0], rest[1], rest[2]]).after(&stretch).about(self.centre)
    }

    /// The best map near `start`, and its merit.
    fn refine(&self, start: &Affine, freedom: Freedom) -> (Affine, f64) {
        let map = |parameters: &Array1<f64>| start.after(&self.change(&parameters.to_vec()));
        let (best, cost) = minimise(freedom as usize, self.voxel, |parameters| {
            let here = map(parameters);
            let (information, by_element) = self.metric.evaluate(&here);
            let by_parameter = |k: usize| {
                let mut moved = parameters.clone();
                moved[k] += 1e-5;
                let there = map(&moved);
                let changes = there.0.as_flattened().iter().zip(here.0.as_flattened()).map(|(a, b)| (a - b) / 1e-5);
                changes.zip(by_element.0.as_flattened()).map(|(change, gain)| change * gain).sum::<f64>()
            };
            let strain = Array1::from_shape_fn(parameters.len(), |k| if k < 6 { 0.0 } else { parameters[k] / RADIUS });
            let gradient = &strain * (2.0 * STIFFNESS / RADIUS) - Array1::from_shape_fn(parameters.len(), by_parameter);
            (STIFFNESS * strain.dot(&strain) - information, gradient)
        });
        (map(&best), -cost)
    }
}

/// The 24 ways to turn the axes onto each other, the identity first.
fn axis_turns() -> Vec<Affine> {
    let mut turns: Vec<Affine> = Vec::new();
    for quarters in (0..64).map(|i| [i % 4, i / 4 % 4, i / 16]) {
        let turn = Affine::rigid([0.0; 3], quarters.map(|n| f64::from(n) * std::f64::consts::FRAC_PI_2));
        let turn = Affine(turn.0.map(|row| row.map(f64::round)));
        if !turns.contains(&turn) {
            turns.push(turn);
        }
    }
    turns
}

/// Maps to start from, each with the factor by which its result is discounted.
fn starts(fixed: &Brain, moving: &Brain, any_axes: bool) -> Vec<(Affine, f64)> {
    let scale = [moving.unit / fixed.unit; 3];
    let from_fixed = Affine::scale_and_shift([1.0; 3], fixed.mask.centroid().map(|mm| -mm));
    let to_moving = Affine::scale_and_shift(scale, moving.mask.centroid());
    let mut nudges = vec![Affine::IDENTITY];
    for (axis, side) in (0..3).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
        let along = |length: f64| [0, 1, 2].map(|a| if a == axis { side * length } else { 0.0 });
        nudges.extend([Affine::rigid([0.0; 3], along(0.45)), Affine::rigid(along(25.0 * fixed.unit), [0.0; 3])]);
    }
    let mut starts = vec![(Affine::scale_and_shift(scale, [0.0; 3]), 1.0)];
    for (number, turn) in axis_turns().iter().enumerate().take(if any_axes { 24 } else { 1 }) {
        let discount = if number == 0 { 1.0 } else { TRUST_IN_HEADER };
        starts.extend(nudges.iter().map(|nudge| (to_moving.after(nudge).after(turn).after(&from_fixed), discount)));
    }
    starts
}

/// The map from `fixed` to `moving`, and the information that they share under it. The fixed image is the one that may
/// have a lesion or cover only a slab.
pub fn register(fixed: &Brain, moving: &Brain, freedom: Freedom, start: Start) -> Result<(Affine, f64)> {
    let units = [fixed.unit, moving.unit];
    let images = [fixed.stripped().coarsened(2.0 * units[0])?, moving.stripped().coarsened(2.0 * units[1])?];
    let level = |voxel: f64, samples: usize| Level::new(fixed, &images, units, voxel, samples);
    let candidates = match start {
        Start::Near(map) => vec![(map, 1.0)],
        _ => {
            let coarse = level(8.0, 4000)?;
            let follow = |(start, discount): (Affine, f64)| {
                let (map, merit) = coarse.refine(&start, Freedom::Rigid);
                (map, discount, merit / discount)
            };
            let mut found: Vec<_> =
                starts(fixed, moving, start == Start::AnyAxes).into_par_iter().map(follow).collect();
            found.sort_by(|a, b| b.2.total_cmp(&a.2));
            let mut distinct: Vec<(Affine, f64)> = Vec::new();
            for (map, discount, _) in found {
                let is_same = |known: &Affine| known.gap(&map, coarse.centre, RADIUS * units[0]) < 5.0 * units[1];
                if distinct.len() < 8 && !distinct.iter().any(|(known, _)| is_same(known)) {
                    distinct.push((map, discount));
                }
            }
            distinct
        }
    };
    let middle = level(4.0, 16_000)?;
    let follow = |(start, discount): (Affine, f64)| {
        let (map, merit) = middle.refine(&start, if freedom == Freedom::Rigid { freedom } else { Freedom::Scaled });
        let (map, merit) = if freedom == Freedom::Affine { middle.refine(&map, freedom) } else { (map, merit) };
        (map, merit / discount)
    };
    let found: Vec<_> = candidates.into_par_iter().map(follow).collect();
    let best = found.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(Affine::IDENTITY, |(map, _)| map);
    Ok(level(2.0, 100_000)?.refine(&best, freedom))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phantom::brain;

    #[test]
    fn a_far_start_with_inverted_contrast_is_recovered() {
        let rigid = Affine::rigid([20.0, -18.0, 13.0], [0.35, -0.1, 0.15]);
        let stretched = rigid.after(&Affine::scale_and_shift([1.1, 0.93, 1.05], [0.0; 3]));
        let lying = Affine::rigid([3.0, 0.0, 5.0], [1.5, 0.0, 3.0]);
        for (truth, freedom, start) in [
            (rigid, Freedom::Rigid, Start::Upright),
            (stretched, Freedom::Affine, Start::Upright),
            (lying, Freedom::Rigid, Start::AnyAxes),
        ] {
            let fixed = brain(4.0, -25.0, |point| truth.apply(point));
            let (found, _) = register(&fixed, &brain(3.0, 30.0, |point| point), freedom, start).unwrap();
            let gap = found.gap(&truth, fixed.mask.centroid(), RADIUS);
            assert!(gap < 0.5, "{gap} mm");
        }
    }
}
