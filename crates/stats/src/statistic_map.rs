//! A map of a group analysis, and its image.

use std::borrow::Cow;

use anyhow::Result;
use restmap_core::artifact::{Artifact, Data, Entity, Intent, Meaning, Role};
use restmap_core::domain::Domain;
use restmap_core::image::Volume;

/// A map of a group analysis, before it is laid out as an image.
pub struct StatisticMap<'a> {
    /// Its `stat` entity.
    pub name: &'a str,
    pub description: String,
    pub values: Cow<'a, [f64]>,
    pub intent: Intent,
}

impl<'a> StatisticMap<'a> {
    pub fn new(name: &'a str, description: &str, values: impl Into<Cow<'a, [f64]>>) -> Self {
        Self { name, description: description.into(), values: values.into(), intent: Intent::None }
    }

    pub fn with_intent(self, intent: Intent) -> Self {
        Self { intent, ..self }
    }

    pub(crate) fn of_p(name: &'a str, description: &str, values: impl Into<Cow<'a, [f64]>>) -> Self {
        let description = format!("{description}; 1 where nothing was tested");
        Self { name, description, values: values.into(), intent: Intent::P }
    }

    /// Outside the domain and where a value is missing, the image holds 0. A map of p holds 1 there, since 0 would pass
    /// any threshold.
    pub fn artifact(&self, domain: &Domain) -> Result<Artifact> {
        let mask = domain.voxels()?;
        let is_p_value = self.intent == Intent::P;
        let elsewhere = if is_p_value { 1.0 } else { 0.0 };
        let mut image = Volume { grid: mask.grid().clone(), data: vec![elsewhere; mask.grid().len()] };
        for (index, &value) in mask.indices().zip(self.values.iter()) {
            if !value.is_nan() {
                image.data[index] = value as f32;
            }
        }
        Ok(Artifact::new("statmap", &self.description, Data::Statistic { image, intent: self.intent })
            .entity(Entity::Statistic, self.name)
            .role(Role::Map { measure: self.name.into() })
            .meaning(Meaning::new(&self.description, if is_p_value { "p" } else { self.name })))
    }
}
