//! Telling matrices of connections from other arrays by their symmetry.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};

/// How far the triangles may differ, as a share of the largest value. restmap's own choice: above any usual rounding,
/// and far below what other data have.
const ASYMMETRY: f64 = 1e-3;
/// Fewer distinct values in a row can well recur by chance. restmap's own choice.
const TELLING_VALUES: usize = 6;

/// Whether a square is symmetric or has one empty triangle.
pub(super) fn is_undirected(square: ArrayView2<f64>) -> bool {
    let pairs = || (0..square.nrows()).flat_map(|a| (0..a).map(move |b| (square[[a, b]], square[[b, a]])));
    let largest = pairs().map(|(below, _)| below.abs()).filter(|size| size.is_finite()).fold(0.0, f64::max);
    let agree = |(a, b): (f64, f64)| (a - b).abs() <= ASYMMETRY * largest || !(a.is_finite() || b.is_finite());
    pairs().all(agree) || pairs().all(|(below, _)| is_blank(below)) || pairs().all(|(_, above)| is_blank(above))
}

/// Whether it is a matrix of connections, or what is left of one that has lost rows or columns.
pub(super) fn is_piece_of_matrix(values: ArrayView2<f64>) -> bool {
    // Censored frames at the start of a series would look like an empty triangle.
    let filled = without_blank_rows(without_blank_rows(values).t());
    let wide = if filled.nrows() > filled.ncols() { filled.t() } else { filled.view() };
    let size = wide.nrows();
    let corner = wide.slice(s![.., ..size]);
    if size > 3 && distinct_count(corner.iter()) > 1 && is_undirected(corner) {
        return true;
    }
    // Whichever rows are lost, the first that is left is also a column, but for the values of the lost ones.
    let is_in_first_row = |column: ArrayView1<f64>| {
        let mut row = wide.row(0).into_iter();
        column.iter().all(|value| row.any(|other| other.to_bits() == value.to_bits()))
            && distinct_count(column.iter()) >= TELLING_VALUES
    };
    wide.ncols() <= 2 * size && wide.columns().into_iter().any(is_in_first_row)
}

fn is_blank(value: f64) -> bool {
    value == 0.0 || value.is_nan()
}

fn without_blank_rows(values: ArrayView2<f64>) -> Array2<f64> {
    let is_filled = |row: &usize| !values.row(*row).iter().copied().all(is_blank);
    values.select(Axis(0), &Vec::from_iter((0..values.nrows()).filter(is_filled)))
}

/// Up to [`TELLING_VALUES`].
fn distinct_count<'a>(values: impl Iterator<Item = &'a f64>) -> usize {
    let mut distinct = Vec::new();
    for value in values.filter(|value| value.is_finite()) {
        if distinct.len() < TELLING_VALUES && !distinct.contains(value) {
            distinct.push(*value);
        }
    }
    distinct.len()
}
