//! One raw run, up to the point where all its transforms are known.
//!
//! Motion is measured on the frames as they were taken. MP-PCA and slice timing change values along time only, and come
//! before the one interpolation in space.

use anyhow::{Context as _, Result, ensure};
use rayon::prelude::*;
use restmap_core::domain::Domain;
use restmap_core::image::{Affine, Mask, Point, Series, Volume};
use restmap_core::journal::count;
use restmap_core::numeric::summary::correlation;
use restmap_core::units::Seconds;
use restmap_io::{itk, json};
use restmap_preproc::linear::{self, Freedom};
use restmap_preproc::realign::Realigner;
use restmap_preproc::{Brain, Contrast, confounds, resample};
use serde_json::json;

use super::anatomy::Prepared;
use super::checks::Registration;
use super::plan::{BOLDREF, Plan};
use super::spaces::{self, Transforms};
use super::structure::{self, Structure, find_brain, transform_ending};
use super::unit::Unit;
use super::{Context, Step, fields};
use crate::store::derivative::VERSION;
use crate::store::preprocessed::METHOD_OPENING;

/// The reference is the mean of this many frames.
const REFERENCE_FRAMES: usize = 20;

/// The whole field of view of a scan.
pub(super) struct Frames {
    /// The voxels that vary.
    pub(super) series: Series,
    pub(super) mean: Volume,
}

impl Frames {
    /// Hands over the frames in order, a few at a time.
    pub(super) fn for_each(&self, mut take: impl FnMut(usize, Vec<Volume>) -> Result<()>) -> Result<()> {
        let (mask, mut first) = (self.series.domain().voxels()?, 0);
        self.series.for_each_frames(|frames| {
            let whole = |values: Vec<f32>| {
                let mut frame = self.mean.clone();
                mask.indices().zip(values).for_each(|(index, value)| frame.data[index] += value);
                frame
            };
            let (start, frames) = (first, frames.into_par_iter().map(whole).collect::<Vec<_>>());
            first += frames.len();
            take(start, frames)
        })
    }

    /// The mean of frames from all over the steady part, each aligned to the most typical of them if `realigns`.
    fn reference(&self, skip: usize, brain: &Brain, realigns: bool) -> Result<Volume> {
        let (step, mut chosen) = ((self.series.frames() - skip).div_ceil(REFERENCE_FRAMES), Vec::new());
        self.for_each(|first, frames| {
            chosen.extend(
                (first..)
                    .zip(frames)
                    .filter(|(t, _)| *t >= skip && (t - skip).is_multiple_of(step))
                    .map(|(_, frame)| frame),
            );
            Ok(())
        })?;
        if realigns {
            let inside = |image: &Volume| Vec::from_iter(image.at(&brain.mask).into_iter().map(f64::from));
            let likeness =
                Vec::from_iter(chosen.iter().map(|frame| correlation(&inside(frame), &inside(&self.mean)).max(-1.0)));
            let typical = (0..chosen.len()).max_by(|&a, &b| likeness[a].total_cmp(&likeness[b])).unwrap_or(0);
            let realigner = Realigner::new(&chosen[typical], &brain.mask, brain.unit);
            let aligned = |frame: Volume| Ok(resample::in_place(&frame, &realigner.motion(&frame)?, None));
            chosen = chosen.into_par_iter().map(aligned).collect::<Result<_>>()?;
        }
        Ok(Volume::from_fn(&self.mean.grid, |index| {
            chosen.iter().map(|frame| frame.data[index]).sum::<f32>() / chosen.len() as f32
        }))
    }

    /// Each frame's motion, and the centre of its rotations.
    fn motion(&self, reference: &Volume, brain: &Brain) -> Result<(Vec<Affine>, Point)> {
        let (realigner, mut motion) = (Realigner::new(reference, &brain.mask, brain.unit), Vec::new());
        self.for_each(|_, frames| {
            motion.extend(frames.par_iter().map(|frame| realigner.motion(frame)).collect::<Result<Vec<_>>>()?);
            Ok(())
        })?;
        Ok((motion, realigner.centre))
    }
}

