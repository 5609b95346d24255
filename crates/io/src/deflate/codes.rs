//! The two codes of a block, and the tables that decode them.
//!
//! The tables are made so that the lanes need no branch: a lookup that does not apply takes no bits and gives nothing.
//! An index is taken modulo its table's size, a power of two, where that lets the compiler drop the check of bounds.

use std::array;
use std::io::{self, BufRead};

use super::format::{
    END_OF_BLOCK, FIRST_LENGTH, LAST_DISTANCE, LAST_LENGTH, LONGEST_REPEAT, LONGEST_WORD, SHORTEST_REPEAT,
};
use super::header::WordLengths;
use super::huffman::{Huffman, Word};
use super::input::{Input, low};

/// How many bits each table is looked up by. Longer words are rare, and are decoded without a table. restmap's own
/// choice: larger tables take longer to fill for each block, and leave the cache.
pub(super) const MAIN_BITS: usize = 11;
const DISTANCE_BITS: usize = 9;

/// The plain bytes that some bits begin with. From the lowest byte up: the bits that they take, how many they are, and
/// up to two of them. A sum of these therefore holds the total bits and the total count.
#[derive(Clone, Copy, Default)]
pub(super) struct Literals(u32);

impl Literals {
    /// A literal's word as the first of the two bytes, or as the second.
    #[inline(always)]
    fn of(word: Word, place: u32) -> Self {
        Self(u32::from(word.symbol) << (16 + 8 * place) | 1 << 8 | u32::from(word.bits))
    }

    #[inline(always)]
    pub(super) fn plus(self, other: Self) -> Self {
        Self(self.0.wrapping_add(other.0))
    }

    #[inline(always)]
    pub(super) fn bits(self) -> usize {
        usize::from(self.0 as u8)
    }

    #[inline(always)]
    pub(super) fn count(self) -> u8 {
        (self.0 >> 8) as u8
    }

    /// Those beyond the count mean nothing.
    #[inline(always)]
    pub(super) fn bytes(self) -> [u8; 2] {
        ((self.0 >> 16) as u16).to_le_bytes()
    }

    /// The bits after these literals. A shift looks at the lowest six bits of its amount only, so none is masked off.
    #[inline(always)]
    pub(super) fn skipped_in(self, bits: u64) -> u64 {
        bits.wrapping_shr(self.0)
    }
}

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
    /// From its place on a scale that starts at `least`, and on which every `1 << step` places add one more bit. This
    /// is the rule behind the two tables in section 3.2.5 of RFC 1951.
    fn on_scale(place: u16, step: u16, least: u16, word_bits: u8) -> Self {
        let extra_bits = (place >> step).saturating_sub(1);
        let base = least + ((place - (extra_bits << step)) << extra_bits);
        Self { bits: word_bits + extra_bits as u8, word_bits, base }
    }

    fn length(word: Word) -> Option<Self> {
        match word.symbol {
            FIRST_LENGTH..LAST_LENGTH => {
                Some(Self::on_scale(word.symbol - FIRST_LENGTH, 2, SHORTEST_REPEAT as u16, word.bits))
            }
            LAST_LENGTH => Some(Self { bits: word.bits, word_bits: word.bits, base: LONGEST_REPEAT as u16 }),
            _ => None,
        }
    }

    fn distance(word: Word) -> Option<Self> {
        if word.symbol <= LAST_DISTANCE { Some(Self::on_scale(word.symbol, 1, 1, word.bits)) } else { None }
    }

    /// `bits` begin with the word.
    #[inline(always)]
    fn value(&self, bits: u64) -> u16 {
        let extra = low(bits, self.bits).wrapping_shr(self.word_bits.into());
        self.base.wrapping_add(extra as u16)
    }
}

/// [`Codes::distances`] has four parts. An unknown word leads to the start of the first, whose distance is 0, and a
/// literal to the start of this one, which holds [`Repeat::NONE`].
const LITERAL_PART: usize = 1;
/// A length leads into this part, which is the table of the distances' code.
const TABLE_PART: usize = 3;
/// The masks that turn a place in the table into either of those. That of an unknown word is the default, 0.
const AFTER_LITERAL: u16 = (LITERAL_PART as u16) << DISTANCE_BITS;
const AFTER_LENGTH: u16 = ((TABLE_PART as u16 + 1) << DISTANCE_BITS) - 1;

/// What one word stands for where a repeat may begin.
#[derive(Clone, Copy, Default)]
struct Opening {
    /// For a literal, a length of 0 that takes no bits; only `word_bits` is set.
    length: Number,
    mask: u16,
    literal: u8,
}

impl Opening {
    #[inline(always)]
    fn of(word: Word) -> Self {
        if let Ok(literal) = u8::try_from(word.symbol) {
            Self { length: Number { word_bits: word.bits, ..Number::default() }, mask: AFTER_LITERAL, literal }
        } else if let Some(length) = Number::length(word) {
            Self { length, mask: AFTER_LENGTH, literal: 0 }
        } else {
            Self::default()
        }
    }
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
    distances: [[Number; 1 << DISTANCE_BITS]; TABLE_PART + 1],
    /// How many symbols in 2¹⁵ are repeats, as their words' lengths suggest.
    pub(super) repeat_share: u32,
}

