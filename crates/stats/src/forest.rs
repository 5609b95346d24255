//! Connected sets of the elements above a threshold: clusters of a map, and components of a network.
//!
//! The elements above the threshold are the members. They are added one by one, and each becomes the root of all sets
//! that it touches (union-find). If they come from the highest down, the trees also tell how large each member's set is
//! at every height, which is what threshold-free enhancement needs.

use std::mem;
use std::ops::Range;

use restmap_core::domain::{Contact, Domain};

use crate::null::largest;

/// Voxels touch if they share a face or an edge, which gives each 18 neighbours.
const CONTACT: Contact = Contact::Edge;

/// In place of a member's number.
const NONE: u32 = u32::MAX;

/// Which elements touch.
pub struct Topology(Contacts);

enum Contacts {
    /// A location touches its neighbours. They are kept as steps from its number to theirs, since a run of locations
    /// mostly has the same steps: stored once, they stay in the cache through thousands of permutations.
    Locations {
        steps: Vec<i32>,
        /// For each location, its part of `steps`.
        parts: Vec<Range<u32>>,
    },
    /// An edge touches the edges that share one of its two nodes.
    Edges { ends: Vec<[u32; 2]>, nodes: usize },
}

impl Topology {
    /// The locations of a domain.
    pub(crate) fn locations(domain: &Domain) -> Self {
        let neighbours = domain.neighbours(CONTACT);
        let mut steps = Vec::new();
        let mut parts = Vec::with_capacity(domain.len());
        let mut previous = 0..0;
        for location in 0..domain.len() {
            let start = steps.len();
            steps.extend(neighbours.of(location).map(|neighbour| neighbour as i32 - location as i32));
            if steps[start..] == steps[previous.clone()] {
                steps.truncate(start);
            } else {
                previous = start..steps.len();
            }
            parts.push(previous.start as u32..previous.end as u32);
        }
        Self(Contacts::Locations { steps, parts })
    }

    /// The edges of a network, each given by its two nodes.
    pub fn edges(edges: &[[usize; 2]], nodes: usize) -> Self {
        let ends = edges.iter().map(|edge| edge.map(|node| node as u32)).collect();
        Self(Contacts::Edges { ends, nodes })
    }

    pub(crate) fn forest(&self) -> Forest<'_> {
        let sites = match &self.0 {
            Contacts::Locations { parts, .. } => parts.len(),
            Contacts::Edges { nodes, .. } => *nodes,
        };
        Forest { topology: self, occupants: vec![NONE; sites], members: Vec::new(), links: Vec::new() }
    }
}

/// A connected set of elements above a threshold.
#[derive(Default)]
pub struct Component {
    /// From the highest down.
    pub elements: Vec<usize>,
    /// The sum of their heights above the threshold.
    pub mass: f64,
}

/// An element above the threshold.
#[derive(Clone, Copy)]
pub(crate) struct Member {
    /// Its statistic, times the sign of the direction that is searched.
    pub(crate) height: f32,
    pub(crate) element: u32,
}

/// A member's place in its tree.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    parent: u32,
    /// Some later member of the same set, kept close to the root; itself for the root.
    shortcut: u32,
    /// The number of elements in its set just after it was added.
    pub(crate) extent: u32,
}

impl Link {
    /// The number of the next member that was added to this one's set, if any was.
    #[inline]
    pub(crate) fn parent(self) -> Option<usize> {
        if self.parent == NONE { None } else { Some(self.parent as usize) }
    }
}

/// The members from the highest down, and the link of each.
pub(crate) struct Trees<'a> {
    pub(crate) members: &'a [Member],
    pub(crate) links: &'a [Link],
}

/// The workspace for finding sets, which one thread uses for map after map. Its methods take the elements whose
/// `sign · statistic` exceeds a threshold that is not negative; NaN never does.
pub(crate) struct Forest<'a> {
    topology: &'a Topology,
    /// The member at each location, or the last that was added at each node.
    occupants: Vec<u32>,
    members: Vec<Member>,
    links: Vec<Link>,
}

