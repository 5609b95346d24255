//! A rat's brain in the slab of Diao et al. (2021): 64×64 voxels of 0.36 mm in 8 coronal slices of 1.12 mm.

use anyhow::{Context, Result, ensure};
use restmap_core::image::{Affine, Grid, Mask, Point, Volume, distance};
use restmap_core::species::Species;
use restmap_core::targets::Target;

use super::{Anatomy, Effect};

const NETWORKS: [&str; 4] = ["default", "somatosensory", "motor", "subcortical"];

/// Grey matter, white matter and CSF at a point of the built-in phantom, in a rat's millimetres.
fn phantom([x, y, z]: Point) -> [f64; 3] {
    let radius = (x / (7.6 - 0.12 * y)).hypot(z / if z > 0.0 { 4.8 } else { 4.2 });
    let csf = f64::from(((x.abs() - 2.0) / 0.7).hypot((z - 0.2) / 1.2) < 1.0 && y.abs() < 3.0);
    let white = f64::from((0.52..0.64).contains(&radius) && z > -0.5) * (1.0 - csf);
    [1.0 - csf - white, white, csf].map(|share| share * f64::from(radius < 1.0))
}

impl Anatomy {
    /// The regions are those of `atlas`, whose units the scan takes over, or 28 of the phantom.
    pub fn rodent(species: Species, atlas: Option<&Target>) -> Result<Self> {
        let atlas_grid = atlas
            .map(|atlas| atlas.nodes[0].shape.grid().context("the atlas of a simulated rodent must be a label image"))
            .transpose()?;
        let unit = atlas_grid.map_or(1.0, |grid| species.voxel_scale(grid))
            * if species == Species::Mouse { 0.55 } else { 1.0 };
        let middle = [0, 1, 2].map(|axis| {
            atlas.map_or(0.0, |atlas| {
                restmap_core::numeric::summary::mean(atlas.nodes.iter().map(|node| node.centre[axis]))
            })
        });
        let (step, slice) = (0.36 * unit, 1.12 * unit);
        let to_world = Affine([
            [step, 0.0, 0.0, middle[0] - 31.5 * step],
            [0.0, 0.0, slice, middle[1] - 3.5 * slice],
            [0.0, step, 0.0, middle[2] - 31.5 * step],
        ]);
        let grid = Grid::new([1; 3], Default::default())?.sibling([64, 64, 8], to_world)?;
        let in_rat = |index: usize| [0, 1, 2].map(|axis| (grid.centre(index)[axis] - middle[axis]) / unit);

        let (whole, mut labels) = (Mask::from_fn(&grid, |_| true), vec![None; grid.len()]);
        let mut nodes: Vec<(Point, String)> = Vec::new();
        let shares: Vec<[f64; 3]> = if let Some(atlas) = atlas {
            for (node, region) in
                atlas.nodes.iter().zip(atlas.place(&whole)).filter(|(_, region)| !region.columns.is_empty())
            {
                region.columns.iter().for_each(|&index| labels[index] = Some(nodes.len()));
                nodes.push((node.centre, NETWORKS[nodes.len() % NETWORKS.len()].into()));
            }
            ensure!(
                nodes.len() >= 8,
                "only {} regions of the atlas lie in the slab; is it one of a {species:?}?",
                nodes.len()
            );
            let labelled = Mask::from_fn(&grid, |index| labels[index].is_some());
            let brain = restmap_core::image::morphology::erode(
                &restmap_core::image::morphology::dilate(&labelled, 3.0 * step),
                3.0 * step,
            );
            let shares = |index: usize| {
                if labelled.contains(index) { [1.0, 0.0, 0.0] } else { [0.0, f64::from(brain.contains(index)), 0.0] }
            };
            (0..grid.len()).map(shares).collect()
        } else {
            let places = [
                ([1.3, 3.7], 0),
                ([3.8, 3.2], 2),
                ([5.9, 1.3], 1),
                ([6.0, -1.6], 1),
                ([3.6, -0.4], 3),
                ([1.2, -2.4], 3),
                ([0.8, 1.0], 0),
            ];
            for (([x, z], network), y, side) in places
                .into_iter()
                .flat_map(|place| [-2.2, 2.2].into_iter().flat_map(move |y| [-1.0, 1.0].map(|side| (place, y, side))))
            {
                nodes.push(([side * x, y, z].map(|mm| mm * unit), NETWORKS[network].into()));
            }
            let shares: Vec<[f64; 3]> = (0..grid.len()).map(|index| phantom(in_rat(index))).collect();
            for index in (0..grid.len()).filter(|&index| shares[index][0] > 0.5) {
                labels[index] = Some(super::anatomy::nearest_node(&nodes, grid.centre(index)).0);
            }
            shares
        };
        let brain = Mask::from_fn(&grid, |index| shares[index].iter().sum::<f64>() > 0.5);
        // A region's signal is strongest at its centre.
        let follow = |index: usize| {
            labels[index].map_or((0, 0.0), |node| {
                (node, 0.3 + (-(distance(nodes[node].0, grid.centre(index)) / (2.0 * unit)).powi(2)).exp())
            })
        };
        let effect = |node: usize| Effect { centre: nodes[node].0, radius_mm: 1.4 * unit };
        Ok(Self {
            space: if atlas.is_some() { "atlas" } else { "phantom" },
            tissues: [0, 1, 2].map(|tissue| Volume {
                grid: grid.clone(),
                data: shares.iter().map(|shares| shares[tissue] as f32).collect(),
            }),
            shares: brain.indices().map(|index| shares[index]).collect(),
            membership: brain.indices().map(follow).collect(),
            regions: Some(Volume {
                grid: grid.clone(),
                data: labels.iter().map(|label| label.map_or(0.0, |node| (node + 1) as f32)).collect(),
            }),
            weakened: NETWORKS[0].into(),
            group_effect: effect(5),
            session_effect: effect(6),
            size: 0.1 * unit,
            rhythms_hz: [4.3, 1.1],
            brain,
            nodes,
        })
    }
}
