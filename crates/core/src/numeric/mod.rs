//! Arithmetic on arrays. A matrix of time series has a row for each frame and a column for each series.
//!
//! | for | modules |
//! | --- | --- |
//! | frequencies | [`band`], [`butterworth`], [`spectrum`], [`surrogate`] |
//! | matrices | [`linalg`], [`projection`], [`pca`], [`fastica`], [`tridiagonal`] |
//! | statistics and search | [`summary`], [`random`], [`bfgs`] |
//! | speed | [`parallel`], [`vectorised`], [`widest`] |

pub mod band;
pub mod bfgs;
pub mod butterworth;
pub mod fastica;
mod lanes;
pub mod linalg;
pub mod parallel;
pub mod pca;
pub mod projection;
pub mod random;
pub mod spectrum;
pub mod summary;
pub mod surrogate;
pub mod tridiagonal;

pub use lanes::{vectorised, widest};
use ndarray::{Array1, Array2, s};

/// On x86-64 and most ARM processors.
pub(crate) const CACHE_LINE_BYTES: usize = 64;

/// The elements of a row-major matrix.
pub fn flat<T>(matrix: &Array2<T>) -> &[T] {
    matrix.as_slice().expect("owned matrices are row-major")
}

/// The elements of a row-major matrix, for writing.
pub fn flat_mut<T>(matrix: &mut Array2<T>) -> &mut [T] {
    matrix.as_slice_mut().expect("owned matrices are row-major")
}

/// A row-major matrix with the given columns.
pub fn from_columns(rows: usize, columns: &[impl AsRef<[f64]>]) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns.len()), |(row, column)| columns[column].as_ref()[row])
}

/// The columns of `left`, then those of `right`, row-major.
pub fn beside(left: &Array2<f64>, right: &Array2<f64>) -> Array2<f64> {
    let split = left.ncols();
    Array2::from_shape_fn((left.nrows(), split + right.ncols()), |(row, column)| {
        if column < split { left[[row, column]] } else { right[[row, column - split]] }
    })
}

/// A row-major matrix of zeros that starts on a cache line, so that no wide vector has to be fetched from two.
pub(crate) fn aligned_zeros(rows: usize, columns: usize) -> Array2<f64> {
    let len = rows * columns;
    let oversized = Array1::zeros(len + CACHE_LINE_BYTES / size_of::<f64>());
    let bytes_to_next_line = (oversized.as_ptr() as usize).wrapping_neg() % CACHE_LINE_BYTES;
    let start = bytes_to_next_line / size_of::<f64>();
    let aligned = oversized.slice_move(s![start..start + len]);
    aligned.into_shape_with_order((rows, columns)).expect("the sizes are equal")
}
