//! The network-based statistic (NBS): is there a connected set of edges whose connectivity depends on the design?
//!
//! Each subject has a value for every edge between the nodes of an atlas, such as Fisher's z of their correlation.
//! There are thousands of edges, and a correction edge by edge finds only very strong effects. But effects tend to lie
//! on edges that share nodes, while chance scatters them. So the NBS tests connected sets of edges, called components,
//! as cluster extent tests connected sets of voxels.
//!
//! # The steps
//!
//! 1. Fit the linear model to every edge, which gives it a t or an F ([`crate::glm`]).
//! 2. Keep the edges whose statistic exceeds a threshold. Those that are joined through shared nodes form a component
//!    ([`crate::forest`]).
//! 3. Measure the size of each component, in one of two ways ([`Size`]):
//!
//!    ```text
//!    extent    = the number of its edges
//!    intensity = Σ (statistic - threshold) over its edges
//!    ```
//!
//!    Extent suits a weak effect that is spread over many edges. Intensity can also find a strong effect on a few,
//!    which extent cannot tell from as many edges that barely pass the threshold.
//! 4. Rearrange the subjects K times as the null hypothesis allows ([`crate::arrangements`]). Repeat steps 1 to 3 each
//!    time ([`crate::permutation`]), and note the size of the largest component, or 0 if there is none.
//! 5. Give each observed component the p-value
//!
//!    ```text
//!    p = (1 + the number of rearrangements whose largest size is at least its size) / (1 + K)
//!    ```
//!
//! # What a p-value means
//!
//! Since each component is compared with the *largest* that chance gives, p is corrected for the whole network. It
//! belongs to the component as a whole: it does not show that any one of its edges has an effect.
//!
//! Each direction (t above the threshold, and t below minus the threshold) at each threshold is a [`Search`] with its
//! own null distribution. The two-sided p-value takes the larger component of both directions in each rearrangement,
//! and is the one to report unless the direction was fixed beforehand. An F has one direction. Nothing corrects across
//! thresholds. A search that finds no component is a result, and not an error.
//!
//! # The threshold-free variant
//!
//! The threshold is arbitrary: any choice is valid, but it decides what can be found. The threshold-free NBS replaces
//! steps 2 and 3 with a score for each edge that sums over all thresholds h ([`crate::tfce`]),
//!
//! ```text
//! score = ∫ extent(h)^0.4 · h³ dh,  from 0 to the edge's statistic
//! ```
//!
//! where extent(h) is that of the edge's component at h. Steps 4 and 5 then compare each edge's score with the largest
//! scores in its direction, and in both, which gives each edge its p-values.
//!
//! # The flags
//!
//! `restmap BIDS_DIR OUTPUT_DIR group` runs this on every atlas's matrices, and `restmap nbs` on any others.
//!
//! | flag | reaches [`Problem::network`] as |
//! | --- | --- |
//! | `--nbs-threshold` | `thresholds` |
//! | `--nbs-size` | `size` |
//! | `--nbs-threshold-free` | `threshold_free` |
//! | `--n-permutations`, `--random-seed` | the problem's `arrangements` |
//! | `--model` and its short forms, `--blocks`, `--min-coverage` | the problem's `model` |
//!
//! # The papers
//!
//! - Zalesky, Fornito and Bullmore (2010). Network-based statistic: identifying differences in brain networks.
//!   NeuroImage 53, 1197-1207.
//! - Baggio et al. (2018). Statistical inference in brain graphs using threshold-free network-based statistics. Human
//!   Brain Mapping 39, 2289-2302.
//!
//! The tests at the end of this file work through an example that is small enough for pencil and paper.

use serde::{Deserialize, Serialize};

use crate::distribution::t_two_sided;
use crate::fdr::false_discovery_rate;
use crate::forest::{Component, Forest, Topology};
use crate::glm::{Fit, Model};
use crate::max_statistic;
use crate::null::{Null, largest};
use crate::permutation::Summariser;
use crate::problem::Problem;
use crate::tfce::{self, Enhancement};

