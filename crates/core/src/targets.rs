//! Seeds and atlases, before they meet a scan's grid.

use std::fmt;
use std::sync::Arc;

use crate::domain::{Agreement, Space};
use crate::image::region::Region;
use crate::image::{Grid, Mask, Point, Volume, Warp};
use crate::journal::Journal;
use crate::numeric::summary::quantile;

/// The names and MNI coordinates of the seeds of Chen et al. (2017).
pub const BUILTIN_SEEDS: [(&str, Point); 2] = [("PCC", [0.0, -56.0, 26.0]), ("visual", [-32.0, -88.0, 2.0])];

/// The radius of those seeds.
pub const SEED_RADIUS_MM: f64 = 6.0;

/// Name, citation, and rows of name, x, y, z and network.
pub const BUILTIN_ATLASES: [(&str, &str, &str); 2] = [
    ("dosenbach160", "dosenbach2010", include_str!("../data/dosenbach160.tsv")),
    ("power264", "power2011", include_str!("../data/power264.tsv")),
];

/// The customary radius of the spheres at those coordinates.
const ATLAS_RADIUS_MM: f64 = 5.0;

/// A seed, which has one node, or an atlas.
#[derive(Clone)]
pub struct Target {
    pub name: String,
    pub nodes: Vec<Node>,
    /// Where its coordinates hold, as far as that is known.
    pub origins: Vec<Origin>,
    /// What it is, for the methods text.
    pub phrase: String,
    /// Changes whenever the regions or their names do.
    pub definition: String,
    /// What there is to say about how it was read.
    pub journal: Journal,
}

/// The brain that regions were drawn on.
#[derive(Clone, PartialEq)]
pub enum Origin {
    /// Built-in coordinates, which hold in any adult MNI space and in no other.
    BuiltIn,
    /// What the name of an image says.
    Image { space: Space, subject: Option<String> },
}

/// A named region.
#[derive(Clone)]
pub struct Node {
    pub name: String,
    /// Its label, or its number in a list of spheres.
    pub index: u32,
    pub network: Option<String>,
    /// A sphere's centre, or a label's centre of mass; NaN for a label that the image does not hold.
    pub centre: Point,
    pub shape: Shape,
    pub grey: Option<GreyRule>,
}

/// Where a region lies.
#[derive(Clone)]
pub enum Shape {
    Sphere {
        centre: Point,
        radius_mm: f64,
    },
    /// The voxels of an image that hold one of these labels.
    Labels {
        image: Arc<Volume>,
        labels: Vec<u32>,
    },
}

/// Which voxels of a region count, by their grey-matter probability.
#[derive(Clone, Copy)]
pub enum GreyRule {
    Threshold(f32),
    /// The half with the higher probability; the middle voxel and its ties stay.
    Median,
}

impl Target {
    /// A target that its phrase defines.
    pub fn new(name: &str, nodes: Vec<Node>, phrase: String) -> Self {
        let definition = phrase.clone();
        Self { name: name.into(), nodes, origins: Vec::new(), phrase, definition, journal: Journal::default() }
    }

    pub fn sphere(name: &str, centre: Point, radius_mm: f64) -> Self {
        let [x, y, z] = centre;
        let phrase = format!("a sphere of radius {radius_mm} mm at ({x}, {y}, {z})");
        Self::new(name, vec![Node::sphere(name, 1, centre, radius_mm)], phrase)
    }

    pub fn builtin_seed(name: &str) -> Option<Self> {
        let &(name, centre) = BUILTIN_SEEDS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(Self { origins: vec![Origin::BuiltIn], ..Self::sphere(name, centre, SEED_RADIUS_MM) })
    }

