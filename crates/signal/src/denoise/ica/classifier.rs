//! A random forest (Breiman, 2001) that gives each component its probability of being signal.
//!
//! It is written here because its stored form must stay readable by every later release, and its training repeatable.

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use restmap_core::numeric::random::Stream;
use serde::{Deserialize, Serialize};

use super::features::Features;

const TREES: usize = 300;

/// A labelled component.
pub struct Example {
    pub subject: String,
    pub features: Features,
    pub is_signal: bool,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
enum Node {
    /// The share of signal among the examples that ended here.
    Leaf(f64),
    /// A feature, a level, and the node for values above it. The node for the others is the next one.
    Split(usize, f64, usize),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Forest {
    features: Vec<String>,
    trees: Vec<Vec<Node>>,
}

/// How well noise was found at one threshold, in per cent.
#[derive(Clone, Serialize, Deserialize)]
pub struct Score {
    pub threshold: f64,
    /// Of the noise, what was called noise; of what was called noise, what is; of the signal, what was kept.
    pub recall: Option<f64>,
    pub precision: Option<f64>,
    pub signal_kept: Option<f64>,
}

pub fn is_noise(p_signal: f64, threshold: f64) -> bool {
    p_signal <= threshold / 100.0
}

fn value(features: &Features, name: &str) -> Option<f64> {
    features.iter().find(|(own, _)| own == name).map(|(_, value)| *value).filter(|value| value.is_finite())
}

/// Adds the subtree for some rows, each of which is its features and whether it is signal.
fn grow(tree: &mut Vec<Node>, rows: &mut [&(Vec<f64>, bool)], random: &mut Stream) {
    let (count, signals) = (rows.len() as f64, rows.iter().filter(|row| row.1).count() as f64);
    let mut candidates: Vec<usize> = (0..rows[0].0.len()).collect();
    random.shuffle(&mut candidates);
    let mut best: Option<(f64, usize, f64)> = None;
    for &feature in candidates
        .iter()
        .take((candidates.len() as f64).sqrt().ceil() as usize)
        .filter(|_| signals > 0.0 && signals < count)
    {
        rows.sort_by(|a, b| a.0[feature].total_cmp(&b.0[feature]));
        let mut left_signals = 0.0;
        for (pair, left) in rows.windows(2).zip(1_u32..) {
            left_signals += f64::from(pair[0].1);
            let impurity = |signals: f64, count: f64| signals * (count - signals) / count;
            let total = impurity(left_signals, left.into()) + impurity(signals - left_signals, count - f64::from(left));
            let level = (pair[0].0[feature] + pair[1].0[feature]) / 2.0;
            if level < pair[1].0[feature] && best.is_none_or(|(least, ..)| total < least) {
                best = Some((total, feature, level));
            }
        }
    }
    let own = tree.len();
    tree.push(Node::Leaf(signals / count));
    if let Some((_, feature, level)) = best {
        rows.sort_by(|a, b| a.0[feature].total_cmp(&b.0[feature]));
        let (below, above) = rows.split_at_mut(rows.partition_point(|row| row.0[feature] <= level));
        grow(tree, below, random);
        tree[own] = Node::Split(feature, level, tree.len());
        grow(tree, above, random);
    }
}

impl Forest {
    /// Uses the features that every example has.
    pub fn train(examples: &[&Example], seed: u64) -> Result<Self> {
        ensure!(
            [true, false].iter().all(|&kind| examples.iter().any(|example| example.is_signal == kind)),
            "training needs both signal and noise among the labels"
        );
        let names = examples[0].features.iter().map(|(name, _)| name.clone());
        let features: Vec<String> =
            names.filter(|name| examples.iter().all(|example| value(&example.features, name).is_some())).collect();
        ensure!(!features.is_empty(), "the labelled runs have no feature in common");
        let rows: Vec<(Vec<f64>, bool)> = examples
            .iter()
            .map(|example| {
                (features.iter().filter_map(|name| value(&example.features, name)).collect(), example.is_signal)
            })
            .collect();
        let tree = |number: usize| {
            let (mut random, mut tree) = (Stream::new(seed, "tree", number), Vec::new());
            let mut drawn: Vec<_> =
                rows.iter().map(|_| &rows[random.uniform(0.0, rows.len() as f64) as usize]).collect();
            grow(&mut tree, &mut drawn, &mut random);
            tree
        };
        Ok(Self { trees: (0..TREES).into_par_iter().map(tree).collect(), features })
    }

