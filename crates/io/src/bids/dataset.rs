//! A dataset's folder and its files, listed one subject at a time so that a large tree costs nothing.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use walkdir::WalkDir;

use super::name::Name;
use crate::file_name;

/// A file with a BIDS name.
#[derive(Clone)]
pub struct Entry {
    pub path: PathBuf,
    pub name: Name,
}

impl Entry {
    fn new(path: PathBuf) -> Option<Self> {
        Some(Self { name: Name::parse(&file_name(&path))?, path })
    }

    /// Whether it lies in a folder of this name, such as `func`.
    pub fn is_in(&self, datatype: &str) -> bool {
        self.path.parent().is_some_and(|folder| folder.ends_with(datatype))
    }
}

/// What applies to one subject.
#[derive(Default)]
pub struct Listing {
    /// The dataset's top-level sidecars and the subject's files, in the order of their paths.
    pub entries: Vec<Entry>,
    /// Files whose names do not parse.
    pub unparsed: Vec<PathBuf>,
}

#[derive(Clone)]
pub struct Dataset {
    pub root: PathBuf,
    /// Labels without `sub-`, sorted.
    pub subjects: Vec<String>,
    top_level: Vec<Entry>,
}

/// The entries of a folder that are not hidden, sorted; this leaves out the `._*` files of macOS too.
pub fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || -> std::io::Result<Vec<PathBuf>> { fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect() };
    let mut paths = list().with_context(|| format!("cannot read the folder {}", folder.display()))?;
    paths.retain(|path| !file_name(path).starts_with('.'));
    paths.sort();
    Ok(paths)
}

impl Dataset {
    pub fn open(root: &Path) -> Result<Self> {
        let root = fs::canonicalize(root).with_context(|| format!("cannot read the folder {}", root.display()))?;
        let (mut subjects, mut top_level) = (Vec::new(), Vec::new());
        for path in children(&root)? {
            let name = file_name(&path);
            match name.strip_prefix("sub-") {
                Some(label) if !name.ends_with(".html") && !path.is_file() => subjects.push(label.to_owned()),
                None if name.ends_with(".json") => top_level.extend(Entry::new(path)),
                _ => {}
            }
        }
        Ok(Self { root, subjects, top_level })
    }

    pub fn has_subject(&self, subject: &str) -> bool {
        self.subjects.binary_search_by(|known| known.as_str().cmp(subject)).is_ok()
    }

    pub fn list(&self, subject: &str) -> Result<Listing> {
        let mut listing = Listing { entries: self.top_level.clone(), unparsed: Vec::new() };
        if !self.has_subject(subject) {
            return Ok(listing);
        }
        let level = |name: &str| match name {
            "func" | "anat" | "fmap" => 2,
            _ => usize::from(name.starts_with("ses-")),
        };
        // BIDS goes no deeper than session, data type, file; the limit also ends any loop of links.
        let mut folders = vec![(self.root.join(format!("sub-{subject}")), 0)];
        while let Some((folder, depth)) = folders.pop() {
            for entry in WalkDir::new(&folder).min_depth(1).max_depth(1) {
                let path = entry.with_context(|| format!("cannot read the folder {}", folder.display()))?.into_path();
                let name = file_name(&path);
                if level(&name) > depth && path.is_dir() {
                    folders.push((path, level(&name)));
                } else if name.starts_with("sub-") || name.ends_with(".json") && !name.starts_with('.') {
                    match Entry::new(path.clone()) {
                        Some(entry) => listing.entries.push(entry),
                        None => listing.unparsed.push(path),
                    }
                }
            }
        }
        listing.entries.sort_by(|a, b| a.path.cmp(&b.path));
        listing.unparsed.sort();
        Ok(listing)
    }

    /// Whether one of the first subjects has a file that passes a test.
    pub fn holds(&self, test: impl Fn(&Entry) -> bool) -> bool {
        self.subjects
            .iter()
            .take(50)
            .any(|subject| self.list(subject).is_ok_and(|listing| listing.entries.iter().any(&test)))
    }
}
