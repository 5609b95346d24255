//! Denoising for connectivity.

use anyhow::{Result, ensure};
use ndarray::{Array2, s};
use restmap_core::censor::Censoring;
use restmap_core::journal::Journal;
use restmap_core::numeric::butterworth::{Butterworth, FixedLength};
use restmap_core::numeric::projection::{Regression, polynomials, remove_span};
use restmap_core::numeric::spectrum::Fourier;
use restmap_core::numeric::summary::standardise_columns;

use super::recipe::{CensorKind, Connectivity, FilterKind, RegressionBand};

/// With fewer degrees of freedom than this, correlations are mostly chance.
const FEW_DEGREES_OF_FREEDOM: f64 = 15.0;

enum Step {
    Fill,
    RemoveTrends(Array2<f64>),
    Butterworth(FixedLength),
    KeepBins(Fourier, std::ops::Range<usize>),
    Regress(Regression),
}

/// The linear map from a raw series to a denoised one, on the true time axis.
///
/// Censored frames are filled first, so that the filter cannot spread them; trends go before the filter, which would
/// turn them into ringing at the ends; and regressors pass through every step that the data pass through before the
/// fit, so that regression cannot bring back what the filter removed (Hallquist et al., 2013; Chen et al., 2017). The
/// result has mean zero over the kept frames. Because the map is linear, a region's mean can be taken before it.
pub struct Cleaner {
    steps: Vec<Step>,
    pub censoring: Censoring,
    /// 2 · bandwidth · TR · kept frames, less the rank of the regressors.
    pub degrees_of_freedom: f64,
    /// What censoring and regression cost of those that the band holds.
    pub degrees_lost: f64,
    rank: usize,
}

impl Cleaner {
    pub fn new(settings: &Connectivity, regressors: &Array2<f64>, censoring: Censoring, tr_s: f64) -> Result<Self> {
        let (frames, band, kept) = (regressors.nrows(), settings.band_hz, censoring.kept().to_vec());
        let bins = band.bins(frames, tr_s)?;
        let filter = match settings.filter {
            FilterKind::Butterworth => {
                Step::Butterworth(Butterworth::new(settings.filter_order, band, tr_s)?.for_length(frames))
            }
            FilterKind::Ideal => Step::KeepBins(Fourier::new(frames), bins),
        };
        let deletes = settings.censoring == CensorKind::Delete;
        let fitted = if deletes { (0..frames).collect() } else { kept.clone() };
        let mut cleaner = Self {
            steps: if deletes { Vec::new() } else { vec![Step::Fill] },
            censoring,
            degrees_of_freedom: 0.0,
            degrees_lost: 0.0,
            rank: 0,
        };
        if settings.detrend {
            cleaner.steps.push(Step::RemoveTrends(polynomials(frames, 2)));
        }
        match settings.regression {
            RegressionBand::MatchedBand => {
                cleaner.steps.push(filter);
                cleaner.regress(regressors, &fitted)?;
            }
            RegressionBand::WholeBand => {
                cleaner.regress(regressors, &fitted)?;
                cleaner.steps.push(filter);
            }
        }
        if deletes || settings.regression == RegressionBand::WholeBand {
            cleaner.regress(&Array2::zeros((frames, 0)), &kept)?;
        }
        let bandwidth = band.high_hz(tr_s)? - band.low_hz();
        cleaner.degrees_of_freedom = 2.0 * bandwidth * tr_s * kept.len() as f64 - cleaner.rank as f64;
        cleaner.degrees_lost = 2.0 * bandwidth * tr_s * frames as f64 - cleaner.degrees_of_freedom;
        Ok(cleaner)
    }

    /// Ends by removing this series as it comes out of the other steps, which turns correlations into partial ones.
    pub fn given(mut self, series: &Array2<f64>) -> Result<Self> {
        let (before, kept) = (self.rank, self.censoring.kept().to_vec());
        self.regress(series, &kept)?;
        self.degrees_of_freedom -= (self.rank - before) as f64;
        self.degrees_lost += (self.rank - before) as f64;
        Ok(self)
    }

