//! A prefix code, given as deflate gives it: by the length of each symbol's word.

use std::io;

use super::corrupt;

const LONGEST: usize = 15;

#[derive(Clone, Copy)]
pub(super) struct Word {
    pub(super) symbol: u16,
    /// As it comes, with the first bit lowest.
    pub(super) pattern: u16,
    pub(super) bits: u8,
}

/// Read as fractions, with the first bit highest, the words ascend with their length and then with their symbol.
pub(super) struct Huffman {
    words: [Word; 288],
    /// For each length, how many words have at most that, and the fraction of 2¹⁵ where they end.
    totals: [u16; LONGEST + 1],
    ends: [u16; LONGEST + 1],
}

impl Huffman {
    pub(super) const EMPTY: Self =
        Self { words: [Word { symbol: 0, pattern: 0, bits: 0 }; _], totals: [0; _], ends: [0; _] };

    /// A length of 0 marks a symbol without a word. Words may be left over; a stream that uses one is corrupt.
    pub(super) fn set(&mut self, lengths: &[u8]) -> io::Result<()> {
        for bits in 1..=LONGEST {
            let count = lengths.iter().map(|&own| u16::from(own == bits as u8)).fold(0, u16::wrapping_add);
            let end = u32::from(self.ends[bits - 1]) + (u32::from(count) << (LONGEST - bits));
            if end > 1 << LONGEST {
                return Err(corrupt("too many code words"));
            }
            (self.totals[bits], self.ends[bits]) = (self.totals[bits - 1] + count, end as u16);
        }
        // The symbols without a word go last.
        let mut places = self.totals;
        places.rotate_right(1);
        for (symbol, &bits) in (0..).zip(lengths) {
            let place = &mut places[usize::from(bits)];
            self.words[usize::from(*place)] = Word { symbol, pattern: 0, bits };
            *place += 1;
        }
        let mut fraction = 0_u16;
        for word in &mut self.words[..self.totals[LONGEST].into()] {
            word.pattern = fraction.reverse_bits() >> 1;
            fraction += 1 << (LONGEST as u8 - word.bits);
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn of_length(&self, bits: usize) -> &[Word] {
        &self.words[self.totals[bits - 1].into()..self.totals[bits].into()]
    }

    /// The word that these bits begin with.
    pub(super) fn decode(&self, next: u64) -> Option<Word> {
        let fraction = (next as u16).reverse_bits() >> 1;
        let bits = usize::from(self.ends.iter().map(|&end| u16::from(end <= fraction)).sum::<u16>());
        (bits <= LONGEST).then(|| self.of_length(bits)[usize::from(fraction - self.ends[bits - 1]) >> (LONGEST - bits)])
    }

    /// Fills a table that is looked up by the next bits: with an entry for each word, and with the default where the
    /// word is longer than those bits. The table is doubled bit by bit, and `amend` can add entries of each length.
    #[inline(always)]
    pub(super) fn tabulate<T: Copy + Default, const N: usize>(
        &self,
        table: &mut [T; N],
        entry: impl Fn(Word) -> T,
        amend: impl Fn(&mut [T; N], usize),
    ) {
        table[0] = T::default();
        for bits in 1..=N.ilog2() as usize {
            table.copy_within(..1 << (bits - 1), 1 << (bits - 1));
            self.of_length(bits).iter().for_each(|&word| table[usize::from(word.pattern) % N] = entry(word));
            amend(table, bits);
        }
    }
}
