//! Connected sets of elements: clusters of voxels, components of edges, and their threshold-free enhancement.

use restmap_core::image::Mask;
use restmap_core::image::morphology::neighbours;

const NONE: u32 = u32::MAX;

/// Which elements touch. Each element occupies two sites, perhaps the same, and touches whatever occupies a site at one
/// of some offsets from them.
pub struct Topology {
    sites: Vec<[u32; 2]>,
    offsets: Vec<i32>,
    site_count: usize,
    /// E and H of the enhancement.
    powers: (f64, i32),
}

impl Topology {
    /// Voxels that share a face or an edge; E = 0.5 and H = 2 (Smith and Nichols, 2009).
    pub fn voxels(mask: &Mask) -> Self {
        // A border of empty sites spares the checks at the edge of the image.
        let [nx, ny, nz] = mask.grid().dims().map(|n| n as i64 + 2);
        let site = |[x, y, z]: [i64; 3]| x + nx * (y + ny * z);
        let sites =
            mask.indices().map(|index| [site(mask.grid().position(index).map(|i| i as i64 + 1)) as u32; 2]).collect();
        let offsets = neighbours(2).into_iter().map(|step| site(step) as i32).collect();
        Self { sites, offsets, site_count: (nx * ny * nz) as usize, powers: (0.5, 2) }
    }

    /// Edges that share a node; E = 0.4 and H = 3 (Baggio et al., 2018).
    pub fn edges(edges: &[[usize; 2]], nodes: usize) -> Self {
        Self {
            sites: edges.iter().map(|edge| edge.map(|node| node as u32)).collect(),
            offsets: vec![0],
            site_count: nodes,
            powers: (0.4, 3),
        }
    }

    pub fn forest(&self) -> Forest<'_> {
        Forest { topology: self, occupant: vec![NONE; self.site_count], members: Vec::new(), links: Vec::new() }
    }
}

#[derive(Clone, Copy)]
struct Link {
    /// The later member that joined this one's set to others.
    parent: u32,
    /// Some later member of the same set, kept close to the last.
    shortcut: u32,
    /// The size of the set when this member joined.
    size: u32,
}

/// The workspace for finding sets. Members are added one by one, and each becomes the root of all sets that it touches.
pub struct Forest<'a> {
    topology: &'a Topology,
    occupant: Vec<u32>,
    /// Each member's height and element.
    members: Vec<(f32, u32)>,
    links: Vec<Link>,
}

/// A connected set of elements above a threshold.
pub struct Component {
    /// From the highest down.
    pub elements: Vec<usize>,
    /// The sum of their heights above the threshold.
    pub mass: f64,
}

