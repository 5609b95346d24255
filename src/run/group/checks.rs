//! Whether the results of an analysis's runs belong together.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use restmap_core::journal::{Journal, enumerate, enumerate_some};
use restmap_io::bids::acquisition::AcquisitionId;
use restmap_io::bids::name::Entities;
use restmap_io::nifti;
use serde_json::{Value, to_value};

use super::inputs::Input;
use super::measures::Measure;
use crate::store::read;
use crate::store::record::{Record, Role};

/// A warning where one acquisition is among these results more than once.
pub(super) fn warn_of_versions(records: &[&Record], journal: &mut Journal) {
    let mut by_acquisition = BTreeMap::<AcquisitionId, BTreeSet<&Entities>>::new();
    for record in records {
        by_acquisition.entry(AcquisitionId::of(&record.run)).or_default().insert(&record.run);
    }
    if let Some(versions) = by_acquisition.values().find(|versions| versions.len() > 1) {
        journal.warn(format!(
            "some results are versions of one acquisition, such as {}. The tests average them like runs, and \
             reliability takes only the first; choose one version with --bids-filter-file",
            enumerate(versions)
        ));
    }
}

/// An error unless all runs of a pipeline were made with the same settings.
pub(super) fn same_settings(records: &[&Record], journal: &mut Journal) -> Result<()> {
    let mut firsts = BTreeMap::new();
    for &record in records {
        let first: &Record = firsts.entry(&record.pipeline).or_insert(record);
        ensure!(
            first.recipe.computes_like(&record.recipe),
            "{} and {} were made with different settings: {}\n  help: run the participant level again with the same \
             settings for all",
            first.run,
            record.run,
            differences("", &to_value(&first.recipe)?, &to_value(&record.recipe)?).join("; ")
        );
    }
    let versions: BTreeSet<&String> = records.iter().map(|record| &record.version).collect();
    if versions.len() > 1 {
        journal.warn(format!("the results are from different releases of restmap: {}", enumerate(versions)));
    }
    Ok(())
}

/// The keys and values at which two recipes differ. `path` holds the keys so far, each with a dot.
fn differences(path: &str, a: &Value, b: &Value) -> Vec<String> {
    match (a.as_object(), b.as_object()) {
        (Some(first), Some(second)) => {
            let keys: BTreeSet<&String> =
                first.keys().chain(second.keys()).filter(|key| *key != "description").collect();
            keys.into_iter().flat_map(|key| differences(&format!("{path}{key}."), &a[key], &b[key])).collect()
        }
        _ if a == b => Vec::new(),
        _ => vec![format!("{} is {a} and {b}", path.trim_end_matches('.'))],
    }
}

/// An error unless the files of a measure are there and mean the same.
pub(super) fn same_inputs(output: &Path, measure: &Measure, journal: &mut Journal) -> Result<()> {
    let inputs = &measure.inputs;
    if let Some(other) = inputs.iter().find(|input| definition_of(input) != definition_of(&inputs[0])) {
        bail!(
            "{} and {} were made with different settings: {} is not defined alike\n  help: run the participant level \
             again with the same seeds and atlases for all",
            inputs[0].stored.path,
            other.stored.path,
            measure.name
        );
    }
    let have_changed: Vec<bool> = inputs.par_iter().map(|input| has_changed(output, input)).collect::<Result<_>>()?;
    let changed = inputs.iter().zip(have_changed).filter(|(_, has_changed)| *has_changed);
    let changed: Vec<&String> = changed.map(|(input, _)| &input.stored.path).collect();
    if !changed.is_empty() {
        let names = enumerate_some(&changed);
        journal.warn(format!("changed since the participant level wrote them, and used as they are: {names}"));
    }
    Ok(())
}

/// The text that changes with the seed or atlas behind a file.
fn definition_of<'a>(input: &Input<'a>) -> Option<&'a String> {
    input.record.products.get(input.stored.product.as_ref()?)
}

/// Whether a file differs from its record; an error if it cannot be used at all.
fn has_changed(output: &Path, input: &Input) -> Result<bool> {
    let checksum = input.file.checksum()?;
    let has_changed = input.stored.sha256.as_ref().is_some_and(|recorded| recorded != checksum);
    // The run's mask says where its map has values.
    if has_changed && matches!(input.stored.role, Role::Map { .. }) {
        let path = input.file.path();
        let grid = nifti::read_header(path)?.grid;
        let expected = read::grid(output, input.record)?;
        ensure!(
            grid.matches(&expected),
            "a map and its mask are on different grids: {} has {grid}, but the mask has {expected}",
            path.display()
        );
    }
    Ok(has_changed)
}
