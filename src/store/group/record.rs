//! The record of one group result, and reading results back.

use std::marker::PhantomData;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use ndarray::Array2;
use restmap_core::image::{Mask, Volume};
use restmap_core::journal::Journal;
use restmap_io::nifti::{self, Scan};
use restmap_io::{json, matrix};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Layout;
use crate::store::derivative::{FORMAT_VERSION, VERSION, check_format};
use crate::store::fingerprint::Fingerprint;
use crate::store::record::{StoredArtifact, stays_inside};

/// The fields of a record or of a call's contents, after those that say who wrote them.
#[derive(Serialize)]
pub(super) struct Versioned<'a, T> {
    format_version: u32,
    version: &'static str,
    #[serde(flatten)]
    fields: &'a T,
}

impl<'a, T> Versioned<'a, T> {
    pub(super) fn new(fields: &'a T) -> Self {
        Self { format_version: FORMAT_VERSION, version: VERSION, fields }
    }
}

fn read_versioned<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let value: Value = json::read_large(path).map_err(with_remedy)?;
    check_format(value["format_version"].as_u64(), path)?;
    let record = serde_json::from_value(value);
    record.with_context(|| format!("{} is not a record of restmap", path.display())).map_err(with_remedy)
}

#[derive(Serialize, Deserialize)]
pub(super) struct ResultRecord<S> {
    pub(super) fingerprint: Fingerprint,
    pub(super) journal: Journal,
    pub(super) summary: S,
    pub(super) outputs: Vec<StoredArtifact>,
}

impl<S: DeserializeOwned> ResultRecord<S> {
    pub(super) fn read(output: &Path, path: &str) -> Result<Self> {
        let path = output.join(path);
        let record: Self = read_versioned(&path)?;
        if !record.outputs.iter().all(|file| stays_inside(file.path.as_ref())) {
            return Err(with_remedy(anyhow!("{} lists a file outside its folder", path.display())));
        }
        Ok(record)
    }
}

impl<S> ResultRecord<S> {
    /// The first of its files that is missing or has changed.
    pub(super) fn first_damaged(&self, output: &Path) -> Option<&StoredArtifact> {
        self.outputs.iter().find(|file| file.verify(output).is_err())
    }
}

/// Where the record of a result with the summary `S` lies, relative to the output folder.
#[derive(Serialize, Deserialize)]
#[serde(transparent, bound = "")]
pub(crate) struct RecordPath<S> {
    path: String,
    #[serde(skip)]
    summary: PhantomData<S>,
}

impl<S> RecordPath<S> {
    pub(super) fn new(path: String) -> Self {
        Self { path, summary: PhantomData }
    }
}

/// All that a report can know: the stored results of one command.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub(super) output: &'a Path,
    pub(super) layout: Layout,
}

impl Reader<'_> {
    /// Those of the last call.
    pub(crate) fn contents<C: DeserializeOwned>(&self) -> Result<C> {
        read_versioned(&self.output.join(self.layout.contents()))
    }

    /// An error unless the files that the summary speaks of are still those that were written with it.
    pub(crate) fn summary<S: DeserializeOwned>(&self, record: &RecordPath<S>) -> Result<S> {
        let record = ResultRecord::<S>::read(self.output, &record.path)?;
        if let Some(file) = record.first_damaged(self.output) {
            let path = self.output.join(&file.path);
            return Err(with_remedy(anyhow!("{} is missing or has changed since it was written", path.display())));
        }
        Ok(record.summary)
    }

    pub(crate) fn volume(&self, path: &str) -> Result<Volume> {
        nifti::read_volume(&self.output.join(path))
    }

    pub(crate) fn mask(&self, path: &str) -> Result<Mask> {
        Ok(self.volume(path)?.select(|value| value != 0.0))
    }

    /// Each of the maps in one file, at the voxels of a mask on their grid.
    pub(crate) fn maps(&self, path: &str, mask: &Mask) -> Result<Vec<Vec<f32>>> {
        let file = Scan::open(&[self.output.join(path)])?;
        ensure!(file.header.grid.matches(mask.grid()), "{path} is not on the grid of its mask");
        let mut maps = Vec::new();
        file.stream(file.header.frames, |_, map| {
            let map = map.to_vec();
            maps.push(mask.indices().map(|index| map[index]).collect());
            Ok(())
        })?;
        Ok(maps)
    }

    pub(crate) fn matrix(&self, path: &str, node_count: usize) -> Result<Array2<f64>> {
        let values = matrix::read(&self.output.join(path))?.values;
        ensure!(values.nrows() == node_count, "{path} does not have {node_count} nodes");
        Ok(values)
    }
}

/// Adds what to do about a damaged result.
fn with_remedy(error: anyhow::Error) -> anyhow::Error {
    anyhow!("{error:#}\n  help: run the analysis again, which computes only what is not current")
}
