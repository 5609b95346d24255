//! A map's values as Gaussian noise between two Gamma-distributed tails (Beckmann and Smith, 2004).
//!
//! The values are put on a robust scale and counted in a histogram, to which the mixture is fitted by expectation
//! maximisation. The constants are on that scale, and unless they say otherwise restmap's own choices.

use std::f64::consts::TAU;

use restmap_core::numeric::summary::quantile;
use statrs::function::gamma::ln_gamma;

/// The standard deviation of a normal distribution over its median absolute deviation.
const SD_PER_MAD: f64 = 1.4826;
/// About so many values give the median and its deviation, which saves ordering them all.
const SAMPLE_SIZE: usize = 20_000;
const BIN_WIDTH: f64 = 0.05;
/// The histogram ends at this distance from zero, and values beyond it count in its last bins.
const REACH: f64 = 40.0;
/// No threshold lies nearer to zero than so many bins, which are one standard deviation.
const LOWEST_THRESHOLD_BINS: u32 = 20;

const ITERATIONS: usize = 60;
/// Where the fit starts.
const FIRST_NOISE: Part = Part { share: 0.9, mean: 0.0, variance: 1.0 };
const FIRST_TAIL: Part = Part { share: 0.05, mean: 4.0, variance: 3.0 };
/// A millionth of a value in each part, so that one that gets no others still has a mean and a variance.
const NOISE_PRIOR: Moments = Moments { count: 1e-6, sum: 0.0, sum_of_squares: 0.0 };
const TAIL_PRIOR: Moments = Moments { count: 1e-6, sum: 4e-6, sum_of_squares: 2e-5 };
/// Keeps a part from shrinking onto one bin.
const LEAST_VARIANCE: f64 = 0.05;
/// A tail must stay clear of the noise, or it would take over a flank of it.
const LEAST_TAIL_MEAN: f64 = 2.6;
/// For the same reason, its density must start from zero.
const LEAST_TAIL_SHAPE: f64 = 2.0;

pub(super) struct ZMap {
    /// The scores in standard deviations of their noise.
    pub(super) z: Vec<f32>,
    /// The same with 0 where a tail is not more probable than the noise.
    pub(super) thresholded: Vec<f32>,
}

impl ZMap {
    pub(super) fn from_scores(scores: &[f32]) -> Self {
        let scale = RobustScale::of(scores);
        let mixture = Mixture::fit(&histogram(scores, &scale), scores.len());
        let noise_range = -mixture.threshold(-1.0)..mixture.threshold(1.0);
        let noise_deviation = mixture.noise.variance.sqrt();

        let mut map = Self { z: Vec::with_capacity(scores.len()), thresholded: Vec::with_capacity(scores.len()) };
        for &score in scores {
            let value = scale.apply(score);
            let z = ((value - mixture.noise.mean) / noise_deviation) as f32;
            map.z.push(z);
            map.thresholded.push(if noise_range.contains(&value) { 0.0 } else { z });
        }
        map
    }
}

/// A centre and a standard deviation that the tails hardly move.
struct RobustScale {
    median: f64,
    deviation: f64,
}

impl RobustScale {
    fn of(scores: &[f32]) -> Self {
        // An odd stride, so that it does not fall into step with the rows of an image.
        let stride = (scores.len() / SAMPLE_SIZE) | 1;
        let sample = scores.iter().step_by(stride).map(|&score| f64::from(score));
        let median = quantile(sample.clone(), 0.5);
        let absolute_deviation = quantile(sample.map(|score| (score - median).abs()), 0.5);
        // A constant map must not be divided by zero.
        Self { median, deviation: (SD_PER_MAD * absolute_deviation).max(1e-30) }
    }

    fn apply(&self, score: f32) -> f64 {
        (f64::from(score) - self.median) / self.deviation
    }
}

struct Bin {
    value: f64,
    count: f64,
}

/// The bins that are not empty.
fn histogram(scores: &[f32], scale: &RobustScale) -> Vec<Bin> {
    let last = (2.0 * REACH / BIN_WIDTH) as usize;
    let mut bins: Vec<Bin> = (0..=last).map(|bin| Bin { value: bin as f64 * BIN_WIDTH - REACH, count: 0.0 }).collect();
    for &score in scores {
        let value = scale.apply(score).clamp(-REACH, REACH);
        bins[((value + REACH) / BIN_WIDTH).round() as usize].count += 1.0;
    }
    bins.retain(|bin| bin.count > 0.0);
    bins
}

