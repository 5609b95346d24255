//! Whether a property of the acquisition, such as the repetition time, could pass for the effect that a test looks for.

use ndarray::ArrayView1;
use restmap_core::numeric::summary::{correlation, mean};

use crate::averaging::{Observation, Sessions};
use crate::design::Test;

/// A property goes with a term from this correlation with one of its columns on. That is Cohen's medium effect.
const LEAST_CORRELATION: f64 = 0.3;

/// Whether the largest of some positive values exceeds the smallest by more than this share.
pub fn varies(values: &[f64], tolerance: f64) -> bool {
    let smallest = values.iter().copied().fold(f64::INFINITY, f64::min);
    values.iter().any(|&value| value > smallest * (1.0 + tolerance))
}

/// Whether a property goes with what is tested: with the groups, the covariate, or the two paired conditions. `values`
/// has one for each measurement, and a difference between conditions counts above the share `tolerance`.
pub fn goes_with(test: &Test, values: &[f64], tolerance: f64) -> bool {
    // On a logarithmic scale, so that a difference between conditions is a share.
    let observed = |observation: &Observation| {
        let mean_over = |sessions: &Sessions| observation.average_of(sessions, |run| values[run]);
        let baseline = observation.baseline.as_ref().map_or(1.0, mean_over);
        (mean_over(&observation.sessions) / baseline).ln()
    };
    let observed: Vec<f64> = test.observations().iter().map(observed).collect();

    let columns = test.tested_columns();
    if columns.is_empty() {
        return test.design.difference.is_some() && mean(observed).abs() > tolerance.ln_1p();
    }
    let ratios: Vec<f64> = observed.iter().map(|value| value.exp()).collect();
    let correlates = |column: ArrayView1<f64>| correlation(&column.to_vec(), &observed).abs() >= LEAST_CORRELATION;
    varies(&ratios, tolerance) && columns.columns().into_iter().any(correlates)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::tests::{design, factor, test};
    use crate::design::{Design, Difference};

    #[test]
    fn a_property_that_is_balanced_does_not_go_with_the_groups() {
        let test = test(&design("group", 4, vec![factor("group", "aabb")]), "group").unwrap();
        assert!(goes_with(&test, &[1.0, 1.0, 2.0, 2.0], 0.01));
        assert!(!goes_with(&test, &[1.0, 2.0, 1.0, 2.0], 0.01));
        assert!(!goes_with(&test, &[2.0, 2.0, 2.001, 2.001], 0.01));
    }

    #[test]
    fn in_a_paired_test_only_a_change_within_subjects_counts() {
        let difference = Difference { factor: "ses".into(), first: "2".into(), second: "1".into() };
        let sessions = |run| Sessions(vec![vec![run]]);
        let pair =
            |run: usize| Observation { baseline: Some(sessions(run + 1)), ..Observation::new("", sessions(run)) };
        let design =
            Design { observations: vec![pair(0), pair(2)], difference: Some(difference), ..design("1", 2, Vec::new()) };
        let test = test(&design, "mean").unwrap();
        assert!(goes_with(&test, &[1.0, 2.0, 1.0, 2.0], 0.01));
        assert!(!goes_with(&test, &[1.0, 1.0, 2.0, 2.0], 0.01));
    }
}
