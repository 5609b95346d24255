//! The amplitude of low-frequency fluctuations: ALFF, fALFF and hfALFF (Woletz et al., 2019).
//!
//! With X the Fourier transform of a voxel's N residuals, the amplitude of bin k is 2|X_k|/N. ALFF is their mean in the
//! band, fALFF is the band's share of their sum, and hfALFF its share of the sum from the band's lower edge upwards,
//! which leaves out the drifts. [`spectral`] has the denoising and the pass over the scan.
//!
//! Each measure is stored twice: as it is, and standardised and smoothed, which is the form to compare between scans.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Dependence, Meaning};
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::{mean, variance};
use restmap_core::units::Millimetres;
use serde::Serialize;

use super::{Denoising, Measure, Product, Selection};
use crate::denoise::spectral::{self, AmplitudeMaps};
use crate::method::{About, Cost, Reference, Results, smoothing_clause};
use crate::pipeline::DenoisedScan;
use crate::recipe::{AmplitudeMeasure, Standardise};

const ZANG_2007: Reference = Reference {
    key: "zang2007",
    author: "Zang, YF and He, Y and Zhu, CZ and others",
    year: 2007,
    title: "Altered baseline brain activity in children with ADHD revealed by resting-state functional MRI",
    journal: "Brain and Development",
    volume: 29,
    pages: "83-91",
};

const ZOU_2008: Reference = Reference {
    key: "zou2008",
    author: "Zou, QH and Zhu, CZ and Yang, Y and others",
    year: 2008,
    title: "An improved approach to detection of amplitude of low-frequency fluctuation (ALFF) for resting-state \
            fMRI: Fractional ALFF",
    journal: "Journal of Neuroscience Methods",
    volume: 172,
    pages: "137-141",
};

/// Each voxel's sum of amplitudes in the three parts of the spectrum.
pub(crate) struct BandSums {
    pub(crate) below: Vec<f64>,
    pub(crate) inside: Vec<f64>,
    pub(crate) above: Vec<f64>,
    pub(crate) bins_inside: usize,
}

impl BandSums {
    pub(crate) fn measure(&self, measure: AmplitudeMeasure) -> Vec<f32> {
        let value = |voxel: usize| {
            let denominator = match measure {
                AmplitudeMeasure::Alff => self.bins_inside as f64,
                AmplitudeMeasure::Falff => self.below[voxel] + self.inside[voxel] + self.above[voxel],
                AmplitudeMeasure::Hfalff => self.inside[voxel] + self.above[voxel],
            };
            (self.inside[voxel] / denominator.max(f64::MIN_POSITIVE)) as f32
        };
        (0..self.inside.len()).map(value).collect()
    }
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct AmplitudeDetails {
    detrended: bool,
    #[serde(rename = "SmoothingFWHM")]
    smoothing_fwhm: Millimetres,
}

pub struct Amplitude;

impl Measure for Amplitude {
    fn about(&self) -> About {
        About {
            names: &["alff", "falff", "hfalff"],
            summary: "The amplitude in the band, its share of the whole spectrum, and its share without the drifts",
            references: &[ZANG_2007, ZOU_2008],
            ..About::DEFAULT
        }
    }

    fn denoising(&self) -> Denoising {
        Denoising::Amplitude
    }

    fn selection(&self) -> Selection {
        Selection::ByDefault
    }

    fn cost(&self, _: &Product) -> Cost {
        Cost { series: 0, maps: 2, passes: 0 }
    }

    fn compute(&self, scan: &DenoisedScan, products: &[Product]) -> Result<Vec<Results>> {
        let standardiser = Standardiser::new(scan)?;
        let maps = scan.amplitudes()?;
        let measures: Vec<_> = products.iter().filter_map(|product| AmplitudeMeasure::with_key(&product.key)).collect();
        let results = |&measure: &AmplitudeMeasure| Results {
            artifacts: vec![standardiser.plain_artifact(measure, maps), standardiser.artifact(measure, maps)],
            journal: standardiser.describe(measure),
            figures: Vec::new(),
        };
        Ok(measures.par_iter().map(results).collect())
    }
}

/// Takes one pipeline's maps from the spectra to the forms that are stored.
pub(super) struct Standardiser<'a> {
    scan: &'a DenoisedScan<'a>,
    bias_field: Option<&'a [f32]>,
    /// What there is to say about the bias field.
    bias_journal: Journal,
    /// The locations that z-scores refer to.
    reference: Vec<usize>,
}

