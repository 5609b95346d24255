//! `--save-denoised`: the scan as denoised for connectivity.

use anyhow::Result;
use restmap_core::artifact::{Artifact, Data, Role};
use restmap_core::journal::Journal;
use serde::Serialize;

use super::{Measure, Product, Selection, single};
use crate::method::{About, Results};
use crate::pipeline::DenoisedScan;

pub const NAME: &str = "denoised";

/// What BIDS asks of a `bold` file.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct BoldDetails<'a> {
    skull_stripped: bool,
    task_name: Option<&'a str>,
}

pub struct DenoisedSeries;

impl Measure for DenoisedSeries {
    fn about(&self) -> About {
        About {
            names: &[NAME],
            summary: "With `--save-denoised`: the scan as denoised for connectivity",
            ..About::DEFAULT
        }
    }

    fn selection(&self) -> Selection {
        Selection::ByOwnSetting
    }

    fn compute(&self, scan: &DenoisedScan, _: &[Product]) -> Result<Vec<Results>> {
        let cleaner = scan.cleaner()?;
        let denoised = scan.voxel_series.map(|_, block| cleaner.apply(block))?;
        let description = "The scan as denoised for connectivity, without its mean and its dummy frames. Censored \
                           frames are still there, so that the time axis is true; frames.tsv marks them";
        let artifact = Artifact::new("bold", description, Data::Series(denoised))
            .role(Role::Denoised)
            .details(&BoldDetails { skull_stripped: true, task_name: scan.run.task.as_deref() });
        Ok(single(artifact, Journal::default()))
    }
}
