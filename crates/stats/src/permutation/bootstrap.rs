//! The kernel for a random intercept: the wild bootstrap of whole clusters (see Guillaume et al., 2014).
//!
//! The nuisance is fitted by generalised least squares, and all residuals of a cluster get the same sign. That keeps
//! whatever variance and correlation they have, also where the model has these wrong. Then the model is fitted again,
//! with a new variance ratio.
//!
//! A sign changes no stratum's sum of squares, and each coordinate is a signed sum over the clusters. So the coordinates
//! in many arrangements are one matrix product.

use std::ops::Range;

use ndarray::{Array2, Axis, s};
use restmap_core::numeric::linalg::{product, subtract_product};
use restmap_core::numeric::summary::column_squares;
use restmap_core::numeric::{flat, flat_mut, widest};

use super::Kernel;
use crate::glm::mixed::strata::Stratum;
use crate::glm::mixed::{RandomIntercept, reml};
use crate::glm::pieces::Piece;
use crate::glm::{Errors, Fit, Model};
use crate::number::{LANES, Lanes, Number};
use crate::problem::Problem;
use crate::symmetric::Symmetric;

/// The residuals are found again in each round, which spares a copy of the data. With this many batches that takes a
/// small part of the time; restmap's own choice.
const BATCHES: usize = 12;

/// The elements in one matrix product: restmap's own choice, for coordinates that stay in the cache.
const AT_ONCE: usize = 32;

/// The search for an arrangement's variance ratio starts at the observed one. It ends when no step changes the variance
/// of a cluster of four rows by more than this share, or else after so many steps. restmap's own choices: in small and very
/// unbalanced designs, the statistic is then within 1% of the exact one.
const SETTLED: f32 = 0.003;
const MOST_STEPS: usize = 16;

/// A floor under the residual variance, for data of length 1. restmap's own choice, far below rounding.
const SMALLEST_VARIANCE: f64 = 1e-12;

pub(super) struct Bootstrap<'a> {
    pub(super) problem: Problem<'a>,
    pub(super) fit: &'a Fit,
}

impl Kernel for Bootstrap<'_> {
    type Block = Range<usize>;
    /// The sign of each row in each arrangement.
    type Round = Array2<f32>;

    fn batches_in_round(&self, _: usize) -> usize {
        BATCHES
    }

    fn block(&self, columns: Range<usize>) -> Range<usize> {
        columns
    }

    fn round(&self, numbers: Range<usize>) -> Array2<f32> {
        let mut signs = Array2::ones((self.problem.model.rows(), numbers.len().next_multiple_of(LANES)));
        for (mut signs, number) in signs.columns_mut().into_iter().zip(numbers) {
            for (sign, assignment) in signs.iter_mut().zip(self.problem.arrangements.get(number)) {
                *sign = assignment.sign as f32;
            }
        }
        signs
    }

    fn statistics(&self, signs: &Array2<f32>, columns: &Range<usize>, take: &mut dyn FnMut(&mut Array2<f32>)) {
        // Elements by arrangements.
        let mut statistics = Array2::zeros((columns.len(), signs.ncols()));
        for mut piece in self.problem.model.pieces(self.problem.data, columns.clone()) {
            piece.elements.retain(|&element| !self.fit.statistic[element].is_nan());
            if let Some(residuals) = Residuals::new(&piece, self) {
                residuals.fill(signs, columns.start, &mut statistics);
            }
        }
        for batch in statistics.axis_chunks_iter(Axis(1), LANES) {
            take(&mut batch.t().as_standard_layout().into_owned());
        }
    }
}

/// What the nuisance leaves of the elements of a piece.
struct Residuals<'a> {
    piece: &'a Piece<'a>,
    model: &'a Model,
    intercept: &'a RandomIntercept,
    /// Of each element, as observed.
    ratios: Vec<f64>,
    /// For each stratum, its values by the elements. An element's have the length 1 together.
    values: Vec<Array2<f64>>,
    /// For each stratum, their sums of squares.
    squares: Vec<Vec<f64>>,
}

