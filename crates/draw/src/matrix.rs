//! Connectivity matrices.

use ndarray::Array2;
use restmap_core::image::Point;

use crate::raster::{MISSING, level};
use crate::scale::Scale;
use crate::svg::{Area, Svg, TO_BASELINE, at, clipped, colour};

/// The matrix is a square, with room for names on its left.
const SIDE: f64 = 520.0;
const LEFT: f64 = 150.0;
const TOP: f64 = 8.0;
/// Names are left out so that each of the others has this much height.
const NAME_HEIGHT: f64 = 13.0;
/// Of the coloured bands that mark the networks.
const BAND_WIDTH: f64 = 7.0;

/// The regions of a matrix.
#[derive(Clone, Default)]
pub struct Nodes {
    pub names: Vec<String>,
    /// Empty, or one for each name.
    pub networks: Vec<String>,
    /// Empty, or one for each name.
    pub centres: Vec<Point>,
}

impl Nodes {
    /// The regions in the order of drawing: by network where they have one.
    pub(crate) fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.names.len()).collect();
        order.sort_by_key(|&node| self.networks.get(node));
        order
    }
}

/// Draws `lower` below the diagonal and `upper` above it. The diagonal and missing values are grey.
pub fn draw(nodes: &Nodes, [lower, upper]: [&Array2<f64>; 2], scale: &Scale) -> String {
    let order = nodes.order();
    let mut pixels = Vec::with_capacity(order.len() * order.len());
    for (row, &i) in order.iter().enumerate() {
        for (column, &j) in order.iter().enumerate() {
            let value = if row > column { lower[[i, j]] } else { upper[[i, j]] };
            pixels.push(if i == j || !value.is_finite() { MISSING } else { level(value, scale.range) });
        }
    }

    let mut svg = Svg::new(LEFT + SIDE + 100.0, SIDE + 24.0);
    svg.image(Area { left: LEFT, top: TOP, width: SIDE, height: SIDE }, &scale.palette.png(order.len(), &pixels));
    if nodes.networks.is_empty() {
        name_regions(&mut svg, nodes, &order);
    } else {
        name_networks(&mut svg, nodes, &order);
    }
    scale.draw_bar(&mut svg, at(LEFT + SIDE + 16.0, 130.0), 260.0, "");
    svg.finish()
}

fn name_regions(svg: &mut Svg, nodes: &Nodes, order: &[usize]) {
    let cell = SIDE / order.len() as f64;
    let stride = (NAME_HEIGHT / cell).ceil() as usize;
    for (row, &node) in order.iter().enumerate().step_by(stride) {
        let baseline = TOP + TO_BASELINE + (row as f64 + 0.5) * cell;
        svg.text(at(LEFT - 5.0, baseline), "small end", &clipped(&nodes.names[node]));
    }
}

/// Each network gets a band on the left, with its name, and another underneath.
fn name_networks(svg: &mut Svg, nodes: &Nodes, order: &[usize]) {
    let cell = SIDE / order.len() as f64;
    let mut start = 0.0;
    for (number, members) in order.chunk_by(|&a, &b| nodes.networks[a] == nodes.networks[b]).enumerate() {
        let length = members.len() as f64 * cell;
        let beside = Area { left: LEFT - 9.0, top: TOP + start, width: BAND_WIDTH, height: length };
        let underneath = Area { left: LEFT + start, top: TOP + SIDE + 2.0, width: length, height: BAND_WIDTH };
        svg.rect(beside, colour(number));
        svg.rect(underneath, colour(number));

        let baseline = TOP + TO_BASELINE + start + length / 2.0;
        svg.text(at(LEFT - 14.0, baseline), "small end", &clipped(&nodes.networks[members[0]]));
        start += length;
    }
}
