//! Reading back what the participant level wrote.

use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::image::{Grid, Mask, Point, Volume};
use restmap_draw::matrix::Nodes;
use restmap_io::bids::dataset::{Dataset, children};
use restmap_io::table::Table;
use restmap_io::{matrix, nifti};

use super::record::{Record, Role, StoredArtifact};
use crate::report::methods::Methods;

/// The subjects that have a folder of results; an error if there is none.
pub(crate) fn subjects(output: &Path) -> Result<Vec<String>> {
    let subjects = if output.is_dir() { Dataset::open(output)?.subjects } else { Vec::new() };
    ensure!(!subjects.is_empty(), "{} holds no results\n  help: run the participant level first", output.display());
    Ok(subjects)
}

pub(crate) fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().ok()?.modified().ok()
}

/// Whether any participant's results were written after some time.
pub(crate) fn has_results_after(output: &Path, time: SystemTime) -> bool {
    let has_newer_results = |subject: &String| {
        let records = children(&output.join(format!("sub-{subject}/log"))).unwrap_or_default();
        records.iter().any(|path| modified(path) > Some(time))
    };
    subjects(output).unwrap_or_default().par_iter().any(has_newer_results)
}

pub(crate) fn volume(output: &Path, file: &StoredArtifact) -> Result<Volume> {
    nifti::read_volume(&output.join(&file.path))
}

pub(crate) fn mask(output: &Path, file: &StoredArtifact) -> Result<Mask> {
    Ok(volume(output, file)?.select(|value| value > 0.5))
}

fn brain_mask_file(record: &Record) -> Result<&StoredArtifact> {
    record.mask("brain").with_context(|| format!("the record of {} lists no brain mask", record.run))
}

pub(crate) fn brain_mask(output: &Path, record: &Record) -> Result<Mask> {
    mask(output, brain_mask_file(record)?)
}

/// That of a run's maps.
pub(crate) fn grid(output: &Path, record: &Record) -> Result<Grid> {
    Ok(nifti::read_header(&output.join(&brain_mask_file(record)?.path))?.grid)
}

pub(crate) fn matrix(output: &Path, file: &StoredArtifact) -> Result<Array2<f64>> {
    Ok(matrix::read(&output.join(&file.path))?.values)
}

/// The regions of one of a record's atlases.
pub(crate) fn nodes(output: &Path, record: &Record, atlas: &str) -> Result<Nodes> {
    let file = record
        .find(&Role::Regions { atlas: atlas.into() })
        .with_context(|| format!("the record of {} lists no regions of {atlas}", record.run))?;
    nodes_in(&Table::read(&output.join(&file.path))?)
}

/// A table with the column `name`, and perhaps `network`, `x`, `y` and `z`.
pub(crate) fn nodes_in(table: &Table) -> Result<Nodes> {
    let name_column = table.require("name")?;
    Ok(Nodes {
        names: table.rows.iter().map(|row| row.cells[name_column].clone()).collect(),
        networks: networks(table)?,
        centres: centres(table)?,
    })
}

/// Empty unless every row has one.
fn networks(table: &Table) -> Result<Vec<String>> {
    let Some(column) = table.find("network")? else { return Ok(Vec::new()) };
    let networks: Option<Vec<String>> =
        (0..table.rows.len()).map(|row| table.text(row, column).map(String::from)).collect();
    Ok(networks.unwrap_or_default())
}

/// Empty unless the table has all three coordinates.
fn centres(table: &Table) -> Result<Vec<Point>> {
    let mut centres = Vec::new();
    if let [Some(x), Some(y), Some(z)] = [table.find("x")?, table.find("y")?, table.find("z")?] {
        for row in 0..table.rows.len() {
            centres.push([table.number(row, x)?, table.number(row, y)?, table.number(row, z)?]);
        }
    }
    Ok(centres)
}

/// Adds what the records' journals say of their methods, under the name of each pipeline.
pub(crate) fn add_methods<'a>(methods: &mut Methods, records: impl IntoIterator<Item = &'a Record>) {
    for record in records {
        methods.add(&format!("Pipeline {}", record.pipeline), &record.journal);
    }
}
