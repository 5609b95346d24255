//! A scan as a matrix of frames by locations.

mod builder;
mod totals;

use std::ops::Range;

use anyhow::Result;
pub use builder::SeriesBuilder;
use ndarray::Array2;
use rayon::prelude::*;
use totals::Totals;

use super::store::{Store, TILE, TILE_COLUMNS, TILE_FRAMES};
use super::{Mask, Smoother};
use crate::domain::Domain;
use crate::numeric::linalg::add_gram;
use crate::numeric::{aligned_zeros, flat, flat_mut, widest};
use crate::units::Seconds;

/// The time series of all locations of a domain. A location is a column.
///
/// Samples are stored in single precision, relative to the voxel's first one so that a large mean costs no digits. They
/// are handed out in double precision with the mean removed.
pub struct Series {
    domain: Domain,
    frames: usize,
    repetition_time: Seconds,
    history: History,
    store: Store,
    /// Each column's place in the store, which still holds the voxels that left the mask.
    places: Vec<u32>,
    /// What to subtract from a column's stored samples to give them mean zero.
    centres: Vec<f64>,
    means: Vec<f64>,
    /// Where it came with the building.
    variation: Option<Variation>,
}

/// What restmap has done to a series that a later method must know of.
#[derive(Clone, Copy, Default)]
pub struct History {
    pub is_smoothed: bool,
}

/// Sums of squares of a series.
#[derive(Clone)]
pub struct Variation {
    /// For each column, about its mean.
    pub squares: Vec<f64>,
    /// For each frame, of the columns' changes from the frame before. The first means nothing.
    pub changes: Vec<f64>,
}

/// Some columns that lie in one tile.
struct Group {
    tile: usize,
    /// The place of the first among all that are read.
    start: usize,
    lanes: Vec<usize>,
    is_adjacent: bool,
}

impl Series {
    /// How many frames [`Self::for_each_frames`] hands over at most.
    pub const FRAMES_AT_ONCE: usize = TILE_FRAMES;

    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    pub fn repetition_time(&self) -> Seconds {
        self.repetition_time
    }

    pub fn history(&self) -> History {
        self.history
    }

    pub fn frames(&self) -> usize {
        self.frames
    }

    /// Each voxel's mean over time.
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    pub fn variation(&self) -> Result<Variation> {
        if let Some(known) = &self.variation {
            return Ok(known.clone());
        }
        let (mut totals, mut samples) = (Totals::new(self.store.slab_len), vec![0.0; self.store.slab_len]);
        let groups = self.by_tile(&Vec::from_iter(0..self.domain.len()));
        for (slab, first) in (0..self.frames).step_by(TILE_FRAMES).enumerate() {
            // The voxels that left the mask stay 0.
            for Group { tile, lanes, .. } in &groups {
                let stored = self.store.tile(slab, *tile)?;
                for (row, stored) in
                    samples[tile * TILE..].chunks_exact_mut(TILE_COLUMNS).zip(stored.chunks_exact(TILE_COLUMNS))
                {
                    lanes.iter().for_each(|&lane| row[lane] = stored[lane]);
                }
            }
            totals.add(&samples, TILE_FRAMES.min(self.frames - first));
        }
        Ok(self.variation_from(totals))
    }

    fn variation_from(&self, totals: Totals) -> Variation {
        let about_mean = |(&place, centre): (&u32, &f64)| {
            let [sum, squares] = totals.at(place as usize);
            squares - centre * sum
        };
        Variation { squares: self.places.iter().zip(&self.centres).map(about_mean).collect(), changes: totals.changes }
    }

    /// The demeaned series of some columns; fastest when they ascend.
    pub fn read(&self, columns: &[usize]) -> Result<Array2<f64>> {
        let (width, groups) = (columns.len(), self.by_tile(columns));
        let centres: Vec<f64> = columns.iter().map(|&column| self.centres[column]).collect();
        let mut block = aligned_zeros(self.frames, width);
        for Group { tile, start, lanes, is_adjacent } in &groups {
            let centres = &centres[*start..][..lanes.len()];
            if lanes.len() > TILE_COLUMNS / 4 {
                self.store.fetch(*tile);
            }
            for (slab, rows) in flat_mut(&mut block).chunks_mut(TILE_FRAMES * width).enumerate() {
                let tile = self.store.tile(slab, *tile)?;
                widest(
                    #[inline(always)]
                    || {
                        for (row, stored) in rows.chunks_exact_mut(width).zip(tile.as_chunks::<TILE_COLUMNS>().0) {
                            let targets = row[*start..].iter_mut().zip(centres);
                            if *is_adjacent {
                                targets.zip(&stored[lanes[0]..]).for_each(|((y, mean), &x)| *y = f64::from(x) - mean);
                            } else {
                                targets.zip(lanes).for_each(|((y, mean), &lane)| *y = f64::from(stored[lane]) - mean);
                            }
                        }
                    },
                );
            }
        }
        Ok(block)
    }

