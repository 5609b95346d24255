//! ALFF, fALFF and hfALFF (Woletz et al., 2019).
//!
//! Regression commutes with the Fourier transform (the paper's equation 13), so the data are transformed once and each
//! pipeline subtracts the spectra of its regressors.

use std::ops::Range;

use anyhow::{Result, ensure};
use ndarray::{Array2, s};
use restmap_core::image::Series;
use restmap_core::journal::enumerate;
use restmap_core::numeric::linalg::{product, subtract_product};
use restmap_core::numeric::projection::{basis_beyond, polynomials};
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::spectrum::{Fourier, amplitude_sums};
use restmap_core::numeric::summary::{mean, variance};
use restmap_core::numeric::{beside, surrogate};

use crate::denoise::recipe::{Amplitude, AmplitudeMeasure, Trends};

/// Orthonormal regressors, in time and in frequency.
struct Basis {
    series: Array2<f64>,
    spectra: Array2<f64>,
}

impl Basis {
    fn new(series: Array2<f64>, fourier: &Fourier) -> Self {
        Self { spectra: fourier.forward(&series), series }
    }

    /// Takes the regressors' fit to `data` out of `spectra`.
    fn remove(&self, data: &Array2<f64>, spectra: &mut Array2<f64>) {
        subtract_product(spectra, self.spectra.view(), product(self.series.t(), data.view()).view());
    }
}

/// One value for each voxel, for each of [`AmplitudeMeasure::ALL`].
pub type Maps = [Vec<f32>; 3];

/// What one pipeline removes, and where it measures.
pub struct Plan {
    nuisance: Basis,
    /// Orthogonal to `nuisance`, so the detrended residual follows from the other by one more subtraction.
    trends: Basis,
    detrend: Vec<AmplitudeMeasure>,
    bins: Range<usize>,
}

impl Plan {
    /// `exploratory` trends take the place of the polynomials, and then the regressors are left as they are.
    pub fn new(
        settings: &Amplitude,
        regressors: &Array2<f64>,
        exploratory: Option<&Array2<f64>>,
        tr_s: f64,
    ) -> Result<Self> {
        let (frames, count) = regressors.dim();
        let (fourier, polynomials) =
            (Fourier::new(frames), polynomials(frames, if exploratory.is_some() { 0 } else { 2 }));
        // Whether or not trends are removed: otherwise a drifting regressor would detrend fALFF by the back door.
        let nuisance = basis_beyond(&polynomials, regressors)?;
        let trends = match exploratory {
            Some(trends) => basis_beyond(&beside(&polynomials, &nuisance), trends)?,
            None => polynomials.slice(s![.., 1..]).as_standard_layout().into_owned(),
        };
        ensure!(
            nuisance.ncols() + trends.ncols() + 1 < frames,
            "{count} regressors, with a constant and the trends, leave nothing of {frames} frames\n  \
             help: use a pipeline with fewer regressors"
        );
        let (nuisance, trends) = (Basis::new(nuisance, &fourier), Basis::new(trends, &fourier));
        Ok(Self { nuisance, trends, detrend: settings.detrend.clone(), bins: settings.band_hz.bins(frames, tr_s)? })
    }

    /// The same with one random phase added to each frequency of all regressors and trends. That is an orthogonal map,
    /// so turning the basis turns the regressors.
    pub fn with_random_phases(&self, random: &mut Stream) -> Self {
        let (fourier, split) = (Fourier::new(self.trends.series.nrows()), self.nuisance.series.ncols());
        let turned = surrogate::together(&beside(&self.nuisance.series, &self.trends.series), &fourier, random);
        let [nuisance, trends] = [s![.., ..split], s![.., split..turned.ncols()]]
            .map(|part| Basis::new(turned.slice(part).as_standard_layout().into_owned(), &fourier));
        Self { nuisance, trends, detrend: self.detrend.clone(), bins: self.bins.clone() }
    }

