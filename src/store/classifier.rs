//! The file that `restmap train-ica` writes.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use restmap_signal::denoise::ica::classifier::{Forest, Score};
use serde::{Deserialize, Serialize};

const MODEL_VERSION: u64 = 1;

/// A trained classifier. Every later release must read this form.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Model {
    restmap_ica_model: u64,
    pub(crate) subjects: usize,
    pub(crate) runs: usize,
    pub(crate) held_out: Vec<Score>,
    pub(crate) forest: Forest,
}

impl Model {
    pub(crate) fn new(forest: Forest, subjects: usize, runs: usize, held_out: Vec<Score>) -> Self {
        Self { restmap_ica_model: MODEL_VERSION, subjects, runs, held_out, forest }
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let value: serde_json::Value = restmap_io::json::read(path)?;
        let check = || {
            let version = value["restmap_ica_model"].as_u64().context("it was not made by `restmap train-ica`")?;
            ensure!(
                version <= MODEL_VERSION,
                "it has the format version {version}, and this release reads up to {MODEL_VERSION}"
            );
            let model: Self = serde_json::from_value(value)?;
            model.forest.validate().map(|()| model)
        };
        check().with_context(|| format!("cannot use the classifier {}", path.display()))
    }
}
