//! Tables as people keep them in a spreadsheet, with the rows that are about each scan.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::{Result, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::bids::acquisition::ACQUISITION;
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{Entities, Name, bare};
use restmap_io::table::Table;

use crate::run::group::design::SESSION_COLUMNS;

/// The column that names the subjects; an error if there is none.
pub(in crate::run::group) fn subject_column(table: &Table) -> Result<usize> {
    table.find_any(&SUBJECT_COLUMNS)?.map_or_else(|| table.require("participant_id"), Ok)
}

/// A label without what spreadsheets change: they turn 007 into 7.
pub(in crate::run::group) fn loose(label: &str) -> String {
    label.parse::<u64>().map_or_else(|_| label.to_lowercase(), |number| number.to_string())
}

/// One cell of a table.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub(super) table: &'a Table,
    pub(super) row: usize,
    pub(super) column: usize,
}

impl<'a> Cell<'a> {
    /// None if it is empty.
    pub(super) fn text(&self) -> Option<&'a str> {
        self.table.text(self.row, self.column)
    }
}

/// The rows of one table that are about a scan.
#[derive(Clone)]
pub(super) struct Rows {
    table: Arc<Table>,
    own: Vec<usize>,
    /// In a table of participants, all rows of its subject.
    of_subject: Vec<usize>,
}

impl Rows {
    pub(super) fn one(table: &Arc<Table>, row: usize) -> Self {
        Self { table: Arc::clone(table), own: vec![row], of_subject: Vec::new() }
    }

    /// Those among `rows` whose session, task and run are the scan's, as far as both name them.
    fn matching(table: &Arc<Table>, rows: impl IntoIterator<Item = usize>, scan: &Entities) -> Result<Self> {
        let mut own = Vec::from_iter(rows);
        for (key, names) in [("ses", &SESSION_COLUMNS[..]), ("task", &["task"]), ("run", &["run"])] {
            let Some((column, label)) = table.find_any(names)?.zip(scan.get(key)) else { continue };
            let is_alike = |cell: &str| loose(bare(key, cell).trim_end_matches(".0")) == loose(label);
            own.retain(|&row| table.text(row, column).is_none_or(is_alike));
        }
        Ok(Self { table: Arc::clone(table), own, of_subject: Vec::new() })
    }

    /// In a subject's `sessions.tsv`.
    pub(super) fn of_session(table: &Arc<Table>, scan: &Entities) -> Result<Self> {
        Self::matching(table, 0..table.rows.len(), scan)
    }

    /// In a `scans.tsv`, which names its rows by their files.
    pub(super) fn of_file(table: &Arc<Table>, scan: &Entities) -> Result<Self> {
        let column = table.require("filename")?;
        let names_the_scan = |&row: &usize| {
            let name = table.rows[row].cells[column].rsplit(['/', '\\']).next().and_then(Name::parse);
            name.is_some_and(|name| name.suffix == "bold" && name.entities.agrees_on(scan, &ACQUISITION))
        };
        Ok(Self {
            table: Arc::clone(table),
            own: (0..table.rows.len()).filter(names_the_scan).collect(),
            of_subject: Vec::new(),
        })
    }
}

/// One table, or one of a kind for each subject or session.
pub(super) struct Sheet {
    /// For messages.
    pub(super) title: String,
    /// For each scan; none where it has no table.
    pub(super) rows: Vec<Option<Rows>>,
    /// The subjects that a table of participants lacks.
    unlisted: Vec<String>,
    /// What was assumed in joining it, which matters once a column is taken from it.
    remarks: Journal,
}

impl Sheet {
    pub(super) fn new(title: &str, rows: Vec<Option<Rows>>) -> Self {
        Self { title: title.into(), rows, unlisted: Vec::new(), remarks: Journal::default() }
    }

