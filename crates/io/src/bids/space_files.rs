//! What restmap's own preprocessing leaves beside a scan.

use std::path::PathBuf;

use restmap_core::journal::Journal;
use serde::{Deserialize, Serialize};

/// The scan once more, with MP-PCA before every other step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Denoised {
    pub stride: usize,
    pub scan: PathBuf,
    pub sigma: PathBuf,
    pub rank: PathBuf,
    pub figures: PathBuf,
    pub journal: Journal,
}

/// The files that go with one space. Paths are relative in a record.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SpaceFiles {
    /// Grey matter, white matter and CSF; none where they could not be had.
    pub tissues: Vec<PathBuf>,
    pub lesion: Option<PathBuf>,
    /// For a subject's own space: the template's name, and the warp from here to there.
    pub to_template: Option<(String, PathBuf)>,
    pub denoised: Vec<Denoised>,
    pub figures: Option<PathBuf>,
}

impl SpaceFiles {
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let denoised =
            self.denoised.iter_mut().flat_map(|own| [&mut own.scan, &mut own.sigma, &mut own.rank, &mut own.figures]);
        let single = [self.lesion.as_mut(), self.to_template.as_mut().map(|(_, path)| path), self.figures.as_mut()];
        self.tissues.iter_mut().chain(single.into_iter().flatten()).chain(denoised)
    }
}
