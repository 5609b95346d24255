//! One decision tree of the forest.

use restmap_core::numeric::random::Stream;
use serde::{Deserialize, Serialize};

/// A labelled component, with its features in the forest's order.
pub(super) struct Sample {
    pub(super) values: Vec<f64>,
    pub(super) is_signal: bool,
}

/// The nodes, each before those below it. Model files store it, so its form never changes.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Tree {
    nodes: Vec<Node>,
}

/// Stored as a number or as a list of three, which is why the fields have no names.
#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
enum Node {
    /// The share of signal among the samples that ended here.
    Leaf(f64),
    /// A feature, a level, and the node for values above it. The node for the others is the next one.
    Split(usize, f64, usize),
}

impl Tree {
    /// Grows on a bootstrap sample, until each leaf is pure or cannot be split.
    pub(super) fn train(samples: &[Sample], random: &mut Stream) -> Self {
        let mut drawn = Vec::with_capacity(samples.len());
        for _ in samples {
            drawn.push(&samples[random.uniform(0.0, samples.len() as f64) as usize]);
        }
        let mut tree = Self { nodes: Vec::new() };
        tree.grow(&mut drawn, random);
        tree
    }

    /// Adds the subtree for some samples.
    fn grow(&mut self, samples: &mut [&Sample], random: &mut Stream) {
        let tally = Tally::of(samples);
        // A pure node draws them too: the same seed must go on giving the same forest.
        let features = draw_features(samples[0].values.len(), random);
        let split = if tally.is_mixed() { best_split(samples, &features, tally) } else { None };

        let node = self.nodes.len();
        self.nodes.push(Node::Leaf(tally.signals / tally.count));
        let Some(Split { feature, level, .. }) = split else { return };

        sort_by_feature(samples, feature);
        let count_below = samples.partition_point(|sample| sample.values[feature] <= level);
        let (below, above) = samples.split_at_mut(count_below);
        self.grow(below, random);
        self.nodes[node] = Node::Split(feature, level, self.nodes.len());
        self.grow(above, random);
    }

    /// The share of signal in the leaf to which these values lead.
    pub(super) fn vote(&self, values: &[f64]) -> f64 {
        let mut node = 0;
        loop {
            node = match self.nodes[node] {
                Node::Leaf(share) => return share,
                Node::Split(feature, level, above) if values[feature] > level => above,
                Node::Split(..) => node + 1,
            };
        }
    }

    /// Whether every path through it ends in a leaf.
    pub(super) fn is_sound(&self, feature_count: usize) -> bool {
        let is_sound = |number: usize| match self.nodes[number] {
            Node::Leaf(share) => (0.0..=1.0).contains(&share),
            Node::Split(feature, _, above) => feature < feature_count && number + 1 < above && above < self.nodes.len(),
        };
        !self.nodes.is_empty() && (0..self.nodes.len()).all(is_sound)
    }
}

/// How many samples there are, and how many of them are signal.
#[derive(Clone, Copy, Default)]
struct Tally {
    count: f64,
    signals: f64,
}

impl Tally {
    fn of(samples: &[&Sample]) -> Self {
        let signals = samples.iter().filter(|sample| sample.is_signal).count();
        Self { count: samples.len() as f64, signals: signals as f64 }
    }

    fn is_mixed(self) -> bool {
        self.signals > 0.0 && self.signals < self.count
    }

    fn without(self, part: Self) -> Self {
        Self { count: self.count - part.count, signals: self.signals - part.signals }
    }

    /// Half of Gini's impurity, times the number of samples.
    fn impurity(self) -> f64 {
        self.signals * (self.count - self.signals) / self.count
    }
}

#[derive(Clone, Copy)]
struct Split {
    feature: usize,
    level: f64,
    /// Of both sides together.
    impurity: f64,
}

/// The features that one node may split on: the square root of their number, as is usual for classification.
fn draw_features(count: usize, random: &mut Stream) -> Vec<usize> {
    let mut features: Vec<usize> = (0..count).collect();
    random.shuffle(&mut features);
    features.truncate((count as f64).sqrt().ceil() as usize);
    features
}

/// The split that leaves the least impurity; none if the samples are alike in all these features.
fn best_split(samples: &mut [&Sample], features: &[usize], all: Tally) -> Option<Split> {
    let mut best: Option<Split> = None;
    for &feature in features {
        sort_by_feature(samples, feature);
        let mut below = Tally::default();
        for pair in samples.windows(2) {
            below.count += 1.0;
            below.signals += f64::from(pair[0].is_signal);
            let impurity = below.impurity() + all.without(below).impurity();
            let level = (pair[0].values[feature] + pair[1].values[feature]) / 2.0;
            let parts_the_pair = level < pair[1].values[feature];
            if parts_the_pair && best.is_none_or(|best| impurity < best.impurity) {
                best = Some(Split { feature, level, impurity });
            }
        }
    }
    best
}

fn sort_by_feature(samples: &mut [&Sample], feature: usize) {
    samples.sort_by(|a, b| a.values[feature].total_cmp(&b.values[feature]));
}
