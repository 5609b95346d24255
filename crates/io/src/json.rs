//! JSON files.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::text;

/// A value takes about 80 bytes once it is parsed, and as few as 2 as text. These limits are restmap's own choice. The
/// first has room for a sidecar with the DICOM fields of every slice.
const MOST_VALUES: usize = 4_000_000;
const MOST_VALUES_OF_LARGE: usize = 25_000_000;
/// A list or an object takes the memory of so many more values, for the room that it starts with.
const VALUES_IN_A_CONTAINER: usize = 5;

/// Reads a JSON file in any text encoding. `serde_json` refuses nesting deeper than 128.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    read_up_to(path, MOST_VALUES)
}

/// The same for a file of restmap's own that grows with the study, such as a classifier.
pub fn read_large<T: DeserializeOwned>(path: &Path) -> Result<T> {
    read_up_to(path, MOST_VALUES_OF_LARGE)
}

fn read_up_to<T: DeserializeOwned>(path: &Path, most_values: usize) -> Result<T> {
    let content = text::read(path)?.content;
    ensure!(
        count_values(&content) <= most_values,
        "{} holds more than the limit of {most_values} values\n  help: check that it is the file that you meant",
        path.display()
    );
    parse(&content).with_context(|| format!("{} is not the JSON that was expected", path.display()))
}

/// From the punctuation outside strings, so that nothing is held. A key counts as a value.
fn count_values(content: &str) -> usize {
    let mut values = 1;
    let mut is_in_string = false;
    let mut bytes = content.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' => _ = bytes.next(),
            _ if is_in_string => {}
            b',' | b':' => values += 1,
            b'[' | b'{' => values += 1 + VALUES_IN_A_CONTAINER,
            _ => {}
        }
    }
    values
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn punctuation_counts_only_outside_strings() {
        assert_eq!(count_values(r#""a,[\",{:""#), 1);
        assert_eq!(count_values(r#"{"a\\": [1, 2, 3]}"#), 6 + 2 * VALUES_IN_A_CONTAINER);
    }
}
