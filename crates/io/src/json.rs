//! JSON files.

use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Reads a JSON file in any text encoding. `serde_json` refuses nesting deeper than 128.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let text = super::text::read(path)?.content;
    // Python writes a bare NaN, which is not JSON, and fMRIPrep's CompCor sidecars can hold it.
    serde_json::from_str(&text)
        .or_else(|error| serde_json::from_str(&text.replace(": NaN", ": null")).map_err(|_| error))
        .with_context(|| format!("{} is not the JSON that was expected", path.display()))
}

pub fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = serde_json::to_vec_pretty(value).expect("our values have text keys");
    bytes.push(b'\n');
    bytes
}
