//! The general linear model: one effect of interest beside nuisance columns.
//!
//! The design is turned into an orthonormal basis, whose first vectors span what the effect adds to the nuisance. An
//! element's coefficients c in that basis are plain dot products. With its residual variance s²,
//!
//! ```text
//! t = c₁ / s                     for an effect of one column
//! F = (c₁² + … + cₖ²) / (k s²)   for an effect of k columns
//! ```
//!
//! That is [`least_squares`]. [`variance_groups`] and [`mixed`] have other [`Errors`]. An element that some rows lack is
//! fitted by the model of the other rows: see [`pieces`].

mod fit;
mod least_squares;
pub(crate) mod mixed;
pub(crate) mod pieces;
pub(crate) mod variance_groups;

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
pub use fit::Fit;
pub(crate) use fit::Rescaling;
use ndarray::{Array2, Axis, s};
use restmap_core::numeric::beside;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::projection::remove_span;

use self::mixed::RandomIntercept;
pub use self::pieces::Coverage;
use self::variance_groups::{Statistic, VarianceGroups};
use crate::arrangements::Exchangeability;
use crate::distribution::{f_tail, solve};

/// The tolerance for singular values of columns of length 1. restmap's own choice, for telling a column that follows
/// from the others but for rounding.
pub(crate) const RANK_TOLERANCE: f64 = 1e-7;

/// What is assumed of the errors.
#[derive(Clone)]
pub(crate) enum Errors {
    /// They are independent, with one variance.
    Equal,
    Unequal(VarianceGroups),
    Clustered(Box<RandomIntercept>),
}

/// A design, prepared for testing one effect.
#[derive(Clone)]
pub struct Model {
    /// The columns as given, the effect's first. Rows that are equal here need not be swapped.
    pub(crate) columns: Array2<f64>,
    /// Orthonormal: first what the effect adds to the nuisance, then the nuisance.
    pub(crate) basis: Array2<f64>,
    /// The number of the effect's columns.
    pub(crate) effects: usize,
    /// Turns the coefficients of the first basis vectors into those of the effect's columns.
    scale: Array2<f64>,
    /// It is subtracted from all data.
    null_value: f64,
    pub(crate) errors: Errors,
    pub(crate) exchangeability: Exchangeability,
    coverage: Coverage,
}

impl Model {
    /// One column of `effect` gives a t test, and several an F test. The columns must span a constant. Those of the
    /// nuisance may repeat each other.
    pub fn new(effect: &Array2<f64>, nuisance: &Array2<f64>) -> Result<Self> {
        // At length 1, the rank does not depend on the columns' units.
        let lengths = |columns: &Array2<f64>| {
            columns.map_axis(Axis(0), |column| column.dot(&column).sqrt().max(f64::MIN_POSITIVE))
        };
        let of_effect = lengths(effect);
        let mut model = Self::of_scaled(effect / &of_effect, &(nuisance / &lengths(nuisance)))?;
        model.scale /= &of_effect.insert_axis(Axis(1));
        model.columns = beside(effect, nuisance);
        Ok(model)
    }

    /// For columns that are no longer than 1.
    fn of_scaled(effect: Array2<f64>, nuisance: &Array2<f64>) -> Result<Self> {
        let (rows, effects) = effect.dim();
        let of_nuisance = Svd::new(nuisance.view(), RANK_TOLERANCE)?.u;
        let columns = effects + of_nuisance.ncols();
        ensure!(rows > columns, "{rows} subjects leave no degree of freedom for a design of {columns} columns");

        let mut rest = effect.as_standard_layout().into_owned();
        remove_span(&of_nuisance, &mut rest);
        let svd = Svd::new(rest.view(), RANK_TOLERANCE)?;
        ensure!(svd.s.len() == effects, "the design is singular: a column is constant or follows from the others");
        // A singular vector could point either way, and t must have the column's sign.
        let scale = if effects == 1 { svd.whitener().mapv(f64::abs) } else { svd.whitener() };
        Ok(Self {
            columns: beside(&effect, nuisance),
            basis: beside(&product(rest.view(), scale.view()), &of_nuisance),
            effects,
            scale,
            null_value: 0.0,
            errors: Errors::Equal,
            exchangeability: Exchangeability::default(),
            coverage: Coverage::complete(rows),
        })
    }

    /// Gives two groups a variance each. Without covariates this is Welch's test; with them, each group's residuals
    /// are weighed by its share of the effect and of the degrees of freedom.
    pub fn with_unequal_variances(self, in_first: Vec<bool>) -> Result<Self> {
        ensure!(self.is_t(), "Welch's test needs two groups with residual variance in each");
        let labels = in_first.into_iter().map(usize::from).collect();
        Ok(Self { errors: Errors::Unequal(VarianceGroups::new(&self.basis, labels, Statistic::Welch)?), ..self })
    }

    /// Gives the rows of each label a variance of their own, and tests by the G statistic.
    pub fn with_variance_groups(self, labels: Vec<usize>) -> Result<Self> {
        Ok(Self { errors: Errors::Unequal(VarianceGroups::new(&self.basis, labels, Statistic::G)?), ..self })
    }

    /// Gives the rows of each label a random intercept.
    pub fn with_random_intercept(self, labels: Vec<usize>) -> Result<Self> {
        Ok(Self { errors: Errors::Clustered(Box::new(RandomIntercept::new(&self, labels)?)), ..self })
    }

    pub fn with_exchangeability(self, exchangeability: Exchangeability) -> Self {
        Self { exchangeability, ..self }
    }

    /// Without this, only the elements that all rows have are tested.
    pub fn with_coverage(self, coverage: Coverage) -> Self {
        Self { coverage, ..self }
    }

