//! NIfTI-1 and NIfTI-2 images.
//!
//! The `nifti` crate parses NIfTI-1 headers. Voxels are read here: that crate returns wrong data without an error for
//! a NaN slope, for padding before the data and for a corrupt gzip payload, and it refuses multi-member gzip.
//!
//! | module | job |
//! | --- | --- |
//! | `fields` | where the fields of a header lie in either version |
//! | `header` | what they mean, and their limits |
//! | `read` | opening an image's one or two files |
//! | `stream` | its frames, inflated on one thread and used on another |
//! | `samples` | stored samples to numbers |
//! | `scan` | a time series in one file or many, read into a domain |
//! | `write` | gzipped NIfTI-1 |

mod fields;
mod header;
mod read;
mod samples;
mod scan;
mod stream;
mod write;

use std::path::Path;

pub use header::Header;
pub use read::{read_header, read_vectors, read_volume};
pub use samples::Frame;
pub use scan::{Loaded, Scan};
pub use write::{Content, Writer, write_mask, write_statistic, write_vectors, write_volume};

use crate::file_name;

const EXTENSIONS: [&str; 6] = [".nii.gz", ".nii", ".hdr.gz", ".hdr", ".img.gz", ".img"];

/// A file's name without its NIfTI extension; `None` if it has none.
pub fn stem(path: &Path) -> Option<String> {
    let name = file_name(path);
    let lower_case = name.to_ascii_lowercase();
    let stem = EXTENSIONS.iter().find_map(|extension| lower_case.strip_suffix(extension))?;
    Some(name[..stem.len()].to_owned())
}
