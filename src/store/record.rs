//! The record of what one pipeline made of one run.
//!
//! A record is written after the files that it lists and removed before them, so results without one are unfinished.
//! Reruns, reports and the group level know the results through their records alone. Every later release must read
//! these files: add fields with defaults, and never rename one.

use std::collections::BTreeMap;
use std::path::{Component, Path};

use anyhow::{Context, Result, ensure};
use restmap_core::artifact::Meaning;
pub(crate) use restmap_core::artifact::Role;
use restmap_core::journal::Journal;
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Entities;
use restmap_io::{checksum, file_name, json};
pub(crate) use restmap_signal::pipeline::Qc;
use restmap_signal::recipe::Recipe;
use serde::{Deserialize, Serialize};

use super::derivative::check_format;
use super::fingerprint::Fingerprint;
use super::format1;

/// One file as a record lists it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct StoredArtifact {
    /// Relative to the output folder.
    pub(crate) path: String,
    #[serde(flatten)]
    pub(crate) role: Role,
    /// Absent for a file that the run's pipelines share.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sha256: Option<String>,
    /// The key in [`Record::products`] that it belongs to, if only to one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) product: Option<String>,
    /// Of a map or a matrix.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) meaning: Option<Meaning>,
    /// Absent in the records of the releases up to 0.2.1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) fingerprint: Option<Fingerprint>,
}

impl StoredArtifact {
    /// Whether all of a run's pipelines have this one file. Any of them may write it again, so it has no checksum.
    pub(crate) fn is_shared(&self) -> bool {
        self.sha256.is_none()
    }

    /// An error unless the file is there as it was written.
    pub(crate) fn verify(&self, output: &Path) -> Result<()> {
        let path = output.join(&self.path);
        let is_intact = match &self.sha256 {
            Some(written) => checksum::of_file(&path).is_ok_and(|found| found == *written),
            None => path.is_file(),
        };
        ensure!(
            is_intact,
            "{} is missing or has changed since it was written\n  help: run the participant level again",
            path.display()
        );
        Ok(())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) format_version: u32,
    pub(crate) version: String,
    pub(crate) run: Entities,
    pub(crate) pipeline: String,
    pub(crate) recipe: Recipe,
    /// The SHA-256 of each input, by its BIDS URI.
    pub(crate) inputs: BTreeMap<String, String>,
    /// The definition of each product, by its key, such as `alff` or `seed:PCC`.
    pub(crate) products: BTreeMap<String, String>,
    /// Why some of what was asked for is missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) refusal: Option<String>,
    pub(crate) qc: Qc,
    pub(crate) journal: Journal,
    pub(crate) outputs: Vec<StoredArtifact>,
    /// The pipeline's results from other settings or inputs, which no later call has replaced. See [`super::parts`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) earlier: Vec<Record>,
    /// In one of those: why its results are no longer used, to follow "since".
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) outdated_since: Option<String>,
}

/// Whether a relative path cannot lead out of its folder.
pub(crate) fn stays_inside(path: &Path) -> bool {
    path.components().all(|part| matches!(part, Component::Normal(_)))
}

/// The path of a file in a subject's `log` folder.
pub(crate) fn log_file(run: &Entities, pipeline: &str, suffix: &str) -> String {
    format!("sub-{}/log/{}_{suffix}.json", run.subject(), run.with("desc", pipeline))
}

impl Record {
    pub(crate) fn path(run: &Entities, pipeline: &str) -> String {
        log_file(run, pipeline, "record")
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let value: serde_json::Value = json::read(path)?;
        check_format(value["format_version"].as_u64(), path)?;
        let mut record: Self =
            serde_json::from_value(value).with_context(|| format!("{} is not a record of restmap", path.display()))?;
        ensure!(
            record.parts().flat_map(|part| &part.outputs).all(|output| stays_inside(output.path.as_ref())),
            "{} lists a file outside its folder",
            path.display()
        );
        format1::add_meanings(&mut record.outputs);
        Ok(record)
    }

    /// A subject's records by run, and then by pipeline with the default first.
    pub(crate) fn of_subject(output: &Path, subject: &str) -> Result<Vec<Self>> {
        let folder = output.join(format!("sub-{subject}/log"));
        let paths = if folder.is_dir() { children(&folder)? } else { Vec::new() };
        let mut records = Vec::new();
        for path in paths.iter().filter(|path| file_name(path).ends_with("_record.json")) {
            match Self::read(path) {
                Ok(record) => records.push(record),
                // Another process is redoing that run.
                Err(_) if !path.exists() => {}
                Err(error) => return Err(error),
            }
        }
        records.sort_by_key(|record| (record.run.clone(), record.pipeline != "default", record.pipeline.clone()));
        Ok(records)
    }

    /// Whether one of its inputs has another checksum among these, which are by their URIs too.
    pub(crate) fn contradicts(&self, checksums: &BTreeMap<String, String>) -> bool {
        checksums.iter().any(|(uri, checksum)| self.inputs.get(uri).is_some_and(|own| own != checksum))
    }

    pub(crate) fn find(&self, role: &Role) -> Option<&StoredArtifact> {
        self.outputs.iter().find(|output| output.role == *role)
    }

    pub(crate) fn mask(&self, label: &str) -> Option<&StoredArtifact> {
        self.find(&Role::Mask { label: label.into() })
    }

    /// The maps with their measures.
    pub(crate) fn maps(&self) -> impl Iterator<Item = (&str, &StoredArtifact)> {
        self.outputs.iter().filter_map(|output| match &output.role {
            Role::Map { measure } => Some((measure.as_str(), output)),
            _ => None,
        })
    }

    /// The matrices with their atlases.
    pub(crate) fn matrices(&self) -> impl Iterator<Item = (&str, &StoredArtifact)> {
        self.outputs.iter().filter_map(|output| match &output.role {
            Role::Matrix { atlas } => Some((atlas.as_str(), output)),
            _ => None,
        })
    }

    /// The files of a product, or with none those that belong to no product.
    pub(super) fn files_of(&self, product: Option<&str>) -> impl Iterator<Item = &StoredArtifact> {
        self.outputs.iter().filter(move |file| file.product.as_deref() == product)
    }

    /// That of the files that belong to no product, which are made again whenever the record is.
    pub(super) fn common_fingerprint(&self) -> Option<&Fingerprint> {
        self.files_of(None).next()?.fingerprint.as_ref()
    }
}
