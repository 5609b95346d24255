//! A model's results for each element.

use std::ops::Range;

use ndarray::Array2;
use rayon::prelude::*;

use super::pieces::blocks;
use super::{Errors, Model};
use crate::distribution::{f_tail, z_of_tail};

/// An element whose residuals hold no more than this share of its sum of squares does not vary. Values are stored in
/// single precision, whose rounding alone leaves about 1e-15.
const ROUNDING_SHARE: f64 = 1e-13;

/// All but `subjects` are NaN where too few have the element, or it has no residual variance.
#[derive(Default)]
pub struct Fit {
    /// The coefficient; NaN for an F test.
    pub effect: Vec<f64>,
    /// The residual standard deviation.
    pub sd: Vec<f64>,
    /// t or F.
    pub statistic: Vec<f64>,
    /// The degrees of freedom of the errors.
    pub df: Vec<f64>,
    /// Two-sided for t.
    pub p: Vec<f64>,
    /// The standard normal value with the same tail as the statistic.
    pub z: Vec<f64>,
    /// How many subjects have the element.
    pub subjects: Vec<f64>,
    /// What the corrections compare: the statistic, rescaled where some rows lack the element.
    pub(crate) height: Vec<f64>,
    /// Absent where all rows have the element.
    pub(crate) rescaling: Vec<Option<Rescaling>>,
    /// The p-value that parametric corrections start from. See [`Model::safe_df`] for why Welch's is not `p`.
    pub(crate) safe_p: Vec<f64>,
    /// The variance of the random intercepts over that of the residuals; 0 without them.
    pub(crate) variance_ratio: Vec<f64>,
}

/// What an estimator makes of one element.
#[derive(Clone, Copy)]
pub(super) struct Estimate {
    /// The coefficient of the first basis vector.
    pub(super) coefficient: f64,
    pub(super) variance: f64,
    /// F, which for one column is t².
    pub(super) f: f64,
    pub(super) df: f64,
    pub(super) variance_ratio: f64,
}

/// Whether residuals with this sum of squares are more than the rounding of values with that one.
pub(super) fn is_variation(residual: f64, total: f64) -> bool {
    residual > ROUNDING_SHARE * total
}

/// From the F of an element that some rows lack to the F with the same z in the complete design.
///
/// By Bartlett's approximation, (ν + k/2 - 1) · ln(1 + kF/ν) has the same χ² distribution for any ν. Unlike the exact
/// tail, that is quick enough for every arrangement.
#[derive(Clone, Copy)]
pub(crate) struct Rescaling {
    to_odds: f32,
    power: f32,
    from_odds: f32,
}

impl Rescaling {
    fn between(own: &Model, complete: &Model) -> Self {
        let factor = |model: &Model| model.usual_df() + model.effect_df() / 2.0 - 1.0;
        Self {
            to_odds: (own.effect_df() / own.usual_df()) as f32,
            power: (factor(own) / factor(complete)) as f32,
            from_odds: (complete.usual_df() / complete.effect_df()) as f32,
        }
    }

    /// For F, or for t · |t|.
    #[inline(always)]
    pub(crate) fn apply(self, f: f32) -> f32 {
        let odds = (1.0 + f.abs() * self.to_odds).powf(self.power) - 1.0;
        (odds * self.from_odds).copysign(f)
    }
}

/// One element's part of a [`Fit`].
#[derive(Clone, Copy)]
struct ElementFit {
    effect: f64,
    sd: f64,
    statistic: f64,
    df: f64,
    p: f64,
    z: f64,
    subjects: usize,
    height: f64,
    rescaling: Option<Rescaling>,
    safe_p: f64,
    variance_ratio: f64,
}

impl ElementFit {
    const UNTESTED: Self = Self {
        effect: f64::NAN,
        sd: f64::NAN,
        statistic: f64::NAN,
        df: f64::NAN,
        p: f64::NAN,
        z: f64::NAN,
        subjects: 0,
        height: f64::NAN,
        rescaling: None,
        safe_p: f64::NAN,
        variance_ratio: f64::NAN,
    };

