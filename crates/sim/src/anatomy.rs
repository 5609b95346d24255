//! A brain-like phantom in MNI coordinates, with grey matter wherever the built-in seeds and spheres lie.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::{Grid, Mask, Point, Volume, distance};
use restmap_core::targets::{BUILTIN_SEEDS, Target};

/// A sphere in which low-frequency fluctuations are stronger.
#[derive(Clone, Copy, serde::Serialize)]
pub struct Effect {
    pub centre: Point,
    pub radius_mm: f64,
}

pub struct Anatomy {
    pub space: &'static str,
    /// Grey matter, white matter and CSF, on a finer grid than the scan's.
    pub tissues: [Volume; 3],
    pub brain: Mask,
    /// The three tissues' shares in each voxel of the brain.
    pub(super) shares: Vec<[f64; 3]>,
    /// Each node's position and network.
    pub nodes: Vec<(Point, String)>,
    /// The node that each voxel of the brain follows, and how closely.
    pub(super) membership: Vec<(usize, f64)>,
    /// For rodents, each node's voxels, labelled from 1.
    pub regions: Option<Volume>,
    /// The network that is weaker in patients.
    pub weakened: String,
    pub group_effect: Effect,
    pub session_effect: Effect,
    /// The size of this brain relative to a person's, which scales motion.
    pub(super) size: f64,
    /// The usual rates of heart and breath.
    pub(super) rhythms_hz: [f64; 2],
}

/// Roughly the distance inside a rounded box; negative outside.
fn depth(point: Point, centre: Point, radii: [f64; 3], power: f64) -> f64 {
    let norm = (0..3)
        .map(|axis| ((point[axis] - centre[axis]) / radii[axis]).abs().powf(power))
        .sum::<f64>()
        .powf(1.0 / power);
    let to_surface = if norm > 1e-6 { distance(point, centre) / norm } else { radii[0] };
    (1.0 - norm) * to_surface
}

/// 0 well below zero and 1 well above, over about 3 mm.
fn soft(mm: f64) -> f64 {
    (0.5 + mm / 3.0).clamp(0.0, 1.0)
}

pub(super) fn nearest_node(nodes: &[(Point, String)], point: Point) -> (usize, f64) {
    let distances = nodes.iter().map(|(centre, _)| distance(*centre, point)).enumerate();
    distances.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, f64::INFINITY))
}

fn tissue_shares(point: Point, nodes: &[(Point, String)]) -> [f64; 3] {
    let [x, y, z] = point;
    let side = [x.abs(), y, z];
    let cerebrum =
        depth(point, [0.0, -17.0, 16.0], [71.0 - 0.08 * (y + 17.0), 89.0, if z > 16.0 { 63.0 } else { 38.0 }], 2.3);
    let temporal = depth(side, [45.0, -16.0, -16.0], [24.0, 44.0, 24.0], 2.0);
    let cerebellum = depth(point, [0.0, -62.0, -34.0], [54.0, 30.0, 23.0], 2.2);
    let stem = depth(point, [0.0, -28.0, -26.0], [14.0, 14.0, 36.0], 2.0);
    let lobes = cerebrum.max(temporal).max(cerebellum).max(stem);
    if lobes < -16.0 {
        return [0.0; 3];
    }
    let to_node = nearest_node(nodes, point).1;
    let inside = lobes.max(10.0 - to_node);
    // Sulci follow the zero lines of a sum of waves, and fade out with depth.
    let waves =
        (0.15 * x.abs() + 0.09 * y).sin() + (0.16 * y - 0.1 * z + 1.0).sin() + (0.17 * z + 0.08 * x.abs() + 2.0).sin();
    let sulcus = 7.0 * waves.abs() + (inside - 12.0).max(0.0);
    let fissure = x.abs() + 0.5 + (1.0 - ((y + 12.0) / 42.0).powi(2) - ((z - 2.0) / 30.0).powi(2)).max(0.0) * 30.0;
    let below_surface = inside.min(sulcus + 0.5).min(fissure);
    let ventricle = depth(side, [12.0, -10.0, 20.0], [9.0, 30.0, 9.0], 2.0).max(depth(
        side,
        [20.0, -37.0, 16.0],
        [9.0, 15.0, 11.0],
        2.0,
    ));
    let node = soft(7.0 - to_node);
    let csf = soft(ventricle).max(0.85 * soft(1.0 - below_surface)) * (1.0 - node);
    let white = soft(below_surface - 6.5) * (1.0 - node) * (1.0 - csf);
    [1.0 - csf - white, white, csf].map(|share| share * soft(inside + 1.0))
}

impl Anatomy {
    pub fn human(voxel_mm: f64) -> Result<Self> {
        let atlas = Target::builtin_atlas("dosenbach160").map(|atlas| atlas.nodes).unwrap_or_default();
        let mut nodes: Vec<_> = atlas.into_iter().map(|node| (node.centre, node.network.unwrap_or_default())).collect();
        nodes.extend(
            BUILTIN_SEEDS.iter().zip(["default", "occipital"]).map(|((_, centre), network)| (*centre, network.into())),
        );
        let grid = |step: f64| {
            Grid::axis_aligned([192.0, 228.0, 192.0].map(|mm| (mm / step) as usize + 1), step, [-96.0, -132.0, -78.0])
        };
        let sample = |grid: &Grid| -> Vec<[f64; 3]> {
            (0..grid.len()).into_par_iter().map(|index| tissue_shares(grid.centre(index), &nodes)).collect()
        };

        let (fine, coarse) = (grid((voxel_mm / 2.0).max(2.0))?, grid(voxel_mm)?);
        let (fine_shares, shares) = (sample(&fine), sample(&coarse));
        let brain = Mask::from_fn(&coarse, |index| shares[index].iter().sum::<f64>() > 0.5);
        let follow = |index: usize| {
            let (node, mm) = nearest_node(&nodes, coarse.centre(index));
            (node, (-0.5 * (mm / 9.0).powi(4)).exp())
        };
        Ok(Self {
            space: "MNI152NLin2009cAsym",
            tissues: [0, 1, 2].map(|tissue| Volume {
                grid: fine.clone(),
                data: fine_shares.iter().map(|shares| shares[tissue] as f32).collect(),
            }),
            shares: brain.indices().map(|index| shares[index]).collect(),
            membership: brain.indices().map(follow).collect(),
            weakened: "default".into(),
            group_effect: Effect { centre: [40.0, -22.0, 48.0], radius_mm: 14.0 },
            session_effect: Effect { centre: [-50.0, -22.0, 8.0], radius_mm: 14.0 },
            size: 1.0,
            regions: None,
            rhythms_hz: [1.1, 0.28],
            brain,
            nodes,
        })
    }
}
