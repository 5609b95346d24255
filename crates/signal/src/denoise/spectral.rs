//! Denoising for the amplitude measures, which happens in the spectrum (Woletz et al., 2019).
//!
//! Regression commutes with the Fourier transform (the paper's equation 13), so the data are transformed once and each
//! pipeline subtracts the spectra of its regressors. No frame is censored and nothing is filtered.

use std::ops::Range;

use anyhow::{Result, ensure};
use ndarray::{Array2, s};
use restmap_core::image::Series;
use restmap_core::journal::enumerate;
use restmap_core::numeric::linalg::{product, subtract_product};
use restmap_core::numeric::projection::{basis_beyond, polynomials};
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::spectrum::{Fourier, amplitude_sums};
use restmap_core::numeric::{beside, surrogate};
use restmap_core::timeline::Segment;

use super::cleaner::TREND_DEGREE;
use crate::measures::amplitude::BandSums;
use crate::recipe::{Amplitude, AmplitudeMeasure, Trends};

/// Orthonormal regressors, in time and in frequency.
struct Basis {
    series: Array2<f64>,
    spectra: Array2<f64>,
}

impl Basis {
    fn new(series: Array2<f64>, fourier: &Fourier) -> Self {
        Self { spectra: fourier.forward(&series), series }
    }

    /// Takes the regressors' fit to `data` out of the data's `spectra`.
    fn remove(&self, data: &Array2<f64>, spectra: &mut Array2<f64>) {
        let weights = product(self.series.t(), data.view());
        subtract_product(spectra, self.spectra.view(), weights.view());
    }
}

/// A map for each amplitude measure, neither standardised nor smoothed.
#[derive(Default)]
pub struct AmplitudeMaps([Vec<f32>; 3]);

impl AmplitudeMaps {
    pub fn of(&self, measure: AmplitudeMeasure) -> &[f32] {
        &self.0[measure as usize]
    }
}

/// The power of each column: the frequency bins above zero by columns.
pub(crate) fn power_spectra(series: &Array2<f64>) -> Array2<f64> {
    let spectra = Fourier::new(series.nrows()).forward(series);
    Array2::from_shape_fn((spectra.nrows() / 2, spectra.ncols()), |(bin, column)| {
        let real = spectra[[2 * bin, column]];
        let imaginary = spectra[[2 * bin + 1, column]];
        real.powi(2) + imaginary.powi(2)
    })
}

/// What one pipeline removes from the spectra, and where its band lies in them.
pub struct SpectralDenoiser {
    nuisance: Basis,
    /// Orthogonal to `nuisance`, so the detrended residual follows from the other by one more subtraction.
    trends: Basis,
    detrended: Vec<AmplitudeMeasure>,
    bins: Range<usize>,
}

impl SpectralDenoiser {
    /// `exploratory` trends take the place of the polynomials, and then the regressors are left as they are.
    pub fn new(
        settings: &Amplitude,
        regressors: &Array2<f64>,
        exploratory: Option<&Array2<f64>>,
        segment: Segment,
    ) -> Result<Self> {
        let (frames, count) = regressors.dim();
        let polynomials = polynomials(frames, if exploratory.is_some() { 0 } else { TREND_DEGREE });
        // Whether or not trends are removed: otherwise a drifting regressor would detrend fALFF by the back door.
        let nuisance = basis_beyond(&polynomials, regressors)?;
        let trends = match exploratory {
            Some(trends) => basis_beyond(&beside(&polynomials, &nuisance), trends)?,
            // The first is the constant, which the data no longer hold.
            None => columns(&polynomials, 1..polynomials.ncols()),
        };
        ensure!(
            nuisance.ncols() + trends.ncols() + 1 < frames,
            "{count} regressors, with a constant and the trends, leave nothing of {frames} frames\n  \
             help: use a pipeline with fewer regressors"
        );
        let fourier = Fourier::new(frames);
        Ok(Self {
            nuisance: Basis::new(nuisance, &fourier),
            trends: Basis::new(trends, &fourier),
            detrended: settings.detrend.clone(),
            bins: settings.band_hz.bins(segment)?,
        })
    }

