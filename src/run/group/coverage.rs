//! The voxels on which an analysis compares its runs.

use std::fmt;
use std::path::Path;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Grid, Mask};
use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_core::numeric::summary::quantile;
use restmap_io::bids::name::Entities;

use super::inputs::CommonDomain;
use crate::store::read;
use crate::store::record::Record;

/// A common mask under this share of the median mask gets a warning. restmap's own choice, to notice a run with poor
/// coverage, which takes voxels from everyone.
const LEAST_COMMON_SHARE: f64 = 0.8;

/// Voxels whose volumes differ by more than this share differ in their noise and in how alike neighbours are.
/// restmap's own choice, above what rounding in a scanner's header makes.
const SAME_VOXEL_VOLUME: f64 = 0.05;

/// The error where the masks are sound, and have nothing in common.
#[derive(Debug)]
pub(super) struct NoCommonVoxel {
    smallest: Entities,
}

impl fmt::Display for NoCommonVoxel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "no voxel lies in every run's brain mask; the smallest is that of {}", self.smallest)
    }
}

/// The voxels of the commonest grid that lie in every run's brain mask; an error if there is none.
pub(super) fn common_domain(
    output: &Path,
    records: &[&Record],
    space: Space,
    journal: &mut Journal,
) -> Result<CommonDomain> {
    let grids: Vec<Grid> = records.par_iter().map(|record| read::grid(output, record)).collect::<Result<_>>()?;
    let model = commonest(&grids);
    describe_other_grids(records, &grids, &grids[model], journal);
    let common = intersect_masks(output, records, read::brain_mask(output, records[model])?)?;

    // In voxels of the common grid.
    let voxel_mm3 = grids[model].voxel_volume_mm3();
    let size_of = |run: usize| records[run].qc.n_voxels as f64 * (grids[run].voxel_volume_mm3() / voxel_mm3);
    let median = quantile((0..records.len()).map(size_of), 0.5).round();
    let smallest = (0..records.len()).min_by(|&a, &b| size_of(a).total_cmp(&size_of(b))).unwrap_or(0);
    let smallest = &records[smallest].run;
    ensure!(!common.is_empty(), NoCommonVoxel { smallest: smallest.clone() });
    if (common.len() as f64) < LEAST_COMMON_SHARE * median {
        journal.warn(format!(
            "only {} voxels lie in every brain mask, while the median mask has {median}; the smallest is that of \
             {smallest}",
            common.len()
        ));
    }
    CommonDomain::new(Domain::of_voxels(common, space))
}

/// The place of the first of the grids that most runs have.
fn commonest(grids: &[Grid]) -> usize {
    // For each distinct grid, the places at which it stands.
    let mut kinds: Vec<Vec<usize>> = Vec::new();
    for (place, grid) in grids.iter().enumerate() {
        match kinds.iter_mut().find(|places| grids[places[0]].matches(grid)) {
            Some(places) => places.push(place),
            None => kinds.push(vec![place]),
        }
    }
    // Of equally long lists, `max_by_key` takes the last.
    kinds.iter().rev().max_by_key(|places| places.len()).map_or(0, |places| places[0])
}

fn describe_other_grids(records: &[&Record], grids: &[Grid], usual: &Grid, journal: &mut Journal) {
    let mut resampled = Vec::new();
    let mut of_other_size = Vec::new();
    for (record, grid) in records.iter().zip(grids).filter(|(_, grid)| !grid.matches(usual)) {
        let name = record.run.without(&["space"]);
        if (grid.voxel_volume_mm3() / usual.voxel_volume_mm3() - 1.0).abs() > SAME_VOXEL_VOLUME {
            of_other_size.push(name.clone());
        }
        resampled.push(name);
    }
    if resampled.is_empty() {
        return;
    }
    journal.note(format!("the maps of {} were resampled to the commonest grid, {usual}", enumerate_some(&resampled)));
    journal.method(format!(
        "The maps of {} were brought to the grid of the others by nearest neighbour.",
        count(resampled.len(), "run")
    ));
    if !of_other_size.is_empty() {
        journal.warn(format!(
            "the voxels of {} have another size than the others', which changes amplitudes and ReHo even where the \
             brains are alike",
            enumerate_some(&of_other_size)
        ));
    }
}

/// The voxels of `model` that lie in the brain mask of every run.
fn intersect_masks(output: &Path, records: &[&Record], model: Mask) -> Result<Mask> {
    let covered_by = |record: &&Record| -> Result<Vec<bool>> {
        let mask = read::brain_mask(output, record)?.resampled(model.grid());
        Ok(model.indices().map(|index| mask.contains(index)).collect())
    };
    let by_both = |a: Vec<bool>, b: Vec<bool>| Ok(a.into_iter().zip(b).map(|(a, b)| a && b).collect());
    let is_covered = records.par_iter().map(covered_by).try_reduce(|| vec![true; model.len()], by_both)?;
    Ok(model.retain(|column| is_covered[column]))
}
