//! Arithmetic on arrays. A matrix of time series has a row a frame and a column a series.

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

/// The elements of a row-major matrix.
pub fn flat<T>(matrix: &ndarray::Array2<T>) -> &[T] {
    matrix.as_slice().expect("owned matrices are row-major")
}

/// The elements of a row-major matrix, for writing.
pub fn flat_mut<T>(matrix: &mut ndarray::Array2<T>) -> &mut [T] {
    matrix.as_slice_mut().expect("owned matrices are row-major")
}

/// A row-major matrix with the given columns.
pub fn from_columns(rows: usize, columns: &[impl AsRef<[f64]>]) -> ndarray::Array2<f64> {
    ndarray::Array2::from_shape_fn((rows, columns.len()), |(row, column)| columns[column].as_ref()[row])
}

/// The columns of `left`, then those of `right`, row-major.
pub fn beside(left: &ndarray::Array2<f64>, right: &ndarray::Array2<f64>) -> ndarray::Array2<f64> {
    let split = left.ncols();
    ndarray::Array2::from_shape_fn((left.nrows(), split + right.ncols()), |(row, column)| {
        if column < split { left[[row, column]] } else { right[[row, column - split]] }
    })
}

/// A row-major matrix of zeros that starts on a cache line, so that no wide vector has to be fetched from two.
pub fn aligned_zeros(rows: usize, columns: usize) -> ndarray::Array2<f64> {
    let all = ndarray::Array1::zeros(rows * columns + 8);
    let skip = (all.as_ptr() as usize).wrapping_neg() % 64 / size_of::<f64>();
    let part = all.slice_move(ndarray::s![skip..skip + rows * columns]);
    part.into_shape_with_order((rows, columns)).expect("the sizes are equal")
}
