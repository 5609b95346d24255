//! Least-squares removal of regressors.

use anyhow::Result;
use ndarray::{Array2, Axis};

use super::beside;
use super::linalg::{Svd, product, subtract_product};
use super::summary::standardise_columns;

/// A combination of unit-length regressors that is shorter than this counts as zero. Confound tables carry about eight
/// digits, so anything smaller is rounding.
pub const RANK_TOLERANCE: f64 = 1e-8;

/// An orthonormal basis of the constant and the polynomials up to `degree`, in that order.
pub fn polynomials(frames: usize, degree: usize) -> Array2<f64> {
    let mut basis = Array2::from_shape_fn((frames, degree + 1), |(frame, power)| {
        // From -1 to 1 the powers are far from parallel, so little is lost in making them orthogonal.
        let time = 2.0 * frame as f64 / frames as f64 - 1.0;
        time.powi(power as i32)
    });
    // The modified Gram-Schmidt process.
    for power in 0..=degree {
        for lower_power in 0..power {
            let finished = basis.column(lower_power).to_owned();
            let overlap = finished.dot(&basis.column(power));
            basis.column_mut(power).scaled_add(-overlap, &finished);
        }
        let mut column = basis.column_mut(power);
        let length = column.dot(&column).sqrt();
        column /= length;
    }
    basis
}

/// Removes from every column of `data` its part in the span of an orthonormal `basis`.
pub fn remove_span(basis: &Array2<f64>, data: &mut Array2<f64>) {
    let weights = product(basis.t(), data.view());
    subtract_product(data, basis.view(), weights.view());
}

/// An orthonormal basis of what `regressors` add to the constant and to the orthonormal basis `known`.
///
/// Regressors that repeat each other, or repeat `known`, add no column.
pub fn basis_beyond(known: &Array2<f64>, regressors: &Array2<f64>) -> Result<Array2<f64>> {
    let mut remainder = regressors.clone();
    standardise_columns(&mut remainder);
    // Twice, because one pass leaves an error that is large beside a small remainder.
    remove_span(known, &mut remainder);
    remove_span(known, &mut remainder);
    Ok(Svd::new(remainder.view(), RANK_TOLERANCE)?.u)
}

/// A regression on a constant and some regressors that is fitted on the kept frames and subtracted from all frames.
pub struct Regression {
    /// Orthonormal on the kept frames, zero on the others.
    fit: Array2<f64>,
    /// Equal to `fit` on the kept frames, and the same combinations of the regressors on the others.
    model: Array2<f64>,
}

impl Regression {
    /// `regressors` should have had unit length before any filtering, so that [`RANK_TOLERANCE`] applies.
    pub fn new(regressors: &Array2<f64>, kept: &[usize]) -> Result<Self> {
        let means = regressors.select(Axis(0), kept).sum_axis(Axis(0)) / kept.len() as f64;
        let centred = regressors - &means;
        let svd = Svd::new(centred.select(Axis(0), kept).view(), RANK_TOLERANCE)?;
        let whitened = product(centred.view(), svd.whitener().view());
        let constant = Array2::from_elem((regressors.nrows(), 1), 1.0 / (kept.len() as f64).sqrt());
        let model = beside(&constant, &whitened);

        let mut fit = Array2::zeros(model.dim());
        for &frame in kept {
            fit.row_mut(frame).assign(&model.row(frame));
        }
        Ok(Self { fit, model })
    }

    /// The number of independent regressors, without the constant.
    pub fn rank(&self) -> usize {
        self.model.ncols() - 1
    }

    pub fn remove_from(&self, data: &mut Array2<f64>) {
        let weights = product(self.fit.t(), data.view());
        subtract_product(data, self.model.view(), weights.view());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wave(frame: usize) -> f64 {
        (frame as f64 * 0.7).sin()
    }

    #[test]
    fn repeated_constant_and_trend_regressors_add_no_rank() {
        let regressors = Array2::from_shape_fn((40, 5), |(frame, column)| match column {
            0 => wave(frame),
            1 => 1e6 * wave(frame) + 3.0,
            2 => 0.1,
            3 => (frame * frame) as f64,
            _ => 1e-9 * wave(3 * frame),
        });
        assert_eq!(basis_beyond(&polynomials(40, 2), &regressors).unwrap().ncols(), 2);
    }

    #[test]
    fn censored_frames_do_not_move_the_fit() {
        let censored = 7;
        let kept: Vec<usize> = (0..20).filter(|&frame| frame != censored).collect();
        let regressor = Array2::from_shape_fn((20, 1), |(frame, _)| wave(frame));
        let mut data = &regressor * 3.0 + 5.0;
        data[[censored, 0]] += 100.0;
        Regression::new(&regressor, &kept).unwrap().remove_from(&mut data);
        for (frame, residual) in data.iter().enumerate() {
            let expected = if frame == censored { 100.0 } else { 0.0 };
            assert!((residual - expected).abs() < 1e-10);
        }
    }
}
