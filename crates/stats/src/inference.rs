//! A test on a map, with the corrections that were asked for. Each correction has a file of its own.

use restmap_core::domain::Domain;
use serde::{Deserialize, Serialize};

pub use crate::cluster::Cluster;
use crate::fdr::false_discovery_rate;
use crate::forest::{Forest, Topology};
use crate::glm::Fit;
pub use crate::nbs::{NetworkResult, Search, Size};
use crate::null::{Null, largest};
use crate::permutation::{Resampled, Summariser};
pub use crate::problem::Problem;
use crate::random_field::Field;
use crate::{cluster, max_statistic, tfce};

/// The customary level at which reports call something significant.
pub const ALPHA: f64 = 0.05;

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

impl Correction {
    /// Random fields do too, since their cluster p-values are checked against the arrangements.
    pub fn permutes(self) -> bool {
        self != Self::Fdr
    }
}

/// The results for a map. Each is absent unless its correction was asked for.
pub struct MapResult {
    pub fit: Fit,
    pub p_max: Option<Vec<f64>>,
    pub p_fdr: Option<Vec<f64>>,
    /// Uncorrected, from the arrangements, where the parametric p-values cannot be relied on.
    pub p_resampled: Option<Vec<f64>>,
    /// The random field and each location's p-value as a peak of it; also absent where the theory does not apply.
    pub field: Option<(Field, Vec<f64>)>,
    /// The share of the arrangements in which that field would call some cluster significant.
    pub field_cluster_rate: f64,
    /// Signed scores and their p-values.
    pub tfce: Option<[Vec<f64>; 2]>,
    /// The |t| or F above which clusters form.
    pub height: f64,
    /// Of both signs, largest first.
    pub clusters: Vec<Cluster>,
}

impl MapResult {
    /// Whether the random field's cluster p-values keep their level in the arrangements of these data.
    pub fn field_fits_clusters(&self) -> bool {
        self.field_cluster_rate <= ALPHA
    }

    /// A cluster's p-value by the random field; NaN unless that can be relied on.
    pub fn p_by_field(&self, cluster: &Cluster) -> f64 {
        if self.field_fits_clusters() { cluster.p_random_field } else { f64::NAN }
    }
}

/// The largest cluster extent and TFCE score of one arrangement; 0 for one that was not asked for.
#[derive(Default)]
struct Extremes {
    extent: f64,
    score: f64,
}

impl Problem<'_> {
    /// Tests each location of a domain. All inference is over both signs together. Clusters form where the uncorrected
    /// p is below `forming_p`.
    pub fn map(&self, domain: &Domain, corrections: &[Correction], forming_p: f64) -> MapResult {
        let wants = |correction| corrections.contains(&correction);
        let fit = self.model.fit(self.data);
        let height = self.model.critical(forming_p);
        let field = if wants(Correction::Rft) { Field::estimate(self.model, self.data, &fit, domain) } else { None };

        let wants_extent = wants(Correction::Cluster) || field.is_some();
        let topology = (wants_extent || wants(Correction::Tfce)).then(|| Topology::locations(domain));
        let extremes = |forest: &mut Forest, heights: &[f32]| {
            let mut extremes = Extremes::default();
            if wants_extent {
                extremes.extent = cluster::largest_extent(forest, heights, self.signs(), height as f32);
            }
            if wants(Correction::Tfce) {
                let of_sign = |&sign: &f32| tfce::OF_MAPS.largest_score(forest, heights, sign);
                extremes.score = largest(self.signs().iter().map(of_sign));
            }
            extremes
        };
        let summariser = topology.as_ref().map(|topology| Summariser { topology, summarise: &extremes });
        let is_resampled = summariser.is_some() || wants(Correction::Max) || self.model.needs_resampled_p();
        let resampled = if is_resampled { self.resample(&fit, summariser) } else { Resampled::none() };

        let p_resampled = self.resampled_p(&fit, &resampled);
        let p_max = wants(Correction::Max).then(|| max_statistic::p_values(self.model, &fit, &resampled.maxima));
        let p_fdr =
            wants(Correction::Fdr).then(|| false_discovery_rate(resampled.pooled_p.as_ref().unwrap_or(&fit.safe_p)));
        let tfce = topology.as_ref().filter(|_| wants(Correction::Tfce)).map(|topology| {
            let null = Null::new(resampled.summaries.iter().map(|arrangement| arrangement.score));
            let scores = tfce::OF_MAPS.scores(&mut topology.forest(), &fit.heights());
            let p = scores.iter().map(|&score| tfce::p_value(score, &null)).collect();
            [scores, p]
        });

        let extents = Null::new(resampled.summaries.iter().map(|arrangement| arrangement.extent));
        let by_field = field.as_ref().and_then(|field| field.extents(forming_p));
        let mut clusters = Vec::new();
        for voxels in cluster::find(domain, &fit.heights(), self.signs(), height as f32) {
            let extent = voxels.len() as f64;
            let p_permutation = if wants(Correction::Cluster) { extents.p(extent) } else { f64::NAN };
            let p_random_field = by_field.as_ref().map_or(f64::NAN, |by_field| by_field.p(extent));
            clusters.push(Cluster { voxels, p_permutation, p_random_field });
        }
        let field_cluster_rate = by_field.map_or(f64::NAN, |by_field| by_field.rate_among(extents.values()));
        let field = field.map(|field| {
            let p_peak = fit.height.iter().zip(&fit.safe_p).map(|(&t, &p)| field.peak_p(t, p)).collect();
            (field, p_peak)
        });
        MapResult { fit, p_max, p_fdr, p_resampled, field, field_cluster_rate, tfce, height, clusters }
    }
}