    /// The same with one random phase added to each frequency of all regressors and trends. That is an orthogonal map,
    /// so turning the basis turns the regressors.
    pub fn with_random_phases(&self, random: &mut Stream) -> Self {
        let fourier = Fourier::new(self.trends.series.nrows());
        let turned = surrogate::together(&beside(&self.nuisance.series, &self.trends.series), &fourier, random);
        let first_trend = self.nuisance.series.ncols();
        Self {
            nuisance: Basis::new(columns(&turned, 0..first_trend), &fourier),
            trends: Basis::new(columns(&turned, first_trend..turned.ncols()), &fourier),
            detrended: self.detrended.clone(),
            bins: self.bins.clone(),
        }
    }

    /// The spectra from which ALFF is taken. `spectra` are those of `data`.
    pub fn residual_spectra(&self, data: &Array2<f64>, mut spectra: Array2<f64>) -> Array2<f64> {
        self.nuisance.remove(data, &mut spectra);
        if self.detrended.contains(&AmplitudeMeasure::Alff) {
            self.trends.remove(data, &mut spectra);
        }
        spectra
    }

    /// The measures of one block: first those that keep the trends, then the others.
    fn measure_block(&self, data: &Array2<f64>, mut spectra: Array2<f64>) -> AmplitudeMaps {
        let (without_trends, with_trends): (Vec<_>, Vec<_>) =
            AmplitudeMeasure::ALL.into_iter().partition(|measure| self.detrended.contains(measure));
        let mut maps = AmplitudeMaps::default();
        self.nuisance.remove(data, &mut spectra);
        if !with_trends.is_empty() {
            self.take(&with_trends, &spectra, &mut maps);
        }
        if !without_trends.is_empty() {
            self.trends.remove(data, &mut spectra);
            self.take(&without_trends, &spectra, &mut maps);
        }
        maps
    }

    fn take(&self, measures: &[AmplitudeMeasure], spectra: &Array2<f64>, maps: &mut AmplitudeMaps) {
        let all_bins = spectra.nrows() / 2;
        let sums = BandSums {
            below: amplitude_sums(spectra, 0..self.bins.start),
            inside: amplitude_sums(spectra, self.bins.clone()),
            above: amplitude_sums(spectra, self.bins.end..all_bins),
            bins_inside: self.bins.len(),
        };
        for &measure in measures {
            maps.0[measure as usize] = sums.measure(measure);
        }
    }
}

fn columns(matrix: &Array2<f64>, range: Range<usize>) -> Array2<f64> {
    matrix.slice(s![.., range]).as_standard_layout().into_owned()
}

/// The maps under every denoiser, from one pass over the scan and one transform.
pub fn amplitude_maps(series: &Series, denoisers: &[&SpectralDenoiser]) -> Result<Vec<AmplitudeMaps>> {
    let fourier = Fourier::new(series.frames());
    let with_room = |_| AmplitudeMaps(std::array::from_fn(|_| Vec::with_capacity(series.domain().len())));
    let mut all: Vec<AmplitudeMaps> = denoisers.iter().map(with_room).collect();
    series.pass(
        |_, block| -> Vec<AmplitudeMaps> {
            // The last denoiser gets the spectra themselves, and so a single one needs no copy.
            let copies = std::iter::repeat_n(fourier.forward(&block), denoisers.len());
            denoisers.iter().zip(copies).map(|(denoiser, spectra)| denoiser.measure_block(&block, spectra)).collect()
        },
        |_, of_block| {
            for (whole, part) in all.iter_mut().zip(of_block) {
                for (map, values) in whole.0.iter_mut().zip(part.0) {
                    map.extend(values);
                }
            }
            Ok(())
        },
    )?;
    Ok(all)
}

/// The sentence that describes a [`SpectralDenoiser`] with these settings.
pub fn describe(settings: &Amplitude) -> String {
    let detrending = if settings.detrend.is_empty() {
        "the trends themselves were not removed".into()
    } else {
        format!("the trends themselves were removed for {}", enumerate(&settings.detrend))
    };
    match settings.trends {
        Trends::Polynomial => format!(
            "For the amplitude measures, any regressors were orthogonalised to constant, linear and quadratic terms \
             and removed from all frames, unfiltered; {detrending} [@woletz2019]."
        ),
        Trends::Exploratory => format!(
            "For the amplitude measures, any regressors were removed from all frames, unfiltered. Four exploratory \
             trends were found by canonical correlation of the white-matter and CSF signals with their lagged copy \
             [@friman2004]; {detrending} [@woletz2019]."
        ),
    }
}
