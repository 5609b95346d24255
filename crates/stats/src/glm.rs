//! The general linear model: one effect of interest beside nuisance columns.
//!
//! The design is turned into an orthonormal basis, whose first vectors span what the effect adds to the nuisance. An
//! element's coefficients c in that basis are plain dot products. With its residual variance s²,
//!
//! ```text
//! t = c₁ / s                     for an effect of one column
//! F = (c₁² + … + cₖ²) / (k s²)   for an effect of k columns
//! ```

use std::ops::Range;

use anyhow::{Result, ensure};
use ndarray::{Array2, ArrayView1, Axis, s};
use rayon::prelude::*;
use restmap_core::numeric::beside;
use restmap_core::numeric::linalg::{Svd, product, subtract_product};
use restmap_core::numeric::projection::remove_span;
use restmap_core::numeric::summary::column_squares;

use crate::distribution::{f_tail, solve, t_two_sided, z_of_tail};
use crate::welch::Welch;

/// Elements are fitted this many at a time: restmap's own choice, for a block that stays in the cache.
const BLOCK: usize = 512;

/// The tolerance for singular values of columns of length 1. restmap's own choice, for telling a column that follows
/// from the others but for rounding.
const RANK_TOLERANCE: f64 = 1e-7;

/// An element whose residuals hold no more than this share of its sum of squares does not vary. Values are stored in
/// single precision, whose rounding alone leaves about 1e-15.
const ROUNDING_SHARE: f64 = 1e-13;

/// A design, prepared for testing one effect.
#[derive(Clone)]
pub struct Model {
    /// The columns as given, by which subjects with equal rows are recognised.
    pub(crate) columns: Array2<f64>,
    /// Orthonormal: first what the effect adds to the nuisance, then the nuisance.
    pub(crate) basis: Array2<f64>,
    /// The number of the effect's columns.
    pub(crate) effects: usize,
    /// The effect's coefficient for one unit along the first basis vector; NaN for an F test.
    scale: f64,
    /// Whether signs are flipped and not subjects reordered: for the mean itself, which no order changes, and for
    /// unequal variances, under which subjects are not exchangeable (Winkler et al., 2014).
    pub(crate) flips_signs: bool,
    pub(crate) welch: Option<Welch>,
}

/// A model's results for each element. All are NaN where the element is missing in a subject or has no residual
/// variance.
#[derive(Default)]
pub struct Fit {
    /// The coefficient; NaN for an F test.
    pub effect: Vec<f64>,
    /// The residual standard deviation.
    pub sd: Vec<f64>,
    /// t or F.
    pub statistic: Vec<f64>,
    /// Two-sided for t.
    pub p: Vec<f64>,
    /// The standard normal value with the same tail as the statistic.
    pub z: Vec<f64>,
}

/// One element's part of a [`Fit`].
struct ElementFit {
    effect: f64,
    sd: f64,
    statistic: f64,
    p: f64,
    z: f64,
}

impl ElementFit {
    const UNTESTED: Self = Self { effect: f64::NAN, sd: f64::NAN, statistic: f64::NAN, p: f64::NAN, z: f64::NAN };
}

/// One element's sums of squares.
struct Squares {
    total: f64,
    residual: f64,
    /// Of the residuals of the first group, for Welch's test.
    first_group: f64,
}

impl Fit {
    fn push(&mut self, element: &ElementFit) {
        self.effect.push(element.effect);
        self.sd.push(element.sd);
        self.statistic.push(element.statistic);
        self.p.push(element.p);
        self.z.push(element.z);
    }

    /// The statistics in single precision, in which the permutation engine gives those of the other arrangements.
    pub(crate) fn heights(&self) -> Vec<f32> {
        self.statistic.iter().map(|&statistic| statistic as f32).collect()
    }
}

