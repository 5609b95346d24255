//! Cluster extent (Nichols and Holmes, 2002): `--corrections cluster`, with `--cluster-p`.
//!
//! A cluster is a connected set of locations of one sign whose |t| or F exceeds a height, and its extent is their
//! number. Its p-value is the share of arrangements whose largest cluster, of either sign, is at least as large. That
//! says that there is an effect somewhere in the cluster, and not that there is one at each of its locations.

use std::cmp::Reverse;

use restmap_core::domain::Domain;

use crate::forest::{Forest, Topology};
use crate::null::largest;

/// A cluster of the observed map. A p-value is NaN unless its correction was asked for.
pub struct Cluster {
    /// Locations of the domain, from the peak down.
    pub voxels: Vec<usize>,
    pub p_permutation: f64,
    /// As the theory has it, whether or not that holds for the data.
    pub(crate) p_random_field: f64,
}

/// The locations of each cluster from its peak down, the largest cluster first.
pub(crate) fn find(domain: &Domain, statistics: &[f32], signs: &[f32], height: f32) -> Vec<Vec<usize>> {
    // Every map gets its clusters listed. Few locations are in any, so only their neighbours are looked up.
    let candidates: Vec<usize> = (0..domain.len()).filter(|&location| statistics[location].abs() > height).collect();
    let their_statistics: Vec<f32> = candidates.iter().map(|&location| statistics[location]).collect();
    let topology = Topology::locations(&domain.subset(&candidates));
    let mut forest = topology.forest();

    let mut clusters: Vec<Vec<usize>> = Vec::new();
    for &sign in signs {
        for component in forest.components(&their_statistics, sign, height) {
            clusters.push(component.elements.iter().map(|&candidate| candidates[candidate]).collect());
        }
    }
    clusters.sort_by_key(|locations| Reverse(locations.len()));
    clusters
}

/// What an arrangement adds to the null distribution: the extent of its largest cluster.
pub(crate) fn largest_extent(forest: &mut Forest, statistics: &[f32], signs: &[f32], height: f32) -> f64 {
    largest(signs.iter().map(|&sign| forest.largest_extent(statistics, sign, height)))
}

#[cfg(test)]
mod tests {
    use restmap_core::domain::Space;
    use restmap_core::image::{Grid, Mask};

    use super::*;

    #[test]
    fn a_cluster_has_one_sign_and_ends_at_an_untested_location() {
        let row = Grid::axis_aligned([7, 1, 1], 1.0, [0.0; 3]).unwrap();
        let domain = Domain::of_voxels(Mask::from_fn(&row, |_| true), Space::default());
        let statistics = [4.0, -4.0, -6.0, -5.0, f32::NAN, -4.0, -3.0];
        assert_eq!(find(&domain, &statistics, &[1.0, -1.0], 3.0), [vec![2, 3, 1], vec![0], vec![5]]);
        assert!(find(&domain, &statistics, &[1.0, -1.0], 6.0).is_empty());
    }
}
