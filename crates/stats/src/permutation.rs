//! The permutation engine, after Freedman and Lane (see Winkler et al., 2014): `--n-permutations`.
//!
//! The nuisance is taken out of the data once, and each element is scaled to length 1. Rearranging those residuals is
//! the same as rearranging the design's orthonormal basis, so many arrangements are one matrix product, and the
//! residual sum of squares is 1 less the squared coefficients.
//!
//! The inner loops give t as t · |t|, its signed square, which sorts as t does and needs no root. They are inlined into
//! [`vectorised`], so that they are compiled for the processor's wider instructions.

use std::ops::Range;

use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::projection::remove_span;
use restmap_core::numeric::summary::column_squares;
use restmap_core::numeric::{flat, flat_mut, vectorised};

use crate::arrangements::{Arrangements, Assignment};
use crate::glm::{Model, block, blocks};
pub use crate::null::Null;
use crate::welch::Welch;

/// The arrangements in one matrix product: restmap's own choice, between the speed of a larger product and the memory
/// for as many maps in each thread.
const BATCH: usize = 48;
/// The most weights of batches that are held at once, 64 MB of them. restmap's own choice: a usual study needs no more,
/// and one with a million arrangements of a thousand subjects would take many gigabytes.
const MOST_WEIGHTS: usize = 16_000_000;

/// Floors under the denominators, which rounding can bring to zero or below where an arrangement fits perfectly.
/// restmap's own choices: the first is the precision of an `f32` near 1.
const SMALLEST_RESIDUAL: f32 = 1e-7;
const SMALLEST_WELCH_VARIANCE: f64 = 1e-12;

/// The design's side of the product for some arrangements. An arrangement's place among them is its slot.
struct Batch {
    arrangements: usize,
    /// By subjects. Each slot has a row for each basis vector that is used, and for Welch's test each of these again
    /// with zeros outside the first group.
    rows: Array2<f32>,
    /// For Welch's test, slots by subjects: 1 for those in the first group.
    in_first: Array2<f32>,
}

/// Computes the statistics of every element in every arrangement.
pub struct Engine<'a> {
    model: &'a Model,
    arrangements: &'a Arrangements,
    /// How many basis vectors are used. A constant is the same in every order, so the residuals have no part in it.
    vectors: usize,
    /// For Welch's test, the products of the basis vectors within the first group.
    overlap: Array2<f64>,
}

impl<'a> Engine<'a> {
    pub fn new(model: &'a Model, arrangements: &'a Arrangements) -> Self {
        let can_skip_constant = !model.flips_signs && model.basis.ncols() == model.effects + 1;
        let vectors = if can_skip_constant { model.effects } else { model.basis.ncols() };
        let within_first = Array2::from_shape_fn((model.subjects(), vectors), |(row, vector)| {
            if model.is_in_first_group(row) { model.basis[[row, vector]] } else { 0.0 }
        });
        let overlap = product(within_first.t(), within_first.view());
        Self { model, arrangements, vectors, overlap }
    }

    /// The largest |t| or F of each arrangement. `observed` are the fitted statistics, NaN for elements to leave out.
    /// The threads share out the elements, so the data are not copied.
    pub fn maxima(&self, data: &Array2<f32>, observed: &[f64]) -> Vec<f64> {
        let weights_in_a_batch = BATCH * self.rows_per_slot() * self.model.subjects();
        self.maxima_in_rounds(data, observed, MOST_WEIGHTS.div_ceil(weights_in_a_batch))
    }

    fn maxima_in_rounds(&self, data: &Array2<f32>, observed: &[f64], batches_at_once: usize) -> Vec<f64> {
        let mut maxima = Vec::new();
        for first in (0..self.arrangements.count().div_ceil(BATCH)).step_by(batches_at_once) {
            let batches: Vec<Batch> = self.batches_from(first).take(batches_at_once).collect();
            maxima.extend(self.maxima_of(&batches, data, observed));
        }
        maxima
    }

