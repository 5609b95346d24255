//! A map's values as Gaussian noise between two Gamma-distributed tails (Beckmann and Smith, 2004).

use restmap_core::numeric::summary::quantile;
use statrs::function::gamma::ln_gamma;

/// Values are counted in bins of this many robust standard deviations, up to this many on either side.
const STEP: f64 = 0.05;
const REACH: f64 = 40.0;

/// One part's share, mean and variance; for a tail, of the distance from zero.
type Part = [f64; 3];

/// The logarithms of share times density of the noise and of the tail on that side.
fn log_densities(parts: &[Part; 3], x: f64) -> [f64; 2] {
    let ([share, centre, variance], [tail_share, mean, tail_variance]) = (parts[0], parts[if x > 0.0 { 1 } else { 2 }]);
    let (shape, rate) = (mean * mean / tail_variance, mean / tail_variance);
    [
        share.ln() - 0.5 * ((x - centre).powi(2) / variance + (std::f64::consts::TAU * variance).ln()),
        tail_share.ln() + shape * rate.ln() - ln_gamma(shape) + (shape - 1.0) * x.abs().max(1e-9).ln() - rate * x.abs(),
    ]
}

/// The scores in standard deviations of their noise, and the same with 0 where a tail is not the more probable.
pub(super) fn standardise_and_threshold(scores: &[f32]) -> (Vec<f32>, Vec<f32>) {
    let sample = || scores.iter().step_by((scores.len() / 20_000) | 1).map(|&score| f64::from(score));
    let median = quantile(sample(), 0.5);
    let spread = (1.4826 * quantile(sample().map(|score| (score - median).abs()), 0.5)).max(1e-30);
    let robust = |score: f32| (f64::from(score) - median) / spread;
    let mut counts = vec![0.0; (2.0 * REACH / STEP) as usize + 1];
    scores
        .iter()
        .for_each(|&score| counts[((robust(score).clamp(-REACH, REACH) + REACH) / STEP).round() as usize] += 1.0);
    let bins: Vec<(f64, f64)> = counts
        .into_iter()
        .enumerate()
        .filter(|(_, count)| *count > 0.0)
        .map(|(bin, count)| (bin as f64 * STEP - REACH, count))
        .collect();

    let mut parts = [[0.9, 0.0, 1.0], [0.05, 4.0, 3.0], [0.05, 4.0, 3.0]];
    for _ in 0..60 {
        let mut moments = [[1e-6, 0.0, 0.0], [1e-6, 4e-6, 2e-5], [1e-6, 4e-6, 2e-5]];
        for &(x, count) in &bins {
            let [noise, tail] = log_densities(&parts, x);
            let in_tail = count / (1.0 + (noise - tail).exp());
            for (part, weight, value) in [(0, count - in_tail, x), (if x > 0.0 { 1 } else { 2 }, in_tail, x.abs())] {
                moments[part] = [
                    moments[part][0] + weight,
                    moments[part][1] + weight * value,
                    moments[part][2] + weight * value * value,
                ];
            }
        }
        parts = moments.map(|[total, sum, squares]| {
            [total / scores.len() as f64, sum / total, (squares / total - (sum / total).powi(2)).max(0.05)]
        });
        // A tail must stay clear of the noise, or it would take over a flank of it.
        for tail in &mut parts[1..] {
            tail[1] = tail[1].max(2.6);
            tail[2] = tail[2].min(tail[1] * tail[1] / 2.0);
        }
    }
    let is_tail = |x: f64| matches!(log_densities(&parts, x), [noise, tail] if tail > noise);
    let [above, below] = [1.0, -1.0].map(|side| {
        (20..(REACH / STEP) as u32).map(|step| f64::from(step) * STEP).find(|&x| is_tail(side * x)).unwrap_or(REACH)
    });
    let z = |score: f32| ((robust(score) - parts[0][1]) / parts[0][2].sqrt()) as f32;
    scores
        .iter()
        .map(|&score| (z(score), if (-below..above).contains(&robust(score)) { 0.0 } else { z(score) }))
        .unzip()
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::random::Stream;

    use super::*;

    /// With a tenth of the values around 6, both are equally probable at 3 + ln(9)/6.
    #[test]
    fn the_threshold_lies_where_signal_becomes_more_probable() {
        let mut random = Stream::new(0, "", 0);
        let scores: Vec<f32> =
            (0..30_000).map(|i| (7.0 + 3.0 * (random.normal() + if i % 10 == 0 { 6.0 } else { 0.0 })) as f32).collect();
        let (z, kept) = standardise_and_threshold(&scores);
        assert!((z[1] - (scores[1] - 7.0) / 3.0).abs() < 0.05);
        assert!((kept.iter().copied().filter(|&z| z > 0.0).fold(9.0, f32::min) - 3.37).abs() < 0.25);
    }
}
