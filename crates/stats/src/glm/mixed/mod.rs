//! A random intercept for each cluster of rows, such as a subject's visits: `(1 | participant)`.
//!
//! With the ratio γ of the intercepts' variance to the residual one, the rows have the covariance σ² (I + γ K), where K
//! is 1 for two rows of one cluster. The design decides all that is costly, so that is done once for all elements:
//!
//! 1. [`strata`] splits the data into parts on which K is a plain factor λ. The design reaches only a few *coordinates*
//!    in each, and of the rest only the sum of squares matters.
//! 2. The coordinates are rotated into the effect's least-squares coefficients u, and into residuals e that are
//!    independent for any γ, with the variances σ² (1 + γ λ).
//! 3. [`reml`] finds the γ that makes those residuals likeliest, which is restricted maximum likelihood.
//! 4. In an unbalanced design u is correlated with some of the residuals, by γ σ² h. Taking that out is generalised
//!    least squares:
//!
//! ```text
//! c      = u - γ Σ h e / (1 + γ λ)
//! Var(c) = σ² (I + γ Between + γ Σ h hᵀ / (λ (1 + γ λ)))
//! ```
//!
//! 5. [`satterthwaite`] gives the degrees of freedom.

pub(crate) mod reml;
mod satterthwaite;
pub(crate) mod strata;

use anyhow::{Result, ensure};
use ndarray::{Array1, Array2, Axis, concatenate, s};
use restmap_core::numeric::linalg::{product, symmetric_eigen};
use restmap_core::numeric::summary::column_squares;

use self::reml::Component;
use self::strata::Stratum;
use super::Model;
use super::fit::{Estimate, is_variation};
use crate::number::Number;
use crate::symmetric::Symmetric;

/// A λ below this is 0 but for rounding. restmap's own choice; the others are near the clusters' sizes.
const SMALLEST_EIGENVALUE: f64 = 1e-9;

/// The ratio at which a design's usual degrees of freedom are taken: an intraclass correlation of one half. They hardly
/// depend on it.
const USUAL_RATIO: f64 = 1.0;

#[derive(Clone)]
pub(crate) struct RandomIntercept {
    /// The cluster of each row.
    pub(crate) labels: Vec<usize>,
    pub(crate) strata: Vec<Stratum>,
    /// From the coordinates of all strata to u, and then to e.
    pub(crate) rotation: Array2<f64>,
    /// One for each e, and then one for the rest of each stratum.
    pub(crate) components: Vec<Component>,
    /// For each e that is correlated with the effect.
    couplings: Vec<Coupling>,
    between: Array2<f64>,
    /// The model's: from c to the coefficients of the effect's columns.
    scale: Array2<f64>,
    pub(super) usual_df: f64,
}

#[derive(Clone)]
struct Coupling {
    /// Which e it is.
    residual: usize,
    h: Vec<f64>,
    /// h hᵀ / λ.
    covariance: Array2<f64>,
}

impl RandomIntercept {
    pub(super) fn new(model: &Model, labels: Vec<usize>) -> Result<Self> {
        let strata = strata::split(&model.basis, &labels)?;
        let parts: Vec<_> = strata.iter().map(|stratum| stratum.design.view()).collect();
        let design = concatenate(Axis(0), &parts)?;
        let k = Array2::from_diag(&Array1::from_iter(strata::factors(&strata)));

        // The eigenvectors of K among the residuals. The design's own directions get the eigenvalue -1, and so come last.
        let onto_design = product(design.view(), design.t());
        let onto_residuals = Array2::eye(design.nrows()) - &onto_design;
        let among_residuals = product(product(onto_residuals.view(), k.view()).view(), onto_residuals.view());
        let (mut eigenvalues, eigenvectors) = symmetric_eigen((among_residuals - onto_design).view())?;
        eigenvalues.truncate(design.nrows() - design.ncols());
        let residuals = eigenvectors.slice(s![.., ..eigenvalues.len()]);

        let effect = design.slice(s![.., ..model.effects]);
        let effect_by_k = product(effect.t(), k.view());
        let all_h = product(effect_by_k.view(), residuals);
        let mut between = product(effect_by_k.view(), effect);
        let mut components = Vec::new();
        let mut couplings = Vec::new();
        for (residual, eigenvalue) in eigenvalues.into_iter().enumerate() {
            let factor = if eigenvalue > SMALLEST_EIGENVALUE { eigenvalue } else { 0.0 };
            components.push(Component { factor, df: 1.0 });
            if factor > 0.0 {
                let h = all_h.slice(s![.., residual..=residual]);
                let covariance = product(h, h.t()) / factor;
                between -= &covariance;
                couplings.push(Coupling { residual, h: h.iter().copied().collect(), covariance });
            }
        }
        components.extend(strata.iter().map(Stratum::rest));

        let has_df = |within: bool| components.iter().any(|part| part.df > 0.0 && (part.factor == 0.0) == within);
        ensure!(has_df(true), "the model leaves no degree of freedom within the levels of its random intercept");
        ensure!(has_df(false), "the model leaves no degree of freedom between the levels of its random intercept");
        let rotation = concatenate(Axis(0), &[effect.t(), residuals.t()])?.as_standard_layout().into_owned();
        let scale = model.scale.clone();
        let mut intercept = Self { labels, strata, rotation, components, couplings, between, scale, usual_df: 0.0 };
        let expected = intercept.components.iter().map(|part| part.df * (1.0 + USUAL_RATIO * part.factor));
        intercept.usual_df = intercept.degrees_of_freedom(USUAL_RATIO, &Vec::from_iter(expected));
        Ok(intercept)
    }

