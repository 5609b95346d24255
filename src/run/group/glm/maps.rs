//! The maps that a table names, and the voxels on which they are compared.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Grid, Mask, Volume};
use restmap_core::journal::{Journal, enumerate};
use restmap_io::bids::name::Name;
use restmap_io::source::{Links, SourceFile};
use restmap_io::{file_name, nifti};
use restmap_stats::averaging::{Measurements, Observation};
use restmap_stats::design::Test;
use serde::Serialize;

use super::Settings;
use crate::run::group::coverage::{self, Votes};
use crate::run::group::inputs::{CommonDomain, Provenance};
use crate::run::group::listing::{Listed, Listing};

/// A value beyond this is a filler, whose square would not be finite. restmap's own choice.
const LARGEST_VALUE: f32 = 1e18;

/// One for each row that is kept.
#[derive(Serialize)]
pub(super) struct GivenMaps {
    files: Vec<SourceFile>,
    keep_zeros: bool,
    pub(super) common: CommonDomain,
    #[serde(skip)]
    pub(super) provenance: Provenance<'static>,
}

/// The voxels in which a map has a value.
fn with_values(map: &Volume, keep_zeros: bool) -> Mask {
    map.select(|value| value.abs() < LARGEST_VALUE && (keep_zeros || value != 0.0))
}

impl Measurements for GivenMaps {
    fn element_count(&self) -> usize {
        self.common.domain.len()
    }

    fn load(&self, measurement: usize) -> Result<Vec<f32>> {
        let map = nifti::read_volume(self.files[measurement].path())?;
        let voxels = self.common.domain.voxels()?;
        let present = with_values(&map, self.keep_zeros).resampled(voxels.grid());
        let or_gap = |(value, index): (f32, usize)| if present.contains(index) { value } else { f32::NAN };
        Ok(map.at(voxels).into_iter().zip(voxels.indices()).map(or_gap).collect())
    }
}

impl GivenMaps {
    /// Reads each map that is in a test once, so that a fault shows before anything is computed.
    pub(super) fn read(
        settings: &Settings,
        listing: &Listing<PathBuf>,
        tests: &[Test],
        journal: &mut Journal,
    ) -> Result<Self> {
        let kept: Vec<&Listed<PathBuf>> = listing.rows.iter().filter(|row| row.is_kept).collect();
        let files: Vec<SourceFile> = kept.iter().map(|row| Links::default().source(&row.address)).collect();
        let grid_of = |(row, file): (&&Listed<PathBuf>, &SourceFile)| {
            file.checksum().and_then(|_| Ok(nifti::read_header(file.path())?.grid)).with_context(|| row.place.clone())
        };
        let grids: Vec<Grid> =
            kept.par_iter().zip(&files).map(grid_of).collect::<Vec<_>>().into_iter().collect::<Result<_>>()?;
        check_distinct(&kept, &files)?;
        let space = space_of(settings, &files)?;

        let used = Vec::from_iter(BTreeSet::from_iter(
            tests.iter().flat_map(Test::observations).flat_map(Observation::measurements),
        ));
        let grid = &grids[coverage::commonest(&grids)];
        let names =
            Vec::from_iter(files.iter().zip(&kept).map(|(file, row)| format!("{} (line {})", file.uri(), row.line)));
        coverage::describe_other_grids(&names, &grids, grid, journal);
        let subjects = listing.subjects();
        let subjects = Vec::from_iter(used.iter().map(|&row| subjects[row]));
        let given_mask = settings.mask.as_deref().map(|path| read_mask(path, grid, journal)).transpose()?;
        let survey = Survey { settings, grid, within: given_mask.as_ref(), findings: Mutex::default() };
        let votes = Votes::count(grid, &subjects, |place| survey.mask_of(used[place], files[used[place]].path()))?;

        let min_coverage = settings.study.design.min_coverage;
        let covered = votes.covered(min_coverage);
        ensure!(!covered.is_empty(), "no voxel has a value in enough of the maps for --min-coverage {min_coverage}");
        survey.report(&names, covered.len(), journal);
        if given_mask.is_none() {
            journal.note(format!("without --mask, all {} voxels that enough maps have are tested", covered.len()));
        }

        let mut provenance = Provenance::default();
        for &row in &used {
            provenance.add_source(&kept[row].address.display().to_string(), Some(files[row].checksum()?));
        }
        provenance.add_remarks(journal);
        let common = CommonDomain::new(Domain::of_voxels(given_mask.unwrap_or(covered), space))?;
        Ok(Self { files, keep_zeros: settings.keep_zeros, common, provenance })
    }
}

