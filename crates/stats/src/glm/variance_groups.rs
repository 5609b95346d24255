//! Groups of rows with a variance each: `--welch` and `--variance-groups`.
//!
//! The coefficients are those of ordinary least squares, and each group's variance σ² comes from its residuals. With the
//! group's rows B of the basis, its *overlap* is BᵀB. For the k coefficients c of the effect,
//!
//! ```text
//! Welch:  t² = c² / Σ σ² · overlap₁₁
//! G    =  cᵀ S c / (k Λ),  where S is the effect's part of Σ overlap / σ² once the nuisance is eliminated
//! Λ    =  1 + 2 (k - 1) / (k (k + 2)) · Σ (1 - w / Σ w)² / df,  with w = rows / σ²
//! ```
//!
//! G is that of Winkler et al. (2014). Without covariates both are Welch's t, and G is also his analysis of variance.
//! With covariates, G divides by the error of a weighted fit, so only its permutation distribution can be relied on.

use anyhow::{Result, ensure};
use ndarray::{Array2, Axis, s};
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::summary::column_squares;

use super::fit::{Estimate, is_variation};
use super::least_squares::LeastSquares;
use super::rows_by_label;
use crate::number::Number;
use crate::symmetric::Symmetric;

/// A group with fewer degrees of freedom has none but for rounding. restmap's own choice.
const FEWEST_DF: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Statistic {
    Welch,
    G,
}

#[derive(Clone)]
pub(crate) struct Group {
    pub(crate) label: usize,
    pub(crate) rows: Vec<usize>,
    pub(crate) overlap: Array2<f64>,
    pub(crate) size: GroupSize,
}

#[derive(Clone, Copy)]
pub(crate) struct GroupSize {
    pub(crate) rows: f64,
    /// Its part of the residual degrees of freedom: its rows, less their leverages.
    pub(crate) df: f64,
}

impl Group {
    pub(crate) fn new(basis: &Array2<f64>, label: usize, rows: Vec<usize>) -> Self {
        let own = basis.select(Axis(0), &rows);
        let overlap = product(own.t(), own.view());
        let size = GroupSize { rows: rows.len() as f64, df: rows.len() as f64 - overlap.diag().sum() };
        Self { label, rows, overlap, size }
    }
}

#[derive(Clone)]
pub(crate) struct VarianceGroups {
    /// Of each row.
    pub(crate) labels: Vec<usize>,
    pub(crate) groups: Vec<Group>,
    pub(crate) statistic: Statistic,
}

impl VarianceGroups {
    pub(super) fn new(basis: &Array2<f64>, labels: Vec<usize>, statistic: Statistic) -> Result<Self> {
        let groups = rows_by_label(&labels).into_iter().map(|(label, rows)| Group::new(basis, label, rows)).collect();
        let groups = Self { labels, groups, statistic };
        let needs = match statistic {
            Statistic::Welch => "Welch's test needs two groups with residual variance in each",
            Statistic::G => "each variance group needs more subjects than the model fits to it",
        };
        ensure!(groups.fewest_df() > FEWEST_DF, needs);
        Ok(groups)
    }

    pub(super) fn fewest_df(&self) -> f64 {
        self.groups.iter().map(|group| group.size.df).fold(f64::INFINITY, f64::min)
    }

    pub(super) fn estimate(&self, fit: &LeastSquares) -> Vec<Option<Estimate>> {
        let of_group = |group: &Group| column_squares(&fit.residuals, group.rows.iter().copied());
        let squares: Vec<Vec<f64>> = self.groups.iter().map(of_group).collect();
        let mut estimates = fit.with_one_variance();
        for (element, estimate) in estimates.iter_mut().enumerate() {
            let Some(pooled) = *estimate else { continue };
            let variance_of = |(group, squares): (&Group, &Vec<f64>)| squares[element] / group.size.df;
            let variances: Vec<f64> = self.groups.iter().zip(&squares).map(variance_of).collect();
            let all_vary = squares.iter().all(|squares| is_variation(squares[element], fit.totals[element]));
            *estimate = match self.statistic {
                Statistic::Welch => Some(self.welch(pooled, &variances)),
                // A group without variance would get an infinite weight.
                Statistic::G if !all_vary => None,
                Statistic::G => Some(self.g(pooled, &variances, fit, element)),
            };
        }
        estimates
    }

    /// With Satterthwaite's degrees of freedom.
    fn welch(&self, pooled: Estimate, variances: &[f64]) -> Estimate {
        let mut variance = 0.0;
        let mut uncertainty = 0.0;
        for (group, of_group) in self.groups.iter().zip(variances) {
            let part = group.overlap[[0, 0]] * of_group;
            variance += part;
            uncertainty += part * part / group.size.df;
        }
        Estimate { f: pooled.coefficient.powi(2) / variance, df: variance * variance / uncertainty, ..pooled }
    }

    /// With Welch's degrees of freedom.
    fn g(&self, pooled: Estimate, variances: &[f64], fit: &LeastSquares, element: usize) -> Estimate {
        let weights: Vec<f64> = variances.iter().map(|variance| variance.recip()).collect();
        let mut weighted = Symmetric::zeros(fit.model.basis.ncols());
        for (group, &weight) in self.groups.iter().zip(&weights) {
            weighted.add_matrix(weight, &group.overlap);
        }
        let sizes: Vec<GroupSize> = self.groups.iter().map(|group| group.size).collect();
        let uncertainty = uncertainty_of_weights(&weights, &sizes);
        let effect = fit.coefficients.slice(s![..fit.model.effects, element]).to_vec();
        let k = fit.model.effect_df();
        Estimate {
            f: g_statistic(&mut weighted, &effect, uncertainty),
            df: k * (k + 2.0) / (3.0 * uncertainty),
            ..pooled
        }
    }
}

/// The sum in Λ, for each group's 1 / σ².
#[inline(always)]
pub(crate) fn uncertainty_of_weights<T: Number>(weights: &[T], sizes: &[GroupSize]) -> T {
    let mut total = T::of(0.0);
    for (&weight, size) in weights.iter().zip(sizes) {
        total = total + weight * T::of(size.rows);
    }
    let mut sum = T::of(0.0);
    for (&weight, size) in weights.iter().zip(sizes) {
        let of_others = T::of(1.0) - weight * T::of(size.rows) / total;
        sum = sum + of_others * of_others * T::of(size.df.recip());
    }
    sum
}

/// `weighted` is Σ overlap / σ², and is used up.
#[inline(always)]
pub(crate) fn g_statistic<T: Number>(weighted: &mut Symmetric<T>, effect: &[T], uncertainty: T) -> T {
    weighted.factorise();
    let k = effect.len() as f64;
    weighted.explained_by(effect) / (T::of(k) + T::of(2.0 * (k - 1.0) / (k + 2.0)) * uncertainty)
}
