//! The record of what one pipeline made of one run.
//!
//! A record is written after the files that it lists and removed before them, so results without one are unfinished.
//! Reruns, reports and the group level know the results through their records alone. Every later release must read
//! these files: add fields with defaults, and never rename one.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use restmap_core::artifact::Meaning;
pub(crate) use restmap_core::artifact::Role;
use restmap_core::journal::Journal;
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::Failure;
use restmap_io::{checksum, file_name, json};
use restmap_signal::denoise::recipe::Recipe;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::derivative::check_format;
use super::fingerprint::Fingerprint;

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
    /// An error unless the file is there as it was written.
    pub(crate) fn verify(&self, output: &Path) -> Result<()> {
        let path = output.join(&self.path);
        let intact = path.is_file()
            && self.sha256.as_ref().is_none_or(|sum| checksum::of_file(&path).is_ok_and(|own| own == *sum));
        ensure!(
            intact,
            "{} is missing or has changed since it was written\n  help: run the participant level again",
            path.display()
        );
        Ok(())
    }
}

/// The columns of `qc.tsv`; `None` is `n/a`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Qc {
    pub(crate) mean_fd: Option<f64>,
    pub(crate) max_fd: Option<f64>,
    pub(crate) n_frames: usize,
    pub(crate) n_dummy: usize,
    pub(crate) n_censored: usize,
    pub(crate) seconds_kept: f64,
    pub(crate) dof: Option<f64>,
    pub(crate) tsnr: f64,
    pub(crate) n_regressors: usize,
    pub(crate) dof_lost: Option<f64>,
    pub(crate) mean_dvars_before: Option<f64>,
    pub(crate) mean_dvars_after: Option<f64>,
    pub(crate) n_voxels: usize,
    pub(crate) n_voxels_dropped: usize,
    pub(crate) repetition_time: f64,
}

impl Qc {
    /// Each column's name and value, NaN where there is none.
    pub(crate) fn columns(&self) -> Vec<(String, f64)> {
        let Ok(Value::Object(fields)) = serde_json::to_value(self) else { return Vec::new() };
        fields.into_iter().map(|(name, value)| (name, value.as_f64().unwrap_or(f64::NAN))).collect()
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
    /// The results that were asked for, such as `alff` or `seed:PCC`, each with a text that changes when its
    /// definition does.
    pub(crate) products: BTreeMap<String, String>,
    /// Why some of what was asked for is missing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) refusal: Option<String>,
    pub(crate) qc: Qc,
    pub(crate) journal: Journal,
    pub(crate) outputs: Vec<StoredArtifact>,
}

pub(super) fn stays_inside(path: &Path) -> bool {
    path.components().all(|part| matches!(part, std::path::Component::Normal(_)))
}

/// The path of a file in a subject's `log` folder.
pub(crate) fn log_file(run: &Entities, pipeline: &str, suffix: &str) -> String {
    format!("sub-{}/log/{}_{suffix}.json", run.subject(), run.with("desc", pipeline))
}

/// Where the last failure of a pipeline on a run is noted, until it succeeds.
pub(crate) fn failure_file(run: &Entities, pipeline: &str) -> String {
    format!("logs/failures/{}.json", run.with("desc", pipeline))
}

impl Record {
    pub(crate) fn path(run: &Entities, pipeline: &str) -> String {
        log_file(run, pipeline, "record")
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let value: Value = json::read(path)?;
        check_format(value["format_version"].as_u64(), path)?;
        let mut record: Self =
            serde_json::from_value(value).with_context(|| format!("{} is not a record of restmap", path.display()))?;
        ensure!(
            record.outputs.iter().all(|output| stays_inside(output.path.as_ref())),
            "{} lists a file outside its folder",
            path.display()
        );
        super::format1::add_meanings(&mut record.outputs);
        Ok(record)
    }

    /// A subject's records, by run and pipeline.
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

    /// The failure of a later attempt, which makes these results out of date.
    pub(crate) fn superseded_by<'a>(&self, failures: &'a [Failure]) -> Option<&'a Failure> {
        failures.iter().find(|failure| failure.entities == self.run && failure.pipelines.contains(&self.pipeline))
    }
}

/// The noted failures of one subject, or of all.
pub(crate) fn failures(output: &Path, subject: Option<&str>) -> Vec<Failure> {
    let prefix = subject.map_or_else(String::new, |subject| format!("sub-{subject}_"));
    let paths = children(&output.join("logs/failures")).unwrap_or_default();
    paths.iter().filter(|path| file_name(path).starts_with(&prefix)).filter_map(|path| json::read(path).ok()).collect()
}
