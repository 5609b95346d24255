//! What becomes of the files that earlier calls left among the results.
//!
//! Releases up to 0.2.1 wrote no records of them, so they are known by their sidecars and their names.

use std::collections::HashSet;
use std::path::Path;

use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_io::bids::dataset::children;
use restmap_io::bids::name::Name;
use restmap_io::{file_name, json};
use serde::de::IgnoredAny;
use serde_json::Value;

use super::GroupStore;
use super::record::ResultRecord;
use crate::store::derivative::{DESCRIPTION_FILE, sidecar_of};
use crate::store::record::StoredArtifact;

/// How many files the warning names.
const MOST_NAMED: usize = 3;

/// The files of a result's last version that go when its `new` ones come: those of the same test, such as the map of a
/// correction that is no longer asked for. Others, such as the maps of another lesion, stay like any earlier file.
pub(super) fn superseded(last: &[StoredArtifact], new: &[StoredArtifact]) -> Vec<String> {
    let tests: HashSet<String> = new.iter().filter_map(|file| test_of(&file.path)).collect();
    let paths = last.iter().map(|file| file.path.clone());
    paths.filter(|path| test_of(path).is_some_and(|test| tests.contains(&test))).collect()
}

/// The files to remove at the end of a call: those of a test that it has too, and with `--overwrite` all. A warning
/// names the others.
pub(super) fn outdated(store: &GroupStore, journal: &mut Journal) -> Vec<String> {
    let layout = store.layout;
    let is_among_results = |path: &&String| **path == layout.path(&file_name(path.as_ref()));
    let tests: HashSet<String> = store.paths.iter().filter(is_among_results).filter_map(|path| test_of(path)).collect();

    let mut outdated = if store.overwrite { earlier_records(store) } else { Vec::new() };
    let mut others = Vec::new();
    for name in names_in(&store.output.join(layout.folder)) {
        let path = layout.path(&name);
        if store.paths.contains(&path) || !is_result(&store.output, &path) {
            continue;
        }
        if store.overwrite || test_of(&path).is_some_and(|test| tests.contains(&test)) {
            outdated.push(path);
        } else if !name.ends_with(".json") {
            others.push(name);
        }
    }
    if !others.is_empty() {
        journal.warn(format!(
            "the folder also holds {} of earlier calls, which this report does not cover and --overwrite would \
             remove: {}",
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

/// The records that are not this call's, each followed by those of its files that lie beside it.
fn earlier_records(store: &GroupStore) -> Vec<String> {
    let folder = store.layout.log_folder();
    let mut paths = Vec::new();
    for name in names_in(&store.output.join(&folder)) {
        let path = format!("{folder}/{name}");
        if !name.ends_with(".json") || store.paths.contains(&path) {
            continue;
        }
        if let Ok(record) = ResultRecord::<IgnoredAny>::read(&store.output, &path) {
            paths.push(path);
            let files = record.outputs.into_iter().map(|file| file.path);
            paths.extend(files.filter(|path| Path::new(path).starts_with(&folder) && !store.paths.contains(path)));
        }
    }
    paths
}
