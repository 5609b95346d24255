//! The flags of the group level and of `restmap nbs`, and their settings.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use regex_lite::Regex;
use restmap_core::targets::Target;
use restmap_signal::denoise::recipe::check_range;
use restmap_stats::inference::{Correction, Size};
use serde::{Deserialize, Serialize};

use super::resolve::Call;
use crate::run::group::{self, CohortSource, DesignSettings, Inference, nbs};
use crate::run::targets;

#[derive(Args, Clone, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Group")]
#[serde(default, deny_unknown_fields)]
pub(super) struct Statistics {
    /// The table of groups and covariates [default: BIDS_DIR/participants.tsv]
    #[arg(long, value_name = "FILE")]
    pub(super) participants: Option<PathBuf>,
    /// The column whose groups are compared: two by a t test, more by an F test
    #[arg(long, value_name = "COLUMN")]
    pub(super) group_by: Option<String>,
    /// Take the group from each subject's label instead: the first capture of a regular expression, such as '^(CTL|STZ)'
    #[arg(long, value_name = "REGEX", conflicts_with = "group_by")]
    pub(super) group_pattern: Option<String>,
    /// The groups to compare; two are tested as A minus B [default: all, in alphabetical order]
    #[arg(long, num_args = 2.., value_names = ["A", "B"])]
    pub(super) groups: Vec<String>,
    /// Let the two groups have different variances
    #[arg(long)]
    pub(super) welch: bool,
    /// Columns, or mean_fd, to adjust for; each is also tested as an effect
    #[arg(long, num_args = 1.., value_name = "COLUMN")]
    pub(super) covariates: Vec<String>,
    /// Covariates whose numbers stand for categories, such as sites
    #[arg(long, num_args = 1.., value_name = "COLUMN")]
    pub(super) categorical: Vec<String>,
    /// Test A minus B within subjects: ses=pre,post, task=a,b, run=1,2 or pipeline=default,none
    #[arg(long, value_name = "ENTITY=A,B")]
    pub(super) paired: Option<String>,
    /// Permutations or sign flips; all are used where there are fewer [default: 5000]
    #[arg(long, value_name = "N")]
    pub(super) n_permutations: Option<u32>,
    /// The t above which edges form components [default: 3.1; 2.2 for rodents]
    #[arg(long, num_args = 1.., value_name = "T")]
    pub(super) nbs_threshold: Vec<f64>,
    /// What makes a component large [default: extent]
    #[arg(long, value_name = "SIZE")]
    pub(super) nbs_size: Option<Size>,
    /// Also test each edge with the threshold-free network-based statistic
    #[arg(long)]
    pub(super) nbs_threshold_free: bool,
    /// Leave out runs whose mean framewise displacement is larger
    #[arg(long, value_name = "MM")]
    pub(super) max_mean_fd: Option<f64>,
    /// Leave out runs that keep less time after censoring
    #[arg(long, value_name = "S")]
    pub(super) min_seconds: Option<f64>,
    /// Leave out the participants or runs of a list, one on each line: sub-03, sub-04_ses-2
    #[arg(long, value_name = "FILE")]
    pub(super) exclude: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct Nbs {
    /// A row a subject, with a `matrix` column of paths from the table's folder
    table: PathBuf,
    /// Where components.tsv, edges.tsv and nbs.html go
    output_dir: PathBuf,
    /// Transform correlations to Fisher's z; otherwise values are tested as given
    #[arg(long)]
    fisher_z: bool,
    /// A table with name, and perhaps x, y, z and network, of each node [default: nodes.tsv beside TABLE]
    #[arg(long, value_name = "FILE")]
    nodes: Option<PathBuf>,
    /// Sets the default threshold
    #[arg(long, default_value = "human")]
    species: restmap_core::species::Species,
    /// The seed of all random numbers
    #[arg(long, default_value_t = 0, value_name = "N")]
    random_seed: u64,
    #[command(flatten)]
    statistics: Statistics,
}

impl Statistics {
    fn pattern(&self) -> Result<Option<Regex>> {
        self.group_pattern.as_deref().map(Regex::new).transpose().context("--group-pattern")
    }

