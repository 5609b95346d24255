//! What differs between people and rodents.

use serde::{Deserialize, Serialize};

use super::tissue::MaskRule;
use crate::image::Grid;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Species {
    #[default]
    Human,
    Rat,
    Mouse,
}

impl Species {
    pub fn usual_mask_rule(self) -> MaskRule {
        MaskRule { erode_mm: [MaskRule::USUAL.erode_mm, 0.3, 0.15][self as usize], ..MaskRule::USUAL }
    }

    /// The brain's length beside a person's.
    pub fn brain_size(self) -> f64 {
        [1.0, 0.1, 0.07][self as usize]
    }

    /// The usual voxel size of scans that are brought to a template.
    pub fn output_voxel_mm(self) -> f64 {
        [2.0, 0.3, 0.2][self as usize]
    }

    pub fn nbs_threshold(self) -> f64 {
        if self == Self::Human { 3.1 } else { 2.2 }
    }

    /// 10 where a rodent's image is too large to be true: many people scale it so that tools made for humans work.
    pub fn voxel_scale(self, grid: &Grid) -> f64 {
        let widest = grid.dims().iter().zip(grid.voxel_mm()).map(|(&count, mm)| count as f64 * mm).fold(0.0, f64::max);
        if self != Self::Human && widest > 100.0 { 10.0 } else { 1.0 }
    }

    /// The rates that the heart and the breath can have.
    pub fn rhythms_hz(self) -> [[f64; 2]; 2] {
        match self {
            Self::Human => [[0.6, 3.0], [0.1, 0.8]],
            Self::Rat | Self::Mouse => [[2.5, 13.0], [0.5, 4.5]],
        }
    }
}