    /// A table with a row for each subject, or for each of its sessions or runs.
    pub(super) fn of_participants(table: &Arc<Table>, scans: &[Entities]) -> Result<Self> {
        let column = subject_column(table)?;
        let mut listed = BTreeMap::<&str, Vec<usize>>::new();
        for (number, row) in table.rows.iter().enumerate() {
            listed.entry(bare("sub", &row.cells[column])).or_default().push(number);
        }

        let mut sheet = Self::new(&table.source, Vec::new());
        let subjects = BTreeSet::from_iter(scans.iter().map(Entities::subject));
        let listed_loosely = by_loose_label(listed.keys().copied());
        let subjects_loosely = by_loose_label(subjects.iter().copied());
        let mut rows = BTreeMap::new();
        let mut loosely_matched = Vec::new();
        for subject in subjects {
            let key = loose(subject);
            match (listed.get(subject), listed_loosely.get(&key).map(Vec::as_slice)) {
                (Some(found), _) => drop(rows.insert(subject, found)),
                (None, Some([label])) if subjects_loosely[&key].len() == 1 => {
                    rows.insert(subject, &listed[label]);
                    loosely_matched.push(format!("{label} for sub-{subject}"));
                }
                _ => sheet.unlisted.push(format!("sub-{subject}")),
            }
        }
        if !loosely_matched.is_empty() {
            let taken = enumerate_some(&loosely_matched);
            sheet.remarks.warn(format!("the participants table has other leading zeros or capitals; taking {taken}"));
        }
        for scan in scans {
            let of_subject = rows.get(scan.subject()).map_or_else(Vec::new, |rows| rows.to_vec());
            sheet.rows.push(Some(Rows { of_subject: of_subject.clone(), ..Rows::matching(table, of_subject, scan)? }));
        }
        Ok(sheet)
    }

    fn tables(&self) -> impl Iterator<Item = &Table> {
        let all =
            self.rows.chunk_by(|a, b| a.as_ref().zip(b.as_ref()).is_some_and(|(a, b)| Arc::ptr_eq(&a.table, &b.table)));
        all.filter_map(|rows| Some(&*rows[0].as_ref()?.table))
    }

    pub(super) fn columns(&self) -> Vec<&str> {
        let mut seen = BTreeSet::new();
        self.tables().flat_map(|table| &table.header).map(String::as_str).filter(|name| seen.insert(*name)).collect()
    }

    pub(super) fn has(&self, name: &str) -> Result<bool> {
        Ok(self.tables().map(|table| table.find(name)).collect::<Result<Vec<_>>>()?.iter().any(Option::is_some))
    }

    /// A column's cell for each scan, where it has one. An error unless all of a scan's rows agree.
    pub(super) fn cells(&self, name: &str, scans: &[Entities], journal: &mut Journal) -> Result<Vec<Option<Cell<'_>>>> {
        ensure!(
            self.unlisted.is_empty(),
            "{} has no row for {}\n  help: add them, or leave them out with --exclude",
            self.title,
            enumerate_some(&self.unlisted)
        );
        journal.append(&self.remarks);
        for assumption in self.tables().flat_map(|table| &table.assumptions) {
            journal.warn(assumption);
        }
        let mut of_scans = Vec::new();
        for rows in &self.rows {
            let Some(rows) = rows else {
                of_scans.push(None);
                continue;
            };
            of_scans.push(rows.table.find(name)?.map(|column| (rows, column)));
        }
        let agree = |table: &Table, rows: &[usize], column: usize| {
            rows.iter().all(|&row| table.text(row, column) == table.text(rows[0], column))
        };
        let is_of_subjects =
            of_scans.iter().flatten().all(|(rows, column)| agree(&rows.table, &rows.of_subject, *column));

        let mut cells = Vec::new();
        let mut borrowed = BTreeSet::new();
        for (found, scan) in of_scans.into_iter().zip(scans) {
            let Some((Rows { table, own, of_subject }, column)) = found else {
                cells.push(None);
                continue;
            };
            let name_of_scan = || scan.only(&["sub", "ses"]).to_string();
            ensure!(
                agree(table, own, column),
                "{} has several rows for {}, with different values of `{name}`\n  help: a column `session_id`, `task` or \
                 `run` can tell them apart",
                table.source,
                name_of_scan()
            );
            let mut row = own.first();
            if row.is_none() && is_of_subjects && !of_subject.is_empty() {
                row = of_subject.first();
                borrowed.insert(name_of_scan());
            }
            cells.push(row.map(|&row| Cell { table, row, column }));
        }
        if !borrowed.is_empty() {
            let scans = enumerate_some(&Vec::from_iter(borrowed));
            journal
                .warn(format!("{} has no row for {scans}; `{name}` is that of the subject's other rows", self.title));
        }
        Ok(cells)
    }
}

fn by_loose_label<'a>(labels: impl Iterator<Item = &'a str>) -> BTreeMap<String, Vec<&'a str>> {
    let mut sorted = BTreeMap::<String, Vec<&str>>::new();
    for label in labels {
        sorted.entry(loose(label)).or_default().push(label);
    }
    sorted
}