    fn effects(&self) -> usize {
        self.between.nrows()
    }

    pub(super) fn estimate(&self, values: &Array2<f64>) -> Vec<Option<Estimate>> {
        let totals = column_squares(values, 0..values.nrows());
        let (coordinates, rests) = strata::reduce(&self.strata, values);
        let rotated = product(self.rotation.view(), coordinates.view());
        let mut covariance = Symmetric::zeros(self.effects());
        let estimate = |(element, total): (usize, f64)| {
            let mut rotated = rotated.column(element).to_vec();
            let of_residuals = rotated[self.effects()..].iter().map(|e| e * e);
            let squares: Vec<f64> = of_residuals.chain(rests.iter().map(|rest| rest[element])).collect();
            // Without variance within the clusters, γ would be infinite.
            let within = self.components.iter().zip(&squares).filter(|(part, _)| part.factor == 0.0);
            if !is_variation(within.map(|(_, squares)| squares).sum(), total) {
                return None;
            }
            let variance_ratio = reml::best_ratio(&self.components, &squares);
            let variance = reml::residual_variance(&self.components, &squares, variance_ratio);
            let f = self.explained(variance_ratio, &mut rotated, &mut covariance) / variance;
            let df = self.degrees_of_freedom(variance_ratio, &squares);
            Some(Estimate { coefficient: rotated[0], variance, f, df, variance_ratio })
        };
        totals.into_iter().enumerate().map(estimate).collect()
    }

    /// Step 4: F times σ². `rotated` holds u and e; for a t test, u becomes c. `covariance` is a workspace.
    #[inline(always)]
    pub(crate) fn explained<T: Number>(&self, ratio: T, rotated: &mut [T], covariance: &mut Symmetric<T>) -> T {
        let (effect, residuals) = rotated.split_at_mut(self.effects());
        covariance.set_to_identity();
        covariance.add_matrix(ratio, &self.between);
        for coupling in &self.couplings {
            let weight = ratio * self.components[coupling.residual].weight(ratio);
            covariance.add_matrix(weight, &coupling.covariance);
            let weighted = weight * residuals[coupling.residual];
            for (coefficient, &h) in effect.iter_mut().zip(&coupling.h) {
                *coefficient = *coefficient - T::of(h) * weighted;
            }
        }
        covariance.factorise();
        covariance.reduce(effect);
        covariance.explained(effect) * T::of((effect.len() as f64).recip())
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    /// Four subjects before and after, of whom the first two are patients.
    fn fit(effect: [f64; 8], nuisance: [f64; 8], values: [f32; 8]) -> crate::glm::Fit {
        let nuisance = Array2::from_shape_fn((8, 2), |(row, column)| if column == 0 { 1.0 } else { nuisance[row] });
        let model = Model::new(&Array1::from_iter(effect).insert_axis(Axis(1)), &nuisance).unwrap();
        let model = model.with_random_intercept(vec![0, 0, 1, 1, 2, 2, 3, 3]).unwrap();
        model.fit(&Array1::from_iter(values).insert_axis(Axis(1)))
    }

    const AFTER: [f64; 8] = [0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0];
    const PATIENT: [f64; 8] = [1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0];

    /// The differences are 1, 2, 3 and 6, and the subjects' means 10.5, 21, 1.5 and 8.
    #[test]
    fn a_balanced_design_gives_the_paired_and_the_two_sample_test() {
        let values = [10.0, 11.0, 20.0, 22.0, 0.0, 3.0, 5.0, 11.0];
        let within = fit(AFTER, PATIENT, values);
        assert!((within.statistic[0] - 3.0 / (14.0_f64 / 3.0 / 4.0).sqrt()).abs() < 1e-8);
        assert!((within.df[0] - 3.0).abs() < 1e-8);

        let between = fit(PATIENT, AFTER, values);
        assert!((between.effect[0] - 11.0).abs() < 1e-8);
        assert!((between.statistic[0] - 11.0 / (5.25_f64.powi(2) + 3.25_f64.powi(2)).sqrt()).abs() < 1e-8);
        assert!((between.df[0] - 2.0).abs() < 1e-8);
    }

    #[test]
    fn subjects_that_do_not_differ_give_ordinary_least_squares() {
        let fit = fit(PATIENT, AFTER, [1.0, 3.0, 3.0, 1.0, -1.0, 1.0, 1.0, -1.0]);
        assert_eq!(fit.variance_ratio, [0.0]);
        assert_eq!(fit.df, [5.0]);
        assert!((fit.statistic[0] - 2.0 / (8.0_f64 / 5.0 / 2.0).sqrt()).abs() < 1e-12);
    }

    #[test]
    fn single_visits_cannot_tell_the_two_variances_apart() {
        let model = Model::new(&array![[1.0], [1.0], [0.0], [0.0]], &Array2::ones((4, 1))).unwrap();
        assert!(model.with_random_intercept(vec![0, 1, 2, 3]).err().unwrap().to_string().contains("within"));
    }
}
