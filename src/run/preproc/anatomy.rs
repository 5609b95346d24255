//! One anatomical image, which all runs of its session share.

use anyhow::{Result, ensure};
use restmap_core::image::{Grid, Volume};
use restmap_io::bids::raw::Anatomy;
use restmap_io::{itk, nifti};
use restmap_preproc::Brain;
use serde_json::json;

use super::structure::{Normalisation, Structure, find_brain, read_head, transform_ending};
use super::unit::{Key, Unit, in_space};
use super::{Context, Step};
use crate::store::preprocessed::Record;
use crate::study::targets::read_oriented;

/// An anatomy whose files are in place.
pub(super) struct Prepared {
    pub(super) record: Record,
    /// The name of its space.
    pub(super) space: &'static str,
    /// The start of its files' paths.
    stem: String,
    unit: f64,
}

/// The most memory that an anatomy needs: for reading it, or for the steps after.
pub(super) fn bytes(grid: &Grid) -> usize {
    (150_000_000 + 10 * grid.len()).max(900_000_000)
}

pub(super) fn key(context: &Context, anatomy: &Anatomy) -> Result<Key> {
    let own = [Step::BrainExtraction, Step::Bias, Step::Segmentation, Step::Affine, Step::Nonlinear];
    let settings = json!({"skipped": Vec::from_iter(own.into_iter().filter(|&step| !context.options.does(step)))});
    Key::new(context, &anatomy.entities, settings, [&anatomy.image].into_iter().chain(&anatomy.lesion).collect())
}

pub(super) fn prepare(context: &Context, anatomy: &Anatomy) -> Result<Prepared> {
    let (unit, key) = (Unit::claim(context, &anatomy.entities, "anat")?, key(context, anatomy)?);
    let (stem, grid) =
        (context.root.join(unit.path("")).to_string_lossy().into_owned(), nifti::read_header(&anatomy.image)?.grid);
    let record = match key.current(context) {
        Some(record) => record,
        None => {
            context.settings.resources.require(bytes(&grid), "preprocessing it")?;
            compute(context, anatomy, unit, key)?
        }
    };
    Ok(Prepared { record, space: anatomy.suffix(), stem, unit: context.unit(&grid) })
}

fn compute(context: &Context, anatomy: &Anatomy, mut unit: Unit, key: Key) -> Result<Record> {
    log::info!("{}: preprocessing the anatomy", anatomy.entities);
    let (brain, suffix) = (extract(context, anatomy, &mut unit)?, anatomy.suffix());
    let Structure { brain, tissues, normalisation } = Structure::new(brain, anatomy.contrast, suffix, &mut unit)?;
    unit.say("writing");
    let mut record = Record::default();
    let mut put = |space: Option<&str>, brain: &Brain, tissues: Option<&[Volume; 3]>| -> Result<()> {
        let description = "The anatomy around the brain, with any lesion filled in";
        unit.put_image(&format!("{}desc-preproc_{suffix}", in_space(space)), description, &brain.image)?;
        unit.put_brain(space, &brain.mask)?;
        record.spaces.insert(space.unwrap_or(suffix).into(), unit.put_labels(space, tissues, brain.lesion.as_ref())?);
        Ok(())
    };
    put(None, &brain, tissues.as_ref())?;
    if let Some((standard, Normalisation { to_subject, .. })) = context.standard()?.zip(normalisation.as_ref()) {
        let (grid, map) = (&standard.brain.image.grid, |point| to_subject.apply(point));
        let lesion = brain.lesion.as_ref().map(|lesion| lesion.carried(grid, map));
        let moved = Brain {
            image: brain.image.resampled(grid, map),
            mask: brain.mask.carried(grid, map),
            lesion,
            ..standard.brain
        };
        put(Some(&standard.name), &moved, tissues.map(|maps| maps.map(|own| own.resampled(grid, map))).as_ref())?;
    }
    unit.finish(key, record)
}

/// The brain, on a grid that ends not far from it.
fn extract(context: &Context, anatomy: &Anatomy, unit: &mut Unit) -> Result<Brain> {
    let head = read_head(context, &anatomy.image)?;
    let (size, finest) = (context.unit(&head.grid), head.grid.voxel_mm().into_iter().fold(f64::MAX, f64::min));
    let head = if finest < 0.9 * size {
        unit.journal.note(format!("the anatomy was resampled to voxels of at least {size} mm"));
        head.into_coarsened(size)?
    } else {
        head
    };
    let lesion = anatomy.lesion.as_ref().map(|path| {
        let lesion = read_oriented(path)?.select(|value| value > 0.5).resampled(&head.grid);
        ensure!(!lesion.is_empty(), "the lesion mask {} has no voxel inside the image", path.display());
        Ok(lesion)
    });
    unit.say("brain extraction");
    let brain = find_brain(context, &head, anatomy.contrast, lesion.transpose()?, size)?;
    if context.options.does(Step::BrainExtraction) {
        unit.journal.method("The brain was extracted from the anatomy by a watershed [@segonne2004].");
    }
    if context.options.does(Step::Bias) {
        unit.journal
            .method("For registration and segmentation, images were divided by their N4 bias field [@tustison2010].");
    }
    // Not beyond the image, since registration must know where a slab ends.
    let around = brain.mask.grown(20.0 * size);
    let image = brain.image.cropped(&around)?;
    let lesion = brain.lesion.map(|lesion| lesion.resampled(&image.grid));
    Ok(Brain { mask: brain.mask.resampled(&image.grid), lesion, image, unit: size })
}

impl Prepared {
    /// Always from the files, so that a run's results do not depend on which call made them.
    pub(super) fn read(&self, context: &Context) -> Result<Structure> {
        let (path, files) = (
            |ending: &str| std::path::PathBuf::from(format!("{}{ending}", self.stem)),
            &self.record.spaces[self.space],
        );
        let listed = |path: &std::path::PathBuf| nifti::read_volume(&context.root.join(path));
        let brain = Brain {
            image: nifti::read_volume(&path(&format!("desc-preproc_{}.nii.gz", self.space)))?,
            mask: nifti::read_volume(&path("desc-brain_mask.nii.gz"))?.select(|value| value > 0.5),
            lesion: files.lesion.as_ref().map(listed).transpose()?.map(|image| image.select(|value| value > 0.5)),
            unit: self.unit,
        };
        let tissues = files.tissues.iter().map(listed).collect::<Result<Vec<_>>>()?.try_into().ok();
        let warp = |from: &str, to: &str| itk::read_warp(&path(&transform_ending(from, to, "nii.gz")));
        let normalisation = context.settings.source.template.as_ref().map(|template| {
            anyhow::Ok(Normalisation {
                to_subject: warp(self.space, &template.name)?,
                to_template: warp(&template.name, self.space)?,
            })
        });
        Ok(Structure { brain, tissues, normalisation: normalisation.transpose()? })
    }
}
