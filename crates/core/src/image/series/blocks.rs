//! A series by *blocks*: all frames of some columns, as a matrix.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use ndarray::Array2;

use super::Series;
use crate::image::store::{Store, TILE_COLUMNS, TILE_FRAMES, TILE_LEN};
use crate::numeric::{aligned_zeros, flat, flat_mut, parallel, widest};

// A pass works in waves of blocks. Results wait in memory until their wave is collected, and one can be as large as
// its block. These limits for each thread are restmap's own choice: about 6.5 MB, and enough blocks to stay busy.
const WAVE_FRAMES: usize = 12_800;
const FEWEST_WAVE_BLOCKS: usize = 8;
const MOST_WAVE_BLOCKS: usize = 64;

/// Fetching a tile ahead is for reads of more of its columns than this. restmap's own choice: for a few columns, most
/// of what is fetched would go unused.
const PREFETCH_ABOVE: usize = TILE_COLUMNS / 4;

/// A stretch of a list of columns that lies in one tile.
pub(super) struct ColumnsInTile {
    pub(super) tile: usize,
    pub(super) lanes: Vec<usize>,
    /// Where the stretch starts in the list.
    start: usize,
    /// Whether each lane follows the one before, so that they can be copied as one.
    is_adjacent: bool,
}

impl Series {
    /// The demeaned series of some columns; fastest when they ascend.
    pub fn read(&self, columns: &[usize]) -> Result<Array2<f64>> {
        let width = columns.len();
        let centres: Vec<f64> = columns.iter().map(|&column| self.centres[column]).collect();
        let mut block = aligned_zeros(self.frames(), width);
        for stretch in self.by_tile(columns) {
            if stretch.lanes.len() > PREFETCH_ABOVE {
                self.store.prefetch(stretch.tile);
            }
            for (slab, rows) in flat_mut(&mut block).chunks_mut(TILE_FRAMES * width).enumerate() {
                let tile = self.store.tile(slab, stretch.tile)?;
                widest(
                    #[inline(always)]
                    || stretch.copy_demeaned(&tile, &centres, rows),
                );
            }
        }
        Ok(block)
    }

    /// One pass over the scan. `compute` gets blocks of adjacent columns in parallel, and `collect` gets its results
    /// in the order of the columns, so sums do not depend on the number of threads.
    pub fn pass<T: Send>(
        &self,
        compute: impl Fn(Range<usize>, Array2<f64>) -> T + Sync,
        mut collect: impl FnMut(Range<usize>, T) -> Result<()>,
    ) -> Result<()> {
        for wave in self.waves() {
            let results = parallel::map(wave.len(), |number| {
                let columns = wave[number].clone();
                self.read_range(columns.clone()).map(|block| compute(columns, block))
            });
            for (columns, result) in wave.into_iter().zip(results) {
                collect(columns, result?)?;
            }
        }
        Ok(())
    }

    /// A new series on the same mask, made block by block. `change` must return columns of mean zero, or columns whose
    /// mean is meant to stay in them.
    pub fn map(&self, change: impl Fn(Range<usize>, &mut Array2<f64>) + Sync) -> Result<Self> {
        let width = self.domain.len();
        Ok(Self {
            store: self.changed_store(&change)?,
            domain: self.domain.clone(),
            timeline: self.timeline.clone(),
            history: self.history.clone(),
            places: (0..width as u32).collect(),
            centres: vec![0.0; width],
            means: self.means.clone(),
            variation: None,
        })
    }

    /// The series after one linear map in time for all locations, such as a filter or a regression. The map goes into
    /// its history. As for [`Self::map`], it must return columns of mean zero.
    pub fn map_in_time(&self, apply: impl Fn(&mut Array2<f64>) + Send + Sync + 'static) -> Result<Self> {
        Ok(self.map(|_, block| apply(block))?.having_undergone(apply))
    }

    /// Adds a linear map in time to the history alone: one that stands for maps that differed a little by location.
    pub fn having_undergone(mut self, apply: impl Fn(&mut Array2<f64>) + Send + Sync + 'static) -> Self {
        self.history.temporal_maps.push(Arc::new(apply));
        self
    }