    /// Tests the data less this value.
    pub fn against(self, null_value: f64) -> Self {
        Self { null_value, ..self }
    }

    /// The model of some of its rows, for fitting; an error if they cannot test the effect.
    fn restricted(&self, rows: &[usize]) -> Result<Self> {
        let basis = self.basis.select(Axis(0), rows);
        let (effect, nuisance) = basis.view().split_at(Axis(1), self.effects);
        let mut model = Self::of_scaled(effect.to_owned(), &nuisance.to_owned())?.against(self.null_value);
        model.scale = product(self.scale.view(), model.scale.view());
        let of_rows = |labels: &[usize]| Vec::from_iter(rows.iter().map(|&row| labels[row]));
        match &self.errors {
            Errors::Equal => Ok(model),
            Errors::Unequal(groups) => {
                let groups = VarianceGroups::new(&model.basis, of_rows(&groups.labels), groups.statistic)?;
                Ok(Self { errors: Errors::Unequal(groups), ..model })
            }
            Errors::Clustered(intercept) => model.with_random_intercept(of_rows(&intercept.labels)),
        }
    }

    pub fn rows(&self) -> usize {
        self.basis.nrows()
    }

    pub fn is_t(&self) -> bool {
        self.effects == 1
    }

    pub fn is_welch(&self) -> bool {
        matches!(&self.errors, Errors::Unequal(groups) if groups.statistic == Statistic::Welch)
    }

    pub fn is_mixed(&self) -> bool {
        matches!(self.errors, Errors::Clustered(_))
    }

    /// Whether even the complete elements have degrees of freedom of their own.
    pub fn estimates_df(&self) -> bool {
        !matches!(self.errors, Errors::Equal)
    }

    /// Whether the design has more structure than its parametric p-values know of, or than they are exact for. The
    /// corrections then take uncorrected p-values from the arrangements.
    pub fn needs_resampled_p(&self) -> bool {
        let is_g = matches!(&self.errors, Errors::Unequal(groups) if groups.statistic == Statistic::G);
        is_g || self.exchangeability.is_restricted()
    }

    /// Whether the effect is a level and not a difference, so that no order of the rows changes it.
    pub(crate) fn tests_a_level(&self) -> bool {
        let mut constant = Array2::from_elem((self.rows(), 1), (self.rows() as f64).sqrt().recip());
        remove_span(&self.nuisance_basis(), &mut constant);
        constant.iter().map(|value| value * value).sum::<f64>().sqrt() > RANK_TOLERANCE
    }

    /// The degrees of freedom of the effect, and the usual ones of the errors.
    pub fn df(&self) -> [f64; 2] {
        [self.effect_df(), self.usual_df()]
    }

    pub(crate) fn effect_df(&self) -> f64 {
        self.effects as f64
    }

    pub(crate) fn residual_df(&self) -> f64 {
        (self.basis.nrows() - self.basis.ncols()) as f64
    }

    /// The errors' degrees of freedom as far as the design alone tells them.
    pub(crate) fn usual_df(&self) -> f64 {
        match &self.errors {
            Errors::Clustered(intercept) => intercept.usual_df,
            _ => self.residual_df(),
        }
    }

    /// The degrees of freedom that parametric corrections can rely on. For Welch's test they are the smaller group's:
    /// Satterthwaite's estimate is too hopeful far out in the tail, which is where corrections look.
    pub fn safe_df(&self) -> f64 {
        match &self.errors {
            Errors::Unequal(groups) if self.is_welch() => groups.fewest_df(),
            _ => self.usual_df(),
        }
    }

    /// The p-value of a t or F with [`Self::safe_df`].
    pub fn safe_p(&self, statistic: f64) -> f64 {
        let f = if self.is_t() { statistic * statistic } else { statistic };
        f_tail(f, self.effect_df(), self.safe_df())
    }

    /// The |t| or F that has this [`Self::safe_p`].
    pub fn critical(&self, p: f64) -> f64 {
        solve(p, |statistic| self.safe_p(statistic))
    }

    /// The part of the basis that spans the nuisance.
    pub(crate) fn nuisance_basis(&self) -> Array2<f64> {
        self.basis.slice(s![.., self.effects..]).to_owned()
    }
}

/// The rows that have each label.
pub(crate) fn rows_by_label(labels: &[usize]) -> BTreeMap<usize, Vec<usize>> {
    let mut rows = BTreeMap::<usize, Vec<usize>>::new();
    for (row, &label) in labels.iter().enumerate() {
        rows.entry(label).or_default().push(row);
    }
    rows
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

    /// The first element is the textbook's, and the last has nobody of the second group.
    #[test]
    fn an_element_is_tested_on_those_who_have_it_if_they_are_enough() {
        let gap = f32::NAN;
        let data = array![
            [1.0, 1.0, 1.0],
            [2.0, gap, 2.0],
            [3.0, gap, 3.0],
            [gap, gap, 5.0],
            [4.0, 4.0, gap],
            [8.0, 8.0, gap]
        ];
        let group = array![[1.0], [1.0], [1.0], [1.0], [0.0], [0.0]];
        let model = Model::new(&group, &Array2::ones((6, 1))).unwrap();
        let fit = model.with_coverage(Coverage { subjects: (0..6).collect(), least_share: 0.6 }).fit(&data);
        assert!((fit.effect[0] + 4.0).abs() < 1e-12);
        assert!((fit.statistic[0] + 2.4).abs() < 1e-12);
        assert_eq!(fit.df[0], 3.0);
        assert_eq!(fit.subjects, [5.0, 3.0, 4.0]);
        assert!(fit.statistic[1].is_nan() && fit.statistic[2].is_nan());
    }
}
