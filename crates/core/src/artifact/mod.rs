//! What methods return: data with a typed key and a meaning.
//!
//! A method says what it has made. The store alone turns that into a file name, a format and a sidecar, and reports and
//! the group level learn what a file is from its [`Role`] and [`Meaning`], never from its name.

mod meaning;
mod table;

pub use meaning::{Dependence, Meaning, Purpose};
use ndarray::Array2;
use serde::{Deserialize, Serialize};
pub use table::{Cell, Table};

use crate::components::Label;
use crate::domain::Domain;
use crate::image::{Series, Volume};

/// A BIDS entity that tells the artifacts of one run or one analysis apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entity {
    Atlas,
    Band,
    Contrast,
    Description,
    From,
    Label,
    Measure,
    Mode,
    Seed,
    Space,
    Statistic,
    To,
}

impl Entity {
    /// As it stands in a file name.
    pub fn key(self) -> &'static str {
        match self {
            Self::Atlas => "atlas",
            Self::Band => "band",
            Self::Contrast => "contrast",
            Self::Description => "desc",
            Self::From => "from",
            Self::Label => "label",
            Self::Measure => "meas",
            Self::Mode => "mode",
            Self::Seed => "seed",
            Self::Space => "space",
            Self::Statistic => "stat",
            Self::To => "to",
        }
    }
}

/// Whose an artifact is.
#[derive(Clone, Debug, PartialEq)]
pub enum Scope {
    /// One pipeline's, whose label it carries.
    Pipeline,
    /// The same for every pipeline of the run.
    Run,
    /// A file in the folder of one decomposition, whose layout FSL dictates. The suffix is its name there.
    Decomposition { id: String },
}

/// What tells an artifact from all others of its run or analysis.
#[derive(Clone, Debug, PartialEq)]
pub struct ArtifactKey {
    pub entities: Vec<(Entity, String)>,
    /// The BIDS suffix, such as `boldmap` or `timeseries`.
    pub suffix: &'static str,
    pub scope: Scope,
}

impl ArtifactKey {
    pub fn get(&self, entity: Entity) -> Option<&str> {
        self.entities.iter().find(|(known, _)| *known == entity).map(|(_, value)| value.as_str())
    }
}

/// What an artifact is to those who read it. Records store it, so names here never change.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "role", rename_all = "snake_case")]
pub enum Role {
    /// `measure` is its name at the group level, such as `malff` or `seedPCC`.
    Map {
        measure: String,
    },
    /// The correlations between an atlas's regions.
    Matrix {
        atlas: String,
    },
    /// The table that describes an atlas's regions.
    Regions {
        atlas: String,
    },
    /// `label` is `brain` or a tissue.
    Mask {
        label: String,
    },
    /// The phase-randomised repetitions of a map.
    Control {
        measure: String,
    },
    MeanImage,
    /// The figures that need the scan itself, as data.
    Figures,
    /// Motion, DVARS and censoring by frame.
    Frames,
    /// The scan as denoised for connectivity.
    Denoised,
    /// An HTML page that the subject's report links to.
    Page,
    #[serde(other)]
    Other,
}

/// What kind of number a map of a test holds. Viewers turn a threshold into a p-value by it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Intent {
    None,
    Estimate,
    T {
        df: f64,
    },
    /// With the degrees of freedom of the effect and of the errors.
    F {
        df: [f64; 2],
    },
    Z,
    P,
}

/// The values of an artifact. Their kind decides the file format.
pub enum Data {
    /// One value for each location.
    Map {
        domain: Domain,
        values: Vec<f32>,
    },
    /// Several such maps in one file.
    Maps {
        domain: Domain,
        maps: Vec<Vec<f32>>,
    },
    /// The locations themselves.
    Mask(Domain),
    /// A whole image, also outside the brain.
    Image(Volume),
    /// The same for a map of a test.
    Statistic {
        image: Volume,
        intent: Intent,
    },
    Series(Series),
    Table(Table),
    /// A value for each pair of nodes.
    Matrix {
        nodes: Vec<String>,
        values: Array2<f64>,
    },
    /// Rows of numbers without a header.
    Numbers(Array2<f64>),
    /// The verdict on each component of the decomposition `id`.
    ComponentLabels {
        id: String,
        labels: Vec<Label>,
        p_signal: Option<Vec<f64>>,
    },
    /// Text in a format of its own.
    Text {
        extension: &'static str,
        text: String,
    },
}

/// One result. `Artifact<()>` describes one that is too large to hold, and is streamed into the store.
pub struct Artifact<D = Data> {
    pub key: ArtifactKey,
    pub role: Role,
    /// For maps and matrices.
    pub meaning: Option<Meaning>,
    /// The sidecar's `Description`; empty for none.
    pub description: String,
    /// The sidecar's fields that only this artifact has.
    pub details: serde_json::Map<String, serde_json::Value>,
    pub data: D,
}

impl<D> Artifact<D> {
    pub fn new(suffix: &'static str, description: impl Into<String>, data: D) -> Self {
        Self {
            key: ArtifactKey { entities: Vec::new(), suffix, scope: Scope::Pipeline },
            role: Role::Other,
            meaning: None,
            description: description.into(),
            details: serde_json::Map::new(),
            data,
        }
    }

    /// Sets an entity of the key. They stand in the file name in the order in which they were last set.
    pub fn entity(mut self, entity: Entity, value: &str) -> Self {
        self.key.entities.retain(|(known, _)| *known != entity);
        self.key.entities.push((entity, value.into()));
        self
    }

    pub fn scope(mut self, scope: Scope) -> Self {
        self.key.scope = scope;
        self
    }

    pub fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    pub fn meaning(self, meaning: Meaning) -> Self {
        Self { meaning: Some(meaning), ..self }
    }

    /// All that is said about it, without the values.
    pub fn without_data(&self) -> Artifact<()> {
        Artifact {
            key: self.key.clone(),
            role: self.role.clone(),
            meaning: self.meaning.clone(),
            description: self.description.clone(),
            details: self.details.clone(),
            data: (),
        }
    }

    /// Adds the fields of a struct to the sidecar.
    pub fn details(mut self, details: &impl Serialize) -> Self {
        match serde_json::to_value(details) {
            Ok(serde_json::Value::Object(fields)) => self.details.extend(fields),
            _ => unreachable!("the details of a sidecar are a struct with named fields"),
        }
        self
    }
}

impl Artifact {
    /// A map of one run. `name` is its `stat` entity, and what the group level calls it.
    pub fn map(
        name: &str,
        meaning: Meaning,
        description: impl Into<String>,
        domain: &Domain,
        values: Vec<f32>,
    ) -> Self {
        Self::new("boldmap", description, Data::Map { domain: domain.clone(), values })
            .entity(Entity::Statistic, name)
            .role(Role::Map { measure: name.into() })
            .meaning(meaning)
    }

    pub fn table(suffix: &'static str, description: impl Into<String>, table: Table) -> Self {
        Self::new(suffix, description, Data::Table(table))
    }
}
