//! The statistics of rearranged residuals where some rows lack the element, or groups have a variance each.
//!
//! A gap stays with its subject, and the design moves. So each arrangement is the very analysis of a study whose
//! subjects had those other rows of the design, and neighbours with other gaps stay as alike as they are.
//!
//! The basis is not orthonormal on the rows that are there. Its overlap BᵀB is that of all rows, less the products of the
//! rows that the gaps have drawn. With the dot products c = Bᵀy, the coefficients β solve BᵀB β = c. A group's residual
//! sum of squares is yᵀy - 2 βᵀc + βᵀ BᵀB β, each for its own rows; no arrangement takes a subject out of its group.
//! The groups' degrees of freedom are kept as observed, although moving the gaps shifts them by a fraction.

use std::borrow::Cow;

use ndarray::{Array2, Axis};
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::{flat, widest};

use super::pooled::SMALLEST_RESIDUAL;
use crate::glm::pieces::Piece;
use crate::glm::variance_groups::{Group, GroupSize, Statistic, g_statistic, uncertainty_of_weights};
use crate::glm::{Errors, Model};
use crate::number::{LANES, Lanes, Number};
use crate::symmetric::Symmetric;

/// A floor under a group's residual sum of squares, for data of length 1. restmap's own choice, far below rounding.
const SMALLEST_OF_GROUP: f64 = 1e-12;

pub(super) struct Uneven<'a> {
    model: &'a Model,
    /// With one variance, all rows are one group.
    groups: Cow<'a, [Group]>,
    statistic: Option<Statistic>,
}

/// The uneven elements of a block.
pub(super) struct UnevenBlock {
    patterns: Vec<Pattern>,
    /// For each group, the elements of one pattern after another by its rows.
    residuals: Vec<Array2<f32>>,
    /// For each group, their sums of squares.
    squares: Vec<Vec<f64>>,
}

/// Elements with the same gaps.
struct Pattern {
    /// In the block.
    places: Vec<usize>,
    residual_df: f64,
    /// The places of the groups that have any row left. The next two are of these.
    groups: Vec<usize>,
    sizes: Vec<GroupSize>,
    gaps: Vec<Vec<usize>>,
}

fn groups_of(model: &Model) -> Cow<'_, [Group]> {
    match &model.errors {
        Errors::Unequal(unequal) => unequal.groups.as_slice().into(),
        _ => vec![Group::new(&model.basis, 0, (0..model.rows()).collect())].into(),
    }
}

impl<'a> Uneven<'a> {
    pub(super) fn new(model: &'a Model) -> Self {
        let statistic = match &model.errors {
            Errors::Unequal(unequal) => Some(unequal.statistic),
            _ => None,
        };
        Self { model, groups: groups_of(model), statistic }
    }

    /// `residuals` are rows by the elements from `first` on.
    pub(super) fn block(&self, pieces: &[Piece], residuals: &Array2<f32>, first: usize) -> UnevenBlock {
        let patterns: Vec<Pattern> = pieces.iter().filter_map(|piece| self.pattern(piece, first)).collect();
        let places: Vec<usize> = patterns.iter().flat_map(|pattern| &pattern.places).copied().collect();
        let of_group = |group: &Group| {
            Array2::from_shape_fn((places.len(), group.rows.len()), |(element, row)| {
                residuals[[group.rows[row], places[element]]]
            })
        };
        let residuals: Vec<Array2<f32>> = self.groups.iter().map(of_group).collect();
        let squares =
            |values: &Array2<f32>| values.fold_axis(Axis(1), 0.0, |sum, &value| sum + f64::from(value).powi(2));
        UnevenBlock { patterns, squares: residuals.iter().map(|values| squares(values).to_vec()).collect(), residuals }
    }

    fn pattern(&self, piece: &Piece, first: usize) -> Option<Pattern> {
        let model = piece.model.as_ref()?;
        let places = piece.elements.iter().map(|element| element - first).collect();
        let mut pattern = Pattern {
            places,
            residual_df: model.residual_df(),
            groups: Vec::new(),
            sizes: Vec::new(),
            gaps: Vec::new(),
        };
        for left in groups_of(model).iter() {
            let place = self.groups.iter().position(|group| group.label == left.label)?;
            let is_member = |row: &&usize| self.groups[place].rows.binary_search(row).is_ok();
            pattern.groups.push(place);
            pattern.sizes.push(left.size);
            pattern.gaps.push(piece.missing.iter().filter(is_member).copied().collect());
        }
        Some(pattern)
    }

    /// Writes the statistics of the uneven elements for one batch of `weights`.
    pub(super) fn fill(&self, weights: &Array2<f32>, block: &UnevenBlock, statistics: &mut Array2<f32>) {
        if block.patterns.is_empty() {
            return;
        }
        let dot_products = |(group, residuals): (&Group, &Array2<f32>)| match self.statistic {
            Some(_) => product(residuals.view(), weights.select(Axis(0), &group.rows).view()),
            None => product(residuals.view(), weights.view()),
        };
        let products = self.groups.iter().zip(&block.residuals).map(dot_products).collect();
        let mut solver = Solver::new(self, block, products);
        widest(
            #[inline(always)]
            || {
                let mut element = 0;
                for pattern in &block.patterns {
                    solver.take_design(pattern, weights);
                    for &place in &pattern.places {
                        let Lanes(values) = solver.statistic(pattern, element);
                        for (target, value) in statistics.column_mut(place).iter_mut().zip(values) {
                            *target = value;
                        }
                        element += 1;
                    }
                }
            },
        );
    }
}

