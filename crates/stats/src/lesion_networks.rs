//! Lesion network mapping (Boes et al., 2015).
//!
//! Each lesion is a seed in the scans of healthy people, the *normative* subjects. Its network is the one-sample t of
//! their Fisher z maps. The networks are thresholded, and counted in each voxel.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::domain::Domain;
use restmap_core::journal::count;
use restmap_core::text::short;

use crate::distribution::{solve, t_two_sided};

/// The two-sided p of the default threshold. restmap's own choice: a fixed t would mean something else for each size of
/// the normative sample.
const DEFAULT_P: f64 = 0.001;

/// The |t| above which a voxel belongs to a network, unless the user gives one.
pub fn default_threshold(subjects: usize) -> f64 {
    solve(DEFAULT_P, |t| t_two_sided(t, subjects as f64 - 1.0))
}

/// The sentences of the methods text.
pub fn describe(lesions: usize, subjects: usize, threshold: f64) -> String {
    format!(
        "Each of {} seeded a Fisher z map in each of {}, whose runs were averaged [@boes2015]. Each lesion's network \
         is the one-sample t of those maps; the networks were thresholded at |t| > {} and counted in each voxel.",
        count(lesions, "lesion"),
        count(subjects, "normative subject"),
        short(threshold)
    )
}

/// The same for a test between lesions, from the sentence that says which test it is.
pub fn describe_test(sentence: &str) -> String {
    format!(
        "{sentence} Its subjects are the lesions' mean z maps, and p was corrected by the maximum statistic \
         [@nichols2002]."
    )
}

/// One lesion's running mean and sum of squared deviations over the subjects (Welford's method).
#[derive(Clone, Default)]
pub struct LesionNetwork {
    /// Those in whom the lesion gave a map.
    pub subjects: usize,
    /// Of Fisher's z.
    pub mean: Vec<f32>,
    pub squares: Vec<f32>,
    /// The sum over the runs of the subject that is being read, and their number.
    run_sum: Vec<f32>,
    runs: usize,
}

impl LesionNetwork {
    fn add_run(&mut self, map: impl Iterator<Item = f32>) {
        if self.runs == 0 {
            self.run_sum = map.collect();
        } else {
            for (sum, value) in self.run_sum.iter_mut().zip(map) {
                *sum += value;
            }
        }
        self.runs += 1;
    }

    fn finish_subject(&mut self) {
        let runs = std::mem::take(&mut self.runs);
        let sums = std::mem::take(&mut self.run_sum);
        if runs == 0 {
            return;
        }
        self.subjects += 1;
        self.mean.resize(sums.len(), 0.0);
        self.squares.resize(sums.len(), 0.0);
        for ((mean, squares), sum) in self.mean.iter_mut().zip(&mut self.squares).zip(sums) {
            let value = sum / runs as f32;
            let deviation = value - *mean;
            *mean += deviation / self.subjects as f32;
            *squares += deviation * (value - *mean);
        }
    }

    /// The mean over its standard error.
    pub fn t(&self) -> Vec<f64> {
        let n = self.subjects as f64;
        let t = |(&mean, &squares): (&f32, &f32)| f64::from(mean) / (f64::from(squares) / (n - 1.0) / n).sqrt();
        self.mean.iter().zip(&self.squares).map(t).collect()
    }
}

/// The networks of all lesions, while the normative runs are added subject by subject.
pub struct LesionNetworks {
    domain: Domain,
    /// Whether each location has been in every run.
    is_covered: Vec<bool>,
    networks: Vec<LesionNetwork>,
}

impl LesionNetworks {
    pub fn new(domain: Domain, lesions: usize) -> Self {
        Self { is_covered: vec![true; domain.len()], domain, networks: vec![LesionNetwork::default(); lesions] }
    }

    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    /// Adds one run, whose `domain` lies on the same grid. `maps` has the map of each lesion that the run covers.
    pub fn add_run(&mut self, domain: &Domain, maps: &[Option<Vec<f32>>]) -> Result<()> {
        let of_run = domain.voxels()?;
        let sources: Vec<Option<usize>> = self.domain.voxels()?.indices().map(|index| of_run.column(index)).collect();
        for (is_covered, source) in self.is_covered.iter_mut().zip(&sources) {
            *is_covered &= source.is_some();
        }
        self.networks.par_iter_mut().zip(maps).for_each(|(network, map)| {
            if let Some(map) = map {
                network.add_run(sources.iter().map(|source| source.map_or(0.0, |source| map[source])));
            }
        });
        Ok(())
    }

    /// Takes the runs since the last call as one subject's.
    pub fn finish_subject(&mut self) {
        self.networks.par_iter_mut().for_each(LesionNetwork::finish_subject);
    }

    /// The networks, with NaN where a run lacked the location.
    pub fn finish(mut self) -> Vec<LesionNetwork> {
        for network in &mut self.networks {
            for (mean, &is_covered) in network.mean.iter_mut().zip(&self.is_covered) {
                if !is_covered {
                    *mean = f32::NAN;
                }
            }
        }
        self.networks
    }
}

/// The side of zero on which a location lies beyond the threshold.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Positive,
    Negative,
}

impl Side {
    pub fn name(self) -> &'static str {
        match self {
            Self::Positive => "positive",
            Self::Negative => "negative",
        }
    }
}

/// A network after thresholding.
pub struct Thresholded(Vec<Option<Side>>);

impl Thresholded {
    pub fn new(t: &[f64], threshold: f64) -> Self {
        let side = |&t: &f64| match t {
            t if t > threshold => Some(Side::Positive),
            t if t < -threshold => Some(Side::Negative),
            _ => None,
        };
        Self(t.iter().map(side).collect())
    }

    pub fn count(&self, side: Side) -> usize {
        self.0.iter().filter(|&&found| found == Some(side)).count()
    }
}

/// At each location, how many of the networks lie on one side.
pub fn overlap(networks: &[&Thresholded], side: Side, locations: usize) -> Vec<f64> {
    let mut counts = vec![0.0; locations];
    for network in networks {
        for (count, &found) in counts.iter_mut().zip(&network.0) {
            *count += f64::from(found == Some(side));
        }
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subjects_runs_are_averaged_before_the_t_test() {
        let mut network = LesionNetwork::default();
        for runs in [vec![0.0, 2.0], vec![], vec![2.0], vec![3.0]] {
            for z in runs {
                network.add_run([z, -z].into_iter());
            }
            network.finish_subject();
        }
        // 1, 2 and 3 have the mean 2 and the variance 1.
        let t = network.t();
        assert!((t[0] - 2.0 * 3.0_f64.sqrt()).abs() < 1e-6);
        let thresholded = Thresholded::new(&t, 3.0);
        assert_eq!(overlap(&[&thresholded, &thresholded], Side::Negative, 2), [0.0, 2.0]);
    }
}
