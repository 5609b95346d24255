//! The general linear model: one effect of interest beside nuisance columns.

use std::ops::Range;

use anyhow::{Result, ensure};
use ndarray::{Array2, Axis, s};
use rayon::prelude::*;
use restmap_core::numeric::beside;
use restmap_core::numeric::linalg::{Svd, product, subtract_product};
use restmap_core::numeric::projection::remove_span;
use restmap_core::numeric::summary::column_squares;

use super::distribution::{f_tail, solve, t_two_sided, z_of_tail};

/// Elements are fitted this many at a time.
const BLOCK: usize = 512;

/// Two groups whose variances may differ.
#[derive(Clone)]
pub(super) struct Welch {
    pub(super) in_first: Vec<bool>,
    /// Each group's share of the residual degrees of freedom.
    df: [f64; 2],
    /// Each group's share of the effect's variance, were the variances equal.
    weight: [f64; 2],
}

impl Welch {
    /// What each group adds to the variance of the effect, given its residual sum of squares.
    #[inline(always)]
    pub(super) fn parts(&self, squares: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|group| self.weight[group] * squares[group].max(0.0) / self.df[group])
    }
}

#[derive(Clone)]
pub struct Model {
    /// The columns as given, by which subjects with equal rows are recognised.
    pub(super) columns: Array2<f64>,
    /// Orthonormal: first what the effect adds to the nuisance, then the nuisance.
    pub(super) basis: Array2<f64>,
    pub(super) effects: usize,
    /// The effect's coefficient for one unit along the first basis vector.
    scale: f64,
    /// Whether signs are flipped and not subjects reordered: for the mean itself, which no order changes, and for
    /// unequal variances, under which subjects are not exchangeable (Winkler et al., 2014).
    pub(super) flips_signs: bool,
    pub(super) welch: Option<Welch>,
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
    pub z: Vec<f64>,
}

/// An orthonormal basis of `columns` beyond `known`, and the length that is left of the first column.
fn independent(known: &Array2<f64>, columns: &Array2<f64>) -> Result<(Array2<f64>, f64)> {
    let lengths = columns.map_axis(Axis(0), |column| column.dot(&column).sqrt().max(f64::MIN_POSITIVE));
    let mut rest = (columns / &lengths).as_standard_layout().into_owned();
    remove_span(known, &mut rest);
    let svd = Svd::new(rest.view(), 1e-7)?;
    ensure!(svd.s.len() == columns.ncols(), "the design is singular: a column is constant or follows from the others");
    if columns.ncols() == 1 { Ok((rest / svd.s[0], svd.s[0] * lengths[0])) } else { Ok((svd.u, f64::NAN)) }
}

pub(super) fn blocks(elements: usize) -> Vec<Range<usize>> {
    (0..elements).step_by(BLOCK).map(|start| start..elements.min(start + BLOCK)).collect()
}

/// Some columns of the data in double precision.
pub(super) fn block(data: &Array2<f32>, columns: Range<usize>) -> Array2<f64> {
    data.slice(s![.., columns]).mapv(f64::from)
}

impl Model {
    /// One column of `effect` gives a t test, and several an F test. A constant must be one of the columns.
    pub fn new(effect: &Array2<f64>, nuisance: &Array2<f64>) -> Result<Self> {
        let (subjects, columns) = (effect.nrows(), beside(effect, nuisance));
        ensure!(
            subjects > columns.ncols(),
            "{subjects} subjects leave no degree of freedom for a design of {} columns",
            columns.ncols()
        );
        let (others, _) = independent(&Array2::zeros((subjects, 0)), nuisance)?;
        let (own, length) = independent(&others, effect)?;
        let flips_signs = effect.iter().all(|&value| value == effect[[0, 0]]);
        Ok(Self {
            basis: beside(&own, &others),
            effects: effect.ncols(),
            scale: 1.0 / length,
            flips_signs,
            welch: None,
            columns,
        })
    }

    /// Gives two groups a variance each. Without covariates this is Welch's test; with them, each group's residuals
    /// are weighed by its share of the effect and of the degrees of freedom.
    pub fn with_unequal_variances(self, in_first: Vec<bool>) -> Result<Self> {
        let (mut df, mut weight) = ([0.0; 2], [0.0; 2]);
        for (row, &first) in self.basis.rows().into_iter().zip(&in_first) {
            df[usize::from(!first)] += 1.0 - row.dot(&row);
            weight[usize::from(!first)] += row[0] * row[0];
        }
        ensure!(
            self.effects == 1 && df[0].min(df[1]) > 1e-6,
            "Welch's test needs two groups with residual variance in each"
        );
        Ok(Self { welch: Some(Welch { in_first, df, weight }), flips_signs: true, ..self })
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
        [self.effects as f64, (self.basis.nrows() - self.basis.ncols()) as f64]
    }

