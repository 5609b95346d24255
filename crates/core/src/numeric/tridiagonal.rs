//! All eigenvalues of a small symmetric matrix, and the projection on a few of its leading eigenvectors.
//!
//! MP-PCA needs this for every voxel. A general solver spends most of its time on eigenvectors that are not needed,
//! so the matrix is reduced to tridiagonal form, and only the wanted vectors of that are found.

use super::vectorised;

/// Rows are padded to whole vectors of this many elements.
const LANES: usize = 8;

#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        (0..LANES).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum()
}

#[inline(always)]
fn add_scaled(target: &mut [f32], factor: f32, source: &[f32]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// `Q · T · Qᵀ`, with Q a product of Householder reflections.
pub struct Tridiagonal {
    /// Row k is the reflection `I − v·vᵀ` of step k.
    reflections: Vec<f32>,
    stride: usize,
    diagonal: Vec<f64>,
    /// One shorter than the diagonal, then 0.
    beside: Vec<f64>,
}

impl Tridiagonal {
    /// `element(row, column)` is asked for the lower triangle only.
    pub fn new(size: usize, element: impl Fn(usize, usize) -> f32) -> Self {
        let stride = size.next_multiple_of(LANES);
        let mut rows = vec![0.0_f32; size * stride];
        for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            (rows[i * stride + j], rows[j * stride + i]) = (element(i, j), element(i, j));
        }
        let (mut diagonal, mut beside, mut w) = (vec![0.0; size], vec![0.0; size], vec![0.0_f32; stride]);
        vectorised(
            #[inline(always)]
            || {
                for k in 0..size {
                    let (v, rest) = rows[k * stride..].split_at_mut(stride);
                    diagonal[k] = v[k].into();
                    v[..=k].fill(0.0);
                    let (start, length) = ((k + 1) / LANES * LANES, dot(v, v).sqrt());
                    if length == 0.0 {
                        continue;
                    }
                    let alpha = -length.copysign(v[k + 1]);
                    beside[k] = alpha.into();
                    v[k + 1] -= alpha;
                    let scale = (length * v[k + 1].abs()).sqrt().recip();
                    v.iter_mut().for_each(|value| *value *= scale);
                    // With p = A·v and w = p − (v·p)/2 · v, the reflected matrix is A − v·wᵀ − w·vᵀ.
                    w.fill(0.0);
                    for (row, &weight) in rest.chunks_exact(stride).zip(&v[k + 1..]) {
                        add_scaled(&mut w[start..], weight, &row[start..]);
                    }
                    let half = -0.5 * dot(&v[start..], &w[start..]);
                    add_scaled(&mut w[start..], half, &v[start..]);
                    for (row, i) in rest.chunks_exact_mut(stride).zip(k + 1..) {
                        let (own_v, own_w) = (v[i], w[i]);
                        for ((value, v), w) in row[start..].iter_mut().zip(&v[start..]).zip(&w[start..]) {
                            *value -= own_v * w + own_w * v;
                        }
                    }
                }
            },
        );
        Self { reflections: rows, stride, diagonal, beside }
    }

    /// In descending order, by QR steps with Wilkinson's shift on the squared off-diagonal, which need no square roots.
    pub fn eigenvalues(&self) -> Vec<f64> {
        let (mut d, mut squares): (Vec<f64>, Vec<f64>) =
            (self.diagonal.clone(), self.beside.iter().map(|e| e * e).collect());
        // The matrix came in single precision, so an element this much smaller than its neighbours is rounding.
        let is_negligible =
            |d: &[f64], squares: &[f64], i: usize| squares[i] <= 1e-13 * (d[i] * d[i + 1]).abs() + f64::MIN_POSITIVE;
        for last in (1..d.len()).rev() {
            for _ in 0..60 {
                let first = (0..last).rev().find(|&i| is_negligible(&d, &squares, i)).map_or(0, |i| i + 1);
                if first == last {
                    break;
                }
                let half = (d[last - 1] - d[last]) / 2.0;
                let shift =
                    d[last] - squares[last - 1] / (half + (half * half + squares[last - 1]).sqrt().copysign(half));
                let (mut cos2, mut sin2, mut gamma) = (1.0, 0.0, d[first] - shift);
                let mut p = gamma * gamma;
                for i in first..last {
                    let (square, old_cos2, old_gamma) = (squares[i], cos2, gamma);
                    let total = p + square;
                    if i > first {
                        squares[i - 1] = sin2 * total;
                    }
                    let (inverse, ratio) = (total.recip(), total / p);
                    (cos2, sin2) = (p * inverse, square * inverse);
                    gamma = cos2 * (d[i + 1] - shift) - sin2 * old_gamma;
                    d[i] = old_gamma + d[i + 1] - gamma;
                    p = if cos2 > 1e-200 { gamma * gamma * ratio } else { old_cos2 * square };
                }
                (squares[last - 1], d[last]) = (sin2 * p, shift + gamma);
            }
        }
        d.sort_unstable_by(|a, b| b.total_cmp(a));
        d
    }

    /// The unit eigenvector of T for an eigenvalue, from its factorisations from both ends, joined where they agree best.
    pub fn eigenvector(&self, eigenvalue: f64) -> Vec<f64> {
        let (size, e) = (self.diagonal.len(), &self.beside);
        let shifted = |i: usize| self.diagonal[i] - eigenvalue;
        let nonzero = |pivot: f64| if pivot == 0.0 { 1e-30 * eigenvalue.abs().max(1e-100) } else { pivot };
        let (mut down, mut up) = (vec![nonzero(shifted(0)); size], vec![nonzero(shifted(size - 1)); size]);
        for i in 1..size {
            let j = size - 1 - i;
            down[i] = nonzero(shifted(i) - e[i - 1] * e[i - 1] / down[i - 1]);
            up[j] = nonzero(shifted(j) - e[j] * e[j] / up[j + 1]);
        }
        let mismatch = |i: usize| (down[i] + up[i] - shifted(i)).abs();
        let twist = (0..size).min_by(|&a, &b| mismatch(a).total_cmp(&mismatch(b))).unwrap_or(0);
        let mut vector = vec![1.0; size];
        (0..twist).rev().for_each(|i| vector[i] = -e[i] / down[i] * vector[i + 1]);
        (twist + 1..size).for_each(|i| vector[i] = -e[i - 1] / up[i] * vector[i - 1]);
        let length = vector.iter().map(|value| value * value).sum::<f64>().sqrt();
        vector.into_iter().map(|value| value / length).collect()
    }

    /// One row of the original matrix's projection on the span of some eigenvectors of T.
    pub fn projection_row(&self, eigenvectors: &[Vec<f64>], row: usize) -> Vec<f32> {
        let (mut unit, mut result) = (vec![0.0_f32; self.stride], vec![0.0_f32; self.stride]);
        unit[row] = 1.0;
        vectorised(
            #[inline(always)]
            || {
                for v in self.reflections.chunks_exact(self.stride) {
                    let overlap = dot(v, &unit);
                    add_scaled(&mut unit, -overlap, v);
                }
                for vector in eigenvectors {
                    let overlap: f64 = vector.iter().zip(&unit).map(|(a, &b)| a * f64::from(b)).sum();
                    result.iter_mut().zip(vector).for_each(|(total, value)| *total += (overlap * value) as f32);
                }
                for v in self.reflections.chunks_exact(self.stride).rev() {
                    let overlap = dot(v, &result);
                    add_scaled(&mut result, -overlap, v);
                }
            },
        );
        result.truncate(self.diagonal.len());
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::linalg::symmetric_eigen;
    use crate::numeric::random::Stream;

    #[test]
    fn it_agrees_with_the_general_solver_also_at_low_rank() {
        for (size, frames) in [(125, 160), (125, 40), (9, 30), (1, 5)] {
            let mut random = Stream::new(0, "", size + frames);
            let data = ndarray::Array2::from_shape_fn((size, frames), |(_, t)| {
                random.normal() * if t < 3 { 30.0 } else { 1.0 }
            });
            let (gram, kept) = (data.dot(&data.t()), size.min(6));
            let ((values, vectors), own) =
                (symmetric_eigen(gram.view()).unwrap(), Tridiagonal::new(size, |i, j| gram[[i, j]] as f32));
            let found = own.eigenvalues();
            assert!(found.iter().zip(&values).all(|(a, b)| (a - b).abs() < 2e-6 * values[0]), "{size} by {frames}");
            let row = own.projection_row(
                &found[..kept].iter().map(|&value| own.eigenvector(value)).collect::<Vec<_>>(),
                size / 2,
            );
            let expected = |j: usize| (0..kept).map(|k| vectors[[size / 2, k]] * vectors[[j, k]]).sum::<f64>();
            assert!((0..size).all(|j| (f64::from(row[j]) - expected(j)).abs() < 1e-3), "{size} by {frames}");
        }
    }
}
