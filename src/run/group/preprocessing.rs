//! What restmap's own preprocessing of the runs means for a group analysis.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use restmap_core::journal::{Journal, Kind, count, enumerate};
use restmap_io::bids::acquisition::RESAMPLING;
use restmap_io::bids::name::Entities;

use super::sample::Entry;
use crate::store::preprocessed::{self, FOLDER, METHOD_OPENING, POOR_REGISTRATION};
use crate::store::record::Record;

fn says(record: &Record, opening: &str) -> bool {
    record.journal.0.iter().any(|entry| entry.text.starts_with(opening))
}

/// The present record of the preprocessing behind a result, if restmap did it in this output folder.
pub(super) fn source_of(output: &Path, record: &Record) -> Option<preprocessed::Record> {
    if !says(record, METHOD_OPENING) {
        return None;
    }
    let path = preprocessed::Record::path(&record.run.without(&RESAMPLING));
    preprocessed::Record::read(&output.join(FOLDER).join(path)).ok()
}

/// Leaves out the results of scans that have been replaced since.
pub(super) fn leave_out_replaced(output: &Path, entries: &mut [Entry]) {
    for entry in entries.iter_mut().filter(|entry| entry.left_out_because.is_none()) {
        let Some(record) = &entry.record else { continue };
        let Some(source) = source_of(output, record) else { continue };
        // The confound table serves all spaces, and is made again with any of them.
        let in_space = format!("_space-{}_", record.run.get("space").unwrap_or_default());
        let was_replaced = source.outputs.iter().filter(|file| file.path.contains(&in_space)).any(|file| {
            let used = record.inputs.get(&format!("bids:preprocessed:{}", file.path));
            used.is_some() && used != file.sha256.as_ref()
        });
        if was_replaced {
            entry.left_out_because = Some("out of date, since the scan was preprocessed again".into());
        }
    }
}

/// Warns of poor registrations, and of runs that went through other steps than most.
pub(super) fn warn(output: &Path, records: &[&Record], journal: &mut Journal) {
    let mut doubtful = BTreeSet::new();
    let mut by_steps = BTreeMap::<String, BTreeSet<&Entities>>::new();
    for record in records {
        if says(record, POOR_REGISTRATION) {
            doubtful.insert(&record.run);
        }
        let steps = source_of(output, record).map(|source| source.journal.texts(Kind::Method).concat());
        by_steps.entry(steps.unwrap_or_default()).or_default().insert(&record.run);
    }
    if !doubtful.is_empty() {
        journal.warn(format!("included in spite of a {POOR_REGISTRATION} (see --exclude): {}", enumerate(&doubtful)));
    }

    let mut kinds: Vec<_> = by_steps.into_values().collect();
    kinds.sort_by_key(|runs| Reverse(runs.len()));
    if let [usual, others @ ..] = &kinds[..]
        && !others.is_empty()
    {
        journal.warn(format!(
            "preprocessed by other steps than the other {} (the methods text says which): {}",
            count(usual.len(), "run"),
            enumerate(others.iter().flatten())
        ));
    }
}
