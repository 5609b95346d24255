//! The ways of reordering subjects or flipping their signs under the null hypothesis (Winkler et al., 2014, 2015).
//!
//! What moves or changes its sign is a *unit*: a row, a family of rows, or the rows of one random intercept. Units swap
//! places only within a *pool*, whose units have as many rows in the same blocks.

use std::collections::BTreeMap;
use std::fmt;

use ndarray::s;
use restmap_core::numeric::random::Stream;

use crate::glm::{Errors, Model, rows_by_label};

/// What limits the arrangements. Each has a label for each row.
#[derive(Clone, Default)]
pub struct Exchangeability {
    /// Rows are permuted only within these.
    pub blocks: Option<Vec<usize>>,
    /// These move as wholes.
    pub families: Option<Vec<usize>>,
}

impl Exchangeability {
    pub(crate) fn is_restricted(&self) -> bool {
        self.blocks.is_some() || self.families.is_some()
    }
}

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
    units: Units,
    flips_signs: bool,
    source: Source,
}

struct Units {
    /// The rows of each.
    rows: Vec<Vec<usize>>,
    /// The units of each.
    pools: Vec<Vec<usize>>,
}

impl Units {
    fn new(model: &Model) -> Self {
        let Exchangeability { blocks, families } = &model.exchangeability;
        let mut rows: Vec<Vec<usize>> = match (families, &model.errors) {
            (Some(labels), _) => rows_by_label(labels).into_values().collect(),
            (None, Errors::Clustered(intercept)) => rows_by_label(&intercept.labels).into_values().collect(),
            (None, _) => (0..model.rows()).map(|row| vec![row]).collect(),
        };
        let block_of = |row: &usize| blocks.as_ref().map(|blocks| blocks[*row]);
        let mut pools = BTreeMap::<Vec<Option<usize>>, Vec<usize>>::new();
        for (unit, rows) in rows.iter_mut().enumerate() {
            rows.sort_by_key(block_of);
            pools.entry(rows.iter().map(block_of).collect()).or_default().push(unit);
        }
        Self { rows, pools: pools.into_values().collect() }
    }

    /// Whether two units of a pool have the same values in the first columns of the design.
    fn are_alike(&self, [a, b]: [usize; 2], model: &Model, columns: usize) -> bool {
        let values = |row: usize| model.columns.slice(s![row, ..columns]);
        self.rows[a].iter().zip(&self.rows[b]).all(|(&a, &b)| values(a) == values(b))
    }

    /// For each unit of a pool, the first one with the same rows of the design. Swapping two of one class changes nothing.
    fn classes(&self, pool: &[usize], model: &Model) -> Vec<usize> {
        let first_alike = |&unit: &usize| {
            pool.iter()
                .copied()
                .find(|&other| self.are_alike([unit, other], model, model.columns.ncols()))
                .unwrap_or(unit)
        };
        pool.iter().map(first_alike).collect()
    }

    fn can_move_the_effect(&self, model: &Model) -> bool {
        self.pools.iter().any(|pool| pool.iter().any(|&unit| !self.are_alike([unit, pool[0]], model, model.effects)))
    }

    /// Each unit keeps its rows, and gets the sign of its number.
    fn with_signs(&self, mut sign_of: impl FnMut(usize) -> f64) -> Arrangement {
        let mut arrangement = vec![Assignment { row: 0, sign: 1.0 }; self.rows.iter().map(Vec::len).sum()];
        for (unit, rows) in self.rows.iter().enumerate() {
            let sign = sign_of(unit);
            for &row in rows {
                arrangement[row] = Assignment { row, sign };
            }
        }
        arrangement
    }

    /// The units of each pool get the design's rows of the units in its order.
    fn in_orders(&self, orders: &[Vec<usize>]) -> Arrangement {
        let mut arrangement = self.with_signs(|_| 1.0);
        for (&unit, &other) in self.pools.iter().flatten().zip(orders.iter().flatten()) {
            for (&own, &row) in self.rows[unit].iter().zip(&self.rows[other]) {
                arrangement[own].row = row;
            }
        }
        arrangement
    }

    /// The bits of an arrangement's number say which units are flipped.
    fn all_sign_flips(&self) -> Vec<Arrangement> {
        let flipped = |number: usize| self.with_signs(|unit| if (number >> unit) & 1 == 1 { -1.0 } else { 1.0 });
        (0..1 << self.rows.len()).map(flipped).collect()
    }

    /// The `count` distinct orders of each pool's classes, from the given ones on.
    fn all_orders(&self, classes: &[Vec<usize>], count: usize) -> Vec<Arrangement> {
        let mut orders = classes.to_vec();
        let mut all = Vec::with_capacity(count);
        for _ in 0..count {
            all.push(self.in_orders(&orders));
            // Like an odometer: a pool steps on when the one before it has come round.
            for (order, first) in orders.iter_mut().zip(classes) {
                advance(order);
                if order != first {
                    break;
                }
            }
        }
        all
    }
}

