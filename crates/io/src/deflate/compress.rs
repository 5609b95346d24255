//! Compressing an image: noise by a prefix code, and a constant background as runs.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use restmap_core::numeric::vectorised;

use super::huffman::Huffman;
use super::{END_OF_BLOCK, HEADER_ORDER, LONGEST_REPEAT};

/// Literals, the end of the block, and lengths.
const SYMBOLS: usize = 286;
/// Four words this long fit into 64 bits behind a part of a byte.
const LONGEST_WORD: u8 = 14;

/// Some literals, and then `run` bytes that repeat the last one, or the last four.
struct Stretch<'a> {
    literals: &'a [u8],
    run: usize,
    repeats_four: bool,
}

fn stretches(bytes: &[u8]) -> Vec<Stretch<'_>> {
    let (words, mut all) = (bytes.as_chunks::<4>().0, Vec::new());
    let mut start = 0;
    while let Some(offset) = words[start..].array_windows().position(|[a, b, c]| (a == b) & (b == c)) {
        let (first, word) = (start + offset + 1, words[start + offset]);
        let whole = 8 * words[first..].as_chunks().0.iter().take_while(|&&some| some == [word; 8]).count();
        let length = whole + words[first + whole..].iter().take_while(|&&other| other == word).count();
        let repeats_four = word != [word[0]; 4];
        let early = if repeats_four { 0 } else { 3 };
        all.push(Stretch { literals: &bytes[4 * start..4 * first - early], run: 4 * length + early, repeats_four });
        start = first + length;
    }
    all.push(Stretch { literals: &bytes[4 * start..], run: 0, repeats_four: false });
    all
}

/// The repeats that make up a run, each as its symbol with the value and the number of the bits that follow it.
fn repeats(mut run: usize) -> impl Iterator<Item = (usize, u64, u8)> {
    std::iter::from_fn(move || {
        // No repeat is shorter than 3.
        let length =
            if matches!(run.checked_sub(LONGEST_REPEAT), Some(1 | 2)) { run - 3 } else { run.min(LONGEST_REPEAT) };
        let beyond = length.checked_sub(3)?;
        let added = (beyond | 4).ilog2() as usize - 2;
        run -= length;
        Some(match length {
            LONGEST_REPEAT => (SYMBOLS - 1, 0, 0),
            _ => (257 + (added << 2) + (beyond >> added), (beyond % (1 << added)) as u64, added as u8),
        })
    })
}

/// Huffman's word lengths for at least two symbols. The counts are evened out until no word is too long.
fn word_lengths(mut counts: [usize; SYMBOLS]) -> [u8; SYMBOLS] {
    loop {
        let mut trees: BinaryHeap<_> = counts.into_iter().zip(0..).filter(|leaf| leaf.0 > 0).map(Reverse).collect();
        let (mut joined, mut depths) = (Vec::new(), [0_u8; 2 * SYMBOLS]);
        while let (Some(Reverse(a)), Some(Reverse(b))) = (trees.pop(), trees.pop()) {
            trees.push(Reverse((a.0 + b.0, SYMBOLS + joined.len())));
            joined.push([a.1, b.1]);
        }
        for (node, children) in joined.iter().enumerate().rev() {
            children.iter().for_each(|&child| depths[child] = depths[SYMBOLS + node] + 1);
        }
        if depths.iter().all(|&depth| depth <= LONGEST_WORD) {
            return std::array::from_fn(|symbol| depths[symbol]);
        }
        counts = counts.map(|count| count.div_ceil(2));
    }
}

/// Writes into zeros, of which there must be eight bytes to spare.
struct Bits<'a> {
    bytes: &'a mut [u8],
    end: usize,
    /// Those that do not fill a byte yet.
    open: u64,
    count: u8,
}

impl Bits<'_> {
    /// Adds up to 56 bits.
    #[inline(always)]
    fn put(&mut self, value: u64, count: u8) {
        let (all, count) = (self.open | value << self.count, self.count + count);
        self.bytes[self.end..][..8].copy_from_slice(&all.to_le_bytes());
        self.end += usize::from(count / 8);
        (self.open, self.count) = (all >> (count / 8 * 8), count % 8);
    }

    /// Opens a block that is not the last, with these word lengths and with the distances 1 and 4 as 0 and 1.
    fn put_header(&mut self, lengths: &[u8; SYMBOLS]) {
        let distances = [1, 0, 0, 1];
        for (value, count) in
            [(0, 1), (2, 2), (SYMBOLS - 257, 5), (distances.len() - 1, 5), (HEADER_ORDER.len() - 4, 4)]
        {
            self.put(value as u64, count);
        }
        // Each length is then given plainly, in four bits.
        HEADER_ORDER.iter().for_each(|&symbol| self.put(if symbol < 16 { 4 } else { 0 }, 3));
        lengths.iter().chain(&distances).for_each(|length| self.put((length.reverse_bits() >> 4).into(), 4));
    }
}

