//! Vector instructions, chosen at run time.
//!
//! A *lane* is one of the numbers that a vector instruction works on side by side.
//!
//! Only code that is inlined into a closure profits, so mark it `#[inline(always)]`. Results are the same with any
//! instructions, since the compiler neither reorders nor fuses arithmetic.

use pulp::Arch;
#[cfg(target_arch = "x86_64")]
use pulp::x86::V3;

/// Runs `work` compiled for vectors of 256 bits, if this processor has them.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if let Some(instructions) = V3::try_new() {
        return instructions.vectorize(work);
    }
    work()
}

/// Runs `work` compiled for the widest vectors that this processor has. It is for arithmetic on adjacent numbers: given
/// 512 bits, the compiler turns lookups into gathers, which take twice as long.
#[inline(always)]
pub fn widest<R>(work: impl FnOnce() -> R) -> R {
    Arch::new().dispatch(work)
}

/// Copies the elements of a row from `start` on, filled up with zeros.
#[inline(always)]
pub(super) fn load<const N: usize>(values: &mut [f64; N], row: &[f64], start: usize) {
    match row[start..].first_chunk() {
        Some(whole) => *values = *whole,
        None => copy_padded(values, &row[start..]),
    }
}

/// Writes as many of the values as the row has room for from `start` on.
#[inline(always)]
pub(super) fn store<const N: usize>(values: &[f64; N], row: &mut [f64], start: usize) {
    match row[start..].first_chunk_mut() {
        Some(whole) => *whole = *values,
        None => copy_padded(&mut row[start..], values),
    }
}

/// Kept apart, or the compiler merges the copy of a fixed size into this one.
#[cold]
#[inline(never)]
fn copy_padded(target: &mut [f64], source: &[f64]) {
    for (index, value) in target.iter_mut().enumerate() {
        *value = source.get(index).copied().unwrap_or(0.0);
    }
}
