//! A rodent's brain in a slab of coronal slices, with the regions of an atlas or of a built-in phantom.

use std::array;

use anyhow::{Context, Result, ensure};
use restmap_core::image::morphology::{dilate, erode};
use restmap_core::image::{Affine, Grid, Mask, Placement, Point, Volume, distance};
use restmap_core::numeric::summary::mean;
use restmap_core::species::Species;
use restmap_core::targets::Target;
use restmap_core::units::Hertz;

use crate::anatomy::{Anatomy, Effect, Node, Shares, Voxel, nearest_node, tissue_maps};

/// The rat's slab of Diao et al. (2021): 64 by 64 voxels of 0.36 mm in 8 slices of 1.12 mm.
const MATRIX: usize = 64;
const SLICES: usize = 8;
const IN_PLANE_MM: f64 = 0.36;
const SLICE_MM: f64 = 1.12;

/// A mouse's lengths beside a rat's, and a rat's beside a person's.
const MOUSE_SCALE: f64 = 0.55;
const RAT_SCALE: f64 = 0.1;

const DEFAULT: &str = "default";
const SOMATOSENSORY: &str = "somatosensory";
const MOTOR: &str = "motor";
const SUBCORTICAL: &str = "subcortical";

/// An atlas's regions join these in turn.
const NETWORKS: [&str; 4] = [DEFAULT, SOMATOSENSORY, MOTOR, SUBCORTICAL];

/// An atlas must give each network two regions.
const FEWEST_REGIONS: usize = 2 * NETWORKS.len();

/// Gaps between an atlas's regions are white matter if a ball of this radius in voxels does not fit into them.
const GAP_VOXELS: f64 = 3.0;

/// The nodes at which the effects are planted, and the effects' radius in a rat.
const GROUP_EFFECT_NODE: usize = 5;
const SESSION_EFFECT_NODE: usize = 6;
const EFFECT_RADIUS_MM: f64 = 1.4;

/// A place in the phantom's cross-section, in a rat's millimetres. It has a node on each side in each of two planes.
struct Site {
    x: f64,
    z: f64,
    network: &'static str,
}

const SITES: [Site; 7] = [
    Site { x: 1.3, z: 3.7, network: DEFAULT },
    Site { x: 3.8, z: 3.2, network: MOTOR },
    Site { x: 5.9, z: 1.3, network: SOMATOSENSORY },
    Site { x: 6.0, z: -1.6, network: SOMATOSENSORY },
    Site { x: 3.6, z: -0.4, network: SUBCORTICAL },
    Site { x: 1.2, z: -2.4, network: SUBCORTICAL },
    Site { x: 0.8, z: 1.0, network: DEFAULT },
];
const SITE_PLANES_MM: [f64; 2] = [-2.2, 2.2];

struct Slab {
    grid: Grid,
    /// The header's millimetres in one of a rat's. It takes in a mouse's size, and an atlas that overstates lengths.
    scale: f64,
}

/// What fills the slab.
struct Contents {
    nodes: Vec<Node>,
    /// For each voxel of the grid, the node to whose region it belongs.
    labels: Vec<Option<usize>>,
    /// For each voxel of the grid.
    shares: Vec<Shares>,
}

/// The regions are those of `atlas`, whose units the scan takes over, or the 28 of the phantom.
pub(crate) fn anatomy(species: Species, atlas: Option<&Target>) -> Result<Anatomy> {
    let slab = Slab::new(species, atlas)?;
    let Contents { nodes, labels, shares } = match atlas {
        Some(atlas) => slab.of_atlas(atlas, species)?,
        None => slab.of_phantom(),
    };
    let Slab { grid, scale } = slab;
    let brain = Mask::from_fn(&grid, |index| shares[index].is_brain());
    let voxel = |index: usize| {
        let position = grid.centre(index);
        // A region's signal is strongest at its centre.
        let closeness = |node: usize| 0.3 + (-(distance(nodes[node].centre, position) / (2.0 * scale)).powi(2)).exp();
        let label = labels[index];
        Voxel { position, shares: shares[index], node: label.unwrap_or(0), closeness: label.map_or(0.0, closeness) }
    };
    let regions = labels.iter().map(|label| label.map_or(0.0, |node| (node + 1) as f32)).collect();
    let effect_at = |node: usize| Effect { centre: nodes[node].centre, radius_mm: EFFECT_RADIUS_MM * scale };
    Ok(Anatomy {
        space: if atlas.is_some() { "atlas" } else { "phantom" },
        tissues: tissue_maps(&grid, &shares),
        voxels: brain.indices().map(voxel).collect(),
        brain,
        regions: Some(Volume { grid, data: regions }),
        weakened: DEFAULT.into(),
        group_effect: effect_at(GROUP_EFFECT_NODE),
        session_effect: effect_at(SESSION_EFFECT_NODE),
        nodes,
        size: RAT_SCALE * scale,
        heart_rate: Hertz(4.3),
        breathing_rate: Hertz(1.1),
    })
}

