//! What the user can choose about preprocessing.

use restmap_preproc::slice_timing::SliceOrder;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Step {
    /// No frames are marked as not in the steady state
    NonSteady,
    /// The images hold the brain alone, and are 0 elsewhere
    BrainExtraction,
    /// MP-PCA comes after resampling, as for other preprocessed data
    EarlyMppca,
    /// Slices keep their own times
    SliceTiming,
    /// Motion is measured but not undone
    Realignment,
    /// Field maps and reversed scans are not used
    Distortion,
    /// Registration and segmentation see the images without N4
    Bias,
    /// The anatomical image is not used
    Anatomy,
    /// The headers are trusted to align scan and anatomy
    Coregistration,
    /// The template's tissue maps stand in, if it has any
    Segmentation,
    /// The headers are trusted to align subject and template
    Affine,
    /// Normalisation ends after the affine step
    Nonlinear,
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Options {
    /// Sorted.
    pub(crate) skipped: Vec<Step>,
    pub(crate) slice_order: Option<SliceOrder>,
    /// In true millimetres.
    pub(crate) voxel_mm: Option<f64>,
    /// None stands for the most standard one at hand.
    pub(crate) spaces: Vec<String>,
    /// Whether the user set any flag that only raw data heed.
    #[serde(skip)]
    pub(crate) were_given: bool,
}

impl Options {
    pub(super) fn does(&self, step: Step) -> bool {
        !self.skipped.contains(&step)
    }
}
