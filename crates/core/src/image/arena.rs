//! The memory that the series of one run share.

use std::fs::File;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};

use crate::numeric::parallel::lock;

pub(super) const SAMPLE_BYTES: usize = size_of::<f32>();

type OpenScratch = dyn Fn() -> Result<File> + Send + Sync;

/// The slabs of series that are gone, for the next ones. Fresh memory costs a fault for every page.
#[derive(Clone, Default)]
pub struct Spares(Arc<Mutex<Vec<Vec<f32>>>>);

impl Spares {
    /// Frees all but so many bytes.
    fn limit(&self, bytes: usize) {
        let mut room = bytes;
        lock(&self.0).retain(|slab| {
            let needed = SAMPLE_BYTES * slab.capacity();
            let fits = needed <= room;
            if fits {
                room -= needed;
            }
            fits
        });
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

    /// An arena that keeps everything in memory.
    pub fn unlimited() -> Self {
        Self::new(usize::MAX, || bail!("an unlimited arena needs no scratch file"))
    }

    /// The same, taking slabs from `spares` and leaving its own there.
    pub fn reusing(self, spares: Option<Spares>) -> Self {
        if let Some(spares) = &spares {
            spares.limit(self.free_bytes());
        }
        Self { spares, ..self }
    }

    /// An empty slab with room for exactly so many samples.
    pub(super) fn empty_slab(&self, samples: usize) -> Vec<f32> {
        let mut slab = Vec::new();
        if let Some(spares) = &self.spares {
            slab = lock(&spares.0).pop().unwrap_or_default();
            spares.limit(self.free_bytes().saturating_sub(SAMPLE_BYTES * samples));
        }
        slab.clear();
        slab.shrink_to(samples);
        slab.reserve_exact(samples);
        slab
    }

    /// Frees a slab, or keeps it as a spare.
    pub(super) fn discard(&self, slab: Vec<f32>) {
        if let Some(spares) = &self.spares {
            lock(&spares.0).push(slab);
        }
    }

    /// Takes so many bytes from the budget, and says whether it had them.
    pub(super) fn reserve(&self, bytes: usize) -> bool {
        self.free_bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| free.checked_sub(bytes)).is_ok()
    }

    /// Gives reserved bytes back.
    pub(super) fn release(&self, bytes: usize) {
        self.free_bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    pub(super) fn open_scratch(&self) -> Result<File> {
        (self.open_scratch)()
    }

    fn free_bytes(&self) -> usize {
        self.free_bytes.load(Ordering::Relaxed)
    }
}
