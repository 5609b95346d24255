//! Means, spreads, quantiles and correlations.

use ndarray::{Array2, Axis};

use super::linalg::product;
use super::{flat, widest};

/// A column is constant if removing its mean leaves at most this share of its length. restmap's own choice: well above
/// the rounding of double precision, and well below that of a stored scan.
const CONSTANT_SHARE: f64 = 1e-12;

/// The largest |r| that Fisher's z is taken of. restmap's own choice, so that r = 1 gives a finite z, of about 7.25.
const LARGEST_R: f64 = 0.999_999;

fn finite(values: impl IntoIterator<Item = impl Into<f64>>) -> impl Iterator<Item = f64> {
    values.into_iter().map(Into::into).filter(|value: &f64| value.is_finite())
}

/// The mean of the finite values; NaN if there is none.
pub fn mean(values: impl IntoIterator<Item = impl Into<f64>>) -> f64 {
    let mut sum = 0.0;
    let mut count = 0_usize;
    for value in finite(values) {
        sum += value;
        count += 1;
    }
    sum / count as f64
}

/// The sample variance of the finite values; NaN if there are fewer than two.
pub fn variance(values: impl IntoIterator<Item = impl Into<f64>> + Clone) -> f64 {
    let centre = mean(values.clone());
    let mut squares = 0.0;
    let mut count = 0_usize;
    for value in finite(values) {
        squares += (value - centre).powi(2);
        count += 1;
    }
    if count < 2 { f64::NAN } else { squares / (count - 1) as f64 }
}

/// The quantile of the finite values at `share`, interpolated linearly; NaN if there is none.
pub fn quantile(values: impl IntoIterator<Item = impl Into<f64>>, share: f64) -> f64 {
    select_quantile(finite(values).collect(), share)
}

/// Not generic, so that the selection is compiled once.
fn select_quantile(mut values: Vec<f64>, share: f64) -> f64 {
    if values.is_empty() {
        return f64::NAN;
    }
    let position = share * (values.len() - 1) as f64;
    let (_, &mut below, larger) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let above = larger.iter().copied().reduce(f64::min).unwrap_or(below);
    below + (above - below) * position.fract()
}

/// Gives every column mean 0 and length 1. A column that is constant but for rounding becomes 0.
pub fn standardise_columns(matrix: &mut Array2<f64>) {
    for mut column in matrix.columns_mut() {
        let length_with_mean = column.dot(&column).sqrt();
        let centre = column.sum() / column.len() as f64;
        column -= centre;
        let length = column.dot(&column).sqrt();
        let is_constant = length <= CONSTANT_SHARE * length_with_mean;
        column *= if is_constant { 0.0 } else { 1.0 / length };
    }
}

/// Each column's sum of squares over the given rows.
pub fn column_squares(matrix: &Array2<f64>, rows: impl Iterator<Item = usize>) -> Vec<f64> {
    let width = matrix.ncols();
    let elements = flat(matrix);
    let mut sums = vec![0.0; width];
    widest(
        #[inline(always)]
        || {
            for row in rows {
                for (sum, value) in sums.iter_mut().zip(&elements[row * width..][..width]) {
                    *sum += value * value;
                }
            }
        },
    );
    sums
}

/// Pearson's r between all columns over the given rows; NaN for a column that is constant or holds NaN.
pub fn correlation_matrix(series: &Array2<f64>, rows: &[usize]) -> Array2<f64> {
    let mut standardised = series.select(Axis(0), rows);
    standardise_columns(&mut standardised);
    let mut correlations = product(standardised.t(), standardised.view());
    // The diagonal is 1 but for rounding, or else 0 or NaN.
    let is_usable: Vec<bool> = correlations.diag().iter().map(|&square| square > 0.5).collect();
    for ((row, column), r) in correlations.indexed_iter_mut() {
        *r = if !is_usable[row] || !is_usable[column] {
            f64::NAN
        } else if row == column {
            1.0
        } else {
            r.clamp(-1.0, 1.0)
        };
    }
    correlations
}

/// Pearson's r; NaN if either is constant or holds NaN.
pub fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let mean_a = mean(a.iter().copied());
    let mean_b = mean(b.iter().copied());
    let deviations = || a.iter().zip(b).map(|(a, b)| (a - mean_a, b - mean_b));
    let products: f64 = deviations().map(|(a, b)| a * b).sum();
    let squares_a: f64 = deviations().map(|(a, _)| a * a).sum();
    let squares_b: f64 = deviations().map(|(_, b)| b * b).sum();
    products / (squares_a * squares_b).sqrt()
}

/// Where the parabola through three values at -1, 0 and 1 turns.
pub fn vertex([before, at, after]: [f64; 3]) -> f64 {
    let curvature = before - 2.0 * at + after;
    if curvature == 0.0 { 0.0 } else { 0.5 * (before - after) / curvature }
}

/// Ranks from 1, with ties sharing their mean rank; NaN stays NaN.
pub fn ranks(values: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).filter(|&index| !values[index].is_nan()).collect();
    order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut ranks = vec![f64::NAN; values.len()];
    let mut smaller = 0;
    for tied in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let mean_rank = smaller as f64 + (tied.len() + 1) as f64 / 2.0;
        for &index in tied {
            ranks[index] = mean_rank;
        }
        smaller += tied.len();
    }
    ranks
}

/// Fisher's z = atanh r, with r held within ±0.999999 so that the result is finite.
pub fn fisher_z(r: f64) -> f64 {
    r.clamp(-LARGEST_R, LARGEST_R).atanh()
}

/// [`fisher_z`] in single precision, several times faster.
#[inline]
pub fn quick_fisher_z(r: f64) -> f32 {
    let r = r.clamp(-LARGEST_R, LARGEST_R);
    let ratio = (1.0 + r) / (1.0 - r);
    0.5 * (ratio as f32).ln()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn summaries_pass_over_missing_values() {
        let values = [4.0, f64::NAN, 1.0, 2.0, 3.0];
        assert_eq!(mean(values), 2.5);
        assert_eq!(quantile(values, 0.5), 2.5);
        assert_eq!(quantile(values, 1.0), 4.0);
        assert!((variance(values) - 5.0 / 3.0).abs() < 1e-15);
    }

    #[test]
    fn a_constant_or_missing_column_has_no_correlation() {
        let series = array![[1.0, 1.0, 0.1, f64::NAN], [2.0, 3.0, 0.1, 1.0], [3.0, 2.0, 0.1, 2.0]];
        let r = correlation_matrix(&series, &[0, 1, 2]);
        assert!((r[[0, 1]] - 0.5).abs() < 1e-12);
        assert!(r[[0, 2]].is_nan());
        assert!(r[[0, 3]].is_nan());
        assert!(r[[2, 2]].is_nan());
    }
}
