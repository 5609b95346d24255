//! From one image of a subject to its brain, its tissues and its place in the template. The image is the anatomy, or
//! the scan's reference where there is none.

use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use restmap_core::image::morphology::{fill_holes, split_level};
use restmap_core::image::{Affine, Grid, Mask, Volume, Warp, bias};
use restmap_core::journal::Journal;
use restmap_core::tissue::{Tissue, TissueMaps};
use restmap_io::bids::template::Template;
use restmap_io::{file_name, itk, nifti};
use restmap_preproc::linear::{self, Freedom, Start};
use restmap_preproc::score::Score;
use restmap_preproc::{Brain, Contrast, diffeomorphic, extraction, segment};
use serde_json::json;

use super::checks::{Registration, picture};
use super::plan::check_grid;
use super::unit::Unit;
use super::{Context, Step};

/// The template in memory.
pub(super) struct Standard {
    pub(super) name: String,
    pub(super) brain: Brain,
    pub(super) priors: Option<[Volume; 3]>,
    journal: Journal,
}

/// Where positions of the template lie in the subject, and the reverse.
pub(super) struct Normalisation {
    pub(super) to_subject: Warp,
    pub(super) to_template: Warp,
}

pub(super) struct Structure {
    pub(super) brain: Brain,
    pub(super) tissues: Option<[Volume; 3]>,
    pub(super) normalisation: Option<Normalisation>,
}

/// Reads an image of a head, with 0 for what is not a number.
pub(super) fn read_head(context: &Context, path: &Path) -> Result<Volume> {
    let scan = nifti::Scan::open(&[path.to_owned()])?;
    check_grid(context, path, &scan.header.grid)?;
    let mut image = scan.preview(0..scan.header.frames.min(10))?;
    image.data.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
    Ok(image)
}

fn volume_in_units(mask: &Mask, unit: f64) -> f64 {
    mask.len() as f64 * mask.grid().voxel_volume_mm3() / unit.powi(3)
}

impl Standard {
    pub(super) fn read(context: &Context, template: &Template) -> Result<Self> {
        let (image, mut journal) = (read_head(context, &template.image)?, Journal::default());
        let (unit, name) = (context.unit(&image.grid), template.image.display());
        let image = image.coarsened(unit)?;
        let mask = if let Some(path) = &template.mask {
            nifti::read_volume(path)?.select(|value| value > 0.5).carried(&image.grid, |point| point)
        } else {
            let given = fill_holes(&image.select(|value| value > 0.0));
            let found = extraction::brain_mask(&image, Contrast::T1, context.is_rodent(), unit)
                .with_context(|| format!("the template {name}"))?;
            // A head is at least twice as large as its brain.
            if given.len() * 2 > found.len() * 3 {
                journal.warn(format!(
                    "the template {} shows a whole head and has no mask, so its brain was extracted",
                    template.name
                ));
                found
            } else {
                given
            }
        };
        ensure!(
            (0.5e6..4e6).contains(&volume_in_units(&mask, unit)),
            "the brain of the template {name} has {:.0} mm³, which does not fit the species\n  help: see --species and --voxel-scale",
            volume_in_units(&mask, 1.0)
        );
        let (grid, mut maps) = (mask.surroundings(10.0 * unit)?, TissueMaps::new(1.0));
        let (image, mask) = (image.resampled(&grid, |point| point), mask.resampled(&grid));
        for (tissue, path) in &template.tissues {
            maps.insert(*tissue, file_name(path), nifti::read_volume(path)?, &mut journal)?;
        }
        let map = |tissue: Tissue| maps.get(tissue).map(|map| map.resampled(&grid, |point| point).within(&mask));
        let priors = map(Tissue::Gm).zip(map(Tissue::Wm)).map(|(grey, white)| {
            let rest =
                || Volume::from_fn(&grid, |index| (1.0 - grey.data[index] - white.data[index]).max(0.0)).within(&mask);
            let fluid = map(Tissue::Csf).unwrap_or_else(rest);
            [grey, white, fluid]
        });
        Ok(Self { name: template.name.clone(), brain: Brain { image, mask, lesion: None, unit }, priors, journal })
    }
}