impl<'a> Residuals<'a> {
    fn new(piece: &'a Piece, bootstrap: &Bootstrap) -> Option<Self> {
        let model = piece.model.as_deref()?;
        let Errors::Clustered(intercept) = &model.errors else { return None };
        let ratios: Vec<f64> = piece.elements.iter().map(|&element| bootstrap.fit.variance_ratio[element]).collect();
        let data = piece.values(bootstrap.problem.data);
        let values = intercept.strata.iter().map(|stratum| stratum.values(&data)).collect();
        let mut residuals = Self { piece, model, intercept, ratios, values, squares: Vec::new() };
        residuals.remove_nuisance();
        residuals.scale();
        Some(residuals)
    }

    fn remove_nuisance(&mut self) {
        let strata = &self.intercept.strata;
        let in_stratum =
            |stratum: &Stratum| product(stratum.basis.view(), stratum.design.slice(s![.., self.model.effects..]));
        let nuisances: Vec<Array2<f64>> = strata.iter().map(in_stratum).collect();
        let overlaps = Vec::from_iter(nuisances.iter().map(|nuisance| product(nuisance.t(), nuisance.view())));
        let products =
            nuisances.iter().zip(&self.values).map(|(nuisance, values)| product(values.t(), nuisance.view()));
        let products: Vec<Array2<f64>> = products.collect();

        let vectors = self.model.basis.ncols() - self.model.effects;
        let mut coefficients = Array2::zeros((self.ratios.len(), vectors));
        let mut weighted = Symmetric::zeros(vectors);
        for (element, &ratio) in self.ratios.iter().enumerate() {
            weighted.clear();
            for ((stratum, overlap), products) in strata.iter().zip(&overlaps).zip(&products) {
                let weight = (1.0 + ratio * stratum.factor).recip();
                weighted.add_matrix(weight, overlap);
                coefficients.row_mut(element).scaled_add(weight, &products.row(element));
            }
            weighted.factorise();
            weighted.solve(&mut flat_mut(&mut coefficients)[element * vectors..][..vectors]);
        }
        for (values, nuisance) in self.values.iter_mut().zip(&nuisances) {
            subtract_product(values, nuisance.view(), coefficients.t());
        }
    }

    fn scale(&mut self) {
        self.squares = self.values.iter().map(|values| column_squares(values, 0..values.nrows())).collect();
        let total = |element: usize| self.squares.iter().map(|squares| squares[element]).sum();
        let totals = ndarray::Array1::<f64>::from_shape_fn(self.ratios.len(), total);
        let scales = totals.mapv(|total| total.sqrt().recip());
        for (values, squares) in self.values.iter_mut().zip(&mut self.squares) {
            *values *= &scales;
            for (squares, total) in squares.iter_mut().zip(&totals) {
                *squares /= total;
            }
        }
    }

    /// Writes into a matrix of the elements from `first` on by the arrangements.
    fn fill(&self, signs: &Array2<f32>, first: usize, statistics: &mut Array2<f32>) {
        let strata = &self.intercept.strata;
        let of_clusters = |stratum: &Stratum| {
            signs.select(Axis(0), &Vec::from_iter(stratum.clusters.iter().map(|rows| self.piece.present[rows[0]])))
        };
        let signs: Vec<Array2<f32>> = strata.iter().map(of_clusters).collect();
        let arrangements = statistics.ncols();
        let mut refit = Refit::new(self.model, self.intercept);
        for start in (0..self.ratios.len()).step_by(AT_ONCE) {
            let elements = start..self.ratios.len().min(start + AT_ONCE);
            let in_stratum = |place: usize| product(self.parts(place, elements.clone()).t(), signs[place].view());
            let coordinates: Vec<Array2<f32>> = (0..strata.len()).map(in_stratum).collect();
            for element in elements.clone() {
                let row =
                    &mut flat_mut(statistics)[(self.piece.elements[element] - first) * arrangements..][..arrangements];
                let squares = Vec::from_iter(self.squares.iter().map(|squares| squares[element]));
                let source =
                    Coordinates { by_stratum: &coordinates, element: element - start, elements: elements.len() };
                widest(
                    #[inline(always)]
                    || {
                        for (batch, target) in row.as_chunks_mut().0.iter_mut().enumerate() {
                            refit.take(&source, batch, &squares);
                            *target = refit.statistic(self.ratios[element]).0;
                        }
                    },
                );
            }
        }
    }

