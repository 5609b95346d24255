//! Where decompositions and their labels lie.
//!
//! A decomposition is known by `ica-<id>`, a checksum of its time courses, in the name of its folder. Labels count for
//! it if their path has the same id, so they can never be applied to other components.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use crate::file_name;

/// The characters of the checksum that make an id.
const ID_LENGTH: usize = 10;
/// How far below a folder is searched. restmap's own choice, which bounds the search of a large tree.
const MAX_DEPTH: usize = 6;

/// The id in the name of a file or else of its folder.
pub fn id_of(path: &Path) -> Option<String> {
    id_in_name(path).or_else(|| id_in_name(path.parent()?))
}

fn id_in_name(path: &Path) -> Option<String> {
    let name = file_name(path);
    let (_, after_key) = name.split_once("_ica-")?;
    after_key.get(..ID_LENGTH).map(str::to_owned)
}

/// The files with an id below some folders that pass a test, in the order of their paths.
pub fn find(folders: &[PathBuf], test: impl Fn(&Path) -> bool) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    // One folder may lie in another, or be a link to it.
    let mut seen = HashSet::new();
    for folder in folders {
        for entry in WalkDir::new(folder).max_depth(MAX_DEPTH).sort_by_file_name().into_iter().flatten() {
            let path = entry.into_path();
            let is_wanted = id_of(&path).is_some() && test(&path) && path.is_file();
            if is_wanted && seen.insert(fs::canonicalize(&path).ok()) {
                paths.push(path);
            }
        }
    }
    paths
}

pub fn is_label_file(path: &Path) -> bool {
    let name = file_name(path);
    name.ends_with(".txt") && !name.starts_with('.')
}
