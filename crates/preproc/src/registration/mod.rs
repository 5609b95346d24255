//! Finding the map between two brains, and judging it.

pub(crate) mod diffeomorphic;
pub(crate) mod linear;
mod local_moments;
mod mutual_information;
pub(crate) mod score;

use anyhow::Result;
use restmap_core::image::{Affine, Point};
use restmap_core::tissue::Tissue;

use self::score::Score;
use crate::findings::{POOR_REGISTRATION, Rating};
use crate::segmentation::TissueProbabilities;
use crate::{Brain, Findings, Picture, Protocol};

/// The least scores that are not flagged. They lie between those of right and wrong registrations, which
/// docs/preprocessing.md lists.
const LEAST_FOR_ANATOMIES: Score = Score { agreement: 0.75, overlap: 0.85 };
const LEAST_FOR_SCANS: Score = Score { agreement: 0.35, overlap: 0.85 };
/// A rodent's brain has little contrast, and no clear end towards nose and spine.
const LEAST_FOR_RODENTS: Score = Score { agreement: 0.25, overlap: 0.75 };

/// The map of a registration that is switched off. One header may still be scaled by ten and the other not.
pub(crate) fn by_headers(fixed: &Brain, moving: &Brain) -> Affine {
    Affine::scale_and_shift([moving.scale.ratio_to(fixed.scale); 3], [0.0; 3])
}

/// A registration of a subject's image to a target.
pub(crate) struct Registration<'a> {
    /// Such as "scan to anatomy".
    pub(crate) name: &'a str,
    pub(crate) source: &'a Brain,
    pub(crate) target: &'a Brain,
    pub(crate) target_tissues: Option<&'a TissueProbabilities>,
    /// Whether two anatomical images were matched non-linearly, which makes them agree far better.
    pub(crate) is_detailed: bool,
}

impl Registration<'_> {
    /// Adds the score and the picture to the findings, and a warning if the score is poor.
    pub(crate) fn judge(
        &self,
        to_target: impl Fn(Point) -> Point + Sync,
        to_source: impl Fn(Point) -> Point + Sync,
        protocol: &Protocol,
        findings: &mut Findings,
    ) -> Result<()> {
        let name = self.name;
        let Score { agreement, overlap } = Score::new(self.source, self.target, to_target)?;
        let least = self.least_score(protocol);
        let is_good = agreement >= least.agreement && overlap >= least.overlap;
        findings.scores.add(name, Rating::Registration { agreement, overlap, poor: !is_good });

        let scores = format!(
            "agreement {agreement:.2} (poor below {}), overlap {overlap:.2} (poor below {})",
            least.agreement, least.overlap
        );
        let mut title = format!("Registration of {name}");
        if is_good {
            findings.journal.note(format!("registration of {name}: {scores}"));
        } else {
            let warning = format!("{POOR_REGISTRATION} of {name}: {scores}; look at its outlines in the report");
            findings.journal.warn(warning);
            title.push_str(": POOR");
        }

        let caption = format!(
            "The outlines are the target's, and should follow the registered image under them. Scores: {scores}."
        );
        let registered = self.source.image.resampled(&Picture::grid_around(self.target)?, to_source);
        let mut picture = Picture::new(&title, &caption, &registered, self.target)?;
        if let Some(tissues) = self.target_tissues {
            picture.add_outline(Tissue::Wm.label(), &tissues.likely(Tissue::Wm));
        }
        findings.pictures.push(picture);
        Ok(())
    }

    fn least_score(&self, protocol: &Protocol) -> Score {
        if protocol.is_rodent() {
            LEAST_FOR_RODENTS
        } else if self.is_detailed {
            LEAST_FOR_ANATOMIES
        } else {
            LEAST_FOR_SCANS
        }
    }
}
