//! Decoding several stretches of a block at once, on one thread.
//!
//! Where a symbol begins is known only once the one before it is decoded, so a processor mostly waits. Each lane
//! therefore starts at some bit further on, as if a symbol began there. That is usually wrong, but a prefix code falls
//! into step within a few symbols. What a lane decodes is only a guess until true decoding arrives at the very bit
//! where one of its runs starts; from there on the lane is true as well.

use super::codes::{Codes, MAIN_BITS, Repeat, Symbol};
use super::input::{Bytes, peek};

pub(super) const LANES: usize = 4;
/// The most runs in a lane.
const RUNS: usize = 1000;
/// The most literals in a run.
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
pub(super) struct Run {
    pub(super) literals: [u8; LITERALS + 1],
    pub(super) count: u8,
    pub(super) repeat: Repeat,
    /// The bit where it starts.
    pub(super) start: u32,
}

impl Run {
    const EMPTY: Self = Self { literals: [0; _], count: 0, repeat: Repeat::NONE, start: 0 };
    /// In place of a repeat: the lane ends here, or met the end of the block or something without meaning.
    pub(super) const STOP: Repeat = Repeat { length: u16::MAX, distance: 0 };

    /// Ends the run with the symbol that these bits begin with, and returns how many it takes.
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
            // True decoding takes over at the start of such a run, so it must hold nothing else.
            Symbol::End if self.count > 0 => {
                self.repeat = Repeat::NONE;
                return 0;
            }
            Symbol::End => Self::STOP,
        };
        taken.into()
    }
}

/// Decodes one run in each lane and moves its position on. The lanes take turns at every lookup, so that their waits
/// overlap. Nothing branches on the data but a long word: past the last literal, lookups take no bits and give no bytes.
#[inline(always)]
fn advance<const PEEKS: usize, const LOOKUPS: usize>(
    runs: [&mut Run; LANES],
    positions: &mut [usize; LANES],
    codes: &Codes,
    bytes: &Bytes,
) {
    const { assert!(LOOKUPS * MAIN_BITS <= 57 && 2 * PEEKS * LOOKUPS < LITERALS) };
    let (mut sums, mut bits) = ([0_u32; LANES], [0; LANES]);
    each!(lane, runs[lane].start = positions[lane] as u32);
    let reached = |run: &Run, sum: u32| run.start as usize + usize::from(sum as u8);
    for _ in 0..PEEKS {
        each!(lane, bits[lane] = peek(bytes, reached(runs[lane], sums[lane])));
        for _ in 0..LOOKUPS {
            each!(lane, {
                let literals = codes.literals(bits[lane]);
                let count = (sums[lane] >> 8) as usize % LITERALS;
                runs[lane].literals[count..count + 2].copy_from_slice(&((literals >> 16) as u16).to_le_bytes());
                sums[lane] = sums[lane].wrapping_add(literals);
                bits[lane] = bits[lane].wrapping_shr(literals);
            });
        }
    }
    each!(lane, {
        positions[lane] = reached(runs[lane], sums[lane]);
        runs[lane].count = (sums[lane] >> 8) as u8;
        bits[lane] = peek(bytes, positions[lane]);
    });
    each!(lane, {
        let (repeat, taken) = codes.repeat(bits[lane]);
        runs[lane].repeat = repeat;
        positions[lane] += if repeat.distance == 0 { runs[lane].end_without_tables(codes, bits[lane]) } else { taken };
    });
}

#[derive(Default)]
pub(super) struct Lanes {
    /// Empty until it is needed, since many files are opened for their header alone.
    runs: Vec<Run>,
    /// The number of runs in each lane.
    length: usize,
    /// The bits of an average run, the last time.
    pace: usize,
}

impl Lanes {
    /// Decodes about `bits` bits from `start` on, or fewer.
    #[inline(always)]
    pub(super) fn decode(&mut self, codes: &Codes, bytes: &Bytes, start: usize, bits: usize) {
        let span = (bits / LANES).min(self.pace.max(4) * RUNS * 2 / 3);
        // A run should have room for the literals between two repeats, and not much more.
        match codes.repeat_share {
            ..1500 => self.decode_with::<3, 5>(codes, bytes, start, span),
            1500..7000 => self.decode_with::<1, 5>(codes, bytes, start, span),
            _ => self.decode_with::<1, 2>(codes, bytes, start, span),
        }
    }

    #[inline(never)]
    fn decode_with<const PEEKS: usize, const LOOKUPS: usize>(
        &mut self,
        codes: &Codes,
        bytes: &Bytes,
        start: usize,
        span: usize,
    ) {
        self.runs.resize(LANES * (RUNS + 1), Run::EMPTY);
        let Some(lanes) = self.runs.as_chunks_mut::<{ RUNS + 1 }>().0.first_chunk_mut::<LANES>() else { return };
        crate::numeric::vectorised(
            #[inline(always)]
            || {
                let starts: [usize; LANES] = std::array::from_fn(|lane| start + lane * span);
                let (mut positions, mut length) = (starts, 0);
                while length < RUNS && (0..LANES).fold(false, |any, lane| any | (positions[lane] < starts[lane] + span))
                {
                    advance::<PEEKS, LOOKUPS>(
                        lanes.each_mut().map(
                            #[inline(always)]
                            |lane| &mut lane[length],
                        ),
                        &mut positions,
                        codes,
                        bytes,
                    );
                    length += 1;
                }
                for (lane, position) in lanes.iter_mut().zip(positions) {
                    lane[length] = Run { start: position as u32, repeat: Run::STOP, ..Run::EMPTY };
                }
                self.length = length + 1;
                self.pace =
                    (0..LANES).map(|lane| positions[lane] - starts[lane]).sum::<usize>() / (LANES * self.length);
            },
        );
    }

    /// Each lane's runs that start by bit `end`. A run is whole if another follows it.
    pub(super) fn up_to(&self, end: usize) -> impl Iterator<Item = &[Run]> {
        let lanes = self.runs.chunks(RUNS + 1).map(|lane| &lane[..self.length]);
        lanes.map(move |lane| &lane[..lane.partition_point(|run| run.start as usize <= end)])
    }
}
