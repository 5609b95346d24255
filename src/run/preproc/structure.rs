//! From a subject's brain to its tissues and its place in the template.

use anyhow::Result;
use restmap_preproc::anatomy::Structure;
use restmap_preproc::{Brain, Contrast, Protocol, normalisation, segmentation};

use super::artifacts;
use super::progress::Progress;
use super::staging::Staging;
use super::template::TemplateInput;

/// The image that stands for a subject's structure: the anatomy, or the scan's reference where there is none.
pub(super) struct StructuralImage {
    pub(super) brain: Brain,
    pub(super) contrast: Contrast,
    /// The name of its space.
    pub(super) space: &'static str,
}

/// Normalises and segments the image, and stages the warps.
pub(super) fn compute(
    StructuralImage { mut brain, contrast, space }: StructuralImage,
    template: Option<&TemplateInput>,
    protocol: &Protocol,
    staging: &mut Staging,
    progress: &Progress,
) -> Result<Structure> {
    let mut normalisation = None;
    let mut priors = None;
    if let Some(template) = template {
        let template = template.load()?;
        progress.begin("affine normalisation", 35)?;
        let affine = normalisation::fit_affine(&mut brain, template, protocol)?;
        progress.begin("diffeomorphic normalisation", 45)?;
        let warps = normalisation::complete(&brain, contrast, template, &affine, protocol, &mut staging.findings)?;
        staging.collect_findings();
        staging.put_warp(&artifacts::normalisation(space, &template.name), &warps.to_subject)?;
        staging.put_warp(&artifacts::normalisation(&template.name, space), &warps.to_template)?;
        priors = warps.priors_in_subject(template, &brain);
        normalisation = Some(warps);
    }

    progress.begin("segmentation", 60)?;
    let tissues = segmentation::find_tissues(&brain, contrast, priors, protocol, &mut staging.findings.journal)?;
    staging.findings.pictures.push(segmentation::picture(&brain, tissues.as_ref(), space)?);
    staging.collect_findings();
    Ok(Structure { brain, tissues, normalisation })
}
