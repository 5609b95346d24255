//! The header of a block, which gives the length of each word of its two codes (RFC 1951, sections 3.2.6 and 3.2.7).

use std::io::{self, BufRead};

use super::corrupt;
use super::format::{
    DISTANCE_SYMBOLS, FEW_ZEROS, FEWEST_HEADER_WORDS, FIRST_LENGTH, HEADER_ORDER, MAIN_SYMBOLS, MANY_ZEROS,
    SAME_LENGTH_AGAIN,
};
use super::huffman::Huffman;
use super::input::{Input, low};

/// The lengths are themselves written in a code, whose words have at most so many bits.
const LONGEST_HEADER_WORD: u8 = 7;

/// A word of that code. The default, with no bits, is one that was left over.
#[derive(Clone, Copy, Default)]
struct HeaderWord {
    symbol: u8,
    bits: u8,
}

/// That code, looked up by the next bits.
type HeaderCode = [HeaderWord; 1 << LONGEST_HEADER_WORD];

pub(super) struct WordLengths {
    /// Those of the main code and then those of the distances, since a run may reach from one into the other.
    all: [u8; MAIN_SYMBOLS + DISTANCE_SYMBOLS],
    main_count: usize,
    distance_count: usize,
}

impl WordLengths {
    /// Those that the format itself defines.
    pub(super) fn fixed() -> Self {
        let mut all = [8; _];
        all[144..256].fill(9);
        all[256..280].fill(7);
        all[MAIN_SYMBOLS..].fill(5);
        Self { all, main_count: MAIN_SYMBOLS, distance_count: DISTANCE_SYMBOLS }
    }

    /// Reads a header. `scratch` is overwritten, which spares setting up another code for each block.
    #[inline(always)]
    pub(super) fn read(input: &mut Input<impl BufRead>, scratch: &mut Huffman) -> io::Result<Self> {
        let main_count = usize::from(FIRST_LENGTH) + input.take_bits(5)?;
        let distance_count = 1 + input.take_bits(5)?;
        let code = read_header_code(input, scratch)?;
        let mut all = [0; _];
        read_lengths(input, &code, &mut all[..main_count + distance_count])?;
        Ok(Self { all, main_count, distance_count })
    }

    /// Of the literals, the end of the block, and the lengths of repeats.
    pub(super) fn main(&self) -> &[u8] {
        &self.all[..self.main_count]
    }

    pub(super) fn distances(&self) -> &[u8] {
        &self.all[self.main_count..][..self.distance_count]
    }
}

#[inline(always)]
fn read_header_code(input: &mut Input<impl BufRead>, scratch: &mut Huffman) -> io::Result<HeaderCode> {
    let count = FEWEST_HEADER_WORDS + input.take_bits(4)?;
    let mut lengths = [0; HEADER_ORDER.len()];
    for &symbol in &HEADER_ORDER[..count] {
        lengths[symbol] = input.take_bits(3)? as u8;
    }
    scratch.set(&lengths)?;
    let mut code = [HeaderWord::default(); _];
    scratch.tabulate(&mut code, |word| HeaderWord { symbol: word.symbol as u8, bits: word.bits });
    Ok(code)
}

#[inline(always)]
fn read_lengths(input: &mut Input<impl BufRead>, code: &HeaderCode, lengths: &mut [u8]) -> io::Result<()> {
    let mut filled = 0;
    while filled < lengths.len() {
        let word = code[low(input.next_bits(), LONGEST_HEADER_WORD)];
        input.skip(word.bits)?;
        let (length, count) = match word.symbol {
            ..SAME_LENGTH_AGAIN if word.bits > 0 => {
                lengths[filled] = word.symbol;
                filled += 1;
                continue;
            }
            SAME_LENGTH_AGAIN if filled > 0 => (lengths[filled - 1], 3 + input.take_bits(2)?),
            FEW_ZEROS => (0, 3 + input.take_bits(3)?),
            MANY_ZEROS => (0, 11 + input.take_bits(7)?),
            _ => return Err(corrupt("an unknown code length")),
        };
        let run = lengths.get_mut(filled..filled + count).ok_or_else(|| corrupt("too many code lengths"))?;
        run.fill(length);
        filled += count;
    }
    Ok(())
}
