//! Inflating a stream block by block.

use std::io::{self, BufRead, Read};

use restmap_core::numeric::vectorised;

use super::codes::{Codes, Repeat, Symbol};
use super::corrupt;
use super::input::{Input, peek};
use super::lanes::Lanes;
use super::output::Output;

/// More bytes than the header of a block can have.
const HEADER_BYTES: usize = 600;
/// Lanes are not worth starting for fewer bits, and their phrases leave the cache with more.
const LANE_BITS: std::ops::Range<usize> = 1 << 12..1 << 18;

#[derive(Clone, Copy, PartialEq)]
enum Block {
    Ended,
    /// With the number of bytes that are left.
    Stored(usize),
    Coded,
}

/// The state of one stream.
pub struct Inflater {
    block: Block,
    is_last: bool,
    codes: Box<Codes>,
    lanes: Lanes,
    /// What did not fit into the output.
    pending: Repeat,
    /// The bit of the file where this block's symbols began, and how many bits those of the block before took.
    began: u64,
    usual_bits: usize,
}

impl Inflater {
    pub fn new() -> Self {
        let (codes, lanes) = (Box::new(Codes::new()), Lanes::default());
        Self { block: Block::Ended, is_last: false, codes, lanes, pending: Repeat::NONE, began: 0, usual_bits: 0 }
    }

    /// Begins another stream, after one that is done.
    pub fn restart(&mut self) {
        self.is_last = false;
    }

    pub fn is_done(&self) -> bool {
        self.is_last && self.block == Block::Ended
    }

    /// Inflates some more into `bytes` from `start` on, and returns where that ends. The bytes before `start` must be
    /// the last that were inflated; those after the end may be changed.
    pub fn step(&mut self, input: &mut Input<impl BufRead>, bytes: &mut [u8], start: usize) -> io::Result<usize> {
        let mut output = Output { bytes, end: start };
        vectorised(
            #[inline(always)]
            || match self.block {
                Block::Ended => self.open_block(input),
                Block::Stored(left) => {
                    let count = left.min(output.room());
                    input.read_exact(&mut output.bytes[start..start + count])?;
                    output.end += count;
                    self.block = if count == left { Block::Ended } else { Block::Stored(left - count) };
                    Ok(())
                }
                Block::Coded => self.decode(input, &mut output),
            },
        )?;
        Ok(output.end)
    }

    #[inline(always)]
    fn open_block(&mut self, input: &mut Input<impl BufRead>) -> io::Result<()> {
        input.want(HEADER_BYTES)?;
        self.is_last = input.take_bits(1)? == 1;
        self.block = Block::Coded;
        match input.take_bits(2)? {
            0 => {
                let mut sizes = [0; 4];
                input.read_exact(&mut sizes)?;
                if sizes[..2] != [!sizes[2], !sizes[3]] {
                    return Err(corrupt("a block with two lengths"));
                }
                self.block = Block::Stored(u16::from_le_bytes([sizes[0], sizes[1]]).into());
            }
            1 => self.codes.set_fixed()?,
            2 => self.codes.read(input)?,
            _ => return Err(corrupt("an unknown kind of block")),
        }
        self.began = input.bits_taken();
        Ok(())
    }

    #[inline(always)]
    fn decode(&mut self, input: &mut Input<impl BufRead>, output: &mut Output) -> io::Result<()> {
        if self.pending.length > 0 {
            self.pending = output.repeat(self.pending)?;
            return Ok(());
        }
        // Lanes beyond the end of the block are wasted. Most writers make each block about as long as the last.
        let taken = usize::try_from(input.bits_taken() - self.began).unwrap_or(usize::MAX);
        let expected = (self.usual_bits + self.usual_bits / 64).abs_diff(taken);
        let bits = expected.clamp(LANE_BITS.start, LANE_BITS.end).min(6 * output.room());
        input.want(bits / 7 + 32)?;
        if bits < LANE_BITS.start {
            return self.decode_one(input, output).map(drop);
        }
        self.lanes.decode(&self.codes, &input.bytes, input.position, bits);
        let lanes = std::mem::take(&mut self.lanes);
        let result = self.follow(&lanes, input, output);
        self.lanes = lanes;
        result
    }

    /// Goes from lane to lane, a symbol at a time until it is in step with one.
    #[inline(always)]
    fn follow(&mut self, lanes: &Lanes, input: &mut Input<impl BufRead>, output: &mut Output) -> io::Result<()> {
        // A symbol takes at most 48 bits.
        for mut phrases in lanes.up_to(input.end.saturating_sub(96)) {
            phrases = &phrases[phrases.partition_point(|phrase| (phrase.start as usize) < input.position)..];
            while let [next, later @ ..] = phrases {
                if (next.start as usize) < input.position {
                    phrases = later;
                    continue;
                }
                if next.start as usize == input.position {
                    phrases = &phrases[output.replay(&phrases[..later.len()])?..];
                    input.position = phrases[0].start as usize;
                }
                if !self.decode_one(input, output)? {
                    return Ok(());
                }
            }
        }
        self.decode_one(input, output).map(drop)
    }

