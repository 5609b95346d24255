//! Saying once what holds for many files.

use std::collections::BTreeMap;
use std::path::Path;

use restmap_core::journal::{Journal, Kind, enumerate_some};
use restmap_io::file_name;

#[derive(Default)]
pub(super) struct Remarks {
    /// Each warning and note, with the files that it is about.
    files: BTreeMap<(Kind, String), Vec<String>>,
    file_count: usize,
}

impl Remarks {
    pub(super) fn add(&mut self, file: &Path, about_it: &Journal) {
        self.file_count += 1;
        for entry in &about_it.0 {
            self.files.entry((entry.kind, entry.text.clone())).or_default().push(file_name(file));
        }
    }

    pub(super) fn write_to(self, journal: &mut Journal) {
        for ((kind, text), files) in self.files {
            let text = match &files[..] {
                [first, _, ..] if files.len() == self.file_count => format!("{first} and all the others: {text}"),
                _ => format!("{}: {text}", enumerate_some(&files)),
            };
            if kind == Kind::Warning { journal.warn(text) } else { journal.note(text) }
        }
    }
}
