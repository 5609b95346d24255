//! Runs side by side, as far as threads and memory allow.
//!
//! Inflating a file is serial, so one run cannot keep all threads busy. Each lane is a thread of its own that hands its
//! work to the shared pool: a pool thread that waited inside one run would otherwise start another, without any bound.

use std::sync::{Condvar, Mutex};

use super::Settings;
use super::load::Footprint;
use crate::bids::run::Run;

/// Unless `--mem-mb` allows more, runs share the memory only while they are small, so that many long runs need no
/// more than one of them.
const SHARED_BY_DEFAULT: usize = 1_000_000_000;

struct Queue {
    next: usize,
    claimed_bytes: usize,
}

/// Calls `work` for each run with the memory that it may use, and returns the results in order.
pub(super) fn run_all<T: Send>(runs: &[Run], settings: &Settings, work: impl Fn(&Run, usize) -> T + Sync) -> Vec<T> {
    let resources = &settings.resources;
    let shared =
        if resources.memory_is_stated { resources.memory_bytes } else { resources.memory_bytes.min(SHARED_BY_DEFAULT) };
    let (queue, freed) = (Mutex::new(Queue { next: 0, claimed_bytes: 0 }), Condvar::new());
    let lock = || queue.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    let lane = || {
        let mut results = Vec::new();
        loop {
            let index = {
                let mut queue = lock();
                queue.next += 1;
                queue.next - 1
            };
            let Some(run) = runs.get(index) else { return results };
            // A single run need not be measured, and one that cannot be will fail with its own message.
            let wanted = if runs.len() == 1 {
                usize::MAX
            } else {
                Footprint::estimate(run, settings).map_or(0, |size| size.whole())
            };
            let bytes = wanted.min(resources.memory_bytes);
            let must_wait =
                |queue: &mut Queue| queue.claimed_bytes > 0 && queue.claimed_bytes.saturating_add(bytes) > shared;
            freed.wait_while(lock(), must_wait).unwrap_or_else(|poisoned| poisoned.into_inner()).claimed_bytes += bytes;
            results.push((index, work(run, if bytes == 0 { resources.memory_bytes } else { bytes })));
            lock().claimed_bytes -= bytes;
            freed.notify_all();
        }
    };
    let mut results: Vec<(usize, T)> = std::thread::scope(|scope| {
        let lanes: Vec<_> = (0..resources.threads.min(runs.len())).map(|_| scope.spawn(lane)).collect();
        lanes
            .into_iter()
            .flat_map(|lane| lane.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