/// The normal equations of one pattern after another, in a batch of arrangements.
struct Solver<'a> {
    uneven: &'a Uneven<'a>,
    block: &'a UnevenBlock,
    /// For each group, the elements by their dot products.
    products: Vec<Array2<f32>>,
    /// Of each of the pattern's groups, and factorised of all together.
    overlaps: Vec<Symmetric<Lanes>>,
    whole: Symmetric<Lanes>,
    /// For Welch's test, what a variance of 1 in each group adds to that of the effect.
    shares: Vec<Lanes>,
    /// Workspaces: a vector, each group's 1 / σ², and Σ overlap / σ².
    vector: Vec<Lanes>,
    precisions: Vec<Lanes>,
    weighted: Symmetric<Lanes>,
}

impl<'a> Solver<'a> {
    fn new(uneven: &'a Uneven, block: &'a UnevenBlock, products: Vec<Array2<f32>>) -> Self {
        let vectors = uneven.model.basis.ncols();
        let for_each_group = vec![Lanes::of(0.0); uneven.groups.len()];
        Self {
            uneven,
            block,
            products,
            overlaps: vec![Symmetric::zeros(vectors); uneven.groups.len()],
            whole: Symmetric::zeros(vectors),
            shares: for_each_group.clone(),
            vector: vec![Lanes::of(0.0); vectors],
            precisions: for_each_group,
            weighted: Symmetric::zeros(vectors),
        }
    }

    #[inline(always)]
    fn take_design(&mut self, pattern: &Pattern, weights: &Array2<f32>) {
        self.whole.clear();
        for ((overlap, &group), gaps) in self.overlaps.iter_mut().zip(&pattern.groups).zip(&pattern.gaps) {
            overlap.clear();
            overlap.add_matrix(Lanes::of(1.0), &self.uneven.groups[group].overlap);
            for &gap in gaps {
                for (value, drawn) in self.vector.iter_mut().zip(lanes_in(weights, gap)) {
                    *value = drawn;
                }
                overlap.add_outer(Lanes::of(-1.0), &self.vector);
            }
            self.whole.add(Lanes::of(1.0), overlap);
        }
        self.whole.factorise();
        if self.uneven.statistic == Some(Statistic::Welch) {
            self.vector.fill(Lanes::of(0.0));
            self.vector[0] = Lanes::of(1.0);
            self.whole.solve(&mut self.vector);
            for (share, overlap) in self.shares.iter_mut().zip(&self.overlaps) {
                *share = overlap.quadratic_form(&self.vector);
            }
        }
    }

    #[inline(always)]
    fn statistic(&mut self, pattern: &Pattern, element: usize) -> Lanes {
        self.vector.fill(Lanes::of(0.0));
        for &group in &pattern.groups {
            for (sum, product) in self.vector.iter_mut().zip(lanes_in(&self.products[group], element)) {
                *sum = *sum + product;
            }
        }
        let f = match self.uneven.statistic {
            None => self.with_one_variance(pattern),
            Some(Statistic::Welch) => self.welch(pattern, element),
            Some(Statistic::G) => self.g(pattern, element),
        };
        // Whether it is reduced or solved, the first value has the sign of the effect.
        if self.uneven.model.is_t() { f.with_sign_of(self.vector[0]) } else { f }
    }

    #[inline(always)]
    fn with_one_variance(&mut self, pattern: &Pattern) -> Lanes {
        let model = self.uneven.model;
        self.whole.reduce(&mut self.vector);
        let residual = (Lanes::of(1.0) - self.whole.explained(&self.vector)).at_least(SMALLEST_RESIDUAL.into());
        self.whole.explained(&self.vector[..model.effects]) * Lanes::of(pattern.residual_df / model.effect_df())
            / residual
    }

    /// Turns the dot products into coefficients, and finds each group's 1 / σ².
    #[inline(always)]
    fn fit_groups(&mut self, pattern: &Pattern, element: usize) {
        self.whole.solve(&mut self.vector);
        for (place, &group) in pattern.groups.iter().enumerate() {
            let mut squares = Lanes::of(self.block.squares[group][element]);
            squares = squares + self.overlaps[place].quadratic_form(&self.vector);
            for (&coefficient, product) in self.vector.iter().zip(lanes_in(&self.products[group], element)) {
                squares = squares - Lanes::of(2.0) * coefficient * product;
            }
            self.precisions[place] = Lanes::of(pattern.sizes[place].df) / squares.at_least(SMALLEST_OF_GROUP);
        }
    }

    #[inline(always)]
    fn welch(&mut self, pattern: &Pattern, element: usize) -> Lanes {
        self.fit_groups(pattern, element);
        let mut variance = Lanes::of(0.0);
        for place in 0..pattern.groups.len() {
            variance = variance + self.shares[place] / self.precisions[place];
        }
        self.vector[0] * self.vector[0] / variance.at_least(SMALLEST_OF_GROUP)
    }

    #[inline(always)]
    fn g(&mut self, pattern: &Pattern, element: usize) -> Lanes {
        self.fit_groups(pattern, element);
        let precisions = &self.precisions[..pattern.groups.len()];
        self.weighted.clear();
        for (&precision, overlap) in precisions.iter().zip(&self.overlaps) {
            self.weighted.add(precision, overlap);
        }
        let uncertainty = uncertainty_of_weights(precisions, &pattern.sizes);
        g_statistic(&mut self.weighted, &self.vector[..self.uneven.model.effects], uncertainty)
    }
}

/// One row of a matrix that has [`LANES`] columns for each basis vector.
#[inline(always)]
fn lanes_in(matrix: &Array2<f32>, row: usize) -> impl Iterator<Item = Lanes> {
    let width = matrix.ncols();
    debug_assert!(width.is_multiple_of(LANES));
    Lanes::in_row(&flat(matrix)[row * width..][..width])
}
