//! Bringing a subject's brain to the template: an affine map by [`fit_affine`], then a diffeomorphic one on top of it
//! by [`complete`].

use anyhow::Result;
use restmap_core::image::morphology::dilate_nominal;
use restmap_core::image::{Affine, Grid, Warp};

use crate::registration::linear::{self, Freedom, Start};
use crate::registration::score::Score;
use crate::registration::{Registration, by_headers, diffeomorphic};
use crate::segmentation::TissueProbabilities;
use crate::template::Template;
use crate::voxels::{intersection, unmoved};
use crate::{Brain, Contrast, Findings, Protocol, Step};

/// What lies farther than this from the template's brain after the affine map is no brain.
const FARTHEST_MM: f64 = 7.0;
/// The voxel size of the stored displacement fields, and how far they reach beyond the brain.
const WARP_VOXEL_MM: f64 = 2.0;
const WARP_MARGIN_MM: f64 = 12.0;
/// The finest voxels on which an anatomy and a scan are matched non-linearly.
const ANATOMY_DETAIL_MM: f64 = 2.0;
const SCAN_DETAIL_MM: f64 = 4.0;
/// The share of the affine map's agreement that the non-linear one must keep. It is below 1, since a subject that is
/// the template already agrees as well as it can.
const LEAST_AGREEMENT_KEPT: f64 = 0.95;

/// Where positions of the template lie in the subject, and the reverse.
pub struct Normalisation {
    pub to_subject: Warp,
    pub to_template: Warp,
}

impl Normalisation {
    /// A subject's brain on the template's grid.
    pub fn brain_in_template(&self, brain: &Brain, template: &Template) -> Brain {
        let grid = &template.brain.image.grid;
        let to_subject = |point| self.to_subject.apply(point);
        Brain {
            image: brain.image.resampled(grid, to_subject),
            mask: brain.mask.carried(grid, to_subject),
            lesion: brain.lesion.as_ref().map(|lesion| lesion.carried(grid, to_subject)),
            scale: template.brain.scale,
        }
    }

    /// A subject's tissues on the template's grid.
    pub fn tissues_in_template(&self, tissues: &TissueProbabilities, template: &Template) -> TissueProbabilities {
        tissues.resampled(&template.brain.image.grid, |point| self.to_subject.apply(point))
    }

    /// The template's tissues on the subject's grid, if it has any.
    pub fn priors_in_subject(&self, template: &Template, brain: &Brain) -> Option<TissueProbabilities> {
        let priors = template.priors.as_ref()?;
        Some(priors.resampled(&brain.image.grid, |point| self.to_template.apply(point)))
    }
}

/// The affine map from the subject to the template. It also takes from the brain's mask what lies far outside the
/// template's.
pub fn fit_affine(brain: &mut Brain, template: &Template, protocol: &Protocol) -> Result<Affine> {
    let target = &template.brain;
    if !protocol.does(Step::Affine) {
        return Ok(by_headers(brain, target));
    }
    let affine = linear::register(brain, target, Freedom::Affine, Start::for_species(protocol))?.map;
    let near_target = dilate_nominal(&target.mask, target.scale.header_mm(FARTHEST_MM));
    let inside = intersection(&brain.mask, &near_target.carried(brain.mask.grid(), |point| affine.apply(point)));
    // More than a tenth outside is the sign of a failure, which the score must still see.
    if !protocol.does(Step::BrainExtraction) || 10 * inside.len() <= 9 * brain.mask.len() {
        return Ok(affine);
    }
    brain.mask = inside;
    Ok(linear::register(brain, target, Freedom::Affine, Start::Near(affine))?.map)
}

/// The whole map in both directions, with its score and its picture. `affine` is that of [`fit_affine`].
pub fn complete(
    brain: &Brain,
    contrast: Contrast,
    template: &Template,
    affine: &Affine,
    protocol: &Protocol,
    findings: &mut Findings,
) -> Result<Normalisation> {
    let is_anatomy = contrast != Contrast::Epi;
    findings.journal.append(&template.journal);

    let inverse = affine.inverse();
    let mut bending = None;
    if protocol.does(Step::Nonlinear) {
        if is_anatomy || protocol.is_rodent() {
            bending = fit_bending(brain, contrast, &template.brain, &inverse, findings)?;
        } else {
            // A person's echo-planar image has too little contrast: the map would follow noise, by over a centimetre.
            findings.journal.warn("without an anatomy, the scan was brought to the template by an affine map alone");
        }
    }
    let source = if is_anatomy { "anatomy" } else { "scan" };
    let how = maps_in_words(protocol.does(Step::Affine), bending.is_some());
    let spared = if brain.lesion.is_some() { ", with the lesion left out of the cost [@brett2001]" } else { "" };
    findings.journal.method(format!("The {source} was brought to the template {} by {how}{spared}.", template.name));

    let template_grid = warp_grid(&template.brain)?;
    let bending = bending.unwrap_or_else(|| Warp::from_fn(&template_grid, unmoved));
    let to_subject = Warp::from_fn(&template_grid, |point| inverse.apply(bending.apply(point)));
    let to_template = Warp::from_fn(&warp_grid(brain)?, |point| bending.invert(affine.apply(point)));
    let registration = Registration {
        name: &format!("{source} to template"),
        source: brain,
        target: &template.brain,
        target_tissues: template.priors.as_ref(),
        is_detailed: is_anatomy && protocol.does(Step::Nonlinear),
    };
    registration.judge(|point| to_template.apply(point), |point| to_subject.apply(point), protocol, findings)?;
    Ok(Normalisation { to_subject, to_template })
}

/// The non-linear map within the template's space, which comes before the affine `to_subject`. None if it does harm.
fn fit_bending(
    brain: &Brain,
    contrast: Contrast,
    template: &Brain,
    to_subject: &Affine,
    findings: &mut Findings,
) -> Result<Option<Warp>> {
    let detail_mm = if contrast == Contrast::Epi { SCAN_DETAIL_MM } else { ANATOMY_DETAIL_MM };
    let bending = diffeomorphic::register(template, brain, to_subject, detail_mm, contrast)?;
    let before = Score::new(template, brain, |point| to_subject.apply(point))?.agreement;
    let after = Score::new(template, brain, |point| to_subject.apply(bending.apply(point)))?.agreement;
    findings.remarks.push(format!("the non-linear step took the agreement from {before:.2} to {after:.2}"));
    if after > LEAST_AGREEMENT_KEPT * before {
        return Ok(Some(bending));
    }
    findings.journal.warn(format!(
        "the non-linear step was left out, since it lowered the agreement from {before:.2} to {after:.2}"
    ));
    Ok(None)
}

fn maps_in_words(has_affine: bool, has_bending: bool) -> String {
    let mut maps = Vec::new();
    if has_affine {
        maps.push("an affine map that maximised mutual information [@mattes2003]");
    }
    if has_bending {
        maps.push("a diffeomorphic map that maximised local correlation [@avants2008]");
    }
    if maps.is_empty() { "its header".into() } else { maps.join(", then ") }
}

fn warp_grid(brain: &Brain) -> Result<Grid> {
    Grid::upright_around(&brain.mask, brain.scale.header_mm(WARP_MARGIN_MM), brain.scale.header_mm(WARP_VOXEL_MM))
}