    fn maxima_of(&self, batches: &[Batch], data: &Array2<f32>, observed: &[f64]) -> Vec<f64> {
        // Maxima are kept as bits: those of non-negative floats sort as the floats do, and a maximum of integers can be
        // vectorised.
        let zeros = || vec![0_u32; batches.iter().map(|batch| batch.arrangements).sum()];
        let add_block = |mut maxima: Vec<u32>, columns: Range<usize>| {
            let residuals = self.residuals(data, columns, observed);
            for (batch, maxima) in batches.iter().zip(maxima.chunks_mut(BATCH)) {
                self.statistics(
                    batch,
                    &residuals,
                    #[inline(always)]
                    |slot, statistics| {
                        let mut maximum = maxima[slot];
                        for statistic in statistics {
                            maximum = maximum.max(statistic.abs().to_bits());
                        }
                        maxima[slot] = maximum;
                    },
                );
            }
            maxima
        };
        let merge = |a: Vec<u32>, b: Vec<u32>| a.into_iter().zip(b).map(|(a, b)| a.max(b)).collect();
        let maxima = blocks(data.ncols()).into_par_iter().fold(zeros, add_block).reduce(zeros, merge);
        maxima.into_iter().map(|bits| self.unsquared(f32::from_bits(bits)).into()).collect()
    }

    /// `summarise` of each arrangement's whole map, which is 0 for the elements that are left out. It gets a workspace
    /// from `prepare`. The threads share out the arrangements, so this holds a second copy of the data.
    pub fn summaries<W, T: Send>(
        &self,
        data: &Array2<f32>,
        observed: &[f64],
        prepare: impl Fn() -> W + Sync + Send,
        summarise: impl Fn(&mut W, &[f32]) -> T + Sync + Send,
    ) -> Vec<T> {
        let elements = data.ncols();
        let residuals: Vec<Array2<f32>> =
            blocks(elements).into_par_iter().map(|columns| self.residuals(data, columns, observed)).collect();
        let buffers = || (prepare(), Array2::zeros((BATCH, elements)));
        let summarise_batch = |(workspace, maps): &mut (W, Array2<f32>), batch: Batch| -> Vec<T> {
            self.fill_maps(&batch, &residuals, maps);
            let filled = flat(maps).chunks(elements.max(1)).take(batch.arrangements);
            filled.map(|map| summarise(workspace, map)).collect()
        };
        self.batches_from(0).map_init(buffers, summarise_batch).flatten_iter().collect()
    }

    /// Writes each arrangement's t or F into the row of its slot, from the residuals of one block after another.
    fn fill_maps(&self, batch: &Batch, blocks: &[Array2<f32>], maps: &mut Array2<f32>) {
        let elements = maps.ncols();
        let maps = flat_mut(maps);
        let mut start = 0;
        for residuals in blocks {
            self.statistics(
                batch,
                residuals,
                #[inline(always)]
                |slot, statistics| {
                    for (target, &statistic) in maps[slot * elements + start..].iter_mut().zip(statistics) {
                        *target = self.unsquared(statistic);
                    }
                },
            );
            start += residuals.ncols();
        }
    }

    /// t from its signed square; F as it is.
    #[inline(always)]
    fn unsquared(&self, statistic: f32) -> f32 {
        if self.model.is_t() { statistic.abs().sqrt().copysign(statistic) } else { statistic }
    }

    fn batches_from(&self, first: usize) -> impl IndexedParallelIterator<Item = Batch> {
        let count = self.arrangements.count();
        let numbers = move |batch: usize| batch * BATCH..count.min((batch + 1) * BATCH);
        (first..count.div_ceil(BATCH)).into_par_iter().map(move |batch| self.batch(numbers(batch)))
    }

    fn rows_per_slot(&self) -> usize {
        if self.model.is_welch() { 2 * self.vectors } else { self.vectors }
    }

