//! Data that are not BIDS at all, listed in a table with a row a run.

use std::cmp::Ordering;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use restmap_core::tissue::Tissue;

use super::dataset::children;
use super::discover::for_subjects;
use super::name::{Entities, bare, check_label};
use super::run::{ConfoundFile, Failure, Found, Run};
use super::selection::Selection;
use super::timing::PLAUSIBLE_S;
use crate::confounds::MotionFormat;
use crate::table::Table;
use crate::{beside, file_name};

pub const SUBJECT_COLUMNS: [&str; 6] = ["participant_id", "participant", "subject_id", "subject", "sub", "id"];
const SCAN_COLUMNS: [&str; 3] = ["scan", "bold", "func"];

/// The manifest that BIDS_DIR is or holds.
pub fn find(bids_dir: &Path) -> Option<PathBuf> {
    [bids_dir.to_owned(), bids_dir.join("manifest.tsv"), bids_dir.join("manifest.csv")]
        .into_iter()
        .find(|path| path.is_file())
}

/// `space` is the one to take where the table has no such column.
pub fn runs(path: &Path, selection: &Selection, space: Option<&str>) -> Result<Found> {
    let table = Table::read(path)?;
    for names in [&SUBJECT_COLUMNS[..], &SCAN_COLUMNS] {
        table.find_any(names)?.map_or_else(|| table.require(names[0]), Ok)?;
    }
    let rows: Vec<Row> = (0..table.rows.len()).map(|row| Row { table: &table, path, row }).collect();
    let names = rows.iter().map(|row| row.entities(space)).collect::<Result<Vec<_>>>()?;
    let mut seen = BTreeSet::new();
    if let Some(row) = (0..rows.len()).find(|&row| !seen.insert(names[row].to_string().to_lowercase())) {
        bail!(
            "{}, line {}: {} is listed twice\n  help: tell runs apart with a `session` or `run` column",
            table.source,
            table.rows[row].line,
            names[row]
        );
    }
    let subjects = Vec::from_iter(names.iter().map(|name| name.subject().to_owned()).collect::<BTreeSet<_>>());
    for_subjects(&subjects, selection, |subject, found| {
        let own: Vec<_> = rows.iter().zip(&names).filter(|(_, name)| name.subject() == subject).collect();
        for (row, name) in own.iter().filter(|(_, name)| selection.admits_scan(name, &[])) {
            match row.run(name) {
                Ok(run) => found.runs.push(run),
                Err(error) => found.failures.push(Failure::new(name, &error)),
            }
        }
        Ok(own.into_iter().map(|(_, name)| name.clone()).collect())
    })
}

struct Row<'a> {
    table: &'a Table,
    path: &'a Path,
    row: usize,
}

impl Row<'_> {
    fn cell(&self, names: &[&str]) -> Result<Option<&str>> {
        Ok(self.table.find_any(names)?.and_then(|column| self.table.text(self.row, column)))
    }

    fn file(&self, names: &[&str]) -> Result<Option<PathBuf>> {
        Ok(self.cell(names)?.map(|cell| beside(self.path, cell)))
    }

    fn place(&self) -> String {
        format!("{}, line {}", self.table.source, self.table.rows[self.row].line)
    }

    fn entities(&self, space: Option<&str>) -> Result<Entities> {
        let mut entities = Entities::default();
        for (key, value) in [
            (
                "sub",
                Some(self.cell(&SUBJECT_COLUMNS)?.with_context(|| format!("{} names no participant", self.place()))?),
            ),
            ("ses", self.cell(&["session", "session_id", "ses"])?),
            ("task", self.cell(&["task"])?.or(Some("rest"))),
            ("run", self.cell(&["run"])?),
            ("space", self.cell(&["space"])?.or(space)),
        ] {
            if let Some(value) = value.map(|value| bare(key, value)) {
                check_label("label", value).with_context(|| self.place())?;
                entities = entities.with(key, value);
            }
        }
        Ok(entities)
    }

    fn run(&self, entities: &Entities) -> Result<Run> {
        let scan = self.file(&SCAN_COLUMNS)?.with_context(|| format!("{} names no scan", self.place()))?;
        let mut run = Run {
            entities: entities.clone(),
            scan: expand(&scan)?,
            mask: self.file(&["mask", "brain_mask"])?,
            ..Run::default()
        };
        self.table.assumptions.iter().for_each(|text| run.journal.warn(text));
        let stem = crate::nifti::stem(&run.scan[0]).unwrap_or_default();
        run.sidecars.extend(Some(run.scan[0].with_file_name(format!("{stem}.json"))).filter(|path| path.is_file()));
        if let Some(column) = self.table.find_any(&["tr", "repetition_time", "RepetitionTime"])? {
            run.stated_tr_s = Some(self.table.number(self.row, column)?).filter(|tr| !tr.is_nan());
            ensure!(
                run.stated_tr_s.is_none_or(|tr| PLAUSIBLE_S.contains(&tr)),
                "{}: the repetition time must be in seconds",
                self.table.locate(self.row, column)
            );
        }
        if let Some(path) = self.file(&["motion", "motion_file", "confounds"])? {
            let format = self.cell(&["motion_format"])?.map(MotionFormat::named).transpose()?.or(MotionFormat::of(&path)).with_context(|| {
                format!("the name of {} does not say which columns are rotations\n  help: add a `motion_format` column: spm, fsl, afni, hcp or fmriprep", path.display())
            })?;
            run.journal.note(format!(
                "{} was read in the motion format of {}",
                file_name(&path),
                format!("{format:?}").to_uppercase()
            ));
            let sidecars = Vec::from_iter(Some(path.with_extension("json")).filter(|sidecar| sidecar.is_file()));
            run.confounds = Some(ConfoundFile { path, format, sidecars });
        }
        for tissue in Tissue::ALL {
            run.tissues.extend(self.file(&[tissue.label()])?.map(|path| (tissue, path)));
        }
        run.lesion = self.file(&["lesion"])?;
        Ok(run)
    }
}

/// Compares names so that `vol2` comes before `vol10`.
fn natural(a: &str, b: &str) -> Ordering {
    let key = |name: &str| -> Vec<(usize, Vec<u8>)> {
        let pieces = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        let piece = |piece: &[u8]| {
            let digits: Vec<u8> = piece.iter().copied().skip_while(|&byte| byte == b'0').collect();
            if piece[0].is_ascii_digit() { (digits.len(), digits) } else { (0, piece.to_vec()) }
        };
        pieces.map(piece).collect()
    };
    key(a).cmp(&key(b))
}

/// The files that a name with `*` stands for, in natural order.
fn expand(path: &Path) -> Result<Vec<PathBuf>> {
    let name = file_name(path);
    if !name.contains('*') {
        return Ok(vec![path.to_owned()]);
    }
    let pattern = regex_lite::Regex::new(&format!(
        "^{}$",
        name.split('*').map(regex_lite::escape).collect::<Vec<_>>().join(".*")
    ))?;
    let mut files = children(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))?;
    files.retain(|file| pattern.is_match(&file_name(file)) && crate::nifti::stem(file).is_some());
    files.sort_by(|a, b| natural(&file_name(a), &file_name(b)));
    // Both halves of a pair are one volume.
    files.dedup_by_key(|file| crate::nifti::stem(file));
    ensure!(!files.is_empty(), "no image matches {}", path.display());
    Ok(files)
}
