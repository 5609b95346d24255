//! Where decompositions and their labels lie.
//!
//! A decomposition is known by `ica-<id>`, a checksum of its time courses, in the name of its folder. Labels count for
//! it if their path has the same id, so they can never be applied to other components.

use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::file_name;

/// The id in the name of a file or else of its folder.
pub fn id_of(path: &Path) -> Option<String> {
    let in_name = |path: &Path| Some(file_name(path).split_once("_ica-")?.1.get(..10)?.to_owned());
    path.ancestors().take(2).find_map(in_name)
}

/// The files with an id below some folders that pass a test, in the order of their paths.
pub fn find(folders: &[PathBuf], test: impl Fn(&Path) -> bool) -> Vec<PathBuf> {
    let entries = folders.iter().flat_map(|folder| WalkDir::new(folder).max_depth(6).sort_by_file_name()).flatten();
    let mut paths: Vec<PathBuf> = entries
        .map(|entry| entry.into_path())
        .filter(|path| id_of(path).is_some() && test(path) && path.is_file())
        .collect();
    let mut seen = std::collections::HashSet::new();
    paths.retain(|path| seen.insert(std::fs::canonicalize(path).ok()));
    paths
}

pub fn is_label_file(path: &Path) -> bool {
    let name = file_name(path);
    name.ends_with(".txt") && !name.starts_with('.')
}
