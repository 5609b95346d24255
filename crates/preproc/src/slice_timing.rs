//! Moving each slice's series to one time in the frame, by shifting the phases of its spectrum (Sladky et al., 2011).
//!
//! Interpolating would damp high frequencies by an amount that differs between slices, and so put stripes into fALFF.

use anyhow::Result;
use realfft::RealFftPlanner;
use realfft::num_complex::Complex64;
use restmap_core::image::Series;
use serde::{Deserialize, Serialize};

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
    /// When each slice was taken, if they are spread evenly over `span_s`.
    pub fn times(self, slices: usize, span_s: f64) -> Vec<f64> {
        let alternate = |slice: usize| slice / 2 + slice % 2 * slices.div_ceil(2);
        let turn = |slice: usize| match self {
            Self::Ascending => slice,
            Self::Descending => slices - 1 - slice,
            Self::Interleaved => alternate(slice),
            Self::InterleavedEven => slice / 2 + (1 - slice % 2) * (slices / 2),
            Self::InterleavedDescending => alternate(slices - 1 - slice),
        };
        (0..slices).map(|slice| turn(slice) as f64 * span_s / slices as f64).collect()
    }
}

/// `leads` says for each slice along `axis` by how many frames it was taken before the wanted time. The first `skip`
/// frames stay as they are, since their brightness would ring through the others.
pub fn correct(series: &Series, axis: usize, leads: &[f64], skip: usize) -> Result<Series> {
    let (mask, frames, mut planner) = (series.domain().voxels()?, series.frames() - skip, RealFftPlanner::new());
    // The series is followed by its mirror image, so that its end meets its start without a step.
    let (forward, inverse) = (planner.plan_fft_forward(2 * frames), planner.plan_fft_inverse(2 * frames));
    let turn = |lead: f64, k: usize| {
        Complex64::from_polar(0.5 / frames as f64, std::f64::consts::PI * k as f64 * lead / frames as f64)
    };
    let turns: Vec<Vec<Complex64>> = leads.iter().map(|&lead| (0..=frames).map(|k| turn(lead, k)).collect()).collect();
    series.map(|columns, block| {
        let (mut line, mut spectrum) = (forward.make_input_vec(), forward.make_output_vec());
        for (column, mut values) in columns.zip(block.columns_mut()) {
            (0..frames).for_each(|t| (line[t], line[2 * frames - 1 - t]) = (values[skip + t], values[skip + t]));
            forward.process(&mut line, &mut spectrum).expect("buffers fit the plan");
            let turns = &turns[mask.grid().position(mask.index(column))[axis]];
            spectrum.iter_mut().zip(turns).for_each(|(value, turn)| *value *= turn);
            spectrum[frames].im = 0.0;
            inverse.process(&mut spectrum, &mut line).expect("buffers fit the plan");
            (0..frames).for_each(|t| values[skip + t] = line[t]);
        }
    })
}

#[cfg(test)]
mod tests {
    use restmap_core::domain::{Domain, Space};
    use restmap_core::image::{Arena, Grid, Mask, SeriesBuilder};
    use restmap_core::units::Seconds;

    use super::*;

    #[test]
    fn orders_count_as_documented() {
        assert_eq!(SliceOrder::Interleaved.times(5, 5.0), [0.0, 3.0, 1.0, 4.0, 2.0]);
        assert_eq!(SliceOrder::InterleavedEven.times(5, 5.0), [2.0, 0.0, 3.0, 1.0, 4.0]);
        assert_eq!(SliceOrder::InterleavedDescending.times(4, 2.0), [1.5, 0.5, 1.0, 0.0]);
    }

    #[test]
    fn a_fast_wave_keeps_its_amplitude_and_gets_one_phase() {
        let mask = Mask::from_fn(&Grid::axis_aligned([1, 1, 3], 1.0, [0.0; 3]).unwrap(), |_| true);
        let (leads, wave) = ([0.45, 0.0, -0.3], |t: f64| (2.2 * t).sin() + 0.02 * t);
        let mut builder =
            SeriesBuilder::new(Domain::of_voxels(mask, Space::default()), Seconds(1.0), &Arena::unlimited());
        for t in 0..120 {
            builder.push(&leads.map(|lead| if t == 0 { 500.0 } else { wave(f64::from(t) - lead) })).unwrap();
        }
        let corrected = correct(&builder.finish().unwrap(), 2, &leads, 1).unwrap();
        for ((t, slice), value) in corrected.read(&[0, 1, 2]).unwrap().indexed_iter() {
            let error = value + corrected.means()[slice] - wave(t as f64);
            assert!(!(15..105).contains(&t) || error.abs() < 0.01, "{t} {slice} {error}");
        }
    }
}
