//! All eigenvalues of a small symmetric matrix, and the projection on a few of its leading eigenvectors.
//!
//! MP-PCA needs this for every voxel. A general solver spends most of its time on eigenvectors that are not needed,
//! so the matrix is reduced to tridiagonal form, and only the wanted vectors of that are found.

use super::vectorised;

/// Rows are padded to whole vectors of this many elements.
const LANES: usize = 8;

/// A squared off-diagonal element below this share of the product of its two diagonal neighbours counts as zero. The
/// matrix came in single precision, so it is rounding.
const NEGLIGIBLE: f64 = 1e-13;

/// QR steps for one eigenvalue. restmap's own choice, to end the search for a matrix that holds NaN: a few are usual.
const MOST_QR_STEPS: usize = 60;

/// A squared cosine below this is too close to underflow to divide by.
const LEAST_SQUARED_COSINE: f64 = 1e-200;

/// A pivot of exactly 0 is replaced by this share of the eigenvalue, which counts as at least [`LEAST_EIGENVALUE`].
/// Both are restmap's own choice: far below rounding, and safe to divide by.
const PIVOT_SHARE: f64 = 1e-30;
const LEAST_EIGENVALUE: f64 = 1e-100;

/// `Q · T · Qᵀ`, with Q a product of Householder reflections and T tridiagonal.
pub struct Tridiagonal {
    /// Row k is the `v` of the reflection `I − v·vᵀ` of step k.
    reflections: Vec<f32>,
    /// The length of a padded row.
    stride: usize,
    diagonal: Vec<f64>,
    /// One shorter than the diagonal, then 0.
    off_diagonal: Vec<f64>,
}

impl Tridiagonal {
    /// `element(row, column)` is asked for the lower triangle only.
    pub fn new(size: usize, element: impl Fn(usize, usize) -> f32) -> Self {
        let stride = size.next_multiple_of(LANES);
        let mut rows = vec![0.0; size * stride];
        for row in 0..size {
            for column in 0..=row {
                let value = element(row, column);
                rows[row * stride + column] = value;
                rows[column * stride + row] = value;
            }
        }
        Self::reduce(rows, size, stride)
    }

    /// Step k clears row and column k beyond the off-diagonal, and leaves its reflection in the place of that row.
    fn reduce(mut rows: Vec<f32>, size: usize, stride: usize) -> Self {
        let mut diagonal = vec![0.0; size];
        let mut off_diagonal = vec![0.0; size];
        let mut scratch = vec![0.0; stride];
        vectorised(
            #[inline(always)]
            || {
                for step in 0..size {
                    let (row, later_rows) = rows[step * stride..].split_at_mut(stride);
                    diagonal[step] = row[step].into();
                    row[..=step].fill(0.0);
                    if let Some(remaining) = make_reflection(row, step + 1) {
                        off_diagonal[step] = remaining.into();
                        reflect_both_sides(later_rows, row, step + 1, &mut scratch);
                    }
                }
            },
        );
        Self { reflections: rows, stride, diagonal, off_diagonal }
    }

    /// In descending order.
    pub fn eigenvalues(&self) -> Vec<f64> {
        let mut diagonal = self.diagonal.clone();
        let mut squares: Vec<f64> = self.off_diagonal.iter().map(|value| value * value).collect();
        for last in (1..diagonal.len()).rev() {
            for _ in 0..MOST_QR_STEPS {
                let first = start_of_block(&diagonal, &squares, last);
                if first == last {
                    break;
                }
                qr_step(&mut diagonal[first..=last], &mut squares[first..last]);
            }
        }
        diagonal.sort_unstable_by(|a, b| b.total_cmp(a));
        diagonal
    }

