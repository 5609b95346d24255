//! The file that `restmap train-ica` writes.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use restmap_io::json;
use restmap_signal::denoise::ica::classifier::{Forest, Score};
use serde::{Deserialize, Serialize};
use serde_json::Value;

const MODEL_VERSION: u64 = 1;

/// A trained classifier. Every later release must read this form.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Model {
    /// Its name also tells this file from any other JSON.
    #[serde(rename = "restmap_ica_model")]
    version: u64,
    /// How many it was trained on.
    pub(crate) subjects: usize,
    pub(crate) runs: usize,
    /// How well it did on subjects that were left out of training; empty for one subject.
    pub(crate) held_out: Vec<Score>,
    pub(crate) forest: Forest,
}

impl Model {
    pub(crate) fn new(forest: Forest, subjects: usize, runs: usize, held_out: Vec<Score>) -> Self {
        Self { version: MODEL_VERSION, subjects, runs, held_out, forest }
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        Self::from_json(json::read_large(path)?)
            .with_context(|| format!("cannot use the classifier {}", path.display()))
    }

    /// The version is looked at first, since a later format may fail to parse for any reason.
    fn from_json(value: Value) -> Result<Self> {
        let version = value["restmap_ica_model"].as_u64().context("it was not made by `restmap train-ica`")?;
        ensure!(
            version <= MODEL_VERSION,
            "it has the format version {version}, and this release reads up to {MODEL_VERSION}"
        );
        let model: Self = serde_json::from_value(value)?;
        model.forest.validate()?;
        Ok(model)
    }
}
