//! What all runs of one call share: the settings, the two datasets, and the files that several runs read.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use restmap_core::units::{Millimetres, Seconds};
use restmap_io::bids::acquisition::RESAMPLING;
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::name::Entities;
use restmap_io::bids::raw::{self, RawRun};
use restmap_io::bids::run::{Failure, Found};
use restmap_io::source::Links;
use restmap_preproc::Protocol;
use restmap_signal::steps::Step;
use restmap_signal::steps::mppca::Mppca;

use super::Options;
use super::input::InputFiles;
use super::template::TemplateInput;
use crate::run::participant::Settings;
use crate::run::resources::Resources;
use crate::run::source::{Discovery, Source};
use crate::store::fingerprint::Fingerprint;
use crate::store::preprocessed::{FOLDER, Record};

/// What preprocessing takes from the settings of the participant level.
pub(super) struct Choices<'a> {
    pub(super) options: &'a Options,
    pub(super) protocol: Protocol,
    /// The user's, which wins over the scan's own.
    pub(super) repetition_time: Option<Seconds>,
    pub(super) head_radius: Millimetres,
    /// Those of the pipelines that have MP-PCA.
    pub(super) mppca_strides: BTreeSet<usize>,
    pub(super) resources: &'a Resources,
    pub(super) source: &'a Source,
    overwrite: bool,
}

impl<'a> Choices<'a> {
    fn new(settings: &'a Settings) -> Self {
        let options = &settings.preprocessing;
        // One scan serves all pipelines, so the first speaks for them.
        let recipe = &settings.pipelines[0].recipe;
        let mppca = settings.pipelines.iter().filter_map(|pipeline| Mppca::from_recipe(&pipeline.recipe));
        Self {
            options,
            protocol: Protocol {
                skipped: options.skipped.clone(),
                species: recipe.species,
                voxel_scale: recipe.voxel_scale,
            },
            repetition_time: settings.repetition_time,
            head_radius: recipe.connectivity.head_radius_mm,
            mppca_strides: mppca.map(|mppca| mppca.stride).collect(),
            resources: &settings.resources,
            source: &settings.source,
            overwrite: settings.overwrite,
        }
    }
}

pub(crate) struct Preprocessor<'a> {
    pub(super) choices: Choices<'a>,
    /// Only for the memory and the time that the analysis after preprocessing needs.
    pub(super) analysis: &'a Settings,
    raw: &'a Dataset,
    /// The preprocessed dataset's folder.
    pub(super) root: PathBuf,
    pub(super) files: InputFiles,
    pub(super) template: Option<TemplateInput>,
}

impl<'a> Preprocessor<'a> {
    pub(crate) fn new(settings: &'a Settings, raw: &'a Dataset) -> Self {
        let choices = Choices::new(settings);
        let root = choices.source.output_dir.join(FOLDER);
        let files = InputFiles::new(Links(vec![("raw", raw.root.clone())]));
        let located = choices.source.template.as_ref();
        let template = located.map(|template| TemplateInput::new(template, &choices.protocol, &files));
        Self { choices, analysis: settings, raw, root, files, template }
    }

    /// The selected runs of the raw dataset, and those that cannot be put together.
    pub(crate) fn runs(&self) -> Result<(Vec<RawRun>, Vec<Failure>)> {
        raw::runs(self.raw, &self.choices.source.selection)
    }

    /// The record of an anatomy or a run, if its results can be kept. They must include these `products`.
    pub(super) fn current_record(
        &self,
        entities: &Entities,
        fingerprint: &Fingerprint,
        products: &[String],
    ) -> Option<Record> {
        if self.choices.overwrite {
            return None;
        }
        Record::stored(&self.root, entities).filter(|record| record.is_current(&self.root, fingerprint, products))
    }

    /// These raw runs as the preprocessed dataset has them, without whatever else earlier calls left in it.
    pub(crate) fn discover(&self, done: &[RawRun]) -> Result<Discovery> {
        if done.is_empty() {
            return Ok(Discovery { found: Found::default(), links: self.files.links().clone() });
        }
        let mut source = self.choices.source.clone();
        source.selection.participants = done.iter().map(|raw| raw.run.entities.subject().to_owned()).collect();
        source.selection.participants.dedup();
        source.selection.require("space", &["*".into()]);
        let mut discovery = source.runs_in(&Dataset::open(&self.root)?, Some(self.raw))?;

        let wanted: BTreeSet<&Entities> = done.iter().map(|raw| &raw.run.entities).collect();
        let is_wanted = |entities: &Entities| {
            let raw = entities.without(&RESAMPLING);
            let has_space =
                |record: Record| entities.get("space").is_none_or(|space| record.spaces.contains_key(space));
            wanted.contains(&raw) && Record::stored(&self.root, &raw).is_none_or(has_space)
        };
        discovery.found.runs.retain(|run| is_wanted(&run.entities));
        discovery.found.failures.retain(|failure| is_wanted(&failure.entities));
        Ok(discovery)
    }
}
