//! Runs side by side, as far as threads and memory allow.
//!
//! Inflating a file is serial, so one run cannot keep all threads busy. Each lane is a thread of its own that hands its
//! work to the shared pool: a pool thread that waited inside one run would otherwise start another, without any bound.
//! For the same reason the jobs must be short, since a waiting run cannot go on before the job that its thread took.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex};

use super::Settings;
use super::load::{Footprint, Memory};
use crate::bids::run::Run;
use crate::image::Spares;

/// Unless `--mem-mb` allows more, runs share the memory only while they are small, so that many long runs need no
/// more than one of them.
const SHARED_BY_DEFAULT: usize = 1_000_000_000;

/// Calls `work` for each run with the memory that it may use, and returns the results in order.
pub(super) fn run_all<T: Send>(runs: &[Run], settings: &Settings, work: impl Fn(&Run, &Memory) -> T + Sync) -> Vec<T> {
    let resources = &settings.resources;
    let shared =
        if resources.memory_is_stated { resources.memory_bytes } else { resources.memory_bytes.min(SHARED_BY_DEFAULT) };
    let (lanes, next) = (resources.threads.min(runs.len()), AtomicUsize::new(0));
    let (claimed_bytes, freed) = (Mutex::new(0), Condvar::new());
    let lock = || claimed_bytes.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    let lane = || {
        let (mut results, spares, mut held) = (Vec::new(), Spares::default(), 0);
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(run) = runs.get(index) else {
                spares.limit(0);
                *lock() -= held;
                freed.notify_all();
                return results;
            };
            // A single run need not be measured, and one that cannot be will fail with its own message.
            let size = (runs.len() > 1).then(|| Footprint::estimate(run, settings).ok()).flatten();
            let wanted = size.as_ref().map_or(if runs.len() == 1 { usize::MAX } else { 0 }, Footprint::whole);
            let bytes = wanted.min(resources.memory_bytes);
            let must_wait = |claimed: &mut usize| *claimed > 0 && claimed.saturating_add(bytes) > shared;
            // The last run's claim covers its spares until this one's does.
            let mut claimed = lock();
            *claimed -= std::mem::replace(&mut held, bytes);
            spares.limit(if must_wait(&mut claimed) {
                0
            } else {
                size.map_or(0, |size| bytes.saturating_sub(size.fixed))
            });
            freed.notify_all();
            *freed.wait_while(claimed, must_wait).unwrap_or_else(|poisoned| poisoned.into_inner()) += bytes;
            let bytes = if bytes == 0 { resources.memory_bytes } else { bytes };
            results.push((index, work(run, &Memory { bytes, spares: (runs.len() > lanes).then(|| spares.clone()) })));
        }
    };
    let mut results: Vec<(usize, T)> = std::thread::scope(|scope| {
        let lanes: Vec<_> = (0..lanes).map(|_| scope.spawn(lane)).collect();
        lanes
            .into_iter()
            .flat_map(|lane| lane.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
