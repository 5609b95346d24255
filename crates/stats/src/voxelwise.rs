//! One test on every location of a map: its statistic maps, its table of clusters and its methods sentences.

use crate::random_field::Field;
use std::borrow::Cow;

use ndarray::Array2;
use restmap_core::artifact::Intent;
use restmap_core::domain::Domain;
use restmap_core::journal::Journal;
use restmap_core::labelling::Labeller;
use restmap_core::numeric::summary::quantile;
use serde::Serialize;

use crate::arrangements::Arrangements;
use crate::cluster_table::{ClusterRow, Peak};
use crate::design::Test;
use crate::diagnostics;
pub use crate::inference::ALPHA;
use crate::inference::{Cluster, Correction, MapResult, Problem};
use crate::statistic_map::StatisticMap;

/// How the p-values of a map are corrected.
#[derive(Clone, Serialize)]
pub struct MapInference {
    pub permutations: usize,
    pub seed: u64,
    pub corrections: Vec<Correction>,
    /// The uncorrected two-sided p below which voxels form clusters.
    pub cluster_p: f64,
}

/// The p-values of one correction.
pub struct Corrected<'a> {
    /// What reports call the correction.
    pub name: &'static str,
    pub p: Cow<'a, [f64]>,
}

impl Corrected<'_> {
    pub fn smallest(&self) -> f64 {
        quantile(self.p.iter().copied(), 0.0)
    }

    /// Whether each location is significant.
    pub fn significant(&self) -> impl Iterator<Item = bool> {
        self.p.iter().map(|&p| p <= ALPHA)
    }
}

/// A test that has been done on a map.
pub struct TestedMap<'a> {
    test: &'a Test,
    data: &'a Array2<f32>,
    domain: &'a Domain,
    inference: &'a MapInference,
    pub arrangements: Arrangements,
    pub result: MapResult,
}

impl<'a> TestedMap<'a> {
    /// `data` is observations by locations.
    pub fn new(test: &'a Test, data: &'a Array2<f32>, domain: &'a Domain, inference: &'a MapInference) -> Self {
        let arrangements = test.arrangements(inference.permutations, inference.seed);
        let problem = Problem { model: &test.model, arrangements: &arrangements, data };
        let result = problem.map(domain, &inference.corrections, inference.cluster_p);
        Self { test, data, domain, inference, arrangements, result }
    }

    /// None if nothing was permuted.
    fn used_arrangements(&self) -> Option<&Arrangements> {
        let is_permuted = self.inference.corrections.iter().any(|correction| correction.permutes());
        (is_permuted || self.result.p_resampled.is_some()).then_some(&self.arrangements)
    }

    /// The sentence that says which test it is.
    pub fn sentence(&self) -> String {
        self.test.sentence(self.used_arrangements())
    }

    /// Adds the sentences on the test and each correction, and what there is to distrust.
    pub fn describe(&self, journal: &mut Journal) {
        self.test.describe("voxel", self.used_arrangements(), journal);
        diagnostics::remark(self.test, self.data, &self.result.fit, &self.arrangements, journal);
        let cluster_p = self.inference.cluster_p;
        let clusters = format!("18-connected clusters of voxels with an uncorrected two-sided p below {cluster_p}");
        for correction in &self.inference.corrections {
            match correction {
                Correction::Max => journal.method(
                    "Family-wise errors of voxels were controlled by the permutation distribution of the largest \
                     absolute statistic [@nichols2002], with nuisance variables handled after Freedman and Lane \
                     [@winkler2014].",
                ),
                Correction::Fdr => {
                    journal.method("The false discovery rate was controlled over two-sided p-values [@benjamini1995].");
                }
                Correction::Rft => self.describe_random_field(&clusters, journal),
                Correction::Cluster => {
                    journal.method(format!("The extent of {clusters} was tested by permutation [@nichols2002]."));
                }
                Correction::Tfce => journal.method(
                    "Threshold-free cluster enhancement (E = 0.5, H = 2) was tested by permutation [@smith2009].",
                ),
            }
        }
    }

    fn describe_random_field(&self, clusters: &str, journal: &mut Journal) {
        if let Some(obstacle) = Field::obstacle(&self.test.model) {
            return journal.note(format!("{} has no random-field p-values, {obstacle}", self.test.title()));
        }
        journal.method("Random field theory gave two-sided family-wise errors for peaks [@worsley1996].");
        if self.result.field_fits_clusters() {
            journal.method(format!(
                "It gave them for {clusters} [@friston1994] only where they kept their level in the arrangements of \
                 the same data."
            ));
        } else {
            journal.note(format!(
                "some random-field cluster p-values are n/a, since the noise is not as the theory assumes: they were \
                 below {ALPHA} in too many arrangements of the same data. Go by --corrections cluster"
            ));
        }
    }

    /// Whether each location has no statistic, since too few subjects have it or it does not vary.
    pub fn untested(&self) -> impl Iterator<Item = bool> {
        self.result.fit.statistic.iter().map(|value| value.is_nan())
    }

    fn peak_at(&self, location: usize) -> Peak {
        Peak { statistic: self.result.fit.statistic[location], position: self.domain.position(location) }
    }

    pub fn peak(&self) -> Option<Peak> {
        let statistic = &self.result.fit.statistic;
        let tested = (0..statistic.len()).filter(|&location| !statistic[location].is_nan());
        let highest = tested.max_by(|&a, &b| statistic[a].abs().total_cmp(&statistic[b].abs()));
        highest.map(|location| self.peak_at(location))
    }

