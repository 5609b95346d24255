//! Exploratory trends: the slowest mixtures of the white-matter and CSF signals (Friman et al., 2004).

use anyhow::{Result, ensure};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};
use restmap_core::image::Series;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::summary::{correlation, standardise_columns};

/// The number of trends, as in the comparison of pipelines by Woletz et al. (2019).
const TRENDS: usize = 4;
/// The number of principal components in which they are sought, as a share of the frames; from the same comparison.
const COMPONENTS_PER_FRAME: f64 = 0.05;
/// A direction this much weaker than the strongest is taken for rounding error. restmap's own choice.
const RANK_TOLERANCE: f64 = 1e-8;

/// Four unit-length trends from some columns of a scan, the most autocorrelated first.
///
/// The series are reduced to principal components for 5% of the frames. The canonical variates of those scores against
/// their lag-one copy are the mixtures that best predict themselves; the weights are those of the later copy.
pub fn exploratory(series: &Series, columns: &[usize]) -> Result<Array2<f64>> {
    let frames = series.frames();
    let components = ((frames as f64 * COMPONENTS_PER_FRAME).round() as usize).max(TRENDS);
    let scores = Components::from_gram(&series.gram(columns)?, components)?.courses;

    let mut variates = canonical_variates(&scores)?;
    ensure!(
        variates.ncols() >= TRENDS,
        "the white-matter and CSF signals have too few components for {TRENDS} exploratory trends"
    );
    standardise_columns(&mut variates);

    // A canonical correlation has no sign, and a variate that alternates from frame to frame is no trend.
    let autocorrelations: Vec<f64> = variates.columns().into_iter().map(autocorrelation).collect();
    let mut order: Vec<usize> = (0..variates.ncols()).collect();
    order.sort_by(|&a, &b| autocorrelations[b].total_cmp(&autocorrelations[a]));
    Ok(Array2::from_shape_fn((frames, TRENDS), |(frame, rank)| variates[[frame, order[rank]]]))
}

/// Canonical correlation analysis of the scores against themselves a frame earlier. With both sides whitened, it is the
/// singular value decomposition of their cross product.
fn canonical_variates(scores: &Array2<f64>) -> Result<Array2<f64>> {
    let later = svd_of_centred(scores.slice(s![1.., ..]))?;
    let earlier = svd_of_centred(scores.slice(s![..scores.nrows() - 1, ..]))?;
    let pairs = Svd::new(product(later.u.t(), earlier.u.view()).view(), 0.0)?;
    let weights = product(later.whitener().view(), pairs.u.view());
    Ok(product(scores.view(), weights.view()))
}

fn svd_of_centred(scores: ArrayView2<f64>) -> Result<Svd> {
    let means = scores.sum_axis(Axis(0)) / scores.nrows() as f64;
    Svd::new((&scores - &means).view(), RANK_TOLERANCE)
}

/// At a lag of one frame.
fn autocorrelation(variate: ArrayView1<f64>) -> f64 {
    let values = variate.to_vec();
    correlation(&values[1..], &values[..values.len() - 1])
}
