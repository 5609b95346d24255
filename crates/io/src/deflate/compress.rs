//! Compressing an image with `zlib-rs`.

use std::io;

use zlib_rs::{Deflate, DeflateConfig, DeflateFlush, Strategy};

/// The fastest level that fits its code to the content. Level 1 makes noise a fifth larger.
const LEVEL: i32 = 2;
/// zlib's way to ask for the largest window, and for no header or checksum around the stream.
const BARE_STREAM: i32 = -15;
const BUFFER_BYTES: usize = 1 << 16;

/// An empty block that is marked as the last, which ends a stream of pieces.
pub const LAST_BLOCK: [u8; 2] = [3, 0];

/// A piece of a stream that refers to nothing before it and ends on a byte, so that pieces can be made in parallel.
pub fn compress(content: &[u8]) -> io::Result<Vec<u8>> {
    let config =
        DeflateConfig { level: LEVEL, window_bits: BARE_STREAM, strategy: strategy_for(content), ..Default::default() };
    let mut zlib = Deflate::new_with_config(config);
    let mut buffer = vec![0; BUFFER_BYTES];
    let mut piece = Vec::new();
    loop {
        let rest = &content[zlib.total_in() as usize..];
        zlib.compress(rest, &mut buffer, DeflateFlush::SyncFlush).map_err(|error| io::Error::other(error.as_str()))?;
        let count = zlib.total_out() as usize - piece.len();
        piece.extend_from_slice(&buffer[..count]);
        // zlib leaves room in the buffer only when it has flushed everything.
        if count < buffer.len() {
            return Ok(piece);
        }
    }
}

/// An image is mostly noise, which has no repeats, on a constant background. Looking for runs of one byte alone gives
/// files of the same size in 0.6 of the time. A background such as 1.0, which the first voxel shows, is no such run.
fn strategy_for(content: &[u8]) -> Strategy {
    match content.first_chunk::<4>() {
        Some(first) if *first == [first[0]; 4] => Strategy::Rle,
        _ => Strategy::Default,
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use flate2::Compression;
    use flate2::read::{DeflateDecoder, DeflateEncoder};
    use restmap_core::numeric::random::Stream;

    use super::*;

    /// Checks that the pieces come back from their stream, and returns its length.
    fn round_trip(pieces: &[&[u8]]) -> usize {
        let mut stream = Vec::new();
        for piece in pieces {
            stream.extend(compress(piece).unwrap());
        }
        stream.extend(LAST_BLOCK);
        let mut content = Vec::new();
        DeflateDecoder::new(&stream[..]).read_to_end(&mut content).unwrap();
        assert!(content == pieces.concat());
        stream.len()
    }

    #[test]
    fn zlib_reads_runs_of_every_length_at_every_offset() {
        for length in 0..1100 {
            for value in [0.0_f32, 1.0] {
                let run: Vec<u8> = value.to_le_bytes().into_iter().cycle().take(length).collect();
                let shifted = [&[9, 8, 7, 6, 5][..length % 5], &run, &[1, 2, 3]].concat();
                round_trip(&[&run, &shifted]);
            }
        }
    }

    #[test]
    fn zlib_reads_bytes_so_uneven_that_their_words_would_be_too_long() {
        let mut bytes: Vec<u8> = (0..20).flat_map(|byte| vec![byte; 1 << byte]).chain(20..=255).collect();
        // No runs, but the rarest bytes stay side by side.
        for byte in bytes.iter_mut().step_by(5).take(200_000) {
            *byte = 19 - *byte / 19;
        }
        round_trip(&[&bytes]);
    }

    #[test]
    fn a_piece_may_end_anywhere_around_the_end_of_the_buffer() {
        let mut random = Stream::new(0, "test", 0);
        let noise: Vec<u8> = (0..BUFFER_BYTES).map(|_| random.uniform(0.0, 256.0) as u8).collect();
        for length in BUFFER_BYTES - 50..=BUFFER_BYTES {
            round_trip(&[&noise[..length], b"next"]);
        }
    }

    #[test]
    fn noise_on_a_background_is_about_as_small_as_at_the_default_level() {
        for (background, most) in [(0.0, 1.01), (1.0, 1.03)] {
            // The first voxel, which decides the strategy, is of the noise or of the background.
            for first in [0, 50] {
                let mut random = Stream::new(0, "test", 0);
                let mut value = |index: u32| if index % 100 < 40 { random.normal() as f32 } else { background };
                let map: Vec<u8> = (first..first + 100_000).flat_map(|index| value(index).to_le_bytes()).collect();
                let mut thorough = Vec::new();
                DeflateEncoder::new(&map[..], Compression::default()).read_to_end(&mut thorough).unwrap();
                let ratio = round_trip(&[&map]) as f64 / thorough.len() as f64;
                assert!(ratio < most, "{ratio} on {background}, from voxel {first}");
            }
        }
    }
}