    fn by_tile(&self, columns: &[usize]) -> Vec<Group> {
        let (place, mut end) = (|column: &usize| self.places[*column] as usize, 0);
        let group = |columns: &[usize]| {
            let lanes: Vec<usize> = columns.iter().map(|column| place(column) % TILE_COLUMNS).collect();
            let is_adjacent = lanes.windows(2).all(|pair| pair[1] == pair[0] + 1);
            end += lanes.len();
            Group { tile: place(&columns[0]) / TILE_COLUMNS, start: end - lanes.len(), lanes, is_adjacent }
        };
        columns.chunk_by(|a, b| place(a) / TILE_COLUMNS == place(b) / TILE_COLUMNS).map(group).collect()
    }

    /// One pass over the scan. `compute` gets blocks of adjacent columns in parallel, and `collect` gets its results
    /// in the order of the columns, so sums do not depend on the number of threads.
    pub fn pass<T: Send>(
        &self,
        compute: impl Fn(Range<usize>, Array2<f64>) -> T + Sync,
        mut collect: impl FnMut(Range<usize>, T) -> Result<()>,
    ) -> Result<()> {
        let total = self.domain.len();
        let blocks: Vec<_> = (0..total).step_by(TILE_COLUMNS).map(|at| at..total.min(at + TILE_COLUMNS)).collect();
        // Results wait in memory until their wave is collected, and one can be as large as its block.
        let wave_len = rayon::current_num_threads() * (12_800 / self.frames).clamp(8, 64);
        for wave in blocks.chunks(wave_len) {
            let work = |block: &Range<usize>| Ok(compute(block.clone(), self.read(&Vec::from_iter(block.clone()))?));
            let results: Vec<T> = wave.par_iter().map(work).collect::<Result<_>>()?;
            wave.iter().cloned().zip(results).try_for_each(|(block, result)| collect(block, result))?;
        }
        Ok(())
    }

    /// A new series on the same mask, made block by block. `change` must return columns of mean zero, or columns whose
    /// mean is meant to stay in them.
    pub fn map(&self, change: impl Fn(Range<usize>, &mut Array2<f64>) + Sync) -> Result<Self> {
        let total = self.domain.len();
        let mut store = Store::new(&self.store.arena, total);
        for _ in 0..self.frames.div_ceil(TILE_FRAMES) {
            let mut slab = store.blank();
            slab.resize(store.slab_len, 0.0);
            store.push(slab)?;
        }
        let to_tiles = |columns: Range<usize>, mut block: Array2<f64>| -> Vec<[f32; TILE]> {
            let width = columns.len();
            change(columns, &mut block);
            let tile = |rows: &[f64]| {
                let mut tile = [0.0; TILE];
                for (stored, row) in tile.chunks_exact_mut(TILE_COLUMNS).zip(rows.chunks_exact(width)) {
                    stored.iter_mut().zip(row).for_each(|(stored, &value)| *stored = value as f32);
                }
                tile
            };
            flat(&block).chunks(TILE_FRAMES * width).map(tile).collect()
        };
        self.pass(to_tiles, |columns, tiles| {
            tiles
                .iter()
                .enumerate()
                .try_for_each(|(slab, tile)| store.set_tile(slab, columns.start / TILE_COLUMNS, tile))
        })?;
        Ok(Self {
            domain: self.domain.clone(),
            repetition_time: self.repetition_time,
            history: self.history,
            frames: self.frames,
            store,
            places: (0..total as u32).collect(),
            centres: vec![0.0; total],
            means: self.means.clone(),
            variation: None,
        })
    }

    /// A builder for another series on this mask, within the same memory.
    pub fn builder(&self) -> SeriesBuilder {
        SeriesBuilder::new(self.domain.clone(), self.repetition_time, &self.store.arena).after(self.history)
    }

