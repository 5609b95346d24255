//! The statistics of every element in every arrangement: `--n-permutations`.
//!
//! The nuisance is taken out of the data, and what is left is rearranged and fitted again (Freedman and Lane; see
//! Winkler et al., 2014). A [`Kernel`] does that for one block of elements: [`linear`] for independent rows, and
//! [`bootstrap`] for a random intercept. This file goes through the arrangements in rounds and keeps what the corrections
//! need, so all of them share one pass.
//!
//! Kernels give t as t · |t|, its signed square, which sorts as t does and needs no root.

mod bootstrap;
mod linear;
mod pooled;
mod spread;
#[cfg(test)]
mod tests;
mod uneven;

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut2, Axis, s};
use rayon::prelude::*;
use restmap_core::numeric::{flat, flat_mut, vectorised};

use self::bootstrap::Bootstrap;
use self::linear::Linear;
use self::spread::Spread;
use crate::forest::{Forest, Topology};
use crate::glm::pieces::{BLOCK, blocks};
use crate::glm::{Fit, Rescaling};
use crate::max_statistic::lowest_tie;
pub use crate::null::Null;
use crate::number::LANES;
use crate::problem::Problem;

/// The most values of whole maps that a round holds, 100 MB of them. restmap's own choice: longer rounds are no faster.
const MOST_MAP_VALUES: usize = 25_000_000;

/// Fits one model in many arrangements.
trait Kernel: Sync {
    /// What it keeps of a block of elements through all rounds.
    type Block: Send + Sync;
    /// What it makes of some arrangements, for all blocks.
    type Round: Sync;

    /// How many batches of [`LANES`] arrangements a round has, if the maps of `affordable` ones fit into memory.
    fn batches_in_round(&self, affordable: usize) -> usize;

    fn block(&self, columns: Range<usize>) -> Self::Block;

    fn round(&self, numbers: Range<usize>) -> Self::Round;

    /// Calls `take` with the statistics of one batch of arrangements after another, as arrangements by elements. They
    /// are 0 for an element that is not tested. The last batch is filled up.
    fn statistics(&self, round: &Self::Round, block: &Self::Block, take: &mut dyn FnMut(&mut Array2<f32>));
}

/// What to make of each arrangement's whole map of heights. It gets a forest in which to find connected sets.
pub(crate) struct Summariser<'a, T> {
    pub(crate) topology: &'a Topology,
    pub(crate) summarise: &'a (dyn Fn(&mut Forest, &[f32]) -> T + Sync),
}

/// What is kept of the arrangements. The observed one is the first.
pub(crate) struct Resampled<T> {
    /// Of each arrangement: the largest absolute height.
    pub(crate) maxima: Vec<f64>,
    /// Of each arrangement; none without a summariser.
    pub(crate) summaries: Vec<T>,
    /// Of each element: how many of the other arrangements reach its absolute height.
    reached: Vec<u32>,
    /// Of each element: the share of all elements' heights in all arrangements that reach its own. Absent where the
    /// model's parametric p-values serve.
    pub(crate) pooled_p: Option<Vec<f64>>,
}

impl<T> Resampled<T> {
    /// For corrections that need no arrangement.
    pub(crate) fn none() -> Self {
        Self { maxima: Vec::new(), summaries: Vec::new(), reached: Vec::new(), pooled_p: None }
    }

    /// Each element's uncorrected p-value; NaN where it has no statistic.
    pub(crate) fn uncorrected_p(&self, fit: &Fit) -> Vec<f64> {
        let p = |(&reached, height): (&u32, &f64)| {
            if height.is_nan() { f64::NAN } else { f64::from(1 + reached) / self.maxima.len() as f64 }
        };
        self.reached.iter().zip(&fit.height).map(p).collect()
    }
}

