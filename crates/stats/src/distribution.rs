//! Tail probabilities of t, F and the normal distribution.

use std::f64::consts::SQRT_2;

use statrs::function::beta::beta_reg;
use statrs::function::erf::erfc_inv;

pub use crate::fdr::false_discovery_rate;

/// Tails are kept this far from 0 and 1, about as near as a double gets, so that z stays finite: from -8.2 to 37.
const SMALLEST_TAIL: f64 = 1e-300;
const LARGEST_TAIL: f64 = 1.0 - 1e-16;

/// The range in which [`solve`] searches: restmap's own choice, wider than any critical t or F.
const LOWEST_SOLUTION: f64 = 1e-6;
const HIGHEST_SOLUTION: f64 = 1e12;

/// Enough halvings to narrow that range down to the precision of a double.
const BISECTIONS: usize = 64;

/// P(F ≥ f) with `df1` and `df2` degrees of freedom; NaN for NaN.
pub fn f_tail(f: f64, df1: f64, df2: f64) -> f64 {
    // The share of the variance that the effect leaves unexplained has a beta distribution.
    let unexplained = df2 / (df2 + df1 * f.max(0.0));
    if f.is_nan() || unexplained.is_nan() || df2 <= 0.0 {
        return f64::NAN;
    }
    beta_reg(df2 / 2.0, df1 / 2.0, unexplained.clamp(0.0, 1.0))
}

/// P(|T| ≥ |t|).
pub fn t_two_sided(t: f64, df: f64) -> f64 {
    f_tail(t * t, 1.0, df)
}

/// The standard normal value with this upper tail.
pub fn z_of_tail(p: f64) -> f64 {
    if p.is_nan() {
        return f64::NAN;
    }
    SQRT_2 * erfc_inv(2.0 * p.clamp(SMALLEST_TAIL, LARGEST_TAIL))
}

/// Where a falling function of a positive number reaches `level`, by bisection on a logarithmic scale.
pub fn solve(level: f64, falling: impl Fn(f64) -> f64) -> f64 {
    let mut low = LOWEST_SOLUTION;
    let mut high = HIGHEST_SOLUTION;
    for _ in 0..BISECTIONS {
        let middle = (low * high).sqrt();
        if falling(middle) > level {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tails_have_their_closed_forms() {
        assert!((t_two_sided(3.0, 2.0) - (1.0 - 3.0 / 11.0_f64.sqrt())).abs() < 1e-12);
        assert!((solve(0.5, |t| t_two_sided(t, 1.0)) - 1.0).abs() < 1e-9);
        assert!((z_of_tail(0.025) - 1.959_963_984_540_054).abs() < 1e-9);
    }
}
