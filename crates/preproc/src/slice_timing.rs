//! Moving each slice's series to one time in the frame, by shifting the phases of its spectrum (Sladky et al., 2011).
//!
//! Interpolating would damp high frequencies by an amount that differs between slices, and so put stripes into fALFF.

use std::f64::consts::PI;

use anyhow::Result;
use restmap_core::image::Series;
use restmap_core::numeric::spectrum::{Complex64, RealTransform};
use restmap_core::units::Seconds;
use serde::{Deserialize, Serialize};

/// The sentence of the methods text.
pub const METHOD: &str =
    "Slices were shifted to the middle of their frame's acquisition in the Fourier domain [@sladky2011].";

/// The order in which slices were taken, counted along the image's slice axis from 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum SliceOrder {
    /// 1, 2, 3, ...
    Ascending,
    /// n, n-1, ...
    Descending,
    /// 1, 3, ..., 2, 4, ...
    Interleaved,
    /// 2, 4, ..., 1, 3, ...
    InterleavedEven,
    /// n, n-2, ..., n-1, n-3, ...
    InterleavedDescending,
}

impl SliceOrder {
    /// How many of all `slices` were taken before one of them. Both count from 0.
    fn turn_of(self, slice: usize, slices: usize) -> usize {
        let interleaved = |slice: usize| slice / 2 + slice % 2 * slices.div_ceil(2);
        match self {
            Self::Ascending => slice,
            Self::Descending => slices - 1 - slice,
            Self::Interleaved => interleaved(slice),
            Self::InterleavedEven => slice / 2 + (1 - slice % 2) * (slices / 2),
            Self::InterleavedDescending => interleaved(slices - 1 - slice),
        }
    }
}

/// When each slice was taken within its frame.
#[derive(Serialize)]
pub struct SliceTimes {
    /// The axis of the grid that the slices are stacked along.
    pub axis: usize,
    pub times: Vec<Seconds>,
}

impl SliceTimes {
    /// For slices that are spread evenly over each of a frame's `shots`. Each shot goes through all slices, so a
    /// slice's time is the mean of its shots'.
    pub fn in_order(order: SliceOrder, axis: usize, slices: usize, repetition_time: Seconds, shots: f64) -> Self {
        let shot = repetition_time.0 / shots;
        let mean_start = (repetition_time.0 - shot) / 2.0;
        let time = |slice: usize| Seconds(order.turn_of(slice, slices) as f64 * shot / slices as f64 + mean_start);
        Self { axis, times: (0..slices).map(time).collect() }
    }

    /// Halfway between the first slice and the last: the time that all are moved to.
    pub fn middle(&self) -> Seconds {
        let times = self.times.iter().map(|time| time.0);
        let first = times.clone().fold(f64::INFINITY, f64::min);
        let last = times.fold(f64::NEG_INFINITY, f64::max);
        Seconds((first + last) / 2.0)
    }

    /// By how many frames each slice was taken before the middle.
    pub(crate) fn leads(&self, repetition_time: Seconds) -> Vec<f64> {
        let middle = self.middle();
        self.times.iter().map(|time| (middle.0 - time.0) / repetition_time.0).collect()
    }
}

/// `leads` says for each slice along `axis` by how many frames it was taken before the wanted time. The non-steady
/// frames stay as they are, since their brightness would ring through the others.
pub(crate) fn correct(series: &Series, axis: usize, leads: &[f64], non_steady_frames: usize) -> Result<Series> {
    let mask = series.domain().voxels()?;
    let frames = series.frames() - non_steady_frames;
    // The series is followed by its mirror image, so that its end meets its start without a step.
    let length = 2 * frames;
    let transform = RealTransform::new(length);
    let factors: Vec<Vec<Complex64>> = leads.iter().map(|&lead| shifting_factors(lead, frames)).collect();
    series.map(|columns, block| {
        let mut buffers = transform.buffers();
        for (column, mut values) in columns.zip(block.columns_mut()) {
            for frame in 0..frames {
                let value = values[non_steady_frames + frame];
                buffers.samples[frame] = value;
                buffers.samples[length - 1 - frame] = value;
            }
            transform.forward(&mut buffers);
            let slice = mask.grid().position(mask.index(column))[axis];
            for (bin, factor) in buffers.spectrum.iter_mut().zip(&factors[slice]) {
                *bin *= factor;
            }
            transform.inverse(&mut buffers);
            for frame in 0..frames {
                values[non_steady_frames + frame] = buffers.samples[frame];
            }
        }
    })
}

/// What the spectrum of a mirrored series is multiplied by to move it on by `lead` frames. Each factor also divides by
/// the series' length, which the transforms leave undone.
fn shifting_factors(lead: f64, frames: usize) -> Vec<Complex64> {
    let factor = |bin: usize| Complex64::from_polar(0.5 / frames as f64, PI * bin as f64 * lead / frames as f64);
    (0..=frames).map(factor).collect()
}

#[cfg(test)]
mod tests {
    use restmap_core::domain::{Domain, Space};
    use restmap_core::image::{Arena, Grid, SeriesBuilder};

    use super::*;
    use crate::voxels::whole;

    fn times(order: SliceOrder, slices: usize, repetition_time: f64, shots: f64) -> Vec<f64> {
        let slices = SliceTimes::in_order(order, 2, slices, Seconds(repetition_time), shots);
        slices.times.into_iter().map(f64::from).collect()
    }

    #[test]
    fn orders_count_as_documented() {
        assert_eq!(times(SliceOrder::Interleaved, 5, 5.0, 1.0), [0.0, 3.0, 1.0, 4.0, 2.0]);
        assert_eq!(times(SliceOrder::InterleavedEven, 5, 5.0, 1.0), [2.0, 0.0, 3.0, 1.0, 4.0]);
        assert_eq!(times(SliceOrder::InterleavedDescending, 4, 2.0, 1.0), [1.5, 0.5, 1.0, 0.0]);
    }

    #[test]
    fn a_slice_has_the_mean_time_of_its_shots() {
        assert_eq!(times(SliceOrder::Ascending, 2, 4.0, 2.0), [1.0, 2.0]);
    }

    #[test]
    fn a_fast_wave_keeps_its_amplitude_and_gets_one_phase() {
        let grid = Grid::axis_aligned([1, 1, 3], 1.0, [0.0; 3]).unwrap();
        let domain = Domain::of_voxels(whole(&grid), Space::default());
        let leads = [0.45, 0.0, -0.3];
        let wave = |time: f64| (2.2 * time).sin() + 0.02 * time;
        let mut builder = SeriesBuilder::new(domain, Seconds(1.0), &Arena::unlimited());
        builder.push(&[500.0; 3]).unwrap();
        for frame in 1..120 {
            builder.push(&leads.map(|lead| wave(f64::from(frame) - lead))).unwrap();
        }
        let corrected = correct(&builder.finish().unwrap(), 2, &leads, 1).unwrap();
        for ((frame, slice), value) in corrected.read(&[0, 1, 2]).unwrap().indexed_iter() {
            let error = value + corrected.means()[slice] - wave(frame as f64);
            assert!(!(15..105).contains(&frame) || error.abs() < 0.01, "{frame} {slice} {error}");
        }
    }
}