    /// Decodes a symbol if there is room, and says whether another can follow.
    #[inline(always)]
    fn decode_one(&mut self, input: &mut Input<impl BufRead>, output: &mut Output) -> io::Result<bool> {
        if output.room() == 0 {
            return Ok(false);
        }
        let symbol = self.codes.symbol(peek(&input.bytes, input.position));
        let (symbol, bits) = symbol.ok_or_else(|| corrupt("an unknown code word"))?;
        input.skip(bits)?;
        match symbol {
            Symbol::Literal(byte) => output.push(byte),
            Symbol::Repeat(repeat) => self.pending = output.repeat(repeat)?,
            Symbol::End => {
                self.block = Block::Ended;
                self.usual_bits = (input.bits_taken() - self.began).min(1 << 30) as usize;
            }
        }
        Ok(self.block == Block::Coded)
    }
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::read::{DeflateDecoder, DeflateEncoder};
    use restmap_core::numeric::random::Stream;

    use super::*;
    use crate::deflate::compress;

    fn random(seed: u64) -> impl FnMut() -> u32 {
        let mut stream = Stream::new(seed, "test", 0);
        move || stream.uniform(0.0, u32::MAX.into()) as u32
    }

    /// For each length of a phrase: noisy floats, integers that often repeat, and bytes with long words; then short
    /// periods, and bytes that are only stored.
    fn contents(length: usize) -> [Vec<u8>; 6] {
        let make = |word: fn(usize, u32) -> u32| {
            let mut next = random(1);
            (0..length / 4).flat_map(|at| word(at, next()).to_le_bytes()).collect()
        };
        [
            make(|at, noise| if at % 97 < 40 { 0 } else { (1000.0 + noise as f32 * 1e-8).to_bits() }),
            make(|_, noise| noise & 0x0103_0107),
            make(|_, noise| noise & 0x001f_00ff),
            make(|_, noise| noise.leading_zeros() << 24 | noise.trailing_zeros() << 16 | (noise & noise >> 16)),
            make(|at, _| (at % (1 + at / 300 % 90)) as u32),
            make(|_, noise| noise),
        ]
    }

    /// Level 1 uses the fixed codes.
    fn streams(content: &[u8]) -> Vec<Vec<u8>> {
        let of_zlib = |level| {
            let mut stream = Vec::new();
            DeflateEncoder::new(content, Compression::new(level)).read_to_end(&mut stream).unwrap();
            stream
        };
        [1, 2, 9].map(of_zlib).into_iter().chain([[compress(content).unwrap(), vec![3, 0]].concat()]).collect()
    }

    fn inflated(stream: &[u8], room: usize) -> io::Result<Vec<u8>> {
        let (mut input, mut inflater) = (Input::new(stream), Inflater::new());
        let (mut bytes, mut end) = (Vec::new(), 0);
        while !inflater.is_done() {
            bytes.resize(end + room, 0xaa);
            end = inflater.step(&mut input, &mut bytes, end)?;
        }
        bytes.truncate(end);
        Ok(bytes)
    }

    #[test]
    fn every_kind_of_content_comes_back_whatever_the_room() {
        for content in contents(700_000) {
            for stream in streams(&content) {
                assert!([100, 2500, 1 << 20].iter().all(|&room| inflated(&stream, room).unwrap() == content));
            }
        }
    }

    #[test]
    fn a_damaged_stream_gives_what_zlib_gives_if_that_reads_it() {
        let (mut next, mut agreed, mut refused) = (random(2), 0, 0);
        for stream in contents(30_000).iter().flat_map(|content| streams(content)) {
            for trial in 0..100 {
                let (mut damaged, mut theirs) = (stream.clone(), Vec::new());
                let reach = if trial % 2 == 0 { stream.len() } else { 100 };
                damaged[next() as usize % reach] ^= 1 << (next() % 8);
                let ours = inflated(&damaged, 1 << 16);
                if DeflateDecoder::new(&damaged[..]).read_to_end(&mut theirs).is_ok() {
                    assert!(ours.unwrap() == theirs);
                    agreed += 1;
                } else {
                    refused += usize::from(ours.is_err());
                }
                assert!(inflated(&stream[..next() as usize % stream.len()], 1 << 16).is_err());
            }
        }
        assert!(agreed > 500 && refused > 300, "{agreed} and {refused}");
    }
}
