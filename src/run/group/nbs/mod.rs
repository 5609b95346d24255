//! `restmap nbs`: the group level's network tests on anyone's matrices.
//!
//! [`listing`] reads their table, [`files`] finds each row's matrix, [`series`] correlates time series, and [`nodes`]
//! joins all by name; [`matrices`] leads through these. From there on they go the way of an atlas's matrices:
//! [`NetworkTestSettings`] stores each test, `restmap_stats::edgewise` makes its tables, and `restmap_stats::nbs` is the
//! statistic itself.

mod files;
mod listing;
mod matrices;
mod nodes;
mod remarks;
mod series;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use regex_lite::Regex;
use restmap_core::journal::Journal;
use restmap_io::bids::name::{Entities, to_label};
use restmap_io::file_name;
use restmap_io::matrix::RegionsIn;
use restmap_io::table::Table;
use restmap_stats::design::{Question, Test};

use self::listing::Listing;
use self::matrices::Matrices;
use super::cohort::Cohort;
use super::design::{DesignSettings, Designer};
use super::inputs::{Assembler, InMemory};
use super::networks::{FISHER_Z, NetworkTestSettings};
use super::updater::Updater;
use super::{Inference, log_journal, logged};
use crate::Monitor;
use crate::report::group::nbs_page;
use crate::run::Outcome;
use crate::store::derivative::VERSION;
use crate::store::group::contents::NbsContents;
use crate::store::group::summary::NetworkTest;
use crate::store::group::{GroupStore, Layout, RecordPath, Stem};

pub(crate) struct Settings {
    pub(crate) table: PathBuf,
    pub(crate) output_dir: PathBuf,
    pub(crate) participants: Option<PathBuf>,
    pub(crate) pattern: Option<Regex>,
    pub(crate) nodes: Option<PathBuf>,
    pub(crate) exclude: Option<PathBuf>,
    pub(crate) max_mean_fd_mm: Option<f64>,
    pub(crate) min_seconds: Option<f64>,
    pub(crate) fisher_z: bool,
    /// Says that the files are time series.
    pub(crate) regions_in: Option<RegionsIn>,
    pub(crate) design: DesignSettings,
    pub(crate) inference: Inference,
}

pub(crate) fn run(settings: &Settings, monitor: &Monitor) -> Result<Outcome> {
    let mut journal = Journal::default();
    journal.method(format!(
        "Matrices were analysed with restmap {VERSION}; a subject's matrices of one condition were averaged."
    ));
    let listing = logged(&mut journal, |journal| Listing::read(settings, journal))?;
    let subjects: BTreeSet<&str> = listing.measurements.iter().map(Entities::subject).collect();
    let subjects: Vec<&str> = subjects.into_iter().collect();
    let tests = logged(&mut journal, |journal| plan(settings, &listing, &subjects, journal))?;
    let matrices = logged(&mut journal, |journal| Matrices::read(settings, &listing, &tests, journal))?;

    let mut store = GroupStore::open(&settings.output_dir, Layout::NBS, false)?;
    let mut updater = Updater::new(&mut store, monitor, tests.len());
    let records = update(settings, &tests, &matrices, &mut updater)?;
    let of_results = updater.finish()?;
    log_journal(&of_results);
    journal.append(&of_results);
    store.write_contents(&NbsContents {
        journal,
        table: file_name(&settings.table),
        subjects: subjects.len(),
        nodes: matrices.nodes,
        tests: records,
    })?;
    let page = store.write_page(&nbs_page(store.reader())?)?;
    log::info!("the report is {}", page.display());
    Ok(Outcome::complete())
}

/// The test that the flags ask about comes first. The mean is tested only if they ask about nothing else.
fn plan(settings: &Settings, listing: &Listing, subjects: &[&str], journal: &mut Journal) -> Result<Vec<Test>> {
    let mut design = settings.design.clone();
    if design.group_by.is_none() && design.paired.is_none() && listing.table.find("group")?.is_some() {
        journal.note("the groups are those of the column `group`");
        design.group_by = Some("group".into());
    }
    if settings.participants.is_some() && design.covariates.is_empty() && design.group_by.is_none() {
        log::warn!("--participants has no effect without --group-by or --covariates");
    }
    let participants = settings.participants.as_deref().map(Table::read).transpose()?;
    let table = participants.as_ref().unwrap_or(&listing.table);
    let designer = Designer {
        measurements: &listing.measurements,
        mean_fd: &vec![None; listing.measurements.len()],
        cohort: &Cohort::new(Some(table), settings.pattern.as_ref(), &design, subjects, journal)?,
        pairing: design.paired.as_ref(),
        welch: design.welch,
    };
    let mut tests = designer.tests(journal)?;
    tests.sort_by_key(|test| (test.design.session.is_some(), Reverse(test.question())));
    if tests.len() > 1 {
        tests.retain(|test| test.question() != Question::Mean);
    }
    Ok(tests)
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
        // The files of the first test have the plain names.
        let stem = if number == 0 { Stem::default() } else { stem_of(test) };
        let settings = NetworkTestSettings { stem, test, inference: &inference, nodes: &matrices.nodes.names, unit };
        records.push(settings.update(&mut assembler, &matrices.provenance, updater)?.path);
    }
    Ok(records)
}

fn stem_of(test: &Test) -> Stem {
    let mut stem = Stem::default();
    if let Some(session) = &test.design.session {
        stem = stem.with("ses", &to_label(session));
    }
    stem.with("contrast", &test.contrast.name)
}
