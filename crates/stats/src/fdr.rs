//! The false discovery rate (Benjamini and Hochberg, 1995): `--corrections fdr`, and every network's edges.
//!
//! Of the elements whose adjusted p is at most q, a share of at most q is expected to be false. With the m p-values in
//! ascending order, the adjusted p of the i-th is the smallest m · pⱼ / j for any j ≥ i.

/// The adjusted p-values. NaN stays NaN, and does not count as a test.
pub fn false_discovery_rate(p: &[f64]) -> Vec<f64> {
    let mut ascending: Vec<usize> = (0..p.len()).filter(|&element| !p[element].is_nan()).collect();
    ascending.sort_unstable_by(|&a, &b| p[a].total_cmp(&p[b]));
    let tests = ascending.len() as f64;

    let mut adjusted = vec![f64::NAN; p.len()];
    let mut smallest = 1.0_f64;
    for (position, &element) in ascending.iter().enumerate().rev() {
        let rank = (position + 1) as f64;
        smallest = smallest.min(p[element] * tests / rank);
        adjusted[element] = smallest;
    }
    adjusted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn adjusted_p_values_never_fall_with_rank() {
        let adjusted = false_discovery_rate(&[0.04, f64::NAN, 0.01, 0.03]);
        assert!((adjusted[0] - 0.04).abs() < 1e-15);
        assert!(adjusted[1].is_nan());
        assert!((adjusted[2] - 0.03).abs() < 1e-15);
        assert!((adjusted[3] - 0.04).abs() < 1e-15, "by itself it would be 0.045");
    }
}
