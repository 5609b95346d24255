//! Where the samples of a scan lie: in memory as far as a budget allows, and in a scratch file beyond it.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Context, Result};

/// A tile holds [`TILE_FRAMES`] frames of [`TILE_COLUMNS`] voxels, frame by frame: one page of memory. Scans arrive by
/// frames and are analysed by voxels, and tiles keep both orders of access contiguous.
pub(super) const TILE_COLUMNS: usize = 64;
pub(super) const TILE_FRAMES: usize = 16;
pub(super) const TILE: usize = TILE_COLUMNS * TILE_FRAMES;

type OpenScratch = dyn Fn() -> Result<File> + Send + Sync;

/// The slabs of series that are gone, for the next ones. Fresh memory costs a fault for every page.
#[derive(Clone, Default)]
pub struct Spares(Arc<Mutex<Vec<Vec<f32>>>>);

impl Spares {
    fn slabs(&self) -> MutexGuard<'_, Vec<Vec<f32>>> {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// Frees all but so many bytes.
    fn limit(&self, mut bytes: usize) {
        self.slabs().retain(|slab| bytes.checked_sub(4 * slab.capacity()).inspect(|&left| bytes = left).is_some());
    }
}

/// The memory that all series of one run may hold together, and the source of scratch files for the rest.
#[derive(Clone)]
pub struct Arena {
    free_bytes: Arc<AtomicUsize>,
    /// They count among the free bytes.
    spares: Option<Spares>,
    open_scratch: Arc<OpenScratch>,
}

impl Arena {
    pub fn new(bytes: usize, open_scratch: impl Fn() -> Result<File> + Send + Sync + 'static) -> Self {
        Self { free_bytes: Arc::new(AtomicUsize::new(bytes)), spares: None, open_scratch: Arc::new(open_scratch) }
    }

    /// The same, taking slabs from `spares` and leaving its own there.
    pub fn reusing(self, spares: Option<Spares>) -> Self {
        spares.iter().for_each(|spares| spares.limit(self.free_bytes.load(Ordering::Relaxed)));
        Self { spares, ..self }
    }

    /// An arena that keeps everything in memory.
    pub fn unlimited() -> Self {
        Self::new(usize::MAX, || anyhow::bail!("an unlimited arena needs no scratch file"))
    }

    /// Frees a slab, or keeps it as a spare.
    pub(super) fn leave(&self, slab: Vec<f32>) {
        if let Some(spares) = &self.spares {
            spares.slabs().push(slab);
        }
    }

    fn reserve(&self, bytes: usize) -> bool {
        self.free_bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| free.checked_sub(bytes)).is_ok()
    }
}

/// A sequence of slabs. A slab is the tiles of all voxels for [`TILE_FRAMES`] frames.
pub(super) struct Store {
    pub(super) arena: Arena,
    pub(super) slab_len: usize,
    /// `None` for a slab in the scratch file.
    slabs: Vec<Option<Vec<f32>>>,
    scratch: Option<Mutex<File>>,
}

impl Store {
    pub(super) fn new(arena: &Arena, columns: usize) -> Self {
        Self { arena: arena.clone(), slab_len: columns.div_ceil(TILE_COLUMNS) * TILE, slabs: Vec::new(), scratch: None }
    }

    /// An empty slab with room for all of its samples.
    pub(super) fn blank(&self) -> Vec<f32> {
        let mut slab = Vec::new();
        if let Some(spares) = &self.arena.spares {
            slab = spares.slabs().pop().unwrap_or_default();
            spares.limit(self.arena.free_bytes.load(Ordering::Relaxed).saturating_sub(4 * self.slab_len));
        }
        slab.clear();
        slab.shrink_to(self.slab_len);
        slab.reserve_exact(self.slab_len);
        slab
    }

    pub(super) fn push(&mut self, slab: Vec<f32>) -> Result<()> {
        if self.arena.reserve(4 * self.slab_len) {
            self.slabs.push(Some(slab));
            return Ok(());
        }
        if self.scratch.is_none() {
            self.scratch = Some(Mutex::new((self.arena.open_scratch)()?));
        }
        self.slabs.push(None);
        self.on_disk(self.slabs.len() - 1, 0, |file| file.write_all(bytemuck::cast_slice(&slab)))
    }

    fn on_disk(&self, slab: usize, tile: usize, work: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
        let scratch = self.scratch.as_ref().expect("a spilled slab has a file");
        let mut file = scratch.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        file.seek(SeekFrom::Start(4 * (slab * self.slab_len + tile * TILE) as u64))
            .and_then(|_| work(&mut file))
            .context("cannot use the scratch file in the work folder (--work-dir)")
    }

    fn read(&self, slab: usize, tile: usize, len: usize) -> Result<Cow<'_, [f32]>> {
        if let Some(samples) = &self.slabs[slab] {
            return Ok(Cow::Borrowed(&samples[tile * TILE..][..len]));
        }
        let mut samples = vec![0.0_f32; len];
        self.on_disk(slab, tile, |file| file.read_exact(bytemuck::cast_slice_mut(&mut samples)))?;
        Ok(Cow::Owned(samples))
    }

    pub(super) fn tile(&self, slab: usize, tile: usize) -> Result<Cow<'_, [f32]>> {
        self.read(slab, tile, TILE)
    }

    /// Brings one tile of every slab into the cache. A loop that does nothing else waits for many lines at once.
    pub(super) fn fetch(&self, tile: usize) {
        let lines = self.slabs.iter().flatten().map(|slab| slab[tile * TILE..][..TILE].as_chunks::<16>().0);
        std::hint::black_box(lines.flatten().fold(0, |any, line| any | line[0].to_bits()));
    }

    pub(super) fn slab(&self, slab: usize) -> Result<Cow<'_, [f32]>> {
        self.read(slab, 0, self.slab_len)
    }

    pub(super) fn set_tile(&mut self, slab: usize, tile: usize, samples: &[f32; TILE]) -> Result<()> {
        match &mut self.slabs[slab] {
            Some(target) => target[tile * TILE..][..TILE].copy_from_slice(samples),
            None => self.on_disk(slab, tile, |file| file.write_all(bytemuck::cast_slice(samples)))?,
        }
        Ok(())
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.arena.free_bytes.fetch_add(4 * self.slab_len * self.slabs.iter().flatten().count(), Ordering::Relaxed);
        self.slabs.drain(..).flatten().for_each(|slab| self.arena.leave(slab));
    }
}
