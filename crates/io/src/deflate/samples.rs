//! Contents and streams for tests, which between them take every path through the inflater.

use std::io::Read;

use flate2::Compression;
use flate2::read::DeflateEncoder;
use restmap_core::numeric::random::Stream;

use super::{LAST_BLOCK, compress};

pub fn random(seed: u64) -> impl FnMut() -> u32 {
    let mut stream = Stream::new(seed, "test", 0);
    move || stream.uniform(0.0, u32::MAX.into()) as u32
}

pub fn contents(length: usize) -> [Vec<u8>; 6] {
    let make = |word: fn(usize, u32) -> u32| {
        let mut next = random(1);
        (0..length / 4).flat_map(|index| word(index, next()).to_le_bytes()).collect()
    };
    [
        // One for each length of a phrase: noisy floats on a background, and two kinds of integers that often repeat.
        make(|index, noise| if index % 97 < 40 { 0 } else { (1000.0 + noise as f32 * 1e-8).to_bits() }),
        make(|_, noise| noise & 0x0103_0107),
        make(|_, noise| noise & 0x001f_00ff),
        // Bytes so uneven that some have long words.
        make(|_, noise| noise.leading_zeros() << 24 | noise.trailing_zeros() << 16 | (noise & noise >> 16)),
        // Short periods, whose repeats overlap themselves.
        make(|index, _| (index % (1 + index / 300 % 90)) as u32),
        // Pure noise, which is only stored.
        make(|_, noise| noise),
    ]
}

/// The content as restmap compresses it, and as zlib does at several levels. Level 1 uses the fixed codes.
pub fn streams(content: &[u8]) -> Vec<Vec<u8>> {
    let mut streams = Vec::new();
    for level in [1, 2, 9] {
        let mut stream = Vec::new();
        DeflateEncoder::new(content, Compression::new(level)).read_to_end(&mut stream).unwrap();
        streams.push(stream);
    }
    streams.push([&compress(content).unwrap()[..], &LAST_BLOCK].concat());
    streams
}
