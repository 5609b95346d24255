//! Early smoothing by a width in voxels along each axis, which suits the thick slices of rodent scans (Diao et al.,
//! 2021).

use anyhow::Result;
use restmap_core::image::Smoother;

use super::{Change, PreparedScan, Step};
use crate::inputs::Supplies;
use crate::method::{About, Results};
use crate::recipe::{Key, Recipe, check_range};

const FWHM: Key<f64> = Key::new("early_smooth_voxels", "The Gaussian's width in voxels; 0 for none", || 0.0)
    .checked(|&fwhm| check_range("early_smooth_voxels", fwhm, 0.0..=20.0));

#[derive(Debug)]
pub struct SmoothInVoxels {
    fwhm_voxels: f64,
}

impl Step for SmoothInVoxels {
    fn about() -> About {
        About {
            names: &["smoothInVoxels"],
            summary: "Smooths the scan by the same number of voxels along each axis, for thick slices",
            keys: &[&FWHM],
            ..About::DEFAULT
        }
    }

    fn from_recipe(recipe: &Recipe) -> Option<Self> {
        let fwhm_voxels = recipe.get(&FWHM);
        (fwhm_voxels > 0.0).then_some(Self { fwhm_voxels })
    }

    fn apply(&self, scan: &PreparedScan, _: &dyn Supplies, results: &mut Results) -> Result<Change> {
        results.journal.method(format!(
            "The scan was smoothed within the brain mask with a Gaussian whose FWHM in voxels was {}.",
            self.fwhm_voxels
        ));
        let smoother = Smoother::in_voxels(scan.series.domain().voxels()?, [self.fwhm_voxels; 3]);
        Ok(Change::Series(scan.series.smoothed(&smoother)?))
    }
}
