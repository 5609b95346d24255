//! Decoding several stretches of a block at once, on one thread.
//!
//! Where a symbol begins is known only once the one before it is decoded, so a processor mostly waits. Each lane
//! therefore starts at some bit further on, as if a symbol began there. That is usually wrong, but a prefix code falls
//! into step within a few symbols. What a lane decodes is only a guess until true decoding arrives at the very bit
//! where one of its phrases starts; from there on the lane is true as well.
//!
//! The sizes in this file are restmap's own choice. They decide the speed, and never the result.

use std::array;

use restmap_core::numeric::vectorised;

use super::codes::{Codes, Literals, MAIN_BITS, Repeat, Symbol};
use super::input::{Bytes, PEEK_BITS, peek};

/// As many as the registers have room for.
const LANES: usize = 4;
/// The most phrases in a lane, so that they all stay in the cache.
const PHRASES: usize = 1000;
/// More than the literals of any phrase.
pub(super) const LITERALS: usize = 32;
/// What a phrase is taken to need at least, also before any has been seen.
const FEWEST_PHRASE_BITS: usize = 4;

/// Below these values of [`Codes::repeat_share`], about one symbol in 20 or one in 5 is a repeat.
const RARE_REPEATS: u32 = 1500;
const SOME_REPEATS: u32 = 7000;

/// A loop over the lanes that is certain to be unrolled.
macro_rules! for_each_lane {
    ($lane:ident, $body:expr) => {
        for_each_lane!($lane, $body, 0 1 2 3)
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
    start: u32,
}

impl Phrase {
    const EMPTY: Self = Self { literals: [0; _], count: 0, repeat: Repeat::NONE, start: 0 };
    /// In place of a repeat: the lane ends here, or met the end of the block or something without meaning.
    pub(super) const STOP: Repeat = Repeat { length: u16::MAX, distance: 0 };

    #[inline(always)]
    pub(super) fn start(&self) -> usize {
        self.start as usize
    }

    /// Ends the phrase with the symbol that these bits begin with, and returns how many it takes.
    #[cold]
    fn end_without_tables(&mut self, codes: &Codes, bits: u64) -> usize {
        // A word without meaning may only show that the lane is not yet in step, so it goes on from the next bit.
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
    const { assert!(LOOKUPS * MAIN_BITS <= PEEK_BITS && 2 * PEEKS * LOOKUPS < LITERALS) };
    let mut totals = [Literals::default(); LANES];
    let mut bits = [0; LANES];
    for_each_lane!(lane, phrases[lane].start = positions[lane] as u32);

    // First the literals.
    for _ in 0..PEEKS {
        for_each_lane!(lane, bits[lane] = peek(bytes, phrases[lane].start() + totals[lane].bits()));
        for _ in 0..LOOKUPS {
            for_each_lane!(lane, {
                let literals = codes.literals(bits[lane]);
                let count = usize::from(totals[lane].count()) % LITERALS;
                phrases[lane].literals[count..count + 2].copy_from_slice(&literals.bytes());
                totals[lane] = totals[lane].plus(literals);
                bits[lane] = literals.skipped_in(bits[lane]);
            });
        }
    }
    for_each_lane!(lane, {
        positions[lane] = phrases[lane].start() + totals[lane].bits();
        phrases[lane].count = totals[lane].count();
        bits[lane] = peek(bytes, positions[lane]);
    });

    // Then the repeat, if one follows.
    for_each_lane!(lane, {
        let (repeat, taken) = codes.repeat(bits[lane]);
        phrases[lane].repeat = repeat;
        positions[lane] +=
            if repeat.distance == 0 { phrases[lane].end_without_tables(codes, bits[lane]) } else { taken };
    });
}

/// Whether some lane has yet to reach the start of the next. The last has none to reach.
#[inline(always)]
fn is_any_behind(positions: [usize; LANES], starts: [usize; LANES]) -> bool {
    // Unlike `any`, this has no branch for each lane.
    (1..LANES).fold(false, |any, next| any | (positions[next - 1] < starts[next]))
}

#[derive(Default)]
pub(super) struct Lanes {
    /// One lane after another, each with room for a last phrase that says stop. Empty until it is needed, since many
    /// files are opened for their header alone.
    phrases: Vec<Phrase>,
    /// The number of phrases in each lane.
    length: usize,
    /// The bits of an average phrase, the last time.
    phrase_bits: usize,
}

impl Lanes {
    /// Decodes about `bits` bits from `start` on, or fewer.
    #[inline(always)]
    pub(super) fn decode(&mut self, codes: &Codes, bytes: &Bytes, start: usize, bits: usize) {
        // A third of a lane is to spare, so that it reaches the next one even if its phrases turn out shorter.
        let reach = self.phrase_bits.max(FEWEST_PHRASE_BITS) * PHRASES * 2 / 3;
        let spacing = (bits / LANES).min(reach);
        // A phrase should have room for the literals between two repeats, and not much more.
        match codes.repeat_share {
            ..RARE_REPEATS => self.decode_with::<3, 5>(codes, bytes, start, spacing),
            RARE_REPEATS..SOME_REPEATS => self.decode_with::<1, 5>(codes, bytes, start, spacing),
            SOME_REPEATS.. => self.decode_with::<1, 2>(codes, bytes, start, spacing),
        }
    }

    /// Not inlined, since the loop needs every register.
    #[inline(never)]
    fn decode_with<const PEEKS: usize, const LOOKUPS: usize>(
        &mut self,
        codes: &Codes,
        bytes: &Bytes,
        start: usize,
        spacing: usize,
    ) {
        self.phrases.resize(LANES * (PHRASES + 1), Phrase::EMPTY);
        // As arrays, whose known sizes spare the checks of bounds.
        let (lanes, _) = self.phrases.as_chunks_mut::<{ PHRASES + 1 }>();
        let Some(lanes) = lanes.first_chunk_mut::<LANES>() else { return };
        vectorised(
            #[inline(always)]
            || {
                let starts: [usize; LANES] = array::from_fn(|lane| start + lane * spacing);
                let mut positions = starts;
                let mut length = 0;
                while length < PHRASES && is_any_behind(positions, starts) {
                    let [first, second, third, fourth] = lanes;
                    let phrases = [&mut first[length], &mut second[length], &mut third[length], &mut fourth[length]];
                    advance::<PEEKS, LOOKUPS>(phrases, &mut positions, codes, bytes);
                    length += 1;
                }
                for (lane, position) in lanes.iter_mut().zip(positions) {
                    lane[length] = Phrase { start: position as u32, repeat: Phrase::STOP, ..Phrase::EMPTY };
                }
                self.length = length + 1;
                let decoded_bits: usize = (0..LANES).map(|lane| positions[lane] - starts[lane]).sum();
                self.phrase_bits = decoded_bits / (LANES * self.length);
            },
        );
    }

    /// Each lane's phrases that start by bit `end`. A phrase is whole if another follows it.
    pub(super) fn up_to(&self, end: usize) -> impl Iterator<Item = &[Phrase]> {
        self.phrases.chunks(PHRASES + 1).map(move |lane| {
            let count = lane[..self.length].partition_point(|phrase| phrase.start() <= end);
            &lane[..count]
        })
    }
}
