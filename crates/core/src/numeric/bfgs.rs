//! Minimising a smooth function of a few parameters by the method of Broyden, Fletcher, Goldfarb and Shanno.
//!
//! The limits of the search are restmap's own choice, made for the registration of images.

use ndarray::{Array1, Array2, Axis};

const MOST_STEPS_PER_PARAMETER: usize = 12;

/// The search ends where a step falls below this share of the longest one.
const SHORTEST_STEP: f64 = 0.002;

/// Armijo's condition, with its customary value: a step must gain this share of what the gradient promises.
const SUFFICIENT_DECREASE: f64 = 1e-4;

/// A step that gains too little is shortened by this factor.
const BACKTRACKING: f64 = 0.4;

/// A step along which the function curves upwards by less says nothing reliable about the Hessian.
const LEAST_CURVATURE: f64 = 1e-12;

/// Stands in for a length of 0 in a division.
const LEAST_LENGTH: f64 = 1e-30;

/// Gives the cost and its gradient at some parameters.
type Objective<'a> = dyn Fn(&Array1<f64>) -> (f64, Array1<f64>) + 'a;

struct Evaluation {
    parameters: Array1<f64>,
    cost: f64,
    gradient: Array1<f64>,
}

impl Evaluation {
    fn at(parameters: Array1<f64>, objective: &Objective) -> Self {
        let (cost, gradient) = objective(&parameters);
        Self { parameters, cost, gradient }
    }
}

/// The `count` parameters at a local minimum near 0, and the cost there. `evaluate` gives cost and gradient. No step
/// is longer than `longest_step`, and the search ends where steps fall below a 500th of it.
pub fn minimise(
    count: usize,
    longest_step: f64,
    evaluate: impl Fn(&Array1<f64>) -> (f64, Array1<f64>),
) -> (Array1<f64>, f64) {
    let minimum = descend(count, longest_step, &evaluate);
    (minimum.parameters, minimum.cost)
}

fn descend(count: usize, longest_step: f64, objective: &Objective) -> Evaluation {
    let mut current = Evaluation::at(Array1::zeros(count), objective);
    // Scaled so that the first step is the longest that is allowed.
    let mut inverse_hessian = Array2::eye(count) * (longest_step / length(&current.gradient).max(LEAST_LENGTH));
    for _ in 0..MOST_STEPS_PER_PARAMETER * count {
        let mut step = -inverse_hessian.dot(&current.gradient);
        step *= (longest_step / length(&step).max(LEAST_LENGTH)).min(1.0);
        let Some(next) = backtrack(&current, &mut step, SHORTEST_STEP * longest_step, objective) else {
            break;
        };
        let gradient_change = &next.gradient - &current.gradient;
        inverse_hessian = updated(inverse_hessian, &step, &gradient_change);
        current = next;
    }
    current
}

/// Shortens a step until it gains enough, and returns where it leads; `None` if it becomes too short first.
fn backtrack(from: &Evaluation, step: &mut Array1<f64>, shortest: f64, objective: &Objective) -> Option<Evaluation> {
    // A step that is NaN fails this test too.
    while length(step) >= shortest {
        let trial = Evaluation::at(&from.parameters + &*step, objective);
        if trial.cost <= from.cost + SUFFICIENT_DECREASE * from.gradient.dot(step) {
            return Some(trial);
        }
        *step *= BACKTRACKING;
    }
    None
}

/// The BFGS update: with s the step and y the change of the gradient,
/// H + (1 + yᵀHy / yᵀs) · ssᵀ / yᵀs − (Hysᵀ + syᵀH) / yᵀs.
fn updated(inverse_hessian: Array2<f64>, step: &Array1<f64>, gradient_change: &Array1<f64>) -> Array2<f64> {
    let curvature = gradient_change.dot(step);
    if curvature > LEAST_CURVATURE {
        let outer = |a: &Array1<f64>, b: &Array1<f64>| &a.view().insert_axis(Axis(1)) * b / curvature;
        let predicted_step = inverse_hessian.dot(gradient_change);
        let weight = 1.0 + gradient_change.dot(&predicted_step) / curvature;
        inverse_hessian + outer(step, step) * weight - outer(&predicted_step, step) - outer(step, &predicted_step)
    } else {
        inverse_hessian
    }
}

fn length(vector: &Array1<f64>) -> f64 {
    vector.dot(vector).sqrt()
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn the_floor_of_a_narrow_valley_is_found() {
        let (minimum, _) = minimise(2, 1.0, |parameters| {
            let across = parameters[0] + parameters[1] - 3.0;
            let along = parameters[0] - parameters[1] + 5.0;
            let cost = 50.0 * across * across + along * along;
            (cost, array![100.0 * across + 2.0 * along, 100.0 * across - 2.0 * along])
        });
        assert!((minimum[0] + 1.0).abs() < 0.01);
        assert!((minimum[1] - 4.0).abs() < 0.01);
    }
}
