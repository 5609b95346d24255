//! The ways of reordering subjects or flipping their signs under the null hypothesis.

use std::fmt;

use restmap_core::numeric::random::Stream;

use crate::glm::Model;

/// What one subject gets in an arrangement.
#[derive(Clone, Copy)]
pub(crate) struct Assignment {
    /// Its row of the design.
    pub(crate) row: usize,
    /// 1, or -1 if its values are flipped.
    pub(crate) sign: f64,
}

/// An assignment for each subject.
type Arrangement = Vec<Assignment>;

enum Source {
    /// Every distinct arrangement, which makes the test exact.
    All(Vec<Arrangement>),
    /// Each is drawn from a stream that depends only on its number, so that threads can take them in any order.
    Random { draws: usize, seed: u64, name: String },
}

/// The observed arrangement, which has the number 0, and then the others.
pub struct Arrangements {
    subjects: usize,
    flips_signs: bool,
    source: Source,
}

impl Arrangements {
    /// `wanted` random arrangements beside the observed one, or all that there are if those are no more. `name` sets
    /// the draws of one test apart from those of the others.
    pub fn new(model: &Model, wanted: usize, seed: u64, name: &str) -> Self {
        let subjects = model.subjects();
        let classes = classes(model);
        let distinct = if model.flips_signs { 2.0_f64.powi(subjects as i32) } else { count_orders(&classes) };
        let source = if distinct > (wanted + 1) as f64 {
            Source::Random { draws: wanted, seed, name: name.into() }
        } else if model.flips_signs {
            Source::All(all_sign_flips(subjects))
        } else {
            Source::All(all_orders(classes, distinct as usize))
        };
        Self { subjects, flips_signs: model.flips_signs, source }
    }

    /// How many there are, the observed one included.
    pub fn count(&self) -> usize {
        match &self.source {
            Source::All(all) => all.len(),
            Source::Random { draws, .. } => draws + 1,
        }
    }

    pub(crate) fn get(&self, number: usize) -> Arrangement {
        match &self.source {
            Source::All(all) => all[number].clone(),
            Source::Random { .. } if number == 0 => self.observed(),
            Source::Random { seed, name, .. } => self.draw(&mut Stream::new(*seed, name, number)),
        }
    }

    fn observed(&self) -> Arrangement {
        (0..self.subjects).map(|row| Assignment { row, sign: 1.0 }).collect()
    }

    fn draw(&self, random: &mut Stream) -> Arrangement {
        let mut arrangement = self.observed();
        if self.flips_signs {
            for assignment in &mut arrangement {
                assignment.sign = random.uniform(-1.0, 1.0).signum();
            }
        } else {
            random.shuffle(&mut arrangement);
        }
        arrangement
    }
}

impl fmt::Display for Arrangements {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let kind = if self.flips_signs { "sign flips" } else { "permutations" };
        match &self.source {
            Source::All(all) => write!(formatter, "all {} {kind}", all.len()),
            Source::Random { draws, .. } => write!(formatter, "{draws} random {kind}"),
        }
    }
}

/// For each subject, the first one with the same row of the design. Swapping two of one class changes nothing.
fn classes(model: &Model) -> Vec<usize> {
    let design = &model.columns;
    let first_alike = |subject| (0..subject).find(|&other| design.row(other) == design.row(subject));
    (0..model.subjects()).map(|subject| first_alike(subject).unwrap_or(subject)).collect()
}

/// n! / (n₁! n₂! …) for classes of n₁, n₂, … subjects. It is a float, since it soon outgrows any integer.
fn count_orders(classes: &[usize]) -> f64 {
    let mut orders = 1.0;
    for (subject, class) in classes.iter().enumerate() {
        let alike_so_far = classes[..=subject].iter().filter(|&other| other == class).count();
        orders *= (subject + 1) as f64 / alike_so_far as f64;
    }
    f64::round(orders)
}

/// The bits of an arrangement's number say which subjects are flipped.
fn all_sign_flips(subjects: usize) -> Vec<Arrangement> {
    let assignment = |number: usize, row: usize| {
        let is_flipped = (number >> row) & 1 == 1;
        Assignment { row, sign: if is_flipped { -1.0 } else { 1.0 } }
    };
    (0..1 << subjects).map(|number| (0..subjects).map(|row| assignment(number, row)).collect()).collect()
}

/// The `count` distinct orders of the classes, from the given one on.
fn all_orders(mut classes: Vec<usize>, count: usize) -> Vec<Arrangement> {
    let mut all = Vec::with_capacity(count);
    for _ in 0..count {
        all.push(classes.iter().map(|&row| Assignment { row, sign: 1.0 }).collect());
        advance(&mut classes);
    }
    all
}

/// Steps to the next order in the dictionary's sense; after the last comes the first.
fn advance(order: &mut [usize]) {
    // The longest tail that never rises is in its last order. It starts over, and the item before it moves on.
    let tail = (1..order.len()).rev().find(|&i| order[i - 1] < order[i]).unwrap_or(0);
    order[tail..].reverse();
    if tail > 0
        && let Some(next_larger) = (tail..order.len()).find(|&i| order[i] > order[tail - 1])
    {
        order.swap(tail - 1, next_larger);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use ndarray::{Array2, array};

    use super::*;

    #[test]
    fn small_designs_are_enumerated_once_each_from_the_observed_on() {
        let group = array![[1.0], [0.0], [1.0], [0.0], [0.0], [1.0]];
        let model = Model::new(&group, &Array2::ones((6, 1))).unwrap();
        let arrangements = Arrangements::new(&model, 5000, 0, "");
        let rows = |number| -> Vec<usize> { arrangements.get(number).iter().map(|subject| subject.row).collect() };
        let distinct: BTreeSet<_> = (0..arrangements.count()).map(rows).collect();
        assert_eq!(rows(0), [0, 1, 0, 1, 1, 0]);
        assert_eq!(distinct.len(), 20);
        assert_eq!(arrangements.to_string(), "all 20 permutations");
        assert_eq!(Arrangements::new(&model, 10, 0, "").to_string(), "10 random permutations");
    }
}
