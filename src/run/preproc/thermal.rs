//! MP-PCA on the scan as it was acquired. Any interpolation would correlate the noise, which MP-PCA then underrates.

use std::path::PathBuf;

use anyhow::Result;
use restmap_core::image::Volume;
use restmap_core::journal::Journal;
use restmap_preproc::frames::Frames;
use restmap_preproc::output_space::Alignment;
use restmap_signal::denoise::mppca::denoise;
use restmap_signal::steps::mppca::{assess, describe};

use super::functional::FunctionalRun;
use super::spaces::at_one_time;
use super::staging::Staging;
use crate::report::exhibit::Exhibit;

/// What tells the version of a scan with this stride from the others: its `desc`, and its product in the record.
pub(super) fn label(stride: usize) -> String {
    if stride == 1 { "mppca".into() } else { format!("mppca{stride}") }
}

/// A run after MP-PCA and slice timing, ready to be resampled.
pub(super) struct DenoisedRun {
    pub(super) stride: usize,
    pub(super) label: String,
    pub(super) frames: Frames,
    /// The noise level and the number of kept components, on the scan's grid.
    pub(super) sigma: Volume,
    pub(super) rank: Volume,
    /// For the pipelines that use this version, and no others.
    pub(super) figures: PathBuf,
    pub(super) journal: Journal,
}

impl DenoisedRun {
    /// Also stages the figures.
    pub(super) fn new(
        run: &FunctionalRun,
        frames: &Frames,
        alignment: &Alignment,
        stride: usize,
        staging: &Staging,
    ) -> Result<Self> {
        let progress = &run.progress;
        progress.begin("MP-PCA", 60)?;
        let (noisy, _) = run.read_scan(alignment.source_voxels())?;
        let denoised = denoise(&noisy, stride, &|_| progress.go_on())?;
        let mut journal = Journal::default();
        describe(stride, &mut journal);
        journal.method("This was done on the scan as it was acquired, before any other preprocessing.");
        let figures: Vec<Exhibit> = assess(&noisy, &denoised, &mut journal)?.iter().map(Exhibit::from).collect();

        let label = label(stride);
        let voxels = noisy.domain().voxels()?;
        Ok(Self {
            stride,
            frames: at_one_time(run, frames.replaced_by(&denoised.series)?, alignment)?,
            sigma: voxels.unmask(&denoised.sigma),
            rank: voxels.unmask(&denoised.rank),
            figures: staging.put_figures(&label, &figures)?,
            label,
            journal,
        })
    }
}
