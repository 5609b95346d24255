//! Sums over a scan that are taken slab by slab, so that they need no pass of their own.

use crate::image::store::{TILE_COLUMNS, TILE_FRAMES, TILE_LEN};
use crate::numeric::widest;

type Lanes = [f64; TILE_COLUMNS];

pub(super) struct Totals {
    tiles: Vec<TileTotals>,
    /// For each frame, the sum over all places of the squared change from the frame before.
    pub(super) changes: Vec<f64>,
}

/// It starts on a cache line, so that no wide vector has to be fetched from two.
#[derive(Clone)]
#[repr(align(64))]
struct TileTotals {
    sums: Lanes,
    squares: Lanes,
    last_frame: Lanes,
}

impl Totals {
    pub(super) fn new(slab_len: usize) -> Self {
        let zeros = TileTotals { sums: [0.0; _], squares: [0.0; _], last_frame: [0.0; _] };
        Self { tiles: vec![zeros; slab_len / TILE_LEN], changes: Vec::new() }
    }

    /// Adds the next slab, which holds so many frames.
    pub(super) fn add(&mut self, slab: &[f32], frames: usize) {
        // Each lane has a sum of its own, since one sum would have to be taken in order.
        let mut changes = [[0.0; TILE_COLUMNS]; TILE_FRAMES];
        widest(
            #[inline(always)]
            || {
                for (tile, totals) in slab.chunks_exact(TILE_LEN).zip(&mut self.tiles) {
                    let (rows, _) = tile.as_chunks::<TILE_COLUMNS>();
                    for (row, changes) in rows.iter().zip(&mut changes[..frames]) {
                        totals.add_frame(row, changes);
                    }
                }
            },
        );
        for lanes in &changes[..frames] {
            self.changes.push(lanes.iter().sum());
        }
    }

    /// The sum of a place's samples.
    pub(super) fn sum(&self, place: usize) -> f64 {
        self.tiles[place / TILE_COLUMNS].sums[place % TILE_COLUMNS]
    }

    /// The sum of their squares.
    pub(super) fn squares(&self, place: usize) -> f64 {
        self.tiles[place / TILE_COLUMNS].squares[place % TILE_COLUMNS]
    }
}

impl TileTotals {
    #[inline(always)]
    fn add_frame(&mut self, row: &[f32; TILE_COLUMNS], changes: &mut Lanes) {
        for lane in 0..TILE_COLUMNS {
            let sample = f64::from(row[lane]);
            self.sums[lane] += sample;
            self.squares[lane] += sample * sample;
            changes[lane] += (sample - self.last_frame[lane]).powi(2);
            self.last_frame[lane] = sample;
        }
    }
}