impl Forest<'_> {
    /// The largest number of elements in any component.
    pub(crate) fn largest_extent(&mut self, statistics: &[f32], sign: f32, threshold: f32) -> f64 {
        self.select(statistics, sign, threshold);
        self.connect();
        self.links.iter().map(|link| link.extent).max().unwrap_or(0).into()
    }

    /// The largest mass of any component.
    pub(crate) fn largest_mass(&mut self, statistics: &[f32], sign: f32, threshold: f32) -> f64 {
        self.select(statistics, sign, threshold);
        self.connect();
        let mut masses: Vec<f64> = self.members.iter().map(|member| f64::from(member.height - threshold)).collect();
        // A parent comes after its children, so one pass carries the whole mass to the root.
        for (number, link) in self.links.iter().enumerate() {
            if let Some(parent) = link.parent() {
                masses[parent] += masses[number];
            }
        }
        largest(masses)
    }

    /// The components, by falling extent and then by falling mass.
    pub(crate) fn components(&mut self, statistics: &[f32], sign: f32, threshold: f32) -> Vec<Component> {
        let Trees { members, links } = self.trees(statistics, sign, threshold);
        let mut components = Vec::new();
        let mut component_of = vec![0; members.len()];
        for (number, link) in links.iter().enumerate().rev() {
            if let Some(parent) = link.parent() {
                component_of[number] = component_of[parent];
            } else {
                component_of[number] = components.len();
                components.push(Component::default());
            }
        }
        for (member, component) in members.iter().zip(component_of) {
            components[component].elements.push(member.element as usize);
            components[component].mass += f64::from(member.height - threshold);
        }
        components.sort_by(|a, b| b.elements.len().cmp(&a.elements.len()).then(b.mass.total_cmp(&a.mass)));
        components
    }

    /// The trees that grow as the threshold falls from the highest element to `threshold`.
    pub(crate) fn trees(&mut self, statistics: &[f32], sign: f32, threshold: f32) -> Trees<'_> {
        self.select(statistics, sign, threshold);
        self.members.sort_unstable_by_key(highest_first);
        self.connect();
        Trees { members: &self.members, links: &self.links }
    }

    fn select(&mut self, statistics: &[f32], sign: f32, threshold: f32) {
        self.members.clear();
        for (element, statistic) in statistics.iter().enumerate() {
            let height = sign * statistic;
            if height > threshold {
                self.members.push(Member { height, element: element as u32 });
            }
        }
    }

    /// Links the members in their order, and leaves the occupants empty for the next map.
    fn connect(&mut self) {
        let Self { topology, occupants, members, links } = self;
        links.clear();
        links.extend((0..members.len() as u32).map(|number| Link { parent: NONE, shortcut: number, extent: 1 }));
        match &topology.0 {
            Contacts::Locations { steps, parts } => {
                for (member, number) in members.iter().zip(0..) {
                    let location = member.element;
                    let part = &parts[location as usize];
                    for &step in &steps[part.start as usize..part.end as usize] {
                        adopt(links, number, occupants[location.wrapping_add_signed(step) as usize]);
                    }
                    occupants[location as usize] = number;
                }
                for member in members {
                    occupants[member.element as usize] = NONE;
                }
            }
            Contacts::Edges { ends, .. } => {
                for (member, number) in members.iter().zip(0..) {
                    // All earlier edges at a node are in one set already, so the last stands for them.
                    for node in ends[member.element as usize] {
                        adopt(links, number, mem::replace(&mut occupants[node as usize], number));
                    }
                }
                occupants.fill(NONE);
            }
        }
    }
}

/// Makes the newest member the root of the set of one that it touches, if there is one.
#[inline(always)]
fn adopt(links: &mut [Link], newest: u32, touched: u32) {
    let mut current = touched;
    while current != NONE && current != newest {
        // Everything on the way to the root is about to belong to the newest member.
        let next = mem::replace(&mut links[current as usize].shortcut, newest);
        if next == current {
            links[current as usize].parent = newest;
            links[newest as usize].extent += links[current as usize].extent;
            return;
        }
        current = next;
    }
}

/// A key that sorts by falling height, and equal heights by their elements. Heights are positive, so their bits sort
/// as they do, and one integer is quicker to compare than a float and a tie-breaker.
fn highest_first(member: &Member) -> u64 {
    (u64::from(!member.height.to_bits()) << 32) | u64::from(member.element)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A chain of six nodes, which its weak edge between nodes 3 and 4 breaks in two.
    #[test]
    fn edges_join_through_nodes() {
        let topology = Topology::edges(&[[0, 1], [2, 3], [1, 2], [4, 5], [3, 4]], 6);
        let statistics = [4.0, 5.0, 3.5, 9.0, 1.0];
        let mut forest = topology.forest();
        let components = forest.components(&statistics, 1.0, 3.0);
        assert_eq!(components.len(), 2);
        assert_eq!(components[0].elements, [1, 0, 2]);
        assert_eq!(components[0].mass, 3.5);
        assert_eq!(components[1].elements, [3]);
        assert_eq!(components[1].mass, 6.0);
        assert_eq!(forest.largest_extent(&statistics, 1.0, 3.0), 3.0);
        assert_eq!(forest.largest_mass(&statistics, 1.0, 3.0), 6.0);
    }
}
