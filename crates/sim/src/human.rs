//! A brain-like phantom in MNI coordinates, with grey matter wherever the built-in seeds and spheres lie.
//!
//! Each shape is given by a depth: the distance in millimetres inside its surface, which is negative outside. The
//! greater of two depths is then the union of their shapes, and the lesser their intersection.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::{Grid, Mask, Point, distance};
use restmap_core::targets::{BUILTIN_SEEDS, Target};
use restmap_core::units::{Hertz, Millimetres};

use crate::anatomy::{Anatomy, Effect, Nearest, Node, Shares, Voxel, nearest_node, tissue_maps};

/// The field of view, which is that of the MNI152NLin2009cAsym template.
const FIELD_OF_VIEW_MM: [f64; 3] = [192.0, 228.0, 192.0];
const ORIGIN: Point = [-96.0, -132.0, -78.0];

/// The tissue maps have half the scan's voxel size, but no less than this.
const FINEST_TISSUE_VOXEL_MM: f64 = 2.0;

/// The network of each of the built-in seeds.
const SEED_NETWORKS: [&str; 2] = ["default", "occipital"];

/// Around each node, the brain reaches at least this far, and is grey matter this far.
const NODE_BRAIN_MM: f64 = 10.0;
const NODE_GREY_MM: f64 = 7.0;

/// A voxel follows its node fully up to nearly this distance, and hardly at all beyond.
const NODE_REACH_MM: f64 = 9.0;

/// This far outside the lobes there is no tissue, which spares the search for the nearest node.
const SURELY_OUTSIDE_MM: f64 = 16.0;

/// White matter begins this far below the surface, and the outermost layer is mostly CSF.
const CORTEX_MM: f64 = 6.5;
const SURFACE_CSF_SHARE: f64 = 0.85;

/// One tissue turns into another over this distance.
const BORDER_MM: f64 = 3.0;

/// In the right sensorimotor cortex, and in the left auditory cortex.
const GROUP_EFFECT: Effect = Effect { centre: [40.0, -22.0, 48.0], radius_mm: 14.0 };
const SESSION_EFFECT: Effect = Effect { centre: [-50.0, -22.0, 8.0], radius_mm: 14.0 };

/// An ellipsoid for a power of 2, and more like a box for a higher one.
struct RoundedBox {
    centre: Point,
    radii: [f64; 3],
    power: f64,
}

const CEREBELLUM: RoundedBox = RoundedBox { centre: [0.0, -62.0, -34.0], radii: [54.0, 30.0, 23.0], power: 2.2 };
const BRAIN_STEM: RoundedBox = RoundedBox { centre: [0.0, -28.0, -26.0], radii: [14.0, 14.0, 36.0], power: 2.0 };

// These are on the right, and are mirrored to the left.
const TEMPORAL_LOBE: RoundedBox = RoundedBox { centre: [45.0, -16.0, -16.0], radii: [24.0, 44.0, 24.0], power: 2.0 };
const VENTRICLE_BODY: RoundedBox = RoundedBox { centre: [12.0, -10.0, 20.0], radii: [9.0, 30.0, 9.0], power: 2.0 };
const VENTRICLE_ATRIUM: RoundedBox = RoundedBox { centre: [20.0, -37.0, 16.0], radii: [9.0, 15.0, 11.0], power: 2.0 };

impl RoundedBox {
    /// Along the line from the centre, and so only roughly the distance to the surface.
    fn depth(&self, point: Point) -> f64 {
        let term = |axis: usize| ((point[axis] - self.centre[axis]) / self.radii[axis]).abs().powf(self.power);
        // 0 at the centre, and 1 on the surface.
        let norm = (0..3).map(term).sum::<f64>().powf(1.0 / self.power);
        let centre_to_surface = if norm > 1e-6 { distance(point, self.centre) / norm } else { self.radii[0] };
        (1.0 - norm) * centre_to_surface
    }
}

pub(crate) fn anatomy(voxel_size: Millimetres) -> Result<Anatomy> {
    let nodes = nodes();
    let tissue_grid = grid((voxel_size.0 / 2.0).max(FINEST_TISSUE_VOXEL_MM))?;
    let scan_grid = grid(voxel_size.0)?;
    let shares = shares_on(&scan_grid, &nodes);
    let brain = Mask::from_fn(&scan_grid, |index| shares[index].is_brain());
    let voxel = |index: usize| {
        let position = scan_grid.centre(index);
        let Nearest { node, distance_mm } = nearest_node(&nodes, position);
        let closeness = (-0.5 * (distance_mm / NODE_REACH_MM).powi(4)).exp();
        Voxel { position, shares: shares[index], node, closeness }
    };
    Ok(Anatomy {
        space: "MNI152NLin2009cAsym",
        tissues: tissue_maps(&tissue_grid, &shares_on(&tissue_grid, &nodes)),
        voxels: brain.indices().map(voxel).collect(),
        brain,
        nodes,
        regions: None,
        weakened: "default".into(),
        group_effect: GROUP_EFFECT,
        session_effect: SESSION_EFFECT,
        size: 1.0,
        heart_rate: Hertz(1.1),
        breathing_rate: Hertz(0.28),
    })
}

