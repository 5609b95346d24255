//! A network component: as a ring, and where the nodes have coordinates, from above and from the side.

use std::f64::consts::TAU;

use crate::axes::Span;
use crate::matrix::Nodes;
use crate::svg::{COLOUR_COUNT, LegendEntry, Position, Svg, WIDTH, at, clipped, colour};

/// More edges than this would only be ink.
const MOST_EDGES: usize = 1500;
/// More names around the ring would overlap.
const MOST_NAMES: usize = 80;

const EDGE_COLOUR: &str = "#7d8896";
/// For the nodes outside the component, which give the brain's outline.
const OTHER_NODE_COLOUR: &str = "#cfd5dc";

const RING_CENTRE: Position = at(280.0, 280.0);
const RING_RADIUS: f64 = 140.0;
const NAMES_RADIUS: f64 = 151.0;
/// The brain's longest extent is drawn at this length.
const BRAIN_SIZE: f64 = 235.0;

/// The brain seen along one world axis.
struct View {
    centre: Position,
    /// The world axes that run to the right and upwards.
    across: usize,
    up: usize,
    left_letter: &'static str,
    right_letter: &'static str,
}

const FROM_ABOVE: View = View { centre: at(675.0, 280.0), across: 0, up: 1, left_letter: "L", right_letter: "R" };
const FROM_THE_SIDE: View = View { centre: at(925.0, 280.0), across: 1, up: 2, left_letter: "P", right_letter: "A" };

/// `edges` come strongest first.
pub fn draw(nodes: &Nodes, edges: &[[usize; 2]]) -> String {
    let component = Component::new(nodes, edges);
    let mut svg = Svg::new(WIDTH, 540.0);
    component.draw_ring(&mut svg);
    component.draw_legend(&mut svg);
    if component.has_coordinates() {
        component.draw_view(&mut svg, &FROM_ABOVE);
        component.draw_view(&mut svg, &FROM_THE_SIDE);
    }
    svg.finish()
}

struct Component<'a> {
    nodes: &'a Nodes,
    edges: &'a [[usize; 2]],
    /// Each node's number of edges.
    degrees: Vec<usize>,
    /// The nodes that have an edge, in their order around the ring.
    members: Vec<usize>,
    /// Each once, in the order of their colours.
    networks: Vec<&'a String>,
}

impl<'a> Component<'a> {
    fn new(nodes: &'a Nodes, edges: &'a [[usize; 2]]) -> Self {
        let mut degrees = vec![0; nodes.names.len()];
        for &node in edges.iter().flatten() {
            degrees[node] += 1;
        }
        let mut members = nodes.order();
        members.retain(|&node| degrees[node] > 0);
        let mut networks: Vec<&String> = nodes.networks.iter().collect();
        networks.sort();
        networks.dedup();
        Self { nodes, edges, degrees, members, networks }
    }

    fn has_coordinates(&self) -> bool {
        let centres = &self.nodes.centres;
        !centres.is_empty() && self.members.iter().all(|&node| centres[node].iter().all(|mm| mm.is_finite()))
    }

    fn colour_of(&self, node: usize) -> &'static str {
        let network = self.nodes.networks.get(node);
        colour(self.networks.iter().position(|&known| Some(known) == network).unwrap_or(0))
    }

    /// The edges, and over them the members, which grow with their degree. `positions` has one for each node.
    fn draw_at(&self, svg: &mut Svg, positions: &[Position]) {
        for edge in self.edges.iter().take(MOST_EDGES) {
            svg.line(&edge.map(|node| positions[node]), EDGE_COLOUR, "thin faint");
        }
        let highest_degree = self.degrees.iter().copied().max().unwrap_or(1);
        for (node, &degree) in self.degrees.iter().enumerate() {
            if degree > 0 {
                let radius = 2.5 + 4.5 * (degree as f64 / highest_degree as f64).sqrt();
                svg.dot(positions[node], radius, self.colour_of(node), &self.nodes.names[node]);
            }
        }
    }

    fn draw_ring(&self, svg: &mut Svg) {
        let mut angles = vec![0.0; self.degrees.len()];
        for (number, &node) in self.members.iter().enumerate() {
            angles[node] = TAU * number as f64 / self.members.len() as f64;
        }
        let positions: Vec<Position> = angles.iter().map(|&angle| on_ring(angle, RING_RADIUS)).collect();
        self.draw_at(svg, &positions);

        let stride = self.members.len().div_ceil(MOST_NAMES).max(1);
        for &node in self.members.iter().step_by(stride) {
            let angle = angles[node];
            let anchor = on_ring(angle, NAMES_RADIUS);
            let name = clipped(&self.nodes.names[node]);
            // On the left half a name runs inwards, so that it is not upside down.
            if angle.cos() < 0.0 {
                svg.turned_text(anchor, angle.to_degrees() + 180.0, "small end", &name);
            } else {
                svg.turned_text(anchor, angle.to_degrees(), "small", &name);
            }
        }
    }

    fn draw_legend(&self, svg: &mut Svg) {
        let mut entries = Vec::new();
        for (number, name) in self.networks.iter().take(COLOUR_COUNT).enumerate() {
            entries.push(LegendEntry { name, colour: colour(number) });
        }
        svg.legend(at(4.0, 12.0), &entries, "");
    }

    fn draw_view(&self, svg: &mut Svg, view: &View) {
        let centres = &self.nodes.centres;
        let bounds = [0, 1, 2].map(|axis| Span::covering(centres.iter().map(|centre| centre[axis])));
        let zoom = BRAIN_SIZE / bounds.iter().map(|span| span.length()).fold(0.0, f64::max);
        let middle = bounds.map(|span| (span.start + span.end) / 2.0);

        let mut positions = Vec::new();
        for centre in centres {
            let offset = |axis: usize| zoom * (centre[axis] - middle[axis]);
            positions.push(at(view.centre.x + offset(view.across), view.centre.y - offset(view.up)));
        }
        for &position in positions.iter().filter(|position| position.x.is_finite()) {
            svg.dot(position, 1.8, OTHER_NODE_COLOUR, "");
        }
        self.draw_at(svg, &positions);

        let letters_baseline = view.centre.y - 135.0;
        svg.text(at(view.centre.x - 100.0, letters_baseline), "small", view.left_letter);
        svg.text(at(view.centre.x + 100.0, letters_baseline), "small end", view.right_letter);
    }
}

fn on_ring(angle: f64, radius: f64) -> Position {
    at(RING_CENTRE.x + radius * angle.cos(), RING_CENTRE.y + radius * angle.sin())
}