/// The brain in an image, with a lesion on its grid patched.
pub(super) fn find_brain(
    context: &Context,
    image: &Volume,
    contrast: Contrast,
    lesion: Option<Mask>,
    unit: f64,
) -> Result<Brain> {
    let image = lesion.as_ref().map_or_else(|| image.clone(), |lesion| extraction::patched(image, lesion, unit));
    let mask = if context.options.does(Step::BrainExtraction) {
        extraction::brain_mask(&image, contrast, context.is_rodent(), unit)?
    } else {
        // Not just above 0, since interpolation spreads the edge.
        let level = 0.25 * split_level(&image.data);
        fill_holes(&image.select(|value| value > level))
    };
    ensure!(mask.len() > 100, "no brain can be found in it");
    let mut brain = Brain { image, mask, lesion, unit };
    if context.options.does(Step::Bias) {
        let sample = brain.mask.retain(|column| brain.is_sound(brain.mask.index(column)));
        brain.image = bias::corrected(&brain.image, &sample, 4.0 * unit, 4)?;
    }
    Ok(brain)
}

/// How far from the headers a registration may have to look.
pub(super) fn start(context: &Context) -> Start {
    if context.is_rodent() { Start::AnyAxes } else { Start::Upright }
}

/// The map of a registration that is switched off.
pub(super) fn by_headers(fixed: &Brain, moving: &Brain) -> Affine {
    Affine::scale_and_shift([moving.unit / fixed.unit; 3], [0.0; 3])
}

/// Also takes from the brain's mask what lies far outside the template's.
fn normalise(brain: &mut Brain, contrast: Contrast, standard: &Standard, unit: &mut Unit) -> Result<Normalisation> {
    let (context, template, name) = (unit.context, &standard.brain, &standard.name);
    let (is_anatomy, mut affine) = (contrast != Contrast::Epi, by_headers(brain, template));
    let (source, mut steps) = (if is_anatomy { "anatomy" } else { "scan" }, Vec::new());
    unit.journal.append(&standard.journal);
    if context.options.does(Step::Affine) {
        unit.say("affine normalisation");
        affine = linear::register(brain, template, Freedom::Affine, start(context))?.0;
        let near = template.mask.grown(7.0 * template.unit).carried(brain.mask.grid(), |point| affine.apply(point));
        let inside = brain.mask.columns_within(&near);
        // More than a little outside is the sign of a failure, which the score must still see.
        if context.options.does(Step::BrainExtraction) && inside.len() * 10 > brain.mask.len() * 9 {
            brain.mask = brain.mask.subset(&inside);
            affine = linear::register(brain, template, Freedom::Affine, Start::Near(affine))?.0;
        }
        steps.push("an affine map that maximised mutual information [@mattes2003]");
    }
    let (grid, back) =
        (Grid::upright_around(&template.mask, 12.0 * template.unit, 2.0 * template.unit)?, affine.inverse());
    let is_bent = context.options.does(Step::Nonlinear) && (is_anatomy || context.is_rodent());
    let mut warp = Warp::from_fn(&grid, |point| point);
    if is_bent {
        unit.say("diffeomorphic normalisation");
        let found = diffeomorphic::register(template, brain, &back, if is_anatomy { 2.0 } else { 4.0 }, contrast)?;
        let before = Score::new(template, brain, |point| back.apply(point))?.agreement;
        let after = Score::new(template, brain, |point| back.apply(found.apply(point)))?.agreement;
        log::debug!("the non-linear step took the agreement from {before:.2} to {after:.2}");
        // A subject that is the template already agrees as well as it can.
        if after > 0.95 * before {
            steps.push("a diffeomorphic map that maximised local correlation [@avants2008]");
            warp = found;
        } else {
            unit.journal.warn(format!(
                "the non-linear step was left out, since it lowered the agreement from {before:.2} to {after:.2}"
            ));
        }
    } else if context.options.does(Step::Nonlinear) {
        // A person's echo-planar image has too little contrast: the map would follow noise, by over a centimetre.
        unit.journal.warn("without an anatomy, the scan was brought to the template by an affine map alone");
    }
    let how = if steps.is_empty() { "its header".into() } else { steps.join(", then ") };
    let spared = if brain.lesion.is_some() { ", with the lesion left out of the cost [@brett2001]" } else { "" };
    unit.journal.method(format!("The {source} was brought to the template {name} by {how}{spared}."));

    let own = Grid::upright_around(&brain.mask, 12.0 * brain.unit, 2.0 * brain.unit)?;
    let to_subject = Warp::from_fn(&grid, |point| back.apply(warp.apply(point)));
    let to_template = Warp::from_fn(&own, |point| warp.invert(affine.apply(point)));
    let is_detailed = is_anatomy && is_bent;
    Registration {
        name: &format!("{source} to template"),
        source: brain,
        target: template,
        tissues: standard.priors.as_ref(),
        is_detailed,
    }
    .check(|point| to_template.apply(point), |point| to_subject.apply(point), unit)?;
    Ok(Normalisation { to_subject, to_template })
}

