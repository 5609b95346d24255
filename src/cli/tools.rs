//! The flags of `restmap view` and `restmap lnm`, and their settings.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;
use restmap_core::species::Species;
use restmap_signal::denoise::recipe::{DummyScans, check_range};

use super::Work;
use super::args::{Modes, Options, Running};
use super::resolve::Call;
use super::statistics::Statistics;
use crate::run::group::lesions;
use crate::run::{targets, view};

#[derive(Args)]
pub(super) struct View {
    /// NIfTI maps; each volume of a 4D file is one
    #[arg(required = true, value_name = "MAP")]
    maps: Vec<PathBuf>,
    /// The page to write
    #[arg(short, long, value_name = "PAGE.html")]
    output: PathBuf,
    /// An anatomical image in the same space, on any grid
    #[arg(long, value_name = "FILE")]
    underlay: Option<PathBuf>,
    /// The atlas that names voxels and clusters: a built-in one, or [NAME=]IMAGE[,TABLE]
    #[arg(long, value_name = "NAME|FILE")]
    atlas: Option<String>,
    /// The threshold to start with [default: the top tenth]
    #[arg(long, value_name = "VALUE")]
    threshold: Option<f64>,
}

impl View {
    pub(super) fn work(self) -> Result<Work> {
        ensure!(
            self.output.extension().is_some_and(|extension| extension == "html"),
            "the page's name must end in .html"
        );
        let atlas = self.atlas.as_deref().map(targets::atlas).transpose()?;
        Ok(Box::new(move || {
            view::run(&self.maps, self.underlay.as_deref(), atlas.as_ref(), self.threshold, &self.output)
        }))
    }
}

#[derive(Args)]
pub(super) struct Lnm {
    /// The normative dataset, in any layout that the participant level reads
    normative_dir: PathBuf,
    /// Where the maps and lnm.html go
    output_dir: PathBuf,
    /// Lesion masks in the scans' space, or one table with the columns participant_id and lesion
    #[arg(long, required = true, num_args = 1.., value_name = "FILE")]
    lesions: Vec<PathBuf>,
    /// The |t| beyond which a lesion's network counts in the overlap [default: that of p = 0.001]
    #[arg(long, value_name = "T")]
    overlap_threshold: Option<f64>,
    /// The column of the lesion table whose groups are compared
    #[arg(long, value_name = "COLUMN")]
    group_by: Option<String>,
    /// The groups of lesions to compare, as A minus B
    #[arg(long, num_args = 2.., value_names = ["A", "B"])]
    groups: Vec<String>,
    /// Columns of the lesion table to adjust for
    #[arg(long, num_args = 1.., value_name = "COLUMN")]
    covariates: Vec<String>,
    /// Permutations for the comparison [default: 5000]
    #[arg(long, value_name = "N")]
    n_permutations: Option<u32>,
    /// The pipeline for the normative scans [default: default]
    #[arg(long, value_name = "NAME|FILE.toml")]
    pipeline: Option<String>,
    /// The normative participants [default: all]
    #[arg(long, num_args = 1.., value_name = "LABEL")]
    participant_label: Vec<String>,
    /// The space of scans and lesions
    #[arg(long, value_name = "LABEL")]
    space: Option<String>,
    /// Tissue maps for normative subjects that have none
    #[arg(long, value_name = "FILE|DIR")]
    template: Option<PathBuf>,
    /// Frames to drop from the start of each scan
    #[arg(long, value_name = "N|auto")]
    dummy_scans: Option<DummyScans>,
    /// The species of the normative subjects [default: human]
    #[arg(long)]
    species: Option<Species>,
    /// Any other setting of the participant level, from a file
    #[arg(long, value_name = "FILE.toml")]
    config: Option<PathBuf>,
    /// Remove the results of earlier calls
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    pub(super) running: Running,
}

impl Lnm {
    pub(super) fn work(self) -> Result<Work> {
        let Self {
            pipeline,
            participant_label,
            space,
            template,
            dummy_scans,
            species,
            group_by,
            groups,
            covariates,
            n_permutations,
            ..
        } = self;
        let options = Options {
            pipeline: Vec::from_iter(pipeline),
            space: Vec::from_iter(space),
            participant_label,
            template,
            dummy_scans,
            species,
            ..Options::default()
        };
        let statistics = Statistics { group_by, groups, covariates, n_permutations, ..Statistics::default() };
        let modes = Modes { config: self.config, overwrite: self.overwrite, ..Modes::default() };
        let call = Call::new(&self.normative_dir, &self.output_dir, (&options, &statistics), &modes, &self.running)?;
        let (participant, group) = (call.participant()?, call.group()?);
        ensure!(participant.pipelines.len() == 1, "lesion network mapping takes one pipeline, not a set");
        self.overlap_threshold.iter().try_for_each(|&t| check_range("--overlap-threshold", t, 0.0..=1000.0))?;
        let settings = lesions::Settings {
            participant,
            lesions: self.lesions,
            overlap_t: self.overlap_threshold,
            design: group.design,
            inference: group.inference,
        };
        Ok(Box::new(move || lesions::run(&settings, &crate::console::monitor())))
    }
}
