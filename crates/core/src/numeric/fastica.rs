//! Symmetric FastICA with the log-cosh contrast (Hyvärinen, 1999).

use anyhow::{Result, ensure};
use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use super::linalg::{Svd, add_gram, product};
use super::pca::Components;
use super::random::Stream;
use super::{flat_mut, vectorised};

const SAMPLES_AT_ONCE: usize = 1024;
const MOST_ITERATIONS: usize = 500;
const TOLERANCE: f64 = 1e-4;

/// Within 1e-4 of tanh, and without a branch or a call, so that it is vectorised: its continued fraction of order 7.
#[inline(always)]
fn tanh(x: f32) -> f32 {
    let x = x.clamp(-4.97, 4.97);
    let square = x * x;
    x * (135_135.0 + square * (17_325.0 + square * (378.0 + square)))
        / (135_135.0 + square * (62_370.0 + square * (3150.0 + 28.0 * square)))
}

/// The lower triangle of `Xᵀ·X`, for samples in rows.
pub fn gram_of_samples(samples: &Array2<f32>) -> Array2<f64> {
    let part = |part: ndarray::ArrayView2<f32>| {
        let mut gram = Array2::zeros([samples.ncols(); 2]);
        part.axis_chunks_iter(Axis(0), 512).for_each(|chunk| add_gram(&mut gram, chunk.mapv(f64::from).t()));
        gram
    };
    let (first, second) = samples.view().split_at(Axis(0), samples.nrows() / 2);
    let (first, second) = rayon::join(|| part(first), || part(second));
    first + second
}

pub struct Unmixed {
    /// Features by components: the samples are the sources times its transpose, but for what the reduction left out.
    pub mixing: Array2<f64>,
    pub has_converged: bool,
}

/// The orthogonal matrix nearest to a square one.
fn orthogonal(matrix: &Array2<f64>) -> Result<Array2<f64>> {
    let svd = Svd::new(matrix.view(), -1.0)?;
    Ok(product(svd.u.view(), svd.v.t()))
}

/// Finds `count` independent sources among samples (rows) of some features (columns). They come in the order of the
/// variance that they explain, each with its longer tail positive.
pub fn unmix(samples: &Array2<f32>, count: usize, random: &mut Stream) -> Result<Unmixed> {
    let size = samples.nrows() as f64;
    let mut centre = Array1::<f64>::zeros(samples.ncols());
    samples.rows().into_iter().for_each(|row| centre.zip_mut_with(&row, |sum, &value| *sum += f64::from(value) / size));
    let mut gram = gram_of_samples(samples);
    gram.indexed_iter_mut().for_each(|((i, j), value)| *value -= size * centre[i] * centre[j]);
    let Components { courses, energies } = Components::from_gram(&gram, count)?;
    ensure!(
        energies.len() == count && count < samples.ncols(),
        "the data have {} dimensions, too few for {count} independent components",
        energies.len()
    );
    let spreads: Array1<f64> = energies.iter().map(|energy| (energy / size).sqrt()).collect();
    let whitener = &courses / &spreads;
    let (shift, whitener) = (centre.dot(&whitener).mapv(|value| value as f32), whitener.mapv(|value| value as f32));
    let starts: Vec<usize> = (0..samples.nrows()).step_by(SAMPLES_AT_ONCE).collect();
    let whiten = |&start: &usize| {
        product(samples.slice(s![start..samples.nrows().min(start + SAMPLES_AT_ONCE), ..]), whitener.view()) - &shift
    };
    let white: Vec<Array2<f32>> = starts.par_iter().map(whiten).collect();

    let (mut rotation, mut has_converged) =
        (orthogonal(&Array2::from_shape_simple_fn((count, count), || random.normal()))?, false);
    for _ in 0..MOST_ITERATIONS {
        let current = rotation.mapv(|value| value as f32);
        let step = |white: &Array2<f32>| {
            let mut sources = product(current.view(), white.t());
            let slopes: Vec<f32> = vectorised(
                #[inline(always)]
                || {
                    for value in flat_mut(&mut sources) {
                        *value = tanh(*value);
                    }
                    sources.rows().into_iter().map(|row| row.len() as f32 - row.dot(&row)).collect()
                },
            );
            (product(sources.view(), white.view()), slopes)
        };
        let mut next = Array2::zeros((count, count));
        for (moments, slopes) in white.par_iter().map(step).collect::<Vec<_>>() {
            next.indexed_iter_mut().for_each(|(at, value): (_, &mut f64)| {
                *value += f64::from(moments[at]) - f64::from(slopes[at.0]) * rotation[at]
            });
        }
        let next = orthogonal(&next)?;
        has_converged = (&next * &rotation).sum_axis(Axis(1)).iter().all(|likeness| 1.0 - likeness.abs() < TOLERANCE);
        rotation = next;
        if has_converged {
            break;
        }
    }

    let current = rotation.mapv(|value| value as f32);
    let skews = white.iter().fold(Array1::<f32>::zeros(count), |sums, white| {
        sums + product(current.view(), white.t()).mapv(|value| value.powi(3)).sum_axis(Axis(1))
    });
    let mixing = product((&courses * &spreads).view(), rotation.t());
    let mut order: Vec<usize> = (0..count).collect();
    let energy = |component: usize| mixing.column(component).dot(&mixing.column(component));
    order.sort_by(|&a, &b| energy(b).total_cmp(&energy(a)));
    Ok(Unmixed {
        mixing: Array2::from_shape_fn(mixing.dim(), |(row, k)| {
            mixing[[row, order[k]]] * f64::from(skews[order[k]].signum())
        }),
        has_converged,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::summary::correlation;

    #[test]
    fn planted_sources_are_recovered() {
        let mut random = Stream::new(0, "", 0);
        let sources = Array2::from_shape_simple_fn((4000, 8), || {
            if random.uniform(0.0, 1.0) < 0.06 { 3.0 + random.normal() } else { 0.0 }
        });
        let mixing = Array2::from_shape_simple_fn((100, 8), || random.normal());
        let samples = sources.dot(&mixing.t()).mapv(|value| (value + random.normal()) as f32);
        let found = unmix(&samples, 8, &mut random).unwrap();
        let svd = Svd::new(found.mixing.view(), 0.0).unwrap();
        let maps = samples.mapv(f64::from).dot(&svd.u).dot(&svd.whitener().t());
        for (planted, own) in [(&mixing, &found.mixing), (&sources, &maps)] {
            for truth in planted.columns() {
                assert!(own.columns().into_iter().any(|own| correlation(&own.to_vec(), &truth.to_vec()) > 0.95));
            }
        }
        assert!(
            found.has_converged && (-60..60).all(|i| (tanh(i as f32 / 7.0) - (i as f32 / 7.0).tanh()).abs() < 1e-4)
        );
    }
}
