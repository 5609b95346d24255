//! The degrees of freedom of an effect in a mixed model.
//!
//! An estimated variance v has 2 v² / Var(v) of them (Satterthwaite, 1946). Var(v) follows from how v changes with ln σ²
//! and γ, and from the curvature of the deviance in these. An F test is split into independent t tests, whose degrees of
//! freedom are then joined (Fai and Cornelius, 1996).

use ndarray::{Array2, ArrayView1};
use restmap_core::numeric::linalg::{product, symmetric_eigen};

use super::{RandomIntercept, reml};

/// A t with no more degrees of freedom has no variance, which the F test's would follow from. It then gets this many.
const FEWEST_JOINED_DF: f64 = 2.0;

/// The second derivatives of the deviance, with τ = ln σ².
struct Curvature {
    tau_tau: f64,
    tau_ratio: f64,
    ratio_ratio: f64,
}

impl Curvature {
    /// For a variance whose logarithm has this slope in γ. Its slope in τ is 1.
    fn degrees_of_freedom(&self, slope: f64) -> f64 {
        let determinant = self.tau_tau * self.ratio_ratio - self.tau_ratio.powi(2);
        determinant / (self.ratio_ratio - 2.0 * slope * self.tau_ratio + slope * slope * self.tau_tau)
    }
}

impl RandomIntercept {
    /// `ratio` is the best γ for these sums of squares.
    pub(super) fn degrees_of_freedom(&self, ratio: f64, squares: &[f64]) -> f64 {
        // Without variance between the clusters, the fit is that of ordinary least squares.
        if ratio == 0.0 {
            return reml::total_df(&self.components);
        }
        let mut covariance = Array2::eye(self.effects()) + ratio * &self.between;
        let mut slope = self.between.clone();
        for coupling in &self.couplings {
            let weight = self.components[coupling.residual].weight(ratio);
            covariance.scaled_add(ratio * weight, &coupling.covariance);
            slope.scaled_add(weight * weight, &coupling.covariance);
        }
        let curvature = self.curvature(ratio, squares);
        let along = |direction: ArrayView1<f64>| {
            let part = |matrix: &Array2<f64>| direction.dot(&matrix.dot(&direction));
            curvature.degrees_of_freedom(part(&slope) / part(&covariance))
        };
        if self.effects() == 1 {
            return along(ArrayView1::from(&[1.0]));
        }

        // The split depends on the rows of the contrast, so it is made in their units.
        let of_contrast = product(product(self.scale.view(), covariance.view()).view(), self.scale.t());
        let Ok((_, eigenvectors)) = symmetric_eigen(of_contrast.view()) else { return f64::NAN };
        let directions = product(eigenvectors.t(), self.scale.view());
        join(&Vec::from_iter(directions.rows().into_iter().map(along)))
    }

    fn curvature(&self, ratio: f64, squares: &[f64]) -> Curvature {
        let variance = reml::residual_variance(&self.components, squares, ratio);
        let mut curvature = Curvature { tau_tau: reml::total_df(&self.components), tau_ratio: 0.0, ratio_ratio: 0.0 };
        for (component, squares) in self.components.iter().zip(squares) {
            let weight = component.weight(ratio);
            let slope = component.factor * weight;
            let standardised = squares * weight / variance;
            curvature.tau_ratio += standardised * slope;
            curvature.ratio_ratio += (2.0 * standardised - component.df) * slope * slope;
        }
        curvature
    }
}

/// The degrees of freedom of the F whose mean is that of the mean of these t².
fn join(parts: &[f64]) -> f64 {
    let fewest = parts.iter().copied().fold(f64::INFINITY, f64::min);
    if fewest <= FEWEST_JOINED_DF {
        return FEWEST_JOINED_DF;
    }
    let expected: f64 = parts.iter().map(|df| df / (df - 2.0)).sum();
    2.0 * expected / (expected - parts.len() as f64)
}