impl<'a> Standardiser<'a> {
    pub(super) fn new(scan: &'a DenoisedScan) -> Result<Self> {
        let reference = match scan.recipe.amplitude.standardise {
            Standardise::Mean | Standardise::ZBrain => scan.domain().all(),
            Standardise::ZGrey => scan.grey_matter("z-scores against grey matter")?,
        };
        let bias = scan.bias_field()?;
        Ok(Self {
            scan,
            bias_field: bias.map(|field| &field.values[..]),
            bias_journal: bias.map(|field| field.journal.clone()).unwrap_or_default(),
            reference,
        })
    }

    fn standardise(&self) -> Standardise {
        self.scan.recipe.amplitude.standardise
    }

    /// The map with no more than the bias taken out. That scales a voxel's whole series, so it cancels in the
    /// fractions.
    fn plain(&self, measure: AmplitudeMeasure, maps: &AmplitudeMaps) -> Vec<f32> {
        match self.bias_field {
            Some(field) if measure == AmplitudeMeasure::Alff => {
                maps.of(measure).iter().zip(field).map(|(value, bias)| value / bias).collect()
            }
            _ => maps.of(measure).to_vec(),
        }
    }

    /// The map divided by its mean (Zang et al., 2007) or as z-scores, and then smoothed.
    pub(super) fn standardised(&self, measure: AmplitudeMeasure, maps: &AmplitudeMaps) -> Vec<f32> {
        let plain = self.plain(measure, maps);
        let reference = self.reference.iter().map(|&location| plain[location]);
        let centre = mean(reference.clone());
        let values = plain.iter().map(|&value| f64::from(value));
        let standardised = if self.standardise() == Standardise::Mean {
            values.map(|value| (value / centre) as f32).collect()
        } else {
            let deviation = variance(reference).sqrt();
            values.map(|value| ((value - centre) / deviation) as f32).collect()
        };
        self.scan.smooth(standardised)
    }

    /// `malff` or `zalff`.
    pub(super) fn name(&self, measure: AmplitudeMeasure) -> String {
        let prefix = if self.standardise() == Standardise::Mean { "m" } else { "z" };
        format!("{prefix}{}", measure.key())
    }