    /// Hands over the demeaned frames in order, a few at a time, each with one value a column.
    pub fn for_each_frames(&self, mut take: impl FnMut(Vec<Vec<f32>>) -> Result<()>) -> Result<()> {
        for (slab, first) in (0..self.frames).step_by(TILE_FRAMES).enumerate() {
            let samples = self.store.slab(slab)?;
            let frame = |row: usize| -> Vec<f32> {
                let stored =
                    |place: usize| samples[place / TILE_COLUMNS * TILE + row * TILE_COLUMNS + place % TILE_COLUMNS];
                let columns = self.places.iter().zip(&self.centres);
                columns.map(|(&place, centre)| (f64::from(stored(place as usize)) - centre) as f32).collect()
            };
            take((0..TILE_FRAMES.min(self.frames - first)).into_par_iter().map(frame).collect())?;
        }
        Ok(())
    }

    /// A copy in memory with a row for each voxel.
    pub fn by_voxel(&self) -> Result<Array2<f32>> {
        let mut voxels = Array2::zeros((self.domain.len(), self.frames));
        self.pass(
            |_, block| block,
            |columns, block| {
                block.indexed_iter().for_each(|((t, v), &value)| voxels[[columns.start + v, t]] = value as f32);
                Ok(())
            },
        )?;
        Ok(voxels)
    }

    /// The series with each frame smoothed.
    pub fn smoothed(&self, smoother: &Smoother) -> Result<Self> {
        let means = smoother.apply(self.means.iter().map(|&mean| mean as f32).collect());
        let mut builder = self.builder();
        self.for_each_frames(|frames| {
            let frames: Vec<Vec<f32>> = frames.into_par_iter().map(|frame| smoother.apply(frame)).collect();
            let whole = |frame: &Vec<f32>| {
                frame.iter().zip(&means).map(|(&value, &mean)| f64::from(value) + f64::from(mean)).collect::<Vec<_>>()
            };
            frames.iter().try_for_each(|frame| builder.push(&whole(frame)))
        })?;
        Ok(Self { history: History { is_smoothed: true }, ..builder.finish_whole()? })
    }

    /// The demeaned average series of each set of ascending columns; NaN for an empty set.
    pub fn averages(&self, sets: &[&[usize]]) -> Result<Array2<f64>> {
        let average = |set: &&[usize]| -> Result<Vec<f64>> {
            let (groups, mut sums) = (self.by_tile(set), vec![[0.0; TILE_FRAMES]; self.frames.div_ceil(TILE_FRAMES)]);
            for (slab, totals) in sums.iter_mut().enumerate() {
                let mut own = [0.0; TILE_FRAMES];
                for group in &groups {
                    let tile = self.store.tile(slab, group.tile)?;
                    let tile = &tile[..TILE];
                    for lane in &group.lanes {
                        for row in 0..TILE_FRAMES {
                            own[row] += f64::from(tile[row * TILE_COLUMNS + lane % TILE_COLUMNS]);
                        }
                    }
                }
                *totals = own;
            }
            let centre: f64 = set.iter().map(|&column| self.centres[column]).sum();
            Ok(sums.as_flattened()[..self.frames].iter().map(|sum| (sum - centre) / set.len() as f64).collect())
        };
        let averages: Vec<Vec<f64>> = sets.par_iter().map(average).collect::<Result<_>>()?;
        Ok(crate::numeric::from_columns(self.frames, &averages))
    }

    /// The average series of some columns, in the scan's units.
    pub fn mean_signal(&self, columns: &[usize]) -> Result<Vec<f64>> {
        let level = crate::numeric::summary::mean(columns.iter().map(|&column| self.means[column]));
        Ok(self.averages(&[columns])?.iter().map(|value| value + level).collect())
    }

    /// The lower triangle of `Y·Yᵀ` for some columns, frames by frames.
    pub fn gram(&self, columns: &[usize]) -> Result<Array2<f64>> {
        let part = |columns: &[usize]| -> Result<Array2<f64>> {
            let mut gram = Array2::zeros((self.frames, self.frames));
            for panel in columns.chunks(4 * TILE_COLUMNS) {
                add_gram(&mut gram, self.read(panel)?.view());
            }
            Ok(gram)
        };
        let (first, second) = columns.split_at(columns.len() / 2);
        let (first, second) = rayon::join(|| part(first), || part(second));
        Ok(first? + second?)
    }
}

