//! Which results are wanted, and what each of them is made from.

use std::collections::BTreeSet;

use restmap_core::targets::Target;
use serde::{Serialize, Serializer};

use super::{ALL, TargetKind};

/// What a call asks of the measures.
#[derive(Clone, Default, Serialize)]
pub struct Request {
    /// By their names in the registry.
    pub measures: BTreeSet<String>,
    #[serde(serialize_with = "by_definition")]
    pub seeds: Vec<Target>,
    #[serde(serialize_with = "by_definition")]
    pub atlases: Vec<Target>,
    /// Of the phase-randomised control.
    pub control_repetitions: usize,
    pub random_seed: u64,
}

/// A target's definition changes whenever its regions do, and is far smaller than they are.
fn by_definition<S: Serializer>(targets: &[Target], serializer: S) -> Result<S::Ok, S::Error> {
    serializer
        .collect_seq(targets.iter().map(|target| (&target.name, &target.definition, &target.phrase, &target.journal)))
}

impl Request {
    pub fn wants(&self, measure: &str) -> bool {
        self.measures.contains(measure)
    }

    /// Whether any of its measures uses targets of this kind.
    pub fn uses(&self, kind: TargetKind) -> bool {
        let users = ALL.iter().filter(|measure| measure.uses() == Some(kind));
        users.flat_map(|measure| measure.about().names).any(|name| self.wants(name))
    }

    /// Every product that it asks for, in the order of the registry.
    pub fn products(&self) -> Vec<Product> {
        ALL.iter().flat_map(|measure| measure.products(self)).collect()
    }
}

/// One piece of a measure's work, such as ALFF or the map of one seed.
///
/// A measure sees nothing of the request but what it has put in here, and all of this goes into the fingerprint. So a
/// product is computed again exactly when what it used has changed.
#[derive(Clone, Serialize)]
pub struct Product {
    /// The measure's name, and after a colon what it is about: `alff`, `seed:PCC`. Records store it.
    pub key: String,
    /// Alike for two runs if their results can be compared. The group level checks that.
    pub definition: String,
    /// The part of the request that it is made from.
    pub request: Request,
}

impl Product {
    /// A product that takes nothing from the request.
    pub fn new(key: &str) -> Self {
        Self { key: key.into(), definition: String::new(), request: Request::default() }
    }
}
