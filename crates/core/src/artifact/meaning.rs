//! What the values of a map or a matrix mean.

use serde::{Deserialize, Serialize};

/// What a map is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Purpose {
    /// It describes the brain. The group level tests it, and region tables hold its means.
    #[default]
    Result,
    /// It shows what the analysis did to the data. The group level tests it.
    Diagnostic,
    /// It describes the scan. The group level tests it only when asked.
    Quality,
}

/// A property of the acquisition that shifts a measure even where the brains are alike.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Dependence {
    RepetitionTime,
    Length,
}

/// All that reports and the group level need to know of a kind of map. Records store it, so a new field needs a
/// default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Meaning {
    pub title: String,
    pub unit: String,
    pub purpose: Purpose,
    /// The value that stands for "nothing here", where there is one: 0 for a correlation, 1 for a ratio.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub null_value: Option<f64>,
    /// Whether it is on a scale that can be compared between scans.
    pub is_comparable: bool,
    /// Whether it spreads from one place, through which a figure should then cut.
    pub is_focal: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub depends_on: Vec<Dependence>,
}

impl Meaning {
    /// A result that is never negative and can be compared between scans. The other methods change that.
    pub fn new(title: impl Into<String>, unit: &str) -> Self {
        Self { title: title.into(), unit: unit.into(), is_comparable: true, ..Self::default() }
    }

    /// With values on both sides of zero.
    pub fn signed(self) -> Self {
        self.null_at(0.0)
    }

    pub fn null_at(self, null_value: f64) -> Self {
        Self { null_value: Some(null_value), ..self }
    }

    pub fn comparable(self, is_comparable: bool) -> Self {
        Self { is_comparable, ..self }
    }

    pub fn focal(self) -> Self {
        Self { is_focal: true, ..self }
    }

    pub fn purpose(self, purpose: Purpose) -> Self {
        Self { purpose, ..self }
    }

    pub fn depends_on(self, dependences: &[Dependence]) -> Self {
        Self { depends_on: dependences.to_vec(), ..self }
    }

    /// Whether zero is its neutral value.
    pub fn is_signed(&self) -> bool {
        self.null_value == Some(0.0)
    }

    pub fn is_quality(&self) -> bool {
        self.purpose == Purpose::Quality
    }
}
