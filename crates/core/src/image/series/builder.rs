//! From frames, as scans arrive, to tiles.

use anyhow::Result;

use super::totals::Totals;
use super::{History, Series};
use crate::domain::Domain;
use crate::image::store::{Arena, Store, TILE, TILE_COLUMNS, TILE_FRAMES};
use crate::numeric::widest;
use crate::units::Seconds;

/// Collects a scan frame by frame.
pub struct SeriesBuilder {
    domain: Domain,
    repetition_time: Seconds,
    history: History,
    frames: usize,
    store: Store,
    slab: Vec<f32>,
    /// The next slab grows with each frame. Its first frame would otherwise wait for every one of its pages.
    next: Vec<f32>,
    first: Vec<f64>,
    totals: Totals,
}

impl SeriesBuilder {
    pub fn new(domain: Domain, repetition_time: Seconds, arena: &Arena) -> Self {
        let store = Store::new(arena, domain.len());
        Self {
            frames: 0,
            slab: Vec::new(),
            next: Vec::new(),
            totals: Totals::new(store.slab_len),
            store,
            first: vec![0.0; domain.len()],
            domain,
            repetition_time,
            history: History::default(),
        }
    }

    /// For frames that were made from a series with this history.
    pub(super) fn after(self, history: History) -> Self {
        Self { history, ..self }
    }

    /// Adds a frame with one value a column.
    pub fn push(&mut self, frame: &[f64]) -> Result<()> {
        self.push_with(|start, values| values.copy_from_slice(&frame[start..start + values.len()]))
    }

    /// Adds a frame in pieces that stay in the cache: `fill` gives the values from some column on, in ascending order.
    pub fn push_with(&mut self, mut fill: impl FnMut(usize, &mut [f64])) -> Result<()> {
        const TILES: usize = 16;
        let (row, mut buffer) = (self.frames % TILE_FRAMES, [0.0; TILES * TILE_COLUMNS]);
        if row == 0 {
            self.slab = std::mem::replace(&mut self.next, self.store.blank());
            self.slab.resize(self.store.slab_len, 0.0);
        }
        self.next.resize((row + 1) * self.store.slab_len / TILE_FRAMES, 0.0);
        let pieces = self.slab.chunks_mut(TILES * TILE).zip(self.first.chunks_mut(TILES * TILE_COLUMNS));
        for (number, (tiles, first)) in pieces.enumerate() {
            let values = &mut buffer[..first.len()];
            fill(number * TILES * TILE_COLUMNS, values);
            if self.frames == 0 {
                first.copy_from_slice(values);
            }
            let inputs = values.chunks(TILE_COLUMNS).zip(first.chunks(TILE_COLUMNS));
            widest(
                #[inline(always)]
                || {
                    for (tile, (values, first)) in tiles.chunks_exact_mut(TILE).zip(inputs) {
                        for ((stored, value), first) in tile[row * TILE_COLUMNS..].iter_mut().zip(values).zip(first) {
                            *stored = (value - first) as f32;
                        }
                    }
                },
            );
        }
        self.frames += 1;
        if row + 1 == TILE_FRAMES { self.close_slab() } else { Ok(()) }
    }

    fn close_slab(&mut self) -> Result<()> {
        self.totals.add(&self.slab, (self.frames - 1) % TILE_FRAMES + 1);
        self.store.push(std::mem::take(&mut self.slab))
    }

    /// The series on the whole mask, for frames that were made from a series on it.
    pub fn finish_whole(self) -> Result<Series> {
        self.finish_where(|_| true)
    }

    /// The series. Voxels that are constant or not finite leave its mask.
    pub fn finish(self) -> Result<Series> {
        self.finish_where(|squares| squares > 0.0)
    }

    fn finish_where(mut self, stays: fn(f64) -> bool) -> Result<Series> {
        if !self.slab.is_empty() {
            self.close_slab()?;
        }
        let Self { domain, repetition_time, history, frames, store, next, first, totals, .. } = self;
        store.arena.leave(next);
        let usable = |column: usize| totals.at(column)[0].is_finite() && stays(totals.at(column)[1]);
        let places: Vec<u32> = (0..domain.len()).filter(|&column| usable(column)).map(|column| column as u32).collect();
        let centres: Vec<f64> = places.iter().map(|&place| totals.at(place as usize)[0] / frames as f64).collect();
        let means = places.iter().zip(&centres).map(|(&place, centre)| first[place as usize] + centre).collect();
        let mut series = Series {
            domain: domain.retain(usable),
            frames,
            repetition_time,
            history,
            store,
            places,
            centres,
            means,
            variation: None,
        };
        // A constant voxel adds nothing to the changes, and one that is not finite spoils them.
        series.variation =
            totals.changes.iter().all(|change| change.is_finite()).then(|| series.variation_from(totals));
        Ok(series)
    }
}
