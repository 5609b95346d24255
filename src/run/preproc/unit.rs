//! The files of one anatomy or one run: staged as they are computed, then put in place together.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use restmap_core::image::{Mask, Volume};
use restmap_core::journal::{Journal, Kind};
use restmap_core::tissue::Tissue;
use restmap_io::bids::name::Entities;
use restmap_io::{checksum, json, nifti};
use serde_json::{Value, json};

use super::Context;
use crate::report::exhibit::Exhibit;
use crate::store::atomic::Claim;
use crate::store::derivative::{FORMAT_VERSION, VERSION, sidecar_of};
use crate::store::preprocessed::{Record, SpaceFiles};
use crate::store::record::{Role, StoredArtifact};

/// All that decides a unit's results.
pub(super) struct Key {
    entities: Entities,
    settings: Value,
    inputs: BTreeMap<String, String>,
}

impl Key {
    /// The template's files and the species are added to those given.
    pub(super) fn new<'a>(
        context: &'a Context,
        entities: &Entities,
        mut settings: Value,
        files: Vec<&'a PathBuf>,
    ) -> Result<Self> {
        let (template, recipe) = (context.settings.source.template.as_ref(), &context.settings.pipelines[0].recipe);
        settings["species"] = json!(recipe.species);
        settings["voxel_scale"] = json!(recipe.voxel_scale);
        let files = files.into_iter().chain(template.iter().flat_map(|template| template.files()));
        let inputs =
            files.map(|path| Ok((context.links.uri(path), checksum::of_file(path)?))).collect::<Result<_>>()?;
        Ok(Self { entities: entities.clone(), settings, inputs })
    }

    fn earlier(&self, context: &Context) -> Option<Record> {
        Record::read(&context.root.join(Record::path(&self.entities))).ok()
    }

    /// The record of intact results from the same inputs and settings.
    pub(super) fn current(&self, context: &Context) -> Option<Record> {
        self.earlier(context).filter(|record| {
            !context.settings.overwrite
                && (record.version.as_str(), &record.settings, &record.inputs)
                    == (VERSION, &self.settings, &self.inputs)
                && record.outputs.iter().all(|output| output.verify(&context.root).is_ok())
        })
    }
}

pub(super) struct Unit<'a> {
    pub(super) context: &'a Context<'a>,
    entities: Entities,
    datatype: &'static str,
    claim: Claim,
    outputs: Vec<StoredArtifact>,
    sidecars: Vec<(String, Value)>,
    pub(super) journal: Journal,
    pub(super) exhibits: Vec<Exhibit>,
    /// Each registration's scores, by what was registered.
    pub(super) scores: serde_json::Map<String, Value>,
}

/// The start of a file's ending in a space; nothing for the image's own.
pub(super) fn in_space(space: Option<&str>) -> String {
    space.map_or_else(String::new, |space| format!("space-{space}_"))
}

impl<'a> Unit<'a> {
    /// Waits for any other process that works on the same thing.
    pub(super) fn claim(context: &'a Context<'a>, entities: &Entities, datatype: &'static str) -> Result<Self> {
        let (claim, entities) = (Claim::acquire(&context.root, &entities.to_string())?, entities.clone());
        let (outputs, sidecars, journal, exhibits, scores) = Default::default();
        Ok(Self { context, entities, datatype, claim, outputs, sidecars, journal, exhibits, scores })
    }

    pub(super) fn say(&self, step: &str) {
        log::debug!("{}: {step}", self.entities);
    }

    /// The path within the dataset of the file whose name ends like this.
    pub(super) fn path(&self, ending: &str) -> PathBuf {
        format!("{}/{}/{}_{ending}", self.entities.folder(), self.datatype, self.entities).into()
    }

