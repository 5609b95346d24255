//! Denoising for connectivity.

use std::ops::Range;

use anyhow::Result;
use ndarray::{Array2, s};
use restmap_core::censor::Censoring;
use restmap_core::image::History;
use restmap_core::numeric::butterworth::{Butterworth, FixedLength};
use restmap_core::numeric::projection::{Regression, polynomials, remove_span};
use restmap_core::numeric::spectrum::Fourier;
use restmap_core::numeric::summary::standardise_columns;
use restmap_core::timeline::Segment;

use super::freedom;
use crate::recipe::{CensorKind, Connectivity, FilterKind, RegressionBand};

/// Trends are linear and quadratic.
pub(crate) const TREND_DEGREE: usize = 2;

/// One linear map of a series.
enum Operator {
    FillCensored,
    RemoveTrends(Array2<f64>),
    Butterworth(FixedLength),
    /// The ideal filter.
    KeepBins(Fourier, Range<usize>),
    Regress(Regression),
}

/// The linear map from a raw series to a denoised one, on the true time axis.
///
/// Censored frames are filled first, so that the filter cannot spread them; trends go before the filter, which would
/// turn them into ringing at the ends; and regressors pass through every operator that the data pass through before the
/// fit, so that regression cannot bring back what the filter removed (Hallquist et al., 2013; Chen et al., 2017). The
/// result has mean zero over the kept frames. Because the map is linear, a region's mean can be taken before it.
pub struct Cleaner {
    operators: Vec<Operator>,
    pub censoring: Censoring,
}

impl Cleaner {
    /// `regressors` are frames by regressors, without constant and trends.
    pub fn new(
        settings: &Connectivity,
        regressors: &Array2<f64>,
        censoring: Censoring,
        segment: Segment,
    ) -> Result<Self> {
        let frames = segment.frames;
        let filter = filter(settings, segment)?;
        let kept = censoring.kept().to_vec();
        let deletes_at_end = settings.censoring == CensorKind::Delete;
        let fitted = if deletes_at_end { (0..frames).collect() } else { kept.clone() };

        let mut cleaner = Self { operators: Vec::new(), censoring };
        if !deletes_at_end {
            cleaner.operators.push(Operator::FillCensored);
        }
        if settings.detrend {
            cleaner.operators.push(Operator::RemoveTrends(polynomials(frames, TREND_DEGREE)));
        }
        match settings.regression {
            RegressionBand::MatchedBand => {
                cleaner.operators.push(filter);
                cleaner.regress(regressors, &fitted)?;
            }
            RegressionBand::WholeBand => {
                cleaner.regress(regressors, &fitted)?;
                cleaner.operators.push(filter);
            }
        }
        // Unless the last operator was a fit on the kept frames, their mean is not yet zero.
        if deletes_at_end || settings.regression == RegressionBand::WholeBand {
            cleaner.regress(&Array2::zeros((frames, 0)), &kept)?;
        }
        Ok(cleaner)
    }

    /// Ends by removing this series as it comes out of the other operators, which turns correlations into partial ones.
    pub fn given(mut self, series: &Array2<f64>) -> Result<Self> {
        let kept = self.censoring.kept().to_vec();
        self.regress(series, &kept)?;
        Ok(self)
    }

    /// Adds the regression, fitted on some frames, of a constant and of `regressors` as the operators so far leave
    /// them.
    fn regress(&mut self, regressors: &Array2<f64>, frames: &[usize]) -> Result<()> {
        let mut regressors = regressors.clone();
        // With equal lengths, the rank does not depend on the regressors' units.
        standardise_columns(&mut regressors);
        if regressors.ncols() > 0 {
            self.apply(&mut regressors);
        }
        self.operators.push(Operator::Regress(Regression::new(&regressors, frames)?));
        Ok(())
    }

    /// Denoises each column.
    pub fn apply(&self, series: &mut Array2<f64>) {
        for operator in &self.operators {
            match operator {
                Operator::FillCensored => self.censoring.fill(series),
                Operator::RemoveTrends(trends) => remove_span(trends, series),
                Operator::Butterworth(filter) => filter.apply(series),
                Operator::KeepBins(fourier, bins) => {
                    // A spectrum has two rows for each bin.
                    let mut spectra = fourier.forward(series);
                    spectra.slice_mut(s![..2 * bins.start, ..]).fill(0.0);
                    spectra.slice_mut(s![2 * bins.end.., ..]).fill(0.0);
                    *series = fourier.inverse(&spectra);
                }
                Operator::Regress(regression) => regression.remove_from(series),
            }
        }
    }

    /// The degrees of freedom that are left in series with this history.
    pub(crate) fn degrees_of_freedom(&self, history: &History) -> f64 {
        let denoise = |series: &mut Array2<f64>| {
            history.repeat_on(series);
            self.apply(series);
        };
        freedom::left_by(denoise, self.censoring.censored().len(), self.censoring.kept())
    }
}

fn filter(settings: &Connectivity, segment: Segment) -> Result<Operator> {
    // Taken for either filter, since it refuses a band that holds no frequency of this scan.
    let bins = settings.band_hz.bins(segment)?;
    Ok(match settings.filter {
        FilterKind::Butterworth => {
            let filter = Butterworth::new(settings.filter_order, settings.band_hz, segment.repetition_time)?;
            Operator::Butterworth(filter.for_length(segment.frames))
        }
        FilterKind::Ideal => Operator::KeepBins(Fourier::new(segment.frames), bins),
    })
}

