//! Tissue maps that no human brain would have, as when they are swapped or lie in another space.
//!
//! The limits are restmap's own choice. In an adult, grey and white matter fill about 0.8 of a brain mask, there is
//! less CSF than either, and white matter lies deeper than grey. A rodent's white matter is too thin for any of that.

use restmap_core::image::Mask;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::mean;
use restmap_core::species::Species;
use restmap_core::tissue::{Tissue, TissueMaps};

use super::spread_over;

const SAMPLED_VOXELS: usize = 2000;
/// The least share of the brain mask that grey and white matter fill.
const LEAST_FILLED: f64 = 0.3;
/// The most CSF, relative to the smaller of grey and white matter.
const MOST_CSF: f64 = 1.5;
/// The least depth of the white matter, relative to that of the grey.
const LEAST_DEPTH: f64 = 0.8;

pub(super) fn check(maps: &TissueMaps, brain: &Mask, species: Species, journal: &mut Journal) {
    if species != Species::Human {
        return;
    }
    if let Some(fault) = fault_of(maps, brain) {
        journal.warn(format!(
            "the tissue maps are implausible: {fault}. They were used as they are, so the tissue regressors may hold \
             the signal of the cortex; check their outlines in the report"
        ));
    }
}

fn fault_of(maps: &TissueMaps, brain: &Mask) -> Option<String> {
    let voxels: Vec<usize> =
        spread_over(brain.len(), SAMPLED_VOXELS).into_iter().map(|column| brain.index(column)).collect();
    let probabilities_of = |tissue: Tissue| -> Option<Vec<f64>> {
        let map = maps.get(tissue)?;
        Some(voxels.iter().map(|&voxel| map.nearest(brain.grid().centre(voxel)).unwrap_or(0.0).into()).collect())
    };
    let share = |probabilities: &[f64]| mean(probabilities.iter().copied());
    let grey = probabilities_of(Tissue::Gm)?;
    let white = probabilities_of(Tissue::Wm)?;

    let filled = share(&grey) + share(&white);
    if filled < LEAST_FILLED {
        return Some(format!("grey and white matter fill only {:.0}% of the brain mask", 100.0 * filled));
    }
    let depths: Vec<f64> = voxels.iter().map(|&voxel| depth_mm(brain, voxel)).collect();
    let mean_depth =
        |weights: &[f64]| mean(weights.iter().zip(&depths).map(|(weight, depth)| weight * depth)) / share(weights);
    if mean_depth(&white) < LEAST_DEPTH * mean_depth(&grey) {
        return Some("the white matter lies nearer to the brain's surface than the grey matter".into());
    }
    let fluid = share(&probabilities_of(Tissue::Csf)?);
    let smaller = share(&grey).min(share(&white));
    (fluid > MOST_CSF * smaller).then(|| format!("CSF fills {:.0}% of the brain mask", 100.0 * fluid))
}

/// The shortest way out of the brain along an axis of the grid.
fn depth_mm(brain: &Mask, voxel: usize) -> f64 {
    let grid = brain.grid();
    let position = grid.position(voxel);
    let mut depth = f64::INFINITY;
    for (axis, voxel_mm) in grid.voxel_mm().into_iter().enumerate() {
        for direction in [-1, 1] {
            let is_inside = |steps: &i64| {
                let mut step = [0; 3];
                step[axis] = direction * steps;
                grid.step(position, step).is_some_and(|reached| brain.contains(reached))
            };
            depth = depth.min((0..).take_while(is_inside).count() as f64 * voxel_mm);
        }
    }
    depth
}

#[cfg(test)]
mod tests {
    use restmap_core::image::{Grid, Volume, distance};

    use super::*;

    /// A ball with a ventricle, white matter around that, and a cortex. The maps are given in the order GM, WM, CSF.
    fn fault(shells: [[f64; 2]; 3]) -> Option<String> {
        let grid = Grid::axis_aligned([36; 3], 4.0, [-70.0; 3]).unwrap();
        let radius = |index: usize| distance(grid.centre(index), [0.0; 3]);
        let mut maps = TissueMaps::new(1.0);
        for (tissue, [inner, outer]) in Tissue::ALL.into_iter().zip(shells) {
            let map = Volume::from_fn(&grid, |index| f32::from((inner..outer).contains(&radius(index))));
            maps.insert(tissue, String::new(), map, &mut Journal::default()).unwrap();
        }
        fault_of(&maps, &Mask::from_fn(&grid, |index| radius(index) < 66.0))
    }

    #[test]
    fn every_swap_of_the_maps_is_found_and_the_right_order_is_not() {
        let [grey, white, fluid] = [[52.0, 66.0], [25.0, 52.0], [0.0, 25.0]];
        assert_eq!(fault([grey, white, fluid]), None);
        for swapped in [
            [white, grey, fluid],
            [fluid, white, grey],
            [grey, fluid, white],
            [fluid, grey, white],
            [white, fluid, grey],
        ] {
            assert!(fault(swapped).is_some(), "{swapped:?}");
        }
        assert!(fault([[20.0, 30.0], [10.0, 20.0], [0.0, 10.0]]).unwrap().contains("fill only"));
    }
}