    /// Each location with the p-value of its cluster, and 1 outside the clusters.
    fn cluster_map(&self, p_of: impl Fn(&Cluster) -> f64) -> Vec<f64> {
        let mut map = vec![1.0; self.domain.len()];
        for cluster in &self.result.clusters {
            for &location in &cluster.voxels {
                map[location] = p_of(cluster);
            }
        }
        map
    }

    fn p_random_field(&self) -> Option<&Vec<f64>> {
        self.result.field.as_ref().map(|(_, p)| p)
    }

    fn p_tfce(&self) -> Option<&Vec<f64>> {
        self.result.tfce.as_ref().map(|[_, p]| p)
    }

    /// The first of the corrections that were asked for that could be made.
    pub fn first_correction(&self) -> Option<Corrected<'_>> {
        self.inference.corrections.iter().find_map(|correction| {
            Some(match correction {
                Correction::Max => Corrected { name: "FWE", p: self.result.p_max.as_ref()?.into() },
                Correction::Fdr => Corrected { name: "FDR", p: self.result.p_fdr.as_ref()?.into() },
                Correction::Rft => Corrected { name: "random-field FWE", p: self.p_random_field()?.into() },
                Correction::Cluster => {
                    Corrected { name: "cluster FWE", p: self.cluster_map(|cluster| cluster.p_permutation).into() }
                }
                Correction::Tfce => Corrected { name: "TFCE FWE", p: self.p_tfce()?.into() },
            })
        })
    }

    /// The coefficient; an F test has none.
    pub fn effect_map(&self) -> Option<StatisticMap<'_>> {
        let map = StatisticMap::new("effect", "The mean, difference or slope", &self.result.fit.effect);
        self.test.model.is_t().then_some(map.with_intent(Intent::Estimate))
    }

    /// The errors' degrees of freedom at a usual location.
    pub fn usual_df(&self) -> f64 {
        let model = &self.test.model;
        let median = quantile(self.result.fit.df.iter().copied(), 0.5);
        if model.estimates_df() && !median.is_nan() { median } else { model.usual_df() }
    }

    pub fn statistic_map(&self) -> StatisticMap<'_> {
        let model = &self.test.model;
        let df = self.usual_df();
        let intent = if model.is_t() { Intent::T { df } } else { Intent::F { df: [model.effect_df(), df] } };
        StatisticMap::new(self.test.statistic_name(), "The test statistic", &self.result.fit.statistic)
            .with_intent(intent)
    }

    /// All maps but those two.
    pub fn other_maps(&self) -> Vec<StatisticMap<'_>> {
        let MapResult { fit, p_max, p_fdr, p_resampled, tfce, .. } = &self.result;
        let mut maps = vec![
            StatisticMap::new("sd", "The residual standard deviation", &fit.sd),
            StatisticMap::new("z", "The standard normal value with the same tail probability", &fit.z)
                .with_intent(Intent::Z),
            StatisticMap::new("n", "The number of subjects that have the voxel", &fit.subjects),
        ];
        if self.test.model.estimates_df() || fit.incomplete_count() > 0 {
            maps.push(StatisticMap::new("df", "The degrees of freedom of the errors", &fit.df));
        }
        if let Some(p) = p_resampled {
            maps.push(StatisticMap::of_p("ppermutation", "p by permutation, uncorrected", p));
        }
        if let Some(p) = p_max {
            maps.push(StatisticMap::of_p("pfwe", "p, corrected by permutation of the maximum statistic", p));
        }
        if let Some(p) = p_fdr {
            maps.push(StatisticMap::of_p("pfdr", "p, adjusted for the false discovery rate", p));
        }
        if let Some(p) = self.p_random_field() {
            maps.push(StatisticMap::of_p("prft", "p of a peak, corrected by random field theory", p));
            let description = if self.result.field_fits_clusters() {
                "p of the voxel's cluster, corrected by random field theory"
            } else {
                "Empty, since random-field cluster p-values do not keep their level in these data"
            };
            let p = self.cluster_map(|found| self.result.p_by_field(found));
            maps.push(StatisticMap::of_p("prftcluster", description, p));
        }
        if self.inference.corrections.contains(&Correction::Cluster) {
            let description = "p of the voxel's cluster, corrected by permutation of the largest extent";
            maps.push(StatisticMap::of_p("pcluster", description, self.cluster_map(|found| found.p_permutation)));
        }
        if let Some([scores, p]) = tfce {
            maps.push(StatisticMap::new("tfce", "The enhanced statistic, with its sign", scores));
            maps.push(StatisticMap::of_p("ptfce", "p, corrected by permutation of the largest enhanced statistic", p));
        }
        maps
    }

    /// The clusters of both signs, largest first, named by some atlases.
    pub fn clusters(&self, labellers: &[Labeller]) -> Vec<ClusterRow> {
        let row = |cluster: &Cluster| {
            let top = cluster.voxels[0];
            let peak = self.peak_at(top);
            let at_peak = |p: Option<&Vec<f64>>| p.map(|p| p[top]);
            let labels = labellers.iter().flat_map(|labeller| [labeller.at(top), labeller.shares(&cluster.voxels)]);
            ClusterRow {
                direction: self.test.direction(peak.statistic as f32),
                voxels: cluster.voxels.len(),
                peak,
                p_fwe: at_peak(self.result.p_max.as_ref()),
                p_fdr: at_peak(self.result.p_fdr.as_ref()),
                p_rft: at_peak(self.p_random_field()),
                p_tfce: at_peak(self.p_tfce()),
                p_cluster_rft: Some(self.result.p_by_field(cluster)),
                p_cluster: Some(cluster.p_permutation),
                labels: labels.collect(),
            }
        };
        self.result.clusters.iter().map(row).collect()
    }
}