    /// The spectra from which ALFF is taken.
    pub fn residual_spectra(&self, data: &Array2<f64>, mut spectra: Array2<f64>) -> Array2<f64> {
        self.nuisance.remove(data, &mut spectra);
        if self.detrend.contains(&AmplitudeMeasure::Alff) {
            self.trends.remove(data, &mut spectra);
        }
        spectra
    }

    fn measure(&self, data: &Array2<f64>, mut spectra: Array2<f64>) -> Maps {
        let mut maps = Maps::default();
        self.nuisance.remove(data, &mut spectra);
        for detrended in [false, true] {
            let due: Vec<_> =
                AmplitudeMeasure::ALL.into_iter().filter(|m| self.detrend.contains(m) == detrended).collect();
            if due.is_empty() {
                continue;
            }
            if detrended {
                self.trends.remove(data, &mut spectra);
            }
            let [below, inside, above] = [0..self.bins.start, self.bins.clone(), self.bins.end..spectra.nrows() / 2]
                .map(|bins| amplitude_sums(&spectra, bins));
            for measure in due {
                let denominator = |voxel: usize| match measure {
                    AmplitudeMeasure::Alff => self.bins.len() as f64,
                    AmplitudeMeasure::Falff => below[voxel] + inside[voxel] + above[voxel],
                    AmplitudeMeasure::Hfalff => inside[voxel] + above[voxel],
                };
                let value = |voxel: usize| (inside[voxel] / denominator(voxel).max(f64::MIN_POSITIVE)) as f32;
                maps[measure as usize] = (0..inside.len()).map(value).collect();
            }
        }
        maps
    }
}

/// The maps of every plan, from one pass and one transform.
pub fn measure(series: &Series, plans: &[&Plan]) -> Result<Vec<Maps>> {
    let fourier = Fourier::new(series.frames());
    let blank = |_| [(); 3].map(|()| Vec::with_capacity(series.domain().len()));
    let mut all: Vec<Maps> = (0..plans.len()).map(blank).collect();
    series.pass(
        |_, block| {
            let copies = std::iter::repeat_n(fourier.forward(&block), plans.len());
            plans.iter().zip(copies).map(|(plan, spectra)| plan.measure(&block, spectra)).collect::<Vec<_>>()
        },
        |_, parts| {
            all.iter_mut().flatten().zip(parts.into_iter().flatten()).for_each(|(map, part)| map.extend(part));
            Ok(())
        },
    )?;
    Ok(all)
}

/// A map divided by its mean over the brain (Zang et al., 2007).
pub fn relative_to_mean(map: &[f32]) -> Vec<f32> {
    let mean = mean(map.iter().copied());
    map.iter().map(|&value| (f64::from(value) / mean) as f32).collect()
}

/// A map less its mean over some columns, in their standard deviations.
pub fn z_scores(map: &[f32], reference: &[usize]) -> Vec<f32> {
    let values = reference.iter().map(|&column| map[column]);
    let (mean, sd) = (mean(values.clone()), variance(values).sqrt());
    map.iter().map(|&value| ((f64::from(value) - mean) / sd) as f32).collect()
}