/// The spheres of the built-in atlas, and then the built-in seeds.
fn nodes() -> Vec<Node> {
    let spheres = Target::builtin_atlas("dosenbach160").map(|atlas| atlas.nodes).unwrap_or_default();
    let mut nodes = Vec::new();
    for sphere in spheres {
        nodes.push(Node { centre: sphere.centre, network: sphere.network.unwrap_or_default() });
    }
    for (&(_, centre), network) in BUILTIN_SEEDS.iter().zip(SEED_NETWORKS) {
        nodes.push(Node { centre, network: network.into() });
    }
    nodes
}

fn grid(voxel_mm: f64) -> Result<Grid> {
    let dims = FIELD_OF_VIEW_MM.map(|length| (length / voxel_mm) as usize + 1);
    Grid::axis_aligned(dims, voxel_mm, ORIGIN)
}

fn shares_on(grid: &Grid, nodes: &[Node]) -> Vec<Shares> {
    (0..grid.len()).into_par_iter().map(|index| shares_at(grid.centre(index), nodes)).collect()
}

fn shares_at(point: Point, nodes: &[Node]) -> Shares {
    let in_lobes = depth_in_lobes(point);
    if in_lobes < -SURELY_OUTSIDE_MM {
        return Shares::default();
    }
    let to_node = nearest_node(nodes, point).distance_mm;
    let in_brain = in_lobes.max(NODE_BRAIN_MM - to_node);
    let below_surface = depth_below_surface(point, in_brain);
    let in_ventricle = VENTRICLE_BODY.depth(on_the_right(point)).max(VENTRICLE_ATRIUM.depth(on_the_right(point)));

    let away_from_node = 1.0 - share_inside(NODE_GREY_MM - to_node);
    let csf = share_inside(in_ventricle).max(SURFACE_CSF_SHARE * share_inside(1.0 - below_surface)) * away_from_node;
    let white = share_inside(below_surface - CORTEX_MM) * away_from_node * (1.0 - csf);
    Shares::grey_beside(white, csf).scaled(share_inside(in_brain + 1.0))
}

fn depth_in_lobes(point: Point) -> f64 {
    let [_, y, z] = point;
    // The cerebrum narrows towards the front, and is flatter below than above.
    let half_width = 71.0 - 0.08 * (y + 17.0);
    let half_height = if z > 16.0 { 63.0 } else { 38.0 };
    let cerebrum = RoundedBox { centre: [0.0, -17.0, 16.0], radii: [half_width, 89.0, half_height], power: 2.3 };
    let in_hemispheres = cerebrum.depth(point).max(TEMPORAL_LOBE.depth(on_the_right(point)));
    in_hemispheres.max(CEREBELLUM.depth(point)).max(BRAIN_STEM.depth(point))
}

/// The depth below the nearest of the outer surface, a sulcus, and the fissure between the hemispheres.
fn depth_below_surface(point: Point, in_brain: f64) -> f64 {
    let [x, y, z] = on_the_right(point);
    // Sulci follow the zero lines of a sum of waves, and fade out with depth.
    let waves = (0.15 * x + 0.09 * y).sin() + (0.16 * y - 0.1 * z + 1.0).sin() + (0.17 * z + 0.08 * x + 2.0).sin();
    let to_sulcus = 7.0 * waves.abs() + (in_brain - 12.0).max(0.0);
    // The fissure ends at an ellipse in the midplane, within which the hemispheres are joined.
    let joined = (1.0 - ((y + 12.0) / 42.0).powi(2) - ((z - 2.0) / 30.0).powi(2)).max(0.0);
    let to_fissure = x + 0.5 + joined * 30.0;
    in_brain.min(to_sulcus + 0.5).min(to_fissure)
}

fn on_the_right([x, y, z]: Point) -> Point {
    [x.abs(), y, z]
}

/// The share of a voxel at this depth that lies in the shape.
fn share_inside(depth_mm: f64) -> f64 {
    (0.5 + depth_mm / BORDER_MM).clamp(0.0, 1.0)
}