    /// The residual degrees of freedom that parametric corrections can rely on. For Welch's test they are the smaller
    /// group's: Satterthwaite's estimate is too hopeful far out in the tail, which is where corrections look.
    pub fn safe_df(&self) -> f64 {
        self.welch.as_ref().map_or(self.df()[1], |welch| welch.df[0].min(welch.df[1]))
    }

    /// The p-value of a t or F with [`Self::safe_df`].
    pub fn safe_p(&self, statistic: f64) -> f64 {
        if self.is_t() {
            t_two_sided(statistic, self.safe_df())
        } else {
            f_tail(statistic, self.df()[0], self.safe_df())
        }
    }

    /// The |t| or F that has this [`Self::safe_p`].
    pub fn critical(&self, p: f64) -> f64 {
        solve(p, |value| self.safe_p(value))
    }

    pub fn fit(&self, data: &Array2<f32>) -> Fit {
        let parts: Vec<Vec<[f64; 5]>> =
            blocks(data.ncols()).into_par_iter().map(|columns| self.fit_block(block(data, columns))).collect();
        let field = |index: usize| parts.iter().flatten().map(|values| values[index]).collect();
        Fit { effect: field(0), sd: field(1), statistic: field(2), p: field(3), z: field(4) }
    }

    fn fit_block(&self, mut data: Array2<f64>) -> Vec<[f64; 5]> {
        let (rows, [df1, df2]) = (0..self.subjects(), self.df());
        let total = column_squares(&data, rows.clone());
        let weights = product(self.basis.t(), data.view());
        subtract_product(&mut data, self.basis.view(), weights.view());
        let residual = column_squares(&data, rows.clone());
        let first =
            column_squares(&data, rows.filter(|&row| self.welch.as_ref().is_some_and(|welch| welch.in_first[row])));
        let element = |v: usize| {
            // Values are stored in single precision, whose rounding leaves about 1e-15 of their energy.
            if residual[v].is_nan() || residual[v] <= 1e-13 * total[v] {
                return [f64::NAN; 5];
            }
            let variance = residual[v] / df2;
            if !self.is_t() {
                let f = (0..self.effects).map(|k| weights[[k, v]].powi(2)).sum::<f64>() / df1 / variance;
                let p = f_tail(f, df1, df2);
                return [f64::NAN, variance.sqrt(), f, p, z_of_tail(p)];
            }
            let (error, df) = self.welch.as_ref().map_or((variance, df2), |welch| {
                let [a, b] = welch.parts([first[v], residual[v] - first[v]]);
                (a + b, (a + b).powi(2) / (a * a / welch.df[0] + b * b / welch.df[1]))
            });
            let t = weights[[0, v]] / error.sqrt();
            let p = t_two_sided(t, df);
            [weights[[0, v]] * self.scale, variance.sqrt(), t, p, z_of_tail(p / 2.0).copysign(t)]
        };
        (0..total.len()).map(element).collect()
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn textbook_tests_come_out() {
        let data = array![[1.0_f32, 7.0], [2.0, 7.0], [3.0, 7.0], [4.0, 7.0], [8.0, 7.0]];
        let (ones, group) = (Array2::ones((5, 1)), array![[1.0], [1.0], [1.0], [0.0], [0.0]]);
        let pooled = Model::new(&group, &ones).unwrap();
        let fit = pooled.fit(&data);
        assert!((fit.effect[0] + 4.0).abs() < 1e-12 && (fit.statistic[0] + 2.4).abs() < 1e-12);
        assert!(fit.statistic[1].is_nan(), "a constant element has no statistic");
        let welch = pooled.with_unequal_variances(vec![true, true, true, false, false]).unwrap().fit(&data);
        assert!((welch.statistic[0] + 4.0 / (1.0_f64 / 3.0 + 4.0).sqrt()).abs() < 1e-12);
    }

    #[test]
    fn a_covariate_that_repeats_the_effect_is_refused() {
        let nuisance = array![[1.0, 5.0], [1.0, 5.0], [1.0, 2.0], [1.0, 2.0], [1.0, 2.0]];
        let error = Model::new(&array![[1.0], [1.0], [0.0], [0.0], [0.0]], &nuisance).err().unwrap();
        assert!(error.to_string().contains("singular"));
    }
}
