//! Files: bytes to values and back. Every error from here names the file.
//!
//! | to | see |
//! | --- | --- |
//! | find the scans of a dataset and their files | [`bids`] |
//! | read or write an image | [`nifti`], on top of `gzip`, `deflate` and `tap` |
//! | read text in any encoding | [`text`], and on top of it [`json`], [`toml_file`] and [`table`] |
//! | read workbooks and the files of MATLAB and NumPy | [`table`] and [`matrix`], on top of `binary` and `arrays` |
//! | read what a table holds | [`confounds`], [`labels`] (of an atlas), [`matrix`], [`physio`] |
//! | write a table | [`tsv`] |
//! | exchange files with other programs | [`fix`] (labels of components), [`itk`] (transforms) |
//! | tell whether an input has changed | [`source`], [`checksum`] |
//! | try the parsers on arbitrary bytes | `fuzz` |
//!
//! Readers take a path. Writers give bytes or fill a stream, since only the store names and creates files.

mod arrays;
pub mod bids;
mod binary;
pub mod checksum;
pub mod confounds;
mod deflate;
pub mod fix;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod guard;
mod gzip;
pub mod itk;
pub mod json;
pub mod labels;
pub mod matrix;
pub mod nifti;
pub mod physio;
#[cfg(test)]
mod samples;
pub mod source;
pub mod table;
mod tap;
pub mod text;
pub mod toml_file;
pub mod tsv;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result, anyhow, ensure};

/// Opens an input file, with an error that says what is wrong with it.
pub fn open(path: &Path) -> Result<File> {
    // Asked first, because opening a named pipe would wait for ever.
    let metadata = fs::metadata(path).map_err(|error| explain(path, &error))?;
    ensure!(metadata.is_file(), "{} is not a regular file", path.display());
    File::open(path).map_err(|error| explain(path, &error))
}

fn explain(path: &Path, error: &io::Error) -> Error {
    match fs::read_link(path) {
        Ok(target) if !path.exists() => anyhow!(
            "{} is a link to {}, which cannot be reached ({error})\n  \
             help: in a DataLad dataset, run `datalad get` on it; in a container, mount the link's target too",
            path.display(),
            target.display()
        ),
        _ => anyhow!("cannot read {}: {error}", path.display()),
    }
}

/// The last part of a path, as text.
pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// A path that a file names, taken from that file's folder. Backslashes count as separators, as Windows writes them.
pub fn beside(file: &Path, path: &str) -> PathBuf {
    let folder = file.parent().unwrap_or(Path::new(""));
    let as_written = folder.join(path);
    if as_written.exists() { as_written } else { folder.join(path.replace('\\', "/")) }
}
