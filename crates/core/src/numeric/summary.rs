//! Means, spreads, quantiles and correlations.

use ndarray::{Array2, Axis};

use super::linalg::product;
use super::{flat, widest};

/// The mean of the finite values; NaN if there is none.
pub fn mean(values: impl IntoIterator<Item = impl Into<f64>>) -> f64 {
    let finite = values.into_iter().map(Into::into).filter(|value: &f64| value.is_finite());
    let (sum, count) = finite.fold((0.0, 0_usize), |(sum, count), value| (sum + value, count + 1));
    sum / count as f64
}

/// The sample variance of the finite values; NaN if there are fewer than two.
pub fn variance(values: impl IntoIterator<Item = impl Into<f64>> + Clone) -> f64 {
    let centre = mean(values.clone());
    let finite = values.into_iter().map(Into::into).filter(|value: &f64| value.is_finite());
    let (sum, count) = finite.fold((0.0, 0_usize), |(sum, count), value| (sum + (value - centre).powi(2), count + 1));
    if count < 2 { f64::NAN } else { sum / (count - 1) as f64 }
}

/// The quantile of the finite values at `share`, interpolated linearly; NaN if there is none.
pub fn quantile(values: impl IntoIterator<Item = impl Into<f64>>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().map(Into::into).filter(|value| value.is_finite()).collect();
    if values.is_empty() {
        return f64::NAN;
    }
    let position = share * (values.len() - 1) as f64;
    let (_, &mut below, rest) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let above = rest.iter().copied().reduce(f64::min).unwrap_or(below);
    below + (above - below) * position.fract()
}

/// Gives every column mean 0 and length 1. A column that is constant but for rounding becomes 0.
pub fn standardise_columns(matrix: &mut Array2<f64>) {
    for mut column in matrix.columns_mut() {
        let (size, centre) = (column.dot(&column).sqrt(), column.sum() / column.len() as f64);
        column -= centre;
        let length = column.dot(&column).sqrt();
        column *= if length <= 1e-12 * size { 0.0 } else { 1.0 / length };
    }
}

/// Each column's sum of squares over the given rows.
pub fn column_squares(matrix: &Array2<f64>, rows: impl Iterator<Item = usize>) -> Vec<f64> {
    let (width, elements) = (matrix.ncols(), flat(matrix));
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
    let mut unit = series.select(Axis(0), rows);
    standardise_columns(&mut unit);
    let mut r = product(unit.t(), unit.view());
    let usable: Vec<bool> = r.diag().iter().map(|&length| length > 0.5).collect();
    for ((i, j), value) in r.indexed_iter_mut() {
        *value = match (usable[i] && usable[j], i == j) {
            (false, _) => f64::NAN,
            (true, true) => 1.0,
            (true, false) => value.clamp(-1.0, 1.0),
        };
    }
    r
}

/// Pearson's r; NaN if either is constant or holds NaN.
pub fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let (centre_a, centre_b) = (mean(a.iter().copied()), mean(b.iter().copied()));
    let sum =
        |term: &dyn Fn(f64, f64) -> f64| a.iter().zip(b).map(|(a, b)| term(a - centre_a, b - centre_b)).sum::<f64>();
    sum(&|a, b| a * b) / (sum(&|a, _| a * a) * sum(&|_, b| b * b)).sqrt()
}

/// Where the parabola through three values at -1, 0 and 1 turns.
pub fn vertex([before, at, after]: [f64; 3]) -> f64 {
    let curvature = before - 2.0 * at + after;
    if curvature == 0.0 { 0.0 } else { 0.5 * (before - after) / curvature }
}

/// Ranks from 1, with ties sharing their mean rank; NaN stays NaN.
pub fn ranks(values: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).filter(|&i| !values[i].is_nan()).collect();
    order.sort_unstable_by(|&a, &b| values[a].total_cmp(&values[b]));
    let (mut ranks, mut before) = (vec![f64::NAN; values.len()], 0);
    for tied in order.chunk_by(|&a, &b| values[a] == values[b]) {
        tied.iter().for_each(|&i| ranks[i] = before as f64 + (tied.len() + 1) as f64 / 2.0);
        before += tied.len();
    }
    ranks
}

/// Fisher's z, with r held within ±0.999999 so that the result is finite.
pub fn fisher_z(r: f64) -> f64 {
    r.clamp(-LARGEST_R, LARGEST_R).atanh()
}

const LARGEST_R: f64 = 0.999_999;

/// [`fisher_z`] in single precision, several times faster.
#[inline]
pub fn quick_fisher_z(r: f64) -> f32 {
    let r = r.clamp(-LARGEST_R, LARGEST_R);
    0.5 * (((1.0 + r) / (1.0 - r)) as f32).ln()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn summaries_pass_over_missing_values() {
        let values = [4.0, f64::NAN, 1.0, 2.0, 3.0];
        assert_eq!((mean(values), quantile(values, 0.5), quantile(values, 1.0)), (2.5, 2.5, 4.0));
        assert!((variance(values) - 5.0 / 3.0).abs() < 1e-15);
    }

    #[test]
    fn a_constant_or_missing_column_has_no_correlation() {
        let series = array![[1.0, 1.0, 0.1, f64::NAN], [2.0, 3.0, 0.1, 1.0], [3.0, 2.0, 0.1, 2.0]];
        let r = correlation_matrix(&series, &[0, 1, 2]);
        assert!((r[[0, 1]] - 0.5).abs() < 1e-12);
        assert!(r[[0, 2]].is_nan() && r[[0, 3]].is_nan() && r[[2, 2]].is_nan());
    }
}
