//! Deflate (RFC 1951). Inflating a scan is the largest cost of an analysis, so the inflater is restmap's own.
//!
//! A stream is a row of blocks. A block's symbols are literals, which are plain bytes, and repeats of earlier bytes,
//! and each is written as a word of a prefix code. The inflaters of other crates decode one symbol after another; this
//! one decodes several stretches of a block at once. The tests and the fuzz target `gzip` hold it against `zlib-rs`,
//! and gzip's checksum stands behind every file.
//!
//! | module | job |
//! | --- | --- |
//! | `inflater` | goes through the blocks; start here |
//! | `header` | reads the lengths of a block's words |
//! | `huffman` | makes a code of them |
//! | `codes` | makes tables that decode it without a branch |
//! | `lanes` | guesses ahead in four places at once |
//! | `input`, `output` | bits in, bytes out |
//! | `format` | the numbers of the standard |
//! | `compress` | the other way, through `zlib-rs` |

mod codes;
mod compress;
mod format;
mod header;
mod huffman;
mod inflater;
mod input;
mod lanes;
mod output;
#[cfg(test)]
pub mod samples;

use std::io;

pub use compress::{LAST_BLOCK, compress};
pub use format::WINDOW;
pub use inflater::Inflater;
#[cfg(any(test, fuzzing))]
pub use inflater::inflated;
pub use input::Input;

fn corrupt(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("corrupt deflate stream ({cause})"))
}
