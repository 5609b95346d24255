//! What becomes of the files that earlier calls left among the results.
//!
//! Releases up to 0.2.1 wrote no records of them, so they are known by their sidecars and their names.

use std::collections::HashSet;
use std::path::Path;

use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Name;
use restmap_io::{file_name, json};
use serde_json::Value;

use super::GroupStore;
use crate::store::derivative::{DESCRIPTION_FILE, sidecar_of};
use crate::store::record::StoredArtifact;

/// How many files the warning names.
const MOST_NAMED: usize = 3;

/// The files of a result's last version whose place its `new` ones take: those of the same test that are not
/// written again, such as the map of a correction that is no longer asked for. Others, such as the maps of another
/// lesion, stay like any earlier file.
pub(super) fn superseded(last: Vec<StoredArtifact>, new: &[StoredArtifact]) -> Vec<StoredArtifact> {
    let tests: HashSet<String> = new.iter().filter_map(|file| test_of(&file.path)).collect();
    let paths: HashSet<&String> = new.iter().map(|file| &file.path).collect();
    let is_of_same_test = |file: &StoredArtifact| test_of(&file.path).is_some_and(|test| tests.contains(&test));
    last.into_iter().filter(|file| is_of_same_test(file) && !paths.contains(&file.path)).collect()
}

/// The names of some files without their sidecars, for a message.
pub(super) fn names_of(files: &[StoredArtifact]) -> Vec<String> {
    files.iter().map(|file| file_name(file.path.as_ref())).filter(|name| !name.ends_with(".json")).collect()
}

/// The files to remove at the end of a call: those that an earlier version of one of its tests has left. A warning
/// names the files of other tests.
pub(super) fn outdated(store: &GroupStore, journal: &mut Journal) -> Vec<String> {
    let layout = store.layout;
    let is_among_results = |path: &&String| **path == layout.path(&file_name(path.as_ref()));
    let tests: HashSet<String> = store.paths.iter().filter(is_among_results).filter_map(|path| test_of(path)).collect();

    let mut outdated = Vec::new();
    let mut others = Vec::new();
    for name in names_in(&store.output.join(layout.folder)) {
        let path = layout.path(&name);
        if store.paths.contains(&path) || !is_result(&store.output, &path) {
            continue;
        }
        if test_of(&path).is_some_and(|test| tests.contains(&test)) {
            outdated.push(path);
        } else if !name.ends_with(".json") {
            others.push(name);
        }
    }
    if !others.is_empty() {
        journal.warn(format!(
            "the folder also holds {} of earlier calls, which this report does not cover: {}",
            count(others.len(), "file"),
            enumerate_some(&others[..others.len().min(MOST_NAMED)])
        ));
    }
    outdated
}

fn names_in(folder: &Path) -> Vec<String> {
    children(folder).unwrap_or_default().iter().map(|path| file_name(path)).collect()
}

/// What the names of all files of one test have in common.
fn test_of(path: &str) -> Option<String> {
    let name = Name::parse(&file_name(path.as_ref()))?;
    Some(name.entities.without(&["stat"]).to_string()).filter(|test| !test.is_empty())
}

/// Whether the file is a result of restmap, or the sidecar of one.
fn is_result(output: &Path, path: &str) -> bool {
    // It names restmap as a sidecar does, but belongs to the participant level if that shares the folder.
    if path == DESCRIPTION_FILE {
        return false;
    }
    let sidecar = output.join(sidecar_of(path.trim_end_matches(".json")));
    json::read::<Value>(&sidecar).is_ok_and(|sidecar| sidecar["GeneratedBy"][0]["Name"] == "restmap")
}
