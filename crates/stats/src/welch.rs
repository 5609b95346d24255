//! The variance of an effect where two groups have a variance each: `--welch`.
//!
//! An effect is a weighted sum of the subjects' values, so its variance is Σ weight² · σ², with each subject's σ² taken
//! from the residuals of its group. Without covariates that is s₁²/n₁ + s₂²/n₂, and the test is Welch's.

use anyhow::{Result, ensure};
use ndarray::Array2;

/// A group with fewer degrees of freedom has none but for rounding. restmap's own choice.
const FEWEST_DF: f64 = 1e-6;

#[derive(Clone, Copy, Default)]
struct Group {
    /// Its part of the residual degrees of freedom: its size, less its subjects' leverages.
    df: f64,
    /// Its share of the effect's variance, were the two variances equal.
    share: f64,
}

impl Group {
    /// What it adds to the variance of the effect, given its residual sum of squares.
    #[inline(always)]
    fn variance(self, squares: f64) -> f64 {
        self.share * squares.max(0.0) / self.df
    }
}

#[derive(Clone)]
pub(crate) struct Welch {
    /// For each subject, whether it is in the first group.
    pub(crate) in_first: Vec<bool>,
    first: Group,
    second: Group,
}

impl Welch {
    /// `basis` is the design's orthonormal basis, whose first `effects` columns are the effect's.
    pub(crate) fn new(basis: &Array2<f64>, effects: usize, in_first: Vec<bool>) -> Result<Self> {
        let mut first = Group::default();
        let mut second = Group::default();
        for (row, &is_first) in basis.rows().into_iter().zip(&in_first) {
            let group = if is_first { &mut first } else { &mut second };
            let leverage = row.dot(&row);
            group.df += 1.0 - leverage;
            group.share += row[0] * row[0];
        }
        let welch = Self { in_first, first, second };
        ensure!(
            effects == 1 && welch.smaller_df() > FEWEST_DF,
            "Welch's test needs two groups with residual variance in each"
        );
        Ok(welch)
    }

    /// The degrees of freedom of the group that has fewer.
    pub(crate) fn smaller_df(&self) -> f64 {
        self.first.df.min(self.second.df)
    }

    /// The variance of the effect, given the residual sums of squares of the first group and of all subjects.
    #[inline(always)]
    pub(crate) fn variance(&self, first_squares: f64, all_squares: f64) -> f64 {
        self.first.variance(first_squares) + self.second.variance(all_squares - first_squares)
    }

    /// Satterthwaite's degrees of freedom of that variance.
    pub(crate) fn df(&self, first_squares: f64, all_squares: f64) -> f64 {
        let first = self.first.variance(first_squares);
        let second = self.second.variance(all_squares - first_squares);
        (first + second).powi(2) / (first * first / self.first.df + second * second / self.second.df)
    }
}