    fn batch(&self, numbers: Range<usize>) -> Batch {
        let model = self.model;
        let arrangements = numbers.len();
        let rows_per_slot = self.rows_per_slot();
        let mut rows = Array2::zeros((arrangements * rows_per_slot, model.subjects()));
        let mut in_first = Array2::zeros((if model.is_welch() { arrangements } else { 0 }, model.subjects()));
        for (slot, number) in numbers.enumerate() {
            let top = slot * rows_per_slot;
            for (subject, Assignment { row, sign }) in self.arrangements.get(number).into_iter().enumerate() {
                let is_first = model.is_in_first_group(row);
                for vector in 0..self.vectors {
                    let weight = (sign * model.basis[[row, vector]]) as f32;
                    rows[[top + vector, subject]] = weight;
                    if is_first {
                        rows[[top + self.vectors + vector, subject]] = weight;
                    }
                }
                if is_first {
                    in_first[[slot, subject]] = 1.0;
                }
            }
        }
        Batch { arrangements, rows, in_first }
    }

    /// The residuals of the nuisance in a block, of length 1; zero for an element without a statistic.
    fn residuals(&self, data: &Array2<f32>, columns: Range<usize>, observed: &[f64]) -> Array2<f32> {
        let observed = &observed[columns.clone()];
        let mut values = block(data, columns);
        remove_span(&self.model.nuisance_basis(), &mut values);
        let squares = column_squares(&values, 0..values.nrows());
        let scales: Vec<f64> = squares.into_iter().map(|sum| sum.sqrt().recip()).collect();
        Array2::from_shape_fn(values.dim(), |(subject, element)| {
            if observed[element].is_nan() { 0.0 } else { (values[[subject, element]] * scales[element]) as f32 }
        })
    }

    /// Calls `take` with each slot and its statistics in a block: F, or the signed square of t.
    fn statistics(&self, batch: &Batch, residuals: &Array2<f32>, take: impl FnMut(usize, &[f32])) {
        let coefficients = product(batch.rows.view(), residuals.view());
        vectorised(
            #[inline(always)]
            || match &self.model.welch {
                Some(welch) => self.welch_statistics(welch, batch, residuals, &coefficients, take),
                None => self.pooled_statistics(&coefficients, take),
            },
        );
    }

    /// F = (df₂ / df₁) · Σ c² over the effect's vectors / (1 - Σ c² over all vectors), and t² is the F of one vector.
    #[inline(always)]
    fn pooled_statistics(&self, coefficients: &Array2<f32>, mut take: impl FnMut(usize, &[f32])) {
        let elements = coefficients.ncols();
        let effects = self.model.effects;
        let df_ratio = (self.model.residual_df() / self.model.effect_df()) as f32;
        let mut statistics = vec![0.0_f32; elements];
        // First each element's residual sum of squares, and then the ratio over it.
        let mut factors = vec![0.0_f32; elements];
        for (slot, rows) in flat(coefficients).chunks_exact(self.vectors * elements).enumerate() {
            factors.fill(1.0);
            for row in rows.chunks_exact(elements) {
                for (residual, c) in factors.iter_mut().zip(row) {
                    *residual -= c * c;
                }
            }
            for ((statistic, c), factor) in statistics.iter_mut().zip(rows).zip(&mut factors) {
                // A comparison is cheaper than `max`, which looks out for NaN.
                let residual = if *factor > SMALLEST_RESIDUAL { *factor } else { SMALLEST_RESIDUAL };
                let square = c * if effects == 1 { c.abs() } else { *c };
                *factor = df_ratio / residual;
                *statistic = square * *factor;
            }
            for row in rows.chunks_exact(elements).take(effects).skip(1) {
                for ((statistic, c), factor) in statistics.iter_mut().zip(row).zip(&factors) {
                    *statistic += c * c * factor;
                }
            }
            take(slot, &statistics);
        }
    }