    fn words(&self) -> &'static str {
        match self.standardise() {
            Standardise::Mean => "divided by their mean over the brain",
            Standardise::ZBrain => "z-scored against the brain",
            Standardise::ZGrey => "z-scored against the grey matter",
        }
    }

    fn plain_artifact(&self, measure: AmplitudeMeasure, maps: &AmplitudeMaps) -> Artifact {
        let unit = if measure == AmplitudeMeasure::Alff { "scan units" } else { "fraction" };
        // The noise in a bin falls with the length of the scan, and the bins above the band multiply as it gets faster.
        let meaning = Meaning::new(measure.to_string(), unit)
            .comparable(false)
            .depends_on(&[Dependence::RepetitionTime, Dependence::Length]);
        Artifact::map(measure.key(), meaning, measure.to_string(), self.scan.domain(), self.plain(measure, maps))
            .details(&self.details(measure, Millimetres(0.0)))
    }

    fn artifact(&self, measure: AmplitudeMeasure, maps: &AmplitudeMaps) -> Artifact {
        let meaning = if self.standardise() == Standardise::Mean {
            Meaning::new(format!("{measure}, standardised"), "× brain mean").null_at(1.0)
        } else {
            Meaning::new(format!("{measure}, z-scored"), "z").signed()
        };
        // Standardising takes out the length, which scales all voxels alike. The share of the noise in the band, and so
        // the map's contrast, still goes with the repetition time.
        let meaning = meaning.depends_on(&[Dependence::RepetitionTime]);
        let description = format!("{measure}, with the values {}", self.words());
        Artifact::map(&self.name(measure), meaning, description, self.scan.domain(), self.standardised(measure, maps))
            .details(&self.details(measure, self.scan.recipe.smooth_fwhm_mm))
    }

    fn details(&self, measure: AmplitudeMeasure, smoothing_fwhm: Millimetres) -> AmplitudeDetails {
        AmplitudeDetails { detrended: self.scan.recipe.amplitude.detrend.contains(&measure), smoothing_fwhm }
    }

    fn describe(&self, measure: AmplitudeMeasure) -> Journal {
        let recipe = self.scan.recipe;
        let band = recipe.amplitude.band_hz;
        let mut journal = Journal::default();
        journal.method(spectral::describe(&recipe.amplitude));
        journal.method(match measure {
            AmplitudeMeasure::Alff => {
                format!("ALFF is the mean Fourier amplitude of the residuals from {band} [@zang2007].")
            }
            AmplitudeMeasure::Falff => {
                format!("fALFF is the sum of the amplitudes from {band} over the sum of all amplitudes [@zou2008].")
            }
            AmplitudeMeasure::Hfalff => format!(
                "hfALFF is the sum of the amplitudes from {band} over the sum from {} Hz upwards [@woletz2019].",
                band.low()
            ),
        });
        journal.append(&self.bias_journal);
        let smoothing = smoothing_clause(recipe.smooth_fwhm_mm);
        journal.method(format!("Standardised amplitude maps were {}{smoothing}.", self.words()));
        journal
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;
    use std::ops::RangeInclusive;

    use ndarray::Array2;
    use restmap_core::image::{Arena, Series};
    use restmap_core::numeric::band::Band;
    use restmap_core::timeline::Segment;
    use restmap_core::units::Seconds;

    use super::*;
    use crate::denoise::spectral::{SpectralDenoiser, amplitude_maps};
    use crate::recipe;

    /// ALFF, fALFF and hfALFF.
    fn maps(series: &Series, settings: &recipe::Amplitude, regressors: &Array2<f64>, step: Seconds) -> [Vec<f32>; 3] {
        let denoiser = SpectralDenoiser::new(settings, regressors, None, Segment::new(series.frames(), step)).unwrap();
        let maps = amplitude_maps(series, &[&denoiser]).unwrap().remove(0);
        AmplitudeMeasure::ALL.map(|measure| maps.of(measure).to_vec())
    }

    fn with_trends_kept() -> recipe::Amplitude {
        recipe::Amplitude { detrend: Vec::new(), ..recipe::Amplitude::default() }
    }

    /// Each voxel holds a cosine of amplitude 3 in one bin, and one of amplitude 1 in the middle of the band.
    fn check_sinusoids(frames: usize, step: Seconds, band: RangeInclusive<usize>) {
        let wave = |bin: usize, frame: usize| (TAU * (bin * frame) as f64 / frames as f64).cos();
        let sample = |frame: usize, voxel: usize| 900.0 + 3.0 * wave(voxel + 1, frame) + wave(9, frame);
        let series = Series::from_fn(frames, frames / 2, &Arena::unlimited(), sample);
        let found = maps(&series, &with_trends_kept(), &Array2::zeros((frames, 0)), step);
        for bin in 1..=frames / 2 {
            // 2|X|/N counts the Nyquist bin twice.
            let planted = if 2 * bin == frames { 6.0 } else { 3.0 };
            let inside = 1.0 + if band.contains(&bin) { planted } else { 0.0 };
            let from_band_upwards = if bin < *band.start() { 1.0 } else { 1.0 + planted };
            let expected = [inside / band.clone().count() as f32, inside / (1.0 + planted), inside / from_band_upwards];
            for (map, expected) in found.iter().zip(expected) {
                let value = map[bin - 1];
                assert!((value / expected - 1.0).abs() < 1e-5, "{frames} frames, bin {bin}: {value} for {expected}");
            }
        }
    }

    #[test]
    fn sinusoids_in_every_bin_give_the_analytic_values() {
        // In these, the band's edges lie on bins.
        check_sinusoids(200, Seconds(2.0), 4..=40);
        check_sinusoids(125, Seconds(2.4), 3..=30);
        check_sinusoids(250, Seconds(0.8), 2..=20);
        // Prime lengths.
        check_sinusoids(211, Seconds(2.0), 5..=42);
        check_sinusoids(97, Seconds(1.5), 2..=14);
    }

    #[test]
    fn a_band_may_end_at_nyquist() {
        let series = Series::from_fn(100, 1, &Arena::unlimited(), |frame, _| (frame % 2) as f64);
        let settings = recipe::Amplitude { band_hz: Band::new(0.205, 0.25).unwrap(), ..with_trends_kept() };
        let [alff, falff, _] = maps(&series, &settings, &Array2::zeros((100, 0)), Seconds(2.0));
        assert!((alff[0] - 0.1).abs() < 1e-6);
        assert!((falff[0] - 1.0).abs() < 1e-6);
    }

    #[test]
    fn a_drifting_regressor_does_not_detrend_falff() {
        let ramp = Series::from_fn(100, 1, &Arena::unlimited(), |frame, _| frame as f64);
        let drifting = Array2::from_shape_fn((100, 1), |(frame, _)| frame as f64 + (frame as f64).sin());
        let [alff, falff, _] = maps(&ramp, &recipe::Amplitude::default(), &drifting, Seconds(2.0));
        // A ramp's amplitude in bin k is 1/sin(πk/N).
        let sum = |bins: RangeInclusive<u32>| bins.map(|k| 1.0 / (TAU * f64::from(k) / 200.0).sin()).sum::<f64>();
        assert!(alff[0] < 1e-9);
        assert!((f64::from(falff[0]) - sum(2..=20) / sum(1..=50)).abs() < 1e-6);
    }
}
