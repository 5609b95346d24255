//! JSON files.

use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::text;

/// Reads a JSON file in any text encoding. `serde_json` refuses nesting deeper than 128.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let content = text::read(path)?.content;
    parse(&content).with_context(|| format!("{} is not the JSON that was expected", path.display()))
}

fn parse<T: DeserializeOwned>(content: &str) -> serde_json::Result<T> {
    serde_json::from_str(content).or_else(|first_error| {
        // Python writes a bare NaN, which is not JSON, and fMRIPrep's CompCor sidecars can hold it.
        let mended = content.replace(": NaN", ": null");
        serde_json::from_str(&mended).map_err(|_| first_error)
    })
}

/// Indented, and with a line end after the last line.
pub fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = serde_json::to_vec_pretty(value).expect("our values have text keys");
    bytes.push(b'\n');
    bytes
}
