//! An input file as a method is handed it.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::Result;
use serde::{Serialize, Serializer};

use crate::{checksum, file_name};

/// The datasets that inputs lie in, by the names that their BIDS URIs use.
#[derive(Clone, Default)]
pub struct Links(pub Vec<(&'static str, PathBuf)>);

impl Links {
    /// The BIDS URI of an input; its bare name if it lies in none of the datasets.
    pub fn uri(&self, path: &Path) -> String {
        for (name, root) in &self.0 {
            if let Ok(within) = path.strip_prefix(root) {
                return format!("bids:{name}:{}", within.to_string_lossy().replace('\\', "/"));
            }
        }
        file_name(path)
    }

    /// Where the file with a BIDS URI lies, if its dataset is among these.
    pub fn path_of(&self, uri: &str) -> Option<PathBuf> {
        let (dataset, within) = uri.strip_prefix("bids:")?.split_once(':')?;
        self.0.iter().find(|(name, _)| *name == dataset).map(|(_, root)| root.join(within))
    }

    pub fn source(&self, path: &Path) -> SourceFile {
        SourceFile { path: path.to_owned(), uri: self.uri(path), checksum: OnceLock::new() }
    }
}

/// An input file. It serialises as its URI and its checksum, so a fingerprint of any value that holds it changes with
/// the file's content, and not when the dataset is moved.
#[derive(Clone)]
pub struct SourceFile {
    path: PathBuf,
    uri: String,
    checksum: OnceLock<String>,
}

impl SourceFile {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// Its SHA-256. The file is read for that once at most.
    pub fn checksum(&self) -> Result<&str> {
        if let Some(known) = self.checksum.get() {
            return Ok(known);
        }
        let checksum = checksum::of_file(&self.path)?;
        Ok(self.checksum.get_or_init(|| checksum))
    }

    /// Takes the checksum from a reader that has just been through the whole file, which saves a second pass over a
    /// scan. An error if the file has changed since its checksum was first taken.
    pub fn was_read_with(&self, checksum: &str) -> Result<()> {
        let first = self.checksum.get_or_init(|| checksum.to_owned());
        anyhow::ensure!(first == checksum, "{} changed while it was read", self.path.display());
        Ok(())
    }
}

impl Serialize for SourceFile {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let checksum = self.checksum().map_err(|error| serde::ser::Error::custom(format!("{error:#}")))?;
        (&self.uri, checksum).serialize(serializer)
    }
}
