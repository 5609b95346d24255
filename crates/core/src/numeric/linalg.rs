//! Matrix products and decompositions: `faer` behind `ndarray` types, always on one thread, since callers work in
//! parallel over blocks and results must not depend on the number of threads.

use std::ops::Neg;

use anyhow::{Result, anyhow};
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::{matmul, triangular};
use faer::traits::RealField;
use faer::{Accum, MatMut, MatRef, Par, Side};
use ndarray::{Array2, ArrayView2, LinalgScalar};

use super::flat_mut;

/// `a · b`.
pub fn product<T: Real>(a: ArrayView2<T>, b: ArrayView2<T>) -> Array2<T> {
    let mut result = Array2::zeros((a.nrows(), b.ncols()));
    T::add_product(&mut result, a, b, T::one());
    result
}

/// `target -= a · b`.
pub fn subtract_product<T: Real>(target: &mut Array2<T>, a: ArrayView2<T>, b: ArrayView2<T>) {
    T::add_product(target, a, b, -T::one());
}

/// Adds `a · aᵀ` to the lower triangle of `gram`, which is all that [`symmetric_eigen`] reads.
pub fn add_gram<T: Real>(gram: &mut Array2<T>, a: ArrayView2<T>) {
    T::add_gram(gram, a);
}

/// Eigenvalues in descending order and their eigenvectors as columns, from a symmetric matrix's lower triangle.
pub fn symmetric_eigen(matrix: ArrayView2<f64>) -> Result<(Vec<f64>, Array2<f64>)> {
    let size = matrix.nrows();
    let eigen = with_view(matrix, |matrix| matrix.self_adjoint_eigen(Side::Lower))
        .map_err(|_| anyhow!("the eigendecomposition of a {size} by {size} matrix did not converge"))?;
    // `faer` gives them in ascending order.
    let values = (0..size).rev().map(|number| eigen.S()[number]).collect();
    let vectors = Array2::from_shape_fn((size, size), |(row, column)| eigen.U()[(row, size - 1 - column)]);
    Ok((values, vectors))
}

/// The thin singular value decomposition `u · diag(s) · vᵀ`, cut to the singular values above a tolerance.
pub struct Svd {
    pub u: Array2<f64>,
    /// In descending order.
    pub s: Vec<f64>,
    pub v: Array2<f64>,
}

impl Svd {
    pub fn new(matrix: ArrayView2<f64>, tolerance: f64) -> Result<Self> {
        let (rows, columns) = matrix.dim();
        if rows == 0 || columns == 0 {
            return Ok(Self { u: Array2::zeros((rows, 0)), s: Vec::new(), v: Array2::zeros((columns, 0)) });
        }
        let svd = with_view(matrix, |matrix| matrix.thin_svd())
            .map_err(|_| anyhow!("the decomposition of a {rows} by {columns} matrix did not converge"))?;
        let singular_values = (0..rows.min(columns)).map(|number| svd.S()[number]);
        let s: Vec<f64> = singular_values.take_while(|&value| value > tolerance).collect();
        let u = Array2::from_shape_fn((rows, s.len()), |element| svd.U()[element]);
        let v = Array2::from_shape_fn((columns, s.len()), |element| svd.V()[element]);
        Ok(Self { u, s, v })
    }

    /// `v · diag(1/s)`: the matrix times this is `u`, and this times `uᵀ` is the pseudo-inverse.
    pub fn whitener(&self) -> Array2<f64> {
        Array2::from_shape_fn(self.v.dim(), |(row, column)| self.v[[row, column]] / self.s[column])
    }
}

/// The element types that products are offered for.
///
/// The products go through methods that are not generic, so that `faer`'s kernels are compiled once, in this crate,
/// and not again in every crate that multiplies matrices.
pub trait Real: RealField + LinalgScalar + Neg<Output = Self> {
    /// `target += factor · a · b`.
    fn add_product(target: &mut Array2<Self>, a: ArrayView2<Self>, b: ArrayView2<Self>, factor: Self);
    /// See [`add_gram`].
    fn add_gram(gram: &mut Array2<Self>, a: ArrayView2<Self>);
}

impl Real for f32 {
    fn add_product(target: &mut Array2<Self>, a: ArrayView2<Self>, b: ArrayView2<Self>, factor: Self) {
        accumulate(target, a, b, factor);
    }

    fn add_gram(gram: &mut Array2<Self>, a: ArrayView2<Self>) {
        accumulate_lower(gram, a);
    }
}

impl Real for f64 {
    fn add_product(target: &mut Array2<Self>, a: ArrayView2<Self>, b: ArrayView2<Self>, factor: Self) {
        accumulate(target, a, b, factor);
    }

    fn add_gram(gram: &mut Array2<Self>, a: ArrayView2<Self>) {
        accumulate_lower(gram, a);
    }
}

fn accumulate<T: Real>(target: &mut Array2<T>, a: ArrayView2<T>, b: ArrayView2<T>, factor: T) {
    let target = view_mut(target);
    with_view(a, |a| with_view(b, |b| matmul(target, Accum::Add, a, b, factor, Par::Seq)));
}

fn accumulate_lower<T: Real>(gram: &mut Array2<T>, a: ArrayView2<T>) {
    let gram = view_mut(gram);
    with_view(a, |a| {
        let a_t = a.transpose();
        triangular::matmul(gram, TriangularLower, Accum::Add, a, Rectangular, a_t, Rectangular, T::one(), Par::Seq);
    });
}

/// Calls `work` with the matrix as `faer` sees it, copying only if it is contiguous in neither order.
fn with_view<T: Real, R>(matrix: ArrayView2<T>, work: impl FnOnce(MatRef<T>) -> R) -> R {
    let (rows, columns) = matrix.dim();
    if let Some(elements) = matrix.t().to_slice() {
        return work(MatRef::from_column_major_slice(elements, rows, columns));
    }
    let row_major = matrix.as_standard_layout();
    let elements = row_major.as_slice().expect("the standard layout is contiguous");
    work(MatRef::from_row_major_slice(elements, rows, columns))
}

fn view_mut<T>(matrix: &mut Array2<T>) -> MatMut<'_, T> {
    let (rows, columns) = matrix.dim();
    MatMut::from_row_major_slice_mut(flat_mut(matrix), rows, columns)
}

#[cfg(test)]
mod tests {
    use ndarray::{array, s};

    use super::*;

    #[test]
    fn products_take_any_layout() {
        let a = array![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]];
        assert_eq!(product(a.view(), a.t()), array![[14.0, 32.0], [32.0, 77.0]]);
        assert_eq!(product(a.slice(s![.., ..2]), a.slice(s![.., 2..])), array![[15.0], [42.0]]);
    }

    #[test]
    fn eigenvalues_descend() {
        let lower_triangle = array![[2.0, f64::NAN], [1.0, 2.0]];
        let (values, vectors) = symmetric_eigen(lower_triangle.view()).unwrap();
        assert!((values[0] - 3.0).abs() < 1e-12);
        assert!((values[1] - 1.0).abs() < 1e-12);
        assert!((vectors[[0, 0]] - vectors[[1, 0]]).abs() < 1e-12);
    }
}
