//! Which steps are taken, and for which species.

use std::fmt;

use clap::ValueEnum;
use restmap_core::image::Grid;
use restmap_core::journal::{Journal, enumerate};
use restmap_core::species::Species;
use serde::{Deserialize, Serialize};

use crate::BrainScale;

// The help text of `--skip-steps` shows these comments, so each says what happens without the step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Step {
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

/// As the user names it.
impl fmt::Display for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.to_possible_value().unwrap_or_default().get_name())
    }
}

/// The settings that the methods share.
#[derive(Clone, Serialize)]
pub struct Protocol {
    pub skipped: Vec<Step>,
    pub species: Species,
    /// The header's millimetres in one true millimetre. Without it, each image is judged by its size.
    pub voxel_scale: Option<f64>,
}

impl Protocol {
    pub fn does(&self, step: Step) -> bool {
        !self.skipped.contains(&step)
    }

    /// The protocol of some work that has only these steps, and so is the same whichever others are skipped.
    pub fn limited_to(&self, steps: &[Step]) -> Self {
        let skipped = steps.iter().copied().filter(|&step| !self.does(step)).collect();
        Self { skipped, ..*self }
    }

    pub fn scale_of(&self, grid: &Grid) -> BrainScale {
        let voxel_scale = self.voxel_scale.unwrap_or_else(|| self.species.voxel_scale(grid));
        BrainScale::new(self.species, voxel_scale)
    }

    pub(crate) fn is_rodent(&self) -> bool {
        self.species != Species::Human
    }

    pub fn note_skipped_steps(&self, journal: &mut Journal) {
        if !self.skipped.is_empty() {
            journal.note(format!("these steps of preprocessing were off: {}", enumerate(&self.skipped)));
        }
    }
}
