//! The ways of reordering subjects or flipping their signs under the null hypothesis.

use restmap_core::numeric::random::Stream;

use super::glm::Model;

/// For each subject, the row of the design that it gets and its sign.
pub(super) type Arrangement = Vec<(usize, f64)>;

/// The observed arrangement, then the others.
pub struct Arrangements {
    subjects: usize,
    flips_signs: bool,
    count: usize,
    /// All arrangements, where they are no more than were asked for.
    all: Option<Vec<Arrangement>>,
    seed: u64,
    name: String,
}

/// Steps to the next ordering of a list with repeats; after the last comes the first.
fn advance(order: &mut [usize]) {
    let tail = (1..order.len()).rev().find(|&i| order[i - 1] < order[i]).unwrap_or(0);
    order[tail..].reverse();
    if let Some(swap) = (tail..order.len()).find(|&i| tail > 0 && order[i] > order[tail - 1]) {
        order.swap(tail - 1, swap);
    }
}

impl Arrangements {
    pub fn new(model: &Model, wanted: usize, seed: u64, name: &str) -> Self {
        let (subjects, rows) = (model.subjects(), &model.columns);
        // Subjects with the same row of the design are one class, and swapping them changes nothing.
        let mut classes: Vec<usize> =
            (0..subjects).map(|i| (0..i).find(|&j| rows.row(j) == rows.row(i)).unwrap_or(i)).collect();
        let ways = |i: usize| {
            if model.flips_signs {
                2.0
            } else {
                (i + 1) as f64 / classes[..=i].iter().filter(|&&c| c == classes[i]).count() as f64
            }
        };
        let distinct = (0..subjects).map(ways).product::<f64>().round();
        let next = |number: usize| -> Arrangement {
            if model.flips_signs {
                return (0..subjects).map(|i| (i, if number >> i & 1 == 0 { 1.0 } else { -1.0 })).collect();
            }
            let arrangement = classes.iter().map(|&class| (class, 1.0)).collect();
            advance(&mut classes);
            arrangement
        };
        let all: Option<Vec<_>> = (distinct <= (wanted + 1) as f64).then(|| (0..distinct as usize).map(next).collect());
        Self {
            subjects,
            flips_signs: model.flips_signs,
            count: all.as_ref().map_or(wanted + 1, Vec::len),
            all,
            seed,
            name: name.into(),
        }
    }

    /// How many there are, the observed one included.
    pub fn count(&self) -> usize {
        self.count
    }

    pub(super) fn get(&self, number: usize) -> Arrangement {
        if let Some(all) = &self.all {
            return all[number].clone();
        }
        let mut arrangement: Arrangement = (0..self.subjects).map(|i| (i, 1.0)).collect();
        let mut random = Stream::new(self.seed, &self.name, number);
        match (number, self.flips_signs) {
            (0, _) => {}
            (_, true) => arrangement.iter_mut().for_each(|(_, sign)| *sign = random.uniform(-1.0, 1.0).signum()),
            (_, false) => random.shuffle(&mut arrangement),
        }
        arrangement
    }
}

impl std::fmt::Display for Arrangements {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let kind = if self.flips_signs { "sign flips" } else { "permutations" };
        if self.all.is_some() {
            write!(f, "all {} {kind}", self.count)
        } else {
            write!(f, "{} random {kind}", self.count - 1)
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array2, array};

    use super::*;

    #[test]
    fn small_designs_are_enumerated_once_each_from_the_observed_on() {
        let model = Model::new(&array![[1.0], [0.0], [1.0], [0.0], [0.0], [1.0]], &Array2::ones((6, 1))).unwrap();
        let arrangements = Arrangements::new(&model, 5000, 0, "");
        let labels = |number| arrangements.get(number).iter().map(|(row, _)| *row).collect::<Vec<_>>();
        assert_eq!(labels(0), [0, 1, 0, 1, 1, 0]);
        assert_eq!((0..arrangements.count()).map(labels).collect::<std::collections::BTreeSet<_>>().len(), 20);
        assert_eq!(arrangements.to_string(), "all 20 permutations");
        assert_eq!(Arrangements::new(&model, 10, 0, "").to_string(), "10 random permutations");
    }
}