/// The first reading of the maps.
struct Survey<'a> {
    settings: &'a Settings,
    grid: &'a Grid,
    within: Option<&'a Mask>,
    /// By row.
    findings: Mutex<BTreeMap<usize, Finding>>,
}

struct Finding {
    voxels: usize,
    has_zeros: bool,
}

impl Survey<'_> {
    fn mask_of(&self, row: usize, path: &Path) -> Result<Mask> {
        let map = nifti::read_volume(path)?;
        let in_mask = |mask: Mask| {
            let mask = mask.resampled(self.grid);
            self.within
                .map_or_else(|| mask.clone(), |within| within.retain(|column| mask.contains(within.index(column))))
        };
        let present = in_mask(with_values(&map, self.settings.keep_zeros));
        ensure!(!present.is_empty(), "{} has no value where the other maps or the mask lie", path.display());
        let finding =
            Finding { voxels: present.len(), has_zeros: !in_mask(map.select(|value| value == 0.0)).is_empty() };
        self.findings.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).insert(row, finding);
        Ok(present)
    }

    fn report(self, names: &[String], covered: usize, journal: &mut Journal) {
        let findings = self.findings.into_inner().unwrap_or_else(|poisoned| poisoned.into_inner());
        let lacked = findings.iter().map(|(&row, finding)| (&names[row], covered.saturating_sub(finding.voxels)));
        coverage::warn_of_gaps(lacked, covered, journal);
        if !self.settings.keep_zeros && findings.values().any(|finding| finding.has_zeros) {
            let text = "a voxel that holds exactly 0 counts as missing in that map; with --keep-zeros it is a value";
            // Outside a brain, zeros are the rule.
            if self.within.is_some() { journal.warn(text) } else { journal.note(text) }
        }
    }
}

fn read_mask(path: &Path, grid: &Grid, journal: &mut Journal) -> Result<Mask> {
    let image = nifti::read_volume(path).context("--mask")?;
    if image.data.iter().any(|&value| value > 0.0 && value < 1.0) {
        journal.warn(format!("{} holds fractions, and every voxel above 0 was taken", file_name(path)));
    }
    if !image.grid.matches(grid) {
        journal.note(format!("{} was resampled to the maps' grid, {grid}", file_name(path)));
    }
    let mask = image.select(|value| value > 0.0).resampled(grid);
    ensure!(!mask.is_empty(), "--mask: {} has no voxel above 0 where the maps lie", path.display());
    Ok(mask)
}

/// An error if two rows have the same map, which would count as two observations.
fn check_distinct(rows: &[&Listed<PathBuf>], files: &[SourceFile]) -> Result<()> {
    let mut lines = BTreeMap::new();
    for (row, file) in rows.iter().zip(files) {
        if let Some(earlier) = lines.insert(file.checksum()?, row.line) {
            bail!("{}: {} is the same map as in line {earlier}", row.place, file.uri());
        }
    }
    Ok(())
}

/// That of `--space`, or of the files' names; an error if those name several.
fn space_of(settings: &Settings, files: &[SourceFile]) -> Result<Space> {
    let mut named = BTreeMap::new();
    for file in files {
        if let Some(space) = Name::parse(file.uri()).and_then(|name| name.entities.get("space").map(String::from)) {
            named.entry(space).or_insert(file.uri());
        }
    }
    ensure!(
        settings.space.is_some() || named.len() < 2,
        "{} are named for different spaces\n  help: if their voxels do correspond, name their space with --space",
        enumerate(named.values())
    );
    Ok(Space::new(settings.space.as_ref().or(named.keys().next()).map(String::as_str)))
}
