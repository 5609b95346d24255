//! Inflating a stream block by block.

use std::io::{self, BufRead, Read};
use std::mem;

use restmap_core::numeric::vectorised;

use super::codes::{Codes, Repeat, Symbol};
use super::corrupt;
use super::format::{DYNAMIC_BLOCK, FIXED_BLOCK, STORED_BLOCK};
use super::input::Input;
use super::lanes::Lanes;
use super::output::Output;

/// More bytes than the header of a block can have.
const HEADER_BYTES: usize = 600;
/// The longest symbol: two words of 15 bits, with 5 more for the length and 13 for the distance.
const LONGEST_SYMBOL_BITS: usize = 48;

// The next four are restmap's own choice. They decide the speed, and never the result.

/// Lanes are not worth starting for fewer bits.
const FEWEST_LANE_BITS: usize = 1 << 12;
/// Their phrases leave the cache with more.
const MOST_LANE_BITS: usize = 1 << 18;
/// About what a byte of a noisy image takes, which says how many bits are worth decoding for the room that is left.
const BITS_PER_BYTE: usize = 6;
/// A block is expected to be longer than the last by this part of it, so that one round of the lanes reaches its end.
const SLACK_DIVISOR: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Block {
    Ended,
    Stored { bytes_left: usize },
    Coded,
}

/// The state of one stream.
pub struct Inflater {
    block: Block,
    is_last_block: bool,
    codes: Box<Codes>,
    lanes: Lanes,
    /// What did not fit into the output.
    pending: Repeat,
    /// The bit of the file where this block's symbols began.
    block_start: u64,
    /// How many bits the symbols of the block before took.
    previous_block_bits: usize,
}

impl Inflater {
    pub fn new() -> Self {
        Self {
            block: Block::Ended,
            is_last_block: false,
            codes: Box::new(Codes::new()),
            lanes: Lanes::default(),
            pending: Repeat::NONE,
            block_start: 0,
            previous_block_bits: 0,
        }
    }

    /// Begins another stream, after one that is done.
    pub fn restart(&mut self) {
        self.is_last_block = false;
    }

    pub fn is_done(&self) -> bool {
        self.is_last_block && self.block == Block::Ended
    }

    /// Inflates some more into `bytes` from `start` on, and returns where that ends. The bytes before `start` must be
    /// the last that were inflated; those after the end may be changed.
    pub fn step(&mut self, input: &mut Input<impl BufRead>, bytes: &mut [u8], start: usize) -> io::Result<usize> {
        let mut output = Output { bytes, end: start };
        vectorised(
            #[inline(always)]
            || match self.block {
                Block::Ended => self.open_block(input),
                Block::Stored { bytes_left } => self.copy_stored(input, &mut output, bytes_left),
                Block::Coded => self.decode(input, &mut output),
            },
        )?;
        Ok(output.end)
    }

    #[inline(always)]
    fn open_block(&mut self, input: &mut Input<impl BufRead>) -> io::Result<()> {
        input.want(HEADER_BYTES)?;
        self.is_last_block = input.take_bits(1)? == 1;
        self.block = Block::Coded;
        match input.take_bits(2)? {
            STORED_BLOCK => self.block = Block::Stored { bytes_left: stored_length(input)? },
            FIXED_BLOCK => self.codes.set_fixed()?,
            DYNAMIC_BLOCK => self.codes.read(input)?,
            _ => return Err(corrupt("an unknown kind of block")),
        }
        self.block_start = input.bits_taken();
        Ok(())
    }

    #[inline(always)]
    fn copy_stored(&mut self, input: &mut impl Read, output: &mut Output, bytes_left: usize) -> io::Result<()> {
        let count = bytes_left.min(output.room());
        input.read_exact(&mut output.bytes[output.end..][..count])?;
        output.end += count;
        self.block = if count == bytes_left { Block::Ended } else { Block::Stored { bytes_left: bytes_left - count } };
        Ok(())
    }

    /// How many bits of this block's symbols have been taken. It only guides the lanes, so it is cut to a size with
    /// which no sum overflows.
    #[inline(always)]
    fn block_bits(&self, input: &Input<impl BufRead>) -> usize {
        (input.bits_taken() - self.block_start).min(1 << 30) as usize
    }

    #[inline(always)]
    fn decode(&mut self, input: &mut Input<impl BufRead>, output: &mut Output) -> io::Result<()> {
        if self.pending.length > 0 {
            self.pending = output.repeat(self.pending)?;
            return Ok(());
        }
        // Lanes beyond the end of the block are wasted. Most writers make each block about as long as the last, and a
        // block that has gone well past that may go on as far again.
        let expected_end = self.previous_block_bits + self.previous_block_bits / SLACK_DIVISOR;
        let expected_bits = expected_end.abs_diff(self.block_bits(input));
        let bits = expected_bits.clamp(FEWEST_LANE_BITS, MOST_LANE_BITS).min(BITS_PER_BYTE * output.room());
        // Somewhat more than those bits, since the last lane runs on until all others have arrived.
        input.want(bits / 7 + 32)?;
        if bits < FEWEST_LANE_BITS {
            self.decode_one(input, output)?;
            return Ok(());
        }
        self.lanes.decode(&self.codes, &input.bytes, input.position, bits);
        // Taken out, so that their phrases can be read while the rest of the state changes.
        let lanes = mem::take(&mut self.lanes);
        let result = self.follow(&lanes, input, output);
        self.lanes = lanes;
        result
    }

