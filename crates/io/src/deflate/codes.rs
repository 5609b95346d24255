//! The two codes of a block, and the tables that decode them.

use std::io::{self, BufRead};

use super::huffman::{Huffman, Word};
use super::input::{Input, low, peek};
use super::{END_OF_BLOCK, HEADER_ORDER, LONGEST_REPEAT, corrupt};

/// How many bits each table is looked up by. Longer words are rare, and are decoded bit by bit.
pub(super) const MAIN_BITS: usize = 11;
const DISTANCE_BITS: usize = 9;

/// The plain bytes that some bits begin with. From the lowest byte up: the bits that they take, how many they are, and
/// up to two of them. A sum of these therefore holds the total bits and the total count.
pub(super) type Literals = u32;

/// A length or a distance: a word for its base, then bits to add. The default has the value 0.
#[derive(Clone, Copy, Default)]
#[repr(C, align(4))]
struct Number {
    /// Of the word and what follows it.
    bits: u8,
    word_bits: u8,
    base: u16,
}

impl Number {
    /// From its place on a scale that starts at `least`, and on which every `1 << step` places add one more bit.
    fn on_scale(place: u16, step: u16, least: u16, word_bits: u8) -> Self {
        let added = (place >> step).saturating_sub(1);
        Self { bits: word_bits + added as u8, word_bits, base: least + ((place - (added << step)) << added) }
    }

    fn length(word: Word) -> Option<Self> {
        match word.symbol {
            257..285 => Some(Self::on_scale(word.symbol - 257, 2, 3, word.bits)),
            285 => Some(Self { bits: word.bits, word_bits: word.bits, base: LONGEST_REPEAT as u16 }),
            _ => None,
        }
    }

    fn distance(word: Word) -> Option<Self> {
        (word.symbol < 30).then(|| Self::on_scale(word.symbol, 1, 1, word.bits))
    }

    #[inline(always)]
    fn value(&self, bits: u64) -> u16 {
        self.base.wrapping_add(low(bits, self.bits).wrapping_shr(self.word_bits.into()) as u16)
    }
}

/// The masks of an [`Opening`], but for the default of 0.
const AFTER_LITERAL: u16 = 1 << DISTANCE_BITS;
const AFTER_LENGTH: u16 = (4 << DISTANCE_BITS) - 1;

/// What one word stands for where a repeat may begin.
#[derive(Clone, Copy, Default)]
struct Opening {
    length: Number,
    /// Makes the next bits, below two set ones, a place in [`Codes::distances`]. That spares a branch.
    mask: u16,
    literal: u8,
}

/// Bytes that are the same as some earlier ones.
#[derive(Clone, Copy)]
pub(super) struct Repeat {
    pub(super) length: u16,
    pub(super) distance: u16,
}

impl Repeat {
    /// No repeat, with a distance from which copying nothing is as quick as copying a few bytes.
    pub(super) const NONE: Self = Self { length: 0, distance: 512 };
}

pub(super) enum Symbol {
    Literal(u8),
    Repeat(Repeat),
    End,
}

pub(super) struct Codes {
    /// For literals, lengths and the end of the block.
    main: Huffman,
    distance: Huffman,
    literals: [Literals; 1 << MAIN_BITS],
    openings: [Opening; 1 << MAIN_BITS],
    /// The last part is the table. An unknown word leads to the start of the first, and a literal to that of the second.
    distances: [[Number; 1 << DISTANCE_BITS]; 4],
    /// How many symbols in 2¹⁵ are repeats, as their words' lengths suggest.
    pub(super) repeat_share: u32,
}

impl Codes {
    pub(super) fn new() -> Self {
        let mut distances = [[Number::default(); _]; _];
        distances[1][0].base = Repeat::NONE.distance;
        Self {
            main: Huffman::EMPTY,
            distance: Huffman::EMPTY,
            literals: [0; _],
            openings: [Opening::default(); _],
            distances,
            repeat_share: 0,
        }
    }

    /// Becomes the codes that the format itself defines.
    pub(super) fn set_fixed(&mut self) -> io::Result<()> {
        self.set(&[&[8; 144][..], &[9; 112], &[7; 24], &[8; 8]].concat(), &[5; 32])
    }

    /// Becomes the codes that a block's header describes.
    #[inline(always)]
    pub(super) fn read(&mut self, input: &mut Input<impl BufRead>) -> io::Result<()> {
        let (main, distances, given) = (257 + input.take_bits(5)?, 1 + input.take_bits(5)?, 4 + input.take_bits(4)?);
        let (mut own, mut table) = ([0; 19], [(0, 0); 128]);
        for &symbol in &HEADER_ORDER[..given] {
            own[symbol] = input.take_bits(3)? as u8;
        }
        // The lengths have a code of their own, which is kept in the place of the main one until that is known.
        self.main.set(&own)?;
        self.main.tabulate(&mut table, |word| (word.symbol as u8, word.bits), |_, _| ());
        let (mut all, mut filled) = ([0; 320], 0);
        let lengths = &mut all[..main + distances];
        while filled < lengths.len() {
            let (symbol, bits) = table[low(peek(&input.bytes, input.position), 7)];
            input.skip(bits)?;
            let (length, count) = match symbol {
                0..16 if bits > 0 => {
                    lengths[filled] = symbol;
                    filled += 1;
                    continue;
                }
                16 if filled > 0 => (lengths[filled - 1], 3 + input.take_bits(2)?),
                17 => (0, 3 + input.take_bits(3)?),
                18 => (0, 11 + input.take_bits(7)?),
                _ => return Err(corrupt("an unknown code length")),
            };
            lengths.get_mut(filled..filled + count).ok_or_else(|| corrupt("too many code lengths"))?.fill(length);
            filled += count;
        }
        self.set(&lengths[..main], &lengths[main..])
    }

