//! Sums over the frames or the columns of a series.

use anyhow::Result;
use ndarray::Array2;

use super::Series;
use super::blocks::ColumnsInTile;
use super::totals::Totals;
use crate::image::store::{TILE_COLUMNS, TILE_FRAMES, TILE_LEN};
use crate::numeric::linalg::add_gram;
use crate::numeric::summary::mean;
use crate::numeric::{from_columns, parallel};

/// The columns that go into one matrix product. restmap's own choice: enough for an efficient product, in the cache.
const GRAM_COLUMNS_AT_ONCE: usize = 4 * TILE_COLUMNS;

/// Sums of squares of a series.
#[derive(Clone)]
pub struct Variation {
    /// For each column, about its mean.
    pub squares: Vec<f64>,
    /// For each frame, of the columns' changes from the frame before. The first means nothing.
    pub changes: Vec<f64>,
}

impl Series {
    /// It costs a pass over the scan, unless it came with the building.
    pub fn variation(&self) -> Result<Variation> {
        if let Some(known) = &self.variation {
            return Ok(known.clone());
        }
        let stretches = self.by_tile(&self.domain.all());
        let mut totals = Totals::new(self.store.slab_len);
        // A copy of each slab in which the voxels that left the mask stay 0.
        let mut masked = vec![0.0; self.store.slab_len];
        for slab in 0..self.slab_count() {
            for ColumnsInTile { tile, lanes, .. } in &stretches {
                let stored = self.store.tile(slab, *tile)?;
                let rows = masked[tile * TILE_LEN..].chunks_exact_mut(TILE_COLUMNS);
                for (row, stored_row) in rows.zip(stored.chunks_exact(TILE_COLUMNS)) {
                    for &lane in lanes {
                        row[lane] = stored_row[lane];
                    }
                }
            }
            totals.add(&masked, self.frames_in_slab(slab));
        }
        Ok(self.variation_from(totals))
    }

    /// Σ(x − x̄)² = Σx² − x̄·Σx, which loses few digits because x is relative to the first sample.
    pub(super) fn variation_from(&self, totals: Totals) -> Variation {
        let about_mean = |column: usize| {
            let place = self.places[column] as usize;
            totals.squares(place) - self.centres[column] * totals.sum(place)
        };
        let squares = (0..self.domain.len()).map(about_mean).collect();
        Variation { squares, changes: totals.changes }
    }

    /// The average series of some columns, in the scan's units: that of [`Self::averages`] with its mean put back.
    pub fn mean_signal(&self, columns: &[usize]) -> Result<Vec<f64>> {
        let level = mean(columns.iter().map(|&column| self.means[column]));
        Ok(self.average(columns)?.into_iter().map(|value| value + level).collect())
    }

    /// The demeaned average series of each set of ascending columns; NaN for an empty set.
    pub fn averages(&self, sets: &[&[usize]]) -> Result<Array2<f64>> {
        let averages = parallel::map(sets.len(), |set| self.average(sets[set]));
        let averages: Vec<Vec<f64>> = averages.into_iter().collect::<Result<_>>()?;
        Ok(from_columns(self.frames(), &averages))
    }

    fn average(&self, columns: &[usize]) -> Result<Vec<f64>> {
        let stretches = self.by_tile(columns);
        let sum_of_centres: f64 = columns.iter().map(|&column| self.centres[column]).sum();
        let mut average = Vec::with_capacity(self.frames());
        for slab in 0..self.slab_count() {
            let sums = self.sums_in_slab(slab, &stretches)?;
            for sum in &sums[..self.frames_in_slab(slab)] {
                average.push((sum - sum_of_centres) / columns.len() as f64);
            }
        }
        Ok(average)
    }

    /// For each frame of a slab, the sum of the stored samples of some columns.
    fn sums_in_slab(&self, slab: usize, stretches: &[ColumnsInTile]) -> Result<[f64; TILE_FRAMES]> {
        let mut sums = [0.0; TILE_FRAMES];
        for stretch in stretches {
            let tile = self.store.tile(slab, stretch.tile)?;
            // Neither the slicing nor the remainder changes anything, but they spare the loop its bounds checks.
            let tile = &tile[..TILE_LEN];
            for lane in &stretch.lanes {
                for row in 0..TILE_FRAMES {
                    sums[row] += f64::from(tile[row * TILE_COLUMNS + lane % TILE_COLUMNS]);
                }
            }
        }
        Ok(sums)
    }

    /// The lower triangle of `Y·Yᵀ` for some columns, frames by frames.
    pub fn gram(&self, columns: &[usize]) -> Result<Array2<f64>> {
        let gram_of = |half: &[usize]| -> Result<Array2<f64>> {
            let mut gram = Array2::zeros((self.frames(), self.frames()));
            for some in half.chunks(GRAM_COLUMNS_AT_ONCE) {
                add_gram(&mut gram, self.read(some)?.view());
            }
            Ok(gram)
        };
        // Always two halves, so that the sum does not depend on the number of threads.
        let (first_half, second_half) = columns.split_at(columns.len() / 2);
        let (first, second) = rayon::join(|| gram_of(first_half), || gram_of(second_half));
        Ok(first? + second?)
    }
}
