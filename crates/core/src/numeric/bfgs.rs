//! Minimising a smooth function of a few parameters by the method of Broyden, Fletcher, Goldfarb and Shanno.

use ndarray::{Array1, Array2, Axis};

/// The parameters at a local minimum near 0, and the cost there. `evaluate` gives cost and gradient. No step is longer
/// than `longest_step`, and the search ends where steps fall below a 500th of it.
pub fn minimise(
    count: usize,
    longest_step: f64,
    evaluate: impl Fn(&Array1<f64>) -> (f64, Array1<f64>),
) -> (Array1<f64>, f64) {
    let length = |vector: &Array1<f64>| vector.dot(vector).sqrt();
    let mut at = Array1::zeros(count);
    let (mut cost, mut gradient) = evaluate(&at);
    let mut inverse = Array2::eye(count) * (longest_step / length(&gradient).max(1e-30));
    for _ in 0..12 * count {
        let mut step = -inverse.dot(&gradient);
        step *= (longest_step / length(&step).max(1e-30)).min(1.0);
        let (new_cost, new_gradient) = loop {
            if length(&step).is_nan() || length(&step) < 0.002 * longest_step {
                return (at, cost);
            }
            match evaluate(&(&at + &step)) {
                found if found.0 <= cost + 1e-4 * gradient.dot(&step) => break found,
                _ => step *= 0.4,
            }
        };
        let change = &new_gradient - &gradient;
        let curvature = change.dot(&step);
        if curvature > 1e-12 {
            let outer = |a: &Array1<f64>, b: &Array1<f64>| &a.view().insert_axis(Axis(1)) * b / curvature;
            let bent = inverse.dot(&change);
            inverse = inverse + outer(&step, &step) * (1.0 + change.dot(&bent) / curvature)
                - outer(&bent, &step)
                - outer(&step, &bent);
        }
        (at, cost, gradient) = (at + step, new_cost, new_gradient);
    }
    (at, cost)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_floor_of_a_narrow_valley_is_found() {
        let (at, _) = minimise(2, 1.0, |p| {
            let (a, b) = (p[0] + p[1] - 3.0, p[0] - p[1] + 5.0);
            (50.0 * a * a + b * b, ndarray::array![100.0 * a + 2.0 * b, 100.0 * a - 2.0 * b])
        });
        assert!((at[0] + 1.0).abs() < 0.01 && (at[1] - 4.0).abs() < 0.01);
    }
}