    /// True decoding. It goes a symbol at a time until it is in step with a lane, writes out that lane's phrases, and
    /// then does the same with the next.
    #[inline(always)]
    fn follow(&mut self, lanes: &Lanes, input: &mut Input<impl BufRead>, output: &mut Output) -> io::Result<()> {
        // Up to two symbols are decoded after the start of the last phrase, and must lie within what has been read.
        let last_start = input.end.saturating_sub(2 * LONGEST_SYMBOL_BITS);
        for lane in lanes.up_to(last_start) {
            let passed = lane.partition_point(|phrase| phrase.start() < input.position);
            let mut phrases = &lane[passed..];
            while let [next, later @ ..] = phrases {
                if next.start() < input.position {
                    phrases = later;
                    continue;
                }
                if next.start() == input.position {
                    let whole_phrases = &phrases[..phrases.len() - 1];
                    let written = output.replay(whole_phrases)?;
                    phrases = &phrases[written..];
                    input.position = phrases[0].start();
                }
                if !self.decode_one(input, output)? {
                    return Ok(());
                }
            }
        }
        // Near the end of the file there may be no phrase to follow, and each step must still make progress.
        self.decode_one(input, output)?;
        Ok(())
    }

    /// Decodes a symbol if there is room, and says whether another can follow.
    #[inline(always)]
    fn decode_one(&mut self, input: &mut Input<impl BufRead>, output: &mut Output) -> io::Result<bool> {
        if output.room() == 0 {
            return Ok(false);
        }
        let (symbol, bits) = self.codes.symbol(input.next_bits()).ok_or_else(|| corrupt("an unknown code word"))?;
        input.skip(bits)?;
        match symbol {
            Symbol::Literal(byte) => output.push(byte),
            Symbol::Repeat(repeat) => self.pending = output.repeat(repeat)?,
            Symbol::End => {
                self.block = Block::Ended;
                self.previous_block_bits = self.block_bits(input);
            }
        }
        Ok(self.block == Block::Coded)
    }
}

/// A stored block gives its length twice, the second time with every bit inverted.
fn stored_length(input: &mut impl Read) -> io::Result<usize> {
    let mut bytes = [[0; 2]; 2];
    input.read_exact(bytes.as_flattened_mut())?;
    let [length, inverted] = bytes.map(u16::from_le_bytes);
    if length != !inverted {
        return Err(corrupt("a block with two lengths"));
    }
    Ok(length.into())
}

/// A whole stream, inflated into at most `room` more bytes at each step.
#[cfg(any(test, fuzzing))]
pub fn inflated(stream: &[u8], room: usize) -> io::Result<Vec<u8>> {
    let mut input = Input::new(stream);
    let mut inflater = Inflater::new();
    let mut bytes = Vec::new();
    let mut end = 0;
    while !inflater.is_done() {
        // Not zeros, which would hide a background that is never written.
        bytes.resize(end + room, 0xaa);
        end = inflater.step(&mut input, &mut bytes, end)?;
    }
    bytes.truncate(end);
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use flate2::read::DeflateDecoder;

    use super::*;
    use crate::deflate::samples::{contents, random, streams};

    #[test]
    fn every_kind_of_content_comes_back_whatever_the_room() {
        for content in contents(700_000) {
            for stream in streams(&content) {
                for room in [100, 2500, 1 << 20] {
                    assert!(inflated(&stream, room).unwrap() == content, "with room for {room}");
                }
            }
        }
    }

    #[test]
    fn a_damaged_stream_gives_what_zlib_gives_if_that_reads_it() {
        let mut next = random(2);
        let mut agreed = 0;
        let mut refused = 0;
        for stream in contents(30_000).iter().flat_map(|content| streams(content)) {
            for trial in 0..100 {
                // Every other flipped bit is in the first block's header, or close to it.
                let reach = if trial % 2 == 0 { stream.len() } else { 100 };
                let mut damaged = stream.clone();
                damaged[next() as usize % reach] ^= 1 << (next() % 8);

                let ours = inflated(&damaged, 1 << 16);
                let mut theirs = Vec::new();
                if DeflateDecoder::new(&damaged[..]).read_to_end(&mut theirs).is_ok() {
                    assert!(ours.unwrap() == theirs);
                    agreed += 1;
                } else if ours.is_err() {
                    refused += 1;
                }
                let cut_short = &stream[..next() as usize % stream.len()];
                assert!(inflated(cut_short, 1 << 16).is_err());
            }
        }
        assert!(agreed > 500 && refused > 300, "{agreed} and {refused}");
    }
}
