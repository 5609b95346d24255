//! Smoothing of the denoised voxels' series, as the afxRs toolbox does it.

use anyhow::Result;
use restmap_core::units::Millimetres;

use super::{Change, PreparedScan, Step};
use crate::inputs::Supplies;
use crate::method::{About, Results};
use crate::recipe::{Key, Recipe, check_range};

const FWHM: Key<Millimetres> = Key::new("late_smooth_fwhm_mm", "The Gaussian's width; 0 for none", || Millimetres(0.0))
    .checked(|fwhm| check_range("late_smooth_fwhm_mm", fwhm.0, 0.0..=100.0));

#[derive(Debug)]
pub struct SmoothLate {
    fwhm: Millimetres,
}

impl Step for SmoothLate {
    fn about() -> About {
        About {
            names: &["smoothLate"],
            summary: "Smooths the voxels' series, but leaves regressors, regions and ReHo to the unsmoothed ones",
            keys: &[&FWHM],
            ..About::DEFAULT
        }
    }

    fn from_recipe(recipe: &Recipe) -> Option<Self> {
        let fwhm = recipe.get(&FWHM);
        fwhm.is_positive().then_some(Self { fwhm })
    }

    fn apply(&self, scan: &PreparedScan, _: &dyn Supplies, results: &mut Results) -> Result<Change> {
        results.journal.method(format!(
            "Regressors and regions were taken from the unsmoothed scan; the denoised voxel series were then smoothed \
             within the brain mask with a Gaussian of {} mm FWHM.",
            self.fwhm
        ));
        let smoother = scan.series.domain().smoother(self.fwhm);
        Ok(Change::VoxelSeries(scan.series.smoothed(&smoother)?))
    }
}
