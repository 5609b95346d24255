//! Writing one gzip member from pieces that are compressed apart, and so can be compressed in parallel.

use std::io::{self, Write};

use super::{PLAIN_HEADER, Trailer};
use crate::deflate::{LAST_BLOCK, compress};

/// Some of the content, compressed.
pub struct Piece {
    stream: Vec<u8>,
    trailer: Trailer,
}

impl Piece {
    pub fn of(content: &[u8]) -> io::Result<Self> {
        Ok(Self { stream: compress(content)?, trailer: Trailer::of(content) })
    }
}

pub struct GzipWriter<'a> {
    output: &'a mut dyn Write,
    /// Of the pieces so far.
    trailer: Trailer,
}

impl<'a> GzipWriter<'a> {
    pub fn new(output: &'a mut dyn Write) -> io::Result<Self> {
        output.write_all(&PLAIN_HEADER)?;
        Ok(Self { output, trailer: Trailer::default() })
    }

    pub fn append(&mut self, piece: &Piece) -> io::Result<()> {
        self.trailer.append(&piece.trailer);
        self.output.write_all(&piece.stream)
    }

    pub fn finish(self) -> io::Result<()> {
        self.output.write_all(&LAST_BLOCK)?;
        self.output.write_all(&self.trailer.into_bytes())
    }
}
