//! The publications that the methods text can cite: those that steps and measures declare, and `data/references.toml`.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use restmap_signal::method::{About, Reference};
use serde::Deserialize;

#[derive(Deserialize)]
pub(super) struct Publication {
    /// In BibTeX's form.
    author: String,
    year: u32,
    title: String,
    journal: String,
    volume: u32,
    pages: String,
}

/// By their keys.
pub(super) static PUBLICATIONS: LazyLock<BTreeMap<String, Publication>> = LazyLock::new(|| {
    let mut all: BTreeMap<String, Publication> =
        toml::from_str(include_str!("../../data/references.toml")).expect("the reference list is valid");
    let declared = About::all().flat_map(|about| about.references);
    all.extend(declared.map(|reference| (reference.key.into(), reference.into())));
    all
});

impl From<&Reference> for Publication {
    fn from(reference: &Reference) -> Self {
        Self {
            author: reference.author.into(),
            year: reference.year,
            title: reference.title.into(),
            journal: reference.journal.into(),
            volume: reference.volume,
            pages: reference.pages.into(),
        }
    }
}

impl Publication {
    /// "Zang et al., 2007".
    pub(super) fn in_text(&self) -> String {
        let surnames: Vec<&str> = self.author.split(" and ").filter_map(|author| author.split(',').next()).collect();
        match surnames[..] {
            [only] => format!("{only}, {}", self.year),
            [first, second] if second != "others" => format!("{first} & {second}, {}", self.year),
            _ => format!("{} et al., {}", surnames[0], self.year),
        }
    }

    pub(super) fn in_list(&self) -> String {
        let Self { author, year, title, journal, volume, pages } = self;
        let authors = author.replace(',', "").replace(" and others", " et al.").replace(" and ", ", ");
        format!("{authors} ({year}). {title}. {journal} {volume}, {pages}.")
    }

    pub(super) fn bibtex(&self, key: &str) -> String {
        let fields = [
            ("author", self.author.clone()),
            // A second pair of braces keeps the title's capitals.
            ("title", format!("{{{}}}", self.title)),
            ("journal", self.journal.clone()),
            ("year", self.year.to_string()),
            ("volume", self.volume.to_string()),
            ("pages", self.pages.replace('-', "--")),
        ];
        let lines = fields.map(|(name, value)| format!("  {name} = {{{value}}}"));
        format!("@article{{{key},\n{}\n}}\n", lines.join(",\n"))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use regex_lite::Regex;
    use walkdir::WalkDir;

    use super::*;

    #[test]
    fn every_citation_in_the_source_is_known() {
        let citation = Regex::new(r"@([a-z]+\d{4})").unwrap();
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let entries = ["src", "crates"].into_iter().flat_map(|folder| WalkDir::new(root.join(folder))).flatten();
        for entry in entries.filter(|entry| entry.path().extension().is_some_and(|extension| extension == "rs")) {
            let text = std::fs::read_to_string(entry.path()).unwrap();
            for line in text.lines().filter(|line| line.contains('@')) {
                for found in citation.captures_iter(line) {
                    assert!(PUBLICATIONS.contains_key(&found[1]), "{} in {}", &found[1], entry.path().display());
                }
            }
        }
    }
}
