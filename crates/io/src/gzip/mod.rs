//! gzip (RFC 1952). A file is one or more members, each of which is a header, a deflate stream and a trailer.

mod read;
mod write;

use crc32fast::Hasher;
pub use read::Gunzip;
pub use write::{GzipWriter, Piece};

/// The first bytes of a member.
pub const SIGNATURE: [u8; 2] = [0x1f, 0x8b];
/// The signature, the method deflate, no flags, no time, no word on the level, and an unknown operating system.
pub const PLAIN_HEADER: [u8; 10] = [SIGNATURE[0], SIGNATURE[1], 8, 0, 0, 0, 0, 0, 0, 255];

/// What ends a member: the CRC-32 of its content, and its length modulo 2³².
#[derive(Default)]
pub struct Trailer {
    crc: Hasher,
    length: u32,
}

impl Trailer {
    pub fn of(content: &[u8]) -> Self {
        let mut trailer = Self::default();
        trailer.add(content);
        trailer
    }

    fn add(&mut self, content: &[u8]) {
        self.crc.update(content);
        self.length = self.length.wrapping_add(content.len() as u32);
    }

    /// Like adding the content that `later` is of.
    fn append(&mut self, later: &Self) {
        self.crc.combine(&later.crc);
        self.length = self.length.wrapping_add(later.length);
    }

    pub fn into_bytes(self) -> Vec<u8> {
        [self.crc.finalize().to_le_bytes(), self.length.to_le_bytes()].concat()
    }
}
