//! Deflate (RFC 1951) for images, whose inflating is the largest cost of an analysis.
//!
//! The inflaters of other crates decode one symbol after another; this one decodes several stretches of a block at
//! once, as [`lanes`] explains.
//! The tests hold it against `zlib-rs`, and gzip's checksum stands behind every file.

mod codes;
mod compress;
mod huffman;
mod inflater;
mod input;
mod lanes;
mod output;

use std::io;

pub(super) use compress::{LAST_BLOCK, compress};
pub(super) use inflater::Inflater;
pub(super) use input::Input;

const END_OF_BLOCK: u16 = 256;
const LONGEST_REPEAT: usize = 258;
/// The order in which a block's header gives the code for its code lengths.
const HEADER_ORDER: [usize; 19] = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

fn corrupt(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("corrupt deflate stream ({cause})"))
}
