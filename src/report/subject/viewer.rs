//! The subject's maps in the interactive viewer.

use std::fs;
use std::path::Path;

use anyhow::Result;
use restmap_io::nifti;

use super::{StoredMap, run_title};
use crate::report::page::Block;
use crate::report::viewer::{Layer, Viewer};
use crate::store::record::{Record, Role, StoredArtifact};

/// restmap's own choice: each map adds its whole file to the page.
const MOST_MAPS: usize = 8;

/// The first results, over the first run's mean image and so only those in its space.
pub(super) fn blocks(output: &Path, records: &[Record]) -> Result<Vec<Block>> {
    let first = &records[0];
    let mut viewer = Viewer::default();
    for record in records.iter().filter(|record| record.run.agrees_on(&first.run, &["space"])) {
        for map in StoredMap::all_of(record) {
            if map.is_comparable_result() && viewer.maps.len() < MOST_MAPS {
                let name = format!("{} ({}, {})", map.meaning.title, run_title(&record.run, records), record.pipeline);
                viewer.maps.push(layer(output, &name, map.file)?);
            }
        }
    }
    if let Some(file) = first.find(&Role::MeanImage) {
        viewer.underlay = Some(layer(output, "mean", file)?);
    }
    viewer.block()
}

/// The file as it is, which saves compressing it again.
fn layer(output: &Path, name: &str, file: &StoredArtifact) -> Result<Layer> {
    let path = output.join(&file.path);
    let grid = nifti::read_header(&path)?.grid;
    Ok(Layer::from_file(name, &grid, &fs::read(&path)?))
}
