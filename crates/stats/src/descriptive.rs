//! Figures that describe a sample and test nothing.

use std::collections::BTreeMap;

use ndarray::Array2;
use restmap_core::image::{Mask, Volume};
use restmap_core::numeric::summary::{mean, quantile, variance};
use serde::{Deserialize, Serialize};

use crate::design::Test;
use crate::missing::or_nan;

/// Tukey's fence for outliers, in interquartile ranges beyond the quartile.
const FENCE: f64 = 1.5;
/// The fence lies at least this share of the quartile beyond it. restmap's own choice, so that a trifle does not stand
/// out where most runs have the very same value.
const LEAST_MARGIN: f64 = 0.02;

/// Records store it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct MeanAndSd {
    #[serde(deserialize_with = "or_nan")]
    pub mean: f64,
    #[serde(deserialize_with = "or_nan")]
    pub sd: f64,
}

impl MeanAndSd {
    pub fn of(values: &[f64]) -> Self {
        Self { mean: mean(values.iter().copied()), sd: variance(values.iter().copied()).sqrt() }
    }
}

/// The value above which one of these is an outlier.
pub fn upper_fence(values: &[f64]) -> f64 {
    let low = quantile(values.iter().copied(), 0.25);
    let high = quantile(values.iter().copied(), 0.75);
    high + (FENCE * (high - low)).max(LEAST_MARGIN * high.abs())
}

/// The rows of each group that a test compares; all rows as `all` where it compares none.
pub fn rows_by_group(test: &Test) -> BTreeMap<&str, Vec<usize>> {
    let mut rows = BTreeMap::<&str, Vec<usize>>::new();
    for row in 0..test.observations().len() {
        rows.entry(test.groups().map_or("all", |groups| groups.level_of(row))).or_default().push(row);
    }
    rows
}

/// Each element's mean over some rows.
pub fn element_means(data: &Array2<f32>, rows: &[usize]) -> Vec<f64> {
    data.columns().into_iter().map(|element| mean(rows.iter().map(|&row| element[row]))).collect()
}

/// The mean over the elements of their standard deviation over some rows.
pub fn mean_element_sd(data: &Array2<f32>, rows: &[usize]) -> f64 {
    mean(data.columns().into_iter().map(|element| variance(rows.iter().map(|&row| element[row])).sqrt()))
}

/// A sum of images on one grid, each divided by its mean in the brain, so that no scanner's units prevail.
pub struct ScaledSum<'a> {
    brain: &'a Mask,
    whole: Mask,
    sum: Vec<f32>,
}

impl<'a> ScaledSum<'a> {
    pub fn new(brain: &'a Mask) -> Self {
        Self { brain, whole: Mask::from_fn(brain.grid(), |_| true), sum: vec![0.0; brain.grid().len()] }
    }

    pub fn add(&mut self, image: &Volume) {
        let level = mean(image.at(self.brain)) as f32;
        for (sum, value) in self.sum.iter_mut().zip(image.at(&self.whole)) {
            *sum += value / level;
        }
    }

    pub fn finish(self) -> Volume {
        self.whole.unmask(&self.sum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fence_keeps_its_distance_from_equal_values() {
        assert_eq!(upper_fence(&[1.0, 2.0, 3.0, 4.0, 5.0]), 7.0);
        assert_eq!(upper_fence(&[100.0; 5]), 102.0);
    }
}
