//! Rigid and affine registration by mutual information, from many starts and from coarse to fine.

use std::array;
use std::f64::consts::FRAC_PI_2;

use anyhow::Result;
use ndarray::Array1;
use restmap_core::image::morphology::dilate_nominal;
use restmap_core::image::{Affine, Point, Volume};
use restmap_core::numeric::bfgs::minimise;
use restmap_core::numeric::parallel;

use super::by_headers;
use super::mutual_information::MutualInformation;
use crate::voxels::unmoved;
use crate::{Brain, BrainScale, Protocol};

/// Turning or stretching by one part in this many moves a brain's voxels by about 1 mm.
const RADIUS_MM: f64 = 50.0;
/// The cost of a squared stretch or shear. It decides only what the images leave open, as across a thin slab.
const STIFFNESS: f64 = 0.3;
/// By how much a start that contradicts the header's axes must be better.
const TRUST_IN_HEADER: f64 = 1.1;
/// How far the starts are turned and shifted to either side along each axis.
const NUDGE_RADIANS: f64 = 0.45;
const NUDGE_MM: f64 = 25.0;
/// The most results of the coarse level that are followed up, and how far apart they must lie.
const MOST_CANDIDATES: usize = 8;
const DISTINCT_MM: f64 = 5.0;
/// How far samples reach beyond the fixed brain, and a voxel more. This is what tells its outline from any other edge.
const MARGIN_MM: f64 = 4.0;
/// The step of the difference that gives a map's change with a parameter.
const PARAMETER_STEP: f64 = 1e-5;

/// How finely a level looks.
#[derive(Clone, Copy)]
struct Detail {
    voxel_mm: f64,
    samples: usize,
}

const COARSE: Detail = Detail { voxel_mm: 8.0, samples: 4000 };
const MIDDLE: Detail = Detail { voxel_mm: 4.0, samples: 16_000 };
const FINE: Detail = Detail { voxel_mm: 2.0, samples: 100_000 };

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Freedom {
    /// Three shifts and three turns.
    Rigid,
    /// Those, and one stretch for all axes.
    Scaled,
    /// Those of a rigid map, three stretches and three shears.
    Affine,
}

impl Freedom {
    fn parameters(self) -> usize {
        match self {
            Self::Rigid => 6,
            Self::Scaled => 7,
            Self::Affine => 12,
        }
    }
}

/// Where the search begins.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Start {
    /// Near a map that is almost right.
    Near(Affine),
    /// Anywhere, and turned by some tens of degrees.
    Upright,
    /// Also with the axes exchanged.
    AnyAxes,
}

impl Start {
    /// For images whose headers may come from different sources. Animal scanners often name the axes as for a person.
    pub(crate) fn for_species(protocol: &Protocol) -> Self {
        if protocol.is_rodent() { Self::AnyAxes } else { Self::Upright }
    }
}

pub(crate) struct Fit {
    /// From the fixed image to the moving one.
    pub(crate) map: Affine,
    /// The information that the images share under it, less the cost of its stretch.
    pub(crate) merit: f64,
}

/// A map that the search goes on from.
#[derive(Clone, Copy)]
struct Candidate {
    map: Affine,
    /// What its merit is divided by when it is compared with others.
    handicap: f64,
}

/// The fixed image is the one that may have a lesion or cover only a slab.
pub(crate) fn register(fixed: &Brain, moving: &Brain, freedom: Freedom, start: Start) -> Result<Fit> {
    let images = Images::new(fixed, moving)?;
    let candidates = match start {
        Start::Near(map) => vec![Candidate { map, handicap: 1.0 }],
        Start::Upright => images.search(&[Affine::IDENTITY])?,
        Start::AnyAxes => images.search(&axis_turns())?,
    };
    let middle = images.level(MIDDLE)?;
    let follow = |candidate: Candidate| {
        // The overall size is settled before the other stretches and the shears are freed.
        let first_freedom = if freedom == Freedom::Rigid { Freedom::Rigid } else { Freedom::Scaled };
        let mut fit = middle.refine(&candidate.map, first_freedom);
        if freedom == Freedom::Affine {
            fit = middle.refine(&fit.map, freedom);
        }
        Fit { merit: fit.merit / candidate.handicap, ..fit }
    };
    let fits = parallel::map(candidates.len(), |number| follow(candidates[number]));
    let best = fits.into_iter().max_by(|a, b| a.merit.total_cmp(&b.merit)).map_or(Affine::IDENTITY, |fit| fit.map);
    Ok(images.level(FINE)?.refine(&best, freedom))
}

