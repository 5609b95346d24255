//! What is known about each subject: its group and its covariates.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use regex_lite::Regex;
use restmap_core::journal::{Journal, enumerate, enumerate_some};
use restmap_core::suggest;
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{bare, to_label};
use restmap_io::table::{Table, parse_number};
use unicode_normalization::UnicodeNormalization;

use super::design::DesignSettings;

/// The covariate that comes from the runs, not from a table.
pub(super) const MEAN_FD: &str = "mean_fd";

#[derive(Clone, Default)]
pub(crate) struct CohortSource {
    /// The participants table is the first of these that exists.
    pub(crate) tables: Vec<PathBuf>,
    /// Takes the group from the subject's label instead: the first capture, or the whole match.
    pub(crate) pattern: Option<Regex>,
}

pub(super) enum Covariate {
    Numeric(BTreeMap<String, f64>),
    Categorical(BTreeMap<String, String>),
    MeanFd,
}

#[derive(Default)]
pub(super) struct Cohort {
    /// What the groups are called together.
    pub(super) factor: String,
    /// The groups to compare, in order.
    pub(super) levels: Vec<String>,
    groups: BTreeMap<String, String>,
    pub(super) covariates: Vec<(String, Covariate)>,
}

/// A table with the rows of each subject.
struct Lookup<'a> {
    table: &'a Table,
    rows: BTreeMap<&'a str, Vec<usize>>,
}

