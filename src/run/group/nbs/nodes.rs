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

/// What a table of nodes may call the column of their numbers. pandas leaves it without a name.
const INDEX_COLUMNS: [&str; 9] = ["index", "id", "roi_id", "node_id", "number", "roi", "node", "label", ""];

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

/// That of `--nodes`, or a `nodes.tsv` beside the table of the matrices.
pub(super) fn read_table(settings: &Settings, journal: &mut Journal) -> Result<Option<Table>> {
    let beside_table = Some(settings.study.table.with_file_name("nodes.tsv")).filter(|path| path.is_file());
    let Some(path) = settings.nodes.clone().or(beside_table) else { return Ok(None) };
    let table = Table::read(&path)?;
    for assumption in &table.assumptions {
        journal.warn(assumption);
    }
    Ok(Some(table))
}

/// The nodes of the matrices, with what their table says of each.
pub(super) fn describe(table: Option<Table>, names: Vec<String>, journal: &mut Journal) -> Result<NodeList> {
    let Some(mut table) = table else { return Ok(NodeList { names, ..NodeList::default() }) };
    let listed = table.rows.len();
    ensure!(listed == names.len(), "{} lists {listed} nodes, but the matrices have {}", table.source, names.len());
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
    let index_column = table.find_any(&INDEX_COLUMNS)?;
    if let Some(places) = index_column.and_then(|column| places_of(names, &cells_of(column))) {
        journal.note(format!("the nodes were looked up by their numbers in {source}"));
        return Ok(places);
    }
    if !is_numbering(names) {
        if listed_names.iter().any(|name| names.contains(name)) {
            bail!("{} {}", table.source, mismatch(&listed_names, names, "each matrix"));
        }
        journal.warn(format!("{source} has none of the names that the matrices give their nodes, so it renames them"));
    }

    // The matrices say only which node is the first, the second and so on.
    if let Some(places) = index_column.and_then(|column| places_by_count(&cells_of(column))) {
        journal.note(format!("the nodes are named as in {source}, in the order of its numbers"));
        return Ok(places);
    }
    let in_order: Vec<usize> = (0..names.len()).collect();
    for (column, title) in table.header.iter().enumerate() {
        if places_by_count(&cells_of(column)).is_some_and(|places| places != in_order) {
            journal.warn(format!(
                "the column `{title}` of {source} counts the nodes in another order than its rows, which were used; \
                 if it gives their places in the matrices, call it `index`"
            ));
        }
    }
    journal.note(format!("the nodes are named as in {source}, in its order"));
    Ok(in_order)
}

/// For cells that count from 0 or from 1 in some order: where the first number stands, the second, and so on.
fn places_by_count(cells: &[String]) -> Option<Vec<usize>> {
    let from = |first: usize| Vec::from_iter((first..first + cells.len()).map(|number| number.to_string()));
    places_of(&from(0), cells).or_else(|| places_of(&from(1), cells))
}
