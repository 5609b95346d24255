//! NIfTI-1 and NIfTI-2 images.
//!
//! The `nifti` crate parses NIfTI-1 headers. Voxels are read here: that crate returns wrong data without an error for
//! a NaN slope, for padding before the data and for a corrupt gzip payload, and it refuses multi-member gzip.

mod header;
mod read;
mod samples;
mod scan;
mod write;

use std::path::Path;

pub use header::Header;
pub use read::{read_header, read_vectors, read_volume};
pub use samples::Frame;
pub use scan::Scan;
pub use write::{Content, Writer, write_mask, write_vectors, write_volume};

/// The intent of an image with a vector in each voxel, along the fifth dimension.
const VECTOR_INTENT: i16 = 1007;
const EXTENSIONS: [&str; 6] = [".nii.gz", ".nii", ".hdr.gz", ".hdr", ".img.gz", ".img"];

/// A file's name without its NIfTI extension; `None` if it has none.
pub fn stem(path: &Path) -> Option<String> {
    let name = super::file_name(path);
    let lower = name.to_ascii_lowercase();
    EXTENSIONS
        .iter()
        .find(|extension| lower.ends_with(*extension))
        .map(|extension| name[..name.len() - extension.len()].to_owned())
}
