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

use super::Settings;
use crate::run::group::exclusion::{Exclusion, read_list};
use crate::run::group::inputs::Provenance;
use crate::run::group::measures::node_list;
use crate::store::group::summary::NodeList;
use crate::store::read;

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
        let matrices: Vec<Matrix> = paths.par_iter().map(|path| matrix::read(path)).collect::<Result<_>>()?;
        check_same_nodes(&matrices, paths, journal)?;
        let nodes = read_nodes(settings, &matrices[0], journal)?;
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

fn check_same_nodes(matrices: &[Matrix], paths: &[PathBuf], journal: &mut Journal) -> Result<()> {
    let first = &matrices[0];
    let first_path = paths[0].display();
    let size = first.values.nrows();
    ensure!(size > 1, "{first_path} has one node, so there is no edge to test");
    for (matrix, path) in matrices.iter().zip(paths) {
        for assumption in &matrix.assumptions {
            journal.warn(assumption);
        }
        let path = path.display();
        let node_count = matrix.values.nrows();
        ensure!(node_count == size, "{path} has {node_count} nodes, but {first_path} has {size}");
        let agree = matrix.names.is_empty() || first.names.is_empty() || matrix.names == first.names;
        ensure!(agree, "{path} names or orders its nodes differently from {first_path}");
    }
    Ok(())
}

/// From `--nodes`, from `nodes.tsv` beside the table, or from the first matrix.
fn read_nodes(settings: &Settings, first: &Matrix, journal: &mut Journal) -> Result<NodeList> {
    let size = first.values.nrows();
    let beside_table = Some(settings.table.with_file_name("nodes.tsv")).filter(|path| path.is_file());
    let Some(path) = settings.nodes.clone().or(beside_table) else {
        let mut names = first.names.clone();
        if names.is_empty() {
            names.extend((1..=size).map(|number| number.to_string()));
        }
        return Ok(NodeList { names, ..NodeList::default() });
    };
    let nodes = node_list(read::read_nodes(&path)?);
    let listed = nodes.names.len();
    ensure!(listed == size, "{} lists {listed} nodes, but the matrices have {size}", path.display());
    journal.note(format!("the nodes are named as in {}, in its order", file_name(&path)));
    Ok(nodes)
}
