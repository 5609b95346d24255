//! Frames that hold no brain or nothing new, and scans whose level or scale has been taken away.
//!
//! The limits are restmap's own choice. Each lies far from what a scanner gives, where a frame's level moves by a few
//! per cent, a voxel's mean is tens of times its SD, and the SD differs severalfold between tissues.

use anyhow::{Result, bail};
use ndarray::Array2;
use restmap_core::journal::{Journal, enumerate_some};
use restmap_core::numeric::summary::{column_squares, mean, quantile};

use super::USED_AS_IT_IS;

/// A frame under this share of the median frame's level holds no brain.
const EMPTY_SHARE: f64 = 0.25;
/// In a demeaned scan the level is that of the fluctuations, which can well be small. There only zeros count.
const EMPTY_SHARE_IF_DEMEANED: f64 = 1e-4;
/// Even in noise of one level, the SDs of N frames differ by chance: their first and last deciles lie about 1.8/√N of
/// the median apart. Closer than this over √N, they have been made alike.
const SAME_SD: f64 = 0.5;

/// `sample` is frames by locations, without their `means`, and begins after the `dummy_frames`.
pub(super) fn check(sample: &Array2<f64>, means: &[f64], dummy_frames: usize, journal: &mut Journal) -> Result<()> {
    let frames = sample.nrows();
    let sds: Vec<f64> = column_squares(sample, 0..frames).iter().map(|sum| (sum / frames as f64).sqrt()).collect();
    let is_demeaned = quantile(means.iter().zip(&sds).map(|(mean, sd)| mean.abs() / sd), 0.5) < 1.0;
    check_frames(sample, means, if is_demeaned { EMPTY_SHARE_IF_DEMEANED } else { EMPTY_SHARE }, dummy_frames)?;

    let copies = (1..frames).filter(|&frame| sample.row(frame) == sample.row(frame - 1)).count();
    if copies > 0 {
        journal.warn(format!(
            "{copies} of the scan's {frames} frames are copies of the one before; they were used as they are, which \
             changes every spectrum and overstates the degrees of freedom"
        ));
    }
    if is_demeaned {
        journal.warn(format!(
            "the scan has been demeaned, and so probably denoised, before{USED_AS_IT_IS} its tSNR, mean \
             image and bias field mean nothing"
        ));
    }
    let sd_at = |share: f64| quantile(sds.iter().copied(), share);
    if sd_at(0.9) - sd_at(0.1) < SAME_SD / (frames as f64).sqrt() * sd_at(0.5) {
        journal.warn(format!(
            "every voxel of the scan has been scaled to the same variance{USED_AS_IT_IS} its ALFF no \
             longer measures an amplitude"
        ));
    }
    Ok(())
}

/// One empty frame outweighs all others in every spectrum and every correlation, so it is an error.
fn check_frames(sample: &Array2<f64>, means: &[f64], least_share: f64, dummy_frames: usize) -> Result<()> {
    let mut levels = Vec::new();
    for frame in sample.rows() {
        levels.push(mean(frame.iter().zip(means).map(|(value, mean)| (value + mean).abs())));
    }
    let least = least_share * quantile(levels.iter().copied(), 0.5);
    let empty: Vec<usize> = (0..levels.len()).filter(|&frame| levels[frame] < least).collect();
    let Some(&last) = empty.last() else { return Ok(()) };

    let help = if last + 1 == empty.len() {
        format!("drop them with --dummy-scans {}", dummy_frames + empty.len())
    } else {
        "use the scan as it was before any frames were blanked; if it ended early, cut it and its confounds there"
            .into()
    };
    let numbers: Vec<usize> = empty.iter().map(|frame| dummy_frames + frame + 1).collect();
    bail!("it holds no brain in the frames {} (counted from 1)\n  help: {help}", enumerate_some(&numbers))
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, s};
    use restmap_core::journal::Kind;
    use restmap_core::numeric::random::Stream;
    use restmap_core::numeric::summary::standardise_columns;

    use super::*;

    /// Noise around a level, with an SD that differs between the locations.
    fn scan(level: f64) -> Array2<f64> {
        let mut random = Stream::new(0, "", 0);
        Array2::from_shape_fn((60, 40), |(_, location)| level + (5.0 + location as f64) * random.normal())
    }

    fn warnings(scan: &Array2<f64>) -> Result<String> {
        let means = scan.mean_axis(Axis(0)).unwrap();
        let mut journal = Journal::default();
        check(&(scan - &means), &means.to_vec(), 2, &mut journal)?;
        Ok(journal.texts(Kind::Warning).concat())
    }

    #[test]
    fn a_lost_level_and_a_lost_scale_are_each_named() {
        assert_eq!(warnings(&scan(1000.0)).unwrap(), "");
        let of_demeaned = warnings(&scan(0.0)).unwrap();
        assert!(of_demeaned.contains("demeaned") && !of_demeaned.contains("same variance"));

        let mut scaled = scan(0.0);
        standardise_columns(&mut scaled);
        // As when a dummy frame is dropped afterwards.
        let of_scaled = warnings(&(&scaled.slice(s![1.., ..]) + 100.0)).unwrap();
        assert!(of_scaled.contains("same variance") && !of_scaled.contains("demeaned"));
    }

    #[test]
    fn repeated_frames_are_counted() {
        let frozen = scan(1000.0).select(Axis(0), &Vec::from_iter((0..60).map(|frame: usize| frame.min(49))));
        assert!(warnings(&frozen).unwrap().contains("10 of the scan's 60 frames are copies"));
    }

    #[test]
    fn empty_frames_are_refused_by_their_numbers_in_the_file() {
        for (level, empty, expected) in [
            (1000.0, [0, 1], "frames 3 and 4 (counted from 1)\n  help: drop them with --dummy-scans 4"),
            (1000.0, [0, 59], "frames 3 and 62 (counted from 1)\n  help: use the scan"),
            (0.0, [7, 8], "frames 10 and 11"),
        ] {
            let mut scan = scan(level);
            for frame in empty {
                scan.row_mut(frame).fill(0.0);
            }
            let error = warnings(&scan).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
