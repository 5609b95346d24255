//! Which results are wanted.

use std::collections::BTreeMap;

use crate::bids::run::Run;
use crate::denoise::recipe::AmplitudeMeasure;
use crate::journal::{Journal, enumerate};
use crate::measures::targets::{Target, is_mni};

pub(super) const DENOISED: &str = "denoised";

#[derive(Clone, Default)]
pub(crate) struct Request {
    pub(crate) amplitude: Vec<AmplitudeMeasure>,
    pub(crate) seeds: Vec<Target>,
    pub(crate) atlases: Vec<Target>,
    pub(crate) save_denoised: bool,
}

pub(super) fn seed_product(seed: &Target) -> String {
    format!("seed:{}", seed.name)
}

pub(super) fn atlas_product(atlas: &Target) -> String {
    format!("atlas:{}", atlas.name)
}

/// Whether a product is made from the series as denoised for connectivity.
pub(super) fn is_connectivity(product: &str) -> bool {
    !AmplitudeMeasure::ALL.iter().any(|measure| measure.key() == product)
}

impl Request {
    /// What of it applies to one run.
    pub(crate) fn for_run(&self, run: &Run, journal: &mut Journal) -> Self {
        let (mut request, space) = (self.clone(), run.entities.get("space"));
        if !space.is_some_and(is_mni) {
            let lists = [&mut request.seeds, &mut request.atlases];
            let left_out: Vec<_> =
                lists.into_iter().flat_map(|list| list.extract_if(.., |target| target.needs_mni)).collect();
            if !left_out.is_empty() {
                journal.warn(format!(
                    "the built-in {} are in MNI coordinates and were left out, since the scan's space is {}",
                    enumerate(left_out.iter().map(|target| &target.name)),
                    space.unwrap_or("not named")
                ));
            }
        }
        request
    }

    /// The keys and definitions that a complete record has.
    pub(crate) fn products(&self) -> BTreeMap<String, String> {
        let plain = self.amplitude.iter().map(|measure| measure.key()).chain(self.save_denoised.then_some(DENOISED));
        let seeds = self.seeds.iter().map(|seed| (seed_product(seed), seed.definition.clone()));
        let atlases = self.atlases.iter().map(|atlas| (atlas_product(atlas), atlas.definition.clone()));
        plain.map(|key| (key.to_owned(), String::new())).chain(seeds).chain(atlases).collect()
    }

    pub(super) fn needs_connectivity(&self) -> bool {
        self.products().keys().any(|product| is_connectivity(product))
    }
}
