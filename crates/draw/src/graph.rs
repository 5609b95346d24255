//! A network component: as a ring, and where the nodes have coordinates, from above and from the side.

use std::f64::consts::TAU;

use crate::chart::extent;
use crate::matrix::{Nodes, clipped};
use crate::svg::{Svg, WIDTH, colour};

/// More edges than this would only be ink.
const MOST_EDGES: usize = 1500;
const EDGE: &str = "#7d8896";

/// `edges` come strongest first.
pub fn draw(nodes: &Nodes, edges: &[[usize; 2]]) -> String {
    let mut degrees = vec![0_usize; nodes.names.len()];
    edges.iter().flatten().for_each(|&node| degrees[node] += 1);
    let most = degrees.iter().copied().max().unwrap_or(1) as f64;
    let mut networks: Vec<&String> = nodes.networks.iter().collect();
    networks.sort();
    networks.dedup();
    let fill = |node: usize| {
        colour(networks.iter().position(|network| Some(*network) == nodes.networks.get(node)).unwrap_or(0))
    };
    let plot = |svg: &mut Svg, place: &dyn Fn(usize) -> [f64; 2]| {
        edges.iter().take(MOST_EDGES).for_each(|edge| svg.line(edge.map(place), EDGE, "thin faint"));
        for node in (0..degrees.len()).filter(|&node| degrees[node] > 0) {
            svg.dot(place(node), 2.5 + 4.5 * (degrees[node] as f64 / most).sqrt(), fill(node), &nodes.names[node]);
        }
    };

    let mut svg = Svg::new(WIDTH, 540.0);
    let ring: Vec<usize> = nodes.order().into_iter().filter(|&node| degrees[node] > 0).collect();
    let angle =
        |node: usize| TAU * ring.iter().position(|&member| member == node).unwrap_or(0) as f64 / ring.len() as f64;
    let on_ring = |node: usize, radius: f64| [280.0 + radius * angle(node).cos(), 280.0 + radius * angle(node).sin()];
    plot(&mut svg, &|node| on_ring(node, 140.0));
    for &node in ring.iter().step_by(ring.len().div_ceil(80).max(1)) {
        let (is_left, degrees) = (angle(node).cos() < 0.0, angle(node).to_degrees());
        let (turn, class) = if is_left { (degrees + 180.0, "small end") } else { (degrees, "small") };
        svg.turned_text(on_ring(node, 151.0), turn, class, &clipped(&nodes.names[node]));
    }
    svg.legend(
        [4.0, 12.0],
        networks.iter().take(8).enumerate().map(|(number, name)| (name.as_str(), colour(number))),
        "",
    );

    if !nodes.centres.is_empty() && ring.iter().all(|&node| nodes.centres[node].iter().all(|mm| mm.is_finite())) {
        let bounds = [0, 1, 2].map(|axis| extent(nodes.centres.iter().map(|centre| centre[axis])));
        let zoom = 235.0 / bounds.iter().map(|[low, high]| high - low).fold(0.0, f64::max);
        for ([across, up], middle, [from, to]) in [([0, 1], 675.0, ["L", "R"]), ([1, 2], 925.0, ["P", "A"])] {
            let offset = |node: usize, axis: usize| {
                zoom * (nodes.centres[node][axis] - (bounds[axis][0] + bounds[axis][1]) / 2.0)
            };
            let place = |node: usize| [middle + offset(node, across), 280.0 - offset(node, up)];
            (0..degrees.len()).map(place).filter(|at| at[0].is_finite()).for_each(|at| svg.dot(at, 1.8, "#cfd5dc", ""));
            plot(&mut svg, &place);
            svg.text([middle - 100.0, 145.0], "small", from);
            svg.text([middle + 100.0, 145.0], "small end", to);
        }
    }
    svg.finish()
}
