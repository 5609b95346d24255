//! Denoising for connectivity.

use std::ops::Range;

use anyhow::{Result, ensure};
use ndarray::{Array2, s};
use restmap_core::censor::Censoring;
use restmap_core::journal::Journal;
use restmap_core::numeric::butterworth::{Butterworth, FixedLength};
use restmap_core::numeric::projection::{Regression, polynomials, remove_span};
use restmap_core::numeric::spectrum::Fourier;
use restmap_core::numeric::summary::standardise_columns;
use restmap_core::timeline::Segment;

use crate::recipe::{CensorKind, Connectivity, FilterKind, RegressionBand};

/// With fewer degrees of freedom than this, a correlation has a standard error above a quarter, and the user is warned.
const FEW_DEGREES_OF_FREEDOM: f64 = 15.0;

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
    /// 2 · bandwidth · TR · kept frames, less the rank of the regressors.
    pub degrees_of_freedom: f64,
    /// What censoring and regression cost of those that the band holds.
    pub degrees_lost: f64,
    /// Of all regressors so far.
    rank: usize,
}

impl Cleaner {
    /// `regressors` are frames by regressors, without constant and trends.
    pub fn new(
        settings: &Connectivity,
        regressors: &Array2<f64>,
        censoring: Censoring,
        segment: Segment,
    ) -> Result<Self> {
        let Segment { frames, repetition_time } = segment;
        let filter = filter(settings, segment)?;
        let kept = censoring.kept().to_vec();
        let deletes_at_end = settings.censoring == CensorKind::Delete;
        let fitted = if deletes_at_end { (0..frames).collect() } else { kept.clone() };

        let mut cleaner =
            Self { operators: Vec::new(), censoring, degrees_of_freedom: 0.0, degrees_lost: 0.0, rank: 0 };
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

        let bandwidth = settings.band_hz.high(repetition_time)?.0 - settings.band_hz.low().0;
        let degrees_in_a_frame = 2.0 * bandwidth * repetition_time.0;
        cleaner.degrees_of_freedom = degrees_in_a_frame * kept.len() as f64 - cleaner.rank as f64;
        cleaner.degrees_lost = degrees_in_a_frame * frames as f64 - cleaner.degrees_of_freedom;
        Ok(cleaner)
    }

    /// Ends by removing this series as it comes out of the other operators, which turns correlations into partial ones.
    pub fn given(mut self, series: &Array2<f64>) -> Result<Self> {
        let rank_before = self.rank;
        let kept = self.censoring.kept().to_vec();
        self.regress(series, &kept)?;
        let cost = (self.rank - rank_before) as f64;
        self.degrees_of_freedom -= cost;
        self.degrees_lost += cost;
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
        let regression = Regression::new(&regressors, frames)?;
        self.rank += regression.rank();
        self.operators.push(Operator::Regress(regression));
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

    /// An error if nothing is left to correlate, and a warning if little is.
    pub fn check(&self, regressors: usize, journal: &mut Journal) -> Result<()> {
        let kept = self.censoring.kept().len();
        let frames = self.censoring.censored().len();
        let left = self.degrees_of_freedom;
        let counts = format!(
            "{kept} of {frames} frames are kept, which gives {:.1} in the band, and the {regressors} regressors have \
             rank {}",
            left + self.rank as f64,
            self.rank
        );
        ensure!(
            left > 0.0 && kept > self.rank + 2,
            "connectivity was refused, because no degrees of freedom are left: {counts}\n  \
             help: use fewer regressors, a wider band or a higher --fd-threshold"
        );
        if left < FEW_DEGREES_OF_FREEDOM {
            journal.warn(format!("connectivity rests on only {left:.1} degrees of freedom: {counts}"));
        }
        Ok(())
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
}
