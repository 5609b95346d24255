//! The voxels on which an analysis compares its runs: `--min-coverage`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use anyhow::{Result, ensure};
use rayon::prelude::*;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Grid, Mask};
use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_core::numeric::summary::quantile;
use restmap_io::bids::name::Entities;
use restmap_stats::glm::Coverage;

use super::analysis::conditions;
use super::inputs::CommonDomain;
use crate::store::read;
use crate::store::record::Record;

/// A common mask under this share of the median mask gets a warning, and so does a run with no more of the common mask.
/// restmap's own choice, to notice poor coverage.
const LEAST_COMMON_SHARE: f64 = 0.8;

/// Voxels whose volumes differ by more than this share differ in their noise and in how alike neighbours are.
/// restmap's own choice, above what rounding in a scanner's header makes.
const SAME_VOXEL_VOLUME: f64 = 0.05;

/// The error where the masks are sound, and have nothing in common.
#[derive(Debug)]
pub(super) struct NoCommonVoxel {
    smallest: Entities,
    /// Those that a voxel must lie in, in words.
    masks: String,
}

impl fmt::Display for NoCommonVoxel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "no voxel lies in {}; the smallest is that of {}", self.masks, self.smallest)
    }
}

/// The voxels of the commonest grid that enough subjects have; an error if there is none.
pub(super) fn of_runs(
    output: &Path,
    records: &[&Record],
    space: Space,
    min_coverage: f64,
    journal: &mut Journal,
) -> Result<CommonDomain> {
    let grids: Vec<Grid> = records.par_iter().map(|record| read::grid(output, record)).collect::<Result<_>>()?;
    let model = commonest(&grids);
    let names: Vec<Entities> = records.iter().map(|record| record.run.without(&["space"])).collect();
    describe_other_grids(&names, &grids, &grids[model], journal);
    let mask_of = |run: usize| Ok(read::brain_mask(output, records[run])?.resampled(&grids[model]));
    let subjects: Vec<&str> = records.iter().map(|record| record.run.subject()).collect();
    let votes = Votes::count(&grids[model], &subjects, mask_of)?;
    let common = votes.covered(min_coverage);

    // In voxels of the common grid.
    let voxel_mm3 = grids[model].voxel_volume_mm3();
    let size_of = |run: usize| records[run].qc.n_voxels as f64 * (grids[run].voxel_volume_mm3() / voxel_mm3);
    let median = quantile((0..records.len()).map(size_of), 0.5).round();
    let smallest = (0..records.len()).min_by(|&a, &b| size_of(a).total_cmp(&size_of(b))).unwrap_or(0);
    let smallest = &records[smallest].run;
    ensure!(!common.is_empty(), NoCommonVoxel { smallest: smallest.clone(), masks: votes.masks(min_coverage) });
    if (common.len() as f64) < LEAST_COMMON_SHARE * median {
        journal.warn(format!(
            "only {} voxels lie in {}, while the median mask has {median}; the smallest is that of {smallest}",
            common.len(),
            votes.masks(min_coverage)
        ));
    }

    let mut gaps = BTreeMap::new();
    if common.len() > votes.covered(1.0).len() {
        let gaps_of = |run: usize| {
            let mask = mask_of(run)?;
            Ok((
                conditions(records[run]),
                Vec::from_iter((0..common.len()).filter(|&at| !mask.contains(common.index(at)))),
            ))
        };
        gaps = (0..records.len()).into_par_iter().map(gaps_of).collect::<Result<_>>()?;
        let lacked = records.iter().zip(&names).map(|(record, name)| (name, gaps[&conditions(record)].len()));
        warn_of_gaps(lacked, common.len(), journal);
    }
    CommonDomain::with_gaps(Domain::of_voxels(common, space), gaps)
}

