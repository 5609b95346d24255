//! Filling a list in parallel. The work is handed over behind one pointer, since a parallel iterator for each of its
//! many callers would take minutes to compile.

use rayon::prelude::*;

const CHUNK: usize = 4096;

fn in_chunks<T: Send>(values: &mut [T], fill: &(dyn Fn(usize, &mut [T]) + Sync)) {
    values.par_chunks_mut(CHUNK).enumerate().for_each(|(number, chunk)| fill(number * CHUNK, chunk));
}

/// One cheap value for each index below `count`.
pub fn tabulate<T: Clone + Default + Send>(count: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut values = vec![T::default(); count];
    in_chunks(&mut values, &|first, chunk| (first..).zip(chunk).for_each(|(index, slot)| *slot = value(index)));
    values
}