    /// Adds the regression, fitted on some frames, of a constant and of `regressors` as the steps so far leave them.
    fn regress(&mut self, regressors: &Array2<f64>, frames: &[usize]) -> Result<()> {
        let mut regressors = regressors.clone();
        standardise_columns(&mut regressors);
        if regressors.ncols() > 0 {
            self.apply(&mut regressors);
        }
        let regression = Regression::new(&regressors, frames)?;
        self.rank += regression.rank();
        self.steps.push(Step::Regress(regression));
        Ok(())
    }

    pub fn apply(&self, series: &mut Array2<f64>) {
        for step in &self.steps {
            match step {
                Step::Fill => self.censoring.fill(series),
                Step::RemoveTrends(trends) => remove_span(trends, series),
                Step::Butterworth(filter) => filter.apply(series),
                Step::KeepBins(fourier, bins) => {
                    let mut spectra = fourier.forward(series);
                    spectra.slice_mut(s![..2 * bins.start, ..]).fill(0.0);
                    spectra.slice_mut(s![2 * bins.end.., ..]).fill(0.0);
                    *series = fourier.inverse(&spectra);
                }
                Step::Regress(regression) => regression.remove_from(series),
            }
        }
    }

    /// An error if nothing is left to correlate, and a warning if little is.
    pub fn check(&self, regressors: usize, journal: &mut Journal) -> Result<()> {
        let (kept, frames, left) =
            (self.censoring.kept().len(), self.censoring.censored().len(), self.degrees_of_freedom);
        let counts = format!(
            "{kept} of {frames} frames are kept, which gives {:.1} in the band, and the {regressors} regressors have rank {}",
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

/// The sentences that describe a [`Cleaner`] with these settings.
pub fn describe(settings: &Connectivity) -> String {
    let (fate, frames) = match settings.censoring {
        CensorKind::Interpolate => {
            ("censored and, until the series had been filtered, filled by linear interpolation", "the kept frames")
        }
        CensorKind::Delete => ("deleted after regression and filtering", "all frames"),
    };
    let partial = if settings.partial_global {
        " Correlations were partial, given the denoised mean signal of the brain."
    } else {
        ""
    };
    let censoring = if settings.fd_threshold_mm > 0.0 {
        format!(
            "frames with a framewise displacement above {} mm (head radius {} mm) [@power2012] were {fate}",
            settings.fd_threshold_mm, settings.head_radius_mm
        )
    } else {
        "no frames were censored".into()
    };
    let trends =
        if settings.detrend { " Linear and quadratic trends were removed from data and regressors." } else { "" };
    let filter = match settings.filter {
        FilterKind::Butterworth => format!("a zero-phase Butterworth filter of order {}", settings.filter_order),
        FilterKind::Ideal => "an ideal Fourier filter".into(),
    };
    let band = settings.band_hz;
    let regression = match settings.regression {
        RegressionBand::MatchedBand => format!(
            "Data and regressors were both filtered from {band} with {filter}, and the regressors were then fitted on \
             {frames} and removed [@hallquist2013; @chen2017]."
        ),
        RegressionBand::WholeBand => {
            format!(
                "The unfiltered regressors were removed, and the residuals were then filtered from {band} with {filter}."
            )
        }
    };
    format!("For connectivity, {censoring}.{trends} {regression}{partial}")
}

#[cfg(test)]
mod tests {
    use restmap_core::numeric::random::Stream;

    use super::*;

    #[test]
    fn what_censored_frames_hold_does_not_matter_even_at_the_ends() {
        let mut random = Stream::new(1, "test", 0);
        let (mut data, mut regressors) = (Array2::zeros((120, 3)), Array2::zeros((120, 2)));
        data.iter_mut().chain(&mut regressors).for_each(|value| *value = random.normal());
        let censoring = Censoring::new((0..120).map(|t| [0, 1, 60, 119].contains(&t)).collect());
        let clean = |mut data: Array2<f64>, regressors: &Array2<f64>| {
            Cleaner::new(&Connectivity::default(), regressors, censoring.clone(), 2.0).unwrap().apply(&mut data);
            data
        };
        let calm = clean(data.clone(), &regressors);
        censoring.blank(&mut data, 1e3);
        censoring.blank(&mut regressors, -50.0);
        assert!((clean(data, &regressors) - &calm).iter().all(|difference| difference.abs() < 1e-9));
        assert!(calm.iter().all(|value| value.abs() < 3.0));
    }
}
