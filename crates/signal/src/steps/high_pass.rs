//! A high-pass filter of the scan itself, so that ICA and every measure see it without its drifts.

use anyhow::Result;
use restmap_core::numeric::band::Band;
use restmap_core::numeric::butterworth::Butterworth;
use restmap_core::numeric::projection::{polynomials, remove_span};
use restmap_core::units::Hertz;

use super::{Change, PreparedScan, Step};
use crate::inputs::Supplies;
use crate::method::{About, Results};
use crate::recipe::{Key, Recipe, check_range};

const CUT_OFF: Key<Hertz> = Key::new("high_pass_hz", "The cut-off; 0 for none", || Hertz(0.0))
    .checked(|cut_off| check_range("high_pass_hz", cut_off.0, 0.0..=5.0));

/// The same as the default of the filter for connectivity.
const ORDER: usize = 2;

#[derive(Debug)]
pub struct HighPass {
    cut_off: Hertz,
}

impl Step for HighPass {
    fn about() -> About {
        About {
            names: &["highPass"],
            summary: "Filters the scan with a zero-phase Butterworth high-pass of order 2",
            keys: &[&CUT_OFF],
            ..About::DEFAULT
        }
    }

    fn from_recipe(recipe: &Recipe) -> Option<Self> {
        let cut_off = recipe.get(&CUT_OFF);
        cut_off.is_positive().then_some(Self { cut_off })
    }

    fn apply(&self, scan: &PreparedScan, _: &dyn Supplies, results: &mut Results) -> Result<Change> {
        results.journal.method(format!(
            "The scan was high-pass filtered at {} Hz with a zero-phase Butterworth filter of order {ORDER}.",
            self.cut_off
        ));
        let series = scan.series;
        let band = Band::new(self.cut_off.0, f64::INFINITY)?;
        let segment = series.timeline().unbroken()?;
        let filter = Butterworth::new(ORDER, band, segment.repetition_time)?.for_length(segment.frames);
        let constant = polynomials(series.frames(), 0);
        let filtered = series.map_in_time(move |block| {
            filter.apply(block);
            // The filter's ends leave a small mean, and a series must have none.
            remove_span(&constant, block);
        })?;
        Ok(Change::Series(filtered))
    }
}
