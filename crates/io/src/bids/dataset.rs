//! A dataset's folder and its files, listed one subject at a time so that a large tree costs nothing.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use walkdir::WalkDir;

use super::name::Name;
use crate::file_name;

/// How many subjects are listed to tell what kind a dataset is. restmap's own choice: enough to get past a few
/// incomplete subjects, and quick however large the dataset.
const SAMPLED_SUBJECTS: usize = 50;

/// A file with a BIDS name.
#[derive(Clone)]
pub struct Entry {
    pub path: PathBuf,
    pub name: Name,
}

impl Entry {
    /// `None` if the name does not parse.
    fn new(path: &Path) -> Option<Self> {
        let name = Name::parse(&file_name(path))?;
        Some(Self { path: path.to_owned(), name })
    }

    /// Whether it lies in a folder of this name, such as `func`.
    pub fn is_in(&self, datatype: &str) -> bool {
        self.path.parent().is_some_and(|folder| folder.ends_with(datatype))
    }

    pub(super) fn is_lesion_mask(&self) -> bool {
        self.name.is_image()
            && matches!(self.name.suffix.as_str(), "roi" | "mask")
            && matches!(self.name.entities.get("label"), Some("lesion" | "L"))
    }
}

/// The one file that fits, if any does. Two are an error, since a choice between them would be a guess.
pub(super) fn at_most_one<'a>(mut fitting: impl Iterator<Item = &'a Entry>) -> Result<Option<&'a Entry>> {
    let Some(first) = fitting.next() else { return Ok(None) };
    if let Some(second) = fitting.next() {
        bail!(
            "both {} and {} fit\n  help: move one of them out of the dataset",
            first.path.display(),
            second.path.display()
        );
    }
    Ok(Some(first))
}

/// What applies to one subject.
#[derive(Default)]
pub struct Listing {
    /// The dataset's top-level sidecars and the subject's files, in the order of their paths.
    pub entries: Vec<Entry>,
    /// Files whose names do not parse.
    pub unparsed: Vec<PathBuf>,
}

impl Listing {
    /// Adds the files of a folder at this level, and those of the deeper levels in it.
    fn add_folder(&mut self, folder: &Path, level: Level) -> Result<()> {
        for entry in WalkDir::new(folder).min_depth(1).max_depth(1) {
            let path = entry.with_context(|| unreadable(folder))?.into_path();
            let name = file_name(&path);
            let is_sidecar = name.ends_with(".json") && !name.starts_with('.');
            // Each step goes a level deeper, which also ends any loop of links.
            if let Some(inner) = Level::of_folder(&name)
                && inner > level
                && path.is_dir()
            {
                self.add_folder(&path, inner)?;
            } else if name.starts_with("sub-") || is_sidecar {
                match Entry::new(&path) {
                    Some(entry) => self.entries.push(entry),
                    None => self.unparsed.push(path),
                }
            }
        }
        Ok(())
    }
}

pub(super) fn warn_of_unparsed_scan(path: &Path) {
    log::warn!("{} was passed over, since its name is not made of key-value pairs", path.display());
}

/// The levels of BIDS's folders, from the outermost.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Subject,
    Session,
    Datatype,
}

impl Level {
    /// `None` for a folder below a subject's that holds nothing for restmap.
    fn of_folder(name: &str) -> Option<Self> {
        match name {
            "func" | "anat" | "fmap" => Some(Self::Datatype),
            _ if name.starts_with("ses-") => Some(Self::Session),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct Dataset {
    pub root: PathBuf,
    /// Labels without `sub-`, sorted.
    pub subjects: Vec<String>,
    /// The sidecars that every subject inherits from.
    top_level: Vec<Entry>,
}

impl Dataset {
    pub fn open(root: &Path) -> Result<Self> {
        let root = fs::canonicalize(root).with_context(|| unreadable(root))?;
        let mut subjects = Vec::new();
        let mut top_level = Vec::new();
        for path in children(&root)? {
            let name = file_name(&path);
            if let Some(label) = name.strip_prefix("sub-") {
                // A broken link is no file, but one that ends in `.html` is still only fMRIPrep's report.
                if !name.ends_with(".html") && !path.is_file() {
                    subjects.push(label.to_owned());
                }
            } else if name.ends_with(".json") {
                top_level.extend(Entry::new(&path));
            }
        }
        Ok(Self { root, subjects, top_level })
    }

    pub fn has_subject(&self, subject: &str) -> bool {
        self.subjects.binary_search_by(|known| known.as_str().cmp(subject)).is_ok()
    }

    /// For a subject that the dataset lacks, that is the top-level sidecars alone.
    pub fn list(&self, subject: &str) -> Result<Listing> {
        let mut listing = Listing { entries: self.top_level.clone(), unparsed: Vec::new() };
        if self.has_subject(subject) {
            listing.add_folder(&self.root.join(format!("sub-{subject}")), Level::Subject)?;
            listing.entries.sort_by(|a, b| a.path.cmp(&b.path));
            listing.unparsed.sort();
        }
        Ok(listing)
    }

    /// Whether one of the first subjects has a file that passes a test.
    pub fn holds(&self, test: impl Fn(&Entry) -> bool) -> bool {
        let mut listings = self.subjects.iter().take(SAMPLED_SUBJECTS).filter_map(|subject| self.list(subject).ok());
        listings.any(|listing| listing.entries.iter().any(&test))
    }
}

/// The entries of a folder that are not hidden, sorted; this leaves out the `._*` files of macOS too.
pub fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).with_context(|| unreadable(folder))? {
        let path = entry.with_context(|| unreadable(folder))?.path();
        if !file_name(&path).starts_with('.') {
            paths.push(path);
        }
    }
    paths.sort();
    Ok(paths)
}

fn unreadable(folder: &Path) -> String {
    format!("cannot read the folder {}", folder.display())
}