    pub fn builtin_atlas(name: &str) -> Option<Self> {
        let &(name, citation, table) = BUILTIN_ATLASES.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name))?;
        let rows = table.lines().filter(|line| !line.starts_with('#'));
        let nodes: Vec<Node> = rows.zip(1..).map(|(row, index)| Node::from_builtin_row(row, index)).collect();
        let phrase = format!("{} spheres of radius {ATLAS_RADIUS_MM} mm [@{citation}]", nodes.len());
        Some(Self { origins: vec![Origin::BuiltIn], ..Self::new(name, nodes, phrase) })
    }

    pub fn is_built_in(&self) -> bool {
        self.origins.contains(&Origin::BuiltIn)
    }

    /// Whether it can be laid on this space, which is this subject's if it is anyone's. The journal gets the
    /// reason where they cannot, and any doubt where they can. `kind` is "seed" or "atlas".
    pub fn fits(&self, kind: &str, space: &Space, subject: Option<&str>, journal: &mut Journal) -> bool {
        let name = &self.name;
        if self.is_built_in() && !space.is_mni() {
            journal.warn(format!("the {kind} {name} was left out, since MNI coordinates do not hold in {space}"));
            return false;
        }
        for origin in &self.origins {
            let Origin::Image { space: own, subject: owner } = origin else { continue };
            if let Some(owner) = owner.as_deref().filter(|&owner| own.is_individual() && Some(owner) != subject) {
                journal.warn(format!("the {kind} {name} was left out, since it is in the space {own} of sub-{owner}"));
                return false;
            }
            let spaces = format!("it is in the space {own} and the scan in {space}");
            match own.agreement(space) {
                Agreement::Same => {}
                Agreement::Close => journal.note(format!(
                    "the {kind} {name} was used as it is, though {spaces}, which differ by a few millimetres"
                )),
                Agreement::Unknown => {
                    journal
                        .warn(format!("the {kind} {name} was used as it is, though {spaces}; check that they agree"));
                }
                Agreement::Different => {
                    journal.warn(format!("the {kind} {name} was left out, since {spaces}"));
                    return false;
                }
            }
        }
        true
    }

    /// Moves the regions onto the grid of a warp that leads from there to where they are now. A sphere stays a
    /// sphere, and a node keeps its nominal centre.
    pub fn carry(&mut self, warp: &Warp) {
        let mut carrier = Carrier::new(warp);
        for node in &mut self.nodes {
            carrier.carry(&mut node.shape);
        }
    }

    /// Each node's voxels in a scan.
    pub fn place(&self, brain: &Mask) -> Vec<Region> {
        let mut regions = Vec::new();
        for nodes in self.nodes.chunk_by(|node, next| node.shape.shares_sweep_with(&next.shape)) {
            match &nodes[0].shape {
                &Shape::Sphere { centre, radius_mm } => regions.push(Region::sphere(brain, centre, radius_mm)),
                Shape::Labels { image, .. } => {
                    let sets: Vec<&[u32]> = nodes.iter().map(|node| node.shape.labels()).collect();
                    regions.extend(Region::labelled(brain, image, &sets));
                }
            }
        }
        regions
    }
}

impl Node {
    pub fn sphere(name: &str, index: u32, centre: Point, radius_mm: f64) -> Self {
        Self { name: name.into(), index, network: None, centre, shape: Shape::Sphere { centre, radius_mm }, grey: None }
    }

    fn from_builtin_row(row: &str, index: u32) -> Self {
        let cells: Vec<&str> = row.split('\t').collect();
        let centre = [1, 2, 3].map(|cell| cells[cell].parse().expect("the built-in tables are numeric"));
        let network = cells.get(4).map(|&network| network.into());
        Self { network, ..Self::sphere(cells[0], index, centre, ATLAS_RADIUS_MM) }
    }
}

impl Shape {
    /// The grid of a label image.
    pub fn grid(&self) -> Option<&Grid> {
        match self {
            Self::Sphere { .. } => None,
            Self::Labels { image, .. } => Some(&image.grid),
        }
    }

    fn labels(&self) -> &[u32] {
        match self {
            Self::Sphere { .. } => &[],
            Self::Labels { labels, .. } => labels,
        }
    }

    /// Whether one sweep over an image finds both. That takes disjoint sets of labels, which ascending ones are.
    fn shares_sweep_with(&self, next: &Self) -> bool {
        match (self, next) {
            (Self::Labels { image, labels }, Self::Labels { image: next_image, labels: next_labels }) => {
                Arc::ptr_eq(image, next_image) && labels.last() < next_labels.first()
            }
            _ => false,
        }
    }
}

impl GreyRule {
    /// `probability` has a value for each column of the brain mask.
    pub fn apply(self, region: &mut Region, probability: &[f32]) {
        let least = match self {
            Self::Threshold(least) => least.into(),
            Self::Median => quantile(region.columns.iter().map(|&column| probability[column]), 0.5),
        };
        region.narrow(|column| f64::from(probability[column]) >= least);
    }
}

impl fmt::Display for GreyRule {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Threshold(least) => write!(formatter, "where the grey-matter probability is at least {least}"),
            Self::Median => formatter.write_str("in its half with the higher grey-matter probability"),
        }
    }
}

/// Moves shapes onto the grid of a warp. An image that many of them share is moved once, and stays shared.
struct Carrier<'a> {
    warp: &'a Warp,
    /// Where each voxel of the warp's grid goes.
    reached: Vec<Point>,
    images: Vec<CarriedImage>,
}

struct CarriedImage {
    source: Arc<Volume>,
    carried: Arc<Volume>,
}

impl<'a> Carrier<'a> {
    fn new(warp: &'a Warp) -> Self {
        let reached = (0..warp.grid.len()).map(|index| warp.of_voxel(index)).collect();
        Self { warp, reached, images: Vec::new() }
    }

    fn carry(&mut self, shape: &mut Shape) {
        match shape {
            &mut Shape::Sphere { centre, radius_mm } => {
                let (centre, radius_mm) = self.warp.source_of_ball(&self.reached, centre, radius_mm);
                *shape = Shape::Sphere { centre, radius_mm };
            }
            Shape::Labels { image, .. } => *image = self.carried_image(image),
        }
    }

    fn carried_image(&mut self, source: &Arc<Volume>) -> Arc<Volume> {
        if let Some(known) = self.images.iter().find(|known| Arc::ptr_eq(&known.source, source)) {
            return known.carried.clone();
        }
        let label = |index: usize| source.nearest(self.reached[index]).unwrap_or(0.0);
        let carried = Arc::new(Volume::from_fn(&self.warp.grid, label));
        self.images.push(CarriedImage { source: source.clone(), carried: carried.clone() });
        carried
    }
}
