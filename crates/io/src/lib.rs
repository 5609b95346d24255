//! Files: bytes to values and back. Every error from here names the file.

pub mod bids;
pub mod checksum;
pub mod confounds;
mod deflate;
pub mod fix;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod gzip;
pub mod itk;
pub mod json;
pub mod labels;
pub mod matrix;
pub mod nifti;
pub mod physio;
pub mod source;
pub mod table;
mod tap;
pub mod text;
pub mod toml_file;
pub mod tsv;

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

/// Opens an input file, with an error that says what is wrong with it.
pub fn open(path: &Path) -> Result<File> {
    let explain = |error| match fs::read_link(path) {
        Ok(target) if !path.exists() => anyhow!(
            "{} is a link to {}, which cannot be reached ({error})\n  \
             help: in a DataLad dataset, run `datalad get` on it; in a container, mount the link's target too",
            path.display(),
            target.display()
        ),
        _ => anyhow!("cannot read {}: {error}", path.display()),
    };
    // Asked first, because opening a named pipe would wait for ever.
    ensure!(fs::metadata(path).map_err(explain)?.is_file(), "{} is not a regular file", path.display());
    File::open(path).map_err(explain)
}

/// The last part of a path, as text.
pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// A path that a file names, taken from that file's folder. Backslashes count as separators, as Windows writes them.
pub fn beside(file: &Path, path: &str) -> std::path::PathBuf {
    let folder = file.parent().unwrap_or(Path::new(""));
    Some(folder.join(path)).filter(|path| path.exists()).unwrap_or_else(|| folder.join(path.replace('\\', "/")))
}
