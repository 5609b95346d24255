//! Runs side by side, as far as threads and memory allow.
//!
//! Inflating a file is serial, so one run cannot keep all threads busy. Each thread of the pool therefore starts as a
//! lane that takes run after run, and when it gets none it helps the others. A run is never a job that another thread
//! could take: one that waited inside its own run would start it, and leave its own lying until that had ended.
//!
//! Say two lanes share 100 MB, and runs of 90, 20, 20 and 20 MB wait. The first lane takes the 90. The second finds no
//! room, leaves, and the round is now "narrow". When the first lane is done it sees that two runs of 20 would fit, so
//! it leaves too. That ends the round, and the next one starts with both lanes.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use restmap_core::image::Spares;
use restmap_io::bids::run::Run;

use super::load::Memory;
use super::{Footprint, Settings};

/// Unless `--mem-mb` allows more, runs share the memory only while they are small, so that many long runs need no
/// more than one of them.
const SHARED_BY_DEFAULT: usize = 1_000_000_000;

/// Calls `work` for each run with the memory that it may use, and returns the results in order.
pub(super) fn run_all<T: Send>(runs: &[Run], settings: &Settings, work: impl Fn(&Run, &Memory) -> T + Sync) -> Vec<T> {
    let allowed = settings.resources.memory_bytes;
    let shared = if settings.resources.memory_is_stated { allowed } else { allowed.min(SHARED_BY_DEFAULT) };
    // A single run need not be measured, and one that cannot be will fail with its own message.
    let size = |index: usize| match runs {
        [_] => allowed,
        _ => Footprint::estimate(&runs[index], settings).map_or(0, |footprint| footprint.whole().min(allowed)),
    };
    side_by_side(runs.len(), shared, size, |index, claimed, spares: &Spares| {
        let bytes = if claimed == 0 { allowed } else { claimed };
        work(&runs[index], &Memory { bytes, spares: (runs.len() > 1).then(|| spares.clone()) })
    })
}

/// Calls `work` for each of `count` runs with the bytes that it has claimed of `shared`, and with the state of its
/// lane. A run that is larger than those goes alone.
fn side_by_side<S: Default, T: Send>(
    count: usize,
    shared: usize,
    size: impl Fn(usize) -> usize + Sync,
    work: impl Fn(usize, usize, &S) -> T + Sync,
) -> Vec<T> {
    let queue = Queue::new(count, shared);
    let lane = || {
        let state = S::default();
        let mut results = Vec::new();
        let mut held = None;
        while let Some(turn) = queue.next(held, &size) {
            results.push((turn.index, work(turn.index, turn.bytes, &state)));
            held = Some(turn.bytes);
        }
        results
    };
    // A lane that finds no room leaves to help the others, and comes back with the next round.
    let mut results = BTreeMap::new();
    while results.len() < count {
        queue.lock().is_narrow = false;
        results.extend(rayon::broadcast(|_| lane()).into_iter().flatten());
    }
    results.into_values().collect()
}

struct Queue {
    shared_bytes: usize,
    state: Mutex<QueueState>,
}

struct QueueState {
    /// The runs that wait, with their bytes once those are known.
    waiting: BTreeMap<usize, Option<usize>>,
    claimed_bytes: usize,
    /// Whether a lane has left this round for lack of memory.
    is_narrow: bool,
}

/// A run that may start.
struct Turn {
    index: usize,
    bytes: usize,
}

impl Queue {
    fn new(count: usize, shared_bytes: usize) -> Self {
        let waiting = (0..count).map(|index| (index, None)).collect();
        Self { shared_bytes, state: Mutex::new(QueueState { waiting, claimed_bytes: 0, is_narrow: false }) }
    }

    fn lock(&self) -> MutexGuard<'_, QueueState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives back the bytes that a lane `held` for its last run, and claims those of its next. None if the lane should
    /// leave.
    fn next(&self, held: Option<usize>, size: impl Fn(usize) -> usize) -> Option<Turn> {
        let waiting = self.lock().waiting.pop_first();
        // Measuring a run reads files, so it happens outside the lock.
        let turn = waiting.map(|(index, known)| Turn { index, bytes: known.unwrap_or_else(|| size(index)) });

        let mut state = self.lock();
        state.claimed_bytes -= held.unwrap_or(0);
        let turn = turn?;
        let fits =
            |runs: usize| state.claimed_bytes.saturating_add(turn.bytes.saturating_mul(runs)) <= self.shared_bytes;
        // Lanes that have left come back only with the next round, so this one ends once there is room for them.
        let makes_way = state.is_narrow && held.is_some() && fits(2);
        let must_wait = state.claimed_bytes > 0 && !fits(1);
        if makes_way || must_wait {
            state.waiting.insert(turn.index, Some(turn.bytes));
            state.is_narrow = true;
            return None;
        }
        state.claimed_bytes += turn.bytes;
        Some(turn)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Condvar;
    use std::time::Duration;

    use super::*;

    fn on_four_threads<T: Send>(work: impl FnOnce() -> T + Send) -> T {
        rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap().install(work)
    }

    #[test]
    fn runs_come_back_in_order_and_share_only_what_fits() {
        let size = |index: usize| [30, 0, 60, 45, 10, 250, 20][index % 7];
        let in_use = Mutex::new(0);
        let work = |index: usize, bytes: usize, (): &()| {
            let mut total = in_use.lock().unwrap();
            assert!(*total == 0 || *total + bytes <= 100, "{bytes} beside {total}");
            *total += bytes;
            drop(total);
            std::thread::sleep(Duration::from_micros(300));
            *in_use.lock().unwrap() -= bytes;
            (index, bytes)
        };
        let results = on_four_threads(|| side_by_side(200, 100, size, work));
        assert!(results.into_iter().eq((0..200).map(|index| (index, size(index)))));
    }

    #[derive(Default)]
    struct LateRuns {
        under_way: usize,
        have_met: bool,
    }

    #[test]
    fn small_runs_go_side_by_side_again_after_a_large_one() {
        let late = Mutex::new(LateRuns::default());
        let met = Condvar::new();
        let work = |index: usize, _, (): &()| {
            if index < 20 {
                std::thread::sleep(Duration::from_millis(5));
                return true;
            }
            // The last runs wait for company.
            let mut runs = late.lock().unwrap();
            runs.have_met |= runs.under_way > 0;
            runs.under_way += 1;
            met.notify_all();
            let (mut runs, _) = met.wait_timeout_while(runs, Duration::from_secs(30), |runs| !runs.have_met).unwrap();
            runs.under_way -= 1;
            runs.have_met
        };
        let size = |index: usize| if matches!(index, 0 | 10) { 100 } else { 10 };
        assert!(on_four_threads(|| side_by_side(28, 100, size, work)).into_iter().all(|had_company| had_company));
    }
}
