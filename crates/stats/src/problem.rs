//! What every correction starts from.

use ndarray::Array2;

use crate::arrangements::Arrangements;
use crate::glm::{Fit, Model};
use crate::permutation::Resampled;

/// One test on one set of data. [`Problem::map`] runs it on a map, and [`Problem::network`] on a network.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub model: &'a Model,
    pub arrangements: &'a Arrangements,
    /// The rows of the design by elements.
    pub data: &'a Array2<f32>,
}

impl Problem<'_> {
    /// The directions in which an effect can lie: both for t, and one for F.
    pub(crate) fn signs(&self) -> &'static [f32] {
        if self.model.is_t() { &[1.0, -1.0] } else { &[1.0] }
    }

    /// Each element's uncorrected p-value from the arrangements, if the model's parametric ones cannot be relied on.
    pub(crate) fn resampled_p<T>(&self, fit: &Fit, resampled: &Resampled<T>) -> Option<Vec<f64>> {
        self.model.needs_resampled_p().then(|| resampled.uncorrected_p(fit))
    }
}
