//! One test on every location of a map: its statistic maps, its table of clusters and its methods sentences.

use crate::random_field::Field;
use std::borrow::Cow;

use anyhow::Result;
use ndarray::Array2;
use restmap_core::artifact::{Artifact, Cell, Data, Entity, Meaning, Role, Table};
use restmap_core::domain::Domain;
use restmap_core::image::{Point, Volume};
use restmap_core::journal::Journal;
use restmap_core::labelling::Labeller;
use restmap_core::numeric::summary::quantile;
use serde::{Deserialize, Serialize};

use crate::arrangements::Arrangements;
use crate::design::Test;
pub use crate::inference::ALPHA;
use crate::inference::{Cluster, Correction, MapResult, Problem};
use crate::missing::or_nan;

/// How the p-values of a map are corrected.
#[derive(Clone, Serialize)]
pub struct MapInference {
    pub permutations: usize,
    pub seed: u64,
    pub corrections: Vec<Correction>,
    /// The uncorrected two-sided p below which voxels form clusters.
    pub cluster_p: f64,
}

/// A map of a group analysis, before it is laid out as an image.
pub struct StatisticMap<'a> {
    /// Its `stat` entity.
    pub name: &'a str,
    pub description: String,
    pub values: Cow<'a, [f64]>,
    pub is_p_value: bool,
}

impl<'a> StatisticMap<'a> {
    pub fn new(name: &'a str, description: &str, values: impl Into<Cow<'a, [f64]>>) -> Self {
        Self { name, description: description.into(), values: values.into(), is_p_value: false }
    }

    fn of_p(name: &'a str, description: &str, values: impl Into<Cow<'a, [f64]>>) -> Self {
        let description = format!("{description}; 1 where nothing was tested");
        Self { name, description, values: values.into(), is_p_value: true }
    }

    /// Outside the domain and where a value is missing, the image holds 0. A map of p holds 1 there, since 0 would pass
    /// any threshold.
    pub fn artifact(&self, domain: &Domain) -> Result<Artifact> {
        let mask = domain.voxels()?;
        let elsewhere = if self.is_p_value { 1.0 } else { 0.0 };
        let mut image = Volume { grid: mask.grid().clone(), data: vec![elsewhere; mask.grid().len()] };
        for (index, &value) in mask.indices().zip(self.values.iter()) {
            if !value.is_nan() {
                image.data[index] = value as f32;
            }
        }
        Ok(Artifact::new("statmap", &self.description, Data::Image(image))
            .entity(Entity::Statistic, self.name)
            .role(Role::Map { measure: self.name.into() })
            .meaning(Meaning::new(&self.description, if self.is_p_value { "p" } else { self.name })))
    }
}

/// The location with the largest absolute statistic. Records store it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Peak {
    #[serde(deserialize_with = "or_nan")]
    pub statistic: f64,
    pub position: Point,
}

/// A row of the table of clusters. A p-value is absent unless its correction was asked for. Records store it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ClusterRow {
    pub direction: String,
    pub voxels: usize,
    pub peak: Peak,
    pub p_fwe: Option<f64>,
    pub p_fdr: Option<f64>,
    pub p_rft: Option<f64>,
    pub p_tfce: Option<f64>,
    pub p_cluster_rft: Option<f64>,
    pub p_cluster: Option<f64>,
    /// For each atlas, the name at the peak and then each region's share.
    pub labels: Vec<String>,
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
    domain: &'a Domain,
    inference: &'a MapInference,
    pub arrangements: Arrangements,
    pub result: MapResult,
}

impl<'a> TestedMap<'a> {
    /// `data` is observations by locations.
    pub fn new(test: &'a Test, data: &Array2<f32>, domain: &'a Domain, inference: &'a MapInference) -> Self {
        let arrangements = test.arrangements(inference.permutations, inference.seed);
        let problem = Problem { model: &test.model, arrangements: &arrangements, data };
        let result = problem.map(domain, &inference.corrections, inference.cluster_p);
        Self { test, domain, inference, arrangements, result }
    }

    /// The sentence that says which test it is.
    pub fn sentence(&self) -> String {
        let is_permuted = self.inference.corrections.iter().any(|correction| correction.permutes());
        self.test.sentence(is_permuted.then_some(&self.arrangements))
    }

    /// Adds the sentences on the averaging, the test and each correction.
    pub fn describe(&self, journal: &mut Journal) {
        journal.method(
            "Each subject's runs were averaged within sessions, and then over sessions. Voxels had to lie in every \
             included run's brain mask.",
        );
        journal.method(self.sentence());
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

    /// Whether each location has no statistic, since it is missing in a subject or does not vary.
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
        self.test.model.is_t().then_some(map)
    }

    pub fn statistic_map(&self) -> StatisticMap<'_> {
        StatisticMap::new(self.test.statistic_name(), "The test statistic", &self.result.fit.statistic)
    }

    /// All maps but those two.
    pub fn other_maps(&self) -> Vec<StatisticMap<'_>> {
        let MapResult { fit, p_max, p_fdr, tfce, .. } = &self.result;
        let mut maps = vec![
            StatisticMap::new("sd", "The residual standard deviation", &fit.sd),
            StatisticMap::new("z", "The standard normal value with the same tail probability", &fit.z),
        ];
        if let Some(p) = p_max {
            maps.push(StatisticMap::of_p("pfwe", "p, corrected by permutation of the maximum statistic", p));
        }
        if let Some(p) = p_fdr {
            maps.push(StatisticMap::of_p("pfdr", "p, adjusted for the false discovery rate", p));
        }
        if let Some(p) = self.p_random_field() {
            maps.push(StatisticMap::of_p("prft", "p of a peak, corrected by random field theory", p));
            let description = "p of the voxel's cluster, corrected by random field theory";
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

/// The table of the clusters that [`TestedMap::clusters`] gave for these labellers.
pub fn cluster_table(clusters: &[ClusterRow], domain: &Domain, labellers: &[Labeller]) -> Result<Artifact> {
    let of_peak = ["cluster", "direction", "n_voxels", "volume_mm3", "x", "y", "z", "peak"];
    let of_p = ["p_fwe", "p_fdr", "p_rft", "p_tfce", "p_cluster_rft", "p_cluster"];
    let mut header: Vec<String> = of_peak.into_iter().chain(of_p).map(String::from).collect();
    for (number, labeller) in labellers.iter().enumerate() {
        let ending = if number == 0 { String::new() } else { format!("_{}", labeller.name()) };
        header.extend([format!("label{ending}"), format!("shares{ending}")]);
    }

    let voxel_volume = domain.voxels()?.grid().voxel_volume_mm3();
    let mut table = Table::new(header);
    for (number, cluster) in clusters.iter().enumerate() {
        let mut row: Vec<Cell> = vec![(number + 1).into(), cluster.direction.as_str().into(), cluster.voxels.into()];
        row.push((cluster.voxels as f64 * voxel_volume).into());
        row.extend(cluster.peak.position.map(Cell::from));
        row.push(cluster.peak.statistic.into());
        row.extend([cluster.p_fwe, cluster.p_fdr, cluster.p_rft, cluster.p_tfce].map(Cell::from));
        row.extend([cluster.p_cluster_rft, cluster.p_cluster].map(Cell::from));
        row.extend(cluster.labels.iter().map(|label| Cell::from(label.as_str())));
        table.push(row);
    }
    let description = "Clusters of both signs, largest first, with the position in mm and the p-values of each peak";
    Ok(Artifact::table("clusters", description, table))
}
