//! Which part of which file is whose. Each file is read once, however many rows name it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use rayon::prelude::*;
use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_io::bids::name::bare;
use restmap_io::checksum;
use restmap_io::matrix::{Address, Content, Given, GivenFile, Matrix, RegionsIn, Series, Stack};

use super::remarks::Remarks;
use crate::run::group::cohort::loose;
use crate::run::group::listing;

type Listed = listing::Listed<Address>;
use crate::run::resources::{Limits, MEGABYTE};
use crate::study::targets::MOST_REGIONS;

pub(super) enum Values {
    Matrix(Matrix),
    Series(Series),
}

/// What one row of the table names.
pub(super) struct Found {
    /// With the variable and the layer, also where the table leaves them open.
    pub(super) address: Address,
    /// Of the whole file.
    pub(super) checksum: String,
    pub(super) values: Values,
    pub(super) is_fisher_z: bool,
}

/// The memory for all the matrices, which is checked as each file is read, and before it is kept.
struct Room {
    matrices: usize,
    bytes: usize,
}

impl Room {
    /// A cell is held in double precision, and an edge, which is every other cell, twice in single precision.
    const BYTES_IN_A_CELL: usize = 12;

    fn check(&self, nodes: usize, path: &Path) -> Result<()> {
        let path = path.display();
        ensure!(nodes <= MOST_REGIONS, "{path} has {nodes} regions, and the limit is {MOST_REGIONS}");
        let needed = self.matrices.saturating_mul(nodes * nodes * Self::BYTES_IN_A_CELL);
        ensure!(
            needed <= self.bytes,
            "{} matrices of the {nodes} nodes of {path} need {} MB, but only {} MB are available\n  \
             help: use fewer nodes, or a job with more memory",
            self.matrices,
            needed / MEGABYTE,
            self.bytes / MEGABYTE
        );
        Ok(())
    }
}

/// For series whose regions may be on either side, the fewer.
fn node_count(content: &Content, regions_in: Option<RegionsIn>) -> usize {
    match content {
        Content::Matrix(matrix) => matrix.values.nrows(),
        Content::Stack(stack) => stack.node_count(),
        Content::Series(series) => match regions_in.or(series.regions_in) {
            Some(RegionsIn::Rows) => series.values.nrows(),
            Some(RegionsIn::Columns) => series.values.ncols(),
            None => series.values.nrows().min(series.values.ncols()),
        },
    }
}

/// In the order of the rows that are kept.
pub(super) fn read(rows: &[Listed], regions_in: Option<RegionsIn>, journal: &mut Journal) -> Result<Vec<Found>> {
    let room = Room {
        matrices: rows.iter().filter(|row| row.is_kept).count(),
        bytes: Limits::default().resources().memory_bytes,
    };
    let mut by_file = BTreeMap::<&Path, Vec<&Listed>>::new();
    for row in rows {
        by_file.entry(&row.address.path).or_default().push(row);
    }
    by_file.retain(|_, rows| rows.iter().any(|row| row.is_kept));
    let results: Vec<_> = by_file.par_iter().map(|(path, rows)| read_file(path, rows, regions_in, &room)).collect();

    let mut remarks = Remarks::default();
    let mut by_line = Vec::new();
    for (path, result) in by_file.keys().zip(results) {
        let (found, own) = result?;
        remarks.add(path, &own);
        by_line.extend(found);
    }
    remarks.write_to(journal);
    by_line.sort_by_key(|(row, _)| row.line);
    check_distinct(&by_line)?;
    warn_of_other_variables(&by_line, journal);
    Ok(by_line.into_iter().map(|(_, found)| found).collect())
}

