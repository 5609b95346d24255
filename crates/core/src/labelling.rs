//! Naming voxels by an atlas.

use std::collections::BTreeMap;

use super::targets::{Shape, Target};
use crate::image::{Mask, distance};

/// How far a sphere may lie from a peak that it is to name, in its own radii.
const REACH: f64 = 4.0;

pub struct Labeller<'a> {
    atlas: &'a Target,
    mask: &'a Mask,
    /// The node that holds each column.
    nodes: Vec<Option<usize>>,
}

impl<'a> Labeller<'a> {
    pub fn new(atlas: &'a Target, mask: &'a Mask) -> Self {
        let mut nodes = vec![None; mask.len()];
        for (node, region) in atlas.place(mask).iter().enumerate() {
            region.columns.iter().for_each(|&column| nodes[column] = Some(node));
        }
        Self { atlas, mask, nodes }
    }

    pub fn name(&self) -> &str {
        &self.atlas.name
    }

    /// The name at a column. Spheres leave most of the brain out, so the nearest one is named with its distance.
    pub fn at(&self, column: usize) -> String {
        if let Some(node) = self.nodes[column] {
            return self.atlas.nodes[node].name.clone();
        }
        let point = self.mask.grid().centre(self.mask.index(column));
        let near = self.atlas.nodes.iter().filter_map(|node| match node.shape {
            Shape::Sphere { centre, radius_mm } => {
                Some((node, distance(centre, point))).filter(|(_, mm)| *mm <= REACH * radius_mm)
            }
            Shape::Labels { .. } => None,
        });
        near.min_by(|a, b| a.1.total_cmp(&b.1))
            .map_or_else(String::new, |(node, mm)| format!("{mm:.0} mm from {}", node.name))
    }

    /// Each label's share of some columns, largest first, down to one per cent.
    pub fn shares(&self, columns: &[usize]) -> String {
        let mut counts = BTreeMap::<usize, usize>::new();
        columns.iter().filter_map(|&column| self.nodes[column]).for_each(|node| *counts.entry(node).or_default() += 1);
        let mut counts: Vec<_> = counts.into_iter().filter(|(_, count)| count * 100 >= columns.len()).collect();
        counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let share = |(node, count): (usize, usize)| {
            format!("{} {:.0}%", self.atlas.nodes[node].name, 100.0 * count as f64 / columns.len() as f64)
        };
        counts.into_iter().map(share).collect::<Vec<_>>().join("; ")
    }
}
