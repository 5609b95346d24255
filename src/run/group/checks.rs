//! Whether the results of an analysis's runs belong together.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use restmap_core::journal::{Journal, enumerate, enumerate_some};
use restmap_core::units::Millimetres;
use restmap_io::bids::acquisition::AcquisitionId;
use restmap_io::bids::name::Entities;
use restmap_io::nifti;
use restmap_signal::measures::Denoising;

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

/// Warnings where results come from other releases, or from other settings than the rest of their pipeline's.
pub(super) fn warn_of_origins(measures: &[&Measure], latest: &[&Record], journal: &mut Journal) {
    let inputs = || measures.iter().flat_map(|measure| &measure.inputs);
    let versions: BTreeSet<&String> = inputs().map(|input| &input.record.version).collect();
    if versions.len() > 1 {
        journal.warn(format!("the results are from different releases of restmap: {}", enumerate(versions)));
    }

    // For each pipeline and each way in which its settings differ, the measures that have them.
    let mut by_difference = BTreeMap::<(&String, String), Vec<&String>>::new();
    for measure in measures {
        let Record { pipeline, recipe, .. } = measure.inputs[0].record;
        let differs = |other: &&&Record| other.pipeline == *pipeline && !other.recipe.computes_like(recipe);
        if let Some(other) = latest.iter().find(differs) {
            by_difference.entry((pipeline, recipe.differences_from(&other.recipe))).or_default().push(&measure.name);
        }
    }
    for ((pipeline, difference), names) in by_difference {
        journal.warn(format!(
            "{} have other settings than other results of the pipeline {pipeline} ({difference}); group/qc.tsv has \
             the figures of each run's last call",
            enumerate(names)
        ));
    }
}

/// An error unless all runs of a pipeline have made the measure with the same settings.
fn same_settings(measure: &Measure) -> Result<()> {
    // The amplitude measures take all frames.
    let ignores_censoring = measure.inputs[0].rests_on(Denoising::Amplitude);
    let recipe_of = |record: &Record| {
        let mut recipe = record.recipe.clone();
        if ignores_censoring {
            recipe.connectivity.fd_threshold_mm = Millimetres(0.0);
        }
        recipe
    };
    let mut firsts = BTreeMap::new();
    for record in measure.inputs.iter().map(|input| input.record) {
        let first: &Record = firsts.entry(&record.pipeline).or_insert(record);
        ensure!(
            recipe_of(first).computes_like(&recipe_of(record)),
            "{} of {} and {} were made with different settings: {}\n  help: run the participant level again with the \
             same settings for all",
            measure.name,
            first.run,
            record.run,
            recipe_of(first).differences_from(&recipe_of(record))
        );
    }
    Ok(())
}

/// An error unless the files of a measure are there and mean the same.
pub(super) fn same_inputs(output: &Path, measure: &Measure, journal: &mut Journal) -> Result<()> {
    same_settings(measure)?;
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
