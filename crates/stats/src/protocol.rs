//! Whether a property of the acquisition, such as the repetition time, could pass for the effect that a test looks for.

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
    let mean_over = |sessions: &Sessions| mean(sessions.0.iter().map(|runs| mean(runs.iter().map(|&run| values[run]))));
    // On a logarithmic scale, so that a difference between conditions is a share.
    let observed = |observation: &Observation| {
        let baseline = observation.baseline.as_ref().map_or(1.0, mean_over);
        (mean_over(&observation.sessions) / baseline).ln()
    };
    let observed: Vec<f64> = test.observations().iter().map(observed).collect();

    let columns = test.tested_columns();
    if columns.is_empty() {
        return test.design.difference.is_some() && mean(observed).abs() > tolerance.ln_1p();
    }
    let ratios: Vec<f64> = observed.iter().map(|value| value.exp()).collect();
    varies(&ratios, tolerance) && columns.iter().any(|column| correlation(column, &observed).abs() >= LEAST_CORRELATION)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::{Contrast, Design, Difference, Term};

    fn test_of(observations: Vec<Observation>, terms: Vec<Term>, difference: Option<Difference>) -> Test {
        let term = (!terms.is_empty()).then_some(0);
        let contrasts = vec![Contrast { name: "c".into(), term, has_unequal_variances: false }];
        Design { observations, difference, session: None, terms, contrasts }.tests().unwrap().remove(0)
    }

    fn observation(run: usize, baseline: Option<usize>) -> Observation {
        let sessions = |run| Sessions(vec![vec![run]]);
        Observation { subject: run.to_string(), sessions: sessions(run), baseline: baseline.map(sessions) }
    }

    #[test]
    fn a_property_that_is_balanced_does_not_go_with_the_groups() {
        let groups = Term::groups("group", &["a", "a", "b", "b"], vec!["a".into(), "b".into()]).unwrap();
        let test = test_of((0..4).map(|run| observation(run, None)).collect(), vec![groups], None);
        assert!(goes_with(&test, &[1.0, 1.0, 2.0, 2.0], 0.01));
        assert!(!goes_with(&test, &[1.0, 2.0, 1.0, 2.0], 0.01));
        assert!(!goes_with(&test, &[2.0, 2.0, 2.001, 2.001], 0.01));
    }

    #[test]
    fn in_a_paired_test_only_a_change_within_subjects_counts() {
        let difference = Difference { factor: "ses".into(), first: "2".into(), second: "1".into() };
        let test = test_of(vec![observation(0, Some(1)), observation(2, Some(3))], Vec::new(), Some(difference));
        assert!(goes_with(&test, &[1.0, 2.0, 1.0, 2.0], 0.01));
        assert!(!goes_with(&test, &[1.0, 1.0, 2.0, 2.0], 0.01));
    }
}