/// E and H of the threshold-free variant. The method leaves them open; these are restmap's fixed choice.
const ENHANCEMENT: Enhancement = Enhancement { extent_power: 0.4, height_power: 3 };

/// What makes a network component large.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Size {
    /// Its number of edges
    #[default]
    Extent,
    /// The sum of its edges' statistics above the threshold
    Intensity,
}

/// The results for a network. Values for each edge are NaN where too few subjects have it or it does not vary; such an
/// edge is in no component.
pub struct NetworkResult {
    pub fit: Fit,
    /// Each edge by itself, corrected by the maximum statistic, for comparison with the NBS.
    pub p_max: Vec<f64>,
    /// The same by the false discovery rate.
    pub p_fdr: Vec<f64>,
    /// Uncorrected, from the arrangements, where the parametric p-values cannot be relied on.
    pub p_resampled: Option<Vec<f64>>,
    /// The positive direction at each threshold, and then for a t test the negative one.
    pub searches: Vec<Search>,
    /// Each edge's p-value in its own direction, if the threshold-free variant was asked for.
    pub p_threshold_free: Option<Vec<f64>>,
    /// The same over both directions.
    pub p_threshold_free_two_sided: Option<Vec<f64>>,
}

/// The components of one direction above one threshold.
pub struct Search {
    /// 1 or -1.
    pub sign: f32,
    /// As the user gave it.
    pub threshold: f64,
    /// Largest first.
    pub components: Vec<Subnetwork>,
    /// The size of the largest component in each rearrangement.
    pub null: Null,
    /// The same in either direction.
    pub null_two_sided: Null,
}

/// An observed component, and its test.
pub struct Subnetwork {
    pub component: Component,
    /// Its extent or its intensity.
    pub size: f64,
    pub p: f64,
    pub p_two_sided: f64,
}

/// How one search forms and measures components.
struct Criterion {
    sign: f32,
    /// The t that the user gave.
    threshold: f64,
    /// What `sign · statistic` must exceed.
    cutoff: f32,
    size: Size,
}

/// What one arrangement adds to the null distributions.
struct Extremes {
    /// For each search, the size of the largest component.
    sizes: Vec<f64>,
    /// For each direction, the largest threshold-free score; empty if that variant was not asked for.
    scores: Vec<f64>,
}

impl Problem<'_> {
    /// Runs the NBS on data with a column for each of the topology's edges. The thresholds are values of t, above 0.
    pub fn network(&self, topology: &Topology, thresholds: &[f64], size: Size, threshold_free: bool) -> NetworkResult {
        // Step 1.
        let fit = self.model.fit(self.data);
        // The statistic of each edge, in the form that the search for components takes.
        let observed = fit.heights();

        let mut criteria = Vec::new();
        for &sign in self.signs() {
            for &threshold in thresholds {
                criteria.push(Criterion { sign, threshold, cutoff: cutoff(self.model, threshold), size });
            }
        }
        let enhanced_signs = if threshold_free { self.signs() } else { &[] };

        // Step 4. Refitting is the costly part, so one pass serves all searches and the threshold-free variant.
        // The subjects as they are come first among the arrangements. `Null` skips them, and adds the 1 of step 5.
        let summarise = |forest: &mut Forest, statistics: &[f32]| Extremes {
            sizes: criteria.iter().map(|criterion| criterion.largest_size(forest, statistics)).collect(),
            scores: enhanced_signs.iter().map(|&sign| ENHANCEMENT.largest_score(forest, statistics, sign)).collect(),
        };
        let resampled = self.resample(&fit, Some(Summariser { topology, summarise: &summarise }));
        let extremes = &resampled.summaries;

        // Steps 2, 3 and 5 for the subjects as they are.
        let mut forest = topology.forest();
        let lowest_tie = |edge: usize| max_statistic::lowest_tie(&fit, edge, self.model);
        let mut searches = Vec::new();
        for (number, criterion) in criteria.iter().enumerate() {
            let null = Null::new(extremes.iter().map(|arrangement| arrangement.sizes[number]));
            // The searches at this threshold, of which there is one for each direction.
            let of_both = |arrangement: &Extremes| {
                largest(arrangement.sizes.iter().copied().skip(number % thresholds.len()).step_by(thresholds.len()))
            };
            let nulls = [null, Null::new(extremes.iter().map(of_both))];
            searches.push(criterion.search(&mut forest, &observed, nulls, lowest_tie));
        }
        let scores = threshold_free.then(|| ENHANCEMENT.scores(&mut forest, &observed));

        let p_resampled = self.resampled_p(&fit, &resampled);
        NetworkResult {
            p_max: max_statistic::p_values(self.model, &fit, &resampled.maxima),
            p_fdr: false_discovery_rate(resampled.pooled_p.as_ref().unwrap_or(&fit.safe_p)),
            p_threshold_free: scores.as_ref().map(|scores| one_sided_p(scores, extremes, enhanced_signs.len())),
            p_threshold_free_two_sided: scores.as_ref().map(|scores| two_sided_p(scores, extremes)),
            p_resampled,
            fit,
            searches,
        }
    }
}

