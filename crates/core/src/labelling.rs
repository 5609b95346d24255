//! Naming voxels by an atlas.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::image::{Mask, Point, distance};
use crate::targets::{Shape, Target};

/// How far a sphere may lie from a peak that it is to name, in its own radii. restmap's own choice: 20 mm for the
/// built-in atlases.
const REACH_RADII: f64 = 4.0;

/// An atlas on the voxels of a mask.
pub struct Labeller<'a> {
    atlas: &'a Target,
    mask: &'a Mask,
    /// The node that holds each column; the last, where several do.
    nodes: Vec<Option<usize>>,
}

impl<'a> Labeller<'a> {
    pub fn new(atlas: &'a Target, mask: &'a Mask) -> Self {
        let mut nodes = vec![None; mask.len()];
        for (node, region) in atlas.place(mask).iter().enumerate() {
            for &column in &region.columns {
                nodes[column] = Some(node);
            }
        }
        Self { atlas, mask, nodes }
    }

    /// That of the atlas.
    pub fn name(&self) -> &str {
        &self.atlas.name
    }

    /// The name at a column. Spheres leave most of the brain out, so the nearest one is named with its distance.
    pub fn at(&self, column: usize) -> String {
        match self.nodes[column] {
            Some(node) => self.atlas.nodes[node].name.clone(),
            None => self.nearest_sphere(self.mask.grid().centre(self.mask.index(column))),
        }
    }

    /// "7 mm from precuneus", or nothing if no sphere is within reach.
    fn nearest_sphere(&self, point: Point) -> String {
        let mut nearest_mm = f64::INFINITY;
        let mut phrase = String::new();
        for node in &self.atlas.nodes {
            if let Shape::Sphere { centre, radius_mm } = node.shape {
                let mm = distance(centre, point);
                if mm <= REACH_RADII * radius_mm && mm < nearest_mm {
                    nearest_mm = mm;
                    phrase = format!("{mm:.0} mm from {}", node.name);
                }
            }
        }
        phrase
    }

    /// Each label's share of some columns, largest first, down to one per cent.
    pub fn shares(&self, columns: &[usize]) -> String {
        let mut counts = BTreeMap::<usize, usize>::new();
        for &column in columns {
            if let Some(node) = self.nodes[column] {
                *counts.entry(node).or_default() += 1;
            }
        }
        let mut counts: Vec<(usize, usize)> = counts.into_iter().collect();
        counts.sort_by_key(|&(_, count)| Reverse(count));

        let mut phrases = Vec::new();
        for (node, count) in counts {
            if count * 100 >= columns.len() {
                let percent = 100.0 * count as f64 / columns.len() as f64;
                phrases.push(format!("{} {percent:.0}%", self.atlas.nodes[node].name));
            }
        }
        phrases.join("; ")
    }
}
