//! The flags of `restmap nbs`, and its settings.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use restmap_core::species::Species;
use restmap_io::matrix::RegionsIn;

use crate::run::group::nbs;
use crate::study::statistics::Statistics;

#[derive(Args)]
pub(super) struct Nbs {
    /// A row a subject, with a `matrix` column of paths from the table's folder: matrices, stacks or time series
    table: PathBuf,
    /// Where components.tsv, edges.tsv and nbs.html go
    output_dir: PathBuf,
    /// Transform correlations to Fisher's z; otherwise values are tested as given
    #[arg(long)]
    fisher_z: bool,
    /// The files are time series, with the regions on this side [default: told from the files]
    #[arg(long, value_name = "SIDE")]
    regions_in: Option<Side>,
    /// A table with name, and perhaps x, y, z and network, of each node [default: nodes.tsv beside TABLE]
    #[arg(long, value_name = "FILE")]
    nodes: Option<PathBuf>,
    /// Sets the default threshold
    #[arg(long, default_value = "human")]
    species: Species,
    /// The seed of all random numbers
    #[arg(long, default_value_t = 0, value_name = "N")]
    random_seed: u64,
    /// Check the input, show the tests and their design matrices, and compute nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    statistics: Statistics,
}

#[derive(Clone, Copy, ValueEnum)]
enum Side {
    Columns,
    Rows,
}

impl Nbs {
    pub(super) fn settings(self) -> Result<nbs::Settings> {
        let statistics = &self.statistics;
        if self.species != Species::Human && !statistics.nbs_threshold.is_empty() {
            log::warn!("--species has no effect with --nbs-threshold");
        }
        Ok(nbs::Settings {
            study: statistics.listed_study(self.table)?,
            dry_run: self.dry_run,
            inference: statistics.inference(self.random_seed)?.for_species(self.species),
            output_dir: self.output_dir,
            nodes: self.nodes,
            fisher_z: self.fisher_z,
            regions_in: self.regions_in.map(|side| match side {
                Side::Columns => RegionsIn::Columns,
                Side::Rows => RegionsIn::Rows,
            }),
        })
    }
}
