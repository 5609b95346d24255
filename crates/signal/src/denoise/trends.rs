//! Exploratory trends: the slowest mixtures of the white-matter and CSF signals (Friman et al., 2004).

use anyhow::{Result, ensure};
use ndarray::{Array2, Axis, s};
use restmap_core::image::Series;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::summary::{correlation, standardise_columns};

const COUNT: usize = 4;

/// Four unit-length trends from some columns of a scan, the most autocorrelated first.
///
/// The series are reduced to principal components for 5% of the frames. The canonical variates of those scores against
/// their lag-one copy are the mixtures that best predict themselves; the weights are those of the later copy.
pub fn exploratory(series: &Series, columns: &[usize]) -> Result<Array2<f64>> {
    let frames = series.frames();
    let scores =
        Components::from_gram(&series.gram(columns)?, ((frames as f64 * 0.05).round() as usize).max(COUNT))?.courses;
    let whitened = |rows: ndarray::ArrayView2<f64>| {
        Svd::new((&rows - &(rows.sum_axis(Axis(0)) / rows.nrows() as f64)).view(), 1e-8)
    };
    let (later, earlier) = (whitened(scores.slice(s![1.., ..]))?, whitened(scores.slice(s![..frames - 1, ..]))?);
    let pairs = Svd::new(product(later.u.t(), earlier.u.view()).view(), 0.0)?;
    let mut variates = product(scores.view(), product(later.whitener().view(), pairs.u.view()).view());
    ensure!(
        variates.ncols() >= COUNT,
        "the white-matter and CSF signals have too few components for {COUNT} exploratory trends"
    );
    standardise_columns(&mut variates);
    // A canonical correlation has no sign, and a variate that alternates from frame to frame is no trend.
    let autocorrelation = |&column: &usize| {
        let variate = variates.column(column).to_vec();
        correlation(&variate[1..], &variate[..frames - 1])
    };
    let mut order: Vec<usize> = (0..variates.ncols()).collect();
    order.sort_by(|a, b| autocorrelation(b).total_cmp(&autocorrelation(a)));
    Ok(Array2::from_shape_fn((frames, COUNT), |(t, rank)| variates[[t, order[rank]]]))
}
