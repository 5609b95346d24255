//! What restmap's own preprocessing of the runs means for a group analysis.

use std::collections::BTreeMap;
use std::path::Path;

use restmap_core::journal::{Journal, Kind, count, enumerate};
use restmap_io::bids::discover::RESAMPLING;

use super::sample::Entry;
use crate::store::preprocessed::{self, FOLDER, METHOD_OPENING, POOR_REGISTRATION};
use crate::store::record::Record;

/// The present record of the preprocessing behind a result, if restmap did it in this output folder.
fn source_of(output: &Path, record: &Record) -> Option<preprocessed::Record> {
    let path = output.join(FOLDER).join(preprocessed::Record::path(&record.run.without(&RESAMPLING)));
    let is_ours = record.journal.0.iter().any(|entry| entry.text.starts_with(METHOD_OPENING));
    is_ours.then(|| preprocessed::Record::read(&path).ok()).flatten()
}

/// Leaves out the results of scans that have been replaced since.
pub(super) fn leave_out_replaced(output: &Path, entries: &mut [Entry]) {
    for entry in entries.iter_mut().filter(|entry| entry.left_out_because.is_none()) {
        let Some(record) = &entry.record else { continue };
        let was_replaced = source_of(output, record).iter().flat_map(|source| &source.outputs).any(|file| {
            let used = record.inputs.get(&format!("bids:preprocessed:{}", file.path));
            used.is_some() && used != file.sha256.as_ref()
        });
        entry.left_out_because = was_replaced.then(|| "out of date, since the scan was preprocessed again".into());
    }
}

/// Warns of poor registrations, and of runs that went through other steps than most.
pub(super) fn warn(output: &Path, records: &[&Record], journal: &mut Journal) {
    let names = |records: &[&Record]| {
        let mut names = Vec::from_iter(records.iter().map(|record| &record.run));
        names.sort();
        names.dedup();
        names.into_iter().map(ToString::to_string).collect::<Vec<_>>()
    };
    let is_doubtful = |record: &&Record| record.journal.0.iter().any(|entry| entry.text.starts_with(POOR_REGISTRATION));
    let doubtful = names(&Vec::from_iter(records.iter().copied().filter(is_doubtful)));
    if !doubtful.is_empty() {
        journal.warn(format!("included in spite of a {POOR_REGISTRATION} (see --exclude): {}", enumerate(&doubtful)));
    }
    let mut by_steps = BTreeMap::<String, Vec<&Record>>::new();
    for &record in records {
        let steps = source_of(output, record).map(|source| source.journal.texts(Kind::Method).concat());
        by_steps.entry(steps.unwrap_or_default()).or_default().push(record);
    }
    let mut kinds = Vec::from_iter(by_steps.values().map(|records| names(records)));
    kinds.sort_by_key(|names| std::cmp::Reverse(names.len()));
    if let [usual, others @ ..] = &kinds[..]
        && !others.is_empty()
    {
        journal.warn(format!(
            "preprocessed by other steps than the other {} (the methods text says which): {}",
            count(usual.len(), "run"),
            enumerate(others.concat())
        ));
    }
}