    /// The unit eigenvector of T for an eigenvalue, by a twisted factorisation: `T − λ·I` is factorised from both
    /// ends, and the two are joined where they agree best.
    pub fn eigenvector(&self, eigenvalue: f64) -> Vec<f64> {
        let size = self.diagonal.len();
        let off = &self.off_diagonal;
        let shifted = |row: usize| self.diagonal[row] - eigenvalue;
        let least_pivot = PIVOT_SHARE * eigenvalue.abs().max(LEAST_EIGENVALUE);
        let nonzero = |pivot: f64| if pivot == 0.0 { least_pivot } else { pivot };

        // The pivots from the top and from the bottom, in one loop so that their divisions overlap.
        let mut down = vec![nonzero(shifted(0)); size];
        let mut up = vec![nonzero(shifted(size - 1)); size];
        for row in 1..size {
            down[row] = nonzero(shifted(row) - off[row - 1] * off[row - 1] / down[row - 1]);
            let mirrored = size - 1 - row;
            up[mirrored] = nonzero(shifted(mirrored) - off[mirrored] * off[mirrored] / up[mirrored + 1]);
        }
        let mismatch = |row: usize| (down[row] + up[row] - shifted(row)).abs();
        let twist = (0..size).min_by(|&a, &b| mismatch(a).total_cmp(&mismatch(b))).unwrap_or(0);

        let mut vector = vec![1.0; size];
        for row in (0..twist).rev() {
            vector[row] = -off[row] / down[row] * vector[row + 1];
        }
        for row in twist + 1..size {
            vector[row] = -off[row - 1] / up[row] * vector[row - 1];
        }
        let length = vector.iter().map(|value| value * value).sum::<f64>().sqrt();
        vector.into_iter().map(|value| value / length).collect()
    }

    /// One row of the original matrix's projection on the span of some eigenvectors of T: that row's unit vector is
    /// taken to the coordinates of T, projected there, and taken back.
    pub fn projection_row(&self, eigenvectors: &[Vec<f64>], row: usize) -> Vec<f32> {
        let mut unit_vector = vec![0.0; self.stride];
        unit_vector[row] = 1.0;
        let mut projected = vec![0.0; self.stride];
        vectorised(
            #[inline(always)]
            || {
                for reflection in self.reflections.chunks_exact(self.stride) {
                    reflect(&mut unit_vector, reflection);
                }
                for vector in eigenvectors {
                    let overlap: f64 = vector.iter().zip(&unit_vector).map(|(a, &b)| a * f64::from(b)).sum();
                    for (total, value) in projected.iter_mut().zip(vector) {
                        *total += (overlap * value) as f32;
                    }
                }
                for reflection in self.reflections.chunks_exact(self.stride).rev() {
                    reflect(&mut projected, reflection);
                }
            },
        );
        projected.truncate(self.diagonal.len());
        projected
    }
}

/// Turns a row that is 0 before `first` into the reflection that gathers all of it at `first`. Returns the value that
/// it gets there; `None` if the row is all 0.
#[inline(always)]
fn make_reflection(row: &mut [f32], first: usize) -> Option<f32> {
    let length = dot(row, row).sqrt();
    if length == 0.0 {
        return None;
    }
    // The opposite sign, so that the subtraction cancels no digits.
    let gathered = -length.copysign(row[first]);
    row[first] -= gathered;
    let scale = (length * row[first].abs()).sqrt().recip();
    for value in row {
        *value *= scale;
    }
    Some(gathered)
}

/// Reflects the rows of a symmetric matrix A from row `first` on, and its columns alike.
///
/// With p = A·v and w = p − (v·p)/2 · v, the reflected matrix is A − v·wᵀ − w·vᵀ.
#[inline(always)]
fn reflect_both_sides(rows: &mut [f32], v: &[f32], first: usize, w: &mut [f32]) {
    let stride = v.len();
    // Earlier columns are finished. Starting at a whole vector is quicker than leaving out every one of them.
    let start = first / LANES * LANES;
    w.fill(0.0);
    for (row, &weight) in rows.chunks_exact(stride).zip(&v[first..]) {
        add_scaled(&mut w[start..], weight, &row[start..]);
    }
    let correction = -0.5 * dot(&v[start..], &w[start..]);
    add_scaled(&mut w[start..], correction, &v[start..]);
    for (row, number) in rows.chunks_exact_mut(stride).zip(first..) {
        let v_of_row = v[number];
        let w_of_row = w[number];
        for ((value, v_of_column), w_of_column) in row[start..].iter_mut().zip(&v[start..]).zip(&w[start..]) {
            *value -= v_of_row * w_of_column + w_of_row * v_of_column;
        }
    }
}

