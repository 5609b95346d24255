//! Threshold-free cluster enhancement (Smith and Nichols, 2009): `--corrections tfce`, and `--nbs-threshold-free`.
//!
//! An element scores for every threshold h that it exceeds, by the extent e(h) of its connected set at that threshold:
//!
//! ```text
//! score = ∫ e(h)^E · h^H dh,  from 0 to the element's own height
//! ```
//!
//! The extent changes only at the heights of other elements, so the integral is taken exactly, piece by piece, with no
//! step size. A score's p-value is the share of arrangements whose largest score is at least as large.

use crate::forest::{Forest, Trees};
use crate::null::{Null, largest};

/// A null score that is at least this share of the observed one is a tie. restmap's own choice: a score grows with the
/// third or fourth power of t, and so does its rounding.
const TIE_SHARE: f64 = 1.0 - 1e-3;

/// The two powers of an enhancement.
#[derive(Clone, Copy)]
pub(crate) struct Enhancement {
    /// E.
    pub(crate) extent_power: f64,
    /// H.
    pub(crate) height_power: i32,
}

/// The powers that Smith and Nichols (2009) recommend for volumes.
pub(crate) const OF_MAPS: Enhancement = Enhancement { extent_power: 0.5, height_power: 2 };

impl Enhancement {
    /// Each element's score, with the sign of its statistic; NaN where it has none.
    pub(crate) fn scores(self, forest: &mut Forest, statistics: &[f32]) -> Vec<f64> {
        let mut scores: Vec<f64> = statistics.iter().map(|value| if value.is_nan() { f64::NAN } else { 0.0 }).collect();
        for sign in [1.0, -1.0] {
            let trees = forest.trees(statistics, sign, 0.0);
            for (member, score) in trees.members.iter().zip(self.integrate(&trees)) {
                scores[member.element as usize] += f64::from(sign) * score;
            }
        }
        scores
    }

    /// The largest score among the elements of one sign.
    pub(crate) fn largest_score(self, forest: &mut Forest, statistics: &[f32], sign: f32) -> f64 {
        largest(self.integrate(&forest.trees(statistics, sign, 0.0)))
    }

    /// The score of each member. Below its parent's height a member is in the same set as its parent, so it has the
    /// parent's score and one more piece, over which the extent is constant.
    fn integrate(self, trees: &Trees) -> Vec<f64> {
        let Trees { members, links } = trees;
        let mut scores = vec![0.0; members.len()];
        for (number, link) in links.iter().enumerate().rev() {
            let weight = self.extent_weight(link.extent);
            let up_to_member = self.height_integral(members[number].height);
            scores[number] = match link.parent() {
                Some(parent) => scores[parent] + weight * (up_to_member - self.height_integral(members[parent].height)),
                None => weight * up_to_member,
            };
        }
        scores
    }

    /// e^E.
    fn extent_weight(self, extent: u32) -> f64 {
        let extent = f64::from(extent);
        // A root is several times faster than a power.
        if self.extent_power == 0.5 { extent.sqrt() } else { extent.powf(self.extent_power) }
    }

    /// ∫ h^H dh from 0 to `height`.
    fn height_integral(self, height: f32) -> f64 {
        let power = self.height_power + 1;
        f64::from(height).powi(power) / f64::from(power)
    }
}

/// The corrected p-value of a score of either sign, given the null distribution of the largest score.
pub(crate) fn p_value(score: f64, null: &Null) -> f64 {
    null.p(score.abs() * TIE_SHARE)
}

#[cfg(test)]
mod tests {
    use restmap_core::domain::{Domain, Space};
    use restmap_core::image::morphology::{neighbours, parts};
    use restmap_core::image::{Grid, Mask};
    use restmap_core::numeric::random::Stream;

    use super::*;
    use crate::forest::Topology;

    /// With statistics in eighths, many are equal, and a sum over thresholds in eighths is exact.
    #[test]
    fn enhancement_is_the_sum_over_thresholds_of_flood_filled_clusters() {
        let grid = Grid::axis_aligned([6, 5, 4], 1.0, [0.0; 3]).unwrap();
        let mask = Mask::from_fn(&grid, |index| index % 11 != 0);
        let mut random = Stream::new(0, "", 0);
        let statistics: Vec<f32> = (0..mask.len()).map(|_| (random.normal() * 8.0).round() as f32 / 8.0).collect();

        let mut expected = vec![0.0; mask.len()];
        for sign in [1.0, -1.0] {
            for step in 0..40 {
                let low = f64::from(step) / 8.0;
                let high = f64::from(step + 1) / 8.0;
                let above = mask.retain(|column| sign * f64::from(statistics[column]) > low);
                for cluster in parts(&above, &neighbours(2)) {
                    let piece = (cluster.len() as f64).sqrt() * (high.powi(3) - low.powi(3)) / 3.0;
                    for column in cluster {
                        expected[mask.column(above.index(column)).unwrap()] += sign * piece;
                    }
                }
            }
        }

        let topology = Topology::locations(&Domain::of_voxels(mask, Space::default()));
        let scores = OF_MAPS.scores(&mut topology.forest(), &statistics);
        assert!(scores.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-9));
        assert!(scores.iter().any(|&score| score < -1.0));
    }
}
