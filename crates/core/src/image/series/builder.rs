//! From frames, as scans arrive, to tiles.

use std::mem;

use anyhow::Result;

use super::totals::Totals;
use super::{History, Series};
use crate::domain::Domain;
use crate::image::Arena;
use crate::image::store::{Store, TILE_COLUMNS, TILE_FRAMES, TILE_LEN};
use crate::numeric::widest;
use crate::timeline::Timeline;
use crate::units::Seconds;

/// A frame is taken in pieces that cross so many tiles. restmap's own choice: a piece's 8 kB stay in the fastest cache.
const PIECE_TILES: usize = 16;
const PIECE_COLUMNS: usize = PIECE_TILES * TILE_COLUMNS;

/// Collects a scan frame by frame.
pub struct SeriesBuilder {
    domain: Domain,
    repetition_time: Seconds,
    /// Those of the series that the frames are made from.
    borders: Vec<usize>,
    history: History,
    frames: usize,
    store: Store,
    /// The one that is being filled.
    slab: Vec<f32>,
    /// It grows with each frame. Its first frame would otherwise wait for every one of its pages.
    next_slab: Vec<f32>,
    /// Samples are stored relative to it.
    first_frame: Vec<f64>,
    totals: Totals,
}

impl SeriesBuilder {
    pub fn new(domain: Domain, repetition_time: Seconds, arena: &Arena) -> Self {
        let store = Store::new(arena, domain.len());
        Self {
            first_frame: vec![0.0; domain.len()],
            totals: Totals::new(store.slab_len),
            domain,
            repetition_time,
            borders: Vec::new(),
            history: History::default(),
            frames: 0,
            store,
            slab: Vec::new(),
            next_slab: Vec::new(),
        }
    }

    /// For frames that are made from those of another series, one for one.
    pub(super) fn made_from(self, source: &Series) -> Self {
        Self { borders: source.timeline.borders().to_vec(), history: source.history.clone(), ..self }
    }

    /// Adds a frame with one value a column.
    pub fn push(&mut self, frame: &[f64]) -> Result<()> {
        self.push_with(|start, values| values.copy_from_slice(&frame[start..start + values.len()]))
    }

    /// Adds a frame in pieces that stay in the cache: `fill` gives the values from some column on, in ascending order.
    pub fn push_with(&mut self, mut fill: impl FnMut(usize, &mut [f64])) -> Result<()> {
        let row = self.frames % TILE_FRAMES;
        if row == 0 {
            self.slab = mem::replace(&mut self.next_slab, self.store.empty_slab());
            self.slab.resize(self.store.slab_len, 0.0);
        }
        self.next_slab.resize((row + 1) * self.store.slab_len / TILE_FRAMES, 0.0);

        let mut buffer = [0.0; PIECE_COLUMNS];
        let pieces = self.slab.chunks_mut(PIECE_TILES * TILE_LEN).zip(self.first_frame.chunks_mut(PIECE_COLUMNS));
        for (number, (tiles, first_values)) in pieces.enumerate() {
            let values = &mut buffer[..first_values.len()];
            fill(number * PIECE_COLUMNS, values);
            if self.frames == 0 {
                first_values.copy_from_slice(values);
            }
            store_differences(tiles, row, values, first_values);
        }

        self.frames += 1;
        if row + 1 == TILE_FRAMES { self.close_slab() } else { Ok(()) }
    }

    fn close_slab(&mut self) -> Result<()> {
        let frames_in_slab = (self.frames - 1) % TILE_FRAMES + 1;
        self.totals.add(&self.slab, frames_in_slab);
        self.store.push(mem::take(&mut self.slab))
    }

    /// The series. Voxels that are constant or not finite leave its mask.
    pub fn finish(self) -> Result<Series> {
        // Relative to its first sample, a constant voxel is all 0.
        self.finish_where(|squares| squares > 0.0)
    }

    /// The series on the whole mask, for frames that were made from a series on it.
    pub fn finish_whole(self) -> Result<Series> {
        self.finish_where(|_| true)
    }

    /// Keeps the finite voxels whose sum of squares passes a test.
    fn finish_where(mut self, stays: fn(f64) -> bool) -> Result<Series> {
        if !self.slab.is_empty() {
            self.close_slab()?;
        }
        let timeline = Timeline::with_borders(self.frames, self.repetition_time, self.borders);
        let Self { domain, history, frames, store, next_slab, first_frame, totals, .. } = self;
        store.arena.discard(next_slab);

        let is_usable = |place: usize| totals.sum(place).is_finite() && stays(totals.squares(place));
        let places: Vec<u32> = (0..domain.len() as u32).filter(|&place| is_usable(place as usize)).collect();
        let centres: Vec<f64> = places.iter().map(|&place| totals.sum(place as usize) / frames as f64).collect();
        let means = places.iter().zip(&centres).map(|(&place, centre)| first_frame[place as usize] + centre).collect();
        let domain = domain.retain(is_usable);
        let mut series = Series { domain, timeline, history, store, places, centres, means, variation: None };
        // A constant voxel adds nothing to the changes, and one that is not finite spoils them.
        if totals.changes.iter().all(|change| change.is_finite()) {
            series.variation = Some(series.variation_from(totals));
        }
        Ok(series)
    }
}

/// Writes `values − first_values` to one row of some adjacent tiles.
fn store_differences(tiles: &mut [f32], row: usize, values: &[f64], first_values: &[f64]) {
    let by_tile = values.chunks(TILE_COLUMNS).zip(first_values.chunks(TILE_COLUMNS));
    widest(
        #[inline(always)]
        || {
            for (tile, (values, first_values)) in tiles.chunks_exact_mut(TILE_LEN).zip(by_tile) {
                for ((stored, value), first) in tile[row * TILE_COLUMNS..].iter_mut().zip(values).zip(first_values) {
                    *stored = (value - first) as f32;
                }
            }
        },
    );
}
