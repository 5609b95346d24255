//! Filling a list in parallel.
//!
//! The work reaches `rayon` behind one pointer, since a parallel iterator for each of the many callers would take
//! minutes to compile. Each piece of the list has a lock of its own, which nobody ever waits for.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

/// Cheap values that one thread computes in a row. restmap's own choice: enough that handing them over costs nothing.
const CHUNK: usize = 4096;

/// One costly value for each index below `count`, in that order.
pub fn map<T: Send>(count: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let slots: Vec<Mutex<Option<T>>> = (0..count).map(|_| Mutex::new(None)).collect();
    for_each_index(count, &|index| {
        let result = value(index);
        *lock(&slots[index]) = Some(result);
    });
    slots.iter().filter_map(|slot| lock(slot).take()).collect()
}

/// One cheap value for each index below `count`, in that order.
pub fn tabulate<T: Clone + Default + Send>(count: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut values = vec![T::default(); count];
    for_each_chunk(&mut values, &|first, chunk| {
        for (index, slot) in (first..).zip(chunk) {
            *slot = value(index);
        }
    });
    values
}

/// `fill` gets the index of a chunk's first value, and the chunk.
fn for_each_chunk<T: Send>(values: &mut [T], fill: &(dyn Fn(usize, &mut [T]) + Sync)) {
    let chunks: Vec<Mutex<&mut [T]>> = values.chunks_mut(CHUNK).map(Mutex::new).collect();
    for_each_index(chunks.len(), &|number| fill(number * CHUNK, &mut lock(&chunks[number])));
}

fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
}

/// Takes a lock, also after a panic in another thread, which is reported there.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_come_in_the_order_of_their_indices() {
        for count in [0, 1, 2 * CHUNK + 5] {
            let expected: Vec<usize> = (0..count).collect();
            assert_eq!(map(count, |index| index), expected);
            assert_eq!(tabulate(count, |index| index), expected);
        }
    }
}
