//! What a piece of work has to say about itself: warnings, notes, and the sentences of the methods text.

use serde::{Deserialize, Serialize};

/// A longer list in a message is cut after so many.
const MOST_LISTED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Something that may change what the results mean.
    Warning,
    /// A routine choice or omission.
    Note,
    /// A sentence of the methods text. `[@key]` cites a reference.
    Method,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub kind: Kind,
    pub text: String,
    /// The key of the product that it is about, if only one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub product: Option<String>,
}

/// Entries in the order of the work, each once. They go to the log, the sidecars and the report.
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
        for entry in &other.0 {
            self.push(entry.clone());
        }
    }

    /// Appends entries that are about one product only.
    pub fn append_about(&mut self, product: &str, other: Self) {
        for entry in other.0 {
            self.push(Entry { product: Some(product.into()), ..entry });
        }
    }

    /// Appends the journals of several products, each with its key. Entries with which they all end come after the rest
    /// of every one, so that a sentence on what was done to them all follows their definitions.
    pub fn append_side_by_side(&mut self, journals: &[(&str, &Self)]) {
        let Some((_, first)) = journals.first() else { return };
        let all_end_with = |length: &usize| {
            let ending = &first.0[first.0.len() - length..];
            journals.iter().all(|(_, journal)| journal.0.ends_with(ending))
        };
        let common = (1..=first.0.len()).take_while(all_end_with).count();
        for (product, journal) in journals {
            self.append_about(product, Self(journal.0[..journal.0.len() - common].to_vec()));
        }
        for (product, journal) in journals {
            self.append_about(product, Self(journal.0[journal.0.len() - common..].to_vec()));
        }
    }

    /// The entries that are about the products which pass a test.
    pub fn about_products(&self, is_wanted: impl Fn(&str) -> bool) -> Self {
        Self(self.0.iter().filter(|entry| entry.product.as_deref().is_some_and(&is_wanted)).cloned().collect())
    }

    /// The distinct texts of one kind.
    pub fn texts(&self, kind: Kind) -> Vec<&str> {
        self.distinct_texts(|entry| entry.kind == kind)
    }

    /// The same without those that are about other products.
    pub fn texts_about(&self, kind: Kind, product: Option<&str>) -> Vec<&str> {
        self.distinct_texts(|entry| {
            entry.kind == kind && (entry.product.is_none() || entry.product.as_deref() == product)
        })
    }

    fn distinct_texts(&self, is_wanted: impl Fn(&Entry) -> bool) -> Vec<&str> {
        let mut texts = Vec::new();
        for entry in &self.0 {
            if is_wanted(entry) && !texts.contains(&entry.text.as_str()) {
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

/// Like [`enumerate`], but a long list ends in "and 12 more".
pub fn enumerate_some(items: &[impl ToString]) -> String {
    let mut listed: Vec<String> = items.iter().take(MOST_LISTED).map(ToString::to_string).collect();
    if items.len() > MOST_LISTED {
        listed.push(format!("{} more", items.len() - MOST_LISTED));
    }
    enumerate(listed)
}

/// "1 run", "2 runs".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
