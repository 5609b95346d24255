//! A standard brain with its tissue maps: one image, or a TemplateFlow folder.

use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use restmap_core::domain::{Agreement, Space};
use restmap_core::journal::{count, enumerate};
use restmap_core::tissue::Tissue;

use super::dataset::{Entry, children};
use super::name::{Entities, Name, to_label};
use super::run::Run;
use crate::{file_name, nifti};

/// The suffixes of the images that a scan can be registered to.
const ANATOMIES: [&str; 4] = ["T1w", "T2w", "T2star", "boldref"];

#[derive(Clone, Debug)]
pub struct Template {
    /// The value of the entity `space`.
    pub name: String,
    /// That name, with the cohort.
    pub space: Space,
    pub image: PathBuf,
    /// Absent where the image is the brain alone.
    pub mask: Option<PathBuf>,
    pub tissues: Vec<(Tissue, PathBuf)>,
}

impl Template {
    /// Beside an image with TemplateFlow's kind of name, its mask and tissue maps are found too.
    pub fn locate(path: &Path) -> Result<Self> {
        let path = &path::absolute(path)?;
        let folder = if path.is_dir() { path } else { path.parent().unwrap_or(path) };
        let files = fetched_images(folder)?;
        let image = if path.is_dir() {
            preferred_anatomy(&files)
                .with_context(|| format!("{} holds no template image (tpl-*_T1w.nii.gz)", path.display()))?
        } else {
            path.clone()
        };
        // An image that cannot be read is refused now, before any work is done.
        nifti::read_header(&image)?;

        let stem = nifti::stem(&image).unwrap_or_default();
        let entities = Entities::from(stem.clone());
        let mut name = match entities.get("tpl") {
            Some(template) => to_label(template),
            // The MNI's own file names, which would not be known for an MNI space otherwise.
            None => to_label(&stem.replace("mni_icbm152", "MNI152")),
        };
        // An image called T1w.nii.gz would otherwise share the name of each subject's own space.
        if Space::new(Some(&name)).is_individual() {
            name.insert_str(0, "template");
        }
        let mask = companion(&files, &entities, |name| name.is("brain", "mask"));
        let mut tissues = Vec::new();
        for tissue in Tissue::ALL {
            if let Some(map) = companion(&files, &entities, |name| name.is_map_of(tissue)) {
                tissues.push((tissue, map));
            }
        }
        let space = Space::new(Some(&name)).in_cohort(entities.get("cohort"));
        Ok(Self { name, space, image, mask, tissues })
    }

    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        let tissue_maps = self.tissues.iter().map(|(_, path)| path);
        [&self.image].into_iter().chain(&self.mask).chain(tissue_maps)
    }

    /// Gives a run the tissue maps that it lacks.
    pub fn stand_in(&self, run: &mut Run) {
        let name = &self.name;
        let missing: Vec<_> = self.tissues.iter().filter(|(tissue, _)| !has_map(run, *tissue)).cloned().collect();
        if missing.is_empty() {
            return;
        }
        if !self.fits(&run.entities.space()) {
            let space = if run.entities.get("space").is_some() {
                run.entities.space().to_string()
            } else {
                "no named space".into()
            };
            run.journal.warn(format!("the tissue maps of {} were not used, since the scan is in {space}", self.space));
            return;
        }
        let labels = enumerate(missing.iter().map(|(tissue, _)| tissue.label()));
        run.journal.warn(format!("the subject has no {labels} map; those of the template {} stand in", self.space));
        run.journal.method(format!("Tissue probabilities ({labels}) were those of the template {name}."));
        run.tissues.extend(missing);
        if !has_map(run, Tissue::Csf) {
            run.brain_for_csf = Some(self.mask.as_ref().unwrap_or(&self.image).clone());
        }
    }

    /// The MNI spaces are taken to be close enough to share tissue maps.
    fn fits(&self, space: &Space) -> bool {
        match self.space.agreement(space) {
            Agreement::Same | Agreement::Close => true,
            // One of them does not say which cohort it is.
            Agreement::Unknown => space.label() == Some(self.name.as_str()),
            Agreement::Different => false,
        }
    }
}

fn has_map(run: &Run, wanted: Tissue) -> bool {
    run.tissues.iter().any(|(tissue, _)| *tissue == wanted)
}

/// The images in a folder that have TemplateFlow's kind of name, and a content.
fn fetched_images(folder: &Path) -> Result<Vec<Entry>> {
    let mut images = Vec::new();
    let mut absent = 0;
    for path in children(folder)? {
        let Some(name) = Name::parse(&file_name(&path)) else { continue };
        if !name.is_image() || name.entities.get("tpl").is_none() {
            continue;
        }
        // TemplateFlow's client leaves empty files, and DataLad broken links, for what has not been fetched.
        if path.metadata().is_ok_and(|file| file.len() > 0) {
            images.push(Entry { path, name });
        } else {
            absent += 1;
        }
    }
    if absent > 0 {
        log::info!("{} of {} have not been downloaded", count(absent, "file"), folder.display());
    }
    Ok(images)
}

/// T1-weighted if possible, then the head or the brain before other variants, and then the first resolution.
fn preferred_anatomy(files: &[Entry]) -> Option<PathBuf> {
    let anatomies = files.iter().filter(|file| ANATOMIES.contains(&file.name.suffix.as_str()));
    let preferred = anatomies.min_by_key(|Entry { name, .. }| {
        let is_other_contrast = name.suffix != "T1w";
        let is_variant = name.entities.get("desc").is_some_and(|desc| desc != "brain");
        (is_other_contrast, is_variant, name.entities.get("res"))
    })?;
    Some(preferred.path.clone())
}

/// The file of the image's template and cohort that passes a test, at the image's resolution if there is a choice.
fn companion(files: &[Entry], image: &Entities, test: impl Fn(&Name) -> bool) -> Option<PathBuf> {
    let fitting =
        files.iter().filter(|file| test(&file.name) && file.name.entities.agrees_on(image, &["tpl", "cohort"]));
    let closest = fitting.min_by_key(|file| !file.name.entities.agrees_on(image, &["res"]))?;
    Some(closest.path.clone())
}