/// The statistic that a threshold stands for. For an F test it is the F with the same p-value as that t, so that one
/// flag suits all tests of a study.
fn cutoff(model: &Model, threshold: f64) -> f32 {
    if model.is_t() {
        return threshold as f32;
    }
    let p = t_two_sided(threshold, model.usual_df());
    model.critical(p) as f32
}

impl Criterion {
    /// Steps 2 and 3 for a rearrangement, of which only the largest size matters.
    fn largest_size(&self, forest: &mut Forest, statistics: &[f32]) -> f64 {
        match self.size {
            Size::Extent => forest.largest_extent(statistics, self.sign, self.cutoff),
            Size::Intensity => forest.largest_mass(statistics, self.sign, self.cutoff),
        }
    }

    /// The observed components, with their sizes and p-values. `lowest_tie` is the least to which an edge's statistic may
    /// be rounded in an arrangement that is as good as the observed one, such as that with the groups swapped.
    fn search(
        &self,
        forest: &mut Forest,
        observed: &[f32],
        nulls: [Null; 2],
        lowest_tie: impl Fn(usize) -> f64,
    ) -> Search {
        let [null, null_two_sided] = nulls;
        let mut components = Vec::new();
        for component in forest.components(observed, self.sign, self.cutoff) {
            let extent = component.elements.len() as f64;
            let (size, tie) = match self.size {
                Size::Extent => (extent, extent),
                Size::Intensity => {
                    let lowest: f64 = component.elements.iter().map(|&edge| lowest_tie(edge)).sum();
                    (component.mass, lowest - extent * f64::from(self.cutoff))
                }
            };
            components.push(Subnetwork { component, size, p: null.p(tie), p_two_sided: null_two_sided.p(tie) });
        }
        components.sort_by(|a, b| b.size.total_cmp(&a.size));
        Search { sign: self.sign, threshold: self.threshold, components, null, null_two_sided }
    }
}

/// Each edge's threshold-free p-value, from the null distribution of its own direction.
fn one_sided_p(scores: &[f64], extremes: &[Extremes], directions: usize) -> Vec<f64> {
    let null_of = |direction: usize| Null::new(extremes.iter().map(|arrangement| arrangement.scores[direction]));
    let nulls: Vec<Null> = (0..directions).map(null_of).collect();
    let p_value = |&score: &f64| {
        // The positive direction comes first. An F, which has no other, never scores below 0.
        let direction = if score < 0.0 { 1 } else { 0 };
        tfce::p_value(score, &nulls[direction])
    };
    scores.iter().map(p_value).collect()
}

