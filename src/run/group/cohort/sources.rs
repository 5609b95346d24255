//! Where a column is looked for.
//!
//! A `--model` takes the most specific source that has the column, and the other flags the most general. So `age` is the
//! age at each session in a model of sessions, and the one in `participants.tsv` for `--covariates`. A table that is
//! named by `--participants` comes before all other tables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Error, Result, anyhow};
use regex_lite::Regex;
use restmap_core::journal::{Journal, enumerate};
use restmap_core::suggest;
use restmap_io::bids::name::Entities;
use restmap_io::table::Table;

use super::sheet::{Cell, Rows, Sheet};
use crate::run::group::design::{MEAN_FD, entity_called};

/// How many of a table's columns a message lists.
const COLUMNS_SHOWN: usize = 12;

#[derive(Clone, Default)]
pub(crate) struct CohortSource {
    /// The participants table is the first of these that exists.
    pub(crate) tables: Vec<PathBuf>,
    /// Whether the user named it.
    pub(crate) is_named: bool,
    /// The datasets in which to look for `sessions.tsv` and `scans.tsv`.
    pub(crate) datasets: Vec<PathBuf>,
    /// Takes the group from the subject's label instead: the first capture, or the whole match.
    pub(crate) pattern: Option<Regex>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Origin {
    /// The entities of the scan's name.
    Name,
    /// The table that lists the scans, for the commands that start from one.
    Listing,
    Scans,
    Sessions,
    Participants,
}

/// What a source has for each scan.
pub(super) enum Found<'a> {
    Cells(Vec<Option<Cell<'a>>>),
    Labels(Vec<Option<String>>),
}

/// The tables about some scans. Each is read when a column is first looked for in it.
pub(in crate::run::group) struct Sources<'a> {
    pub(super) source: &'a CohortSource,
    pub(super) scans: &'a [Entities],
    sheets: BTreeMap<Origin, Option<Sheet>>,
}

impl<'a> Sources<'a> {
    pub(in crate::run::group) fn new(source: &'a CohortSource, scans: &'a [Entities]) -> Self {
        Self { source, scans, sheets: BTreeMap::new() }
    }

    /// With the table that lists the scans, and the row of each.
    pub(in crate::run::group) fn listed_in(mut self, table: &Arc<Table>, rows: impl Iterator<Item = usize>) -> Self {
        let sheet = Sheet::new(&table.source, rows.map(|row| Some(Rows::one(table, row))).collect());
        self.sheets.insert(Origin::Listing, Some(sheet));
        self
    }

