//! A test on a map, with the corrections that were asked for. Each correction has a file of its own.

use restmap_core::domain::Domain;
use serde::{Deserialize, Serialize};

pub use crate::cluster::Cluster;
use crate::fdr::false_discovery_rate;
use crate::forest::Topology;
use crate::glm::Fit;
pub use crate::nbs::{NetworkResult, Search, Size};
use crate::null::{Null, largest};
pub use crate::problem::Problem;
use crate::random_field::Field;
use crate::{cluster, max_statistic, tfce};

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
    pub fn permutes(self) -> bool {
        matches!(self, Self::Max | Self::Cluster | Self::Tfce)
    }
}

/// The results for a map. Each is absent unless its correction was asked for.
pub struct MapResult {
    pub fit: Fit,
    pub p_max: Option<Vec<f64>>,
    pub p_fdr: Option<Vec<f64>>,
    /// The random field and each location's p-value as a peak of it; also absent where the theory does not apply.
    pub field: Option<(Field, Vec<f64>)>,
    /// Signed scores and their p-values.
    pub tfce: Option<[Vec<f64>; 2]>,
    /// The |t| or F above which clusters form.
    pub height: f64,
    /// Of both signs, largest first.
    pub clusters: Vec<Cluster>,
}

/// The results of the corrections that need the whole map of every arrangement.
#[derive(Default)]
struct Spatial {
    /// The null distribution of the largest cluster's extent.
    extent_null: Option<Null>,
    tfce: Option<[Vec<f64>; 2]>,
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
        let uncorrected = self.uncorrected_p(&fit);
        let height = self.model.critical(forming_p);

        let p_max = wants(Correction::Max).then(|| max_statistic::p_values(self, &fit));
        let p_fdr = wants(Correction::Fdr).then(|| false_discovery_rate(&uncorrected));
        let field = if wants(Correction::Rft) { self.field(domain, &fit) } else { None };
        let Spatial { extent_null, tfce } = self.spatial(domain, &fit, corrections, height as f32);

        let mut clusters = Vec::new();
        for voxels in cluster::find(domain, &fit.heights(), self.signs(), height as f32) {
            let extent = voxels.len();
            let p_permutation = extent_null.as_ref().map_or(f64::NAN, |null| null.p(extent as f64));
            let p_random_field = field.as_ref().map_or(f64::NAN, |field| field.p_of_extent(forming_p, extent));
            clusters.push(Cluster { voxels, p_permutation, p_random_field });
        }
        let field = field.map(|field| {
            let p_peak = fit.statistic.iter().zip(&uncorrected).map(|(&t, &p)| field.peak_p(t, p)).collect();
            (field, p_peak)
        });
        MapResult { fit, p_max, p_fdr, field, tfce, height, clusters }
    }

    /// Random fields are the one correction that is defined on a grid.
    fn field(&self, domain: &Domain, fit: &Fit) -> Option<Field> {
        Field::estimate(self.model, self.data, &fit.sd, domain.voxels().ok()?)
    }

    /// Cluster extent and TFCE, which share one pass over the arrangements.
    fn spatial(&self, domain: &Domain, fit: &Fit, corrections: &[Correction], height: f32) -> Spatial {
        let wants_extent = corrections.contains(&Correction::Cluster);
        let wants_tfce = corrections.contains(&Correction::Tfce);
        let mut spatial = Spatial::default();
        if !wants_extent && !wants_tfce {
            return spatial;
        }
        let signs = self.signs();
        let topology = Topology::locations(domain);
        let extremes = self.in_each_arrangement(fit, &topology, |forest, statistics| {
            let mut extremes = Extremes::default();
            if wants_extent {
                extremes.extent = cluster::largest_extent(forest, statistics, signs, height);
            }
            if wants_tfce {
                let of_sign = |&sign: &f32| tfce::OF_MAPS.largest_score(forest, statistics, sign);
                extremes.score = largest(signs.iter().map(of_sign));
            }
            extremes
        });
        if wants_extent {
            spatial.extent_null = Some(Null::new(extremes.iter().map(|arrangement| arrangement.extent)));
        }
        if wants_tfce {
            let null = Null::new(extremes.iter().map(|arrangement| arrangement.score));
            let scores = tfce::OF_MAPS.scores(&mut topology.forest(), &fit.heights());
            let p = scores.iter().map(|&score| tfce::p_value(score, &null)).collect();
            spatial.tfce = Some([scores, p]);
        }
        spatial
    }
}
