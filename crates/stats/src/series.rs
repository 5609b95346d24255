//! Connections from the time series of another program: Pearson's r between the regions, over the kept frames.

use anyhow::{Result, bail, ensure};
use ndarray::{Array2, ArrayView1, ArrayView2};
use restmap_core::numeric::summary::{correlation, correlation_matrix, mean};

/// Its matrix takes 200 MB. restmap's own choice, five times the finest of Schaefer's atlases.
const MOST_REGIONS: usize = 5000;
/// By how much the mean correlation of neighbours must differ to tell the axes apart. restmap's own choice: 92 real,
/// denoised series of 111 regions stay under it the right way round.
const CLEARLY_SMOOTHER: f64 = 0.2;

pub const METHOD: &str = "Time series were correlated between regions by Pearson's r, over the frames that were not \
                          censored and without further denoising, and r was transformed to Fisher's z.";

pub struct Correlations {
    pub r: Array2<f64>,
    pub frames_used: usize,
    /// Frames in which every region is missing or 0, as programs mark those that they censor.
    pub frames_censored: usize,
    /// The regions that are missing throughout or constant, whose r is NaN.
    pub flat_regions: Vec<usize>,
}

/// `series` is frames by regions.
pub fn correlate(series: &Array2<f64>, least_frames: usize) -> Result<Correlations> {
    let (frame_count, region_count) = series.dim();
    ensure!(region_count <= MOST_REGIONS, "it has {region_count} regions, more than the limit of {MOST_REGIONS}");
    let is_censored = |frame: &usize| series.row(*frame).iter().all(|value| value.is_nan() || *value == 0.0);
    let kept = Vec::from_iter((0..frame_count).filter(|frame| !is_censored(frame)));
    ensure!(
        kept.len() >= least_frames,
        "it has {} frames with values, and a correlation needs {least_frames}\n  help: leave it out with --exclude",
        kept.len()
    );
    for (region, values) in series.columns().into_iter().enumerate() {
        let is_absent = kept.iter().all(|&frame| values[frame].is_nan());
        if !is_absent && let Some(&frame) = kept.iter().find(|&&frame| !values[frame].is_finite()) {
            bail!(
                "region {} is missing or infinite in frame {}, but not in all\n  \
                 help: make the whole frame n/a, or the whole region",
                region + 1,
                frame + 1
            );
        }
    }
    let r = correlation_matrix(series, &kept);
    let flat_regions = (0..region_count).filter(|&region| r[[region, region]].is_nan()).collect();
    Ok(Correlations { r, frames_used: kept.len(), frames_censored: frame_count - kept.len(), flat_regions })
}

/// Whether neighbours in a row are clearly more alike than neighbours in a column, as they are if time runs along the
/// rows.
pub fn is_smoother_along_rows(values: ArrayView2<f64>) -> bool {
    let along_rows = mean(values.rows().into_iter().map(autocorrelation));
    let along_columns = mean(values.columns().into_iter().map(autocorrelation));
    along_rows > along_columns + CLEARLY_SMOOTHER
}

/// At a lag of one, among the values that are there.
fn autocorrelation(line: ArrayView1<f64>) -> f64 {
    let present = Vec::from_iter(line.iter().copied().filter(|value| value.is_finite()));
    let [_, later @ ..] = &present[..] else { return f64::NAN };
    correlation(&present[..later.len()], later)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    /// Two whole periods of waves that are 1 radian apart, so that r is the cosine of their distance.
    fn waves() -> Array2<f64> {
        Array2::from_shape_fn((40, 8), |(frame, region)| 100.0 + (TAU * frame as f64 / 20.0 + region as f64).sin())
    }

    #[test]
    fn censored_frames_and_flat_regions_leave_the_rest_as_it_is() {
        let mut series = waves();
        series.column_mut(1).fill(7.0);
        series.push_row(ArrayView1::from(&[f64::NAN; 8])).unwrap();
        series.push_row(ArrayView1::from(&[0.0; 8])).unwrap();
        series.column_mut(3).fill(f64::NAN);
        let found = correlate(&series, 10).unwrap();
        assert_eq!((found.frames_used, found.frames_censored, found.flat_regions), (40, 2, vec![1, 3]));
        assert!((found.r[[0, 2]] - 2.0_f64.cos()).abs() < 1e-12 && found.r[[0, 1]].is_nan());
        assert!(correlate(&series, 41).is_err());

        series[[4, 2]] = f64::NAN;
        assert!(correlate(&series, 10).is_err_and(|error| error.to_string().contains("region 3 is missing")));
    }

    #[test]
    fn time_is_the_smoother_axis() {
        assert!(!is_smoother_along_rows(waves().view()));
        assert!(is_smoother_along_rows(waves().t()));
    }
}