    /// An error with a suggestion if no source has the column.
    pub(super) fn find(&mut self, name: &str, is_for_model: bool, journal: &mut Journal) -> Result<Found<'_>> {
        let mut order = vec![Origin::Name, Origin::Listing, Origin::Scans, Origin::Sessions, Origin::Participants];
        if !is_for_model {
            order.reverse();
        } else if self.source.is_named {
            order[1..].rotate_right(1);
        }
        let mut having = Vec::new();
        for origin in order {
            if origin == Origin::Name {
                if let Some(labels) = self.labels(name).filter(|_| having.is_empty()) {
                    return Ok(Found::Labels(labels));
                }
            } else if (is_for_model || having.is_empty())
                && self.sheet(origin)?.map_or(Ok(false), |sheet| sheet.has(name))?
            {
                having.push(origin);
            }
        }
        let sheets: Vec<&Sheet> = having.iter().filter_map(|origin| self.sheets[origin].as_ref()).collect();
        let Some((first, others)) = sheets.split_first() else { return Err(self.unknown(name)) };
        if !others.is_empty() {
            let others = enumerate(others.iter().map(|sheet| &sheet.title));
            journal.warn(format!("`{name}` was taken from {}, and not from {others}", first.title));
        }
        Ok(Found::Cells(first.cells(name, self.scans, journal)?))
    }

    /// None unless it is an entity that some scan has.
    fn labels(&self, name: &str) -> Option<Vec<Option<String>>> {
        let key = entity_called(name)?;
        // Runs are numbered, and `run-01` is `run-1`.
        let plain = |label: &str| match label.parse::<u32>() {
            Ok(number) if key == "run" => number.to_string(),
            _ => label.to_owned(),
        };
        let labels: Vec<Option<String>> = self.scans.iter().map(|scan| scan.get(key).map(plain)).collect();
        labels.iter().any(Option::is_some).then_some(labels)
    }

    fn sheet(&mut self, origin: Origin) -> Result<Option<&Sheet>> {
        if !self.sheets.contains_key(&origin) {
            let sheet = match origin {
                Origin::Name | Origin::Listing => None,
                Origin::Scans => self.beside_scans("scans", &["sub", "ses"], Rows::of_file)?,
                Origin::Sessions => match self.in_a_dataset("sessions.tsv") {
                    Some(path) => Some(self.of_participants(&path)?),
                    None => self.beside_scans("sessions", &["sub"], Rows::of_session)?,
                },
                Origin::Participants => match self.source.tables.iter().find(|path| is_there(path)) {
                    Some(path) => Some(self.of_participants(path)?),
                    None if self.source.is_named => return Err(self.no_table()),
                    None => None,
                },
            };
            self.sheets.insert(origin, sheet);
        }
        Ok(self.sheets[&origin].as_ref())
    }

    fn of_participants(&self, path: &Path) -> Result<Sheet> {
        Sheet::of_participants(&Arc::new(Table::read(path)?), self.scans)
    }

    fn in_a_dataset(&self, relative: &str) -> Option<PathBuf> {
        self.source.datasets.iter().map(|dataset| dataset.join(relative)).find(|path| is_there(path))
    }

    /// The tables with a suffix, of which each folder of these entities may have one.
    fn beside_scans(
        &self,
        suffix: &str,
        keys: &[&str],
        rows_in: fn(&Arc<Table>, &Entities) -> Result<Rows>,
    ) -> Result<Option<Sheet>> {
        let mut tables = BTreeMap::new();
        let mut rows = Vec::new();
        for scan in self.scans {
            let owner = scan.only(keys);
            if !tables.contains_key(&owner) {
                let path = self.in_a_dataset(&format!("{}/{owner}_{suffix}.tsv", owner.folder()));
                tables.insert(owner.clone(), path.map(|path| Table::read(&path)).transpose()?.map(Arc::new));
            }
            rows.push(tables[&owner].as_ref().map(|table| rows_in(table, scan)).transpose()?);
        }
        Ok(rows.iter().any(Option::is_some).then(|| Sheet::new(&format!("the subjects' {suffix}.tsv"), rows)))
    }

    fn no_table(&self) -> Error {
        anyhow!(
            "there is no {}\n  help: name the table with --participants, or take groups from the labels with \
             --group-pattern",
            enumerate(self.source.tables.iter().map(|path| path.display()))
        )
    }

    fn unknown(&self, name: &str) -> Error {
        if let Some(key) = entity_called(name) {
            return anyhow!("no scan has a `{key}`, in its name or in a column of its table");
        }
        let sheets: Vec<&Sheet> = self.sheets.values().rev().flatten().collect();
        let known = sheets.iter().flat_map(|sheet| sheet.columns()).chain(["ses", "run", "task", MEAN_FD]);
        let help = suggest::help(name, known.filter(|known| *known != name));
        let lacks = |sheet: &&Sheet| {
            let shown = Vec::from_iter(sheet.columns().into_iter().take(COLUMNS_SHOWN)).join(", ");
            format!("{} has no column `{name}` (its columns: {shown})", sheet.title)
        };
        if sheets.is_empty() {
            return anyhow!("`{name}` needs a table, but {}{help}", self.no_table());
        }
        anyhow!("{}{help}", Vec::from_iter(sheets.iter().map(lacks)).join("; "))
    }
}

/// A broken link is taken too, so that the error names it.
fn is_there(path: &Path) -> bool {
    path.exists() || path.is_symlink()
}