/// Both brains, each with its image alone at the finest level's voxel size.
struct Images<'a> {
    fixed: &'a Brain,
    moving: &'a Brain,
    fixed_image: Volume,
    moving_image: Volume,
}

impl<'a> Images<'a> {
    fn new(fixed: &'a Brain, moving: &'a Brain) -> Result<Self> {
        let alone = |brain: &Brain| brain.stripped().coarsened(brain.scale.header_mm(FINE.voxel_mm));
        Ok(Self { fixed, moving, fixed_image: alone(fixed)?, moving_image: alone(moving)? })
    }

    fn level(&self, Detail { voxel_mm, samples }: Detail) -> Result<Level> {
        let scale = self.fixed.scale;
        let fixed = self.fixed_image.coarsened(scale.header_mm(voxel_mm))?;
        let moving = self.moving_image.coarsened(self.moving.scale.header_mm(voxel_mm))?;
        let with_margin =
            dilate_nominal(&self.fixed.mask.carried(&fixed.grid, unmoved), scale.header_mm(MARGIN_MM + voxel_mm));
        let region = self.fixed.sound_part_of(&with_margin);
        let information = MutualInformation::new(&fixed, &region, &moving, samples);
        Ok(Level { information, centre: region.centroid(), scale, voxel_mm })
    }

    /// The best distinct maps that a rigid search at the coarse level finds from many starts.
    fn search(&self, turns: &[Affine]) -> Result<Vec<Candidate>> {
        let coarse = self.level(COARSE)?;
        let follow = |start: Candidate| {
            let fit = coarse.refine(&start.map, Freedom::Rigid);
            (Candidate { map: fit.map, ..start }, fit.merit / start.handicap)
        };
        let starts = self.starts(turns);
        let mut ranked = parallel::map(starts.len(), |number| follow(starts[number]));
        ranked.sort_by(|(_, merit), (_, other_merit)| other_merit.total_cmp(merit));

        let radius_mm = self.fixed.scale.header_mm(RADIUS_MM);
        let least_gap_mm = self.moving.scale.header_mm(DISTINCT_MM);
        let mut distinct: Vec<Candidate> = Vec::new();
        for (candidate, _) in ranked {
            let is_same = |known: &Candidate| known.map.gap(&candidate.map, coarse.centre, radius_mm) < least_gap_mm;
            if distinct.len() < MOST_CANDIDATES && !distinct.iter().any(is_same) {
                distinct.push(candidate);
            }
        }
        Ok(distinct)
    }

    /// The headers' own map, and then each turn with each nudge, with the brains' centres on each other. The first
    /// turn is the one that keeps the header's axes.
    fn starts(&self, turns: &[Affine]) -> Vec<Candidate> {
        let size_ratio = self.moving.scale.ratio_to(self.fixed.scale);
        let from_fixed = Affine::scale_and_shift([1.0; 3], self.fixed.mask.centroid().map(|mm| -mm));
        let to_moving = Affine::scale_and_shift([size_ratio; 3], self.moving.mask.centroid());
        let nudges = nudges(self.fixed.scale);
        let mut starts = vec![Candidate { map: by_headers(self.fixed, self.moving), handicap: 1.0 }];
        for (number, turn) in turns.iter().enumerate() {
            let handicap = if number == 0 { 1.0 } else { TRUST_IN_HEADER };
            for nudge in &nudges {
                starts.push(Candidate { map: to_moving.after(nudge).after(turn).after(&from_fixed), handicap });
            }
        }
        starts
    }
}

/// No change, and then a turn and a shift to either side of each axis.
fn nudges(scale: BrainScale) -> Vec<Affine> {
    let mut nudges = vec![Affine::IDENTITY];
    for axis in 0..3 {
        for side in [-1.0, 1.0] {
            let along_axis = |length: f64| array::from_fn(|other| if other == axis { side * length } else { 0.0 });
            nudges.push(Affine::rigid([0.0; 3], along_axis(NUDGE_RADIANS)));
            nudges.push(Affine::rigid(along_axis(scale.header_mm(NUDGE_MM)), [0.0; 3]));
        }
    }
    nudges
}