/// Whether there was anything to do.
pub(super) fn prepare(context: &Context, plan: &Plan, anatomy: Option<&Prepared>) -> Result<bool> {
    let (run, options, grid) = (&plan.raw.run, context.options, &plan.scan.header.grid);
    let mut unit = Unit::claim(context, &run.entities, "func")?;
    if plan.is_current(context)? {
        return Ok(false);
    }
    let (key, name) = (plan.key(context)?, run.scan[0].display());
    unit.journal.method(format!("{METHOD_OPENING} {VERSION}."));
    if let Some(Prepared { record, space, .. }) = anatomy {
        unit.journal.append(&record.journal);
        unit.exhibits = record.spaces[*space]
            .figures
            .as_ref()
            .map(|path| json::read(&context.root.join(path)))
            .transpose()?
            .unwrap_or_default();
    }
    unit.journal.append(&plan.journal);
    if !options.skipped.is_empty() {
        let names = options.skipped.iter().map(|step| json!(step).as_str().unwrap_or_default().to_owned());
        unit.journal
            .note(format!("these steps of preprocessing were off: {}", restmap_core::journal::enumerate(names)));
    }

    unit.say("reading");
    let resources = &context.settings.resources;
    let arena =
        resources.arena(plan.fixed_bytes(context), resources.memory_bytes, &context.settings.source.output_dir)?;
    let loaded = plan.scan.load(
        &Domain::of_voxels(Mask::from_fn(grid, |_| true), Default::default()),
        Seconds(plan.tr_s),
        0,
        &arena,
        &|_| Ok(()),
    )?;
    let (frames, size) = (Frames { series: loaded.series, mean: loaded.mean }, context.unit(grid));
    let brain_of = |image: &Volume| {
        find_brain(context, image, Contrast::Epi, None, size).with_context(|| format!("the scan {name}"))
    };
    let as_taken = brain_of(&frames.mean)?;
    let columns = frames.series.domain().voxels()?.columns_within(&as_taken.mask);
    ensure!(2 * columns.len() > as_taken.mask.len(), "{name} is constant or not finite in most of its brain");
    let level = restmap_core::numeric::summary::mean(frames.mean.at(&as_taken.mask));
    let means = Vec::from_iter(frames.series.averages(&[&columns])?.iter().map(|change| change + level));
    let skip = if options.does(Step::NonSteady) { confounds::non_steady_frames(&means) } else { 0 };
    if skip > 0 {
        unit.journal.note(format!("not in the steady state: the first {}", count(skip, "frame")));
    }

    unit.say("motion");
    let realigns = options.does(Step::Realignment);
    let reference = frames.reference(skip, &as_taken, realigns)?;
    let (motion, centre) = frames.motion(&reference, &as_taken)?;
    unit.put_image("desc-hmc_boldref", "The image that motion was measured against", &reference)?;
    unit.put_bytes(
        &transform_ending("orig", BOLDREF, "txt"),
        json!({"Description": "One transform a frame", "Applied": realigns}),
        &itk::affines(&motion),
    )?;
    unit.journal.method(if realigns {
        "Frames were realigned to their mean by rigid least squares [@friston1995]."
    } else {
        "Head motion was measured by rigid least squares [@friston1995] but not corrected."
    });

    let distorted = brain_of(&reference)?;
    let distortion = plan.field.map(|source| fields::estimate(plan, source, &reference, &distorted, &mut unit));
    let distortion = distortion
        .transpose()
        .map_err(|error| anyhow::anyhow!("{error:#}\n  help: --skip-steps distortion goes on without"))?;
    let (reference, brain) = match &distortion {
        Some(distortion) => {
            let corrected = distortion.undo(&reference);
            let brain = brain_of(&corrected)?;
            fields::show(&distorted, &brain, &mut unit)?;
            (corrected, brain)
        }
        None => {
            unit.journal.note("distortion was not corrected");
            (reference, distorted)
        }
    };
    unit.put_image("desc-coreg_boldref", "The reference, without its distortion where that was corrected", &reference)?;

    let (structure, to_structure) = match anatomy {
        Some(anatomy) => {
            let structure = anatomy.read(context)?;
            let map = coregister(&brain, &structure, anatomy.space, &mut unit)?;
            (structure, map)
        }
        None => (Structure::new(brain.clone(), Contrast::Epi, BOLDREF, &mut unit)?, Affine::IDENTITY),
    };
    let parameters = ndarray::Array2::from(Vec::from_iter(motion.iter().map(|map| map.rigid_parameters(centre))));
    let applied = if realigns { motion } else { vec![Affine::IDENTITY; motion.len()] };
    let transforms = Transforms {
        motion: applied,
        parameters,
        skip,
        distortion,
        brain,
        structure,
        to_structure,
        as_taken: as_taken.mask,
    };
    let record = spaces::write(plan, anatomy, frames, &transforms, &arena, &mut unit)?;
    unit.finish(key, record).map(|_| true)
}

/// The map from the scan's reference to the anatomy.
fn coregister(brain: &Brain, anatomy: &Structure, space: &str, unit: &mut Unit) -> Result<Affine> {
    let map = if unit.context.options.does(Step::Coregistration) {
        unit.say("registration to the anatomy");
        unit.journal.method("The scan was registered rigidly to the anatomy by mutual information [@mattes2003].");
        linear::register(brain, &anatomy.brain, Freedom::Rigid, structure::start(unit.context))?.0
    } else {
        structure::by_headers(brain, &anatomy.brain)
    };
    let back = map.inverse();
    unit.put_bytes(&transform_ending(BOLDREF, space, "txt"), json!({}), &itk::affines(&[back]))?;
    Registration {
        name: "scan to anatomy",
        source: brain,
        target: &anatomy.brain,
        tissues: anatomy.tissues.as_ref(),
        is_detailed: false,
    }
    .check(|point| map.apply(point), |point| back.apply(point), unit)?;
    Ok(map)
}
