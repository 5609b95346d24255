//! Ordinary least squares on complete data.

use ndarray::{Array2, s};
use restmap_core::numeric::linalg::{product, subtract_product};
use restmap_core::numeric::summary::column_squares;

use super::Model;
use super::fit::{Estimate, is_variation};

/// The fit of some elements, with a column for each.
pub(super) struct LeastSquares<'a> {
    pub(super) model: &'a Model,
    /// Of the model's basis.
    pub(super) coefficients: Array2<f64>,
    pub(super) residuals: Array2<f64>,
    /// The sum of squares of the values.
    pub(super) totals: Vec<f64>,
}

impl Model {
    pub(super) fn least_squares(&self, values: Array2<f64>) -> LeastSquares<'_> {
        let totals = column_squares(&values, 0..self.rows());
        let coefficients = product(self.basis.t(), values.view());
        let mut residuals = values;
        subtract_product(&mut residuals, self.basis.view(), coefficients.view());
        LeastSquares { model: self, coefficients, residuals, totals }
    }
}

impl LeastSquares<'_> {
    pub(super) fn with_one_variance(&self) -> Vec<Option<Estimate>> {
        let model = self.model;
        let df = model.residual_df();
        let estimate = |(element, squares): (usize, f64)| {
            let of_effect = self.coefficients.slice(s![..model.effects, element]);
            let variance = squares / df;
            let f = of_effect.dot(&of_effect) / model.effect_df() / variance;
            let estimate = Estimate { coefficient: of_effect[0], variance, f, df, variance_ratio: 0.0 };
            is_variation(squares, self.totals[element]).then_some(estimate)
        };
        column_squares(&self.residuals, 0..model.rows()).into_iter().enumerate().map(estimate).collect()
    }
}
