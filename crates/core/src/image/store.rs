//! Where the samples of a scan lie: in memory as far as a budget allows, and in a scratch file beyond it.
//!
//! Scans arrive by frames and are analysed by voxels. To keep both orders of access contiguous, the samples are cut
//! into *tiles* of [`TILE_FRAMES`] frames by [`TILE_COLUMNS`] voxels, stored frame by frame: one page of memory each.
//! A *slab* is the tiles of all voxels for the same frames. A voxel's number in the store is its *place*, and its
//! number within a tile its *lane*.

use std::borrow::Cow;
use std::fs::File;
use std::hint::black_box;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Mutex;

use anyhow::{Context, Result};
use bytemuck::{cast_slice, cast_slice_mut};

use super::arena::{Arena, SAMPLE_BYTES};
use crate::numeric::CACHE_LINE_BYTES;
use crate::numeric::parallel::lock;

pub(super) const TILE_COLUMNS: usize = 64;
pub(super) const TILE_FRAMES: usize = 16;
/// The samples of a tile.
pub(super) const TILE_LEN: usize = TILE_COLUMNS * TILE_FRAMES;

/// A sequence of slabs.
pub(super) struct Store {
    pub(super) arena: Arena,
    /// The samples of a slab.
    pub(super) slab_len: usize,
    /// `None` for a slab in the scratch file.
    slabs: Vec<Option<Vec<f32>>>,
    scratch: Option<Mutex<File>>,
}

impl Store {
    pub(super) fn new(arena: &Arena, places: usize) -> Self {
        let slab_len = places.div_ceil(TILE_COLUMNS) * TILE_LEN;
        Self { arena: arena.clone(), slab_len, slabs: Vec::new(), scratch: None }
    }

    /// An empty slab with room for all of its samples.
    pub(super) fn empty_slab(&self) -> Vec<f32> {
        self.arena.empty_slab(self.slab_len)
    }

    pub(super) fn push(&mut self, slab: Vec<f32>) -> Result<()> {
        if self.arena.reserve(SAMPLE_BYTES * self.slab_len) {
            self.slabs.push(Some(slab));
            return Ok(());
        }
        if self.scratch.is_none() {
            self.scratch = Some(Mutex::new(self.arena.open_scratch()?));
        }
        let number = self.slabs.len();
        self.slabs.push(None);
        self.on_disk(number, 0, |file| file.write_all(cast_slice(&slab)))
    }

    pub(super) fn slab(&self, slab: usize) -> Result<Cow<'_, [f32]>> {
        self.read(slab, 0, self.slab_len)
    }

    pub(super) fn tile(&self, slab: usize, tile: usize) -> Result<Cow<'_, [f32]>> {
        self.read(slab, tile, TILE_LEN)
    }

    pub(super) fn set_tile(&mut self, slab: usize, tile: usize, samples: &[f32; TILE_LEN]) -> Result<()> {
        match &mut self.slabs[slab] {
            Some(target) => target[tile * TILE_LEN..][..TILE_LEN].copy_from_slice(samples),
            None => self.on_disk(slab, tile, |file| file.write_all(cast_slice(samples)))?,
        }
        Ok(())
    }

    /// Brings one tile of every slab into the cache. A loop that does nothing else waits for many lines at once.
    pub(super) fn prefetch(&self, tile: usize) {
        let mut bits = 0;
        for slab in self.slabs.iter().flatten() {
            let (lines, _) = slab[tile * TILE_LEN..][..TILE_LEN].as_chunks::<{ CACHE_LINE_BYTES / SAMPLE_BYTES }>();
            for line in lines {
                bits |= line[0].to_bits();
            }
        }
        // Or the compiler would drop the loads.
        black_box(bits);
    }

    /// `len` samples from the start of a tile on.
    fn read(&self, slab: usize, tile: usize, len: usize) -> Result<Cow<'_, [f32]>> {
        if let Some(samples) = &self.slabs[slab] {
            return Ok(Cow::Borrowed(&samples[tile * TILE_LEN..][..len]));
        }
        let mut samples = vec![0.0_f32; len];
        self.on_disk(slab, tile, |file| file.read_exact(cast_slice_mut(&mut samples)))?;
        Ok(Cow::Owned(samples))
    }

    /// Calls `access` with the scratch file at the start of a tile.
    fn on_disk(&self, slab: usize, tile: usize, access: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
        let mut file = lock(self.scratch.as_ref().expect("a spilled slab has a file"));
        let offset = SAMPLE_BYTES as u64 * (slab * self.slab_len + tile * TILE_LEN) as u64;
        file.seek(SeekFrom::Start(offset))
            .and_then(|_| access(&mut file))
            .context("cannot use the scratch file in the work folder (--work-dir)")
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        for slab in self.slabs.drain(..).flatten() {
            self.arena.release(SAMPLE_BYTES * self.slab_len);
            self.arena.discard(slab);
        }
    }
}
