//! A pipeline as data. The field names are the keys of the TOML files, and a key that is left out has the value given
//! by `Default`.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use anyhow::{Result, anyhow, ensure};
use restmap_core::numeric::band::Band;
use restmap_core::species::Species;
use serde::{Deserialize, Serialize};

use super::regressors::Block;
pub use super::steps::{Cleanup, Ica, Mppca, Step};

/// A recipe with the label that names its outputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Pipeline {
    pub label: String,
    pub recipe: Recipe,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Recipe {
    pub description: String,
    pub species: Species,
    /// How many times too large the headers' millimetres are; found from the image if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub voxel_scale: Option<f64>,
    pub dummy_scans: DummyScans,
    /// Smoothing of the standardised amplitude maps and the seed maps.
    pub smooth_fwhm_mm: f64,
    /// Smoothing of the scan before regressors and regions are taken from it.
    pub early_smooth_fwhm_mm: f64,
    /// Smoothing of the voxels' series after that.
    pub late_smooth_fwhm_mm: f64,
    /// Early smoothing as a width in voxels along each axis, for thick slices.
    pub early_smooth_voxels: f64,
    /// A high-pass of the scan itself, before ICA and all measures.
    pub high_pass_hz: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mppca: Option<Mppca>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ica: Option<Ica>,
    pub retroicor: bool,
    /// The group level leaves out a run that keeps less time, unless `--min-seconds` says otherwise.
    pub min_seconds: f64,
    pub regressors: Vec<Block>,
    pub amplitude: Amplitude,
    pub connectivity: Connectivity,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            description: String::new(),
            dummy_scans: DummyScans::Auto,
            smooth_fwhm_mm: 6.0,
            early_smooth_fwhm_mm: 0.0,
            late_smooth_fwhm_mm: 0.0,
            species: Species::Human,
            voxel_scale: None,
            early_smooth_voxels: 0.0,
            high_pass_hz: 0.0,
            mppca: None,
            ica: None,
            retroicor: false,
            min_seconds: 0.0,
            regressors: Vec::new(),
            amplitude: Amplitude::default(),
            connectivity: Connectivity::default(),
        }
    }
}

/// How many frames to drop from the start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "toml::Value")]
pub enum DummyScans {
    /// Those that the confound table marks as not in the steady state.
    Auto,
    Count(u32),
}

impl FromStr for DummyScans {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        text.parse()
            .map(Self::Count)
            .map_err(|_| anyhow!("dummy scans are a number of frames or \"auto\", not `{text}`"))
    }
}

impl TryFrom<toml::Value> for DummyScans {
    type Error = anyhow::Error;

    fn try_from(value: toml::Value) -> Result<Self> {
        value.as_str().map_or_else(|| value.to_string().parse(), str::parse)
    }
}