impl Series {
    /// A row of voxels whose samples come from `value(frame, voxel)`, with a frame every 2 s, for tests.
    pub fn from_fn(frames: usize, voxels: usize, arena: &super::Arena, value: impl Fn(usize, usize) -> f64) -> Self {
        let grid = super::Grid::axis_aligned([voxels, 1, 1], 2.0, [0.0; 3]).unwrap();
        let domain = Domain::of_voxels(Mask::from_fn(&grid, |_| true), Default::default());
        let mut builder = SeriesBuilder::new(domain, Seconds(2.0), arena);
        for frame in 0..frames {
            builder.push(&(0..voxels).map(|voxel| value(frame, voxel)).collect::<Vec<_>>()).unwrap();
        }
        builder.finish().unwrap()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Arena;

    fn sample(frame: usize, voxel: usize) -> f64 {
        match voxel {
            3 => 5.0,
            70 if frame == 9 => f64::NAN,
            _ => 1e9 + (frame * (voxel + 1)) as f64,
        }
    }

    #[test]
    fn the_variation_is_that_of_the_voxels_that_stay() {
        // With a constant voxel, with one that is not finite as well, and for a series that was not built from frames.
        for (voxels, is_mapped) in [(70, false), (150, false), (150, true)] {
            let built =
                Series::from_fn(37, voxels, &Arena::unlimited(), |frame, voxel| sample(frame * frame % 40, voxel));
            let series = if is_mapped { built.map(|_, block| *block *= 2.0).unwrap() } else { built };
            let block = series.read(&Vec::from_iter(0..series.domain().len())).unwrap();
            let Variation { squares, changes } = series.variation().unwrap();
            let is_close = |own: f64, values: ndarray::Array1<f64>| (own - values.dot(&values)).abs() <= 1e-12 * own;
            assert!((0..block.ncols()).all(|column| is_close(squares[column], block.column(column).to_owned())));
            assert!((1..37).all(|frame| is_close(changes[frame], &block.row(frame) - &block.row(frame - 1))));
        }
    }

    #[test]
    fn averages_are_those_of_the_columns() {
        let series = Series::from_fn(37, 150, &Arena::unlimited(), sample);
        let averages = series.averages(&[&[0, 2, 3, 68, 69, 147], &[]]).unwrap();
        let slope = (1.0 + 3.0 + 5.0 + 70.0 + 72.0 + 150.0) / 6.0;
        assert!((0..37).all(|frame| (averages[[frame, 0]] - (frame as f64 - 18.0) * slope).abs() < 1e-10));
        assert!(averages.column(1).iter().all(|value| value.is_nan()));
    }

    #[test]
    fn a_series_in_spare_slabs_keeps_nothing_of_the_one_before() {
        let arena = Arena::unlimited().reusing(Some(Default::default()));
        drop(Series::from_fn(40, 200, &arena, |frame, _| 1e6 * frame as f64));
        for voxels in [150, 300] {
            let [reused, fresh] = [&arena, &Arena::unlimited()].map(|arena| Series::from_fn(37, voxels, arena, sample));
            let all = Vec::from_iter(0..fresh.domain().len());
            assert_eq!((reused.means(), reused.read(&all).unwrap()), (fresh.means(), fresh.read(&all).unwrap()));
        }
    }

    #[test]
    fn samples_come_back_demeaned_from_memory_and_from_disk() {
        for budget in [usize::MAX, 13_000, 0] {
            let series = Series::from_fn(37, 150, &Arena::new(budget, || Ok(tempfile::tempfile()?)), sample);
            assert_eq!(series.domain().len(), 148, "the constant and the NaN voxel leave");
            let expected = |frame: usize, column: usize| {
                (frame as f64 - 18.0) * (series.domain().voxels().unwrap().index(column) + 1) as f64
            };
            let doubled = series.map(|_, block| *block *= 2.0).unwrap();
            let all: Vec<usize> = (0..148).collect();
            for (at, value) in series.read(&all).unwrap().indexed_iter() {
                assert_eq!(*value, expected(at.0, at.1));
            }
            let mut frames = Vec::new();
            doubled
                .for_each_frames(|some| {
                    frames.extend(some);
                    Ok(())
                })
                .unwrap();
            assert_eq!((frames.len(), f64::from(frames[36][147])), (37, 2.0 * expected(36, 147)));
            assert_eq!(series.means()[0], 1e9 + 18.0);
        }
    }
}
