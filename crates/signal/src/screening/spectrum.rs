//! Scans that have been filtered before.
//!
//! Thermal noise gives every frequency of an unfiltered scan some power, and drift gives the lowest ones the most. So a
//! range with next to none, beside the band of the resting fluctuations, has been filtered away.

use std::f64::consts::PI;
use std::ops::Range;

use ndarray::Array2;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::{mean, quantile};
use restmap_core::timeline::Segment;
use restmap_core::units::Hertz;

use super::USED_AS_IT_IS;
use crate::denoise::spectral::power_spectra;

/// What every band-pass for resting-state scans lets through.
const PASSED: [Hertz; 2] = [Hertz(0.015), Hertz(0.07)];
/// What the usual high-passes, at 0.008 to 0.01 Hz, have removed.
const SLOWEST: Hertz = Hertz(0.006);
/// The range that is searched for a low-pass begins at this share of the Nyquist frequency.
const FASTEST_FROM: f64 = 0.8;

/// A range has been filtered if the median voxel has less than this share of the power that it has in [`PASSED`]. These
/// are restmap's own choice. The first allows for scans that are fast and smoothed, whose thermal noise is small. The
/// second is larger, since a filter has few cycles in which to act on the slowest frequencies: Butterworth's leaves up
/// to 0.09 in the first bin of a short scan, where removing quadratic trends from white noise leaves 0.3.
const LEFT_BY_LOW_PASS: f64 = 1e-3;
const LEFT_BY_HIGH_PASS: f64 = 0.1;

/// With fewer bins in [`PASSED`], there is nothing to hold the others against.
const FEWEST_BINS: usize = 2;

/// `sample` is frames by locations, with mean zero.
pub(super) fn check(sample: &Array2<f64>, segment: Segment, journal: &mut Journal) {
    let power = power(sample);
    // Row k − 1 holds bin k, so this is the first row above a frequency.
    let row_above = |frequency: Hertz| ((frequency.0 / segment.frequency_step().0) as usize).min(power.nrows());
    let passed = row_above(PASSED[0])..row_above(PASSED[1]);
    let is_emptied = |rows: Range<usize>, left: f64| {
        let mean_in = |rows: &Range<usize>, location: usize| mean(rows.clone().map(|row| power[[row, location]]));
        let shares = (0..power.ncols()).map(|location| mean_in(&rows, location) / mean_in(&passed, location));
        !rows.is_empty() && passed.len() >= FEWEST_BINS && quantile(shares, 0.5) < left
    };

    let fastest = Hertz(FASTEST_FROM * segment.repetition_time.nyquist().0);
    if is_emptied(row_above(fastest)..power.nrows(), LEFT_BY_LOW_PASS) {
        journal.warn(format!(
            "the scan has been low-pass or band-pass filtered before{USED_AS_IT_IS} fALFF and hfALFF mean \
             nothing, and connectivity has fewer degrees of freedom than are reported. Use the unfiltered scan"
        ));
    } else if is_emptied(0..row_above(SLOWEST), LEFT_BY_HIGH_PASS) {
        journal.warn(format!(
            "the scan has been high-pass filtered before{USED_AS_IT_IS} its fALFF is close to hfALFF, and \
             cannot be compared with that of unfiltered scans"
        ));
    }
}

/// Bins by locations. Hann's window keeps the power of strong bins from leaking into empty ones.
fn power(sample: &Array2<f64>) -> Array2<f64> {
    let frames = sample.nrows();
    let mut windowed = sample.clone();
    for (frame, mut values) in windowed.rows_mut().into_iter().enumerate() {
        values *= (PI * frame as f64 / frames as f64).sin().powi(2);
    }
    power_spectra(&windowed)
}

#[cfg(test)]
mod tests {
    use restmap_core::journal::Kind;
    use restmap_core::numeric::band::Band;
    use restmap_core::numeric::butterworth::Butterworth;
    use restmap_core::numeric::projection::{polynomials, remove_span};
    use restmap_core::numeric::random::Stream;
    use restmap_core::units::Seconds;

    use super::*;

    /// For white noise that has lost its trends and been filtered to a band, if any is given.
    fn warning(frames: usize, step: f64, band: Option<[f64; 2]>) -> String {
        warning_without(0, frames, step, band)
    }

    /// The same once it has lost its first frames.
    fn warning_without(dummy_frames: usize, frames: usize, step: f64, band: Option<[f64; 2]>) -> String {
        let mut random = Stream::new(0, "", 0);
        let mut sample = Array2::from_shape_simple_fn((frames, 64), || random.normal());
        if let Some([low, high]) = band {
            let filter = Butterworth::new(2, Band::new(low, high).unwrap(), Seconds(step)).unwrap();
            filter.for_length(frames).apply(&mut sample);
        }
        remove_span(&polynomials(frames, 2), &mut sample);
        let mut journal = Journal::default();
        let mut sample = sample.slice(ndarray::s![dummy_frames.., ..]).to_owned();
        remove_span(&polynomials(sample.nrows(), 0), &mut sample);
        check(&sample, Segment::new(sample.nrows(), Seconds(step)), &mut journal);
        journal.texts(Kind::Warning).concat()
    }

    #[test]
    fn filters_are_found_and_detrending_is_not_taken_for_one() {
        for (frames, step) in [(240, 2.0), (180, 2.5), (600, 0.72)] {
            assert_eq!(warning(frames, step, None), "");
            assert!(warning(frames, step, Some([0.01, 0.1])).contains("band-pass"));
            assert!(warning(frames, step, Some([0.0, 0.08])).contains("low-pass"));
            assert!(warning(frames, step, Some([0.01, f64::INFINITY])).contains("high-pass"));
        }
        assert_eq!(warning(10, 0.1, None), "");
    }

    #[test]
    fn a_high_pass_is_found_where_dummy_frames_leave_one_slow_bin() {
        for frames in [150, 170] {
            assert_eq!(warning_without(5, frames, 2.0, None), "");
            assert!(warning_without(5, frames, 2.0, Some([0.01, f64::INFINITY])).contains("high-pass"));
        }
    }
}