impl Problem<'_> {
    pub(crate) fn resample<T: Send>(&self, fit: &Fit, summariser: Option<Summariser<T>>) -> Resampled<T> {
        let affordable = match summariser {
            Some(_) => MOST_MAP_VALUES / (LANES * self.data.ncols().max(1)),
            None => usize::MAX,
        };
        self.resample_in_rounds(fit, summariser, affordable)
    }

    fn resample_in_rounds<T: Send>(
        &self,
        fit: &Fit,
        summariser: Option<Summariser<T>>,
        affordable: usize,
    ) -> Resampled<T> {
        if self.model.is_mixed() {
            self.run(&Bootstrap { problem: *self, fit }, fit, summariser, affordable)
        } else {
            self.run(&Linear::new(*self, fit), fit, summariser, affordable)
        }
    }

    fn run<K: Kernel, T: Send>(
        &self,
        kernel: &K,
        fit: &Fit,
        summariser: Option<Summariser<T>>,
        affordable: usize,
    ) -> Resampled<T> {
        let count = self.arrangements.count();
        let elements = self.data.ncols();
        let round_length = count.min(kernel.batches_in_round(affordable) * LANES);
        let prepare = |columns: Range<usize>| (kernel.block(columns.clone()), Tally::new(self, fit, columns));
        let mut blocks: Vec<(K::Block, Tally)> = blocks(elements).into_par_iter().map(prepare).collect();
        let mut maps = Array2::zeros((if summariser.is_some() { round_length } else { 0 }, elements));
        let mut maxima = Vec::new();
        let mut summaries = Vec::new();

        for first in (0..count).step_by(round_length) {
            let numbers = first..count.min(first + round_length);
            let round = kernel.round(numbers.clone());
            let parts_of_maps = Vec::from_iter(maps.axis_chunks_iter_mut(Axis(1), BLOCK));
            blocks.par_iter_mut().zip(parts_of_maps).for_each(|((block, tally), mut maps)| {
                tally.maxima.clear();
                kernel.statistics(&round, block, &mut |statistics| tally.add(&numbers, statistics, &mut maps));
            });
            for slot in 0..numbers.len() {
                let largest = blocks.iter().map(|(_, tally)| tally.maxima[slot]).fold(0.0, f32::max);
                maxima.push(unsquared(largest, self.model.is_t()).into());
            }
            if let Some(Summariser { topology, summarise }) = &summariser {
                let of_slot =
                    |forest: &mut Forest, slot| summarise(forest, &flat(&maps)[slot * elements..][..elements]);
                summaries.par_extend((0..numbers.len()).into_par_iter().map_init(|| topology.forest(), of_slot));
            }
        }
        let tallies: Vec<Tally> = blocks.into_iter().map(|(_, tally)| tally).collect();
        let pooled_p =
            self.model.needs_resampled_p().then(|| pooled_p(&tallies, count * (elements - fit.untested_count())));
        Resampled {
            maxima,
            summaries,
            pooled_p,
            reached: tallies.into_iter().flat_map(|tally| tally.reached).collect(),
        }
    }
}

/// `total` is the number of tested elements times that of the arrangements.
fn pooled_p(tallies: &[Tally], total: usize) -> Vec<f64> {
    let mut spread = Spread::new();
    for part in tallies.iter().filter_map(|tally| tally.spread.as_ref()) {
        spread.add(part);
    }
    spread.shares_reaching(tallies.iter().flat_map(|tally| &tally.ties).copied(), total)
}

/// t from its signed square; F as it is.
#[inline(always)]
fn unsquared(statistic: f32, is_t: bool) -> f32 {
    if is_t { statistic.abs().sqrt().copysign(statistic) } else { statistic }
}

/// What becomes of the statistics of one block.
struct Tally {
    is_t: bool,
    /// For the elements that some rows lack, with their places in the block.
    rescalings: Vec<(usize, Rescaling)>,
    /// Of each element: the F or t² that ties with the observed one.
    ties: Vec<f32>,
    reached: Vec<u32>,
    spread: Option<Spread>,
    /// Of each arrangement of this round so far.
    maxima: Vec<f32>,
}

impl Tally {
    fn new(problem: &Problem, fit: &Fit, columns: Range<usize>) -> Self {
        let is_t = problem.model.is_t();
        let rescalings = fit.rescaling[columns.clone()].iter().enumerate();
        let tie = |element: usize| lowest_tie(fit, element, problem.model).powi(if is_t { 2 } else { 1 }) as f32;
        Self {
            is_t,
            rescalings: rescalings.filter_map(|(place, rescaling)| Some((place, (*rescaling)?))).collect(),
            reached: vec![0; columns.len()],
            ties: columns.map(tie).collect(),
            spread: problem.model.needs_resampled_p().then(Spread::new),
            maxima: Vec::new(),
        }
    }

    /// Takes the next batch of the round with these `numbers`. `maps` has no rows unless whole maps are needed.
    fn add(&mut self, numbers: &Range<usize>, statistics: &mut Array2<f32>, maps: &mut ArrayViewMut2<f32>) {
        let rows = flat_mut(statistics).chunks_exact_mut(self.ties.len());
        for (slot, row) in (self.maxima.len()..numbers.len()).zip(rows) {
            for &(place, rescaling) in &self.rescalings {
                row[place] = rescaling.apply(row[place]);
            }
            if let Some(spread) = &mut self.spread {
                spread.count(row);
            }
            let map = if slot < maps.nrows() { maps.slice_mut(s![slot, ..]).into_slice() } else { None };
            vectorised(
                #[inline(always)]
                || self.add_arrangement(numbers.start + slot, row, map.unwrap_or_default()),
            );
        }
    }

    #[inline(always)]
    fn add_arrangement(&mut self, number: usize, statistics: &[f32], map: &mut [f32]) {
        // The bits of non-negative floats sort as the floats do, and a maximum of integers can be vectorised.
        let mut maximum = 0;
        let unless_observed = u32::from(number > 0);
        for ((statistic, tie), reached) in statistics.iter().zip(&self.ties).zip(&mut self.reached) {
            maximum = statistic.abs().to_bits().max(maximum);
            *reached = reached.wrapping_add(u32::from(statistic.abs() >= *tie) & unless_observed);
        }
        self.maxima.push(f32::from_bits(maximum));
        let is_t = self.is_t;
        for (height, &statistic) in map.iter_mut().zip(statistics) {
            *height = unsquared(statistic, is_t);
        }
    }
}
