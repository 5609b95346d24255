//! A random forest (Breiman, 2001) that gives each component its probability of being signal.
//!
//! It is written here because its stored form must stay readable by every later release, and its training repeatable.

mod tree;
mod validation;

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use restmap_core::numeric::random::Stream;
use serde::{Deserialize, Serialize};

use self::tree::{Sample, Tree};
pub use self::validation::{Score, cross_validate};
use super::features::Features;

/// restmap's own choice: one tree's vote then moves a probability by less than half a per cent.
const TREES: usize = 300;

/// A labelled component.
pub struct Example {
    pub subject: String,
    pub features: Features,
    pub is_signal: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Forest {
    /// The names of the features, in the order in which the trees number them.
    features: Vec<String>,
    trees: Vec<Tree>,
}

/// `threshold` is in per cent.
pub fn is_noise(p_signal: f64, threshold: f64) -> bool {
    p_signal <= threshold / 100.0
}

impl Forest {
    /// Uses the features that every example has.
    pub fn train(examples: &[&Example], seed: u64) -> Result<Self> {
        let signals = examples.iter().filter(|example| example.is_signal).count();
        ensure!(0 < signals && signals < examples.len(), "training needs both signal and noise among the labels");

        let mut features: Vec<String> = examples[0].features.iter().map(|(name, _)| name.clone()).collect();
        features.retain(|name| examples.iter().all(|example| value_of(&example.features, name).is_some()));
        ensure!(!features.is_empty(), "the labelled runs have no feature in common");

        let mut samples = Vec::new();
        for example in examples {
            let values = features.iter().filter_map(|name| value_of(&example.features, name)).collect();
            samples.push(Sample { values, is_signal: example.is_signal });
        }
        let train_tree = |number: usize| Tree::train(&samples, &mut Stream::new(seed, "tree", number));
        Ok(Self { features, trees: (0..TREES).into_par_iter().map(train_tree).collect() })
    }

    /// An error unless every path through every tree ends in a leaf. A forest from a file must pass this before use.
    pub fn validate(&self) -> Result<()> {
        let are_sound = self.trees.iter().all(|tree| tree.is_sound(self.features.len()));
        ensure!(!self.trees.is_empty() && are_sound, "its trees are damaged");
        Ok(())
    }

    /// The mean of the trees' votes.
    pub fn p_signal(&self, features: &Features) -> Result<f64> {
        let mut values = Vec::new();
        for name in &self.features {
            values.push(value_of(features, name).with_context(|| {
                format!(
                    "the classifier uses the feature `{name}`, which this run lacks (it needs motion or tissue maps)"
                )
            })?);
        }
        let votes: f64 = self.trees.iter().map(|tree| tree.vote(&values)).sum();
        Ok(votes / self.trees.len() as f64)
    }
}

/// None if the feature is absent or not finite.
fn value_of(features: &Features, name: &str) -> Option<f64> {
    let (_, value) = features.iter().find(|(known, _)| known == name)?;
    value.is_finite().then_some(*value)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn forest(trees: &str) -> Forest {
        serde_json::from_str(&format!(r#"{{"features": ["ar1"], "trees": {trees}}}"#)).unwrap()
    }

    #[test]
    fn a_model_of_format_1_still_opens_and_a_looping_one_is_refused() {
        let stored = forest("[[[0, 0.5, 2], 0.0, 1.0], [0.5]]");
        stored.validate().unwrap();
        assert_eq!(stored.p_signal(&vec![("ar1".into(), 0.7)]).unwrap(), 0.75);

        let looping = forest("[[[0, 0.5, 0], 0.0]]");
        assert!(looping.validate().is_err());
    }
}
