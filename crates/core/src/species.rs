//! What differs between people and rodents.
//!
//! Where no source is given, the values for rodents are restmap's own, scaled from those for people.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::image::Grid;
use crate::tissue::MaskRule;
use crate::units::Millimetres;

/// No true image of a rodent's head is wider than this. restmap's own choice.
const WIDEST_RODENT_IMAGE_MM: f64 = 100.0;

/// Many people scale the headers of rodent images by this, so that tools made for humans work.
const CUSTOMARY_RODENT_SCALE: f64 = 10.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Species {
    #[default]
    Human,
    Rat,
    Mouse,
}

impl Species {
    pub fn usual_mask_rule(self) -> MaskRule {
        let erode_mm = match self {
            Self::Human => MaskRule::USUAL.erode_mm,
            Self::Rat => Millimetres(0.3),
            Self::Mouse => Millimetres(0.15),
        };
        MaskRule { erode_mm, ..MaskRule::USUAL }
    }

    /// The brain's length beside a person's.
    pub fn brain_size(self) -> f64 {
        match self {
            Self::Human => 1.0,
            Self::Rat => 0.1,
            Self::Mouse => 0.07,
        }
    }

    /// The usual voxel size of scans that are brought to a template.
    pub fn output_voxel_mm(self) -> f64 {
        match self {
            Self::Human => 2.0,
            Self::Rat => 0.3,
            Self::Mouse => 0.2,
        }
    }

    /// The t above which edges form components in the network-based statistic. That for people is the customary one,
    /// about p = 0.001 in a large sample, and that for rodents is from Diao et al. (2021).
    pub fn nbs_threshold(self) -> f64 {
        match self {
            Self::Human => 3.1,
            Self::Rat | Self::Mouse => 2.2,
        }
    }

    /// The header's millimetres in one true millimetre: 10 where a rodent's image is too large to be true, else 1.
    pub fn voxel_scale(self, grid: &Grid) -> f64 {
        let mut widths_mm = grid.dims().into_iter().zip(grid.voxel_mm()).map(|(count, mm)| count as f64 * mm);
        let is_scaled = self != Self::Human && widths_mm.any(|mm| mm > WIDEST_RODENT_IMAGE_MM);
        if is_scaled { CUSTOMARY_RODENT_SCALE } else { 1.0 }
    }

    /// The lowest and highest rate of the heart, and then of the breath. All are restmap's own, generous choice.
    pub fn rhythms_hz(self) -> [[f64; 2]; 2] {
        match self {
            Self::Human => [[0.6, 3.0], [0.1, 0.8]],
            Self::Rat | Self::Mouse => [[2.5, 13.0], [0.5, 4.5]],
        }
    }
}
