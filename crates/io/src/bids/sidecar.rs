//! JSON sidecars and their inheritance.

use std::path::PathBuf;
use std::slice;

use anyhow::Result;
use serde_json::{Map, Value};

use super::dataset::Entry;
use super::name::Name;
use crate::json;

/// The fields of an input's sidecars. They stay untyped, since any program may have written any field in any form.
pub type Metadata = Map<String, Value>;

/// The sidecars that apply to a file, from the most general to the most specific.
///
/// By BIDS's principle of inheritance, those have the file's suffix and no entity that the file lacks.
pub fn applying(entries: &[Entry], file: &Name) -> Vec<PathBuf> {
    let applies =
        |name: &Name| name.extension == "json" && name.suffix == file.suffix && name.entities.within(&file.entities);
    let mut sidecars: Vec<&Entry> = entries.iter().filter(|entry| applies(&entry.name)).collect();
    sidecars.sort_by_key(|entry| {
        let depth = entry.path.components().count();
        (depth, entry.name.entities.iter().count())
    });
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
    match value {
        Value::String(text) => text.trim().parse().ok(),
        _ => value.as_f64(),
    }
}

/// The items of a field that may be one value or a list of them.
pub(super) fn one_or_many(value: &Value) -> &[Value] {
    match value {
        Value::Array(values) => values,
        _ => slice::from_ref(value),
    }
}
