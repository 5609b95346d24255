//! The maximum statistic (Nichols and Holmes, 2002): `--corrections max`, and every network's edges.
//!
//! An element's p-value is the share of arrangements in which the largest |t| or F of all elements is at least its own.
//! That controls the family-wise error, over both signs, whatever the dependence between the elements.

use crate::glm::{Fit, Model};
use crate::null::{Null, TIE_SHARE};

/// The share of a tie where each arrangement has a system of equations solved in single precision, or a variance ratio
/// found. restmap's own choice.
const SOLVED_TIE_SHARE: f64 = 1.0 - 1e-4;

/// Each element's corrected p-value, given the `maxima` of the arrangements; NaN where it has no statistic.
pub(crate) fn p_values(model: &Model, fit: &Fit, maxima: &[f64]) -> Vec<f64> {
    let null = Null::new(maxima.iter().copied());
    (0..fit.height.len()).map(|element| null.p(lowest_tie(fit, element, model))).collect()
}

/// The lowest |t| or F to which the permutation engine might round an element's. Its rounding is even in the share of
/// the variance that the effect explains. As that share nears 1, the error of the statistic outgrows any fixed margin.
pub(crate) fn lowest_tie(fit: &Fit, element: usize, model: &Model) -> f64 {
    let is_solved = fit.rescaling[element].is_some() || model.estimates_df() && !model.is_welch();
    let tie_share = if is_solved { SOLVED_TIE_SHARE } else { TIE_SHARE };
    let power = if model.is_t() { 2.0 } else { 1.0 };
    let f = fit.height[element].abs().powf(power);
    let odds = f * model.effect_df() / model.residual_df();
    let explained = odds / (1.0 + odds) * tie_share;
    let lowest_f = explained / (1.0 - explained) * model.residual_df() / model.effect_df();
    lowest_f.powf(1.0 / power)
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;
    use crate::arrangements::Arrangements;
    use crate::problem::Problem;

    /// Flipping all five subjects gives the same |t|, so two of the 32 arrangements reach it.
    #[test]
    fn the_mirrored_arrangement_ties_even_for_a_huge_t() {
        let data = Array2::from_shape_fn((5, 1), |(subject, _)| 1.0 + 1e-3 * subject as f32);
        let model = Model::new(&Array2::ones((5, 1)), &Array2::zeros((5, 0))).unwrap();
        let arrangements = Arrangements::new(&model, 5000, 0, "");
        let problem = Problem { model: &model, arrangements: &arrangements, data: &data };
        let fit = model.fit(&data);
        assert_eq!(p_values(&model, &fit, &problem.resample::<()>(&fit, None).maxima), [2.0 / 32.0]);
    }
}
