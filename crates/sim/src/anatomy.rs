//! The brain that all participants of a study share, and where its effects are planted.

use anyhow::Result;
use restmap_core::image::{Grid, Mask, Point, Volume, distance};
use restmap_core::species::Species;
use restmap_core::tissue::Tissue;
use restmap_core::units::Hertz;
use serde::Serialize;

use crate::{Simulation, human, rodent};

/// A sphere in which low-frequency fluctuations are stronger.
#[derive(Clone, Copy, Serialize)]
pub struct Effect {
    pub centre: Point,
    /// In the header's millimetres, like the centre.
    pub radius_mm: f64,
}

impl Effect {
    pub fn covers(self, point: Point) -> bool {
        distance(point, self.centre) <= self.radius_mm
    }
}

/// A place with a time course of its own, which is in part its network's.
#[derive(Serialize)]
pub struct Node {
    pub centre: Point,
    pub network: String,
}

/// The part of a voxel that each tissue fills.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shares {
    pub(crate) grey: f64,
    pub(crate) white: f64,
    pub(crate) csf: f64,
}

impl Shares {
    /// Grey matter wherever the other two are not.
    pub(crate) fn grey_beside(white: f64, csf: f64) -> Self {
        Self { grey: 1.0 - csf - white, white, csf }
    }

    /// The shares of a voxel that only in part lies in the brain.
    pub(crate) fn scaled(self, part: f64) -> Self {
        Self { grey: self.grey * part, white: self.white * part, csf: self.csf * part }
    }

    pub(crate) fn of(self, tissue: Tissue) -> f64 {
        match tissue {
            Tissue::Gm => self.grey,
            Tissue::Wm => self.white,
            Tissue::Csf => self.csf,
        }
    }

    pub(crate) fn is_brain(self) -> bool {
        self.grey + self.white + self.csf > 0.5
    }
}

/// A voxel of the brain.
pub(crate) struct Voxel {
    pub(crate) position: Point,
    pub(crate) shares: Shares,
    /// The node whose time course it follows.
    pub(crate) node: usize,
    /// How strongly it does so; 0 for not at all.
    pub(crate) closeness: f64,
}

pub struct Anatomy {
    /// The value of the BIDS entity `space`.
    pub space: &'static str,
    /// The probability maps of [`Tissue::ALL`]. A person's are on a finer grid than the scan.
    pub tissues: [Volume; 3],
    pub brain: Mask,
    /// One for each of the brain's.
    pub(crate) voxels: Vec<Voxel>,
    pub nodes: Vec<Node>,
    /// For rodents, each node's voxels, labelled from 1.
    pub regions: Option<Volume>,
    /// The network that is weaker in patients.
    pub weakened: String,
    /// In patients.
    pub group_effect: Effect,
    /// In the second session.
    pub session_effect: Effect,
    /// The size of this brain in its header, relative to a person's. It scales motion and the patterns of artefacts.
    pub(crate) size: f64,
    pub(crate) heart_rate: Hertz,
    pub(crate) breathing_rate: Hertz,
}

impl Anatomy {
    pub fn new(simulation: &Simulation) -> Result<Self> {
        match simulation.species {
            Species::Human => human::anatomy(simulation.voxel_size),
            Species::Rat | Species::Mouse => rodent::anatomy(simulation.species, simulation.atlas.as_ref()),
        }
    }
}

pub(crate) struct Nearest {
    pub(crate) node: usize,
    pub(crate) distance_mm: f64,
}

pub(crate) fn nearest_node(nodes: &[Node], point: Point) -> Nearest {
    let all = nodes.iter().enumerate().map(|(node, at)| Nearest { node, distance_mm: distance(at.centre, point) });
    let nearest = all.min_by(|a, b| a.distance_mm.total_cmp(&b.distance_mm));
    nearest.unwrap_or(Nearest { node: 0, distance_mm: f64::INFINITY })
}

/// A probability map for each tissue, from the shares of every voxel of a grid.
pub(crate) fn tissue_maps(grid: &Grid, shares: &[Shares]) -> [Volume; 3] {
    Tissue::ALL.map(|tissue| {
        let data = shares.iter().map(|shares| shares.of(tissue) as f32).collect();
        Volume { grid: grid.clone(), data }
    })
}
