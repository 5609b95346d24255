//! `restmap nbs`: the group level's network tests on anyone's matrices.
//!
//! [`Listing`] reads their table, [`files`] finds each row's matrix, [`series`] correlates time series, and [`nodes`]
//! joins all by name; [`matrices`] leads through these. From there on they go the way of an atlas's matrices:
//! [`NetworkTestSettings`] stores each test, `restmap_stats::edgewise` makes its tables, and `restmap_stats::nbs` is the
//! statistic itself.

mod files;
mod matrices;
mod nodes;
mod remarks;
mod series;

use crate::store::group::design::DesignOutline;
use std::path::PathBuf;

use anyhow::Result;
use restmap_core::journal::Journal;
use restmap_io::file_name;
use restmap_io::matrix::{Address, RegionsIn};
use restmap_stats::design::Test;

use self::matrices::Matrices;
use super::inputs::{Assembler, InMemory};
use super::listing::{self, ListedStudy, Listing};
use super::networks::{FISHER_Z, NetworkTestSettings};
use super::updater::Updater;
use super::{Inference, logged};
use crate::report::group::nbs_page;
use crate::run::Outcome;
use crate::store::derivative::VERSION;
use crate::store::group::contents::NbsContents;
use crate::store::group::summary::NetworkTest;
use crate::store::group::{GroupStore, Layout, RecordPath, Stem};
use crate::{Monitor, console};

const MATRIX_COLUMNS: [&str; 2] = ["matrix", "timeseries"];

pub(crate) struct Settings {
    pub(crate) study: ListedStudy,
    pub(crate) output_dir: PathBuf,
    pub(crate) nodes: Option<PathBuf>,
    pub(crate) fisher_z: bool,
    /// Says that the files are time series.
    pub(crate) regions_in: Option<RegionsIn>,
    pub(crate) inference: Inference,
    pub(crate) dry_run: bool,
}

pub(crate) fn run(settings: &Settings, monitor: &Monitor) -> Result<Outcome> {
    let mut journal = Journal::default();
    journal.method(format!("Matrices were analysed with restmap {VERSION}."));
    let study = &settings.study;
    let address_in = |cell: &str| Address::parse(&study.table, cell);
    let listing = logged(&mut journal, |journal| Listing::read(study, &MATRIX_COLUMNS, address_in, journal))?;
    let tests = logged(&mut journal, |journal| listing.plan(study, journal))?;
    let matrices = logged(&mut journal, |journal| Matrices::read(settings, &listing, &tests, journal))?;
    if settings.dry_run {
        console::print(&listing::describe(&tests));
        return Ok(Outcome::complete());
    }

    let mut store = GroupStore::open(&settings.output_dir, Layout::NBS, false)?;
    let mut updater = Updater::new(&mut store, monitor, tests.len());
    let records = update(settings, &tests, &matrices, &mut updater)?;
    updater.finish(&mut journal)?;
    store.write_contents(&NbsContents {
        journal,
        table: file_name(&study.table),
        subjects: listing::count_subjects(&tests),
        designs: DesignOutline::of(&tests),
        nodes: matrices.nodes,
        tests: records,
    })?;
    let page = store.write_page(&nbs_page(store.reader())?)?;
    log::info!("the report is {}", page.display());
    Ok(Outcome::complete())
}

fn update(
    settings: &Settings,
    tests: &[Test],
    matrices: &Matrices,
    updater: &mut Updater,
) -> Result<Vec<RecordPath<NetworkTest>>> {
    let inference = settings.inference.of_networks();
    let unit = if matrices.is_fisher_z { FISHER_Z } else { "as given" };
    let edges = InMemory::new(&matrices.edges);
    let mut assembler = Assembler::new(&edges);
    let mut records = Vec::new();
    for (number, test) in tests.iter().enumerate() {
        updater.begin_test(&test.title())?;
        // Without a formula, the files of the first test have the plain names.
        let is_plain = number == 0 && settings.study.design.model.is_none();
        let stem = if is_plain { Stem::default() } else { listing::stem_of(test) };
        let settings = NetworkTestSettings { stem, test, inference: &inference, nodes: &matrices.nodes.names, unit };
        records.push(settings.update(&mut assembler, &matrices.provenance, updater)?.path);
    }
    Ok(records)
}
