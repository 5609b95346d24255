//! The variance ratio γ by restricted maximum likelihood.
//!
//! Each component of the residuals has a sum of squares ρ on some degrees of freedom, and a variance of σ² / w with
//! w = 1 / (1 + γ λ). With ν degrees of freedom in all, and the best σ² = Σ ρ w / ν, γ minimises
//!
//! ```text
//! deviance = ν ln Σ ρ w - Σ df ln w
//! ```

use crate::number::Number;

/// The search walks from the first ratio to the last by this factor, and then narrows down each minimum that it has
/// passed: a small unbalanced design can have two. restmap's own choices; the last is the ratio of a mere rounding.
const FIRST_RATIO: f64 = 1e-3;
const LAST_RATIO: f64 = 1e13;
const STEP: f64 = 2.0;
/// Enough to narrow a step down to 1e-10 of its length.
const BISECTIONS: usize = 34;

/// The residual variance is kept above this in [`improved_ratio`], for data of length 1 in single precision.
const SMALLEST_VARIANCE: f64 = 1e-10;

/// Residuals that have the same variance for any γ.
#[derive(Clone, Copy)]
pub(crate) struct Component {
    /// λ.
    pub(crate) factor: f64,
    pub(crate) df: f64,
}

impl Component {
    /// w.
    #[inline(always)]
    pub(crate) fn weight<T: Number>(self, ratio: T) -> T {
        T::of(1.0) / (T::of(1.0) + ratio * T::of(self.factor))
    }
}

pub(super) fn total_df(components: &[Component]) -> f64 {
    components.iter().map(|component| component.df).sum()
}

/// σ², given each component's sum of squares.
#[inline(always)]
pub(crate) fn residual_variance<T: Number>(components: &[Component], squares: &[T], ratio: T) -> T {
    let mut sum = T::of(0.0);
    for (component, &squares) in components.iter().zip(squares) {
        sum = sum + squares * component.weight(ratio);
    }
    sum * T::of(total_df(components).recip())
}

/// The γ of least deviance, which may be 0.
pub(super) fn best_ratio(components: &[Component], squares: &[f64]) -> f64 {
    let deviance = |ratio: f64| {
        let of_weights: f64 = components.iter().map(|part| part.df * part.weight(ratio).ln()).sum();
        total_df(components) * residual_variance(components, squares, ratio).ln() - of_weights
    };
    // The slope of the deviance is Σ λ w (df - ρ w / σ²).
    let is_falling = |ratio: f64| {
        let variance = residual_variance(components, squares, ratio);
        let slope = components.iter().zip(squares).map(|(part, squares)| {
            let weight = part.weight(ratio);
            part.factor * weight * (part.df * variance - squares * weight)
        });
        slope.sum::<f64>() < 0.0
    };

    let mut best = 0.0;
    let mut low = 0.0;
    let mut was_falling = is_falling(low);
    while low < LAST_RATIO {
        let high = (low * STEP).max(FIRST_RATIO);
        let falls = is_falling(high);
        if was_falling && !falls {
            let minimum = turning_point([low, high], is_falling);
            if deviance(minimum) < deviance(best) {
                best = minimum;
            }
        }
        was_falling = falls;
        low = high;
    }
    if was_falling { low } else { best }
}

fn turning_point([mut low, mut high]: [f64; 2], is_falling: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..BISECTIONS {
        let middle = (low + high) / 2.0;
        if is_falling(middle) {
            low = middle;
        } else {
            high = middle;
        }
    }
    (low + high) / 2.0
}

/// One step of Fisher's scoring: the mean squares are fitted by σ² + γ σ² λ, each with the weight df · w². A balanced
/// design needs no second step.
#[inline(always)]
pub(crate) fn improved_ratio<T: Number>(components: &[Component], squares: &[T], ratio: T) -> T {
    // Σ df w² λⁿ for n from 0 to 2, and Σ ρ w² λⁿ for n from 0 to 1.
    let mut of_df = [T::of(0.0); 3];
    let mut of_squares = [T::of(0.0); 2];
    for (component, &squares) in components.iter().zip(squares) {
        let factor = T::of(component.factor);
        let weight = component.weight(ratio);
        let weighted_df = weight * weight * T::of(component.df);
        let weighted_squares = weight * weight * squares;
        of_df = [of_df[0] + weighted_df, of_df[1] + weighted_df * factor, of_df[2] + weighted_df * factor * factor];
        of_squares = [of_squares[0] + weighted_squares, of_squares[1] + weighted_squares * factor];
    }
    let determinant = of_df[0] * of_df[2] - of_df[1] * of_df[1];
    let residual = (of_df[2] * of_squares[0] - of_df[1] * of_squares[1]) / determinant;
    let of_intercepts = (of_df[0] * of_squares[1] - of_df[1] * of_squares[0]) / determinant;
    (of_intercepts / residual.at_least(SMALLEST_VARIANCE)).at_least(0.0)
}