    fn new(model: &Model, estimate: Estimate, rescaling: Option<Rescaling>) -> Self {
        let Estimate { coefficient, variance, f, df, variance_ratio } = estimate;
        let as_statistic = |f: f64| if model.is_t() { f.sqrt().copysign(coefficient) } else { f };
        let statistic = as_statistic(f);
        let p = f_tail(f, model.effect_df(), df);
        Self {
            effect: if model.is_t() { coefficient * model.scale[[0, 0]] } else { f64::NAN },
            sd: variance.sqrt(),
            statistic,
            df,
            p,
            z: if model.is_t() { z_of_tail(p / 2.0).copysign(coefficient) } else { z_of_tail(p) },
            subjects: 0,
            height: rescaling.map_or(statistic, |rescaling| as_statistic(rescaling.apply(f as f32).into())),
            rescaling,
            safe_p: if model.is_welch() { model.safe_p(statistic) } else { p },
            variance_ratio,
        }
    }
}

impl Fit {
    fn push(&mut self, element: &ElementFit) {
        self.effect.push(element.effect);
        self.sd.push(element.sd);
        self.statistic.push(element.statistic);
        self.df.push(element.df);
        self.p.push(element.p);
        self.z.push(element.z);
        self.subjects.push(element.subjects as f64);
        self.height.push(element.height);
        self.rescaling.push(element.rescaling);
        self.safe_p.push(element.safe_p);
        self.variance_ratio.push(element.variance_ratio);
    }

    /// The heights in single precision, in which the permutation engine gives those of the other arrangements.
    pub(crate) fn heights(&self) -> Vec<f32> {
        self.height.iter().map(|&height| height as f32).collect()
    }

    /// How many elements have no statistic.
    pub fn untested_count(&self) -> usize {
        self.statistic.iter().filter(|statistic| statistic.is_nan()).count()
    }

    /// How many elements were tested without some of the rows.
    pub fn incomplete_count(&self) -> usize {
        self.rescaling.iter().flatten().count()
    }
}

impl Model {
    /// Fits each column of `data`, which has the rows of the design. A value that is not finite is missing.
    pub fn fit(&self, data: &Array2<f32>) -> Fit {
        let fitted: Vec<Vec<ElementFit>> =
            blocks(data.ncols()).into_par_iter().map(|columns| self.fit_block(data, columns)).collect();
        let mut fit = Fit::default();
        for element in fitted.iter().flatten() {
            fit.push(element);
        }
        fit
    }

    fn fit_block(&self, data: &Array2<f32>, columns: Range<usize>) -> Vec<ElementFit> {
        let mut fitted = vec![ElementFit::UNTESTED; columns.len()];
        for piece in self.pieces(data, columns.clone()) {
            if let Some(model) = &piece.model {
                let rescaling = if piece.missing.is_empty() { None } else { Some(Rescaling::between(model, self)) };
                for (element, estimate) in piece.elements.iter().zip(model.estimate(piece.values(data))) {
                    if let Some(estimate) = estimate {
                        fitted[element - columns.start] = ElementFit::new(model, estimate, rescaling);
                    }
                }
            }
            for element in &piece.elements {
                fitted[element - columns.start].subjects = piece.subjects;
            }
        }
        fitted
    }

    /// For each column of complete `values`; none for one that does not vary.
    fn estimate(&self, values: Array2<f64>) -> Vec<Option<Estimate>> {
        match &self.errors {
            Errors::Equal => self.least_squares(values).with_one_variance(),
            Errors::Unequal(groups) => groups.estimate(&self.least_squares(values)),
            Errors::Clustered(intercept) => intercept.estimate(&values),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distribution::t_two_sided;

    #[test]
    fn a_rescaled_t_has_the_z_of_its_own_degrees_of_freedom() {
        let of_mean = |rows| Model::new(&Array2::ones((rows, 1)), &Array2::zeros((rows, 0))).unwrap();
        for (own, complete) in [(9, 10), (27, 30), (15, 30), (900, 1000)] {
            let rescaling = Rescaling::between(&of_mean(own), &of_mean(complete));
            for t in [0.5_f32, 3.0, 6.0, 10.0] {
                let z = |t: f32, rows: usize| z_of_tail(t_two_sided(t.into(), rows as f64 - 1.0) / 2.0);
                let ratio = z(rescaling.apply(t * t).sqrt(), complete) / z(t, own);
                assert!((ratio - 1.0).abs() < 0.003, "{own} of {complete} at {t}: {ratio}");
            }
        }
    }
}
