//! A prefix code, given as deflate gives it: by the length of each symbol's word.

use std::io;

use super::corrupt;
use super::format::{LONGEST_WORD, MAIN_SYMBOLS};

#[derive(Clone, Copy)]
pub(super) struct Word {
    pub(super) symbol: u16,
    /// As it comes in the stream, with the first bit lowest.
    pub(super) pattern: u16,
    pub(super) bits: u8,
}

/// Read as binary fractions, with the first bit highest, the words ascend with their length and then with their symbol,
/// and leave no gaps. So the lengths alone decide the code (RFC 1951, section 3.2.2). Fractions are counted in 2⁻¹⁵.
pub(super) struct Huffman {
    /// In that order.
    words: [Word; MAIN_SYMBOLS],
    /// For each length, how many words have at most that.
    totals: [u16; LONGEST_WORD + 1],
    /// For each length, the fraction at which its words end.
    ends: [u16; LONGEST_WORD + 1],
}

/// Turns a fraction into its pattern, or a pattern into its fraction.
#[inline(always)]
fn mirrored(bits: u16) -> u16 {
    bits.reverse_bits() >> 1
}

impl Huffman {
    pub(super) const EMPTY: Self =
        Self { words: [Word { symbol: 0, pattern: 0, bits: 0 }; _], totals: [0; _], ends: [0; _] };

    /// A length of 0 marks a symbol without a word. Words may be left over; a stream that uses one is corrupt.
    pub(super) fn set(&mut self, lengths: &[u8]) -> io::Result<()> {
        for bits in 1..=LONGEST_WORD {
            // A sum that is not checked for overflow can be vectorised.
            let count = lengths.iter().map(|&length| u16::from(length == bits as u8)).fold(0, u16::wrapping_add);
            let end = u32::from(self.ends[bits - 1]) + (u32::from(count) << (LONGEST_WORD - bits));
            if end > 1 << LONGEST_WORD {
                return Err(corrupt("too many code words"));
            }
            self.totals[bits] = self.totals[bits - 1] + count;
            self.ends[bits] = end as u16;
        }
        // The words of each length begin after all shorter ones, and the symbols without a word go last.
        let mut next_places = self.totals;
        next_places.rotate_right(1);
        for (symbol, &bits) in (0..).zip(lengths) {
            let place = &mut next_places[usize::from(bits)];
            self.words[usize::from(*place)] = Word { symbol, pattern: 0, bits };
            *place += 1;
        }
        let mut fraction = 0_u16;
        for word in &mut self.words[..self.totals[LONGEST_WORD].into()] {
            word.pattern = mirrored(fraction);
            fraction += 1 << (LONGEST_WORD as u8 - word.bits);
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn of_length(&self, bits: usize) -> &[Word] {
        &self.words[self.totals[bits - 1].into()..self.totals[bits].into()]
    }

    /// The word that these bits begin with; `None` if it is one that was left over.
    pub(super) fn decode(&self, next_bits: u64) -> Option<Word> {
        let fraction = mirrored(next_bits as u16);
        // The word's length is the number of lengths, from 0 on, whose words all lie below it.
        let bits = usize::from(self.ends.iter().map(|&end| u16::from(end <= fraction)).sum::<u16>());
        if bits > LONGEST_WORD {
            return None;
        }
        let rank = usize::from(fraction - self.ends[bits - 1]) >> (LONGEST_WORD - bits);
        Some(self.of_length(bits)[rank])
    }

    /// Fills a table that is looked up by the next bits: with an entry for each word, and with the default where the
    /// word is longer than those bits.
    #[inline(always)]
    pub(super) fn tabulate<T: Copy + Default, const N: usize>(&self, table: &mut [T; N], entry: impl Fn(Word) -> T) {
        self.tabulate_amended(table, entry, |_, _| ());
    }

    /// Like [`Self::tabulate`]. The table is doubled bit by bit, and `amend` can add entries of each length.
    #[inline(always)]
    pub(super) fn tabulate_amended<T: Copy + Default, const N: usize>(
        &self,
        table: &mut [T; N],
        entry: impl Fn(Word) -> T,
        amend: impl Fn(&mut [T; N], usize),
    ) {
        table[0] = T::default();
        for bits in 1..=N.ilog2() as usize {
            // A shorter word is the same whatever the new bit is.
            let half = 1 << (bits - 1);
            table.copy_within(..half, half);
            for &word in self.of_length(bits) {
                table[usize::from(word.pattern) % N] = entry(word);
            }
            amend(table, bits);
        }
    }
}
