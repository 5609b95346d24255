//! What the store holds of one pipeline on one run, and so what a call has to compute.
//!
//! An artifact is current if its fingerprint is the one that it would get now, and its file is as it was written. A
//! product that a call does not ask for stays as long as the recipe and the inputs are those that it was made from.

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

    /// Why none of a record's results can stay.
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
    /// The earlier record, where some of it stays.
    pub(super) earlier: Option<Record>,
    /// For each reason, what is replaced. Nothing named stands for all.
    replaced: BTreeMap<&'static str, Vec<String>>,
    /// The damaged products that the call does not ask for, and so cannot replace.
    dropped: Vec<String>,
}

impl Worklist {
    /// All is computed, and nothing stays.
    fn everything(wanted: &[Product]) -> Self {
        Self { due: wanted.to_vec(), ..Self::default() }
    }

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
            return Ok(Self::everything(wanted));
        };
        let basis = basis()?;
        if let Some(reason) = basis.change_from(&record) {
            return Ok(Self { replaced: [(reason, Vec::new())].into(), ..Self::everything(wanted) });
        }
        let is_intact = |key: Option<&str>| record.files_of(key).all(|file| file.verify(output).is_ok());

        let mut work = Self::default();
        for key in record.products.keys().filter(|key| !wanted.iter().any(|product| product.key == **key)) {
            if is_intact(Some(key)) { work.kept.add(&record, key) } else { work.dropped.push(key.clone()) }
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
        work.is_done = !overwrite && work.due.is_empty() && work.dropped.is_empty() && work.replaced.is_empty();
        work.kept.journal = record.journal.about_products(|key| work.kept.definitions.contains_key(key));
        work.journal = record.journal.clone();
        work.earlier = Some(record);
        Ok(work)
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
            let which = if products.is_empty() { String::new() } else { format!(" ({})", enumerate(products)) };
            log::info!("{run}: replacing the earlier results of `{pipeline}`{which}, since {reason}");
        }
        if !self.dropped.is_empty() {
            log::warn!(
                "{run}: removing the earlier {} of `{pipeline}`, since {DAMAGED}, and this call does not compute them",
                enumerate(&self.dropped)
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
