//! The permutation engine, after Freedman and Lane.
//!
//! The nuisance is taken out of the data once, and each element is scaled to length 1. Rearranging those residuals is
//! the same as rearranging the design's orthonormal basis, so many arrangements are one matrix product, and the
//! residual sum of squares is 1 less the squared coefficients.

use std::ops::Range;

use ndarray::{Array2, s};
use rayon::prelude::*;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::projection::remove_span;
use restmap_core::numeric::summary::column_squares;
use restmap_core::numeric::{flat, flat_mut, vectorised};

use super::arrangements::Arrangements;
use super::glm::{Model, block, blocks};

/// Arrangements in one matrix product.
const BATCH: usize = 48;

/// The design's side of the product for some arrangements.
struct Batch {
    /// For each arrangement, one row for each basis vector that is used, and for Welch's test each again within the
    /// first group.
    rows: Array2<f32>,
    /// For Welch's test, who is in the first group.
    membership: Array2<f32>,
}

pub struct Engine<'a> {
    model: &'a Model,
    arrangements: &'a Arrangements,
    /// How many basis vectors are used. A constant is the same in every order, so the residuals have no part in it.
    used: usize,
    /// For Welch's test, the products of the basis vectors within the first group.
    overlap: Array2<f64>,
}

impl<'a> Engine<'a> {
    pub fn new(model: &'a Model, arrangements: &'a Arrangements) -> Self {
        let only_constant = !model.flips_signs && model.basis.ncols() == model.effects + 1;
        let used = if only_constant { model.effects } else { model.basis.ncols() };
        let in_first = |row: usize| model.welch.as_ref().is_some_and(|welch| welch.in_first[row]);
        let within =
            Array2::from_shape_fn((model.subjects(), used), |at| if in_first(at.0) { model.basis[at] } else { 0.0 });
        Self { model, arrangements, used, overlap: product(within.t(), within.view()) }
    }

    fn batch(&self, numbers: Range<usize>) -> Batch {
        let (subjects, welch) = (self.model.subjects(), self.model.welch.as_ref());
        let height = self.used * (1 + usize::from(welch.is_some()));
        let mut rows = Array2::zeros((numbers.len() * height, subjects));
        let mut membership = Array2::zeros((if welch.is_some() { numbers.len() } else { 0 }, subjects));
        for (slot, number) in numbers.enumerate() {
            for (subject, (row, sign)) in self.arrangements.get(number).into_iter().enumerate() {
                let is_first = welch.is_some_and(|welch| welch.in_first[row]);
                for k in 0..if is_first { height } else { self.used } {
                    rows[[slot * height + k, subject]] = (sign * self.model.basis[[row, k % self.used]]) as f32;
                }
                if is_first {
                    membership[[slot, subject]] = 1.0;
                }
            }
        }
        Batch { rows, membership }
    }

    fn batches(&self) -> impl IndexedParallelIterator<Item = Batch> {
        let count = self.arrangements.count();
        (0..count.div_ceil(BATCH))
            .into_par_iter()
            .map(move |batch| self.batch(batch * BATCH..count.min((batch + 1) * BATCH)))
    }

    /// The residuals of the nuisance, of length 1; zero for an element without a statistic.
    fn residuals(&self, data: &Array2<f32>, columns: Range<usize>, observed: &[f64]) -> Array2<f32> {
        let mut values = block(data, columns.clone());
        remove_span(&self.model.basis.slice(s![.., self.model.effects..]).to_owned(), &mut values);
        let scales: Vec<f64> =
            column_squares(&values, 0..values.nrows()).into_iter().map(|squares| squares.sqrt().recip()).collect();
        Array2::from_shape_fn(values.dim(), |at| {
            if observed[columns.start + at.1].is_nan() { 0.0 } else { (values[at] * scales[at.1]) as f32 }
        })
    }

