//! The variance of each map over a subject's runs of one task.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::Mask;
use restmap_core::journal::count;
use restmap_core::numeric::summary::{mean, variance};
use restmap_core::text::short;
use restmap_draw::slices::{Scale, Stage};
use restmap_io::bids::acquisition::first_versions;
use restmap_io::bids::name::Entities;

use super::StoredMap;
use crate::report::page::Block;
use crate::store::read;
use crate::store::record::Record;

/// What the repetitions of a scan have in common. Its order is that of the report.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Condition<'a> {
    task_and_space: Entities,
    /// So that the default pipeline comes first.
    is_other_pipeline: bool,
    pipeline: &'a str,
}

/// A fold for each condition that has several runs. Of several versions of one acquisition, the first stands for it.
pub(super) fn blocks(output: &Path, records: &[Record]) -> Result<Vec<Block>> {
    let mut repetitions = BTreeMap::<Condition, Vec<&Record>>::new();
    for record in records {
        let condition = Condition {
            task_and_space: record.run.only(&["task", "space", "cohort", "res"]),
            is_other_pipeline: record.pipeline != "default",
            pipeline: &record.pipeline,
        };
        repetitions.entry(condition).or_default().push(record);
    }
    for runs in repetitions.values_mut() {
        let acquisitions = first_versions(runs.iter().map(|record| &record.run));
        *runs = acquisitions.into_iter().map(|place| runs[place]).collect();
    }
    repetitions.retain(|_, runs| runs.len() > 1);

    let mut folds = Vec::new();
    for (condition, runs) in &repetitions {
        let task = condition.task_and_space.only(&["task"]);
        let title = format!("{task}, pipeline {}: {}", condition.pipeline, count(runs.len(), "run"));
        folds.push(Block::Fold { title, open: folds.is_empty(), blocks: comparison(output, runs)? });
    }
    Ok(folds)
}

/// The figures for some runs, or the reason why there are none.
fn comparison(output: &Path, runs: &[&Record]) -> Result<Vec<Block>> {
    if !are_aligned(output, runs)? {
        return Ok(vec![Block::text(
            "These runs are not known to be aligned with each other, so they are not compared.",
        )]);
    }
    if !runs.iter().all(|record| record.recipe.computes_like(&runs[0].recipe)) {
        return Ok(vec![Block::text("These runs were processed with different settings, so they are not compared.")]);
    }
    let brain = common_brain(output, runs)?;
    let stage = Stage::new(&brain, None);
    let mut maps = StoredMap::all_of(runs[0]);
    maps.retain(StoredMap::is_comparable_result);
    let figures = maps.par_iter().map(|map| variance_figure(output, runs, map, &brain, &stage));
    Ok(figures.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

/// Whether a voxel is the same place in all runs.
fn are_aligned(output: &Path, runs: &[&Record]) -> Result<bool> {
    let space = runs[0].run.space();
    if !space.is_anatomical() {
        return Ok(!space.is_individual());
    }
    // A session with an anatomy of its own has a grid of its own.
    let grids = runs.iter().map(|record| read::grid(output, record)).collect::<Result<Vec<_>>>()?;
    Ok(grids.iter().all(|grid| grid.matches(&grids[0])))
}

/// The first run's voxels that lie in the brain in every run.
fn common_brain(output: &Path, runs: &[&Record]) -> Result<Mask> {
    let mut common = read::brain_mask(output, runs[0])?;
    for record in &runs[1..] {
        let brain = read::brain_mask(output, record)?;
        common = common.subset(&common.columns_within(&brain));
    }
    Ok(common)
}

/// Over the runs that have a map like `first`; none if no other has.
fn variance_figure(
    output: &Path,
    runs: &[&Record],
    first: &StoredMap,
    brain: &Mask,
    stage: &Stage,
) -> Result<Option<Block>> {
    let mut maps = Vec::new();
    for file in runs.iter().filter_map(|record| record.find(&first.file.role)) {
        maps.push(read::volume(output, file)?.at(brain));
    }
    if maps.len() < 2 {
        return Ok(None);
    }
    let variance_at = |column: usize| variance(maps.iter().map(|map| map[column])) as f32;
    let variances: Vec<f32> = (0..brain.len()).map(variance_at).collect();

    let title = format!("Test–retest variance: {}", first.meaning.title);
    let svg = stage.map(&brain.unmask(&variances), &Scale::fitted(&variances, false, "variance"), None);
    let caption =
        format!("The sample variance over {} runs. Mean in the brain: {}.", maps.len(), short(mean(variances)));
    Ok(Some(Block::figure(&title, svg, &caption)))
}
