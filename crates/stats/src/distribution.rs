//! Tail probabilities, and the false discovery rate.

use statrs::function::beta::beta_reg;
use statrs::function::erf::erfc_inv;

/// P(F ≥ f) with `df1` and `df2` degrees of freedom; NaN for NaN.
pub fn f_tail(f: f64, df1: f64, df2: f64) -> f64 {
    let x = df2 / (df2 + df1 * f.max(0.0));
    if f.is_nan() || x.is_nan() || df2 <= 0.0 { f64::NAN } else { beta_reg(df2 / 2.0, df1 / 2.0, x.clamp(0.0, 1.0)) }
}

/// P(|T| ≥ |t|).
pub fn t_two_sided(t: f64, df: f64) -> f64 {
    f_tail(t * t, 1.0, df)
}

/// The standard normal value with this upper tail.
pub fn z_of_tail(p: f64) -> f64 {
    if p.is_nan() { f64::NAN } else { std::f64::consts::SQRT_2 * erfc_inv(2.0 * p.clamp(1e-300, 1.0 - 1e-16)) }
}

/// Where a falling function of a positive number reaches `level`.
pub fn solve(level: f64, falling: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (1e-6_f64, 1e12_f64);
    for _ in 0..64 {
        let middle = (low * high).sqrt();
        if falling(middle) > level { low = middle } else { high = middle }
    }
    high
}

/// Benjamini and Hochberg's adjusted p-values; NaN stays NaN and does not count.
pub fn false_discovery_rate(p: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..p.len()).filter(|&i| !p[i].is_nan()).collect();
    order.sort_unstable_by(|&a, &b| p[a].total_cmp(&p[b]));
    let (mut adjusted, mut lowest) = (vec![f64::NAN; p.len()], 1.0_f64);
    for (rank, &i) in order.iter().enumerate().rev() {
        lowest = lowest.min(p[i] * order.len() as f64 / (rank + 1) as f64);
        adjusted[i] = lowest;
    }
    adjusted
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

    #[test]
    fn adjusted_p_values_never_fall_with_rank() {
        let adjusted = false_discovery_rate(&[0.04, f64::NAN, 0.01, 0.03]);
        assert!([(0, 0.04), (2, 0.03), (3, 0.04)].iter().all(|&(i, expected)| (adjusted[i] - expected).abs() < 1e-15));
    }
}
