//! Which results are wanted.

use std::collections::BTreeMap;

use anyhow::Result;
use restmap_core::journal::{Journal, enumerate};
use restmap_core::targets::{Target, is_mni};
use restmap_io::bids::run::Run;
use restmap_io::bids::template::Template;
use restmap_io::{checksum, itk};
use restmap_signal::denoise::recipe::AmplitudeMeasure;

pub(super) const DENOISED: &str = "denoised";

pub(super) const CONTROL: &str = "control";

/// The measures beyond amplitude, seeds and matrices.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Extra {
    Reho,
    Vmhc,
    Lag,
    Bands,
}

impl Extra {
    pub(super) fn key(self) -> &'static str {
        ["reho", "vmhc", "lag", "bands"][self as usize]
    }
}

#[derive(Clone, Default)]
pub(crate) struct Request {
    pub(crate) amplitude: Vec<AmplitudeMeasure>,
    pub(crate) seeds: Vec<Target>,
    pub(crate) atlases: Vec<Target>,
    pub(crate) extras: Vec<Extra>,
    pub(crate) save_denoised: bool,
    /// Of the phase-randomised control; 0 for none.
    pub(crate) control_repetitions: usize,
    /// Whether the seeds get maps of their own, and do not only serve the band diagnostics.
    pub(crate) seed_maps: bool,
}

pub(super) fn seed_product(seed: &Target) -> String {
    format!("seed:{}", seed.name)
}

pub(super) fn atlas_product(atlas: &Target) -> String {
    format!("atlas:{}", atlas.name)
}

/// Whether a product is made from the series as denoised for connectivity.
pub(super) fn is_connectivity(product: &str) -> bool {
    product != CONTROL && !AmplitudeMeasure::ALL.iter().any(|measure| measure.key() == product)
}

impl Request {
    /// What of it applies to one run. With a template, seeds and atlases are in its space, and are brought to a run
    /// that restmap has registered to it but left in the subject's.
    pub(crate) fn for_run(&self, run: &Run, template: Option<&Template>, journal: &mut Journal) -> Result<Self> {
        let (mut request, mut space) = (self.clone(), run.entities.get("space"));
        let way = run.own_preprocessing.as_ref().and_then(|files| files.to_template.as_ref());
        let way = way.filter(|(name, _)| template.is_some_and(|template| template.name == *name));
        if let Some((name, path)) = way.filter(|_| self.seeds.len() + self.atlases.len() > 0) {
            let (warp, sum) = (itk::read_warp(path)?, checksum::of_file(path)?);
            for target in request.seeds.iter_mut().chain(&mut request.atlases) {
                target.carry(&warp);
                target.definition += &format!(" by way of {sum}");
            }
            journal.note(format!("seeds and atlases were taken to be in the space {name}"));
            journal.method(format!("Seeds and atlases were brought from the template {name} to each scan's own grid."));
            space = Some(name);
        }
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
        Ok(request)
    }

    /// The keys and definitions that a complete record has.
    pub(crate) fn products(&self, random_seed: u64) -> BTreeMap<String, String> {
        let measures: Vec<&str> = self.amplitude.iter().map(|measure| measure.key()).collect();
        let mut products: BTreeMap<_, _> = measures
            .iter()
            .copied()
            .chain(self.save_denoised.then_some(DENOISED))
            .map(|key| (key.to_owned(), String::new()))
            .collect();
        products.extend(
            self.seeds.iter().filter(|_| self.seed_maps).map(|seed| (seed_product(seed), seed.definition.clone())),
        );
        products.extend(self.atlases.iter().map(|atlas| (atlas_product(atlas), atlas.definition.clone())));
        let seeds = enumerate(self.seeds.iter().map(|seed| format!("{}: {}", seed.name, seed.definition)));
        let definition = |extra: Extra| {
            if extra == Extra::Bands { format!("random seed {random_seed}; {seeds}") } else { String::new() }
        };
        products.extend(self.extras.iter().map(|&extra| (extra.key().to_owned(), definition(extra))));
        if self.control_repetitions > 0 {
            products.insert(
                CONTROL.into(),
                format!(
                    "{} repetitions of {}; random seed {random_seed}",
                    self.control_repetitions,
                    enumerate(measures)
                ),
            );
        }
        products
    }
}
