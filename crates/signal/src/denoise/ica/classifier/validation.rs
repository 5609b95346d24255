//! How well the classifier does on subjects that it has not seen.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::{Example, Forest, is_noise};

/// Up to so many subjects, each is left out by itself. restmap's own choice, which bounds the time.
const MOST_FOLDS: usize = 20;
/// The thresholds on P(signal) that are scored, in per cent: a range around the usual 20 to choose from.
const THRESHOLDS: [f64; 10] = [1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0];

/// How well noise was found at one threshold, in per cent.
#[derive(Clone, Serialize, Deserialize)]
pub struct Score {
    pub threshold: f64,
    /// Of the noise, what was called noise.
    pub recall: Option<f64>,
    /// Of what was called noise, what is noise.
    pub precision: Option<f64>,
    /// Of the signal, what was kept.
    pub signal_kept: Option<f64>,
}

/// What the classifier said of a component, and the truth.
struct Prediction {
    p_signal: f64,
    is_signal: bool,
}

/// Scores on components whose whole subject was left out of training; none for one subject.
pub fn cross_validate(examples: &[Example], seed: u64) -> Result<Vec<Score>> {
    let subjects: BTreeSet<&String> = examples.iter().map(|example| &example.subject).collect();
    let subjects = Vec::from_iter(subjects);
    if subjects.len() < 2 {
        return Ok(Vec::new());
    }
    let folds = subjects.len().min(MOST_FOLDS);
    let fold_of = |example: &Example| subjects.binary_search(&&example.subject).unwrap_or(0) % folds;

    let mut predictions = Vec::new();
    for (fold, first_subject) in subjects.iter().take(folds).enumerate() {
        let (held_out, training): (Vec<&Example>, Vec<&Example>) =
            examples.iter().partition(|example| fold_of(example) == fold);
        let forest = Forest::train(&training, seed).with_context(|| format!("without sub-{first_subject}"))?;
        for example in held_out {
            let p_signal = forest.p_signal(&example.features)?;
            predictions.push(Prediction { p_signal, is_signal: example.is_signal });
        }
    }
    Ok(THRESHOLDS.iter().map(|&threshold| score(&predictions, threshold)).collect())
}

fn score(predictions: &[Prediction], threshold: f64) -> Score {
    let mut noise_found = 0.0;
    let mut noise_missed = 0.0;
    let mut signal_lost = 0.0;
    let mut signal_kept = 0.0;
    for prediction in predictions {
        let is_removed = is_noise(prediction.p_signal, threshold);
        match prediction.is_signal {
            true if is_removed => signal_lost += 1.0,
            true => signal_kept += 1.0,
            false if is_removed => noise_found += 1.0,
            false => noise_missed += 1.0,
        }
    }
    Score {
        threshold,
        recall: per_cent(noise_found, noise_found + noise_missed),
        precision: per_cent(noise_found, noise_found + signal_lost),
        signal_kept: per_cent(signal_kept, signal_kept + signal_lost),
    }
}

fn per_cent(part: f64, whole: f64) -> Option<f64> {
    if whole > 0.0 { Some(100.0 * part / whole) } else { None }
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::random::Stream;

    use super::*;

    /// The score at 50% for eight subjects, where a rule on the subject and two random features says what is signal.
    fn score_of_rule(is_signal: impl Fn(usize, f64, f64) -> bool) -> Score {
        let mut random = Stream::new(0, "", 0);
        let mut examples = Vec::new();
        for number in 0..320 {
            let subject = number % 8;
            let a = random.normal();
            let b = random.normal();
            let features = [("a", a), ("b", b), ("who", subject as f64), ("absent", f64::NAN)];
            examples.push(Example {
                subject: subject.to_string(),
                features: features.map(|(name, value)| (name.into(), value)).into(),
                is_signal: is_signal(subject, a, b),
            });
        }
        cross_validate(&examples, 0).unwrap().into_iter().find(|score| score.threshold == 50.0).unwrap()
    }

    #[test]
    fn a_rule_is_learnt_but_a_subjects_identity_does_not_leak() {
        let by_features = score_of_rule(|_, a, b| a > 0.0 && b > -0.5);
        assert!(by_features.recall.unwrap() > 95.0);
        assert!(by_features.precision.unwrap() > 95.0);

        let by_subject = score_of_rule(|subject, _, _| subject % 2 == 0);
        assert!(by_subject.precision.unwrap() < 55.0);
    }
}