/// The 24 ways to turn the axes onto each other, the identity first.
fn axis_turns() -> Vec<Affine> {
    let mut turns = Vec::new();
    for about_z in 0..4 {
        for about_y in 0..4 {
            for about_x in 0..4 {
                let angles = [about_x, about_y, about_z].map(|quarters| f64::from(quarters) * FRAC_PI_2);
                let turn = Affine(Affine::rigid([0.0; 3], angles).0.map(|row| row.map(f64::round)));
                if !turns.contains(&turn) {
                    turns.push(turn);
                }
            }
        }
    }
    turns
}

/// The cost at one level of detail.
struct Level {
    information: MutualInformation,
    /// What turns and stretches are about.
    centre: Point,
    /// Of the fixed image.
    scale: BrainScale,
    voxel_mm: f64,
}

impl Level {
    /// The best map near `start`. No step of the search is longer than a voxel.
    fn refine(&self, start: &Affine, freedom: Freedom) -> Fit {
        let (best, cost) = minimise(freedom.parameters(), self.voxel_mm, |parameters| self.cost(start, parameters));
        Fit { map: self.map(start, &best), merit: -cost }
    }

    /// The stiffness times the squared strain, less the information; and the gradient of that.
    fn cost(&self, start: &Affine, parameters: &Array1<f64>) -> (f64, Array1<f64>) {
        let map = self.map(start, parameters);
        let information = self.information.evaluate(&map);
        let information_gradient = Array1::from_shape_fn(parameters.len(), |number| {
            let mut stepped = parameters.clone();
            stepped[number] += PARAMETER_STEP;
            let stepped_map = self.map(start, &stepped);
            let elements = stepped_map.0.as_flattened().iter().zip(map.0.as_flattened());
            let changes = elements.map(|(after, before)| (after - before) / PARAMETER_STEP);
            changes.zip(information.gradient.0.as_flattened()).map(|(change, gain)| change * gain).sum::<f64>()
        });
        let strain = Array1::from_shape_fn(parameters.len(), |number| {
            if number < Freedom::Rigid.parameters() { 0.0 } else { parameters[number] / RADIUS_MM }
        });
        let cost = STIFFNESS * strain.dot(&strain) - information.nats;
        (cost, &strain * (2.0 * STIFFNESS / RADIUS_MM) - information_gradient)
    }

    /// `start` after a small change of the fixed image's positions. Each parameter moves them by about 1 mm.
    fn map(&self, start: &Affine, parameters: &Array1<f64>) -> Affine {
        let shift = [0, 1, 2].map(|number| self.scale.header_mm(parameters[number]));
        let turn = [3, 4, 5].map(|number| parameters[number] / RADIUS_MM);
        let strain: Vec<f64> =
            parameters.iter().skip(Freedom::Rigid.parameters()).map(|parameter| parameter / RADIUS_MM).collect();
        let stretch = match strain[..] {
            [all] => Affine::scale_and_shift([all.exp(); 3], [0.0; 3]),
            [x, y, z, xy, xz, yz] => Affine([[x.exp(), xy, xz, 0.0], [xy, y.exp(), yz, 0.0], [xz, yz, z.exp(), 0.0]]),
            _ => Affine::IDENTITY,
        };
        start.after(&Affine::rigid(shift, turn).after(&stretch).about(self.centre))
    }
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
        let moving = brain(3.0, 30.0, unmoved);
        for (truth, freedom, start) in [
            (rigid, Freedom::Rigid, Start::Upright),
            (stretched, Freedom::Affine, Start::Upright),
            (lying, Freedom::Rigid, Start::AnyAxes),
        ] {
            let fixed = brain(4.0, -25.0, |point| truth.apply(point));
            let found = register(&fixed, &moving, freedom, start).unwrap().map;
            let gap = found.gap(&truth, fixed.mask.centroid(), RADIUS_MM);
            assert!(gap < 0.5, "{gap} mm");
        }
    }
}
