//! What a piece of work has to say about itself: warnings, notes, and the sentences of the methods text.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Something that may change what the results mean.
    Warning,
    /// A routine choice or omission.
    Note,
    /// A sentence of the methods text. `[@key]` cites an entry of `data/references.toml`.
    Method,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub kind: Kind,
    pub text: String,
    /// The result that it is about, if only one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub product: Option<String>,
}

/// Entries in the order of the steps. They go to the log, the sidecars and the report.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Journal(pub Vec<Entry>);

impl Journal {
    fn push(&mut self, entry: Entry) {
        if !self.0.contains(&entry) {
            self.0.push(entry);
        }
    }

    pub fn warn(&mut self, text: impl Into<String>) {
        self.push(Entry { kind: Kind::Warning, text: text.into(), product: None });
    }

    pub fn note(&mut self, text: impl Into<String>) {
        self.push(Entry { kind: Kind::Note, text: text.into(), product: None });
    }

    pub fn method(&mut self, text: impl Into<String>) {
        self.push(Entry { kind: Kind::Method, text: text.into(), product: None });
    }

    pub fn append(&mut self, other: &Self) {
        other.0.iter().for_each(|entry| self.push(entry.clone()));
    }

    /// Appends entries that are about one result only.
    pub fn append_about(&mut self, product: &str, other: Self) {
        other.0.into_iter().for_each(|entry| self.push(Entry { product: Some(product.into()), ..entry }));
    }

    /// The distinct texts of one kind.
    pub fn texts(&self, kind: Kind) -> Vec<&str> {
        let mut texts = Vec::new();
        for entry in self.0.iter().filter(|entry| entry.kind == kind) {
            if !texts.contains(&entry.text.as_str()) {
                texts.push(&entry.text);
            }
        }
        texts
    }
}

/// "a", "a and b", "a, b and c".
pub fn enumerate(items: impl IntoIterator<Item = impl ToString>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// Like [`enumerate`], but cut after the first eight.
pub fn enumerate_some(items: &[impl ToString]) -> String {
    let more = (items.len() > 8).then(|| format!("{} more", items.len() - 8));
    enumerate(items.iter().take(8).map(ToString::to_string).chain(more))
}

/// "1 run", "2 runs".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