fn read_file<'a>(
    path: &Path,
    rows: &[&'a Listed],
    regions_in: Option<RegionsIn>,
    room: &Room,
) -> Result<(Vec<(&'a Listed, Found)>, Journal)> {
    let mut journal = Journal::default();
    let mut file = GivenFile::read(path)?;
    let checksum = checksum::of_file(path)?;
    let parts: BTreeSet<_> = rows.iter().filter(|row| row.is_kept).map(|row| row.address.part.as_deref()).collect();
    let mut found = Vec::new();
    for named in parts {
        let Given { part, content, is_fisher_z, journal: of_part } = file.take(named, regions_in.is_some())?;
        room.check(node_count(&content, regions_in), path)?;
        journal.append(&of_part);
        let rows = Vec::from_iter(rows.iter().copied().filter(|row| row.address.part.as_deref() == named));
        for (row, layer, values) in share_out(content, &rows, &mut journal)? {
            let address = Address { path: path.to_owned(), part: part.clone(), layer };
            found.push((row, Found { address, checksum: checksum.clone(), values, is_fisher_z }));
        }
    }
    Ok((found, journal))
}

/// Each row that is kept, with its layer if it has one, and its values.
fn share_out<'a>(
    content: Content,
    rows: &[&'a Listed],
    journal: &mut Journal,
) -> Result<Vec<(&'a Listed, Option<usize>, Values)>> {
    let values = match content {
        Content::Matrix(matrix) => Values::Matrix(matrix),
        Content::Series(series) => Values::Series(series),
        Content::Stack(stack) => {
            let kept = rows.iter().zip(layers_of(&stack, rows, journal)?).filter(|(row, _)| row.is_kept);
            return Ok(kept.map(|(row, layer)| (*row, Some(layer), Values::Matrix(stack.layer(layer - 1)))).collect());
        }
    };
    let kept = Vec::from_iter(rows.iter().filter(|row| row.is_kept));
    if let Some(row) = kept.iter().find(|row| row.address.layer.is_some_and(|layer| layer > 1)) {
        bail!("{} names a layer, but {} is no stack of matrices", row.place, row.address.path.display());
    }
    match kept[..] {
        [_, second, ..] => bail!(named_twice(second, &second.address)),
        _ => Ok(Vec::from_iter(kept.first().map(|row| (**row, None, values)))),
    }
}

/// The layer of each of the rows that name a stack, from 1. Rows that are left out count like the others.
fn layers_of(stack: &Stack, rows: &[&Listed], journal: &mut Journal) -> Result<Vec<usize>> {
    let layer_count = stack.layer_count();
    let path = rows[0].address.path.display();
    let named = Vec::from_iter(rows.iter().filter_map(|row| row.address.layer));
    if let Some(row) = rows.iter().find(|row| row.address.layer > Some(layer_count)) {
        bail!("{} names a layer beyond the {layer_count} of {path}", row.place);
    }
    if named.len() == rows.len() {
        return Ok(named);
    }
    ensure!(named.is_empty(), "some rows name a layer of {path} and others do not\n  help: name it in all or in none");
    if let Some((list, layers)) = layers_by_name(stack, rows)? {
        journal.note(format!("its layers were joined to the participants by the names in `{list}`"));
        return Ok(layers);
    }
    ensure!(
        rows.len() == layer_count,
        "{path} has {layer_count} matrices, but is named in {}\n  help: give each matrix a row, in their order, and \
         leave some out with --exclude; or name each row's layer, as in FILE:1",
        count(rows.len(), "row")
    );
    journal.warn(format!("its {layer_count} layers were joined by order to the rows of the table that name it"));
    if !stack.lists.is_empty() {
        let lists = Vec::from_iter(stack.lists.iter().map(|(name, _)| format!("`{name}`")));
        journal.warn(format!("the texts in {} do not tell the rows apart, and were not used", enumerate_some(&lists)));
    }
    Ok((1..=layer_count).collect())
}

/// By a list in the file that has each row's participant once. An error if a list shows that the order is another.
fn layers_by_name<'a>(stack: &Stack<'a>, rows: &[&Listed]) -> Result<Option<(&'a str, Vec<usize>)>> {
    let subjects: Option<Vec<String>> = rows.iter().map(|row| row.subject.as_deref().map(loose)).collect();
    let Some(subjects) = subjects else { return Ok(None) };
    let are_distinct = |labels: &[String]| BTreeSet::from_iter(labels).len() == labels.len();
    let mut at_odds = None;
    for &(list, texts) in &stack.lists {
        let labels = Vec::from_iter(texts.iter().map(|text| loose(bare("sub", text))));
        let layer_of = |subject| labels.iter().position(|label| label == subject).map(|index| index + 1);
        let layers: Option<Vec<usize>> = subjects.iter().map(layer_of).collect();
        if let Some(layers) = layers.filter(|_| are_distinct(&labels) && are_distinct(&subjects)) {
            return Ok(Some((list, layers)));
        }
        let is_misplaced = |(subject, label): (&String, &String)| subject != label && labels.contains(subject);
        if subjects.iter().zip(&labels).any(is_misplaced) {
            at_odds = Some(list);
        }
    }
    let Some(list) = at_odds else { return Ok(None) };
    bail!(
        "`{list}` in {} has the participants in another order than the table, and cannot be joined to it by name\n  \
         help: name each row's layer, as in FILE:1",
        rows[0].address.path.display()
    )
}

fn check_distinct(all: &[(&Listed, Found)]) -> Result<()> {
    let mut seen = BTreeSet::<PathBuf>::new();
    for (row, found) in all {
        ensure!(seen.insert(found.address.label()), named_twice(row, &found.address));
    }
    Ok(())
}

fn named_twice(row: &Listed, address: &Address) -> String {
    format!("{} names the matrix {} a second time", row.place, address.label().display())
}

/// DPABI, for one, saves r and Fisher's z in files that look alike but for the variable's name.
fn warn_of_other_variables(all: &[(&Listed, Found)], journal: &mut Journal) {
    let chosen = all.iter().filter(|(row, _)| row.address.part.is_none());
    let names: BTreeSet<&str> = chosen.filter_map(|(_, found)| found.address.part.as_deref()).collect();
    if names.len() > 1 {
        let names = enumerate_some(&Vec::from_iter(names));
        journal.warn(format!("the files call their values differently ({names}); check that they are of one kind"));
    }
}