    /// Welch's t also needs the residual sum of squares of the first group. With its values y and its rows B of the
    /// basis, that is |y - Bc|² = yᵀy + cᵀ(BᵀB c - 2 Bᵀy), where BᵀB is the overlap.
    #[inline(always)]
    fn welch_statistics(
        &self,
        welch: &Welch,
        batch: &Batch,
        residuals: &Array2<f32>,
        coefficients: &Array2<f32>,
        mut take: impl FnMut(usize, &[f32]),
    ) {
        let elements = coefficients.ncols();
        let vectors = self.vectors;
        let first_totals = product(batch.in_first.view(), residuals.mapv(|value| value * value).view());
        let mut statistics = vec![0.0_f32; elements];
        for (slot, rows) in flat(coefficients).chunks_exact(2 * vectors * elements).enumerate() {
            for (element, statistic) in statistics.iter_mut().enumerate() {
                let c = |vector: usize| f64::from(rows[vector * elements + element]);
                let mut all_squares = 1.0;
                let mut first_squares = f64::from(first_totals[[slot, element]]);
                for k in 0..vectors {
                    let of_fit: f64 = (0..vectors).map(|j| self.overlap[[k, j]] * c(j)).sum();
                    let of_values = c(vectors + k);
                    all_squares -= c(k) * c(k);
                    first_squares += c(k) * (of_fit - 2.0 * of_values);
                }
                let variance = welch.variance(first_squares, all_squares).max(SMALLEST_WELCH_VARIANCE);
                *statistic = (c(0) * c(0).abs() / variance) as f32;
            }
            take(slot, &statistics);
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::s;
    use restmap_core::numeric::beside;
    use restmap_core::numeric::random::Stream;

    use super::*;

    const SUBJECTS: usize = 12;

    /// A model for each path through the engine.
    fn models(random: &mut Stream) -> [Model; 5] {
        let age = Array2::from_shape_simple_fn((SUBJECTS, 1), || random.normal());
        let constant = Array2::ones((SUBJECTS, 1));
        let with_age = beside(&constant, &age);
        let groups = Array2::from_shape_fn((SUBJECTS, 2), |(subject, group)| f64::from(subject % 3 == group));
        let first = groups.slice(s![.., ..1]).to_owned();
        let in_first: Vec<bool> = first.iter().map(|&value| value > 0.0).collect();
        let welch = |nuisance| Model::new(&first, nuisance)?.with_unequal_variances(in_first.clone());
        let models = [
            Model::new(&constant, &age),
            Model::new(&first, &constant),
            Model::new(&groups, &with_age),
            welch(&constant),
            welch(&with_age),
        ];
        models.map(Result::unwrap)
    }

    /// An arrangement the slow way: rearrange the residuals of the nuisance, and fit the model again.
    fn refit(model: &Model, data: &Array2<f32>, arrangement: &[Assignment]) -> Vec<f64> {
        let mut residuals = data.mapv(f64::from);
        remove_span(&model.nuisance_basis(), &mut residuals);
        let mut rearranged = Array2::zeros(data.dim());
        for (subject, &Assignment { row, sign }) in arrangement.iter().enumerate() {
            rearranged.row_mut(row).assign(&residuals.row(subject).mapv(|value| (sign * value) as f32));
        }
        model.fit(&rearranged).statistic
    }

    #[test]
    fn the_engine_gives_what_refitting_gives() {
        let mut random = Stream::new(3, "", 0);
        // More than one block, and more than one batch.
        let data = Array2::from_shape_simple_fn((SUBJECTS, 600), || (5.0 + random.normal()) as f32);
        for model in models(&mut random) {
            let arrangements = Arrangements::new(&model, 60, 1, "");
            let observed = model.fit(&data).statistic;
            let engine = Engine::new(&model, &arrangements);
            let maps = engine.summaries(&data, &observed, || (), |(), map| map.to_vec());
            let maxima = engine.maxima(&data, &observed);
            assert_eq!(maps.len(), 61);
            assert_eq!(engine.maxima_in_rounds(&data, &observed, 1), maxima);
            for (number, map) in maps.iter().enumerate() {
                for (&found, expected) in map.iter().zip(refit(&model, &data, &arrangements.get(number))) {
                    assert!((f64::from(found) - expected).abs() < 1e-4 * expected.abs().max(1.0));
                }
                let maximum = map.iter().map(|statistic| statistic.abs()).fold(0.0, f32::max);
                assert_eq!(maxima[number], f64::from(maximum));
            }
        }
    }
}
