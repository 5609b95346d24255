//! The binary formats of tables and arrays. They are told by their content, since files get wrong endings.

use std::io::{self, Cursor, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use zip::ZipArchive;

use crate::guard::{damaged, guarded};
use crate::open;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
const NPY_SIGNATURE: &[u8] = b"\x93NUMPY";
/// The header of a MAT-file ends with its version and its byte order.
pub(crate) const MAT_HEADER_LENGTH: usize = 128;
/// The largest binary file that is read, also after decompression: as much as MATLAB's format 7 allows one variable.
pub(crate) const MAX_BYTES: u64 = 2 << 30;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    /// An `.xlsx` workbook or an `.npz` file.
    Zip,
    Npy,
    Mat,
}

impl Format {
    pub(crate) fn of(bytes: &[u8]) -> Option<Self> {
        if bytes.starts_with(ZIP_SIGNATURE) {
            return Some(Self::Zip);
        }
        if bytes.starts_with(NPY_SIGNATURE) {
            return Some(Self::Npy);
        }
        match bytes.get(..MAT_HEADER_LENGTH)? {
            [.., 0, 1 | 2, b'I', b'M'] | [.., 1 | 2, 0, b'M', b'I'] => Some(Self::Mat),
            _ => None,
        }
    }
}

/// The whole of a file that has one of these formats; `None` for any other.
pub(crate) fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    let mut file = open(path)?;
    let mut read = || {
        let mut bytes = Vec::new();
        file.by_ref().take(MAT_HEADER_LENGTH as u64).read_to_end(&mut bytes)?;
        if Format::of(&bytes).is_none() {
            return Ok(None);
        }
        check_size(file.metadata()?.len(), MAX_BYTES)?;
        file.read_to_end(&mut bytes)?;
        anyhow::Ok(Some(bytes))
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub(crate) fn check_size(bytes: u64, limit: u64) -> Result<()> {
    ensure!(
        bytes <= limit,
        "it holds more than the limit of {} MB\n  help: save only what is needed, or split it into several files",
        limit >> 20
    );
    Ok(())
}

/// How much a compressed stream holds, which is found without keeping any of it. An error if that is above the limit.
pub(crate) fn measure(stream: impl Read, limit: u64) -> Result<u64> {
    let length = io::copy(&mut stream.take(limit + 1), &mut io::sink()).map_err(damaged)?;
    check_size(length, limit)?;
    Ok(length)
}

/// The names of the files in a zip archive.
pub(crate) fn zipped_names(bytes: &[u8]) -> Result<Vec<String>> {
    guarded(|| {
        let archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
        archive.file_names().map(|name| Ok(name.map_err(damaged)?.into())).collect()
    })
}

/// Checks the size and the checksums of all that a zip archive holds. After that, the sizes that it states can be
/// trusted.
pub(crate) fn check_archive(archive: &mut ZipArchive<impl Read + Seek>, limit: u64) -> Result<()> {
    let mut total = 0;
    for index in 0..archive.len() {
        let file = archive.by_index(index).map_err(damaged)?;
        let stated = file.size();
        let length = measure(file, limit)?;
        ensure!(length == stated, damaged("a part has another size than it states"));
        total += length;
        check_size(total, limit)?;
    }
    Ok(())
}
