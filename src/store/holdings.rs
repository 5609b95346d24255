//! What the store holds of one pipeline on one run, and so what a call has to compute.
//!
//! An artifact is current if its fingerprint is the one that it would get now, and its file is as it was written. A
//! product that a call does not ask for always stays: beside the new ones if the recipe and the inputs are those that
//! it was made from, and otherwise in an earlier [part](super::parts) of the record.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use restmap_core::artifact::{Purpose, Role};
use restmap_core::domain::Domain;
use restmap_core::journal::{Journal, enumerate};
use restmap_core::units::Seconds;
use restmap_io::bids::name::Entities;
use restmap_io::nifti;
use restmap_signal::measures::{self, Denoising, Product};
use restmap_signal::pipeline::NamedMap;
use restmap_signal::recipe::Recipe;

use super::derivative::VERSION;
use super::fingerprint::{Fingerprint, OTHER_INPUTS, OTHER_RELEASE, OTHER_SETTINGS};
use super::record::{Record, StoredArtifact};

const DAMAGED: &str = "a file is missing or has changed";
const REDEFINED: &str = "their definition has changed";

/// What every result of one pipeline on one run is made from.
pub(crate) struct Basis<'a> {
    pub(crate) recipe: &'a Recipe,
    pub(crate) fingerprint: Fingerprint,
    /// Of the input files, by their URIs.
    pub(crate) checksums: BTreeMap<String, String>,
    /// The URI of the scan, or of the first of its files.
    pub(crate) scan: String,
    pub(crate) repetition_time: Seconds,
}

impl Basis<'_> {
    /// The fingerprint of a product's artifacts. `definitions` are those of all products that the record will have.
    pub(super) fn fingerprint_of(
        &self,
        product: &Product,
        definitions: &BTreeMap<String, String>,
    ) -> Result<Fingerprint> {
        let mut summarised = definitions.clone();
        summarised.retain(|key, _| measures::summarises_maps(&product.key) && !measures::summarises_maps(key));
        self.fingerprint.with_arguments(&(product, summarised))
    }

    /// Why a record's results are not those that this would give.
    fn change_from(&self, record: &Record) -> Option<&'static str> {
        if let Some(earlier) = record.common_fingerprint().filter(|earlier| earlier.release() == VERSION) {
            return self.fingerprint.change_of_origin_from(earlier);
        }
        // The fingerprints of two releases cannot be compared, and the first releases had none. This is what every
        // record says of its origin.
        if !record.recipe.computes_like(self.recipe) || record.qc.repetition_time != self.repetition_time.0 {
            Some(OTHER_SETTINGS)
        } else if record.inputs != self.checksums {
            Some(OTHER_INPUTS)
        } else {
            None
        }
    }

    /// Whether a record's results are of data that have changed since. Another recipe may read other files besides.
    fn outdates(&self, record: &Record) -> bool {
        self.change_from(record) == Some(OTHER_INPUTS)
            || record.qc.repetition_time != self.repetition_time.0
            || !record.inputs.contains_key(&self.scan)
            || record.contradicts(&self.checksums)
    }

    /// Whether a call can add to a record.
    fn continues(&self, record: &Record) -> bool {
        // Only the release that found results out of date can tell that they no longer are.
        self.change_from(record).is_none() && (record.outdated_since.is_none() || record.version == VERSION)
    }
}

/// The earlier products that stay.
#[derive(Default)]
pub(crate) struct Kept {
    /// By their keys.
    pub(super) definitions: BTreeMap<String, String>,
    pub(super) files: Vec<StoredArtifact>,
    pub(super) journal: Journal,
}

impl Kept {
    fn add(&mut self, record: &Record, key: &str) {
        self.definitions.insert(key.into(), record.products[key].clone());
        self.files.extend(record.files_of(Some(key)).cloned());
    }

    /// The maps that describe the brain, each with the key of its product.
    pub(crate) fn read_maps(&self, output: &Path, domain: &Domain) -> Result<Vec<(String, NamedMap)>> {
        let mut maps = Vec::new();
        for file in &self.files {
            let is_result = file.meaning.as_ref().is_some_and(|meaning| meaning.purpose == Purpose::Result);
            if let (Role::Map { measure }, Some(product), true) = (&file.role, &file.product, is_result) {
                let values = domain.sample(&nifti::read_volume(&output.join(&file.path))?);
                maps.push((product.clone(), NamedMap { name: measure.clone(), values }));
            }
        }
        Ok(maps)
    }
}

/// What one pipeline has to do on one run.
#[derive(Default)]
pub(crate) struct Worklist {
    /// Whether there is nothing to do.
    pub(crate) is_done: bool,
    pub(crate) due: Vec<Product>,
    pub(crate) kept: Kept,
    /// What the earlier record says.
    pub(crate) journal: Journal,
    /// The part of the earlier record that has the call's recipe and inputs.
    pub(super) continued: Option<Record>,
    /// Its other parts, still with the products that are due.
    pub(super) set_aside: Vec<Record>,
    /// For each reason, what is replaced.
    replaced: BTreeMap<&'static str, Vec<String>>,
}