/// A piece of a stream that refers to nothing before it and ends on a byte, so that pieces can be made in parallel.
pub fn compress(bytes: &[u8]) -> Vec<u8> {
    let (stretches, mut by_place) = (stretches(bytes), [[0; SYMBOLS]; 4]);
    for Stretch { literals, run, .. } in &stretches {
        // Apart for each byte of a float, since adding to one count twice in a row has to wait.
        let (words, rest) = literals.as_chunks::<4>();
        words.iter().for_each(|word| (0..4).for_each(|place| by_place[place][usize::from(word[place])] += 1));
        rest.iter().for_each(|&byte| by_place[0][usize::from(byte)] += 1);
        repeats(*run).for_each(|(symbol, ..)| by_place[0][symbol] += 1);
    }
    by_place[0][0] += 1;
    by_place[0][usize::from(END_OF_BLOCK)] += 1;
    let counts: [usize; SYMBOLS] = std::array::from_fn(|symbol| by_place.iter().map(|counts| counts[symbol]).sum());
    let (lengths, mut code, mut patterns) = (word_lengths(counts), Huffman::EMPTY, [0; SYMBOLS]);
    code.set(&lengths).expect("Huffman's lengths make a code");
    code.words().iter().for_each(|word| patterns[usize::from(word.symbol)] = u64::from(word.pattern));

    let most_bits = |symbol: usize| counts[symbol] * (usize::from(lengths[symbol]) + if symbol > 256 { 6 } else { 0 });
    let mut piece = vec![0; (0..SYMBOLS).map(most_bits).sum::<usize>() / 8 + 200];
    let end = vectorised(
        #[inline(always)]
        || {
            let mut bits = Bits { bytes: &mut piece, end: 0, open: 0, count: 0 };
            bits.put_header(&lengths);
            let joined = |bytes: &[u8]| {
                let symbols = bytes.iter().map(|&byte| usize::from(byte));
                symbols.fold((0, 0), |(all, count), symbol| (all | patterns[symbol] << count, count + lengths[symbol]))
            };
            for &Stretch { literals, run, repeats_four } in &stretches {
                let (words, rest) = literals.as_chunks::<4>();
                for word in words {
                    let (value, count) = joined(word);
                    bits.put(value, count);
                }
                let (value, count) = joined(rest);
                bits.put(value, count);
                for (symbol, value, added) in repeats(run) {
                    bits.put(
                        patterns[symbol] | (value | u64::from(repeats_four) << added) << lengths[symbol],
                        lengths[symbol] + added + 1,
                    );
                }
            }
            bits.put(patterns[usize::from(END_OF_BLOCK)], lengths[usize::from(END_OF_BLOCK)]);
            // An empty stored block, which begins its sizes on a byte.
            bits.put(0, 3 + 7);
            bits.end
        },
    );
    piece.truncate(end);
    piece.extend([0, 0, 0xff, 0xff]);
    piece
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn comes_back(pieces: &[&[u8]]) -> usize {
        let stream: Vec<u8> = pieces.iter().flat_map(|piece| compress(piece)).chain([3, 0]).collect();
        let mut content = Vec::new();
        flate2::read::DeflateDecoder::new(&stream[..]).read_to_end(&mut content).unwrap();
        assert!(content == pieces.concat());
        stream.len()
    }

    #[test]
    fn zlib_reads_runs_of_every_length_at_every_offset() {
        for (length, word) in (0..1100).flat_map(|length| [[0; 4], 1.0_f32.to_le_bytes()].map(|word| (length, word))) {
            let run: Vec<u8> = word.into_iter().cycle().take(length).collect();
            comes_back(&[&run, &[&[9, 8, 7, 6, 5][..length % 5], &run, &[1, 2, 3]].concat()]);
        }
    }

    #[test]
    fn zlib_reads_bytes_so_uneven_that_their_words_would_be_too_long() {
        let mut bytes: Vec<u8> = (0..20).flat_map(|byte| vec![byte; 1 << byte]).chain(20..=255).collect();
        // No runs, but the rarest bytes stay side by side.
        bytes.iter_mut().step_by(5).take(200_000).for_each(|byte| *byte = 19 - *byte / 19);
        comes_back(&[&bytes]);
    }

    #[test]
    fn noise_on_a_background_is_about_as_small_as_with_zlib() {
        // A background other than 0 has to be spelt out once for each run.
        for (outside, most) in [(0.0, 1.01), (1.0, 1.03)] {
            let mut random = restmap_core::numeric::random::Stream::new(0, "test", 0);
            let mut value = |at: u32| if at % 100 < 40 { random.normal() as f32 } else { outside };
            let map: Vec<u8> = (0..100_000).flat_map(|at| value(at).to_le_bytes()).collect();
            let mut theirs = Vec::new();
            flate2::read::DeflateEncoder::new(&map[..], Default::default()).read_to_end(&mut theirs).unwrap();
            let ratio = comes_back(&[&map]) as f64 / theirs.len() as f64;
            assert!(ratio < most, "{ratio} on {outside}");
        }
    }
}
