//! The table of `restmap nbs`: whose each matrix is, and which rows are left out.

use anyhow::{Context, Result, ensure};
use restmap_core::journal::Journal;
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{Entities, bare};
use restmap_io::file_name;
use restmap_io::matrix::Address;
use restmap_io::table::Table;

use super::Settings;
use crate::run::group::exclusion::{Exclusion, read_list};

const MATRIX_COLUMNS: [&str; 2] = ["matrix", "timeseries"];

pub(super) struct Listing {
    pub(super) table: Table,
    /// The subject, session and condition of each row that is kept.
    pub(super) measurements: Vec<Entities>,
    /// All rows that name a matrix. Those that are left out still hold their places in a stack.
    pub(super) rows: Vec<Listed>,
}

pub(super) struct Listed {
    pub(super) line: u64,
    /// Where its cell stands, for messages.
    pub(super) place: String,
    /// `None` where the table has no column of participants.
    pub(super) subject: Option<String>,
    pub(super) address: Address,
    pub(super) is_kept: bool,
}

impl Listing {
    pub(super) fn read(settings: &Settings, journal: &mut Journal) -> Result<Self> {
        let mut table = Table::read(&settings.table)?;
        for assumption in &table.assumptions {
            journal.warn(assumption);
        }
        let matrix_column = table.find_any(&MATRIX_COLUMNS)?.map_or_else(|| table.require("matrix"), Ok)?;
        ensure!(!table.rows.is_empty(), "{} has a header and no rows", table.source);
        let has_subjects = table.find_any(&SUBJECT_COLUMNS)?.is_some();
        if !has_subjects {
            let needs_names =
                settings.participants.is_some() || settings.exclude.is_some() || settings.pattern.is_some();
            ensure!(
                !needs_names,
                "{} has no column `participant_id`, so --participants, --exclude and --group-pattern cannot tell whose \
                 a matrix is\n  help: give that name to the column of the subjects",
                table.source
            );
            journal.warn(format!(
                "{} has no column `participant_id`, so each row was taken as a subject of its own",
                file_name(&settings.table)
            ));
            number_the_rows(&mut table);
        }
        let all = entities_of_rows(settings, &table)?;
        let listed = read_list(settings.exclude.as_deref(), &all, journal)?;

        let mut measurements = Vec::new();
        let mut rows = Vec::new();
        for (row, entities) in all.into_iter().enumerate() {
            let reason = reason_to_leave_out(settings, &listed, &table, row, &entities)?;
            if reason.is_none() || table.text(row, matrix_column).is_some() {
                let place = table.locate(row, matrix_column);
                let cell = filled_cell(&table, row, matrix_column)?;
                let address = Address::parse(&settings.table, cell).with_context(|| place.clone())?;
                let subject = Some(entities.subject().to_owned()).filter(|_| has_subjects);
                rows.push(Listed { line: table.rows[row].line, place, subject, address, is_kept: reason.is_none() });
            }
            match reason {
                Some(reason) => journal.warn(format!("{entities} was left out: {reason}")),
                None => measurements.push(entities),
            }
        }
        Ok(Self { table, measurements, rows })
    }
}

fn filled_cell(table: &Table, row: usize, column: usize) -> Result<&str> {
    table.text(row, column).with_context(|| format!("{} is empty", table.locate(row, column)))
}

fn entities_of_rows(settings: &Settings, table: &Table) -> Result<Vec<Entities>> {
    let columns = entity_columns(settings, table)?;
    let mut all = Vec::new();
    for row in 0..table.rows.len() {
        let mut entities = Entities::default();
        for &(key, column) in &columns {
            entities = entities.with(key, bare(key, filled_cell(table, row, column)?));
        }
        all.push(entities);
    }
    Ok(all)
}

/// Makes each row a subject of its own. The zeros keep the labels in the order of the rows.
fn number_the_rows(table: &mut Table) {
    table.header.push("participant_id".into());
    for (number, row) in table.rows.iter_mut().enumerate() {
        row.cells.push(format!("{:05}", number + 1));
    }
}

/// The columns that say whose a matrix is, by the key of their entity.
fn entity_columns<'a>(settings: &'a Settings, table: &Table) -> Result<Vec<(&'a str, usize)>> {
    let mut columns = Vec::new();
    if let Some(column) = table.find_any(&SUBJECT_COLUMNS)? {
        columns.push(("sub", column));
    }
    let session_column = table.find_any(&["ses", "session", "session_id"])?;
    if let Some(column) = session_column {
        columns.push(("ses", column));
    }
    if let Some(pairing) = &settings.design.paired
        && (pairing.key != "ses" || session_column.is_none())
    {
        columns.push((&pairing.key, table.require(&pairing.key)?));
    }
    Ok(columns)
}

/// The first reason, if there is any.
fn reason_to_leave_out(
    settings: &Settings,
    listed: &[Exclusion],
    table: &Table,
    row: usize,
    entities: &Entities,
) -> Result<Option<String>> {
    let matching = listed.iter().filter(|exclusion| exclusion.entities.within(entities));
    let mut reasons: Vec<String> = matching.map(|exclusion| exclusion.reason.clone()).collect();
    if let Some(most) = settings.max_mean_fd_mm {
        let mean_fd = table.number(row, table.require("mean_fd")?)?;
        if mean_fd.is_nan() || mean_fd > most {
            reasons.push(format!("its mean_fd is not at most {most}"));
        }
    }
    if let Some(least) = settings.min_seconds {
        let seconds = table.number(row, table.require("seconds_kept")?)?;
        if seconds.is_nan() || seconds < least {
            reasons.push(format!("its seconds_kept are not at least {least}"));
        }
    }
    Ok(reasons.into_iter().next())
}