impl Worklist {
    /// The basis costs a pass over the input files, so it is asked for only if there are earlier results. With
    /// `overwrite`, all that is wanted is due.
    pub(crate) fn new<'a>(
        output: &Path,
        run: &Entities,
        pipeline: &str,
        wanted: &[Product],
        overwrite: bool,
        basis: impl FnOnce() -> Result<Basis<'a>>,
    ) -> Result<Self> {
        let Ok(record) = Record::read(&output.join(Record::path(run, pipeline))) else {
            return Ok(Self { due: wanted.to_vec(), ..Self::default() });
        };
        let basis = basis()?;
        let mut parts = record.into_parts();
        let place = parts.iter().position(|part| basis.continues(part));
        let mut work = match place {
            Some(place) => Self::continuing(parts.remove(place), output, wanted, overwrite, &basis)?,
            None => Self { due: wanted.to_vec(), ..Self::default() },
        };
        // The pipeline's tables and figures are those of the first part.
        work.is_done &= place == Some(0);
        for part in parts {
            let reason = basis.change_from(&part).unwrap_or(DAMAGED);
            for product in wanted.iter().filter(|product| part.products.contains_key(&product.key)) {
                work.replaced.entry(reason).or_default().push(product.key.clone());
            }
            let outdated_since = basis.outdates(&part).then_some(OTHER_INPUTS);
            work.set_aside.push(part.set_aside(outdated_since));
        }
        Ok(work)
    }

    /// For a record of this basis.
    fn continuing(record: Record, output: &Path, wanted: &[Product], overwrite: bool, basis: &Basis) -> Result<Self> {
        let is_intact = |key: Option<&str>| record.files_of(key).all(|file| file.verify(output).is_ok());

        let mut work = Self::default();
        let mut damaged = Vec::new();
        for key in record.products.keys().filter(|key| !wanted.iter().any(|product| product.key == **key)) {
            if is_intact(Some(key)) { work.kept.add(&record, key) } else { damaged.push(key.as_str()) }
        }
        if !damaged.is_empty() {
            let mut part = record.clone().set_aside(Some(DAMAGED));
            part.retain_products(&|key| damaged.contains(&key));
            work.set_aside.push(part);
        }

        let mut definitions = work.kept.definitions.clone();
        definitions.extend(wanted.iter().map(|product| (product.key.clone(), product.definition.clone())));
        for product in wanted {
            if overwrite || !record.products.contains_key(&product.key) {
                work.due.push(product.clone());
                continue;
            }
            let change = change_of_product(&record, product, &basis.fingerprint_of(product, &definitions)?);
            match change.or_else(|| (!is_intact(Some(&product.key))).then_some(DAMAGED)) {
                Some(reason) => {
                    work.replaced.entry(reason).or_default().push(product.key.clone());
                    work.due.push(product.clone());
                }
                None => work.kept.add(&record, &product.key),
            }
        }
        if !is_intact(None) {
            work.replaced.entry(DAMAGED).or_default().push("masks and tables".into());
        }
        work.is_done = !overwrite && work.due.is_empty() && damaged.is_empty() && work.replaced.is_empty();
        work.kept.journal = record.journal.about_products(|key| work.kept.definitions.contains_key(key));
        work.journal = record.journal.clone();
        work.continued = Some(record);
        Ok(work)
    }

    /// The keys of the products that are due.
    pub(crate) fn due_keys(&self) -> Vec<String> {
        self.due.iter().map(|product| product.key.clone()).collect()
    }

    /// Whether any product that is due rests on this denoising.
    pub(crate) fn computes(&self, denoising: Denoising) -> bool {
        self.due.iter().any(|product| measures::rests_on(&product.key, denoising))
    }

    /// The same for those that stay too. The pipeline's common tables and figures are of them all.
    pub(crate) fn rests_on(&self, denoising: Denoising) -> bool {
        self.computes(denoising) || self.kept.definitions.keys().any(|key| measures::rests_on(key, denoising))
    }

    /// Tells the user what happens to earlier results, and why.
    pub(crate) fn log_changes(&self, run: &Entities, pipeline: &str) {
        for (reason, products) in &self.replaced {
            log::info!(
                "{run}: replacing the earlier results of `{pipeline}` ({}), since {reason}",
                enumerate(products)
            );
        }
    }
}

/// Why the record's product of this key is not the one that is wanted, whose fingerprint is given.
fn change_of_product(record: &Record, product: &Product, wanted: &Fingerprint) -> Option<&'static str> {
    // These two also hold for a product without files, such as a seed that lies outside the brain.
    if record.version != VERSION {
        return Some(OTHER_RELEASE);
    }
    if record.products[&product.key] != product.definition {
        return Some(REDEFINED);
    }
    record.files_of(Some(&product.key)).find_map(|file| match &file.fingerprint {
        Some(earlier) => wanted.change_from(earlier),
        None => Some(OTHER_RELEASE),
    })
}
