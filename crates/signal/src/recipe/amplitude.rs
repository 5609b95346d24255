//! A recipe's `[amplitude]`: the denoising for ALFF, fALFF and hfALFF.

use std::fmt;

use restmap_core::numeric::band::Band;
use serde::{Deserialize, Serialize};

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

impl Default for Amplitude {
    fn default() -> Self {
        Self {
            band_hz: Band::LOW_FREQUENCY,
            // Woletz et al. (2019) found that detrending harms fALFF, and helps the other two.
            detrend: vec![AmplitudeMeasure::Alff, AmplitudeMeasure::Hfalff],
            trends: Trends::Polynomial,
            standardise: Standardise::Mean,
            bias_correction: false,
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
        match self {
            Self::Alff => "alff",
            Self::Falff => "falff",
            Self::Hfalff => "hfalff",
        }
    }

    pub fn with_key(key: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|measure| measure.key() == key)
    }
}

impl fmt::Display for AmplitudeMeasure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Alff => "ALFF",
            Self::Falff => "fALFF",
            Self::Hfalff => "hfALFF",
        })
    }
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

/// How a map is brought to a scale that can be compared between scans.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standardise {
    /// Divided by its mean over the brain.
    Mean,
    /// As z-scores against the brain.
    ZBrain,
    /// As z-scores against the grey matter.
    ZGrey,
}