    fn design(&self) -> Result<DesignSettings> {
        let implied = self.group_pattern.is_some() || !self.groups.is_empty() || self.welch;
        let group_by = self.group_by.clone().or(implied.then(|| "group".into()));
        let mut covariates = self.covariates.clone();
        covariates.extend(self.categorical.iter().filter(|name| !self.covariates.contains(name)).cloned());
        ensure!(self.groups.len() != 1, "--groups needs at least two groups");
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

    fn inference(&self, seed: u64) -> Result<Inference> {
        let permutations = self.n_permutations.unwrap_or(5000);
        check_range("--n-permutations", permutations.into(), 1.0..=1e6)?;
        self.nbs_threshold.iter().try_for_each(|&t| check_range("--nbs-threshold", t, 0.01..=1000.0))?;
        self.max_mean_fd.iter().try_for_each(|&mm| check_range("--max-mean-fd", mm, 0.0..=100.0))?;
        self.min_seconds.iter().try_for_each(|&seconds| check_range("--min-seconds", seconds, 0.0..=1e6))?;
        Ok(Inference {
            permutations: permutations as usize,
            seed,
            corrections: vec![Correction::Max, Correction::Fdr, Correction::Rft],
            cluster_p: 0.001,
            nbs_thresholds: self.nbs_threshold.clone(),
            nbs_size: self.nbs_size.unwrap_or_default(),
            nbs_threshold_free: self.nbs_threshold_free,
        })
    }
}

impl Nbs {
    pub(super) fn settings(self) -> Result<nbs::Settings> {
        let statistics = &self.statistics;
        Ok(nbs::Settings {
            participants: statistics.participants.clone(),
            pattern: statistics.pattern()?,
            exclude: statistics.exclude.clone(),
            max_mean_fd_mm: statistics.max_mean_fd,
            min_seconds: statistics.min_seconds,
            design: DesignSettings { mean_fd_is_a_column: true, ..statistics.design()? },
            inference: statistics.inference(self.random_seed)?.for_species(self.species),
            table: self.table,
            output_dir: self.output_dir,
            nodes: self.nodes,
            fisher_z: self.fisher_z,
        })
    }
}

fn group_ica(components: Option<u16>, keep: &[u16]) -> Result<Option<group::GroupIca>> {
    let Some(components) = components.map(usize::from) else {
        ensure!(keep.is_empty(), "--keep-components needs --group-ica");
        return Ok(None);
    };
    check_range("--group-ica", components as f64, 2.0..=300.0)?;
    keep.iter().try_for_each(|&number| check_range("--keep-components", number.into(), 1.0..=components as f64))?;
    let kept = (0..components).filter(|&k| keep.is_empty() || keep.contains(&(k as u16 + 1))).collect();
    Ok(Some(group::GroupIca { components, kept }))
}

impl Call<'_> {
    pub(super) fn group(&self) -> Result<group::Settings> {
        let (options, statistics) = (&self.options, &self.statistics);
        let mut inference = statistics.inference(options.random_seed.unwrap_or(0))?;
        if !options.corrections.is_empty() {
            inference.corrections = options.corrections.clone();
        }
        inference.cluster_p = options.cluster_p.unwrap_or(inference.cluster_p);
        check_range("--cluster-p", inference.cluster_p, 1e-9..=0.1)?;
        let design = statistics.design()?;
        if let Some(pairing) = &design.paired {
            let known = ["ses", "task", "run", "pipeline", "acq", "dir", "ce", "rec"];
            ensure!(
                known.contains(&pairing.key.as_str()),
                "--paired takes {}, not `{}`",
                known.join(", "),
                pairing.key
            );
        }
        let mut pipelines = Vec::new();
        for argument in &options.pipeline {
            // The label of a user's recipe is known from the results, even where its file is gone.
            match super::pipelines::resolve(argument, &self.recipes, options.species) {
                Ok(resolved) => {
                    for band in &options.bands {
                        pipelines.extend(
                            super::pipelines::in_band(&resolved, band)?.into_iter().map(|pipeline| pipeline.label),
                        );
                    }
                    pipelines.extend(resolved.into_iter().map(|pipeline| pipeline.label));
                }
                Err(error) if restmap_io::bids::name::check_label("", argument).is_err() => return Err(error),
                Err(_) => pipelines.push(argument.clone()),
            }
        }
        let folders = [
            Some(self.bids_dir),
            options.derivatives.as_deref(),
            self.bids_dir.parent().filter(|parent| parent.ends_with("derivatives")).and_then(Path::parent),
        ];
        let mut usual: Vec<PathBuf> =
            folders.into_iter().flatten().map(|folder| folder.join("participants.tsv")).collect();
        if let Some(manifest) = restmap_io::bids::manifest::find(self.bids_dir) {
            usual = vec![manifest.with_file_name("participants.tsv"), manifest];
        }
        let given = options.atlas.iter().map(|argument| targets::atlas(argument)).collect::<Result<Vec<_>>>()?;
        Ok(group::Settings {
            source: self.source()?,
            pipelines,
            maps: options.maps.clone(),
            group_ica: group_ica(options.group_ica, &options.keep_components)?,
            measures: options.measures.iter().map(|measure| measure.name()).collect(),
            cohort: CohortSource {
                tables: statistics.participants.clone().map_or(usual, |path| vec![path]),
                pattern: statistics.pattern()?,
            },
            design,
            inference,
            atlases: if given.is_empty() { Vec::from_iter(Target::builtin_atlas("dosenbach160")) } else { given },
            max_mean_fd_mm: statistics.max_mean_fd,
            min_seconds: statistics.min_seconds,
            exclude: statistics.exclude.clone(),
            overwrite: self.modes.overwrite,
            dry_run: self.modes.dry_run,
            reports_only: self.modes.reports_only,
            replay: super::config::save(options, statistics, &[])?,
        })
    }
}
