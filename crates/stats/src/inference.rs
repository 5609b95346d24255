//! Corrected p-values for maps and for networks.

use ndarray::Array2;
use restmap_core::image::Mask;
use serde::{Deserialize, Serialize};

use super::arrangements::Arrangements;
use super::distribution::{false_discovery_rate, t_two_sided};
use super::forest::{Component, Forest, Topology};
use super::glm::{Fit, Model};
use super::permutation::{Engine, Null};
use super::random_field::Field;

/// A way of correcting for the number of voxels.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Correction {
    /// The maximum statistic, by permutation
    Max,
    /// The false discovery rate
    Fdr,
    /// Peak and cluster, by random field theory
    Rft,
    /// Cluster extent, by permutation
    Cluster,
    /// Threshold-free cluster enhancement, by permutation (slow)
    Tfce,
}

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

/// One test on one set of data.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub model: &'a Model,
    pub arrangements: &'a Arrangements,
    pub data: &'a Array2<f32>,
}

pub struct Cluster {
    /// Columns of the mask, from the peak down.
    pub voxels: Vec<usize>,
    pub p_permutation: f64,
    pub p_random_field: f64,
}

/// The results for a map. Each is absent unless its correction was asked for.
pub struct MapResult {
    pub fit: Fit,
    pub p_max: Option<Vec<f64>>,
    pub p_fdr: Option<Vec<f64>>,
    pub field: Option<(Field, Vec<f64>)>,
    /// Signed scores and their p-values.
    pub tfce: Option<[Vec<f64>; 2]>,
    /// The |t| or F above which clusters form.
    pub height: f64,
    /// Of both signs, largest first.
    pub clusters: Vec<Cluster>,
}

/// The components of one sign above one threshold.
pub struct Search {
    pub sign: f32,
    /// As the user gave it.
    pub threshold: f64,
    /// Each with its size and p-value, largest first.
    pub components: Vec<(Component, f64, f64)>,
    pub null: Null,
}

pub struct NetworkResult {
    pub fit: Fit,
    pub p_max: Vec<f64>,
    pub p_fdr: Vec<f64>,
    pub searches: Vec<Search>,
    /// Each edge's p-value in its own direction.
    pub p_threshold_free: Option<Vec<f64>>,
}

fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

