//! t and F from the coefficients of rearranged residuals of length 1, where all rows are there and have one variance.
//!
//! ```text
//! F = (df₂ / df₁) · Σ c² over the effect's vectors / (1 - Σ c² over all vectors)
//! ```

use ndarray::Array2;
use restmap_core::numeric::{flat, flat_mut, vectorised};

use crate::glm::Model;
use crate::number::LANES;

/// A floor under the residual sum of squares, which rounding can bring to zero or below where an arrangement fits
/// perfectly. restmap's own choice: the precision of an `f32` near 1.
pub(super) const SMALLEST_RESIDUAL: f32 = 1e-7;

/// `coefficients` has a row for each vector and arrangement, and `statistics` one for each arrangement.
pub(super) fn fill(model: &Model, coefficients: &Array2<f32>, statistics: &mut Array2<f32>) {
    let elements = coefficients.ncols();
    let effects = model.effects;
    let df_ratio = (model.residual_df() / model.effect_df()) as f32;
    // First each element's residual sum of squares, and then the ratio over it.
    let mut factors = vec![0.0_f32; elements];
    vectorised(
        #[inline(always)]
        || {
            for (lane, statistics) in flat_mut(statistics).chunks_exact_mut(elements).enumerate() {
                let rows = flat(coefficients).chunks_exact(elements).skip(lane).step_by(LANES);
                factors.fill(1.0);
                for row in rows.clone() {
                    for (residual, c) in factors.iter_mut().zip(row) {
                        *residual -= c * c;
                    }
                }
                let first_row = &flat(coefficients)[lane * elements..];
                for ((statistic, c), factor) in statistics.iter_mut().zip(first_row).zip(&mut factors) {
                    // A comparison is cheaper than `max`, which looks out for NaN.
                    let residual = if *factor > SMALLEST_RESIDUAL { *factor } else { SMALLEST_RESIDUAL };
                    let square = c * if effects == 1 { c.abs() } else { *c };
                    *factor = df_ratio / residual;
                    *statistic = square * *factor;
                }
                for row in rows.take(effects).skip(1) {
                    for ((statistic, c), factor) in statistics.iter_mut().zip(row).zip(&factors) {
                        *statistic += c * c * factor;
                    }
                }
            }
        },
    );
}
