//! The template's files, which are read once for a call.

use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow};
use restmap_core::journal::Journal;
use restmap_core::tissue::{Tissue, TissueMaps};
use restmap_io::{bids, file_name, nifti};
use restmap_preproc::Protocol;
use restmap_preproc::template::{self, Template};
use serde::Serialize;

use super::input::{InputFile, InputFiles};

#[derive(Serialize)]
pub(super) struct TemplateInput {
    /// The value of the entity `space`.
    pub(super) name: String,
    pub(super) image: InputFile,
    mask: Option<InputFile>,
    tissues: Vec<(Tissue, InputFile)>,
    protocol: Protocol,
    /// Made from the other fields alone.
    #[serde(skip)]
    loaded: OnceLock<Result<Template>>,
}

impl TemplateInput {
    pub(super) fn new(located: &bids::template::Template, protocol: &Protocol, files: &InputFiles) -> Self {
        Self {
            name: located.name.clone(),
            image: files.get(&located.image),
            mask: located.mask.as_ref().map(|path| files.get(path)),
            tissues: located.tissues.iter().map(|(tissue, path)| (*tissue, files.get(path))).collect(),
            // The steps that can be skipped are those of a subject.
            protocol: protocol.limited_to(&[]),
            loaded: OnceLock::new(),
        }
    }

    pub(super) fn files(&self) -> Vec<&InputFile> {
        let mut files = vec![&self.image];
        files.extend(&self.mask);
        files.extend(self.tissues.iter().map(|(_, file)| file));
        files
    }

    /// A template that cannot be read fails each run that needs it, with the same message.
    pub(super) fn load(&self) -> Result<&Template> {
        self.loaded.get_or_init(|| self.read()).as_ref().map_err(|error| anyhow!("{error:#}"))
    }

    fn read(&self) -> Result<Template> {
        let path = self.image.path().display().to_string();
        let image = self.image.read_head(&self.protocol)?;
        let mask = self.mask.as_ref().map(|file| nifti::read_volume(file.path())).transpose()?;
        let mut journal = Journal::default();
        let brain = template::find_brain(&self.name, image, mask, &self.protocol, &mut journal)
            .with_context(|| format!("the template {path}"))?;
        template::check_size(&brain, &path)?;

        // The scale is for eroding the maps, which is not done here.
        let mut tissues = TissueMaps::new(1.0);
        for (tissue, file) in &self.tissues {
            tissues.insert(*tissue, file_name(file.path()), nifti::read_volume(file.path())?, &mut journal)?;
        }
        Template::new(&self.name, &brain, &tissues, journal)
    }
}
