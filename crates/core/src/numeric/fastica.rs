//! Symmetric FastICA with the log-cosh contrast (Hyvärinen, 1999).
//!
//! The samples are reduced to their leading principal components and whitened. What is left to find is a rotation,
//! which a fixed-point iteration turns until the sources are as far from Gaussian as they get.

use anyhow::{Result, ensure};
use ndarray::{Array1, Array2, ArrayView2, Axis};

use super::linalg::{Svd, add_gram, product};
use super::pca::Components;
use super::random::Stream;
use super::{flat_mut, parallel, vectorised};

/// The samples of one block. Blocks are fixed, so that sums do not depend on the number of threads. Both sizes are
/// restmap's own choice, to keep a block in the cache.
const SAMPLES_AT_ONCE: usize = 1024;
const SAMPLES_AT_ONCE_IN_GRAM: usize = 512;

/// restmap's own choice. Components that are Gaussian noise never settle, so there has to be an end.
const MOST_ITERATIONS: usize = 500;

/// The iteration has converged when the cosine between each direction and its last one is within this of ±1. It is
/// the default of scikit-learn's FastICA too.
const TOLERANCE: f64 = 1e-4;

/// Where the fraction in [`tanh`] reaches 1.
const TANH_SATURATES: f32 = 4.97;

pub struct Unmixed {
    /// Features by components: the samples are the sources times its transpose, but for what the reduction left out.
    pub mixing: Array2<f64>,
    pub has_converged: bool,
}

/// Finds `count` independent sources among samples (rows) of some features (columns). They come in the order of the
/// variance that they explain, each with its longer tail positive.
pub fn unmix(samples: &Array2<f32>, count: usize, random: &mut Stream) -> Result<Unmixed> {
    let whitened = Whitened::new(samples, count)?;
    let start = Array2::from_shape_simple_fn((count, count), || random.normal());
    let mut rotation = nearest_orthogonal(&start)?;
    let mut has_converged = false;
    for _ in 0..MOST_ITERATIONS {
        let next = whitened.improve(&rotation)?;
        let cosines = (&next * &rotation).sum_axis(Axis(1));
        has_converged = cosines.iter().all(|cosine| 1.0 - cosine.abs() < TOLERANCE);
        rotation = next;
        if has_converged {
            break;
        }
    }
    let mixing = product(whitened.to_features.view(), rotation.t());
    Ok(Unmixed { mixing: sorted_and_signed(&mixing, &whitened.third_moments(&rotation)), has_converged })
}

/// The lower triangle of `Xᵀ·X`, for samples in rows.
pub fn gram_of_samples(samples: &Array2<f32>) -> Array2<f64> {
    let gram_of = |half: ArrayView2<f32>| {
        let mut gram = Array2::zeros([samples.ncols(); 2]);
        for block in half.axis_chunks_iter(Axis(0), SAMPLES_AT_ONCE_IN_GRAM) {
            add_gram(&mut gram, block.mapv(f64::from).t());
        }
        gram
    };
    // Always two halves, so that the sum does not depend on the number of threads.
    let (first_half, second_half) = samples.view().split_at(Axis(0), samples.nrows() / 2);
    let (first, second) = rayon::join(|| gram_of(first_half), || gram_of(second_half));
    first + second
}

/// Samples in the coordinates of their leading principal components, each with mean 0 and variance 1.
struct Whitened {
    /// Each is samples by components.
    blocks: Vec<Array2<f32>>,
    /// Features by components: the way back.
    to_features: Array2<f64>,
}

impl Whitened {
    fn new(samples: &Array2<f32>, count: usize) -> Result<Self> {
        let sample_count = samples.nrows() as f64;
        let mut means = Array1::<f64>::zeros(samples.ncols());
        for sample in samples.rows() {
            means.zip_mut_with(&sample, |mean, &value| *mean += f64::from(value) / sample_count);
        }
        let mut gram = gram_of_samples(samples);
        for ((row, column), value) in gram.indexed_iter_mut() {
            *value -= sample_count * means[row] * means[column];
        }
        let Components { courses, energies } = Components::from_gram(&gram, count)?;
        ensure!(
            energies.len() == count && count < samples.ncols(),
            "the data have {} dimensions, too few for {count} independent components",
            energies.len()
        );

        let deviations: Array1<f64> = energies.iter().map(|energy| (energy / sample_count).sqrt()).collect();
        let whitener = &courses / &deviations;
        let whitened_means = means.dot(&whitener).mapv(|value| value as f32);
        let whitener = single_precision(&whitener);
        let raw_blocks: Vec<ArrayView2<f32>> = samples.axis_chunks_iter(Axis(0), SAMPLES_AT_ONCE).collect();
        let blocks =
            parallel::map(raw_blocks.len(), |number| product(raw_blocks[number], whitener.view()) - &whitened_means);
        Ok(Self { blocks, to_features: &courses * &deviations })
    }