impl Forest<'_> {
    /// Joins the elements whose `sign · value` exceeds the threshold, from the highest down if `sorted`.
    fn grow(&mut self, values: &[f32], sign: f32, threshold: f32, sorted: bool) {
        let Self { topology, occupant, members, links } = self;
        members.clear();
        members.extend(
            values
                .iter()
                .zip(0..)
                .map(|(value, element)| (sign * value, element))
                .filter(|(height, _)| *height > threshold),
        );
        if sorted {
            // Heights are positive, so their bits sort as they do.
            members.sort_unstable_by_key(|&(height, element)| u64::from(!height.to_bits()) << 32 | u64::from(element));
        }
        links.clear();
        for (&(_, element), own) in members.iter().zip(0..) {
            links.push(Link { parent: NONE, shortcut: own, size: 1 });
            let sites = topology.sites[element as usize];
            for &site in &sites[..if sites[0] == sites[1] { 1 } else { 2 }] {
                for &offset in &topology.offsets {
                    let mut other = occupant[site.wrapping_add_signed(offset) as usize];
                    // Everything on the way to the root is about to belong to the new member.
                    while other != NONE && other != own {
                        let next = std::mem::replace(&mut links[other as usize].shortcut, own);
                        if next == other {
                            links[other as usize].parent = own;
                            links[own as usize].size += links[other as usize].size;
                            break;
                        }
                        other = next;
                    }
                }
            }
            sites.into_iter().for_each(|site| occupant[site as usize] = own);
        }
        members
            .iter()
            .flat_map(|&(_, element)| topology.sites[element as usize])
            .for_each(|site| occupant[site as usize] = NONE);
    }

    /// The largest number of elements and the largest mass of any component.
    pub fn largest(&mut self, values: &[f32], sign: f32, threshold: f32) -> (f64, f64) {
        self.grow(values, sign, threshold, false);
        let mut masses: Vec<f64> = self.members.iter().map(|(height, _)| f64::from(height - threshold)).collect();
        for (member, link) in self.links.iter().enumerate().filter(|(_, link)| link.parent != NONE) {
            masses[link.parent as usize] += masses[member];
        }
        (self.links.iter().map(|link| link.size).max().unwrap_or(0).into(), masses.into_iter().fold(0.0, f64::max))
    }

    /// The components, largest first.
    pub fn components(&mut self, values: &[f32], sign: f32, threshold: f32) -> Vec<Component> {
        self.grow(values, sign, threshold, true);
        let (mut components, mut slots) = (Vec::new(), vec![0; self.links.len()]);
        for (member, link) in self.links.iter().enumerate().rev() {
            slots[member] = if link.parent == NONE { components.len() } else { slots[link.parent as usize] };
            if link.parent == NONE {
                components.push(Component { elements: Vec::new(), mass: 0.0 });
            }
        }
        for (&(height, element), slot) in self.members.iter().zip(slots) {
            components[slot].elements.push(element as usize);
            components[slot].mass += f64::from(height - threshold);
        }
        components.sort_by(|a, b| b.elements.len().cmp(&a.elements.len()).then(b.mass.total_cmp(&a.mass)));
        components
    }

    /// For each element on the side of `sign`, the exact integral of extent^E · h^H from 0 to its height; 0 for the
    /// others.
    pub fn enhanced(&mut self, values: &[f32], sign: f32) -> Vec<f64> {
        self.grow(values, sign, 0.0, true);
        let (extent_power, height_power) = self.topology.powers;
        let area = |height: f32| f64::from(height).powi(height_power + 1) / f64::from(height_power + 1);
        let weight = |size: f64| if extent_power == 0.5 { size.sqrt() } else { size.powf(extent_power) };
        let mut scores = vec![0.0; values.len()];
        for (&(height, element), link) in self.members.iter().zip(&self.links).rev() {
            let (floor, below) = self
                .members
                .get(link.parent as usize)
                .map_or((0.0, 0.0), |&(floor, parent)| (floor, scores[parent as usize]));
            scores[element as usize] = below + weight(link.size.into()) * (area(height) - area(floor));
        }
        scores
    }
}

#[cfg(test)]
mod tests {
    use restmap_core::image::Grid;
    use restmap_core::numeric::random::Stream;

    use super::*;

    #[test]
    fn edges_join_through_nodes() {
        let topology = Topology::edges(&[[0, 1], [2, 3], [1, 2], [4, 5], [3, 4]], 6);
        let values = [4.0, 5.0, 3.5, 9.0, 1.0];
        let components = topology.forest().components(&values, 1.0, 3.0);
        assert_eq!(
            components.iter().map(|c| (c.elements.clone(), c.mass)).collect::<Vec<_>>(),
            [(vec![1, 0, 2], 3.5), (vec![3], 6.0)]
        );
        assert_eq!(topology.forest().largest(&values, 1.0, 3.0), (3.0, 6.0));
    }

    #[test]
    fn enhancement_is_the_sum_over_thresholds_of_flood_filled_clusters() {
        let mask = Mask::from_fn(&Grid::axis_aligned([6, 5, 4], 1.0, [0.0; 3]).unwrap(), |index| index % 11 != 0);
        let mut random = Stream::new(0, "", 0);
        let values: Vec<f32> = (0..mask.len()).map(|_| (random.normal() * 8.0).round() as f32 / 8.0).collect();
        let mut expected = vec![0.0; mask.len()];
        for step in 0..40 {
            let (low, high) = (f64::from(step) / 8.0, f64::from(step + 1) / 8.0);
            let above = mask.retain(|column| f64::from(-values[column]) > low);
            for part in restmap_core::image::morphology::parts(&above, &neighbours(2)) {
                let slab = (part.len() as f64).sqrt() * (high.powi(3) - low.powi(3)) / 3.0;
                part.iter().for_each(|&column| expected[mask.column(above.index(column)).unwrap()] += slab);
            }
        }
        let scores = Topology::voxels(&mask).forest().enhanced(&values, -1.0);
        assert!(
            scores.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9) && scores.iter().any(|&score| score > 1.0)
        );
    }
}
