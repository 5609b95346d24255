//! JSON sidecars and their inheritance.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Map, Value};

use super::dataset::Entry;
use super::name::Name;
use crate::json;

pub type Metadata = Map<String, Value>;

/// The sidecars that apply to a file, from the most general to the most specific.
pub fn applying(entries: &[Entry], file: &Name) -> Vec<PathBuf> {
    let applies = |entry: &&Entry| {
        entry.name.extension == "json" && entry.name.suffix == file.suffix && entry.name.entities.within(&file.entities)
    };
    let mut sidecars: Vec<&Entry> = entries.iter().filter(applies).collect();
    sidecars.sort_by_key(|entry| (entry.path.components().count(), entry.name.entities.iter().count()));
    sidecars.into_iter().map(|entry| entry.path.clone()).collect()
}

/// The merged content of sidecars; later ones win.
pub fn merge(sidecars: &[PathBuf]) -> Result<Metadata> {
    let mut merged = Metadata::new();
    for path in sidecars {
        merged.extend(json::read::<Metadata>(path)?);
    }
    Ok(merged)
}

/// A number, also where it was saved as text.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}