/// The sentences that define one measure with these settings.
pub fn describe(measure: AmplitudeMeasure, settings: &Amplitude) -> [String; 2] {
    let detrending = if settings.detrend.is_empty() {
        "the trends themselves were not removed".into()
    } else {
        format!("the trends themselves were removed for {}", enumerate(&settings.detrend))
    };
    let band = settings.band_hz;
    let definition = match measure {
        AmplitudeMeasure::Alff => {
            format!("ALFF is the mean Fourier amplitude of the residuals from {band} [@zang2007].")
        }
        AmplitudeMeasure::Falff => {
            format!("fALFF is the sum of the amplitudes from {band} over the sum of all amplitudes [@zou2008].")
        }
        AmplitudeMeasure::Hfalff => format!(
            "hfALFF is the sum of the amplitudes from {band} over the sum from {} Hz upwards [@woletz2019].",
            band.low_hz()
        ),
    };
    let regression = match settings.trends {
        Trends::Polynomial => format!(
            "For the amplitude measures, any regressors were orthogonalised to constant, linear and quadratic terms and \
             removed from all frames, unfiltered; {detrending} [@woletz2019]."
        ),
        Trends::Exploratory => format!(
            "For the amplitude measures, any regressors were removed from all frames, unfiltered. Four exploratory trends were \
             found by canonical correlation of the white-matter and CSF signals with their lagged copy [@friman2004]; {detrending} [@woletz2019]."
        ),
    };
    [regression, definition]
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use restmap_core::image::Arena;
    use restmap_core::numeric::band::Band;

    use super::*;

    fn maps(series: &Series, settings: &Amplitude, regressors: Array2<f64>, tr_s: f64) -> Maps {
        measure(series, &[&Plan::new(settings, &regressors, None, tr_s).unwrap()]).unwrap().remove(0)
    }

    /// Each voxel holds a cosine of amplitude 3 in one bin, and one of amplitude 1 in the middle of the band.
    #[test]
    fn sinusoids_in_every_bin_give_the_analytic_values() {
        // Even, odd and prime lengths; the band's first and last bin; in the first three, both lie on its edges.
        for (frames, tr_s, first, last) in
            [(200, 2.0, 4, 40), (125, 2.4, 3, 30), (250, 0.8, 2, 20), (211, 2.0, 5, 42), (97, 1.5, 2, 14)]
        {
            let wave = |bin: usize, t: usize| (TAU * (bin * t) as f64 / frames as f64).cos();
            let series = Series::from_fn(frames, frames / 2, &Arena::unlimited(), |t, voxel| {
                900.0 + 3.0 * wave(voxel + 1, t) + wave(9, t)
            });
            let settings = Amplitude { detrend: Vec::new(), ..Amplitude::default() };
            let [alff, falff, hfalff] = maps(&series, &settings, Array2::zeros((frames, 0)), tr_s);
            for bin in 1..=frames / 2 {
                // 2|X|/N counts the Nyquist bin twice.
                let own = if 2 * bin == frames { 6.0 } else { 3.0 };
                let inside = 1.0 + if (first..=last).contains(&bin) { own } else { 0.0 };
                let expected = [
                    inside / (last - first + 1) as f32,
                    inside / (1.0 + own),
                    inside / if bin < first { 1.0 } else { 1.0 + own },
                ];
                for (map, expected) in [&alff, &falff, &hfalff].into_iter().zip(expected) {
                    assert!(
                        (map[bin - 1] / expected - 1.0).abs() < 1e-5,
                        "{frames} frames, bin {bin}: {} for {expected}",
                        map[bin - 1]
                    );
                }
            }
        }
    }

    #[test]
    fn a_band_may_end_at_nyquist() {
        let series = Series::from_fn(100, 1, &Arena::unlimited(), |t, _| (t % 2) as f64);
        let settings =
            Amplitude { band_hz: Band::new(0.205, 0.25).unwrap(), detrend: Vec::new(), ..Amplitude::default() };
        let [alff, falff, _] = maps(&series, &settings, Array2::zeros((100, 0)), 2.0);
        assert!((alff[0] - 0.1).abs() < 1e-6 && (falff[0] - 1.0).abs() < 1e-6);
    }

    #[test]
    fn a_drifting_regressor_does_not_detrend_falff() {
        let series = Series::from_fn(100, 1, &Arena::unlimited(), |t, _| t as f64);
        let drifting = Array2::from_shape_fn((100, 1), |(t, _)| t as f64 + (t as f64).sin());
        let [alff, falff, _] = maps(&series, &Amplitude::default(), drifting, 2.0);
        // A ramp's amplitude in bin k is 1/sin(πk/N).
        let sum =
            |bins: std::ops::RangeInclusive<u32>| bins.map(|k| 1.0 / (TAU * f64::from(k) / 200.0).sin()).sum::<f64>();
        assert!(alff[0] < 1e-9 && (f64::from(falff[0]) - sum(2..=20) / sum(1..=50)).abs() < 1e-6);
    }
}
