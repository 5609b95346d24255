//! The input of `restmap nbs`: a table, and the matrices that it lists.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use restmap_core::journal::Journal;
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{Entities, bare};
use restmap_io::matrix::{self, Matrix};
use restmap_io::table::Table;
use restmap_io::{beside, checksum, file_name};
use restmap_stats::edges::Edges;

use super::{Settings, nodes};
use crate::run::group::exclusion::{Exclusion, read_list};
use crate::run::group::inputs::Provenance;
use crate::store::group::summary::NodeList;

/// The table, and those of its rows that are not excluded.
pub(super) struct Listing {
    pub(super) table: Table,
    /// Each row's subject, session and condition.
    pub(super) measurements: Vec<Entities>,
    pub(super) paths: Vec<PathBuf>,
}

impl Listing {
    pub(super) fn read(settings: &Settings, journal: &mut Journal) -> Result<Self> {
        let mut table = Table::read(&settings.table)?;
        let matrix_column = table.require("matrix")?;
        if table.find_any(&SUBJECT_COLUMNS)?.is_none() {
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
        let columns = entity_columns(settings, &table)?;
        let listed = read_list(settings.exclude.as_deref())?;

        let mut measurements = Vec::new();
        let mut paths = Vec::new();
        for row in 0..table.rows.len() {
            let cell =
                |column| table.text(row, column).with_context(|| format!("{} is empty", table.locate(row, column)));
            let mut entities = Entities::default();
            for &(key, column) in &columns {
                entities = entities.with(key, bare(key, cell(column)?));
            }
            if let Some(reason) = reason_to_leave_out(settings, &listed, &table, row, &entities)? {
                journal.warn(format!("{entities} was left out: {reason}"));
                continue;
            }
            let path = beside(&settings.table, cell(matrix_column)?);
            let place = table.locate(row, matrix_column);
            ensure!(!paths.contains(&path), "{place} names the matrix {} a second time", path.display());
            paths.push(path);
            measurements.push(entities);
        }
        Ok(Self { table, measurements, paths })
    }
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

pub(super) struct Matrices {
    pub(super) nodes: NodeList,
    /// Of each matrix, as they are tested.
    pub(super) edges: Vec<Vec<f32>>,
    pub(super) provenance: Provenance<'static>,
}

impl Matrices {
    /// `paths` are at least two.
    pub(super) fn read(settings: &Settings, paths: &[PathBuf], journal: &mut Journal) -> Result<Self> {
        let mut matrices: Vec<Matrix> = paths.par_iter().map(|path| matrix::read(path)).collect::<Result<_>>()?;
        for assumption in matrices.iter().flat_map(|matrix| &matrix.assumptions) {
            journal.warn(assumption);
        }
        let names = nodes::bring_into_one_order(&mut matrices, paths, journal)?;
        let nodes = nodes::describe(settings, names, journal)?;
        let all_edges = Edges::between(nodes.names.len());
        let mut edges = Vec::new();
        let mut sources = BTreeSet::new();
        for (matrix, path) in matrices.into_iter().zip(paths) {
            let name = path.display().to_string();
            edges.push(all_edges.of_given(&matrix.values, &name, settings.fisher_z)?);
            sources.insert((name, checksum::of_file(path)?));
        }
        let mut provenance = Provenance::default();
        for (name, checksum) in &sources {
            provenance.add_source(name, Some(checksum));
        }
        Ok(Self { nodes, edges, provenance })
    }
}
