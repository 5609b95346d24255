//! The whole field of view of a run, as it was acquired.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::{Grid, Mask, Series, Volume};
use restmap_core::journal::{Journal, count};
use restmap_core::numeric::summary::{mean, quantile};

use crate::slice_timing::{self, SliceTimes};
use crate::{Brain, Protocol, Step};

/// The frames among which bright ones are looked for.
const EARLY_FRAMES: usize = 50;
/// The standard deviation of a Gaussian, in its median absolute deviations.
const SD_PER_MAD: f64 = 1.4826;
/// The customary limit for an outlier, in such robust standard deviations.
const OUTLIER_SDS: f64 = 3.5;
/// A frame must also be brighter by this share, so that a very quiet scan does not lose frames to its drift.
const LEAST_EXCESS: f64 = 0.005;

pub struct Frames {
    /// The voxels that vary, without their mean.
    series: Series,
    mean: Volume,
}

impl Frames {
    pub fn new(series: Series, mean: Volume) -> Self {
        Self { series, mean }
    }

    pub fn mean(&self) -> &Volume {
        &self.mean
    }

    pub fn count(&self) -> usize {
        self.series.frames()
    }

    pub(crate) fn grid(&self) -> &Grid {
        &self.mean.grid
    }

    /// Whether more than half of the brain's voxels are finite and change over time.
    pub fn vary_in(&self, brain: &Brain) -> Result<bool> {
        Ok(2 * self.varying_voxels()?.columns_within(&brain.mask).len() > brain.mask.len())
    }

    fn varying_voxels(&self) -> Result<&Mask> {
        self.series.domain().voxels()
    }

    /// How many leading frames are too bright to be in the steady state.
    pub fn count_non_steady(&self, brain: &Brain, protocol: &Protocol, journal: &mut Journal) -> Result<usize> {
        if !protocol.does(Step::NonSteady) {
            return Ok(0);
        }
        let columns = self.varying_voxels()?.columns_within(&brain.mask);
        // The level is that of the whole brain, and not of its varying voxels as in `Series::mean_signal`.
        let level = mean(self.mean.at(&brain.mask));
        let brain_means: Vec<f64> = self.series.averages(&[&columns])?.iter().map(|change| change + level).collect();
        let non_steady = leading_outliers(&brain_means);
        if non_steady > 0 {
            journal.note(format!("not in the steady state: the first {}", count(non_steady, "frame")));
        }
        Ok(non_steady)
    }

    /// With each slice moved to the middle of its frame's acquisition.
    pub fn at_one_time(self, slices: &SliceTimes, non_steady_frames: usize) -> Result<Self> {
        let leads = slices.leads(self.series.repetition_time());
        Ok(Self { series: slice_timing::correct(&self.series, slices.axis, &leads, non_steady_frames)?, ..self })
    }

    /// With the voxels of `part`, a series on the same grid, in place of their own.
    pub fn replaced_by(&self, part: &Series) -> Result<Self> {
        let voxels = self.varying_voxels()?;
        let part_voxels = part.domain().voxels()?;
        let part_rows = part.by_voxel()?;
        let series = self.series.map(|columns, block| {
            for (column, mut values) in columns.zip(block.columns_mut()) {
                if let Some(row) = part_voxels.column(voxels.index(column)) {
                    values.assign(&part_rows.row(row).mapv(f64::from));
                }
            }
        })?;
        Ok(Self { series, mean: self.mean.clone() })
    }

    /// Hands over the frames in order, a few at a time, with the number of the first of them.
    pub(crate) fn in_batches(&self, mut take: impl FnMut(usize, Vec<Volume>) -> Result<()>) -> Result<()> {
        let voxels = self.varying_voxels()?;
        let with_mean = |changes: Vec<f32>| {
            let mut frame = self.mean.clone();
            for (index, change) in voxels.indices().zip(changes) {
                frame.data[index] += change;
            }
            frame
        };
        let mut next = 0;
        self.series.for_each_frames(|batch| {
            let first = next;
            next += batch.len();
            take(first, batch.into_par_iter().map(with_mean).collect())
        })
    }
}

/// How many of the first values lie far above the others.
fn leading_outliers(values: &[f64]) -> usize {
    let early = &values[..values.len().min(EARLY_FRAMES)];
    let median = quantile(early.iter().copied(), 0.5);
    let spread = SD_PER_MAD * quantile(early.iter().map(|value| (value - median).abs()), 0.5);
    let limit = (OUTLIER_SDS * spread).max(LEAST_EXCESS * median.abs());
    early.iter().take_while(|&&value| value - median > limit).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bright_leading_frames_are_not_steady() {
        let mut means: Vec<f64> = (0..80).map(|frame| 1000.0 + f64::from(frame).sin()).collect();
        means[20] = 1100.0;
        assert_eq!(leading_outliers(&means), 0);
        means[..3].copy_from_slice(&[1300.0, 1060.0, 1012.0]);
        assert_eq!(leading_outliers(&means), 3);
    }
}