/// The ending of the file that takes images from one space to another.
pub(super) fn transform_ending(from: &str, to: &str, extension: &str) -> String {
    format!("from-{from}_to-{to}_mode-image_xfm.{extension}")
}

impl Structure {
    /// `space` names the image's space in the transforms' files.
    pub(super) fn new(mut brain: Brain, contrast: Contrast, space: &str, unit: &mut Unit) -> Result<Self> {
        let (context, standard) = (unit.context, unit.context.standard()?);
        let normalisation = standard.map(|standard| normalise(&mut brain, contrast, standard, unit)).transpose()?;
        let mut priors = None;
        if let Some((standard, Normalisation { to_subject, to_template })) = standard.zip(normalisation.as_ref()) {
            for (from, to, warp) in [(space, standard.name.as_str(), to_subject), (&standard.name, space, to_template)]
            {
                let sidecar = json!({"Description": "The whole map, affine part included, as a displacement field"});
                unit.put(&transform_ending(from, to, "nii.gz"), sidecar, |writer| itk::write_warp(writer, warp))?;
            }
            let carried = |map: &Volume| map.resampled(&brain.image.grid, |point| to_template.apply(point));
            priors = standard.priors.as_ref().map(|maps| maps.each_ref().map(carried));
        }
        // A rodent's tissues differ little in brightness, and in an order that depends on the field strength.
        let order = Some(contrast).filter(|_| !context.is_rodent());
        let tissues = if context.options.does(Step::Segmentation)
            && contrast != Contrast::Epi
            && (order.is_some() || priors.is_some())
        {
            unit.say("segmentation");
            let guide = if priors.is_some() { "the template's tissue maps as priors and " } else { "" };
            unit.journal.method(format!("Grey matter, white matter and CSF were found by a Gaussian mixture with {guide}a Markov random field [@zhang2001]."));
            Some(segment::tissues(&brain, order, priors.as_ref())?)
        } else {
            if priors.is_some() {
                unit.journal.warn("no anatomy was segmented, so the template's tissue maps stand in");
                unit.journal.method("Tissue probabilities were those of the registered template.");
            }
            priors
        };
        let outline = |tissue: Tissue| Some((tissue.label(), tissues.as_ref()?[tissue as usize].select(|p| p >= 0.5)));
        let outlines: Vec<_> = [Tissue::Wm, Tissue::Csf].into_iter().filter_map(outline).collect();
        let masks: Vec<_> = outlines.iter().map(|(label, mask)| (*label, mask)).collect();
        let masks =
            [&[("brain", &brain.mask)], &masks[..], &Vec::from_iter(brain.lesion.iter().map(|mask| ("lesion", mask)))]
                .concat();
        let title = format!("Brain and tissues in the space {space}");
        unit.exhibits.push(picture(
            &title,
            "The brain's outline should hold all of the cortex and no scalp.",
            &brain.image,
            &masks,
            brain.unit,
        )?);
        Ok(Self { brain, tissues, normalisation })
    }
}