impl Slab {
    /// Centred on the atlas's regions, or else on the origin.
    fn new(species: Species, atlas: Option<&Target>) -> Result<Self> {
        let mut scale = if species == Species::Mouse { MOUSE_SCALE } else { 1.0 };
        let mut middle = [0.0; 3];
        if let Some(atlas) = atlas {
            let atlas_grid = atlas.nodes.first().and_then(|node| node.shape.grid());
            scale *= species.voxel_scale(atlas_grid.context("the atlas of a simulated rodent must be a label image")?);
            middle = array::from_fn(|axis| mean(atlas.nodes.iter().map(|node| node.centre[axis])));
        }
        let in_plane = IN_PLANE_MM * scale;
        let slice = SLICE_MM * scale;
        let half = |count: usize| (count - 1) as f64 / 2.0;
        // The slices are coronal, so the third axis of the image runs along y.
        let to_world = Affine([
            [in_plane, 0.0, 0.0, middle[0] - half(MATRIX) * in_plane],
            [0.0, 0.0, slice, middle[1] - half(SLICES) * slice],
            [0.0, in_plane, 0.0, middle[2] - half(MATRIX) * in_plane],
        ]);
        let grid = Grid::new([1; 3], Placement::default())?.sibling([MATRIX, MATRIX, SLICES], to_world)?;
        Ok(Self { grid, scale })
    }

    /// The atlas's regions are grey matter, and the narrow gaps between them white matter.
    fn of_atlas(&self, atlas: &Target, species: Species) -> Result<Contents> {
        let mut nodes = Vec::new();
        let mut labels = vec![None; self.grid.len()];
        let regions = atlas.place(&Mask::from_fn(&self.grid, |_| true));
        for (node, region) in atlas.nodes.iter().zip(regions) {
            if region.columns.is_empty() {
                continue;
            }
            let number = nodes.len();
            for &index in &region.columns {
                labels[index] = Some(number);
            }
            nodes.push(Node { centre: node.centre, network: NETWORKS[number % NETWORKS.len()].into() });
        }
        ensure!(
            nodes.len() >= FEWEST_REGIONS,
            "only {} regions of the atlas lie in the slab; is it one of a {species:?}?",
            nodes.len()
        );

        let labelled = Mask::from_fn(&self.grid, |index| labels[index].is_some());
        let gap_mm = GAP_VOXELS * (IN_PLANE_MM * self.scale);
        let closed = erode(&dilate(&labelled, gap_mm), gap_mm);
        let shares_at = |index: usize| {
            let is_grey = labelled.contains(index);
            let is_white = !is_grey && closed.contains(index);
            Shares { grey: f64::from(is_grey), white: f64::from(is_white), csf: 0.0 }
        };
        Ok(Contents { nodes, labels, shares: (0..self.grid.len()).map(shares_at).collect() })
    }

    /// Each voxel of the phantom's grey matter belongs to the nearest node.
    fn of_phantom(&self) -> Contents {
        let mut nodes = Vec::new();
        for Site { x, z, network } in SITES {
            for y in SITE_PLANES_MM {
                for side in [-1.0, 1.0] {
                    nodes.push(Node { centre: [side * x, y, z].map(|mm| mm * self.scale), network: network.into() });
                }
            }
        }
        let mut labels = Vec::new();
        let mut shares = Vec::new();
        for index in 0..self.grid.len() {
            let position = self.grid.centre(index);
            let here = phantom(position.map(|mm| mm / self.scale));
            labels.push((here.grey > 0.5).then(|| nearest_node(&nodes, position).node));
            shares.push(here);
        }
        Contents { nodes, labels, shares }
    }
}

/// The phantom at a point in a rat's millimetres: an oval that narrows towards the front, with an arch of white matter
/// over two ventricles.
fn phantom([x, y, z]: Point) -> Shares {
    let half_width = 7.6 - 0.12 * y;
    let half_height = if z > 0.0 { 4.8 } else { 4.2 };
    // 1 on the surface.
    let radius = (x / half_width).hypot(z / half_height);
    let is_in_ventricle = ((x.abs() - 2.0) / 0.7).hypot((z - 0.2) / 1.2) < 1.0 && y.abs() < 3.0;
    let is_in_arch = (0.52..0.64).contains(&radius) && z > -0.5;
    let white = f64::from(is_in_arch && !is_in_ventricle);
    Shares::grey_beside(white, f64::from(is_in_ventricle)).scaled(f64::from(radius < 1.0))
}