/// One of the three distributions. That of a tail is of the distance from zero.
#[derive(Clone, Copy)]
struct Part {
    share: f64,
    mean: f64,
    variance: f64,
}

impl Part {
    /// The logarithm of its share times the normal density.
    fn log_normal(self, value: f64) -> f64 {
        self.share.ln() - 0.5 * ((value - self.mean).powi(2) / self.variance + (TAU * self.variance).ln())
    }

    /// The logarithm of its share times the Gamma density.
    fn log_gamma(self, distance: f64) -> f64 {
        let shape = self.mean * self.mean / self.variance;
        let rate = self.mean / self.variance;
        // The middle bin lies at zero, which has no logarithm.
        let log_distance = distance.max(1e-9).ln();
        self.share.ln() + shape * rate.ln() - ln_gamma(shape) + (shape - 1.0) * log_distance - rate * distance
    }

    fn clear_of_noise(self) -> Self {
        let mean = self.mean.max(LEAST_TAIL_MEAN);
        Self { mean, variance: self.variance.min(mean * mean / LEAST_TAIL_SHAPE), ..self }
    }
}

/// Weighted sums over the values that fall to one part.
struct Moments {
    count: f64,
    sum: f64,
    sum_of_squares: f64,
}

impl Moments {
    fn add(&mut self, value: f64, weight: f64) {
        self.count += weight;
        self.sum += weight * value;
        self.sum_of_squares += weight * value * value;
    }

    /// The part that has these moments, among `total` values.
    fn part(&self, total: usize) -> Part {
        let mean = self.sum / self.count;
        let variance = self.sum_of_squares / self.count - mean.powi(2);
        Part { share: self.count / total as f64, mean, variance: variance.max(LEAST_VARIANCE) }
    }
}

struct Mixture {
    noise: Part,
    positive_tail: Part,
    negative_tail: Part,
}

impl Mixture {
    fn fit(bins: &[Bin], total: usize) -> Self {
        let mut mixture = Self { noise: FIRST_NOISE, positive_tail: FIRST_TAIL, negative_tail: FIRST_TAIL };
        for _ in 0..ITERATIONS {
            mixture = mixture.improved(bins, total);
        }
        mixture
    }

    /// Divides each bin between the noise and the tail on its side, and gives each part the moments of what it got.
    fn improved(&self, bins: &[Bin], total: usize) -> Self {
        let mut noise = NOISE_PRIOR;
        let mut positive_tail = TAIL_PRIOR;
        let mut negative_tail = TAIL_PRIOR;
        for bin in bins {
            let in_tail = bin.count / (1.0 + self.log_odds_of_noise(bin.value).exp());
            noise.add(bin.value, bin.count - in_tail);
            let tail = if bin.value > 0.0 { &mut positive_tail } else { &mut negative_tail };
            tail.add(bin.value.abs(), in_tail);
        }
        Self {
            noise: noise.part(total),
            positive_tail: positive_tail.part(total).clear_of_noise(),
            negative_tail: negative_tail.part(total).clear_of_noise(),
        }
    }

    /// Against the tail on the value's side.
    fn log_odds_of_noise(&self, value: f64) -> f64 {
        let tail = if value > 0.0 { self.positive_tail } else { self.negative_tail };
        self.noise.log_normal(value) - tail.log_gamma(value.abs())
    }

    /// The least distance from zero, on the side of `sign`, at which the tail is more probable than the noise.
    fn threshold(&self, sign: f64) -> f64 {
        let mut distances = (LOWEST_THRESHOLD_BINS..(REACH / BIN_WIDTH) as u32).map(|bin| f64::from(bin) * BIN_WIDTH);
        distances.find(|&distance| self.log_odds_of_noise(sign * distance) < 0.0).unwrap_or(REACH)
    }
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::random::Stream;

    use super::*;

    /// With a tenth of the values around 6, both are equally probable at 3 + ln(9)/6.
    #[test]
    fn the_threshold_lies_where_signal_becomes_more_probable() {
        let mut random = Stream::new(0, "", 0);
        let mut scores = Vec::new();
        for voxel in 0..30_000 {
            let signal = if voxel % 10 == 0 { 6.0 } else { 0.0 };
            scores.push((7.0 + 3.0 * (random.normal() + signal)) as f32);
        }
        let map = ZMap::from_scores(&scores);
        assert!((map.z[1] - (scores[1] - 7.0) / 3.0).abs() < 0.05);

        let lowest_kept = map.thresholded.iter().copied().filter(|&z| z > 0.0).fold(9.0, f32::min);
        assert!((lowest_kept - 3.37).abs() < 0.25);
    }
}
