//! A pipeline as data.
//!
//! The fields of [`Recipe`] are the keys that the whole pipeline uses. A step or a measure declares its own as [`Key`]s
//! in its file, and they stand beside these in the TOML. A key that is left out has its default.

mod amplitude;
mod connectivity;
mod key;
mod stored;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::str::FromStr;

pub use amplitude::{Amplitude, AmplitudeMeasure, Standardise, Trends};
use anyhow::{Result, anyhow, ensure};
pub(crate) use connectivity::HEAD_RADIUS;
pub use connectivity::{CensorKind, Connectivity, FilterKind, RegionSignal, RegressionBand};
pub use key::{AnyKey, Key};
use restmap_core::numeric::band::Band;
use restmap_core::species::Species;
use restmap_core::units::{Millimetres, Seconds};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::inputs::Need;
use crate::method::About;
use crate::regressors::Block;
use crate::steps;

/// The smoothing of Woletz et al. (2019).
const USUAL_FWHM: Millimetres = Millimetres(6.0);
/// Of regressors, each of which can have a thousand columns. restmap's own choice.
const MOST_BLOCKS: f64 = 100.0;

/// A recipe with the label that names its outputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Pipeline {
    pub label: String,
    pub recipe: Recipe,
}

// With `remote`, the derived code handles these fields, and stored.rs adds the declared keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
pub struct Recipe {
    pub description: String,
    pub species: Species,
    /// How many times too large the headers' millimetres are; found from the image if absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub voxel_scale: Option<f64>,
    pub dummy_scans: DummyScans,
    /// Smoothing of the standardised amplitude maps and the seed maps.
    pub smooth_fwhm_mm: Millimetres,
    /// The group level leaves out a run that keeps less time, unless `--min-seconds` says otherwise.
    pub min_seconds: Seconds,
    pub regressors: Vec<Block>,
    pub amplitude: Amplitude,
    pub connectivity: Connectivity,
    /// The values of the keys that steps and measures declare, by their names.
    #[serde(skip)]
    declared: BTreeMap<&'static str, toml::Value>,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            description: String::new(),
            species: Species::Human,
            voxel_scale: None,
            dummy_scans: DummyScans::Auto,
            smooth_fwhm_mm: USUAL_FWHM,
            min_seconds: Seconds(0.0),
            regressors: Vec::new(),
            amplitude: Amplitude::default(),
            connectivity: Connectivity::default(),
            declared: declared_keys().filter_map(|key| Some((key.name(), key.default_value()?))).collect(),
        }
    }
}

/// The keys of all steps and measures.
pub fn declared_keys() -> impl Iterator<Item = &'static dyn AnyKey> {
    About::all().flat_map(|about| about.keys).copied()
}

impl Recipe {
    pub fn get<T: Serialize + DeserializeOwned>(&self, key: &Key<T>) -> T {
        key.read(self.declared.get(key.name()))
    }

    pub fn set<T: Serialize + DeserializeOwned>(&mut self, key: &Key<T>, value: &T) {
        self.store(key, key::to_stored(value));
    }

    /// Sets a key to a value as a user wrote it.
    pub fn set_written(&mut self, key: &dyn AnyKey, written: toml::Value) -> Result<()> {
        let value = key.parse(written).map_err(|error| anyhow!("{} in `{}`", error.message(), key.name()))?;
        self.store(key, value);
        Ok(())
    }

    fn store(&mut self, key: &dyn AnyKey, value: Option<toml::Value>) {
        match value {
            Some(value) => self.declared.insert(key.name(), value),
            None => self.declared.remove(key.name()),
        };
    }

    /// Sets the band of both denoisings.
    pub fn set_band(&mut self, band: Band) {
        self.amplitude.band_hz = band;
        self.connectivity.band_hz = band;
    }

    /// Checks what the types cannot.
    pub fn validate(&self) -> Result<()> {
        check_range("smooth_fwhm_mm", self.smooth_fwhm_mm.0, 0.0..=100.0)?;
        check_range("voxel_scale", self.voxel_scale.unwrap_or(1.0), 0.01..=100.0)?;
        check_range("min_seconds", self.min_seconds.0, 0.0..=1e6)?;
        check_range("the number of `regressors`", self.regressors.len() as f64, 0.0..=MOST_BLOCKS)?;
        self.connectivity.validate()?;
        for key in declared_keys() {
            key.check(self.declared.get(key.name()))?;
        }
        self.regressors.iter().try_for_each(Block::validate)
    }

    /// The optional inputs that its steps and regressors ask for.
    pub fn needs(&self) -> BTreeSet<Need> {
        let of_steps = steps::of_recipe(self).into_iter().flat_map(|step| step.needs());
        of_steps.chain(self.regressors.iter().flat_map(Block::needs)).collect()
    }

    /// The same without what changes no number.
    pub fn without_description(&self) -> Self {
        Self { description: String::new(), ..self.clone() }
    }

    /// Whether both give the same numbers.
    pub fn computes_like(&self, other: &Self) -> bool {
        self.without_description() == other.without_description()
    }

    /// The keys at which they differ, each with this one's value and then the other's.
    pub fn differences_from(&self, other: &Self) -> String {
        let keys_of = |recipe: &Self| serde_json::to_value(recipe.without_description()).unwrap_or_default();
        differences("", &keys_of(self), &keys_of(other)).join("; ")
    }
}

/// `path` holds the keys so far, each with a dot.
fn differences(path: &str, a: &Value, b: &Value) -> Vec<String> {
    match (a.as_object(), b.as_object()) {
        (Some(first), Some(second)) => {
            let keys: BTreeSet<&String> = first.keys().chain(second.keys()).collect();
            keys.into_iter().flat_map(|key| differences(&format!("{path}{key}."), &a[key], &b[key])).collect()
        }
        _ if a == b => Vec::new(),
        _ => vec![format!("{} is {a} and {b}", path.trim_end_matches('.'))],
    }
}

/// An error unless `value` lies in `range`.
pub fn check_range(key: &str, value: f64, range: RangeInclusive<f64>) -> Result<()> {
    ensure!(range.contains(&value), "`{key}` is {value}, but must be from {} to {}", range.start(), range.end());
    Ok(())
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
        let count =
            text.parse().map_err(|_| anyhow!("dummy scans are a number of frames or \"auto\", not `{text}`"))?;
        Ok(Self::Count(count))
    }
}

impl TryFrom<toml::Value> for DummyScans {
    type Error = anyhow::Error;

    fn try_from(value: toml::Value) -> Result<Self> {
        match value.as_str() {
            Some(text) => text.parse(),
            None => value.to_string().parse(),
        }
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