/// Whether the rows can swap their errors. Those of unequal variance can within blocks that keep the variances apart.
pub(crate) fn errors_are_exchangeable(model: &Model) -> bool {
    match (&model.errors, &model.exchangeability.blocks) {
        (Errors::Equal, _) => true,
        (Errors::Unequal(groups), Some(blocks)) => rows_by_label(blocks)
            .values()
            .all(|rows| rows.iter().all(|&row| groups.labels[row] == groups.labels[rows[0]])),
        _ => false,
    }
}

impl Arrangements {
    /// `wanted` random arrangements beside the observed one, or all that there are if those are no more. `name` sets
    /// the draws of one test apart from those of the others.
    ///
    /// Units are reordered where that is allowed and can change the effect. Otherwise their signs are flipped.
    pub fn new(model: &Model, wanted: usize, seed: u64, name: &str) -> Self {
        let units = Units::new(model);
        let flips_signs = model.tests_a_level() || !errors_are_exchangeable(model) || !units.can_move_the_effect(model);
        let mut source = Source::Random { draws: wanted, seed, name: name.into() };
        let are_few = |distinct: f64| distinct <= (wanted + 1) as f64;
        if !flips_signs {
            let classes: Vec<Vec<usize>> = units.pools.iter().map(|pool| units.classes(pool, model)).collect();
            let distinct = classes.iter().map(|classes| count_orders(classes)).product();
            if are_few(distinct) {
                source = Source::All(units.all_orders(&classes, distinct as usize));
            }
        } else if are_few(2.0_f64.powi(units.rows.len() as i32)) {
            source = Source::All(units.all_sign_flips());
        }
        Self { units, flips_signs, source }
    }

    /// How many there are, the observed one included.
    pub fn count(&self) -> usize {
        match &self.source {
            Source::All(all) => all.len(),
            Source::Random { draws, .. } => draws + 1,
        }
    }

    pub(crate) fn flips_signs(&self) -> bool {
        self.flips_signs
    }

    /// Whether there are no others.
    pub(crate) fn are_all(&self) -> bool {
        matches!(self.source, Source::All(_))
    }

    pub(crate) fn get(&self, number: usize) -> Arrangement {
        match &self.source {
            Source::All(all) => all[number].clone(),
            Source::Random { .. } if number == 0 => self.units.with_signs(|_| 1.0),
            Source::Random { seed, name, .. } => self.draw(&mut Stream::new(*seed, name, number)),
        }
    }

    fn draw(&self, random: &mut Stream) -> Arrangement {
        if self.flips_signs {
            return self.units.with_signs(|_| random.uniform(-1.0, 1.0).signum());
        }
        let mut orders = self.units.pools.clone();
        for order in &mut orders {
            random.shuffle(order);
        }
        self.units.in_orders(&orders)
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

/// n! / (n₁! n₂! …) for classes of n₁, n₂, … subjects. It is a float, since it soon outgrows any integer.
fn count_orders(classes: &[usize]) -> f64 {
    let mut orders = 1.0;
    for (subject, class) in classes.iter().enumerate() {
        let alike_so_far = classes[..=subject].iter().filter(|&other| other == class).count();
        orders *= (subject + 1) as f64 / alike_so_far as f64;
    }
    f64::round(orders)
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

    /// The group of each row in each of all arrangements, and what they are called.
    fn all_groupings(groups: &str, exchangeability: Exchangeability) -> (BTreeSet<String>, String) {
        let groups = groups.as_bytes();
        let effect = Array2::from_shape_fn((groups.len(), 1), |(row, _)| f64::from(groups[row]));
        let model = Model::new(&effect, &Array2::ones(effect.dim())).unwrap().with_exchangeability(exchangeability);
        let arrangements = Arrangements::new(&model, 5000, 0, "");
        let letter = |&Assignment { row, sign }: &Assignment| if sign > 0.0 { char::from(groups[row]) } else { '-' };
        let grouping = |number| arrangements.get(number).iter().map(letter).collect();
        ((0..arrangements.count()).map(grouping).collect(), arrangements.to_string())
    }

    #[test]
    fn subjects_stay_in_their_blocks() {
        let (all, name) = all_groupings("abaab", Exchangeability { blocks: Some(vec![0, 0, 1, 1, 1]), families: None });
        assert_eq!(Vec::from_iter(all), ["abaab", "ababa", "abbaa", "baaab", "baaba", "babaa"]);
        assert_eq!(name, "all 6 permutations");
    }

    #[test]
    fn families_swap_with_those_of_their_size_or_else_are_flipped_as_wholes() {
        let families = |labels: &[usize]| Exchangeability { blocks: None, families: Some(labels.to_vec()) };
        let (all, _) = all_groupings("aabbab", families(&[0, 0, 1, 1, 2, 3]));
        assert_eq!(Vec::from_iter(all), ["aabbab", "aabbba", "bbaaab", "bbaaba"]);
        let (all, name) = all_groupings("abab", families(&[0, 0, 1, 1]));
        assert_eq!(Vec::from_iter(all), ["----", "--ab", "ab--", "abab"]);
        assert_eq!(name, "all 4 sign flips");
    }
}