    /// A copy in memory with a row for each voxel.
    pub fn by_voxel(&self) -> Result<Array2<f32>> {
        let mut voxels = Array2::zeros((self.domain.len(), self.frames()));
        let transpose = |columns: Range<usize>, block: Array2<f64>| {
            for (frame, values) in flat(&block).chunks_exact(columns.len()).enumerate() {
                for (column, &value) in columns.clone().zip(values) {
                    voxels[[column, frame]] = value as f32;
                }
            }
            Ok(())
        };
        self.pass(|_, block| block, transpose)?;
        Ok(voxels)
    }

    /// Cuts a list of columns wherever it passes from one tile to another.
    pub(super) fn by_tile(&self, columns: &[usize]) -> Vec<ColumnsInTile> {
        let tile_of = |column: usize| self.places[column] as usize / TILE_COLUMNS;
        let lane_of = |column: usize| self.places[column] as usize % TILE_COLUMNS;
        let mut stretches = Vec::new();
        let mut start = 0;
        for stretch in columns.chunk_by(|&a, &b| tile_of(a) == tile_of(b)) {
            let lanes: Vec<usize> = stretch.iter().copied().map(lane_of).collect();
            let is_adjacent = lanes.windows(2).all(|pair| pair[1] == pair[0] + 1);
            stretches.push(ColumnsInTile { tile: tile_of(stretch[0]), lanes, start, is_adjacent });
            start += stretch.len();
        }
        stretches
    }

    fn read_range(&self, columns: Range<usize>) -> Result<Array2<f64>> {
        self.read(&Vec::from_iter(columns))
    }

    /// The columns of each block of a pass, wave by wave.
    fn waves(&self) -> Vec<Vec<Range<usize>>> {
        let width = self.domain.len();
        let starts = (0..width).step_by(TILE_COLUMNS);
        let blocks: Vec<Range<usize>> = starts.map(|start| start..width.min(start + TILE_COLUMNS)).collect();
        let blocks_per_thread = (WAVE_FRAMES / self.frames()).clamp(FEWEST_WAVE_BLOCKS, MOST_WAVE_BLOCKS);
        blocks.chunks(rayon::current_num_threads() * blocks_per_thread).map(<[_]>::to_vec).collect()
    }

    fn changed_store(&self, change: &BlockChange) -> Result<Store> {
        let mut store = Store::new(&self.store.arena, self.domain.len());
        for _ in 0..self.slab_count() {
            let mut slab = store.empty_slab();
            slab.resize(store.slab_len, 0.0);
            store.push(slab)?;
        }
        let changed_tiles = |columns: Range<usize>, mut block: Array2<f64>| {
            change(columns, &mut block);
            to_tiles(&block)
        };
        // A block is as wide as a tile, so it gives one tile to each slab.
        self.pass(changed_tiles, |columns, tiles| {
            for (slab, samples) in tiles.iter().enumerate() {
                store.set_tile(slab, columns.start / TILE_COLUMNS, samples)?;
            }
            Ok(())
        })?;
        Ok(store)
    }
}

type BlockChange<'a> = dyn Fn(Range<usize>, &mut Array2<f64>) + Sync + 'a;

impl ColumnsInTile {
    /// Fills these columns of some rows of a block. `centres` has one value for each column of that block.
    #[inline(always)]
    fn copy_demeaned(&self, tile: &[f32], centres: &[f64], rows: &mut [f64]) {
        let width = centres.len();
        let centres = &centres[self.start..][..self.lanes.len()];
        let (stored_rows, _) = tile.as_chunks::<TILE_COLUMNS>();
        for (row, stored) in rows.chunks_exact_mut(width).zip(stored_rows) {
            let targets = row[self.start..].iter_mut().zip(centres);
            if self.is_adjacent {
                for ((target, centre), &sample) in targets.zip(&stored[self.lanes[0]..]) {
                    *target = f64::from(sample) - centre;
                }
            } else {
                for ((target, centre), &lane) in targets.zip(&self.lanes) {
                    *target = f64::from(stored[lane]) - centre;
                }
            }
        }
    }
}

/// The tiles of a block that is no wider than one, filled up with zeros.
fn to_tiles(block: &Array2<f64>) -> Vec<[f32; TILE_LEN]> {
    let width = block.ncols();
    let to_tile = |rows: &[f64]| {
        let mut tile = [0.0; TILE_LEN];
        for (stored_row, row) in tile.chunks_exact_mut(TILE_COLUMNS).zip(rows.chunks_exact(width)) {
            for (stored, &value) in stored_row.iter_mut().zip(row) {
                *stored = value as f32;
            }
        }
        tile
    };
    flat(block).chunks(TILE_FRAMES * width).map(to_tile).collect()
}
