//! The kernel for independent rows.
//!
//! Each element's residuals of the nuisance are scaled to length 1. Rearranging them is the same as rearranging the
//! design's orthonormal basis, so the coefficients in many arrangements are one matrix product. [`pooled`] turns them
//! into statistics for complete elements with one variance, and [`uneven`] for all others.

use std::ops::Range;

use ndarray::{Array2, s};
use rayon::prelude::*;
use restmap_core::numeric::linalg::product;

use super::uneven::{Uneven, UnevenBlock};
use super::{Kernel, pooled};
use crate::arrangements::Assignment;
use crate::glm::Fit;
use crate::glm::pieces::Source;
use crate::number::LANES;
use crate::problem::Problem;

/// The most weights that a round holds, 64 MB of them. restmap's own choice: a usual study needs no more, and one with
/// a million arrangements of a thousand subjects would take many gigabytes.
const MOST_WEIGHTS: usize = 16_000_000;

pub(super) struct Linear<'a> {
    problem: Problem<'a>,
    source: Source<'a>,
    uneven: Uneven<'a>,
    /// How many basis vectors the complete elements need. A constant is the same in every order, so their residuals
    /// have no part in it.
    pooled_vectors: usize,
}

pub(super) struct LinearBlock {
    elements: usize,
    /// Rows by all elements; absent if none is complete, or the variances differ.
    pooled: Option<Array2<f32>>,
    uneven: UnevenBlock,
}

impl<'a> Linear<'a> {
    pub(super) fn new(problem: Problem<'a>, fit: &'a Fit) -> Self {
        let model = problem.model;
        let can_skip_constant = !problem.arrangements.flips_signs() && model.basis.ncols() == model.effects + 1;
        Self {
            problem,
            source: Source { data: problem.data, observed: &fit.statistic },
            uneven: Uneven::new(model),
            pooled_vectors: if can_skip_constant { model.effects } else { model.basis.ncols() },
        }
    }

    /// The design's side of the product: for each row of the data, each basis vector's value in each arrangement.
    fn weights(&self, numbers: Range<usize>) -> Array2<f32> {
        let basis = &self.problem.model.basis;
        let mut weights = Array2::zeros((basis.nrows(), basis.ncols() * LANES));
        for (lane, number) in numbers.enumerate() {
            for (mut weights, Assignment { row, sign }) in
                weights.rows_mut().into_iter().zip(self.problem.arrangements.get(number))
            {
                for (vector, value) in basis.row(row).iter().enumerate() {
                    weights[vector * LANES + lane] = (sign * value) as f32;
                }
            }
        }
        weights
    }
}

impl Kernel for Linear<'_> {
    type Block = LinearBlock;
    /// The weights of each batch.
    type Round = Vec<Array2<f32>>;

    fn batches_in_round(&self, affordable: usize) -> usize {
        affordable.min(MOST_WEIGHTS / (LANES * self.problem.model.basis.len())).max(1)
    }

    fn block(&self, columns: Range<usize>) -> LinearBlock {
        let model = self.problem.model;
        let mut residuals = Array2::zeros((model.rows(), columns.len()));
        let mut pieces = model.pieces(self.source.data, columns.clone());
        for piece in &pieces {
            if let Some(own) = &piece.model {
                piece.put_residuals(&own.nuisance_basis(), self.source, columns.start, &mut residuals);
            }
        }
        let piece_count = pieces.len();
        pieces.retain(|piece| model.estimates_df() || !piece.missing.is_empty());
        let uneven = self.uneven.block(&pieces, &residuals, columns.start);
        LinearBlock { elements: columns.len(), pooled: (pieces.len() < piece_count).then_some(residuals), uneven }
    }

    fn round(&self, numbers: Range<usize>) -> Self::Round {
        let firsts = Vec::from_iter(numbers.clone().step_by(LANES));
        firsts.into_par_iter().map(|first| self.weights(first..numbers.end.min(first + LANES))).collect()
    }

    fn statistics(&self, round: &Self::Round, block: &LinearBlock, take: &mut dyn FnMut(&mut Array2<f32>)) {
        let mut statistics = Array2::zeros((LANES, block.elements));
        for weights in round {
            if let Some(residuals) = &block.pooled {
                let weights = weights.slice(s![.., ..self.pooled_vectors * LANES]);
                pooled::fill(self.problem.model, &product(weights.t(), residuals.view()), &mut statistics);
            }
            self.uneven.fill(weights, &block.uneven, &mut statistics);
            take(&mut statistics);
        }
    }
}
