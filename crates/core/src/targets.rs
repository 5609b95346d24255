//! Seeds and atlases, before they meet a scan's grid.

use std::sync::Arc;

use crate::image::region::Region;
use crate::image::{Mask, Point, Volume, Warp};
use crate::journal::Journal;

/// Where regions lie.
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

impl GreyRule {
    pub fn apply(self, region: &mut Region, probability: &[f32]) {
        let least = match self {
            Self::Threshold(least) => least.into(),
            Self::Median => {
                crate::numeric::summary::quantile(region.columns.iter().map(|&column| probability[column]), 0.5)
            }
        };
        region.narrow(|column| f64::from(probability[column]) >= least);
    }
}

impl std::fmt::Display for GreyRule {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Threshold(least) => write!(f, "where the grey-matter probability is at least {least}"),
            Self::Median => f.write_str("in its half with the higher grey-matter probability"),
        }
    }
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

/// A seed, which has one node, or an atlas.
#[derive(Clone)]
pub struct Target {
    pub name: String,
    pub nodes: Vec<Node>,
    /// Built-in coordinates mean nothing outside MNI space.
    pub needs_mni: bool,
    /// What it is, for the methods text.
    pub phrase: String,
    /// Changes whenever the regions or their names do.
    pub definition: String,
    /// What there is to say about how it was read.
    pub journal: Journal,
}

pub const BUILTIN_SEEDS: [(&str, Point); 2] = [("PCC", [0.0, -56.0, 26.0]), ("visual", [-32.0, -88.0, 2.0])];
pub const SEED_RADIUS_MM: f64 = 6.0;
const ATLAS_RADIUS_MM: f64 = 5.0;

/// Name, citation, and rows of name, x, y, z and network.
pub const BUILTIN_ATLASES: [(&str, &str, &str); 2] = [
    ("dosenbach160", "dosenbach2010", include_str!("../data/dosenbach160.tsv")),
    ("power264", "power2011", include_str!("../data/power264.tsv")),
];

/// Whether a BIDS space is one in which adult MNI coordinates hold.
pub fn is_mni(space: &str) -> bool {
    space == "MNI"
        || ["MNI152", "MNI305", "MNIColin27", "IXI549", "ICBM452"].iter().any(|prefix| space.starts_with(prefix))
}

impl Node {
    pub fn sphere(name: &str, index: u32, centre: Point, radius_mm: f64) -> Self {
        Self { name: name.into(), index, network: None, centre, shape: Shape::Sphere { centre, radius_mm }, grey: None }
    }
}

impl Target {
    /// A target that its phrase defines.
    pub fn new(name: &str, nodes: Vec<Node>, phrase: String) -> Self {
        Self {
            name: name.into(),
            nodes,
            needs_mni: false,
            definition: phrase.clone(),
            phrase,
            journal: Journal::default(),
        }
    }

    pub fn sphere(name: &str, centre: Point, radius_mm: f64) -> Self {
        let [x, y, z] = centre;
        let phrase = format!("a sphere of radius {radius_mm} mm at ({x}, {y}, {z})");
        Self::new(name, vec![Node::sphere(name, 1, centre, radius_mm)], phrase)
    }

    pub fn builtin_seed(name: &str) -> Option<Self> {
        let &(name, centre) = BUILTIN_SEEDS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(Self { needs_mni: true, ..Self::sphere(name, centre, SEED_RADIUS_MM) })
    }

    pub fn builtin_atlas(name: &str) -> Option<Self> {
        let &(name, citation, table) = BUILTIN_ATLASES.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name))?;
        let node = |(line, index): (&str, u32)| {
            let cells: Vec<&str> = line.split('\t').collect();
            let centre = [1, 2, 3].map(|axis| cells[axis].parse().expect("the built-in tables are numeric"));
            Node {
                network: cells.get(4).map(|&network| network.into()),
                ..Node::sphere(cells[0], index, centre, ATLAS_RADIUS_MM)
            }
        };
        let nodes: Vec<Node> = table.lines().filter(|line| !line.starts_with('#')).zip(1..).map(node).collect();
        let phrase = format!("{} spheres of radius {ATLAS_RADIUS_MM} mm [@{citation}]", nodes.len());
        Some(Self { needs_mni: true, ..Self::new(name, nodes, phrase) })
    }

    /// Moves the regions onto the grid of a warp that leads from there to where they are now. A sphere stays a
    /// sphere, and a node keeps its nominal centre.
    pub fn carry(&mut self, warp: &Warp) {
        let (grid, mut moved) = (&warp.grid, Vec::<(Arc<Volume>, Arc<Volume>)>::new());
        let reached: Vec<Point> = (0..grid.len()).map(|index| warp.of_voxel(index)).collect();
        for node in &mut self.nodes {
            match &mut node.shape {
                Shape::Sphere { centre, radius_mm } => {
                    (*centre, *radius_mm) = warp.source_of_ball(&reached, *centre, *radius_mm)
                }
                Shape::Labels { image, .. } => {
                    let known = moved.iter().position(|(source, _)| Arc::ptr_eq(source, image)).unwrap_or_else(|| {
                        let labels = Volume::from_fn(grid, |index| image.nearest(reached[index]).unwrap_or(0.0));
                        moved.push((image.clone(), Arc::new(labels)));
                        moved.len() - 1
                    });
                    *image = moved[known].1.clone();
                }
            }
        }
    }

    /// Each node's voxels in a scan.
    pub fn place(&self, brain: &Mask) -> Vec<Region> {
        let mut regions = Vec::new();
        // Nodes from one image are found in one sweep over it.
        let same_image = |a: &Node, b: &Node| match (&a.shape, &b.shape) {
            (Shape::Labels { image: a, labels: first }, Shape::Labels { image: b, labels: second }) => {
                Arc::ptr_eq(a, b) && first.last() < second.first()
            }
            _ => false,
        };
        for nodes in self.nodes.chunk_by(same_image) {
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

impl Shape {
    /// The grid of a label image.
    pub fn grid(&self) -> Option<&crate::image::Grid> {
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
}
