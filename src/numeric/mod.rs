//! Arithmetic on arrays. A matrix of time series has a row a frame and a column a series.

pub(crate) mod band;
pub(crate) mod bfgs;
pub(crate) mod butterworth;
pub(crate) mod fastica;
mod lanes;
pub(crate) mod linalg;
pub(crate) mod parallel;
pub(crate) mod pca;
pub(crate) mod projection;
pub(crate) mod random;
pub(crate) mod spectrum;
mod stockham;
pub(crate) mod summary;
pub(crate) mod surrogate;
pub(crate) mod tridiagonal;

pub(crate) use lanes::{vectorised, widest};

/// The elements of a row-major matrix.
pub(crate) fn flat<T>(matrix: &ndarray::Array2<T>) -> &[T] {
    matrix.as_slice().expect("owned matrices are row-major")
}

/// The elements of a row-major matrix, for writing.
pub(crate) fn flat_mut<T>(matrix: &mut ndarray::Array2<T>) -> &mut [T] {
    matrix.as_slice_mut().expect("owned matrices are row-major")
}

/// A row-major matrix with the given columns.
pub(crate) fn from_columns(rows: usize, columns: &[impl AsRef<[f64]>]) -> ndarray::Array2<f64> {
    ndarray::Array2::from_shape_fn((rows, columns.len()), |(row, column)| columns[column].as_ref()[row])
}

/// The columns of `left`, then those of `right`, row-major.
pub(crate) fn beside(left: &ndarray::Array2<f64>, right: &ndarray::Array2<f64>) -> ndarray::Array2<f64> {
    let split = left.ncols();
    ndarray::Array2::from_shape_fn((left.nrows(), split + right.ncols()), |(row, column)| {
        if column < split { left[[row, column]] } else { right[[row, column - split]] }
    })
}

/// A row-major matrix of zeros that starts on a cache line, so that no wide vector has to be fetched from two.
pub(crate) fn aligned_zeros(rows: usize, columns: usize) -> ndarray::Array2<f64> {
    let all = ndarray::Array1::zeros(rows * columns + 8);
    let skip = (all.as_ptr() as usize).wrapping_neg() % 64 / size_of::<f64>();
    let part = all.slice_move(ndarray::s![skip..skip + rows * columns]);
    part.into_shape_with_order((rows, columns)).expect("the sizes are equal")
}
