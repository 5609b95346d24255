//! What restmap's own preprocessing leaves beside a scan.

use std::path::PathBuf;

use restmap_core::journal::Journal;
use serde::{Deserialize, Serialize};

/// The scan once more, with MP-PCA before every other step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Denoised {
    /// The voxels from one of MP-PCA's patches to the next.
    pub stride: usize,
    pub scan: PathBuf,
    /// The map of the noise's standard deviation.
    pub sigma: PathBuf,
    /// The map of the number of components that were kept.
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
    /// Every path, to be made relative for a record or absolute again.
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let mut paths: Vec<&mut PathBuf> = self.tissues.iter_mut().collect();
        paths.extend(&mut self.lesion);
        if let Some((_, warp)) = &mut self.to_template {
            paths.push(warp);
        }
        paths.extend(&mut self.figures);
        for Denoised { scan, sigma, rank, figures, .. } in &mut self.denoised {
            paths.extend([scan, sigma, rank, figures]);
        }
        paths.into_iter()
    }
}
