//! Smoothing of the scan before regressors and regions are taken from it.

use anyhow::Result;
use restmap_core::units::Millimetres;

use super::{Change, PreparedScan, Step};
use crate::inputs::Supplies;
use crate::method::{About, Results};
use crate::recipe::{Key, Recipe, check_range};

const FWHM: Key<Millimetres> =
    Key::new("early_smooth_fwhm_mm", "The Gaussian's width; 0 for none", || Millimetres(0.0))
        .checked(|fwhm| check_range("early_smooth_fwhm_mm", fwhm.0, 0.0..=100.0));

#[derive(Debug)]
pub struct SmoothEarly {
    fwhm: Millimetres,
}

impl Step for SmoothEarly {
    fn about() -> About {
        About {
            names: &["smoothEarly"],
            summary: "Smooths the scan before regressors and regions are taken from it",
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
            "Before denoising, the scan was smoothed within the brain mask with a Gaussian of {} mm FWHM.",
            self.fwhm
        ));
        let smoother = scan.series.domain().smoother(self.fwhm);
        Ok(Change::Series(scan.series.smoothed(&smoother)?))
    }
}
