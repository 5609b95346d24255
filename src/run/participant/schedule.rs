//! Runs side by side, as far as threads and memory allow.
//!
//! Inflating a file is serial, so one run cannot keep all threads busy. Each thread of the pool therefore starts as a
//! lane that takes run after run, and when it gets none it helps the others. A run is never a job that another thread
//! could take: one that waited inside its own run would start it, and leave its own lying until that had ended.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use restmap_core::image::Spares;
use restmap_io::bids::run::Run;

use super::Settings;
use super::load::{Footprint, Memory};

/// Unless `--mem-mb` allows more, runs share the memory only while they are small, so that many long runs need no
/// more than one of them.
const SHARED_BY_DEFAULT: usize = 1_000_000_000;

struct Queue {
    /// The runs that wait, with their bytes once those are known.
    waiting: BTreeMap<usize, Option<usize>>,
    claimed_bytes: usize,
    /// Whether a lane has left this round for lack of memory.
    is_narrow: bool,
}

/// Calls `work` for each of `count` runs with the bytes that it has claimed of `shared`, and with the state of its
/// lane. A run that is larger than those goes alone.
fn side_by_side<S: Default, T: Send>(
    count: usize,
    shared: usize,
    size: impl Fn(usize) -> usize + Sync,
    work: impl Fn(usize, usize, &S) -> T + Sync,
) -> Vec<T> {
    let waiting = (0..count).map(|index| (index, None)).collect();
    let queue = Mutex::new(Queue { waiting, claimed_bytes: 0, is_narrow: false });
    let lock = || -> MutexGuard<Queue> { queue.lock().unwrap_or_else(|poisoned| poisoned.into_inner()) };
    let lane = || {
        let (mut results, state, mut held) = (Vec::new(), S::default(), 0);
        loop {
            let next = lock().waiting.pop_first();
            let Some((index, bytes)) = next.map(|(index, bytes)| (index, bytes.unwrap_or_else(|| size(index)))) else {
                lock().claimed_bytes -= held;
                return results;
            };
            let mut queue = lock();
            queue.claimed_bytes -= std::mem::replace(&mut held, bytes);
            let fits = |runs: usize| queue.claimed_bytes.saturating_add(bytes.saturating_mul(runs)) <= shared;
            // Lanes that have left come back only with the next round, so this one ends once there is room for them.
            let makes_way = queue.is_narrow && !results.is_empty() && fits(2);
            if makes_way || (queue.claimed_bytes > 0 && !fits(1)) {
                queue.waiting.insert(index, Some(bytes));
                queue.is_narrow = true;
                return results;
            }
            queue.claimed_bytes += bytes;
            drop(queue);
            results.push((index, work(index, bytes, &state)));
        }
    };
    let mut results = BTreeMap::new();
    while results.len() < count {
        lock().is_narrow = false;
        results.extend(rayon::broadcast(|_| lane()).into_iter().flatten());
    }
    results.into_values().collect()
}

/// Calls `work` for each run with the memory that it may use, and returns the results in order.
pub(super) fn run_all<T: Send>(runs: &[Run], settings: &Settings, work: impl Fn(&Run, &Memory) -> T + Sync) -> Vec<T> {
    let allowed = settings.resources.memory_bytes;
    let shared = if settings.resources.memory_is_stated { allowed } else { allowed.min(SHARED_BY_DEFAULT) };
    // A single run need not be measured, and one that cannot be will fail with its own message.
    let size = |index: usize| match runs {
        [_] => allowed,
        _ => Footprint::estimate(&runs[index], settings).map_or(0, |size| size.whole().min(allowed)),
    };
    side_by_side(runs.len(), shared, size, |index, bytes, spares: &Spares| {
        let spares = (runs.len() > 1).then(|| spares.clone());
        work(&runs[index], &Memory { bytes: if bytes == 0 { allowed } else { bytes }, spares })
    })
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
        let (size, in_use) = (|index: usize| [30, 0, 60, 45, 10, 250, 20][index % 7], Mutex::new(0));
        let results = on_four_threads(|| {
            side_by_side(200, 100, size, |index, bytes, (): &()| {
                let mut total = in_use.lock().unwrap();
                assert!(*total == 0 || *total + bytes <= 100, "{bytes} beside {total}");
                *total += bytes;
                drop(total);
                std::thread::sleep(Duration::from_micros(300));
                *in_use.lock().unwrap() -= bytes;
                (index, bytes)
            })
        });
        assert!(results.into_iter().eq((0..200).map(|index| (index, size(index)))));
    }

    #[test]
    fn small_runs_go_side_by_side_again_after_a_large_one() {
        let (late, met) = (Mutex::new((0, false)), Condvar::new());
        let work = |index: usize, _, (): &()| {
            if index < 20 {
                std::thread::sleep(Duration::from_millis(5));
                return true;
            }
            // The last runs wait for company.
            let mut state = late.lock().unwrap();
            *state = (state.0 + 1, state.1 || state.0 > 0);
            met.notify_all();
            let (mut state, _) = met.wait_timeout_while(state, Duration::from_secs(30), |state| !state.1).unwrap();
            state.0 -= 1;
            state.1
        };
        let size = |index: usize| if matches!(index, 0 | 10) { 100 } else { 10 };
        assert!(on_four_threads(|| side_by_side(28, 100, size, work)).into_iter().all(|had_company| had_company));
    }
}
