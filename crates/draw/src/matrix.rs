//! Connectivity matrices.

use ndarray::Array2;

use crate::raster::{MISSING, level};
use crate::slices::Scale;
use crate::svg::{Svg, colour};

/// The regions of a matrix.
#[derive(Clone, Default)]
pub struct Nodes {
    pub names: Vec<String>,
    /// Empty, or one for each name.
    pub networks: Vec<String>,
    /// Empty, or one for each name.
    pub centres: Vec<restmap_core::image::Point>,
}

impl Nodes {
    /// The regions in the order of drawing: by network where they have one.
    pub fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.names.len()).collect();
        order.sort_by_key(|&node| self.networks.get(node));
        order
    }
}

/// A name cut to the room beside a figure.
pub fn clipped(name: &str) -> String {
    if name.chars().count() > 22 { name.chars().take(21).chain(['…']).collect() } else { name.into() }
}

/// Draws `lower` below the diagonal and `upper` above it. The diagonal and missing values are grey.
pub fn draw(nodes: &Nodes, [lower, upper]: [&Array2<f64>; 2], scale: &Scale) -> String {
    const SIDE: f64 = 520.0;
    const LEFT: f64 = 150.0;
    let order = nodes.order();
    let cell = SIDE / order.len() as f64;
    let mut pixels = Vec::new();
    for (row, &i) in order.iter().enumerate() {
        for (column, &j) in order.iter().enumerate() {
            let value = if row > column { lower[[i, j]] } else { upper[[i, j]] };
            pixels.push(if i == j || !value.is_finite() { MISSING } else { level(value, scale.range) });
        }
    }
    let mut svg = Svg::new(LEFT + SIDE + 100.0, SIDE + 24.0);
    svg.image([LEFT, 8.0, SIDE, SIDE], &scale.palette.png(order.len(), &pixels));
    if nodes.networks.is_empty() {
        for (row, &node) in order.iter().enumerate().step_by((13.0 / cell).ceil() as usize) {
            svg.text([LEFT - 5.0, 12.0 + (row as f64 + 0.5) * cell], "small end", &clipped(&nodes.names[node]));
        }
    } else {
        let mut start = 0.0;
        for (number, members) in order.chunk_by(|&a, &b| nodes.networks[a] == nodes.networks[b]).enumerate() {
            let length = members.len() as f64 * cell;
            svg.rect([LEFT - 9.0, 8.0 + start, 7.0, length], colour(number));
            svg.rect([LEFT + start, SIDE + 10.0, length, 7.0], colour(number));
            svg.text([LEFT - 14.0, 12.0 + start + length / 2.0], "small end", &clipped(&nodes.networks[members[0]]));
            start += length;
        }
    }
    svg.colour_bar([LEFT + SIDE + 16.0, 130.0, 260.0], scale.palette, scale.range, &scale.unit, "");
    svg.finish()
}
