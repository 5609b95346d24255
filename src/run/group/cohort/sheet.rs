//! The participants table, as people keep it in a spreadsheet.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::bare;
use restmap_io::table::{Table, parse_number};
use unicode_normalization::UnicodeNormalization;

use super::cohort::CovariateValues;

/// A covariate beyond this counts as infinite. restmap's own choice, far from both real values and overflow.
const LARGEST_NUMBER: f64 = 1e30;

/// A table with the rows of each subject.
pub(super) struct Participants<'a> {
    table: &'a Table,
    rows: BTreeMap<&'a str, Vec<usize>>,
}

/// The column that names the subjects; an error if there is none.
pub(super) fn subject_column(table: &Table) -> Result<usize> {
    table.find_any(&SUBJECT_COLUMNS)?.map_or_else(|| table.require("participant_id"), Ok)
}

/// A label without what spreadsheets change: they turn 007 into 7.
pub(super) fn loose(label: &str) -> String {
    label.parse::<u64>().map_or_else(|_| label.to_lowercase(), |number| number.to_string())
}

impl<'a> Participants<'a> {
    /// An error unless each subject has a row.
    pub(super) fn new(table: &'a Table, subjects: &[&'a str], journal: &mut Journal) -> Result<Self> {
        let column = subject_column(table)?;
        let mut listed = BTreeMap::<&str, Vec<usize>>::new();
        for (number, row) in table.rows.iter().enumerate() {
            listed.entry(bare("sub", &row.cells[column])).or_default().push(number);
        }

        let mut rows = BTreeMap::new();
        let mut loosely_matched = Vec::new();
        let mut missing = Vec::new();
        for &subject in subjects {
            if let Some(found) = listed.get(subject) {
                rows.insert(subject, found.clone());
                continue;
            }
            let alike: Vec<&str> = listed.keys().copied().filter(|label| loose(label) == loose(subject)).collect();
            let is_unique = subjects.iter().filter(|other| loose(other) == loose(subject)).count() == 1;
            match alike[..] {
                [label] if is_unique => {
                    rows.insert(subject, listed[label].clone());
                    loosely_matched.push(format!("{label} for sub-{subject}"));
                }
                _ => missing.push(format!("sub-{subject}")),
            }
        }
        ensure!(
            missing.is_empty(),
            "{} has no row for {}\n  help: add them, or leave them out with --exclude",
            table.source,
            enumerate_some(&missing)
        );
        if !loosely_matched.is_empty() {
            let taken = enumerate_some(&loosely_matched);
            journal.warn(format!("the participants table has other leading zeros or capitals; taking {taken}"));
        }
        Ok(Self { table, rows })
    }

    /// Each subject's row for a column, in which all of a subject's rows must agree and none be empty.
    fn filled_rows(&self, column: usize) -> Result<BTreeMap<&'a str, usize>> {
        let source = &self.table.source;
        let name = &self.table.header[column];
        let text = |row: usize| self.table.text(row, column);
        let empty = self.rows.iter().filter(|(_, rows)| text(rows[0]).is_none());
        let empty: Vec<String> = empty.map(|(subject, _)| format!("sub-{subject}")).collect();
        ensure!(
            empty.is_empty(),
            "the column `{name}` of {source} is empty for {}\n  help: fill it in, or leave them out with --exclude; \
             NA, NaN and n/a count as empty",
            enumerate_some(&empty)
        );
        for (subject, rows) in &self.rows {
            let agree = rows.iter().all(|&row| text(row) == text(rows[0]));
            ensure!(agree, "{source} has several rows for sub-{subject}, with different values of `{name}`");
        }
        Ok(self.rows.iter().map(|(subject, rows)| (*subject, rows[0])).collect())
    }

    /// A column as categories. Spellings that differ only in letter case or in how accents are encoded are one.
    pub(super) fn categories(&self, name: &str, journal: &mut Journal) -> Result<BTreeMap<String, String>> {
        let column = self.table.require(name)?;
        let rows = self.filled_rows(column)?;
        let cell_in = |row: usize| self.table.rows[row].cells[column].as_str();
        let mut counts = BTreeMap::<&str, usize>::new();
        for &row in rows.values() {
            *counts.entry(cell_in(row)).or_default() += 1;
        }

        let plain = |cell: &str| cell.to_lowercase().nfkc().collect::<String>();
        let mut categories = BTreeMap::new();
        for (subject, row) in rows {
            let cell = cell_in(row);
            let spellings = counts.keys().copied().filter(|other| plain(other) == plain(cell));
            let usual = spellings.max_by_key(|spelling| counts[spelling]).unwrap_or(cell);
            if usual != cell {
                journal.warn(format!("`{cell}` in the column `{}` was taken as `{usual}`", self.table.header[column]));
            }
            categories.insert(subject.to_owned(), usual.to_owned());
        }
        Ok(categories)
    }

    /// A column without any number is categorical in any case.
    pub(super) fn covariate(&self, name: &str, is_categorical: bool, journal: &mut Journal) -> Result<CovariateValues> {
        let table = self.table;
        let column = table.require(name)?;
        let rows = self.filled_rows(column)?;
        if is_categorical || rows.values().all(|&row| parse_number(&table.rows[row].cells[column]).is_none()) {
            return Ok(CovariateValues::Categorical(self.categories(name, journal)?));
        }
        let mut values = BTreeMap::new();
        for (subject, row) in rows {
            let value = table
                .number(row, column)
                .map_err(|error| anyhow!("{error}\n  help: if `{name}` holds categories, pass --categorical {name}"))?;
            ensure!(value.abs() < LARGEST_NUMBER, "{}: the value is not finite", table.locate(row, column));
            values.insert(subject.to_owned(), value);
        }
        Ok(CovariateValues::Numeric(values))
    }
}
