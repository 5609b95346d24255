//! The loop over participants that every layout shares.

use anyhow::{Result, anyhow};
use restmap_core::journal::enumerate_some;
use restmap_core::suggest;

use super::name::Entities;
use super::run::{Failure, Found};
use super::selection::Selection;

/// Calls `find` for each selected subject. `find` adds the subject's runs and returns the names of all its scans,
/// selected or not, for the message that a selection matches nothing.
///
/// One subject's error never stops the others. A subject without a selected scan is a failure if it was asked for by
/// name, and is otherwise passed over with a warning.
pub(super) fn for_subjects(
    subjects: &[String],
    selection: &Selection,
    mut find: impl FnMut(&str, &mut Found) -> Result<Vec<Entities>>,
) -> Result<Found> {
    let are_named = !selection.participants.is_empty();
    let wanted = if are_named { &selection.participants } else { subjects };
    let mut found = Found::default();
    let mut passed_over = Vec::new();
    let mut unselected_scans = Vec::new();
    for subject in wanted {
        if are_named && !subjects.contains(subject) {
            let error = anyhow!("the dataset has no such participant{}", suggest::help(subject, subjects));
            found.failures.push(Failure::of_selection(subject, &error));
            continue;
        }
        let count_before = found.count();
        match find(subject, &mut found) {
            Err(error) => found.failures.push(Failure::of_subject(subject, &error)),
            Ok(_) if found.count() > count_before => {}
            Ok(scans) if are_named => {
                found.failures.push(Failure::of_selection(subject, &selection.nothing_among(&scans)));
            }
            Ok(scans) => {
                passed_over.push(format!("sub-{subject}"));
                unselected_scans.extend(scans);
            }
        }
    }
    if found.count() == 0 {
        return Err(selection.nothing_among(&unselected_scans));
    }
    if !passed_over.is_empty() {
        log::warn!("no scan matches the selection for {}", enumerate_some(&passed_over));
    }
    Ok(found)
}