/// The sentences that describe a [`Cleaner`] with these settings.
pub fn describe(settings: &Connectivity) -> String {
    let mut sentences = vec![describe_censoring(settings)];
    if settings.detrend {
        sentences.push("Linear and quadratic trends were removed from data and regressors.".into());
    }
    sentences.push(describe_regression(settings));
    if settings.partial_global {
        sentences.push("Correlations were partial, given the denoised mean signal of the brain.".into());
    }
    sentences.join(" ")
}

fn describe_censoring(settings: &Connectivity) -> String {
    if !settings.fd_threshold_mm.is_positive() {
        return "For connectivity, no frames were censored.".into();
    }
    let fate = match settings.censoring {
        CensorKind::Interpolate => "censored and, until the series had been filtered, filled by linear interpolation",
        CensorKind::Delete => "deleted after regression and filtering",
    };
    format!(
        "For connectivity, frames with a framewise displacement above {} mm (head radius {} mm) [@power2012] were \
         {fate}.",
        settings.fd_threshold_mm, settings.head_radius_mm
    )
}

fn describe_regression(settings: &Connectivity) -> String {
    let band = settings.band_hz;
    let filter = match settings.filter {
        FilterKind::Butterworth => format!("a zero-phase Butterworth filter of order {}", settings.filter_order),
        FilterKind::Ideal => "an ideal Fourier filter".into(),
    };
    let frames = match settings.censoring {
        CensorKind::Interpolate => "the kept frames",
        CensorKind::Delete => "all frames",
    };
    match settings.regression {
        RegressionBand::MatchedBand => format!(
            "Data and regressors were both filtered from {band} with {filter}, and the regressors were then fitted on \
             {frames} and removed [@hallquist2013; @chen2017]."
        ),
        RegressionBand::WholeBand => format!(
            "The unfiltered regressors were removed, and the residuals were then filtered from {band} with {filter}."
        ),
    }
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::random::Stream;
    use restmap_core::units::Seconds;

    use super::*;

    #[test]
    fn what_censored_frames_hold_does_not_matter_even_at_the_ends() {
        let mut random = Stream::new(1, "test", 0);
        let mut data = Array2::from_shape_simple_fn((120, 3), || random.normal());
        let mut regressors = Array2::from_shape_simple_fn((120, 2), || random.normal());
        let censoring = Censoring::new((0..120).map(|frame| [0, 1, 60, 119].contains(&frame)).collect());
        let segment = Segment::new(120, Seconds(2.0));
        let clean = |mut data: Array2<f64>, regressors: &Array2<f64>| {
            let cleaner = Cleaner::new(&Connectivity::default(), regressors, censoring.clone(), segment);
            cleaner.unwrap().apply(&mut data);
            data
        };
        let calm = clean(data.clone(), &regressors);
        censoring.blank(&mut data, 1e3);
        censoring.blank(&mut regressors, -50.0);
        assert!((clean(data, &regressors) - &calm).iter().all(|difference| difference.abs() < 1e-9));
        assert!(calm.iter().all(|value| value.abs() < 3.0));
    }

    fn noise(frames: usize, columns: usize) -> Array2<f64> {
        let mut random = Stream::new(1, "test", columns);
        Array2::from_shape_simple_fn((frames, columns), || random.normal())
    }

    #[test]
    fn the_degrees_of_freedom_are_those_that_white_noise_shows() {
        const SERIES: usize = 400;
        let censoring = Censoring::new((0..160).map(|frame| frame % 16 < 3).collect());
        for regression in [RegressionBand::MatchedBand, RegressionBand::WholeBand] {
            for fate in [CensorKind::Interpolate, CensorKind::Delete] {
                let settings = Connectivity { regression, censoring: fate, ..Connectivity::default() };
                let segment = Segment::new(160, Seconds(2.0));
                let cleaner = Cleaner::new(&settings, &noise(160, 24), censoring.clone(), segment).unwrap();
                let mut series = noise(160, SERIES);
                cleaner.apply(&mut series);
                censoring.blank(&mut series, 0.0);
                standardise_columns(&mut series);
                let squares = series.t().dot(&series).powi(2).sum() - SERIES as f64;
                let shown = (SERIES * (SERIES - 1)) as f64 / squares;
                let reported = cleaner.degrees_of_freedom(&History::default());
                assert!((reported / shown - 1.0).abs() < 0.03, "{reported} against {shown}");
            }
        }
    }

    /// From 0.01 to 0.1 Hz, 100 frames of 2 s have the bins 2 to 20, each with a sine and a cosine.
    #[test]
    fn each_regressor_takes_one_from_an_ideal_band_until_none_is_left() {
        let settings = Connectivity { filter: FilterKind::Ideal, detrend: false, ..Connectivity::default() };
        for (regressors, left) in [(0, 38.0), (30, 8.0), (38, 0.0), (60, 0.0)] {
            let censoring = Censoring::new(vec![false; 100]);
            let cleaner = Cleaner::new(&settings, &noise(100, regressors), censoring, Segment::new(100, Seconds(2.0)));
            assert!((cleaner.unwrap().degrees_of_freedom(&History::default()) - left).abs() < 1e-9);
        }
    }
}
