//! The parts of a recipe that change the scan itself, before regressors are made.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::recipe::{Recipe, check_range};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mppca {
    /// 1 gives each voxel its own patch; 2 and 3 are faster.
    pub stride: usize,
}

impl Default for Mppca {
    fn default() -> Self {
        Self { stride: 1 }
    }
}

/// What says which components are noise. A label file for the run wins over either rule.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cleanup {
    /// Only decompose.
    None,
    Classifier,
    Aroma,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ica {
    pub components: usize,
    pub cleanup: Cleanup,
    /// A component is noise if its probability of being signal is at most this many per cent.
    pub threshold: f64,
    /// With a second threshold, the page shows only the components on which both disagree.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub review_threshold: Option<f64>,
    pub aggressive: bool,
}

impl Default for Ica {
    fn default() -> Self {
        Self {
            components: 40,
            cleanup: Cleanup::Classifier,
            threshold: 20.0,
            review_threshold: None,
            aggressive: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    Mppca { stride: usize },
    Retroicor,
    SmoothEarly(f64),
    SmoothEarlyInVoxels(f64),
    HighPass(f64),
    Decompose { components: usize },
    Clean(Ica),
    SmoothLate(f64),
}

impl Recipe {
    /// The steps in the order in which they are taken.
    pub fn steps(&self) -> Vec<Step> {
        let positive = |value: f64| Some(value).filter(|&value| value > 0.0);
        let steps = [
            self.mppca.as_ref().map(|mppca| Step::Mppca { stride: mppca.stride }),
            self.retroicor.then_some(Step::Retroicor),
            positive(self.early_smooth_fwhm_mm).map(Step::SmoothEarly),
            positive(self.early_smooth_voxels).map(Step::SmoothEarlyInVoxels),
            positive(self.high_pass_hz).map(Step::HighPass),
            self.ica.as_ref().map(|ica| Step::Decompose { components: ica.components }),
            self.ica.clone().map(Step::Clean),
            positive(self.late_smooth_fwhm_mm).map(Step::SmoothLate),
        ];
        steps.into_iter().flatten().collect()
    }

    pub(super) fn validate_steps(&self) -> Result<()> {
        check_range("early_smooth_voxels", self.early_smooth_voxels, 0.0..=20.0)?;
        check_range("high_pass_hz", self.high_pass_hz, 0.0..=5.0)?;
        self.mppca.iter().try_for_each(|mppca| check_range("stride", mppca.stride as f64, 1.0..=3.0))?;
        self.ica.iter().try_for_each(|ica| {
            check_range("components", ica.components as f64, 2.0..=500.0)?;
            [ica.threshold]
                .into_iter()
                .chain(ica.review_threshold)
                .try_for_each(|value| check_range("threshold", value, 0.0..=100.0))
        })
    }
}
