//! Sums over a scan that are taken slab by slab, so that they need no pass of their own.

use crate::image::store::{TILE, TILE_COLUMNS, TILE_FRAMES};
use crate::numeric::widest;

type Lanes = [f64; TILE_COLUMNS];

#[derive(Clone)]
#[repr(align(64))]
struct OfTile {
    sums: Lanes,
    squares: Lanes,
    last: Lanes,
}

pub(super) struct Totals {
    tiles: Vec<OfTile>,
    /// For each frame, the sum over all places of the squared change from the frame before.
    pub(super) changes: Vec<f64>,
}

impl Totals {
    pub(super) fn new(slab_len: usize) -> Self {
        let blank = OfTile { sums: [0.0; _], squares: [0.0; _], last: [0.0; _] };
        Self { tiles: vec![blank; slab_len / TILE], changes: Vec::new() }
    }

    /// Adds the next slab, which holds so many frames.
    pub(super) fn add(&mut self, slab: &[f32], frames: usize) {
        let mut changes = [[0.0; TILE_COLUMNS]; TILE_FRAMES];
        widest(
            #[inline(always)]
            || {
                for (tile, own) in slab.chunks_exact(TILE).zip(&mut self.tiles) {
                    for (row, changes) in tile.as_chunks::<TILE_COLUMNS>().0.iter().zip(&mut changes[..frames]) {
                        own.add(row, changes);
                    }
                }
            },
        );
        self.changes.extend(changes[..frames].iter().map(|lanes| lanes.iter().sum::<f64>()));
    }

    /// The sum of a place's samples, and that of their squares.
    pub(super) fn at(&self, place: usize) -> [f64; 2] {
        let (own, lane) = (&self.tiles[place / TILE_COLUMNS], place % TILE_COLUMNS);
        [own.sums[lane], own.squares[lane]]
    }
}

impl OfTile {
    #[inline(always)]
    fn add(&mut self, row: &[f32; TILE_COLUMNS], changes: &mut Lanes) {
        for lane in 0..TILE_COLUMNS {
            let sample = f64::from(row[lane]);
            self.sums[lane] += sample;
            self.squares[lane] += sample * sample;
            changes[lane] += (sample - self.last[lane]).powi(2);
            self.last[lane] = sample;
        }
    }
}