    fn stage(&mut self, path: String, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<PathBuf> {
        let sha256 = Some(self.claim.stage(&path, fill)?);
        self.outputs.push(StoredArtifact {
            path: path.clone(),
            role: Role::Other,
            sha256,
            product: None,
            meaning: None,
            fingerprint: None,
        });
        Ok(path.into())
    }

    pub(super) fn put(
        &mut self,
        ending: &str,
        sidecar: Value,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<PathBuf> {
        let path = self.path(ending).to_string_lossy().into_owned();
        self.sidecars.push((sidecar_of(&path), sidecar));
        self.stage(path, fill)
    }

    pub(super) fn put_bytes(&mut self, ending: &str, sidecar: Value, bytes: &[u8]) -> Result<PathBuf> {
        self.put(ending, sidecar, |writer| Ok(writer.write_all(bytes)?))
    }

    pub(super) fn put_image(&mut self, ending: &str, description: &str, image: &Volume) -> Result<PathBuf> {
        let sidecar = json!({"Description": description, "SkullStripped": false});
        self.put(&format!("{ending}.nii.gz"), sidecar, |writer| nifti::write_volume(writer, image))
    }

    pub(super) fn put_brain(&mut self, space: Option<&str>, mask: &Mask) -> Result<PathBuf> {
        let ending = format!("{}desc-brain_mask.nii.gz", in_space(space));
        self.put(&ending, json!({"Type": "Brain"}), |writer| nifti::write_mask(writer, mask))
    }

    /// The tissue maps and the lesion of one space.
    pub(super) fn put_labels(
        &mut self,
        space: Option<&str>,
        tissues: Option<&[Volume; 3]>,
        lesion: Option<&Mask>,
    ) -> Result<SpaceFiles> {
        let mut files = SpaceFiles::default();
        for (tissue, map) in Tissue::ALL.iter().zip(tissues.into_iter().flatten()) {
            let ending = format!("{}label-{}_probseg", in_space(space), tissue.label());
            files.tissues.push(self.put_image(&ending, &format!("The probability of {}", tissue.words()), map)?);
        }
        if let Some(lesion) = lesion {
            let ending = format!("{}label-lesion_mask.nii.gz", in_space(space));
            files.lesion =
                Some(self.put(&ending, json!({"Type": "Lesion"}), |writer| nifti::write_mask(writer, lesion))?);
        }
        Ok(files)
    }

    /// Stores figures in the subject's `log` folder.
    pub(super) fn put_figures(&mut self, label: &str, exhibits: &[Exhibit]) -> Result<PathBuf> {
        let path = format!("sub-{}/log/{}_desc-{label}_figures.json", self.entities.subject(), self.entities);
        self.stage(path, |writer| Ok(writer.write_all(&json::to_bytes(&exhibits))?))
    }

    /// Adds sidecars and figures, replaces what was there before, and writes the record last.
    pub(super) fn finish(mut self, key: Key, mut record: Record) -> Result<Record> {
        let exhibits = std::mem::take(&mut self.exhibits);
        let figures = self.put_figures("preproc", &exhibits)?;
        record.spaces.values_mut().for_each(|files| files.figures = Some(figures.clone()));
        for (path, mut sidecar) in std::mem::take(&mut self.sidecars) {
            sidecar["Sources"] = json!(Vec::from_iter(key.inputs.keys()));
            if path.contains("_space-") {
                let template =
                    self.context.settings.source.template.iter().find(|own| path.contains(&in_space(Some(&own.name))));
                let reference = template.map(|template| self.context.links.uri(&template.image));
                sidecar["SpatialReference"] = reference.unwrap_or("orig".into()).into();
            }
            if path.contains("_desc-preproc_") {
                sidecar["RegistrationScores"] = self.scores.clone().into();
                sidecar["Warnings"] = json!(self.journal.texts(Kind::Warning));
                sidecar["Notes"] = json!(self.journal.texts(Kind::Note));
            }
            self.stage(path, |writer| Ok(writer.write_all(&json::to_bytes(&sidecar))?))?;
        }
        let (path, earlier) = (Record::path(&self.entities), key.earlier(self.context).unwrap_or_default());
        self.claim.remove(&path)?;
        earlier.outputs.iter().try_for_each(|output| self.claim.remove(&output.path))?;
        self.claim.commit()?;
        let Key { settings, inputs, .. } = key;
        let (version, journal, outputs) = (VERSION.into(), self.journal, self.outputs);
        let record = Record { format_version: FORMAT_VERSION, version, settings, inputs, journal, outputs, ..record };
        self.claim.write(&path, &json::to_bytes(&record))?;
        Ok(record)
    }
}