/// The same from the larger score of both directions.
fn two_sided_p(scores: &[f64], extremes: &[Extremes]) -> Vec<f64> {
    let null = Null::new(extremes.iter().map(|arrangement| largest(arrangement.scores.iter().copied())));
    scores.iter().map(|&score| tfce::p_value(score, &null)).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};

    use super::*;
    use crate::arrangements::Arrangements;

    /// Three patients against three controls, on a chain of six nodes:
    ///
    /// ```text
    /// node   0 ───── 1 ───── 2 ───── 3 ───── 4 ───── 5
    /// edge       0       1       2       3       4
    /// t         4.9     4.9     0.0     0.3    12.2
    /// ```
    ///
    /// On all edges but edge 3, each group has a variance of 1, so t is the difference of the means over √(2/3). At a
    /// threshold of 3, edges 0 and 1 form one component and edge 4 another.
    ///
    /// There are 20 ways to call three of the six subjects patients. On edges 0, 1 and 4, only the true one gives a t
    /// above 3. On edge 2 none does. Edge 3 is high in subjects 0, 1 and 3, and calling those the patients gives it a
    /// t of 4.9: one component of one edge, by chance.
    fn example(size: Size) -> NetworkResult {
        let data = array![
            // Patients.
            [5.0, 7.0, 1.0, 7.0, 11.0],
            [6.0, 5.0, 2.0, 5.0, 12.0],
            [7.0, 6.0, 3.0, 1.0, 13.0],
            // Controls.
            [1.0, 2.0, 3.0, 6.0, 1.0],
            [2.0, 3.0, 2.0, 3.0, 2.0],
            [3.0, 1.0, 1.0, 2.0, 3.0_f32],
        ];
        let is_patient = array![[1.0], [1.0], [1.0], [0.0], [0.0], [0.0]];
        let model = Model::new(&is_patient, &Array2::ones((6, 1))).unwrap();
        let arrangements = Arrangements::new(&model, 5000, 0, "example");
        assert_eq!(arrangements.to_string(), "all 20 permutations");

        let chain = Topology::edges(&[[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]], 6);
        Problem { model: &model, arrangements: &arrangements, data: &data }.network(&chain, &[3.0], size, true)
    }

    /// The t of an edge whose groups have a variance of 1 and differ by so much.
    fn t(difference: f64) -> f64 {
        difference / (2.0_f64 / 3.0).sqrt()
    }

    #[test]
    fn by_extent_the_two_joined_edges_stand_out() {
        let result = example(Size::Extent);
        let [higher, lower] = &result.searches[..] else { panic!("a t test has two directions") };
        assert!(lower.components.is_empty());

        let Subnetwork { component: pair, size: extent, p, p_two_sided } = &higher.components[0];
        assert!(pair.elements.contains(&0) && pair.elements.contains(&1));
        assert_eq!(*extent, 2.0);
        assert_eq!(*p, 1.0 / 20.0, "no other arrangement has a component of two edges");
        assert_eq!(*p_two_sided, 2.0 / 20.0, "but swapping the groups gives one in the other direction");

        let Subnetwork { component: single, size: extent, p, .. } = &higher.components[1];
        assert_eq!(single.elements, [4]);
        assert_eq!(*extent, 1.0);
        assert_eq!(*p, 2.0 / 20.0, "edge 3 gives one other arrangement a component as large");
    }

    #[test]
    fn by_intensity_the_one_strong_edge_comes_first() {
        let result = example(Size::Intensity);
        let higher = &result.searches[0];

        let Subnetwork { component: single, size: intensity, p, .. } = &higher.components[0];
        assert_eq!(single.elements, [4]);
        assert!((intensity - (t(10.0) - 3.0)).abs() < 1e-5);
        assert_eq!(*p, 1.0 / 20.0, "its 9.2 is far above the 1.9 that edge 3 reaches by chance");

        let Subnetwork { size: intensity, p, .. } = &higher.components[1];
        assert!((intensity - 2.0 * (t(4.0) - 3.0)).abs() < 1e-5);
        assert_eq!(*p, 1.0 / 20.0);
    }

    /// Edge 0 has the same t as edge 3 has by chance, but its neighbour raises its score by a factor of 2^0.4.
    #[test]
    fn without_a_threshold_an_edge_gains_from_its_neighbour() {
        let p = example(Size::Extent).p_threshold_free.unwrap();
        assert_eq!(p[0], 1.0 / 20.0);
        assert_eq!(p[4], 1.0 / 20.0);
        assert!(p[2] > 0.5);
    }
}
