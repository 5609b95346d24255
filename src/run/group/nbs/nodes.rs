//! Which row of each matrix, and of the table of nodes, is which node. Names decide wherever there are any.

use std::fmt::Display;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::file_name;
use restmap_io::matrix::{Matrix, is_numbering, places_of};
use restmap_io::table::Table;

use super::Settings;
use crate::run::group::measures::node_list;
use crate::store::group::summary::NodeList;
use crate::store::read;

/// Gives all matrices the order of the first one that names its nodes, and returns its names. Where none does, the
/// nodes are numbered from 1.
pub(super) fn bring_into_one_order(
    matrices: &mut [Matrix],
    paths: &[PathBuf],
    journal: &mut Journal,
) -> Result<Vec<String>> {
    let size = matrices[0].values.nrows();
    let first_path = paths[0].display();
    ensure!(size > 1, "{first_path} has one node, so there is no edge to test");
    for (matrix, path) in matrices.iter().zip(paths) {
        let node_count = matrix.values.nrows();
        ensure!(node_count == size, "{} has {node_count} nodes, but {first_path} has {size}", path.display());
    }
    let Some(model) = matrices.iter().position(|matrix| !is_numbering(&matrix.names)) else {
        return Ok((1..=size).map(|number| number.to_string()).collect());
    };
    let names = matrices[model].names.clone();
    let model = &paths[model];

    let mut reordered = Vec::new();
    let mut unnamed = Vec::new();
    for (matrix, path) in matrices.iter_mut().zip(paths).filter(|(matrix, _)| matrix.names != names) {
        if let Some(places) = places_of(&names, &matrix.names) {
            matrix.reorder(&places);
            reordered.push(file_name(path));
        } else if is_numbering(&matrix.names) {
            unnamed.push(file_name(path));
        } else {
            bail!("{} {}", path.display(), mismatch(&matrix.names, &names, model.display()));
        }
    }
    let model = file_name(model);
    if !reordered.is_empty() {
        journal.note(format!("the nodes of {} were put in the order of {model}", enumerate_some(&reordered)));
    }
    if !unnamed.is_empty() {
        journal.warn(format!(
            "there are no names for the nodes of {}, so their order was taken to be that of {model}",
            enumerate_some(&unnamed)
        ));
    }
    Ok(names)
}

/// Why some names cannot be joined to those of another file, to follow the name of their own.
fn mismatch(names: &[String], wanted: &[String], other_file: impl Display) -> String {
    let missing: Vec<&String> = wanted.iter().filter(|name| !names.contains(name)).collect();
    if missing.is_empty() {
        format!("has its nodes in another order than {other_file}, and some have the same name")
    } else {
        format!("has no node with the name {}, which {other_file} has", enumerate_some(&missing))
    }
}

/// The nodes of the matrices, with what `--nodes` or a `nodes.tsv` beside the table says of each.
pub(super) fn describe(settings: &Settings, names: Vec<String>, journal: &mut Journal) -> Result<NodeList> {
    let beside_table = Some(settings.table.with_file_name("nodes.tsv")).filter(|path| path.is_file());
    let Some(path) = settings.nodes.clone().or(beside_table) else {
        return Ok(NodeList { names, ..NodeList::default() });
    };
    let mut table = Table::read(&path)?;
    let listed = table.rows.len();
    ensure!(listed == names.len(), "{} lists {listed} nodes, but the matrices have {}", path.display(), names.len());
    let places = rows_of_nodes(&table, &names, journal)?;
    table.rows = places.into_iter().map(|place| table.rows[place].clone()).collect();
    Ok(node_list(read::nodes_in(&table)?))
}

/// The table's row for each node of the matrices.
fn rows_of_nodes(table: &Table, names: &[String], journal: &mut Journal) -> Result<Vec<usize>> {
    let cells_of = |column: usize| Vec::from_iter(table.rows.iter().map(|row| row.cells[column].clone()));
    let source = file_name(table.source.as_ref());
    let listed_names = cells_of(table.require("name")?);
    if let Some(places) = places_of(names, &listed_names) {
        journal.note(format!("the nodes were looked up by name in {source}"));
        return Ok(places);
    }
    if let Some(column) = table.find_any(&["index", "id", "label"])? {
        let from_zero: Vec<String> = (0..names.len()).map(|number| number.to_string()).collect();
        let by_position = || places_of(&from_zero, &cells_of(column)).filter(|_| is_numbering(names));
        if let Some(places) = places_of(names, &cells_of(column)).or_else(by_position) {
            journal.note(format!("the nodes are named as in {source}, by its column `{}`", table.header[column]));
            return Ok(places);
        }
    }

    if is_numbering(names) {
        journal.note(format!("the nodes are named as in {source}, in its order"));
    } else if listed_names.iter().any(|name| names.contains(name)) {
        bail!("{} {}", table.source, mismatch(&listed_names, names, "each matrix"));
    } else {
        journal.warn(format!(
            "{source} has none of the names that the matrices give their nodes, so it was taken to be in their order"
        ));
    }
    Ok((0..names.len()).collect())
}