    #[inline(always)]
    fn set(&mut self, main: &[u8], distances: &[u8]) -> io::Result<()> {
        self.main.set(main)?;
        self.distance.set(distances)?;
        self.repeat_share = main[257..].iter().filter(|&&bits| bits > 0).map(|bits| 1 << (15 - bits)).sum();
        let opening = |word: Word| match u8::try_from(word.symbol) {
            Ok(literal) => {
                Opening { length: Number { word_bits: word.bits, ..Number::default() }, mask: AFTER_LITERAL, literal }
            }
            Err(_) => Number::length(word).map_or(Opening::default(), |length| Opening {
                length,
                mask: AFTER_LENGTH,
                literal: 0,
            }),
        };
        self.main.tabulate(&mut self.openings, opening, |_, _| ());
        self.distance.tabulate(&mut self.distances[3], |word| Number::distance(word).unwrap_or_default(), |_, _| ());

        // Two literals share an entry where both words fit. Of each length, theirs are the first words.
        let by_length: [&[Word]; MAIN_BITS] = std::array::from_fn(|bits| {
            let words = self.main.of_length(bits + 1);
            &words[..words.iter().rposition(|word| word.symbol < END_OF_BLOCK).map_or(0, |last| last + 1)]
        });
        let entry = |word: Word, shift: u32| u32::from(word.symbol) << shift | 1 << 8 | u32::from(word.bits);
        let single = |word: Word| if word.symbol < END_OF_BLOCK { entry(word, 16) } else { 0 };
        self.main.tabulate(
            &mut self.literals,
            single,
            #[inline(always)]
            |table, bits| {
                for (firsts, seconds) in by_length.iter().zip(by_length[..bits - 1].iter().rev()) {
                    for &first in firsts.iter().take_while(|_| !seconds.is_empty()) {
                        for &second in *seconds {
                            let place = usize::from(first.pattern | second.pattern << first.bits);
                            table[place % (1 << MAIN_BITS)] = entry(first, 16) + entry(second, 24);
                        }
                    }
                }
            },
        );
        Ok(())
    }

    /// 0 unless the bits begin with a literal's word that the table holds.
    #[inline(always)]
    pub(super) fn literals(&self, bits: u64) -> Literals {
        self.literals[bits as usize % self.literals.len()]
    }

    /// The repeat that the bits begin with and how many it takes, or none and 0 before a literal. A distance of 0 means
    /// that the tables do not know.
    #[inline(always)]
    pub(super) fn repeat(&self, bits: u64) -> (Repeat, usize) {
        let Opening { length, mask, .. } = &self.openings[bits as usize % self.openings.len()];
        let (rest, distances) = (bits.wrapping_shr(length.bits.into()), self.distances.as_flattened());
        let distance = &distances[(rest as usize | 3 << DISTANCE_BITS) & usize::from(*mask) & (distances.len() - 1)];
        let repeat = Repeat { length: length.value(bits), distance: distance.value(rest) };
        (repeat, usize::from(length.bits) + usize::from(distance.bits))
    }

    /// The symbol that the bits begin with and how many it takes; `None` if it has no meaning.
    #[inline(always)]
    pub(super) fn symbol(&self, bits: u64) -> Option<(Symbol, u8)> {
        let opening = &self.openings[bits as usize % self.openings.len()];
        if opening.mask == AFTER_LITERAL {
            return Some((Symbol::Literal(opening.literal), opening.length.word_bits));
        }
        match self.repeat(bits) {
            (Repeat { distance: 0, .. }, _) => self.symbol_without_tables(bits),
            (repeat, taken) => Some((Symbol::Repeat(repeat), taken as u8)),
        }
    }

    #[cold]
    pub(super) fn symbol_without_tables(&self, bits: u64) -> Option<(Symbol, u8)> {
        let word = self.main.decode(bits)?;
        if word.symbol <= END_OF_BLOCK {
            return Some((u8::try_from(word.symbol).map_or(Symbol::End, Symbol::Literal), word.bits));
        }
        let length = Number::length(word)?;
        let rest = bits >> length.bits;
        let distance = Number::distance(self.distance.decode(rest)?)?;
        let repeat = Repeat { length: length.value(bits), distance: distance.value(rest) };
        Some((Symbol::Repeat(repeat), length.bits + distance.bits))
    }
}
