//! The flags of `restmap view`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Args;

use crate::error::{Error, usage};
use crate::run::{Outcome, view};
use crate::study::targets;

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
    pub(super) fn run(&self) -> Result<Outcome, Error> {
        let atlas = usage(|| {
            let is_page = self.output.extension().is_some_and(|extension| extension == "html");
            ensure!(is_page, "the page's name must end in .html");
            if self.threshold.is_some_and(|threshold| !threshold.is_finite()) {
                log::warn!("--threshold has no effect unless it is a finite number");
            }
            self.atlas.as_deref().map(targets::atlas).transpose()
        })?;
        view::run(&self.maps, self.underlay.as_deref(), atlas.as_ref(), self.threshold, &self.output)
            .map_err(Error::failed)
    }
}
