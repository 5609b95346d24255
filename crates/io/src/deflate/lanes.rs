//! Decoding several stretches of a block at once, on one thread.
//!
//! Where a symbol begins is known only once the one before it is decoded, so a processor mostly waits. Each lane
//! therefore starts at some bit further on, as if a symbol began there. That is usually wrong, but a prefix code falls
//! into step within a few symbols. What a lane decodes is only a guess until true decoding arrives at the very bit
//! where one of its phrases starts; from there on the lane is true as well.

use restmap_core::numeric::vectorised;

use super::codes::{Codes, MAIN_BITS, Repeat, Symbol};
use super::input::{Bytes, peek};

const LANES: usize = 4;
/// The most phrases in a lane.
const PHRASES: usize = 1000;
/// More than the literals of any phrase.
pub(super) const LITERALS: usize = 32;

/// A loop over the lanes that is certain to be unrolled.
macro_rules! each {
    ($lane:ident, $body:expr) => {
        each!($lane, $body, 0 1 2 3)
    };
    ($lane:ident, $body:expr, $($number:literal)*) => {
        $({
            let $lane = $number;
            $body;
        })*
    };
}

/// Some literals, and perhaps a repeat after them.
#[derive(Clone, Copy)]
pub(super) struct Phrase {
    /// They are written in twos, whatever their count.
    pub(super) literals: [u8; LITERALS + 1],
    pub(super) count: u8,
    pub(super) repeat: Repeat,
    /// The bit where it starts.
    pub(super) start: u32,
}

impl Phrase {
    const EMPTY: Self = Self { literals: [0; _], count: 0, repeat: Repeat::NONE, start: 0 };
    /// In place of a repeat: the lane ends here, or met the end of the block or something without meaning.
    pub(super) const STOP: Repeat = Repeat { length: u16::MAX, distance: 0 };

    /// Ends the phrase with the symbol that these bits begin with, and returns how many it takes.
    #[cold]
    fn end_without_tables(&mut self, codes: &Codes, bits: u64) -> usize {
        let (symbol, taken) = codes.symbol_without_tables(bits).unwrap_or((Symbol::End, 1));
        self.repeat = match symbol {
            Symbol::Literal(byte) => {
                self.literals[usize::from(self.count)] = byte;
                self.count += 1;
                Repeat::NONE
            }
            Symbol::Repeat(repeat) => repeat,
            // True decoding takes over at the start of such a phrase, so it must hold nothing else.
            Symbol::End if self.count > 0 => {
                self.repeat = Repeat::NONE;
                return 0;
            }
            Symbol::End => Self::STOP,
        };
        taken.into()
    }
}

/// Decodes one phrase in each lane and moves its position on. The lanes take turns at every lookup, so that their
/// waits overlap. Nothing branches on the data but a long word: past the last literal, lookups take no bits and give no
/// bytes. The input is fetched `PEEKS` times, for `LOOKUPS` of one or two literals each.
#[inline(always)]
fn advance<const PEEKS: usize, const LOOKUPS: usize>(
    phrases: [&mut Phrase; LANES],
    positions: &mut [usize; LANES],
    codes: &Codes,
    bytes: &Bytes,
) {
    const { assert!(LOOKUPS * MAIN_BITS <= 57 && 2 * PEEKS * LOOKUPS < LITERALS) };
    let (mut sums, mut bits) = ([0_u32; LANES], [0; LANES]);
    each!(lane, phrases[lane].start = positions[lane] as u32);
    let reached = |phrase: &Phrase, sum: u32| phrase.start as usize + usize::from(sum as u8);
    for _ in 0..PEEKS {
        each!(lane, bits[lane] = peek(bytes, reached(phrases[lane], sums[lane])));
        for _ in 0..LOOKUPS {
            each!(lane, {
                let literals = codes.literals(bits[lane]);
                let count = (sums[lane] >> 8) as usize % LITERALS;
                phrases[lane].literals[count..count + 2].copy_from_slice(&((literals >> 16) as u16).to_le_bytes());
                sums[lane] = sums[lane].wrapping_add(literals);
                bits[lane] = bits[lane].wrapping_shr(literals);
            });
        }
    }
    each!(lane, {
        positions[lane] = reached(phrases[lane], sums[lane]);
        phrases[lane].count = (sums[lane] >> 8) as u8;
        bits[lane] = peek(bytes, positions[lane]);
    });
    each!(lane, {
        let (repeat, taken) = codes.repeat(bits[lane]);
        phrases[lane].repeat = repeat;
        positions[lane] +=
            if repeat.distance == 0 { phrases[lane].end_without_tables(codes, bits[lane]) } else { taken };
    });
}

#[derive(Default)]
pub(super) struct Lanes {
    /// Empty until it is needed, since many files are opened for their header alone.
    phrases: Vec<Phrase>,
    /// The number of phrases in each lane.
    length: usize,
    /// The bits of an average phrase, the last time.
    pace: usize,
}

impl Lanes {
    /// Decodes about `bits` bits from `start` on, or fewer.
    #[inline(always)]
    pub(super) fn decode(&mut self, codes: &Codes, bytes: &Bytes, start: usize, bits: usize) {
        let span = (bits / LANES).min(self.pace.max(4) * PHRASES * 2 / 3);
        // A phrase should have room for the literals between two repeats, and not much more.
        match codes.repeat_share {
            ..1500 => self.decode_with::<3, 5>(codes, bytes, start, span),
            1500..7000 => self.decode_with::<1, 5>(codes, bytes, start, span),
            _ => self.decode_with::<1, 2>(codes, bytes, start, span),
        }
    }

    /// Not inlined, since the loop needs every register.
    #[inline(never)]
    fn decode_with<const PEEKS: usize, const LOOKUPS: usize>(
        &mut self,
        codes: &Codes,
        bytes: &Bytes,
        start: usize,
        span: usize,
    ) {
        self.phrases.resize(LANES * (PHRASES + 1), Phrase::EMPTY);
        let Some(lanes) = self.phrases.as_chunks_mut::<{ PHRASES + 1 }>().0.first_chunk_mut::<LANES>() else { return };
        vectorised(
            #[inline(always)]
            || {
                let starts: [usize; LANES] = std::array::from_fn(|lane| start + lane * span);
                let (mut positions, mut length) = (starts, 0);
                // The last lane has no other to reach.
                let is_behind = |positions: [usize; LANES]| {
                    (1..LANES).fold(false, |any, next| any | (positions[next - 1] < starts[next]))
                };
                while length < PHRASES && is_behind(positions) {
                    let [a, b, c, d] = lanes;
                    let phrases = [&mut a[length], &mut b[length], &mut c[length], &mut d[length]];
                    advance::<PEEKS, LOOKUPS>(phrases, &mut positions, codes, bytes);
                    length += 1;
                }
                for (lane, position) in lanes.iter_mut().zip(positions) {
                    lane[length] = Phrase { start: position as u32, repeat: Phrase::STOP, ..Phrase::EMPTY };
                }
                self.length = length + 1;
                self.pace =
                    (0..LANES).map(|lane| positions[lane] - starts[lane]).sum::<usize>() / (LANES * self.length);
            },
        );
    }

    /// Each lane's phrases that start by bit `end`. A phrase is whole if another follows it.
    pub(super) fn up_to(&self, end: usize) -> impl Iterator<Item = &[Phrase]> {
        let lanes = self.phrases.chunks(PHRASES + 1).map(|lane| &lane[..self.length]);
        lanes.map(move |lane| &lane[..lane.partition_point(|phrase| phrase.start as usize <= end)])
    }
}
