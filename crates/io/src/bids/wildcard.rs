//! A scan that is a series of files, named with `*`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use regex_lite::{Regex, escape};

use super::dataset::children;
use crate::{file_name, nifti};

/// The images that a name with `*` stands for, with `vol2` before `vol10`. Any other name stands for itself.
pub(super) fn expand(path: &Path) -> Result<Vec<PathBuf>> {
    let name = file_name(path);
    if !name.contains('*') {
        return Ok(vec![path.to_owned()]);
    }
    let fixed_parts: Vec<String> = name.split('*').map(escape).collect();
    let pattern = Regex::new(&format!("^{}$", fixed_parts.join(".*")))?;
    let folder = match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    };
    let mut files = children(folder)?;
    files.retain(|file| pattern.is_match(&file_name(file)) && nifti::stem(file).is_some());
    files.sort_by_cached_key(|file| natural_key(&file_name(file)));
    // Both halves of a pair are one volume.
    files.dedup_by_key(|file| nifti::stem(file));
    ensure!(!files.is_empty(), "no image matches {}", path.display());
    Ok(files)
}

/// A number in a name, or the text between two. Numbers of any length compare by their value.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Piece {
    /// 0 for text.
    significant_digits: usize,
    bytes: Vec<u8>,
}

fn natural_key(name: &str) -> Vec<Piece> {
    let mut pieces = Vec::new();
    for bytes in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if bytes[0].is_ascii_digit() {
            let digits: Vec<u8> = bytes.iter().copied().skip_while(|&digit| digit == b'0').collect();
            pieces.push(Piece { significant_digits: digits.len(), bytes: digits });
        } else {
            pieces.push(Piece { significant_digits: 0, bytes: bytes.to_vec() });
        }
    }
    pieces
}
