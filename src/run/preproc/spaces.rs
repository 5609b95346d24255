//! A run's frames in each output space, with their masks and the confound table.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use restmap_core::artifact::Data;
use restmap_core::image::Volume;
use restmap_io::nifti::{Content, Writer};
use restmap_preproc::frames::Frames;
use restmap_preproc::output_space::{self, Alignment, BrainSeries, MeanImage, OutputSpace, Target};
use restmap_preproc::{confounds, slice_timing};

use super::artifacts::{self, PREPROC};
use super::functional::FunctionalRun;
use super::specification::RunSpecification;
use super::staging::{Contents, Staging};
use super::thermal::DenoisedRun;
use crate::store::preprocessed::{Denoised, SpaceFiles};

/// The name of the scan's own space.
pub(super) const BOLDREF: &str = "boldref";

/// Stages the run in each of its spaces: once with each of the strides of MP-PCA, and once plain.
pub(super) fn put_all(
    run: &FunctionalRun,
    frames: Frames,
    alignment: &Alignment,
    mppca_strides: &[usize],
    staging: &mut Staging,
) -> Result<Contents> {
    let settings = &run.specification.settings;
    let spaces = output_spaces(run.specification, alignment)?;
    if settings.slices.is_some() {
        staging.findings.journal.method(slice_timing::METHOD);
    }
    staging.findings.journal.method(output_space::METHOD);

    let mut files: Vec<SpaceFiles> =
        spaces.iter().map(|space| put_labels(run, space, staging)).collect::<Result<_>>()?;
    for &stride in mppca_strides {
        let denoised = DenoisedRun::new(run, &frames, alignment, stride, staging)?;
        for (space, files) in spaces.iter().zip(&mut files) {
            files.denoised.push(put_denoised(run, &denoised, space, staging)?);
        }
    }
    let frames = at_one_time(run, frames, alignment)?;
    for (number, space) in spaces.iter().enumerate() {
        let gives_confounds = number == 0;
        put_plain(run, &frames, space, gives_confounds, staging)?;
    }
    Ok(Contents {
        spaces: settings.spaces.iter().cloned().zip(files).collect(),
        repetition_time: Some(settings.repetition_time),
    })
}

/// The frames with their slice timing corrected, if it is to be.
pub(super) fn at_one_time(run: &FunctionalRun, frames: Frames, alignment: &Alignment) -> Result<Frames> {
    let Some(slices) = &run.specification.settings.slices else { return Ok(frames) };
    run.progress.begin("slice timing", 65)?;
    frames.at_one_time(slices, alignment.non_steady_frames)
}

fn output_spaces<'a>(run: &'a RunSpecification, alignment: &'a Alignment) -> Result<Vec<OutputSpace<'a>>> {
    let RunSpecification { settings, inputs } = run;
    let mut spaces = Vec::new();
    for name in &settings.spaces {
        let target = match inputs.template {
            _ if name == BOLDREF => Target::Reference,
            Some(template) if template.name == *name => Target::Template(template.load()?),
            _ => Target::Anatomy,
        };
        spaces.push(OutputSpace::new(name, target, settings.voxel_size, settings.protocol.species, alignment)?);
    }
    ensure!(
        spaces.iter().all(|space| space.scale() == spaces[0].scale()),
        "the headers of these spaces differ in their scale, so one confound table cannot serve them\n  \
         help: ask for one --space"
    );
    Ok(spaces)
}

/// The tissue maps and the lesion, unless the anatomy has them in this space, and the way to the template.
fn put_labels(run: &FunctionalRun, space: &OutputSpace, staging: &Staging) -> Result<SpaceFiles> {
    let mut files = match run.anatomy.and_then(|anatomy| anatomy.files_in(space.name())) {
        Some(files) => files.clone(),
        None => {
            let labels = space.labels()?;
            staging.put_labels(Some(space.name()), labels.tissues.as_ref(), labels.lesion.as_ref())?
        }
    };
    if let Some(template) = run.specification.inputs.template
        && let Some(warp) = space.warp_to_template()
    {
        let path = staging.put_warp(&artifacts::warp_of_regions(&template.name, space.name()), &warp)?;
        files.to_template = Some((template.name.clone(), path));
    }
    Ok(files)
}

/// The scan without MP-PCA, with its mean and its brain mask.
fn put_plain(
    run: &FunctionalRun,
    frames: &Frames,
    space: &OutputSpace,
    gives_confounds: bool,
    staging: &mut Staging,
) -> Result<()> {
    let settings = &run.specification.settings;
    let mut mean = MeanImage::new(space.grid(), frames.count());
    let mut in_brain = gives_confounds.then(|| BrainSeries::new(space, settings.repetition_time, &run.arena));
    put_scan(run, frames, space, None, staging, &mut |batch| {
        mean.add(batch);
        in_brain.as_mut().map_or(Ok(()), |series| series.add(batch))
    })?;
    staging.put(&artifacts::scan_mean(space.name(), mean.finish()))?;
    staging.put(&artifacts::brain_mask(Some(space.name()), Data::Mask(space.brain().clone())))?;

    if let Some(in_brain) = in_brain {
        run.progress.begin("confounds", 90)?;
        let series = in_brain.finish()?;
        let journal = &mut staging.findings.journal;
        let table = confounds::table(&series, space, settings.head_radius, settings.protocol.species, journal)?;
        staging.put(&table)?;
    }
    Ok(())
}

/// The scan after MP-PCA, with the maps of that step.
fn put_denoised(
    run: &FunctionalRun,
    denoised: &DenoisedRun,
    space: &OutputSpace,
    staging: &Staging,
) -> Result<Denoised> {
    let label = denoised.label.as_str();
    let put_map = |statistic: &str, map: &Volume| {
        let artifact = artifacts::mppca_map(space.name(), statistic, label, space.carry_map(map)?);
        staging.put_of_product(&artifact, Some(label))
    };
    Ok(Denoised {
        stride: denoised.stride,
        sigma: put_map("sigma", &denoised.sigma)?,
        rank: put_map("rank", &denoised.rank)?,
        scan: put_scan(run, &denoised.frames, space, Some(label), staging, &mut |_| Ok(()))?,
        figures: denoised.figures.clone(),
        journal: denoised.journal.clone(),
    })
}

/// Writes the frames as they are resampled, and hands each batch to `take` too. `product` is the label of a version
/// with MP-PCA.
fn put_scan(
    run: &FunctionalRun,
    frames: &Frames,
    space: &OutputSpace,
    product: Option<&str>,
    staging: &Staging,
    take: &mut dyn FnMut(&[Volume]) -> Result<()>,
) -> Result<PathBuf> {
    run.progress.begin(&format!("resampling to {}", space.name()), 70)?;
    let artifact = artifacts::scan(space.name(), product.unwrap_or(PREPROC), run.specification);
    let time_axis = (frames.count(), run.specification.settings.repetition_time.0);
    staging.put_streamed(&artifact, product, |output| {
        let mut writer = Writer::new(output, space.grid(), Content::Float32, Some(time_axis))?;
        space.resample(frames, &mut |batch| {
            run.progress.go_on()?;
            take(batch)?;
            let values: Vec<&[f32]> = batch.iter().map(|frame| &frame.data[..]).collect();
            writer.volumes(&values, |&values| values)
        })?;
        writer.finish()
    })
}
