//! `sub-XX.html`, drawn from the output folder alone.
//!
//! Nothing here knows a measure. A map is titled, coloured and placed by the [`Meaning`] in its record.

mod retest;
mod run;
mod summary;
mod viewer;

use std::path::Path;

use anyhow::Result;
use restmap_core::artifact::Meaning;
use restmap_core::journal::count;
use restmap_io::bids::name::Entities;

use super::methods::Methods;
use super::page::{Block, Page};
use crate::store::atomic::Claim;
use crate::store::failures::{self, Note};
use crate::store::read;
use crate::store::record::{Record, StoredArtifact};

/// Writes the report of everything that the folder holds for a subject; false if that is nothing.
pub(crate) fn write(output: &Path, subject: &str) -> Result<bool> {
    let name = format!("sub-{subject}");
    if !output.join(&name).is_dir() {
        return Ok(false);
    }
    // Taken before the records are read, so that of several processes the last to write has seen them all.
    let claim = Claim::acquire(output, &name)?;
    let records = Record::of_subject(output, subject)?;
    if records.is_empty() {
        return Ok(false);
    }
    let failures = failures::read(output, Some(subject));
    let page = page(output, &name, &records, &failures)?;
    claim.write(&format!("{name}.html"), page.render()?.as_bytes())?;
    Ok(true)
}

/// `records` are in the order of their runs, and there is at least one.
fn page(output: &Path, name: &str, records: &[Record], failures: &[Note]) -> Result<Page> {
    let failure_lines = summary::failure_lines(records, failures);
    let records = &Vec::from_iter(records.iter().flat_map(Record::labelled_parts));
    let runs: Vec<&[Record]> = records.chunk_by(|a, b| a.run == b.run).collect();
    // One run after another, so that the images of only one are in memory.
    let (blocks_of_runs, viewer) = rayon::join(
        || runs.iter().map(|pipelines| run::blocks(output, pipelines)).collect::<Result<Vec<_>>>(),
        || viewer::blocks(output, records),
    );

    let mut page = Page::new(name, &format!("Resting-state report: {}", count(runs.len(), "run")));
    page.section("Summary", summary::blocks(records, failure_lines));
    for (pipelines, blocks) in runs.iter().zip(blocks_of_runs?) {
        page.section(&run_title(&pipelines[0].run, records), blocks);
    }
    page.section("Test–retest", retest::blocks(output, records)?);
    page.section("Viewer", viewer?);
    page.section("Methods", methods(records));
    Ok(page)
}

fn methods(records: &[Record]) -> Vec<Block> {
    let mut methods = Methods::default();
    read::add_methods(&mut methods, records);
    methods.blocks()
}

/// A run's name without the subject and the space, where they are the same in all of the report's `records`.
fn run_title(run: &Entities, records: &[Record]) -> String {
    let mut constant = vec!["sub", "space", "res", "cohort"];
    constant.retain(|key| records.iter().all(|record| record.run.agrees_on(run, &[key])));
    run.without(&constant).to_string().replace('_', " ")
}

/// A map that a record lists.
struct StoredMap<'a> {
    /// It tells which maps of different runs belong together.
    measure: &'a str,
    meaning: &'a Meaning,
    file: &'a StoredArtifact,
}

impl<'a> StoredMap<'a> {
    fn all_of(record: &'a Record) -> Vec<Self> {
        let with_meaning = |(measure, file): (_, &'a StoredArtifact)| {
            let meaning = file.meaning.as_ref()?;
            Some(Self { measure, meaning, file })
        };
        record.maps().filter_map(with_meaning).collect()
    }

    /// Whether it says something of the brain, on a scale that holds between scans.
    fn is_comparable_result(&self) -> bool {
        self.meaning.is_comparable && !self.meaning.is_quality()
    }
}