    /// One fixed-point step. Each row w becomes Σ x·g(w·x) − w·Σ g′(w·x) over the samples x, with g = tanh, and then
    /// all rows are made orthogonal together.
    fn improve(&self, rotation: &Array2<f64>) -> Result<Array2<f64>> {
        let quick_rotation = single_precision(rotation);
        let sums = parallel::map(self.blocks.len(), |number| ContrastSums::of(&self.blocks[number], &quick_rotation));
        let mut next = Array2::<f64>::zeros(rotation.dim());
        for ContrastSums { moments, slopes } in sums {
            for ((row, column), value) in next.indexed_iter_mut() {
                *value += f64::from(moments[[row, column]]) - f64::from(slopes[row]) * rotation[[row, column]];
            }
        }
        nearest_orthogonal(&next)
    }

    /// Each source's sum of cubes, which has the sign of its longer tail.
    fn third_moments(&self, rotation: &Array2<f64>) -> Array1<f32> {
        let rotation = single_precision(rotation);
        let mut sums = Array1::zeros(rotation.nrows());
        for block in &self.blocks {
            let sources = product(rotation.view(), block.t());
            sums += &sources.mapv(|value| value.powi(3)).sum_axis(Axis(1));
        }
        sums
    }
}

/// One block's part of the two sums in [`Whitened::improve`].
struct ContrastSums {
    /// Σ x·g(w·x), with a row for each source.
    moments: Array2<f32>,
    /// Σ g′(w·x) for each source.
    slopes: Vec<f32>,
}

impl ContrastSums {
    fn of(block: &Array2<f32>, rotation: &Array2<f32>) -> Self {
        let mut sources = product(rotation.view(), block.t());
        let slopes = vectorised(
            #[inline(always)]
            || {
                for value in flat_mut(&mut sources) {
                    *value = tanh(*value);
                }
                // The slope of tanh is 1 − tanh².
                sources.rows().into_iter().map(|source| source.len() as f32 - source.dot(&source)).collect()
            },
        );
        Self { moments: product(sources.view(), block.view()), slopes }
    }
}

/// The columns by descending energy, each with the sign of its source's third moment.
fn sorted_and_signed(mixing: &Array2<f64>, third_moments: &Array1<f32>) -> Array2<f64> {
    let energies: Vec<f64> = mixing.columns().into_iter().map(|column| column.dot(&column)).collect();
    let mut order: Vec<usize> = (0..mixing.ncols()).collect();
    order.sort_by(|&a, &b| energies[b].total_cmp(&energies[a]));
    Array2::from_shape_fn(mixing.dim(), |(feature, rank)| {
        let component = order[rank];
        mixing[[feature, component]] * f64::from(third_moments[component].signum())
    })
}

/// The orthogonal matrix nearest to a square one.
fn nearest_orthogonal(matrix: &Array2<f64>) -> Result<Array2<f64>> {
    // A negative tolerance keeps every singular vector.
    let svd = Svd::new(matrix.view(), -1.0)?;
    Ok(product(svd.u.view(), svd.v.t()))
}

fn single_precision(matrix: &Array2<f64>) -> Array2<f32> {
    matrix.mapv(|value| value as f32)
}

/// Within 1e-4 of tanh, and without a branch or a call, so that it is vectorised: its continued fraction of order 7.
#[inline(always)]
fn tanh(x: f32) -> f32 {
    let x = x.clamp(-TANH_SATURATES, TANH_SATURATES);
    let square = x * x;
    let numerator = x * (135_135.0 + square * (17_325.0 + square * (378.0 + square)));
    let denominator = 135_135.0 + square * (62_370.0 + square * (3150.0 + 28.0 * square));
    numerator / denominator
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::summary::correlation;

    fn assert_each_column_is_found(planted: &Array2<f64>, found: &Array2<f64>) {
        for truth in planted.columns() {
            let mut candidates = found.columns().into_iter();
            assert!(candidates.any(|candidate| correlation(&candidate.to_vec(), &truth.to_vec()) > 0.95));
        }
    }

    #[test]
    fn planted_sources_are_recovered() {
        let mut random = Stream::new(0, "", 0);
        let sources = Array2::from_shape_simple_fn((4000, 8), || {
            let is_active = random.uniform(0.0, 1.0) < 0.06;
            if is_active { 3.0 + random.normal() } else { 0.0 }
        });
        let mixing = Array2::from_shape_simple_fn((100, 8), || random.normal());
        let samples = sources.dot(&mixing.t()).mapv(|value| (value + random.normal()) as f32);

        let found = unmix(&samples, 8, &mut random).unwrap();
        assert!(found.has_converged);
        assert_each_column_is_found(&mixing, &found.mixing);

        let svd = Svd::new(found.mixing.view(), 0.0).unwrap();
        let found_sources = samples.mapv(f64::from).dot(&svd.u).dot(&svd.whitener().t());
        assert_each_column_is_found(&sources, &found_sources);
    }

    #[test]
    fn the_quick_tanh_is_close_to_the_true_one() {
        for step in -60..60 {
            let x = step as f32 / 7.0;
            assert!((tanh(x) - x.tanh()).abs() < 1e-4);
        }
    }
}