impl Model {
    /// One column of `effect` gives a t test, and several an F test. A constant must be one of the columns.
    pub fn new(effect: &Array2<f64>, nuisance: &Array2<f64>) -> Result<Self> {
        let subjects = effect.nrows();
        let columns = beside(effect, nuisance);
        ensure!(
            subjects > columns.ncols(),
            "{subjects} subjects leave no degree of freedom for a design of {} columns",
            columns.ncols()
        );
        let of_nuisance = Span::beyond(&Array2::zeros((subjects, 0)), nuisance)?;
        let of_effect = Span::beyond(&of_nuisance.basis, effect)?;
        let tests_the_mean = effect.iter().all(|&value| value == effect[[0, 0]]);
        Ok(Self {
            columns,
            basis: beside(&of_effect.basis, &of_nuisance.basis),
            effects: effect.ncols(),
            scale: 1.0 / of_effect.length,
            flips_signs: tests_the_mean,
            welch: None,
        })
    }

    /// Gives two groups a variance each. Without covariates this is Welch's test; with them, each group's residuals
    /// are weighed by its share of the effect and of the degrees of freedom.
    pub fn with_unequal_variances(self, in_first: Vec<bool>) -> Result<Self> {
        let welch = Welch::new(&self.basis, self.effects, in_first)?;
        Ok(Self { welch: Some(welch), flips_signs: true, ..self })
    }

    pub fn subjects(&self) -> usize {
        self.basis.nrows()
    }

    pub fn is_t(&self) -> bool {
        self.effects == 1
    }

    pub fn is_welch(&self) -> bool {
        self.welch.is_some()
    }

    /// The degrees of freedom of the effect and of the residuals.
    pub fn df(&self) -> [f64; 2] {
        [self.effect_df(), self.residual_df()]
    }

    pub(crate) fn effect_df(&self) -> f64 {
        self.effects as f64
    }

    pub(crate) fn residual_df(&self) -> f64 {
        (self.basis.nrows() - self.basis.ncols()) as f64
    }

    /// The residual degrees of freedom that parametric corrections can rely on. For Welch's test they are the smaller
    /// group's: Satterthwaite's estimate is too hopeful far out in the tail, which is where corrections look.
    pub fn safe_df(&self) -> f64 {
        self.welch.as_ref().map_or(self.residual_df(), Welch::smaller_df)
    }

    /// The p-value of a t or F with [`Self::safe_df`].
    pub fn safe_p(&self, statistic: f64) -> f64 {
        if self.is_t() {
            t_two_sided(statistic, self.safe_df())
        } else {
            f_tail(statistic, self.effect_df(), self.safe_df())
        }
    }

    /// The |t| or F that has this [`Self::safe_p`].
    pub fn critical(&self, p: f64) -> f64 {
        solve(p, |statistic| self.safe_p(statistic))
    }

    /// The part of the basis that spans the nuisance.
    pub(crate) fn nuisance_basis(&self) -> Array2<f64> {
        self.basis.slice(s![.., self.effects..]).to_owned()
    }

    /// Whether a row of the design is in the first of two groups with a variance each.
    pub(crate) fn is_in_first_group(&self, row: usize) -> bool {
        self.welch.as_ref().is_some_and(|welch| welch.in_first[row])
    }

    /// Fits each column of `data`, which has a row for each subject.
    pub fn fit(&self, data: &Array2<f32>) -> Fit {
        let fitted: Vec<Vec<ElementFit>> =
            blocks(data.ncols()).into_par_iter().map(|columns| self.fit_block(block(data, columns))).collect();
        let mut fit = Fit::default();
        for element in fitted.iter().flatten() {
            fit.push(element);
        }
        fit
    }

    fn fit_block(&self, data: Array2<f64>) -> Vec<ElementFit> {
        let subjects = self.subjects();
        let total = column_squares(&data, 0..subjects);
        let coefficients = product(self.basis.t(), data.view());
        let mut residuals = data;
        subtract_product(&mut residuals, self.basis.view(), coefficients.view());
        let residual = column_squares(&residuals, 0..subjects);
        let first_group = column_squares(&residuals, (0..subjects).filter(|&row| self.is_in_first_group(row)));

        let fit_element = |element: usize| {
            let squares =
                Squares { total: total[element], residual: residual[element], first_group: first_group[element] };
            if squares.residual.is_nan() || squares.residual <= ROUNDING_SHARE * squares.total {
                ElementFit::UNTESTED
            } else if self.is_t() {
                self.t_test(coefficients[[0, element]], &squares)
            } else {
                self.f_test(coefficients.slice(s![..self.effects, element]), &squares)
            }
        };
        (0..total.len()).map(fit_element).collect()
    }