impl Codes {
    pub(super) fn new() -> Self {
        let mut distances = [[Number::default(); _]; _];
        distances[LITERAL_PART][0].base = Repeat::NONE.distance;
        Self {
            main: Huffman::EMPTY,
            distance: Huffman::EMPTY,
            literals: [Literals::default(); _],
            openings: [Opening::default(); _],
            distances,
            repeat_share: 0,
        }
    }

    /// Becomes the codes that the format itself defines.
    pub(super) fn set_fixed(&mut self) -> io::Result<()> {
        self.set(&WordLengths::fixed())
    }

    /// Becomes the codes that a block's header describes.
    #[inline(always)]
    pub(super) fn read(&mut self, input: &mut Input<impl BufRead>) -> io::Result<()> {
        let lengths = WordLengths::read(input, &mut self.main)?;
        self.set(&lengths)
    }

    #[inline(always)]
    fn set(&mut self, lengths: &WordLengths) -> io::Result<()> {
        self.main.set(lengths.main())?;
        self.distance.set(lengths.distances())?;
        // A word of n bits is made for a symbol that has a share of 2⁻ⁿ.
        let repeat_words = lengths.main()[FIRST_LENGTH.into()..].iter().filter(|&&bits| bits > 0);
        self.repeat_share = repeat_words.map(|bits| 1 << (LONGEST_WORD as u8 - bits)).sum();

        self.main.tabulate(&mut self.openings, Opening::of);
        self.distance.tabulate(&mut self.distances[TABLE_PART], |word| Number::distance(word).unwrap_or_default());
        self.tabulate_literals();
        Ok(())
    }

    /// Two literals share an entry where both words fit.
    #[inline(always)]
    fn tabulate_literals(&mut self) {
        let is_literal = |word: &Word| word.symbol < END_OF_BLOCK;
        // From a length of 1 on. Of each length, the literals' words come first.
        let by_length: [&[Word]; MAIN_BITS] = array::from_fn(|index| {
            let words = self.main.of_length(index + 1);
            let count = words.iter().rposition(is_literal).map_or(0, |last| last + 1);
            &words[..count]
        });
        self.main.tabulate_amended(
            &mut self.literals,
            |word| if is_literal(&word) { Literals::of(word, 0) } else { Literals::default() },
            #[inline(always)]
            |table, bits| {
                // Each two lengths that add up to `bits`.
                for (firsts, seconds) in by_length.iter().zip(by_length[..bits - 1].iter().rev()) {
                    if seconds.is_empty() {
                        continue;
                    }
                    for &first in *firsts {
                        for &second in *seconds {
                            let place = usize::from(first.pattern | second.pattern << first.bits);
                            table[place % (1 << MAIN_BITS)] = Literals::of(first, 0).plus(Literals::of(second, 1));
                        }
                    }
                }
            },
        );
    }

    /// None, in no bits, unless the bits begin with a literal's word that the table holds.
    #[inline(always)]
    pub(super) fn literals(&self, bits: u64) -> Literals {
        self.literals[bits as usize % self.literals.len()]
    }

    /// The repeat that the bits begin with and how many it takes, or none and 0 before a literal. A distance of 0 means
    /// that the tables do not know.
    #[inline(always)]
    pub(super) fn repeat(&self, bits: u64) -> (Repeat, usize) {
        let Opening { length, mask, .. } = &self.openings[bits as usize % self.openings.len()];
        let after_length = bits.wrapping_shr(length.bits.into());
        let distances = self.distances.as_flattened();
        let place = (after_length as usize | TABLE_PART << DISTANCE_BITS) & usize::from(*mask);
        let distance = &distances[place & (distances.len() - 1)];
        let repeat = Repeat { length: length.value(bits), distance: distance.value(after_length) };
        (repeat, usize::from(length.bits) + usize::from(distance.bits))
    }

    /// The symbol that the bits begin with and how many it takes; `None` if it has no meaning.
    #[inline(always)]
    pub(super) fn symbol(&self, bits: u64) -> Option<(Symbol, u8)> {
        let opening = &self.openings[bits as usize % self.openings.len()];
        if opening.mask == AFTER_LITERAL {
            return Some((Symbol::Literal(opening.literal), opening.length.word_bits));
        }
        let (repeat, taken) = self.repeat(bits);
        if repeat.distance == 0 {
            self.symbol_without_tables(bits)
        } else {
            Some((Symbol::Repeat(repeat), taken as u8))
        }
    }

    /// Like [`Self::symbol`], for words of any length.
    #[cold]
    pub(super) fn symbol_without_tables(&self, bits: u64) -> Option<(Symbol, u8)> {
        let word = self.main.decode(bits)?;
        if let Ok(literal) = u8::try_from(word.symbol) {
            return Some((Symbol::Literal(literal), word.bits));
        }
        if word.symbol == END_OF_BLOCK {
            return Some((Symbol::End, word.bits));
        }
        let length = Number::length(word)?;
        let after_length = bits >> length.bits;
        let distance = Number::distance(self.distance.decode(after_length)?)?;
        let repeat = Repeat { length: length.value(bits), distance: distance.value(after_length) };
        Some((Symbol::Repeat(repeat), length.bits + distance.bits))
    }
}
