//! Notes of failures, in `logs/failures`. A note stays until its pipeline succeeds on its run. Until then the reports
//! and the group level take the earlier results that the failed call was to replace as out of date.

use std::path::Path;

use anyhow::Result;
use restmap_core::journal::enumerate;
use restmap_io::bids::acquisition::RESAMPLING;
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::Failure;
use restmap_io::bids::selection::Selection;
use restmap_io::{file_name, json};
use serde::{Deserialize, Serialize};

use super::atomic::Claim;
use super::record::Record;

/// One pipeline's failure on one run.
#[derive(Serialize, Deserialize)]
pub(crate) struct Note {
    #[serde(flatten)]
    pub(crate) failure: Failure,
    /// The keys of the products that were to be computed. The notes of releases up to 0.3.1 lack them, and mean all.
    products: Option<Vec<String>>,
}

impl Note {
    /// That of a record's pipeline and run, if a later attempt has failed.
    pub(crate) fn after<'a>(record: &Record, notes: &'a [Self]) -> Option<&'a Self> {
        notes.iter().find(|note| note.is_about(record))
    }

    pub(crate) fn is_about(&self, record: &Record) -> bool {
        self.failure.entities == record.run && self.failure.pipelines.contains(&record.pipeline)
    }

    pub(crate) fn outdates(&self, product: &str) -> bool {
        self.products.as_ref().is_none_or(|keys| keys.iter().any(|key| key == product))
    }

    /// Whether nothing of a record can be used any more.
    pub(crate) fn outdates_all_of(&self, record: &Record) -> bool {
        record.valid_parts().flat_map(|part| part.products.keys()).all(|key| self.outdates(key))
    }

    /// The keys of the record's products that it makes out of date.
    pub(crate) fn outdated_in<'a>(&self, record: &'a Record) -> Vec<&'a String> {
        record.valid_parts().flat_map(|part| part.products.keys()).filter(|key| self.outdates(key)).collect()
    }
}

/// The notes of one subject, or of all.
pub(crate) fn read(output: &Path, subject: Option<&str>) -> Vec<Note> {
    let prefix = subject.map_or_else(String::new, |subject| format!("sub-{subject}_"));
    let paths = children(&output.join("logs/failures")).unwrap_or_default();
    paths.iter().filter(|path| file_name(path).starts_with(&prefix)).filter_map(|path| json::read(path).ok()).collect()
}

fn path(run: &Entities, pipeline: &str) -> String {
    format!("logs/failures/{}.json", run.with("desc", pipeline))
}

/// Notes that a pipeline has failed to compute some `products`, for each run with earlier results that the failure
/// concerns. A run outside the call's selection is not among those.
pub(crate) fn note(output: &Path, failure: &Failure, pipeline: &str, products: &[String], selection: &Selection) {
    if failure.matched_nothing {
        return;
    }
    let note_for = |run: &Entities| Note {
        failure: Failure { entities: run.clone(), pipelines: vec![pipeline.into()], ..failure.clone() },
        products: Some(products.to_vec()),
    };
    let mut notes = Vec::new();
    for record in Record::of_subject(output, failure.entities.subject()).unwrap_or_default() {
        let run = &record.run;
        if record.pipeline != pipeline || !failure.entities.within(run) || !selection.admits_scan(run, &["desc"]) {
            continue;
        }
        let note = note_for(run);
        let outdated = enumerate(note.outdated_in(&record));
        if !outdated.is_empty() {
            log::warn!("{run}: the earlier {outdated} of `{pipeline}` were kept, but are marked as out of date");
        }
        notes.push(note);
    }
    // A failure that is not about one named run could never be cleared by that run's success.
    if notes.is_empty() && failure.entities.get("task").is_some() {
        notes.push(note_for(&failure.entities));
    }
    for note in notes {
        let run = &note.failure.entities;
        let write = |claim: Claim| claim.write(&path(run, pipeline), &json::to_bytes(&note));
        if let Err(error) = Claim::acquire(output, &run.to_string()).and_then(write) {
            log::warn!("{run}: the failure could not be noted: {error:#}");
        }
    }
}

/// Removes the notes of earlier failures, also of those from before the run's full name was known.
pub(crate) fn clear(claim: &Claim, run: &Entities, pipeline: &str) -> Result<()> {
    claim.remove(&path(run, pipeline))?;
    claim.remove(&path(&run.without(&RESAMPLING), pipeline))
}