    /// Calls `take` with each arrangement's number in the batch and its statistics, squared but with their sign for t.
    #[inline(always)]
    fn statistics(&self, batch: &Batch, residuals: &Array2<f32>, mut take: impl FnMut(usize, &[f32])) {
        let (width, effects, used) = (residuals.ncols(), self.model.effects, self.used);
        let coefficients = product(batch.rows.view(), residuals.view());
        let mut values = vec![0.0_f32; width];
        if let Some(welch) = &self.model.welch {
            let squares = product(batch.membership.view(), residuals.mapv(|value| value * value).view());
            for (slot, rows) in flat(&coefficients).chunks_exact(2 * used * width).enumerate() {
                for (v, value) in values.iter_mut().enumerate() {
                    let c = |k: usize| f64::from(rows[k * width + v]);
                    let (mut all, mut first) = (1.0, f64::from(squares[[slot, v]]));
                    for k in 0..used {
                        all -= c(k) * c(k);
                        first +=
                            c(k) * ((0..used).map(|j| self.overlap[[k, j]] * c(j)).sum::<f64>() - 2.0 * c(used + k));
                    }
                    let [a, b] = welch.parts([first, all - first]);
                    *value = (c(0) * c(0).abs() / (a + b).max(1e-12)) as f32;
                }
                take(slot, &values);
            }
            return;
        }
        let [df1, df2] = self.model.df();
        let (ratio, mut left) = ((df2 / df1) as f32, vec![0.0_f32; width]);
        for (slot, rows) in flat(&coefficients).chunks_exact(used * width).enumerate() {
            left.fill(1.0);
            for row in rows.chunks_exact(width) {
                for (left, c) in left.iter_mut().zip(row) {
                    *left -= c * c;
                }
            }
            for ((value, c), left) in values.iter_mut().zip(rows).zip(&mut left) {
                *left = ratio / if *left > 1e-7 { *left } else { 1e-7 };
                *value = c * if effects == 1 { c.abs() } else { *c } * *left;
            }
            for row in rows.chunks_exact(width).take(effects).skip(1) {
                for ((value, c), factor) in values.iter_mut().zip(row).zip(&left) {
                    *value += c * c * factor;
                }
            }
            take(slot, &values);
        }
    }

    fn unsquared(&self, value: f32) -> f32 {
        if self.model.is_t() { value.abs().sqrt().copysign(value) } else { value }
    }

    /// The largest |t| or F of each arrangement. `observed` are the fitted statistics, NaN for elements to leave out.
    /// The data are not copied.
    pub fn maxima(&self, data: &Array2<f32>, observed: &[f64]) -> Vec<f64> {
        let (batches, count): (Vec<Batch>, _) = (self.batches().collect(), self.arrangements.count());
        // The bits of non-negative floats sort as the floats do, and a maximum of integers can be vectorised.
        let fold = |mut maxima: Vec<u32>, columns: Range<usize>| {
            let residuals = self.residuals(data, columns, observed);
            for (batch, maxima) in batches.iter().zip(maxima.chunks_mut(BATCH)) {
                vectorised(
                    #[inline(always)]
                    || {
                        self.statistics(
                            batch,
                            &residuals,
                            #[inline(always)]
                            |slot, values| {
                                for value in values {
                                    maxima[slot] = maxima[slot].max(value.abs().to_bits());
                                }
                            },
                        );
                    },
                );
            }
            maxima
        };
        let larger = |a: Vec<u32>, b: Vec<u32>| a.into_iter().zip(b).map(|(a, b)| a.max(b)).collect();
        let maxima =
            blocks(data.ncols()).into_par_iter().fold(|| vec![0; count], fold).reduce(|| vec![0; count], larger);
        maxima.into_iter().map(|bits| self.unsquared(f32::from_bits(bits)).into()).collect()
    }

    /// `summarise` of each arrangement's whole map, with 0 for the elements that are left out. It gets a workspace from
    /// `prepare`. This holds a second copy of the data.
    pub fn summaries<W, T: Send>(
        &self,
        data: &Array2<f32>,
        observed: &[f64],
        prepare: impl Fn() -> W + Sync + Send,
        summarise: impl Fn(&mut W, &[f32]) -> T + Sync + Send,
    ) -> Vec<T> {
        let (width, blocks) = (data.ncols(), blocks(data.ncols()));
        let residuals: Vec<_> =
            blocks.par_iter().map(|columns| self.residuals(data, columns.clone(), observed)).collect();
        let work = |(workspace, maps): &mut (W, Array2<f32>), batch: Batch| {
            let (maps, mut count) = (flat_mut(maps), 0);
            for (columns, residuals) in blocks.iter().zip(&residuals) {
                vectorised(
                    #[inline(always)]
                    || {
                        self.statistics(
                            &batch,
                            residuals,
                            #[inline(always)]
                            |slot, values| {
                                count = slot + 1;
                                for (target, &value) in maps[slot * width + columns.start..].iter_mut().zip(values) {
                                    *target = self.unsquared(value);
                                }
                            },
                        );
                    },
                );
            }
            maps.chunks(width.max(1)).take(count).map(|map| summarise(workspace, map)).collect::<Vec<T>>()
        };
        self.batches().map_init(|| (prepare(), Array2::zeros((BATCH, width))), work).flatten_iter().collect()
    }
}