impl From<DummyScans> for toml::Value {
    fn from(dummy_scans: DummyScans) -> Self {
        match dummy_scans {
            DummyScans::Auto => "auto".into(),
            DummyScans::Count(count) => count.into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AmplitudeMeasure {
    Alff,
    Falff,
    Hfalff,
}

impl AmplitudeMeasure {
    pub const ALL: [Self; 3] = [Self::Alff, Self::Falff, Self::Hfalff];

    /// The name in flags and file names.
    pub fn key(self) -> &'static str {
        ["alff", "falff", "hfalff"][self as usize]
    }
}

impl fmt::Display for AmplitudeMeasure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["ALFF", "fALFF", "hfALFF"][*self as usize])
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Amplitude {
    pub band_hz: Band,
    /// The measures for which trends are removed too.
    pub detrend: Vec<AmplitudeMeasure>,
    pub trends: Trends,
    pub standardise: Standardise,
    /// Divides ALFF by N4's bias field.
    pub bias_correction: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Trends {
    /// Linear and quadratic.
    #[default]
    Polynomial,
    /// Four slow mixtures of the white-matter and CSF signals.
    Exploratory,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standardise {
    Mean,
    ZBrain,
    ZGrey,
}

impl Default for Amplitude {
    fn default() -> Self {
        Self {
            band_hz: Band::LOW_FREQUENCY,
            detrend: vec![AmplitudeMeasure::Alff, AmplitudeMeasure::Hfalff],
            trends: Trends::Polynomial,
            standardise: Standardise::Mean,
            bias_correction: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FilterKind {
    Butterworth,
    /// Sets the Fourier coefficients outside the band to zero.
    Ideal,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RegressionBand {
    /// Filter data and regressors alike, then regress.
    MatchedBand,
    /// Regress, then filter.
    WholeBand,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Connectivity {
    pub band_hz: Band,
    pub filter: FilterKind,
    pub filter_order: usize,
    pub regression: RegressionBand,
    pub detrend: bool,
    /// 0 turns censoring off.
    pub fd_threshold_mm: f64,
    pub head_radius_mm: f64,
    pub censoring: CensorKind,
    pub region_signal: RegionSignal,
    /// Partial correlation given the denoised global signal.
    pub partial_global: bool,
    pub reho_neighbours: usize,
    /// The bands of `--measures bands`, by name.
    pub diagnostic_bands: BTreeMap<String, Band>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CensorKind {
    /// Censored frames are bridged at the start, and have no part in the fit.
    Interpolate,
    /// They go through regression and filter as they are, and are left out at the end.
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RegionSignal {
    Mean,
    Eigenvariate,
}

impl Default for Connectivity {
    fn default() -> Self {
        Self {
            band_hz: Band::LOW_FREQUENCY,
            filter: FilterKind::Butterworth,
            filter_order: 2,
            regression: RegressionBand::MatchedBand,
            detrend: true,
            fd_threshold_mm: 0.5,
            head_radius_mm: 50.0,
            censoring: CensorKind::Interpolate,
            region_signal: RegionSignal::Mean,
            partial_global: false,
            reho_neighbours: 27,
            diagnostic_bands: Band::DIAGNOSTIC.map(|(name, band)| (name.into(), band)).into(),
        }
    }
}

/// An error unless `value` lies in `range`.
pub fn check_range(key: &str, value: f64, range: std::ops::RangeInclusive<f64>) -> Result<()> {
    ensure!(range.contains(&value), "`{key}` is {value}, but must be from {} to {}", range.start(), range.end());
    Ok(())
}

impl Recipe {
    /// Checks what the types cannot.
    pub fn validate(&self) -> Result<()> {
        check_range("smooth_fwhm_mm", self.smooth_fwhm_mm, 0.0..=100.0)?;
        check_range("filter_order", self.connectivity.filter_order as f64, 1.0..=10.0)?;
        check_range("fd_threshold_mm", self.connectivity.fd_threshold_mm, 0.0..=100.0)?;
        check_range("head_radius_mm", self.connectivity.head_radius_mm, 0.1..=500.0)?;
        check_range("early_smooth_fwhm_mm", self.early_smooth_fwhm_mm, 0.0..=100.0)?;
        check_range("late_smooth_fwhm_mm", self.late_smooth_fwhm_mm, 0.0..=100.0)?;
        check_range("voxel_scale", self.voxel_scale.unwrap_or(1.0), 0.01..=100.0)?;
        self.validate_steps()?;
        check_range("min_seconds", self.min_seconds, 0.0..=1e6)?;
        ensure!([7, 19, 27].contains(&self.connectivity.reho_neighbours), "`reho_neighbours` must be 7, 19 or 27");
        let is_label = |name: &String| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
        ensure!(
            self.connectivity.diagnostic_bands.keys().all(is_label),
            "the names of `diagnostic_bands` must be letters and digits"
        );
        self.regressors.iter().try_for_each(Block::validate)
    }

    pub fn uses_physiology(&self) -> bool {
        self.retroicor || self.regressors.contains(&Block::Rvhr {})
    }

    /// Whether both give the same numbers.
    pub fn computes_like(&self, other: &Self) -> bool {
        *self == Self { description: self.description.clone(), ..other.clone() }
    }
}
