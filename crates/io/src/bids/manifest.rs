//! Data that are not BIDS at all, listed in a table with a row a run.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_core::tissue::Tissue;
use restmap_core::units::Seconds;

use super::name::{Entities, bare, check_label};
use super::run::{ConfoundFile, Failure, Found, Run};
use super::selection::Selection;
use super::subjects::for_subjects;
use super::timing::PLAUSIBLE_S;
use super::wildcard;
use crate::confounds::MotionFormat;
use crate::table::Table;
use crate::{beside, file_name, nifti};

/// The names that the column of participants may have, here and in every other table.
pub const SUBJECT_COLUMNS: [&str; 7] =
    ["participant_id", "participant", "subject_id", "subject", "sub", "id", "sub_id"];
const SCAN_COLUMNS: [&str; 3] = ["scan", "bold", "func"];

/// The manifest that BIDS_DIR is or holds.
pub fn find(bids_dir: &Path) -> Option<PathBuf> {
    let within = ["manifest.tsv", "manifest.csv", "manifest.xlsx"].map(|name| bids_dir.join(name));
    [bids_dir.to_owned()].into_iter().chain(within).find(|path| path.is_file())
}

/// The selected runs of a manifest. `space` is the one to take where the table has no such column.
pub fn runs(path: &Path, selection: &Selection, space: Option<&str>) -> Result<Found> {
    let table = Table::read(path)?;
    require_any(&table, &SUBJECT_COLUMNS)?;
    require_any(&table, &SCAN_COLUMNS)?;
    let rows: Vec<ManifestRow> =
        (0..table.rows.len()).map(|index| ManifestRow { table: &table, path, index }).collect();
    let names = rows.iter().map(|row| row.entities(space)).collect::<Result<Vec<_>>>()?;
    check_distinct(&rows, &names)?;

    let subjects: BTreeSet<String> = names.iter().map(|name| name.subject().to_owned()).collect();
    for_subjects(&Vec::from_iter(subjects), selection, |subject, found| {
        let mut scans = Vec::new();
        for (row, name) in rows.iter().zip(&names) {
            if name.subject() != subject {
                continue;
            }
            scans.push(name.clone());
            if selection.admits_scan(name, &[]) {
                match row.run(name) {
                    Ok(run) => found.runs.push(run),
                    Err(error) => found.failures.push(Failure::new(name, &error)),
                }
            }
        }
        Ok(scans)
    })
}

/// The error asks for the first of the names.
fn require_any(table: &Table, names: &[&str]) -> Result<usize> {
    match table.find_any(names)? {
        Some(column) => Ok(column),
        None => table.require(names[0]),
    }
}

/// Letter case does not tell runs apart, since some file systems would give them the same outputs.
fn check_distinct(rows: &[ManifestRow], names: &[Entities]) -> Result<()> {
    let mut seen = BTreeSet::new();
    for (row, name) in rows.iter().zip(names) {
        let is_new = seen.insert(name.to_string().to_lowercase());
        ensure!(
            is_new,
            "{}: {name} is listed twice\n  help: tell runs apart with a `session` or `run` column",
            row.locate()
        );
    }
    Ok(())
}

struct ManifestRow<'a> {
    table: &'a Table,
    /// The manifest's, from which relative paths start.
    path: &'a Path,
    index: usize,
}

impl ManifestRow<'_> {
    /// The text in the column with one of these names, unless that or the cell is missing.
    fn cell(&self, names: &[&str]) -> Result<Option<&str>> {
        let column = self.table.find_any(names)?;
        Ok(column.and_then(|column| self.table.text(self.index, column)))
    }

    fn file(&self, names: &[&str]) -> Result<Option<PathBuf>> {
        Ok(self.cell(names)?.map(|cell| beside(self.path, cell)))
    }

    /// Where the row stands, for messages.
    fn locate(&self) -> String {
        format!("{}, line {}", self.table.source, self.table.rows[self.index].line)
    }

    fn entities(&self, default_space: Option<&str>) -> Result<Entities> {
        let subject =
            self.cell(&SUBJECT_COLUMNS)?.with_context(|| format!("{} names no participant", self.locate()))?;
        let cells = [
            ("sub", Some(subject)),
            ("ses", self.cell(&["session", "session_id", "ses"])?),
            ("task", self.cell(&["task"])?.or(Some("rest"))),
            ("run", self.cell(&["run"])?),
            ("space", self.cell(&["space"])?.or(default_space)),
        ];
        let mut entities = Entities::default();
        for (key, cell) in cells {
            let Some(cell) = cell else { continue };
            let label = bare(key, cell);
            check_label("label", label).with_context(|| self.locate())?;
            entities = entities.with(key, label);
        }
        Ok(entities)
    }

    fn run(&self, entities: &Entities) -> Result<Run> {
        let scan = self.file(&SCAN_COLUMNS)?.with_context(|| format!("{} names no scan", self.locate()))?;
        let scan = wildcard::expand(&scan)?;
        let stem = nifti::stem(&scan[0]).unwrap_or_default();
        let mut run = Run {
            entities: entities.clone(),
            sidecars: if_present(scan[0].with_file_name(format!("{stem}.json"))),
            scan,
            mask: self.file(&["mask", "brain_mask"])?,
            stated_repetition_time: self.repetition_time_s()?.map(Seconds),
            confounds: self.confounds()?,
            ..Run::default()
        };
        for tissue in Tissue::ALL {
            if let Some(map) = self.file(&[tissue.label()])? {
                run.tissues.push((tissue, map));
            }
        }
        run.lesion = self.file(&["lesion"])?;

        for assumption in &self.table.assumptions {
            run.journal.warn(assumption);
        }
        if let Some(ConfoundFile { path, format, .. }) = &run.confounds {
            run.journal.note(format!("{} was read in the motion format of {}", file_name(path), format.in_capitals()));
        }
        Ok(run)
    }

    fn repetition_time_s(&self) -> Result<Option<f64>> {
        let Some(column) = self.table.find_any(&["tr", "repetition_time", "RepetitionTime"])? else { return Ok(None) };
        let time = self.table.number(self.index, column)?;
        if time.is_nan() {
            return Ok(None);
        }
        ensure!(
            PLAUSIBLE_S.contains(&time),
            "{}: the repetition time must be in seconds",
            self.table.locate(self.index, column)
        );
        Ok(Some(time))
    }

    fn confounds(&self) -> Result<Option<ConfoundFile>> {
        let Some(path) = self.file(&["motion", "motion_file", "confounds"])? else { return Ok(None) };
        let format = match self.cell(&["motion_format"])? {
            Some(name) => MotionFormat::named(name)?,
            None => MotionFormat::of(&path).with_context(|| {
                format!(
                    "the name of {} does not say which columns are rotations\n  \
                     help: add a `motion_format` column: spm, fsl, afni, hcp or fmriprep",
                    path.display()
                )
            })?,
        };
        let sidecars = if_present(path.with_extension("json"));
        Ok(Some(ConfoundFile { path, format, sidecars }))
    }
}

/// A list of one sidecar, or of none.
fn if_present(sidecar: PathBuf) -> Vec<PathBuf> {
    if sidecar.is_file() { vec![sidecar] } else { Vec::new() }
}