/// The values that a summary took in the arrangements other than the observed one.
#[derive(Clone)]
pub struct Null(Vec<f64>);

impl Null {
    /// `values` has the observed arrangement first.
    pub fn new(values: impl IntoIterator<Item = f64>) -> Self {
        let mut others: Vec<f64> = values.into_iter().skip(1).collect();
        others.sort_unstable_by(f64::total_cmp);
        Self(others)
    }

    pub fn values(&self) -> &[f64] {
        &self.0
    }

    /// (1 + the number of values at least as large) / (1 + their number). Values that differ by rounding are ties.
    pub fn p(&self, observed: f64) -> f64 {
        let below = self.0.partition_point(|&value| value < observed * (1.0 - 2e-6));
        if observed.is_nan() { f64::NAN } else { (1 + self.0.len() - below) as f64 / (1 + self.0.len()) as f64 }
    }

    /// [`Self::p`] for a t or F. The engine's rounding is uniform in the partial correlation, and so grows with t.
    pub fn p_of_statistic(&self, observed: f64, model: &Model) -> f64 {
        let ([df1, df2], power) = (model.df(), if model.is_t() { 2.0 } else { 1.0 });
        let odds = observed.abs().powf(power) * df1 / df2;
        let explained = odds / (1.0 + odds) * (1.0 - 2e-6);
        self.p((explained / (1.0 - explained) * df2 / df1).powf(1.0 / power))
    }
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::random::Stream;

    use super::*;

    /// Each arrangement the slow way: rearrange the residuals of the nuisance and fit the model again.
    #[test]
    fn the_engine_gives_what_refitting_gives() {
        let mut random = Stream::new(3, "", 0);
        let data = Array2::from_shape_simple_fn((12, 600), || (5.0 + random.normal()) as f32);
        let age = Array2::from_shape_simple_fn((12, 1), || random.normal());
        let (ones, groups) = (Array2::ones((12, 1)), Array2::from_shape_fn((12, 2), |(i, k)| f64::from(i % 3 == k)));
        let (first, with_age) = (groups.slice(s![.., ..1]).to_owned(), restmap_core::numeric::beside(&ones, &age));
        let welch =
            |nuisance| Model::new(&first, nuisance)?.with_unequal_variances((0..12).map(|i| i % 3 == 0).collect());
        for model in [
            Model::new(&ones, &age),
            Model::new(&first, &ones),
            Model::new(&groups, &with_age),
            welch(&ones),
            welch(&with_age),
        ] {
            let model = model.unwrap();
            let (arrangements, observed) = (Arrangements::new(&model, 60, 1, ""), model.fit(&data).statistic);
            let engine = Engine::new(&model, &arrangements);
            let (maps, maxima) =
                (engine.summaries(&data, &observed, || (), |(), map| map.to_vec()), engine.maxima(&data, &observed));
            let mut residuals = data.mapv(f64::from);
            remove_span(&model.basis.slice(s![.., model.effects..]).to_owned(), &mut residuals);
            assert_eq!(maps.len(), 61);
            for (number, map) in maps.iter().enumerate() {
                let mut moved = Array2::zeros(data.dim());
                for (subject, (row, sign)) in arrangements.get(number).into_iter().enumerate() {
                    moved.row_mut(row).assign(&residuals.row(subject).mapv(|value| (sign * value) as f32));
                }
                let expected = model.fit(&moved).statistic;
                assert!(map.iter().zip(&expected).all(|(&a, b)| (f64::from(a) - b).abs() < 1e-4 * b.abs().max(1.0)));
                assert_eq!(maxima[number], f64::from(map.iter().fold(0.0, |a: f32, b| a.max(b.abs()))));
            }
        }
    }

    #[test]
    fn the_mirrored_arrangement_ties_even_for_a_huge_t() {
        let data = Array2::from_shape_fn((5, 1), |(i, _)| 1.0 + 1e-3 * i as f32);
        let model = Model::new(&Array2::ones((5, 1)), &Array2::zeros((5, 0))).unwrap();
        let (arrangements, t) = (Arrangements::new(&model, 5000, 0, ""), model.fit(&data).statistic);
        assert_eq!(
            Null::new(Engine::new(&model, &arrangements).maxima(&data, &t)).p_of_statistic(t[0], &model),
            2.0 / 32.0
        );
    }
}