    /// An error unless every path through every tree ends in a leaf.
    pub fn validate(&self) -> Result<()> {
        let is_sound = |tree: &Vec<Node>| {
            let node_is_sound = |(own, node): (usize, &Node)| match *node {
                Node::Leaf(share) => (0.0..=1.0).contains(&share),
                Node::Split(feature, _, above) => {
                    feature < self.features.len() && own + 1 < above && above < tree.len()
                }
            };
            !tree.is_empty() && tree.iter().enumerate().all(node_is_sound)
        };
        ensure!(!self.trees.is_empty() && self.trees.iter().all(is_sound), "its trees are damaged");
        Ok(())
    }

    pub fn p_signal(&self, features: &Features) -> Result<f64> {
        let lookup = |name: &String| {
            value(features, name).with_context(|| {
                format!(
                    "the classifier uses the feature `{name}`, which this run lacks (it needs motion or tissue maps)"
                )
            })
        };
        let values = self.features.iter().map(lookup).collect::<Result<Vec<_>>>()?;
        let vote = |tree: &Vec<Node>| {
            let mut at = 0;
            loop {
                match tree[at] {
                    Node::Leaf(share) => return share,
                    Node::Split(feature, level, above) => at = if values[feature] > level { above } else { at + 1 },
                }
            }
        };
        Ok(self.trees.iter().map(vote).sum::<f64>() / self.trees.len() as f64)
    }
}

/// Scores on components whose whole subject was left out of training, in up to twenty folds; none for one subject.
pub fn cross_validate(examples: &[Example], seed: u64) -> Result<Vec<Score>> {
    let subjects =
        Vec::from_iter(examples.iter().map(|example| &example.subject).collect::<std::collections::BTreeSet<_>>());
    if subjects.len() < 2 {
        return Ok(Vec::new());
    }
    let (folds, mut outcomes) = (subjects.len().min(20), Vec::new());
    for fold in 0..folds {
        let (held_out, rest): (Vec<&Example>, Vec<&Example>) =
            examples.iter().partition(|example| subjects.binary_search(&&example.subject).unwrap_or(0) % folds == fold);
        let forest = Forest::train(&rest, seed).with_context(|| format!("without sub-{}", subjects[fold]))?;
        for example in held_out {
            outcomes.push((forest.p_signal(&example.features)?, example.is_signal));
        }
    }
    let score = |threshold: f64| {
        let count = |called_noise: bool, is_signal: bool| {
            outcomes.iter().filter(|&&(p, truth)| is_noise(p, threshold) == called_noise && truth == is_signal).count()
                as f64
        };
        let share = |part: f64, rest: f64| (part + rest > 0.0).then(|| 100.0 * part / (part + rest));
        let (found, missed, lost, kept) =
            (count(true, false), count(false, false), count(true, true), count(false, true));
        Score { threshold, recall: share(found, missed), precision: share(found, lost), signal_kept: share(kept, lost) }
    };
    Ok([1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0].map(score).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn examples(label: impl Fn(usize, f64, f64) -> bool) -> Vec<Example> {
        let mut random = Stream::new(0, "", 0);
        let example = |i: usize| {
            let (subject, [a, b]) = (i % 8, [random.normal(), random.normal()]);
            let features = [("a", a), ("b", b), ("who", subject as f64), ("absent", f64::NAN)]
                .map(|(name, value)| (name.into(), value))
                .into();
            Example { subject: subject.to_string(), features, is_signal: label(subject, a, b) }
        };
        (0..320).map(example).collect()
    }

    #[test]
    fn a_rule_is_learnt_but_a_subjects_identity_does_not_leak() {
        let at_half = |examples: Vec<Example>| cross_validate(&examples, 0).unwrap().swap_remove(7);
        let learnt = at_half(examples(|_, a, b| a > 0.0 && b > -0.5));
        assert!(learnt.recall.unwrap() > 95.0 && learnt.precision.unwrap() > 95.0);
        assert!(at_half(examples(|subject, _, _| subject % 2 == 0)).precision.unwrap() < 55.0);
    }

    #[test]
    fn a_model_of_format_1_still_opens_and_a_looping_one_is_refused() {
        let stored: Forest =
            serde_json::from_str(r#"{"features": ["ar1"], "trees": [[[0, 0.5, 2], 0.0, 1.0], [0.5]]}"#).unwrap();
        assert_eq!(stored.validate().and(stored.p_signal(&vec![("ar1".into(), 0.7)])).unwrap(), 0.75);
        assert!(
            serde_json::from_str::<Forest>(r#"{"features": ["ar1"], "trees": [[[0, 0.5, 0], 0.0]]}"#)
                .unwrap()
                .validate()
                .is_err()
        );
    }
}
