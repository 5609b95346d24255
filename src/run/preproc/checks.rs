//! The score and the picture of each registration.

use anyhow::Result;
use restmap_core::image::{Grid, Mask, Point, Volume};
use restmap_preproc::Brain;
use restmap_preproc::score::Score;
use serde_json::json;

use super::unit::Unit;
use crate::report::exhibit::Exhibit;
use crate::report::slices::Stage;
use crate::store::preprocessed::POOR_REGISTRATION;

/// The least agreement and overlap that are not flagged. docs/preprocessing.md has the scores of right and wrong
/// registrations. A rodent's brain has little contrast, and no clear end towards nose and spine.
const LEAST_FOR_ANATOMIES: [f64; 2] = [0.75, 0.85];
const LEAST_FOR_SCANS: [f64; 2] = [0.35, 0.85];
const LEAST_FOR_RODENTS: [f64; 2] = [0.25, 0.75];

/// The outlines of some masks on an image; the first mask is the brain, and all are on any grid.
pub(super) fn picture(
    title: &str,
    caption: &str,
    image: &Volume,
    masks: &[(&str, &Mask)],
    unit: f64,
) -> Result<Exhibit> {
    let grid = Grid::upright_around(masks[0].1, 10.0 * unit, 1.5 * unit)?;
    let (frame, underlay) =
        (masks[0].1.carried(&grid, |point| point).grown(4.0 * unit), image.resampled(&grid, |point| point));
    let smooth: Vec<Mask> = masks.iter().map(|(_, mask)| mask.carried(&grid, |point| point)).collect();
    let named: Vec<(&str, &Mask)> = masks.iter().map(|(name, _)| *name).zip(&smooth).collect();
    Ok(Exhibit::outlines(title, caption, Stage::new(&frame, Some(&underlay)).outlines(&named)))
}

/// A registration of a subject's image to a target.
pub(super) struct Registration<'a> {
    /// Such as "scan to anatomy".
    pub(super) name: &'a str,
    pub(super) source: &'a Brain,
    pub(super) target: &'a Brain,
    /// The target's tissue maps.
    pub(super) tissues: Option<&'a [Volume; 3]>,
    /// Whether two anatomical images were matched non-linearly, which makes them agree far better.
    pub(super) is_detailed: bool,
}

impl Registration<'_> {
    /// Adds the score and the picture to a unit, and a warning if the score is poor.
    pub(super) fn check(
        &self,
        to_target: impl Fn(Point) -> Point + Sync,
        to_source: impl Fn(Point) -> Point + Sync,
        unit: &mut Unit,
    ) -> Result<()> {
        let (name, Score { overlap, agreement }) = (self.name, Score::new(self.source, self.target, to_target)?);
        let of_people = if self.is_detailed { LEAST_FOR_ANATOMIES } else { LEAST_FOR_SCANS };
        let least = if unit.context.is_rodent() { LEAST_FOR_RODENTS } else { of_people };
        let is_good = agreement >= least[0] && overlap >= least[1];
        let scores = format!(
            "agreement {agreement:.2} (poor below {}), overlap {overlap:.2} (poor below {})",
            least[0], least[1]
        );
        unit.scores.insert(name.into(), json!({"Agreement": agreement, "Overlap": overlap, "Poor": !is_good}));
        if is_good {
            unit.journal.note(format!("registration of {name}: {scores}"));
        } else {
            unit.journal.warn(format!("{POOR_REGISTRATION} of {name}: {scores}; look at its outlines in the report"));
        }
        let grid = Grid::upright_around(&self.target.mask, 10.0 * self.target.unit, 1.5 * self.target.unit)?;
        let white = self.tissues.map(|[_, white, _]| white.select(|probability| probability >= 0.5));
        let masks: Vec<_> =
            [("brain", &self.target.mask)].into_iter().chain(white.as_ref().map(|mask| ("WM", mask))).collect();
        let title = format!("Registration of {name}{}", if is_good { "" } else { ": POOR" });
        let caption = format!(
            "The outlines are the target's, and should follow the registered image under them. Scores: {scores}."
        );
        unit.exhibits.push(picture(
            &title,
            &caption,
            &self.source.image.resampled(&grid, to_source),
            &masks,
            self.target.unit,
        )?);
        Ok(())
    }
}