impl Problem<'_> {
    fn signs(&self) -> &'static [f32] {
        if self.model.is_t() { &[1.0, -1.0] } else { &[1.0] }
    }

    /// The null distribution of each of the numbers that `summarise` gives for a map.
    fn nulls(
        &self,
        fit: &Fit,
        topology: &Topology,
        summarise: impl Fn(&mut Forest, &[f32]) -> Vec<f64> + Sync + Send,
    ) -> Vec<Null> {
        let all = Engine::new(self.model, self.arrangements).summaries(
            self.data,
            &fit.statistic,
            || topology.forest(),
            summarise,
        );
        (0..all.first().map_or(0, Vec::len)).map(|k| Null::new(all.iter().map(|numbers| numbers[k]))).collect()
    }

    /// The p-values that parametric corrections start from.
    fn uncorrected(&self, fit: &Fit) -> Vec<f64> {
        if self.model.is_welch() {
            fit.statistic.iter().map(|&t| self.model.safe_p(t)).collect()
        } else {
            fit.p.clone()
        }
    }

    fn p_max(&self, fit: &Fit) -> Vec<f64> {
        let null = Null::new(Engine::new(self.model, self.arrangements).maxima(self.data, &fit.statistic));
        fit.statistic.iter().map(|&value| null.p_of_statistic(value, self.model)).collect()
    }

    /// All inference is over both signs together. Clusters form where the uncorrected p is below `forming_p`.
    pub fn map(&self, mask: &Mask, corrections: &[Correction], forming_p: f64) -> MapResult {
        let (fit, topology, height) =
            (self.model.fit(self.data), Topology::voxels(mask), self.model.critical(forming_p));
        let (wants, signs) = (|correction| corrections.contains(&correction), self.signs());
        let observed: Vec<f32> = fit.statistic.iter().map(|&value| value as f32).collect();
        let uncorrected = self.uncorrected(&fit);
        let field = wants(Correction::Rft)
            .then(|| Field::estimate(self.model, self.data, &fit.sd, mask))
            .flatten()
            .map(|field| {
                let p = fit.statistic.iter().zip(&uncorrected).map(|(&t, &p)| field.peak_p(t, p)).collect();
                (field, p)
            });

        let summarise = |forest: &mut Forest, map: &[f32]| {
            let extent = signs
                .iter()
                .filter(|_| wants(Correction::Cluster))
                .map(|&sign| forest.largest(map, sign, height as f32).0);
            let extent = largest(extent);
            vec![
                extent,
                largest(signs.iter().filter(|_| wants(Correction::Tfce)).flat_map(|&sign| forest.enhanced(map, sign))),
            ]
        };
        let nulls = if wants(Correction::Cluster) || wants(Correction::Tfce) {
            self.nulls(&fit, &topology, summarise)
        } else {
            Vec::new()
        };

        let mut forest = topology.forest();
        let components = signs.iter().flat_map(|&sign| forest.components(&observed, sign, height as f32));
        let cluster = |Component { elements: voxels, .. }| Cluster {
            p_permutation: if wants(Correction::Cluster) { nulls[0].p(voxels.len() as f64) } else { f64::NAN },
            p_random_field: field.as_ref().map_or(f64::NAN, |(field, _)| field.cluster_p(forming_p, voxels.len())),
            voxels,
        };
        let mut clusters: Vec<Cluster> = components.map(cluster).collect();
        clusters.sort_by_key(|cluster| std::cmp::Reverse(cluster.voxels.len()));
        let tfce = wants(Correction::Tfce).then(|| {
            let scores = self.enhanced(&mut forest, &observed);
            let p = scores.iter().map(|score| nulls[1].p(score.abs() * ENHANCED_TIES)).collect();
            [scores, p]
        });
        let p_fdr = wants(Correction::Fdr).then(|| false_discovery_rate(&uncorrected));
        MapResult { p_max: wants(Correction::Max).then(|| self.p_max(&fit)), p_fdr, field, tfce, height, clusters, fit }
    }

    /// Each element's enhanced score, with its sign; NaN where it has no statistic.
    fn enhanced(&self, forest: &mut Forest, observed: &[f32]) -> Vec<f64> {
        let [above, below] = [1.0, -1.0].map(|sign| forest.enhanced(observed, sign));
        (0..observed.len()).map(|i| if observed[i].is_nan() { f64::NAN } else { above[i] - below[i] }).collect()
    }

    /// The network-based statistic (Zalesky et al., 2010), one-sided in each direction. For an F test, a threshold
    /// stands for the F with the same p-value as that t.
    pub fn network(&self, topology: &Topology, thresholds: &[f64], size: Size, threshold_free: bool) -> NetworkResult {
        let (fit, signs) = (self.model.fit(self.data), self.signs());
        let observed: Vec<f32> = fit.statistic.iter().map(|&value| value as f32).collect();
        let height =
            |t: f64| if self.model.is_t() { t } else { self.model.critical(t_two_sided(t, self.model.df()[1])) } as f32;
        let plan: Vec<_> = signs
            .iter()
            .flat_map(|&sign| thresholds.iter().map(move |&t| (sign, t)))
            .map(|(sign, t)| (sign, t, height(t)))
            .collect();
        let pick = |(extent, mass): (f64, f64)| if size == Size::Extent { extent } else { mass };
        let mut nulls = self.nulls(&fit, topology, |forest, map| {
            let mut numbers: Vec<f64> =
                plan.iter().map(|&(sign, _, height)| pick(forest.largest(map, sign, height))).collect();
            numbers.extend(signs.iter().filter(|_| threshold_free).map(|&sign| largest(forest.enhanced(map, sign))));
            numbers
        });

        let (mut forest, enhanced_nulls) = (topology.forest(), nulls.split_off(plan.len()));
        let p_threshold_free = threshold_free.then(|| {
            let p = |score: f64| enhanced_nulls[usize::from(score < 0.0)].p(score.abs() * ENHANCED_TIES);
            self.enhanced(&mut forest, &observed).into_iter().map(p).collect()
        });
        let search = |(&(sign, threshold, height), null): (&(f32, f64, f32), Null)| {
            let rate = |component: Component| {
                let size = pick((component.elements.len() as f64, component.mass));
                (component, size, null.p(size))
            };
            let mut components: Vec<_> = forest.components(&observed, sign, height).into_iter().map(rate).collect();
            components.sort_by(|a, b| b.1.total_cmp(&a.1));
            Search { sign, threshold, components, null }
        };
        let searches = plan.iter().zip(nulls).map(search).collect();
        NetworkResult {
            p_max: self.p_max(&fit),
            p_fdr: false_discovery_rate(&self.uncorrected(&fit)),
            searches,
            p_threshold_free,
            fit,
        }
    }
}

/// An enhanced score grows with the third or fourth power of t, and so does its rounding; this keeps ties ties.
const ENHANCED_TIES: f64 = 1.0 - 1e-3;
