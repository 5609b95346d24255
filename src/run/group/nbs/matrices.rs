//! From what the files hold to the edges that are tested.

use crate::run::group::listing::Listing;
use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::file_name;
use restmap_io::matrix::{Address, Matrix};
use restmap_stats::design::Test;
use restmap_stats::edges::Edges;

use super::files::{self, Found, Values};
use super::series::{self, Hints};
use super::{Settings, nodes};
use crate::run::group::inputs::Provenance;
use crate::store::group::summary::NodeList;

pub(super) struct Matrices {
    pub(super) nodes: NodeList,
    /// Of each matrix, as they are tested.
    pub(super) edges: Vec<Vec<f32>>,
    pub(super) is_fisher_z: bool,
    pub(super) provenance: Provenance<'static>,
}

impl Matrices {
    /// `listing` keeps at least two rows.
    pub(super) fn read(
        settings: &Settings,
        listing: &Listing<Address>,
        tests: &[Test],
        journal: &mut Journal,
    ) -> Result<Self> {
        let found = files::read(&listing.rows, settings.regions_in, journal)?;
        let labels = Vec::from_iter(found.iter().map(|found| found.address.label()));
        let is_fisher_z = needs_fisher_z(&found, settings.fisher_z, journal)?;
        let mut provenance = Provenance::default();
        for (label, found) in BTreeMap::from_iter(labels.iter().map(|label| label.display().to_string()).zip(&found)) {
            provenance.add_source(&label, Some(&found.checksum));
        }

        let node_table = nodes::read_table(settings, journal)?;
        let hints = Hints { flag: settings.regions_in, node_count: node_table.as_ref().map(|table| table.rows.len()) };
        let mut matrices = into_matrices(found, &labels, &hints, tests, journal)?;
        let names = nodes::bring_into_one_order(&mut matrices, &labels, journal)?;
        let nodes = nodes::describe(node_table, names, journal)?;
        let all_edges = Edges::between(nodes.names.len());
        let mut edges = Vec::new();
        for (matrix, label) in matrices.into_iter().zip(&labels) {
            edges.push(all_edges.of_given(&matrix.values, &label.display().to_string(), is_fisher_z)?);
        }
        provenance.add_remarks(journal);
        Ok(Self { nodes, edges, is_fisher_z, provenance })
    }
}

/// The correlations of series always do. Matrices beside them must then be known to hold correlations too.
fn needs_fisher_z(all: &[Found], is_asked: bool, journal: &mut Journal) -> Result<bool> {
    let name = |found: &Found| file_name(&found.address.label());
    let (series, matrices): (Vec<&Found>, Vec<&Found>) =
        all.iter().partition(|found| matches!(found.values, Values::Series(_)));
    if let Some(found) = matrices.iter().find(|found| found.is_fisher_z) {
        ensure!(!is_asked, "{} holds Fisher's z already\n  help: leave out --fisher-z", name(found));
    }
    if let (Some(matrix), false) = (matrices.first(), series.is_empty()) {
        let series = enumerate_some(&Vec::from_iter(series.iter().copied().map(name)));
        ensure!(
            is_asked,
            "{} is square like a matrix, unlike {series}, which could be time series or damaged matrices\n  \
             help: if all are time series, give --regions-in; to mix series with matrices of r, give --fisher-z",
            name(matrix)
        );
        journal.warn(format!("matrices are mixed with the time series {series}; they must be Pearson's r to compare"));
    }
    Ok(is_asked || !series.is_empty())
}

/// In their order, with a matrix of r for each series.
fn into_matrices(
    all: Vec<Found>,
    labels: &[PathBuf],
    hints: &Hints,
    tests: &[Test],
    journal: &mut Journal,
) -> Result<Vec<Matrix>> {
    let mut matrices = BTreeMap::new();
    let mut all_series = Vec::new();
    let mut places = Vec::new();
    for (place, found) in all.into_iter().enumerate() {
        match found.values {
            Values::Matrix(matrix) => drop(matrices.insert(place, matrix)),
            Values::Series(series) => {
                all_series.push((&labels[place], series));
                places.push(place);
            }
        }
    }
    if !all_series.is_empty() {
        let tests = if matrices.is_empty() { tests } else { &[] };
        let mut lengths = Vec::new();
        for (place, (matrix, frames)) in places.into_iter().zip(series::correlate_all(&all_series, hints, journal)?) {
            matrices.insert(place, matrix);
            lengths.push((labels[place].as_path(), frames));
        }
        series::check_lengths(&lengths, tests, journal);
    }
    Ok(matrices.into_values().collect())
}
