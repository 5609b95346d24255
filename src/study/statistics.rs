//! The group's design and its tests: the settings that the group level, `restmap nbs` and `restmap lnm` share.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use regex_lite::Regex;
use restmap_core::units::{Millimetres, Seconds};
use restmap_signal::recipe::check_range;
use restmap_stats::inference::{Correction, Size};
use serde::{Deserialize, Serialize};

use crate::run::group::{DesignSettings, Inference};

/// With so many, a p of 0.05 is known to within about 0.006.
const USUAL_PERMUTATIONS: u32 = 5000;
/// The threshold from which random-field cluster p-values come near their level (Eklund et al., 2016).
const USUAL_CLUSTER_P: f64 = 0.001;

// As in options.rs, doc comments are the help text, and a field's name is its flag and its key.
#[derive(Args, Clone, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Group")]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Statistics {
    /// The table of groups and covariates [default: BIDS_DIR/participants.tsv]
    #[arg(long, value_name = "FILE")]
    pub(crate) participants: Option<PathBuf>,
    /// The column whose groups are compared: two by a t test, more by an F test
    #[arg(long, value_name = "COLUMN")]
    pub(crate) group_by: Option<String>,
    /// Take the group from each subject's label instead: the first capture of a regular expression, such as '^(CTL|STZ)'
    #[arg(long, value_name = "REGEX", conflicts_with = "group_by")]
    pub(crate) group_pattern: Option<String>,
    /// The groups to compare; two are tested as A minus B [default: all, in alphabetical order]
    #[arg(long, num_args = 2.., allow_negative_numbers = true, value_names = ["A", "B"])]
    pub(crate) groups: Vec<String>,
    /// Let the two groups have different variances
    #[arg(long)]
    pub(crate) welch: bool,
    /// Columns, or mean_fd, to adjust for; each is also tested as an effect
    #[arg(long, num_args = 1.., value_name = "COLUMN")]
    pub(crate) covariates: Vec<String>,
    /// Covariates whose numbers stand for categories, such as sites
    #[arg(long, num_args = 1.., value_name = "COLUMN")]
    pub(crate) categorical: Vec<String>,
    /// Test A minus B within subjects: ses=pre,post, task=a,b, run=1,2 or pipeline=default,none
    #[arg(long, value_name = "ENTITY=A,B")]
    pub(crate) paired: Option<String>,
    /// Permutations or sign flips; all are used where there are fewer [default: 5000]
    #[arg(long, value_name = "N")]
    pub(crate) n_permutations: Option<u32>,
    /// The t above which edges form components [default: 3.1; 2.2 for rodents]
    #[arg(long, num_args = 1.., value_name = "T")]
    pub(crate) nbs_threshold: Vec<f64>,
    /// What makes a component large [default: extent]
    #[arg(long, value_name = "SIZE")]
    pub(crate) nbs_size: Option<Size>,
    /// Also test each edge with the threshold-free network-based statistic
    #[arg(long)]
    pub(crate) nbs_threshold_free: bool,
    /// Leave out runs whose mean framewise displacement is larger
    #[arg(long, value_name = "MM")]
    pub(crate) max_mean_fd: Option<Millimetres>,
    /// Leave out runs that keep less time after censoring [default: the recipe's min_seconds]
    #[arg(long, value_name = "S")]
    pub(crate) min_seconds: Option<Seconds>,
    /// Leave out the participants or runs of a list, one on each line: sub-03, sub-04_ses-2
    #[arg(long, value_name = "FILE")]
    pub(crate) exclude: Option<PathBuf>,
}

impl Statistics {
    pub(crate) fn pattern(&self) -> Result<Option<Regex>> {
        self.group_pattern.as_deref().map(Regex::new).transpose().context("--group-pattern")
    }

    pub(crate) fn design(&self) -> Result<DesignSettings> {
        ensure!(self.groups.len() != 1, "--groups needs at least two groups");
        let mut group_by = self.group_by.clone();
        // These flags are about groups, and so imply the usual column.
        if self.group_pattern.is_some() || !self.groups.is_empty() || self.welch {
            group_by.get_or_insert_with(|| "group".into());
        }
        let mut covariates = self.covariates.clone();
        covariates.extend(self.categorical.iter().filter(|name| !self.covariates.contains(name)).cloned());
        Ok(DesignSettings {
            group_by,
            groups: self.groups.clone(),
            covariates,
            categorical: self.categorical.clone(),
            paired: self.paired.as_deref().map(str::parse).transpose()?,
            welch: self.welch,
            mean_fd_is_a_column: false,
        })
    }

    /// With the usual corrections for maps. It checks the limits on motion and time too.
    pub(crate) fn inference(&self, random_seed: u64) -> Result<Inference> {
        let permutations = self.n_permutations.unwrap_or(USUAL_PERMUTATIONS);
        check_range("--n-permutations", permutations.into(), 1.0..=1e6)?;
        for &threshold in &self.nbs_threshold {
            check_range("--nbs-threshold", threshold, 0.01..=1000.0)?;
        }
        check_range("--max-mean-fd", self.max_mean_fd.unwrap_or_default().0, 0.0..=100.0)?;
        check_range("--min-seconds", self.min_seconds.unwrap_or_default().0, 0.0..=1e6)?;
        Ok(Inference {
            permutations: permutations as usize,
            seed: random_seed,
            corrections: vec![Correction::Max, Correction::Fdr, Correction::Rft],
            cluster_p: USUAL_CLUSTER_P,
            nbs_thresholds: self.nbs_threshold.clone(),
            nbs_size: self.nbs_size.unwrap_or_default(),
            nbs_threshold_free: self.nbs_threshold_free,
        })
    }
}