/// The first row of the block that ends at row `last` and has no negligible off-diagonal element.
fn start_of_block(diagonal: &[f64], squares: &[f64], last: usize) -> usize {
    let is_negligible =
        |&row: &usize| squares[row] <= NEGLIGIBLE * (diagonal[row] * diagonal[row + 1]).abs() + f64::MIN_POSITIVE;
    (0..last).rev().find(is_negligible).map_or(0, |row| row + 1)
}

/// One QR step with Wilkinson's shift, in the form of Pal, Walker and Kahan, which works on the squares of the
/// off-diagonal and so needs no square root in its loop.
fn qr_step(diagonal: &mut [f64], squares: &mut [f64]) {
    let last = squares.len();
    let half_gap = (diagonal[last - 1] - diagonal[last]) / 2.0;
    let root = (half_gap * half_gap + squares[last - 1]).sqrt().copysign(half_gap);
    let shift = diagonal[last] - squares[last - 1] / (half_gap + root);

    let mut cos_squared = 1.0;
    let mut sin_squared = 0.0;
    let mut gamma = diagonal[0] - shift;
    let mut pivot_squared = gamma * gamma;
    for row in 0..last {
        let square = squares[row];
        let previous_cos_squared = cos_squared;
        let previous_gamma = gamma;
        let total = pivot_squared + square;
        if row > 0 {
            squares[row - 1] = sin_squared * total;
        }
        let inverse_total = total.recip();
        let inverse_cos_squared = total / pivot_squared;
        cos_squared = pivot_squared * inverse_total;
        sin_squared = square * inverse_total;
        gamma = cos_squared * (diagonal[row + 1] - shift) - sin_squared * previous_gamma;
        diagonal[row] = previous_gamma + diagonal[row + 1] - gamma;
        pivot_squared = if cos_squared > LEAST_SQUARED_COSINE {
            gamma * gamma * inverse_cos_squared
        } else {
            previous_cos_squared * square
        };
    }
    squares[last - 1] = sin_squared * pivot_squared;
    diagonal[last] = shift + gamma;
}

/// Multiplies a vector by `I − v·vᵀ`.
#[inline(always)]
fn reflect(vector: &mut [f32], v: &[f32]) {
    let overlap = dot(v, vector);
    add_scaled(vector, -overlap, v);
}

/// Of two padded rows. Each lane has a sum of its own, since one sum would have to be taken in order.
#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let (a, _) = a.as_chunks::<LANES>();
    let (b, _) = b.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}

#[inline(always)]
fn add_scaled(target: &mut [f32], factor: f32, source: &[f32]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::numeric::linalg::symmetric_eigen;
    use crate::numeric::random::Stream;

    /// Of noise with three strong components.
    fn gram_matrix(size: usize, frames: usize) -> Array2<f64> {
        let mut random = Stream::new(0, "", size + frames);
        let data = Array2::from_shape_fn((size, frames), |(_, frame)| {
            let strength = if frame < 3 { 30.0 } else { 1.0 };
            random.normal() * strength
        });
        data.dot(&data.t())
    }

    #[test]
    fn it_agrees_with_the_general_solver_also_at_low_rank() {
        for (size, frames) in [(125, 160), (125, 40), (9, 30), (1, 5)] {
            let gram = gram_matrix(size, frames);
            let (values, vectors) = symmetric_eigen(gram.view()).unwrap();
            let reduced = Tridiagonal::new(size, |row, column| gram[[row, column]] as f32);

            let found = reduced.eigenvalues();
            for (found, expected) in found.iter().zip(&values) {
                assert!((found - expected).abs() < 2e-6 * values[0], "{size} by {frames}");
            }

            let kept = size.min(6);
            let leading: Vec<Vec<f64>> = found[..kept].iter().map(|&value| reduced.eigenvector(value)).collect();
            let row = size / 2;
            let projection = reduced.projection_row(&leading, row);
            for column in 0..size {
                let expected: f64 = (0..kept).map(|k| vectors[[row, k]] * vectors[[column, k]]).sum();
                assert!((f64::from(projection[column]) - expected).abs() < 1e-3, "{size} by {frames}");
            }
        }
    }
}
