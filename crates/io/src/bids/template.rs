//! A standard brain with its tissue maps: one image, or a TemplateFlow folder.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use restmap_core::journal::count;
use restmap_core::tissue::Tissue;

use super::dataset::children;
use super::name::{Entities, Name, to_label};
use super::run::Run;
use crate::{file_name, nifti};

#[derive(Clone, Debug)]
pub struct Template {
    /// The value of the entity `space`.
    pub name: String,
    pub image: PathBuf,
    /// Absent where the image is the brain alone.
    pub mask: Option<PathBuf>,
    pub tissues: Vec<(Tissue, PathBuf)>,
}

impl Template {
    /// Beside an image with TemplateFlow's kind of name, its mask and tissue maps are found too.
    pub fn locate(path: &Path) -> Result<Self> {
        let path = &std::path::absolute(path)?;
        let folder = if path.is_dir() { path } else { path.parent().unwrap_or(path) };
        let named = |path: PathBuf| {
            Some((
                Name::parse(&file_name(&path)).filter(|name| name.is_image() && name.entities.get("tpl").is_some())?,
                path,
            ))
        };
        // TemplateFlow's client leaves empty files, and DataLad broken links, for what has not been fetched.
        let is_there = |(_, path): &(Name, PathBuf)| path.metadata().is_ok_and(|file| file.len() > 0);
        let (files, absent): (Vec<_>, Vec<_>) = children(folder)?.into_iter().filter_map(named).partition(is_there);
        if !absent.is_empty() {
            log::info!("{} of {} have not been downloaded", count(absent.len(), "file"), folder.display());
        }
        let anatomies =
            files.iter().filter(|(name, _)| ["T1w", "T2w", "T2star", "boldref"].contains(&name.suffix.as_str()));
        let preferred = anatomies.min_by_key(|(name, _)| {
            (
                name.suffix != "T1w",
                name.entities.get("desc").is_some_and(|desc| desc != "brain"),
                name.entities.get("res"),
            )
        });
        let image = if path.is_dir() {
            preferred
                .map(|(_, path)| path.clone())
                .with_context(|| format!("{} holds no template image (tpl-*_T1w.nii.gz)", path.display()))?
        } else {
            path.clone()
        };
        nifti::read_header(&image)?;
        let stem = nifti::stem(&image).unwrap_or_default();
        let own = Entities::from(stem.clone());
        let beside = |test: &dyn Fn(&Name) -> bool| {
            let fitting =
                files.iter().filter(|(name, _)| test(name) && name.entities.agrees_on(&own, &["tpl", "cohort"]));
            fitting.min_by_key(|(name, _)| !name.entities.agrees_on(&own, &["res"])).map(|(_, path)| path.clone())
        };
        let tissue = |tissue: Tissue| {
            Some((
                tissue,
                beside(&|name| name.suffix == "probseg" && name.entities.get("label") == Some(tissue.label()))?,
            ))
        };
        Ok(Self {
            name: to_label(own.get("tpl").unwrap_or(&stem.replace("mni_icbm152", "MNI152"))),
            mask: beside(&|name| name.is("brain", "mask")),
            tissues: Tissue::ALL.into_iter().filter_map(tissue).collect(),
            image,
        })
    }

    pub fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.image].into_iter().chain(&self.mask).chain(self.tissues.iter().map(|(_, path)| path))
    }

    /// Gives a run the tissue maps that it lacks.
    pub fn stand_in(&self, run: &mut Run) {
        let lacks = |run: &Run, tissue: Tissue| !run.tissues.iter().any(|(own, _)| *own == tissue);
        let missing: Vec<_> = self.tissues.iter().filter(|(tissue, _)| lacks(run, *tissue)).cloned().collect();
        if missing.is_empty() {
            return;
        }
        let space = run.entities.get("space");
        let is_mni = restmap_core::targets::is_mni;
        if !space.is_some_and(|space| space == self.name || is_mni(space) && is_mni(&self.name)) {
            let space = space.unwrap_or("no named space");
            return run
                .journal
                .warn(format!("the tissue maps of {} were not used, since the scan is in {space}", self.name));
        }
        let labels = restmap_core::journal::enumerate(missing.iter().map(|(tissue, _)| tissue.label()));
        run.journal.warn(format!("the subject has no {labels} map; those of the template {} stand in", self.name));
        run.journal.method(format!("Tissue probabilities ({labels}) were those of the template {}.", self.name));
        run.tissues.extend(missing);
        if lacks(run, Tissue::Csf) {
            run.brain_for_csf = Some(self.mask.clone().unwrap_or_else(|| self.image.clone()));
        }
    }
}