    fn t_test(&self, coefficient: f64, squares: &Squares) -> ElementFit {
        let pooled_variance = squares.residual / self.residual_df();
        let mut variance = pooled_variance;
        let mut df = self.residual_df();
        if let Some(welch) = &self.welch {
            variance = welch.variance(squares.first_group, squares.residual);
            df = welch.df(squares.first_group, squares.residual);
        }
        let t = coefficient / variance.sqrt();
        let p = t_two_sided(t, df);
        let z = z_of_tail(p / 2.0).copysign(t);
        ElementFit { effect: coefficient * self.scale, sd: pooled_variance.sqrt(), statistic: t, p, z }
    }

    fn f_test(&self, coefficients: ArrayView1<f64>, squares: &Squares) -> ElementFit {
        let variance = squares.residual / self.residual_df();
        let explained: f64 = coefficients.iter().map(|coefficient| coefficient.powi(2)).sum();
        let f = explained / self.effect_df() / variance;
        let p = f_tail(f, self.effect_df(), self.residual_df());
        ElementFit { effect: f64::NAN, sd: variance.sqrt(), statistic: f, p, z: z_of_tail(p) }
    }
}

/// What some columns add to a known basis.
struct Span {
    /// Orthonormal, and orthogonal to the known one.
    basis: Array2<f64>,
    /// For a single column, the length that is left of it; else NaN.
    length: f64,
}

impl Span {
    fn beyond(known: &Array2<f64>, columns: &Array2<f64>) -> Result<Self> {
        // At length 1, the rank does not depend on the columns' units.
        let lengths = columns.map_axis(Axis(0), |column| column.dot(&column).sqrt().max(f64::MIN_POSITIVE));
        let mut rest = (columns / &lengths).as_standard_layout().into_owned();
        remove_span(known, &mut rest);
        let svd = Svd::new(rest.view(), RANK_TOLERANCE)?;
        ensure!(
            svd.s.len() == columns.ncols(),
            "the design is singular: a column is constant or follows from the others"
        );
        if columns.ncols() == 1 {
            // A singular vector could point either way, and t must have the column's sign.
            Ok(Self { basis: rest / svd.s[0], length: svd.s[0] * lengths[0] })
        } else {
            Ok(Self { basis: svd.u, length: f64::NAN })
        }
    }
}

/// The elements in blocks. They are the same for any number of threads, and so the results are too.
pub(crate) fn blocks(elements: usize) -> Vec<Range<usize>> {
    (0..elements).step_by(BLOCK).map(|start| start..elements.min(start + BLOCK)).collect()
}

/// Some columns of the data in double precision.
pub(crate) fn block(data: &Array2<f32>, columns: Range<usize>) -> Array2<f64> {
    data.slice(s![.., columns]).mapv(f64::from)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn textbook_tests_come_out() {
        let data = array![[1.0_f32, 7.0], [2.0, 7.0], [3.0, 7.0], [4.0, 7.0], [8.0, 7.0]];
        let group = array![[1.0], [1.0], [1.0], [0.0], [0.0]];
        let pooled = Model::new(&group, &Array2::ones((5, 1))).unwrap();
        let fit = pooled.fit(&data);
        assert!((fit.effect[0] + 4.0).abs() < 1e-12);
        assert!((fit.statistic[0] + 2.4).abs() < 1e-12);
        assert!(fit.statistic[1].is_nan(), "a constant element has no statistic");

        let welch = pooled.with_unequal_variances(vec![true, true, true, false, false]).unwrap();
        let standard_error = (1.0_f64 / 3.0 + 4.0).sqrt();
        assert!((welch.fit(&data).statistic[0] + 4.0 / standard_error).abs() < 1e-12);
    }

    #[test]
    fn a_covariate_that_repeats_the_effect_is_refused() {
        let group = array![[1.0], [1.0], [0.0], [0.0], [0.0]];
        let nuisance = array![[1.0, 5.0], [1.0, 5.0], [1.0, 2.0], [1.0, 2.0], [1.0, 2.0]];
        let error = Model::new(&group, &nuisance).err().unwrap();
        assert!(error.to_string().contains("singular"));
    }
}
