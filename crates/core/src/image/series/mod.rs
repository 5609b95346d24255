//! A scan as a matrix of frames by locations.
//!
//! [`builder`] makes one. It is read by [`blocks`] of columns or by [`frames`], and [`sums`] has what can be summed
//! without either.

mod blocks;
mod builder;
mod frames;
mod history;
mod sums;
mod totals;

pub use builder::SeriesBuilder;
pub use history::History;
pub use sums::Variation;

use super::store::{Store, TILE_FRAMES};
use super::{Arena, Grid, Mask};
use crate::domain::{Domain, Space};
use crate::timeline::Timeline;
use crate::units::Seconds;

/// The time series of all locations of a domain. A location is a column.
///
/// Samples are stored in single precision, relative to the voxel's first one so that a large mean costs no digits. They
/// are handed out in double precision with the mean removed.
pub struct Series {
    domain: Domain,
    timeline: Timeline,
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

impl Series {
    /// A row of voxels whose samples come from `value(frame, voxel)`, with a frame every 2 s, for tests.
    pub fn from_fn(frames: usize, voxels: usize, arena: &Arena, value: impl Fn(usize, usize) -> f64) -> Self {
        let grid = Grid::axis_aligned([voxels, 1, 1], 2.0, [0.0; 3]).expect("voxels of 2 mm are valid");
        let domain = Domain::of_voxels(Mask::whole(&grid), Space::default());
        let mut builder = SeriesBuilder::new(domain, Seconds(2.0), arena);
        for frame in 0..frames {
            let values: Vec<f64> = (0..voxels).map(|voxel| value(frame, voxel)).collect();
            builder.push(&values).expect("a test's arena has room");
        }
        builder.finish().expect("a test's arena has room")
    }

    /// A builder for another series of these frames and locations, within the same memory.
    pub fn builder(&self) -> SeriesBuilder {
        SeriesBuilder::new(self.domain.clone(), self.repetition_time(), &self.store.arena).made_from(self)
    }

    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    pub fn timeline(&self) -> &Timeline {
        &self.timeline
    }

    pub fn repetition_time(&self) -> Seconds {
        self.timeline.repetition_time()
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn frames(&self) -> usize {
        self.timeline.frames()
    }

    /// Each voxel's mean over time.
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    fn slab_count(&self) -> usize {
        self.frames().div_ceil(TILE_FRAMES)
    }

    /// The last slab may have fewer than the others.
    fn frames_in_slab(&self, slab: usize) -> usize {
        TILE_FRAMES.min(self.frames() - slab * TILE_FRAMES)
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array1, Array2};

    use super::*;
    use crate::image::Spares;

    /// Two slabs and a bit. The middle frame is 18.
    const FRAMES: usize = 37;

    /// A ramp of slope `voxel + 1` on a large mean; but voxel 3 is constant, and voxel 70 not finite.
    fn sample(frame: usize, voxel: usize) -> f64 {
        match voxel {
            3 => 5.0,
            70 if frame == 9 => f64::NAN,
            _ => 1e9 + (frame * (voxel + 1)) as f64,
        }
    }

    fn read_all(series: &Series) -> Array2<f64> {
        series.read(&series.domain().all()).unwrap()
    }

    fn doubled(series: &Series) -> Series {
        series.map(|_, block| *block *= 2.0).unwrap()
    }

    fn assert_is_sum_of_squares(found: f64, values: Array1<f64>) {
        assert!((found - values.dot(&values)).abs() <= 1e-12 * found);
    }

    #[test]
    fn the_variation_is_that_of_the_voxels_that_stay() {
        let irregular = |voxels: usize| {
            Series::from_fn(FRAMES, voxels, &Arena::unlimited(), |frame, voxel| sample(frame * frame % 40, voxel))
        };
        // With a constant voxel, with one that is not finite as well, and for a series that was not built from frames.
        for series in [irregular(70), irregular(150), doubled(&irregular(150))] {
            let block = read_all(&series);
            let Variation { squares, changes } = series.variation().unwrap();
            assert_eq!(squares.len(), block.ncols());
            for (column, &squares) in squares.iter().enumerate() {
                assert_is_sum_of_squares(squares, block.column(column).to_owned());
            }
            assert_eq!(changes.len(), FRAMES);
            for (frame, &change) in changes.iter().enumerate().skip(1) {
                assert_is_sum_of_squares(change, &block.row(frame) - &block.row(frame - 1));
            }
        }
    }

    #[test]
    fn averages_are_those_of_the_columns() {
        let series = Series::from_fn(FRAMES, 150, &Arena::unlimited(), sample);
        let averages = series.averages(&[&[0, 2, 3, 68, 69, 147], &[]]).unwrap();
        let slope = (1.0 + 3.0 + 5.0 + 70.0 + 72.0 + 150.0) / 6.0;
        for frame in 0..FRAMES {
            assert!((averages[[frame, 0]] - (frame as f64 - 18.0) * slope).abs() < 1e-10);
            assert!(averages[[frame, 1]].is_nan());
        }
    }

    #[test]
    fn a_series_in_spare_slabs_keeps_nothing_of_the_one_before() {
        let arena = Arena::unlimited().reusing(Some(Spares::default()));
        drop(Series::from_fn(40, 200, &arena, |frame, _| 1e6 * frame as f64));
        for voxels in [150, 300] {
            let reused = Series::from_fn(FRAMES, voxels, &arena, sample);
            let fresh = Series::from_fn(FRAMES, voxels, &Arena::unlimited(), sample);
            assert_eq!(reused.means(), fresh.means());
            assert_eq!(read_all(&reused), read_all(&fresh));
        }
    }

    #[test]
    fn samples_come_back_demeaned_from_memory_and_from_disk() {
        // Room for all slabs, for one, and for none.
        for budget in [usize::MAX, 13_000, 0] {
            let arena = Arena::new(budget, || Ok(tempfile::tempfile()?));
            let series = Series::from_fn(FRAMES, 150, &arena, sample);
            assert_eq!(series.domain().len(), 148, "the constant and the NaN voxel leave");
            assert_eq!(series.means()[0], 1e9 + 18.0);

            let mask = series.domain().voxels().unwrap();
            let expected = |frame: usize, column: usize| (frame as f64 - 18.0) * (mask.index(column) + 1) as f64;
            let twice = doubled(&series);
            for ((frame, column), &value) in read_all(&series).indexed_iter() {
                assert_eq!(value, expected(frame, column));
            }

            let mut frames = Vec::new();
            let keep = |some| {
                frames.extend(some);
                Ok(())
            };
            twice.for_each_frames(keep).unwrap();
            assert_eq!(frames.len(), FRAMES);
            assert_eq!(f64::from(frames[36][147]), 2.0 * expected(36, 147));
        }
    }
}