    /// Each cluster's part of the coordinates of some elements in a stratum: a column for each coordinate and element.
    fn parts(&self, place: usize, elements: Range<usize>) -> Array2<f32> {
        let stratum = &self.intercept.strata[place];
        let width = stratum.coordinate_count() * elements.len();
        let mut parts = Array2::zeros((stratum.clusters.len(), width));
        for (number, &cluster) in stratum.owners.iter().enumerate() {
            let values = &flat(&self.values[place])[number * self.ratios.len()..][elements.clone()];
            let of_cluster = flat_mut(&mut parts)[cluster * width..][..width].chunks_exact_mut(elements.len());
            for (parts, weight) in of_cluster.zip(stratum.basis.row(number)) {
                for (part, value) in parts.iter_mut().zip(values) {
                    *part += (weight * value) as f32;
                }
            }
        }
        parts
    }
}

/// Where one element's coordinates lie among those of several.
struct Coordinates<'a> {
    /// A row for each coordinate and element, and a column for each arrangement.
    by_stratum: &'a [Array2<f32>],
    element: usize,
    elements: usize,
}

/// The fit of one element in a batch of arrangements.
struct Refit<'a> {
    model: &'a Model,
    intercept: &'a RandomIntercept,
    coordinates: Vec<Lanes>,
    rotated: Vec<Lanes>,
    /// Of each component.
    squares: Vec<Lanes>,
    covariance: Symmetric<Lanes>,
}

impl<'a> Refit<'a> {
    fn new(model: &'a Model, intercept: &'a RandomIntercept) -> Self {
        let zeros = |length: usize| vec![Lanes::of(0.0); length];
        Self {
            model,
            intercept,
            coordinates: zeros(intercept.rotation.ncols()),
            rotated: zeros(intercept.rotation.nrows()),
            squares: zeros(intercept.components.len()),
            covariance: Symmetric::zeros(model.effects),
        }
    }

    /// `squares` are the element's in each stratum.
    #[inline(always)]
    fn take(&mut self, source: &Coordinates, batch: usize, squares: &[f64]) {
        let (of_residuals, of_rests) = self.squares.split_at_mut(self.rotated.len() - self.model.effects);
        let mut next = 0;
        for ((all, &total), rest) in source.by_stratum.iter().zip(squares).zip(of_rests) {
            *rest = Lanes::of(total);
            for row in (source.element..all.nrows()).step_by(source.elements) {
                let coordinate = Lanes(flat(all)[row * all.ncols()..].as_chunks().0[batch]);
                *rest = *rest - coordinate * coordinate;
                self.coordinates[next] = coordinate;
                next += 1;
            }
            *rest = rest.at_least(0.0);
        }
        let rows = flat(&self.intercept.rotation).chunks_exact(self.coordinates.len());
        for (rotated, weights) in self.rotated.iter_mut().zip(rows) {
            let mut sum = Lanes::of(0.0);
            for (&coordinate, &weight) in self.coordinates.iter().zip(weights) {
                sum = sum + Lanes::of(weight) * coordinate;
            }
            *rotated = sum;
        }
        for (squares, &residual) in of_residuals.iter_mut().zip(&self.rotated[self.model.effects..]) {
            *squares = residual * residual;
        }
    }

    #[inline(always)]
    fn statistic(&mut self, observed_ratio: f64) -> Lanes {
        let components = &self.intercept.components;
        let mut ratio = Lanes::of(observed_ratio);
        for _ in 0..MOST_STEPS {
            let last = ratio;
            ratio = reml::improved_ratio(components, &self.squares, last);
            if ((ratio - last) / (ratio + Lanes::of(0.25))).are_within(SETTLED) {
                break;
            }
        }
        let variance = reml::residual_variance(components, &self.squares, ratio).at_least(SMALLEST_VARIANCE);
        let f = self.intercept.explained(ratio, &mut self.rotated, &mut self.covariance) / variance;
        if self.model.is_t() { f.with_sign_of(self.rotated[0]) } else { f }
    }
}