/// Names those who lack much of the tested voxels, given how many each lacks.
pub(super) fn warn_of_gaps(
    lacked: impl Iterator<Item = (impl fmt::Display, usize)>,
    voxels: usize,
    journal: &mut Journal,
) {
    let shares = lacked.map(|(name, lacked)| (name, lacked as f64 / voxels as f64));
    let large = shares.filter(|(_, share)| *share > 1.0 - LEAST_COMMON_SHARE);
    let names = Vec::from_iter(large.map(|(name, share)| format!("{name} ({:.0}%)", 100.0 * share)));
    if !names.is_empty() {
        journal.warn(format!("much of the mask is missing in {}; it is tested on the others", enumerate_some(&names)));
    }
}

/// How many have each voxel of a grid.
pub(super) struct Votes {
    grid: Grid,
    of_voxels: Vec<Vote>,
    all: Vote,
}

#[derive(Clone, Copy, Default)]
struct Vote {
    runs: u32,
    /// Those with any run that has it.
    subjects: u32,
}

impl Votes {
    /// `subjects` says whose each run is, and `mask_of` gives a run's voxels on the grid.
    pub(super) fn count(
        grid: &Grid,
        subjects: &[&str],
        mask_of: impl Fn(usize) -> Result<Mask> + Sync,
    ) -> Result<Self> {
        let mut runs_by_subject = BTreeMap::<&str, Vec<usize>>::new();
        for (run, subject) in subjects.iter().enumerate() {
            runs_by_subject.entry(subject).or_default().push(run);
        }
        let mut of_voxels = vec![Vote::default(); grid.len()];
        // A few subjects are read at once, so that their masks are never all in memory.
        for some in Vec::from_iter(runs_by_subject.values()).chunks(4 * rayon::current_num_threads()) {
            let read = |runs: &&Vec<usize>| runs.iter().map(|&run| mask_of(run)).collect();
            for masks in some.par_iter().map(read).collect::<Result<Vec<Vec<Mask>>>>()? {
                for (place, mask) in masks.iter().enumerate() {
                    for index in mask.indices() {
                        of_voxels[index].runs += 1;
                        of_voxels[index].subjects += u32::from(!masks[..place].iter().any(|mask| mask.contains(index)));
                    }
                }
            }
        }
        let all = Vote { runs: subjects.len() as u32, subjects: runs_by_subject.len() as u32 };
        Ok(Self { grid: grid.clone(), of_voxels, all })
    }

    fn least_subjects(&self, min_coverage: f64) -> u32 {
        Coverage::least_count(min_coverage, self.all.subjects as usize).max(1) as u32
    }

    /// The masks that a voxel must lie in, in words.
    fn masks(&self, min_coverage: f64) -> String {
        match self.least_subjects(min_coverage) {
            _ if min_coverage >= 1.0 => "every run's brain mask".into(),
            least if least == self.all.subjects => "every subject's brain mask".into(),
            least => format!("the brain masks of {least} of the {} subjects", self.all.subjects),
        }
    }

    /// The voxels that this share of the subjects have; with 1, those that every run has.
    pub(super) fn covered(&self, min_coverage: f64) -> Mask {
        let least = self.least_subjects(min_coverage);
        let is_covered =
            |vote: Vote| if min_coverage < 1.0 { vote.subjects >= least } else { vote.runs == self.all.runs };
        Mask::from_fn(&self.grid, |index| is_covered(self.of_voxels[index]))
    }
}

/// The place of the first of the grids that most runs have.
pub(super) fn commonest(grids: &[Grid]) -> usize {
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

pub(super) fn describe_other_grids(names: &[impl fmt::Display], grids: &[Grid], usual: &Grid, journal: &mut Journal) {
    let mut resampled = Vec::new();
    let mut of_other_size = Vec::new();
    for (name, grid) in names.iter().zip(grids).filter(|(_, grid)| !grid.matches(usual)) {
        if (grid.voxel_volume_mm3() / usual.voxel_volume_mm3() - 1.0).abs() > SAME_VOXEL_VOLUME {
            of_other_size.push(name);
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