impl<'a> Lookup<'a> {
    fn new(table: &'a Table, subjects: &[&'a str], journal: &mut Journal) -> Result<Self> {
        let column = table.find_any(&SUBJECT_COLUMNS)?.map_or_else(|| table.require("participant_id"), Ok)?;
        let mut listed = BTreeMap::<&str, Vec<usize>>::new();
        table
            .rows
            .iter()
            .enumerate()
            .for_each(|(row, cells)| listed.entry(bare("sub", &cells.cells[column])).or_default().push(row));
        // Spreadsheets turn 007 into 7.
        let loose =
            |label: &str| label.parse::<u64>().map_or_else(|_| label.to_lowercase(), |number| number.to_string());
        let (mut rows, mut loosely, mut missing) = (BTreeMap::new(), Vec::new(), Vec::new());
        for &subject in subjects {
            if let Some(found) = listed.get(subject) {
                rows.insert(subject, found.clone());
                continue;
            }
            let alike: Vec<_> = listed.iter().filter(|(label, _)| loose(label) == loose(subject)).collect();
            match alike[..] {
                [(label, found)] if subjects.iter().filter(|other| loose(other) == loose(subject)).count() == 1 => {
                    rows.insert(subject, found.clone());
                    loosely.push(format!("{label} for sub-{subject}"));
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
        if !loosely.is_empty() {
            journal.warn(format!(
                "the participants table has other leading zeros or capitals; taking {}",
                enumerate_some(&loosely)
            ));
        }
        Ok(Self { table, rows })
    }

    /// Each subject's row for a column, in which all of a subject's rows must agree and none be empty.
    fn filled(&self, column: usize) -> Result<Vec<(&'a str, usize)>> {
        let (table, name) = (self.table, &self.table.header[column]);
        let empty: Vec<_> = self
            .rows
            .iter()
            .filter(|(_, rows)| table.text(rows[0], column).is_none())
            .map(|(subject, _)| format!("sub-{subject}"))
            .collect();
        ensure!(
            empty.is_empty(),
            "the column `{name}` of {} is empty for {}\n  help: fill it in, or leave them out with --exclude",
            table.source,
            enumerate_some(&empty)
        );
        for (subject, rows) in &self.rows {
            let agree = rows.iter().all(|&row| table.text(row, column) == table.text(rows[0], column));
            ensure!(agree, "{} has several rows for sub-{subject}, with different values of `{name}`", table.source);
        }
        Ok(self.rows.iter().map(|(subject, rows)| (*subject, rows[0])).collect())
    }

    /// A column as categories. Spellings that differ only in letter case or in how accents are encoded are one.
    fn categories(&self, column: usize, journal: &mut Journal) -> Result<BTreeMap<String, String>> {
        let cells: Vec<(&str, &str)> = self
            .filled(column)?
            .into_iter()
            .map(|(subject, row)| (subject, self.table.rows[row].cells[column].as_str()))
            .collect();
        let mut counts = BTreeMap::<&str, usize>::new();
        cells.iter().for_each(|(_, cell)| *counts.entry(cell).or_default() += 1);
        let plain = |cell: &str| cell.to_lowercase().nfkc().collect::<String>();
        let category = |(subject, cell): (&str, &str)| {
            let spellings = counts.iter().filter(|(other, _)| plain(other) == plain(cell));
            let usual = spellings.max_by_key(|(_, count)| **count).map_or(cell, |(usual, _)| usual);
            if usual != cell {
                journal.warn(format!("`{cell}` in the column `{}` was taken as `{usual}`", self.table.header[column]));
            }
            (subject.to_owned(), usual.to_owned())
        };
        Ok(cells.into_iter().map(category).collect())
    }

    fn covariate(&self, name: &str, is_categorical: bool, journal: &mut Journal) -> Result<Covariate> {
        let (table, column) = (self.table, self.table.require(name)?);
        let rows = self.filled(column)?;
        if is_categorical || rows.iter().all(|&(_, row)| parse_number(&table.rows[row].cells[column]).is_none()) {
            return Ok(Covariate::Categorical(self.categories(column, journal)?));
        }
        let number = |(subject, row): (&str, usize)| {
            let value = table.number(row, column).map_err(|error| {
                anyhow::anyhow!("{error}\n  help: if `{name}` holds categories, pass --categorical {name}")
            })?;
            ensure!(value.abs() < 1e30, "{}: the value is not finite", table.locate(row, column));
            Ok((subject.to_owned(), value))
        };
        Ok(Covariate::Numeric(rows.into_iter().map(number).collect::<Result<_>>()?))
    }
}

impl Cohort {
    /// Reads the participants table, if the design needs it.
    pub(super) fn load(
        source: &CohortSource,
        design: &DesignSettings,
        subjects: &[&str],
        journal: &mut Journal,
    ) -> Result<Self> {
        let needs_table = design.group_by.is_some() && source.pattern.is_none()
            || design.covariates.iter().any(|name| name != MEAN_FD);
        let read = || {
            let path = source.tables.iter().find(|path| path.exists() || path.is_symlink());
            let help = "help: name the table with --participants, or take groups from the labels with --group-pattern";
            Table::read(path.with_context(|| {
                format!("there is no {}\n  {help}", enumerate(source.tables.iter().map(|path| path.display())))
            })?)
        };
        Self::new(needs_table.then(read).transpose()?.as_ref(), source.pattern.as_ref(), design, subjects, journal)
    }

    pub(super) fn new(
        table: Option<&Table>,
        pattern: Option<&Regex>,
        design: &DesignSettings,
        subjects: &[&str],
        journal: &mut Journal,
    ) -> Result<Self> {
        let lookup = table.map(|table| Lookup::new(table, subjects, journal)).transpose()?;
        table.iter().flat_map(|table| &table.assumptions).for_each(|text| journal.warn(text));
        let mut cohort = Self::default();
        for name in &design.covariates {
            let covariate = match &lookup {
                Some(lookup) if name != MEAN_FD || design.mean_fd_is_a_column => {
                    lookup.covariate(name, design.categorical.contains(name), journal)?
                }
                _ => Covariate::MeanFd,
            };
            cohort.covariates.push((name.clone(), covariate));
        }
        let Some(factor) = &design.group_by else { return Ok(cohort) };
        cohort.factor = factor.clone();
        if let Some(pattern) = pattern {
            for subject in subjects {
                let full = format!("sub-{subject}");
                let found = pattern
                    .captures(subject)
                    .or_else(|| pattern.captures(&full))
                    .and_then(|found| found.get(1).or(found.get(0)));
                let group = found
                    .filter(|group| !group.is_empty())
                    .with_context(|| format!("the pattern `{pattern}` finds no group in {full}"))?;
                cohort.groups.insert((*subject).into(), group.as_str().into());
            }
        } else if let Some(lookup) = &lookup {
            cohort.groups = lookup.categories(lookup.table.require(factor)?, journal)?;
        }
        cohort.choose_levels(&design.groups, journal)?;
        Ok(cohort)
    }

    fn choose_levels(&mut self, asked: &[String], journal: &mut Journal) -> Result<()> {
        let present: BTreeSet<&String> = self.groups.values().collect();
        for name in asked {
            let Some(level) = present.iter().find(|level| level.to_lowercase() == name.to_lowercase()) else {
                bail!(
                    "no included subject is in the group `{name}`; the groups are {}{}",
                    enumerate(&present),
                    suggest::help(name, &present)
                );
            };
            self.levels.push((*level).clone());
        }
        if asked.is_empty() {
            self.levels = present.iter().map(|level| (*level).clone()).collect();
        }
        let labels: BTreeSet<String> = self.levels.iter().map(|level| to_label(level)).collect();
        ensure!(
            self.levels.len() > 1,
            "all included subjects are in the group `{}`, so there is nothing to compare",
            self.levels.concat()
        );
        ensure!(
            labels.len() == self.levels.len() && !labels.contains(""),
            "the groups {} must differ in their letters or digits, which go into file names",
            enumerate(&self.levels)
        );
        let others: Vec<_> = present.iter().filter(|level| !self.levels.contains(level)).collect();
        if !others.is_empty() {
            journal.note(format!(
                "the subjects of {} are in the one-sample tests, but not in the comparison of groups",
                enumerate(others)
            ));
        }
        Ok(())
    }

    pub(super) fn group_of(&self, subject: &str) -> Option<&str> {
        self.groups.get(subject).map(String::as_str)
    }

    /// The place of a subject's group among those that are compared.
    pub(super) fn level_of(&self, subject: &str) -> Option<usize> {
        self.levels.iter().position(|level| Some(level.as_str()) == self.group_of(subject))
    }
}
