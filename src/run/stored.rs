//! Reading back what the participant level wrote.

use std::path::Path;

use anyhow::{Result, ensure};
use ndarray::Array2;
use restmap_core::image::{Mask, Volume};
use restmap_io::bids::dataset::Dataset;
use restmap_io::nifti;
use restmap_io::table::Table;

use crate::report::matrix::Nodes;
use crate::report::methods::Methods;
use crate::store::record::{Record, Role, StoredArtifact};

/// The subjects that have a folder of results.
pub(crate) fn subjects(output: &Path) -> Result<Vec<String>> {
    let subjects = if output.is_dir() { Dataset::open(output)?.subjects } else { Vec::new() };
    ensure!(!subjects.is_empty(), "{} holds no results\n  help: run the participant level first", output.display());
    Ok(subjects)
}

pub(super) fn volume(output: &Path, file: &StoredArtifact) -> Result<Volume> {
    nifti::read_volume(&output.join(&file.path))
}

pub(super) fn mask(output: &Path, file: &StoredArtifact) -> Result<Mask> {
    Ok(volume(output, file)?.select(|value| value > 0.5))
}

pub(super) fn brain_mask(output: &Path, record: &Record) -> Result<Mask> {
    let file =
        record.mask("brain").ok_or_else(|| anyhow::anyhow!("the record of {} lists no brain mask", record.run))?;
    mask(output, file)
}

pub(super) fn matrix(output: &Path, file: &StoredArtifact) -> Result<Array2<f64>> {
    Ok(restmap_io::matrix::read(&output.join(&file.path))?.values)
}

/// The regions of one of a record's atlases.
pub(super) fn nodes(output: &Path, record: &Record, atlas: &str) -> Result<Nodes> {
    let file = record.find(&Role::Regions { atlas: atlas.into() });
    let file = file.ok_or_else(|| anyhow::anyhow!("the record of {} lists no regions of {atlas}", record.run))?;
    read_nodes(&output.join(&file.path))
}

/// A table with the column `name`, and perhaps `network`, `x`, `y` and `z`.
pub(super) fn read_nodes(path: &Path) -> Result<Nodes> {
    let table = Table::read(path)?;
    let (rows, name) = (0..table.rows.len(), table.require("name")?);
    let mut nodes = Nodes { names: table.rows.iter().map(|row| row.cells[name].clone()).collect(), ..Nodes::default() };
    if let Some(network) = table.find("network")? {
        nodes.networks = rows
            .clone()
            .map(|row| table.text(row, network).map(String::from))
            .collect::<Option<_>>()
            .unwrap_or_default();
    }
    if let [Some(x), Some(y), Some(z)] = [table.find("x")?, table.find("y")?, table.find("z")?] {
        nodes.centres = rows
            .map(|row| Ok([table.number(row, x)?, table.number(row, y)?, table.number(row, z)?]))
            .collect::<Result<_>>()?;
    }
    Ok(nodes)
}

pub(super) fn add_methods<'a>(methods: &mut Methods, records: impl IntoIterator<Item = &'a Record>) {
    records.into_iter().for_each(|record| methods.add(&format!("Pipeline {}", record.pipeline), &record.journal));
}
