//! Storing what one pipeline has made of one run.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Role, Scope};
use restmap_core::journal::{Journal, Kind, enumerate};
use restmap_core::text::capitalised;
use restmap_core::units::Seconds;
use restmap_io::bids::name::to_label;
use restmap_signal::measures::Product;
use restmap_signal::method::Results;
use restmap_signal::pipeline::Qc;
use restmap_signal::recipe::Pipeline;
use serde::Serialize;

use super::atomic::Claim;
use super::batch::{Batch, Origin, Staged};
use super::derivative::{FORMAT_VERSION, VERSION, files_of};
use super::failures;
use super::holdings::{Basis, Kept, Worklist};
use super::place::Place;
use super::record::{Record, StoredArtifact, log_file};
use crate::report::exhibit::Exhibit;
use crate::run::acquisition::Acquisition;

/// The artifacts of one pipeline on one run, on their way into the output folder.
pub(crate) struct RunResults<'a> {
    claim: &'a Claim,
    output: &'a Path,
    acquisition: &'a Acquisition,
    pipeline: &'a Pipeline,
    place: Place,
    batch: Batch<'a>,
}

/// What is known of those artifacts only at the end.
pub(crate) struct Conclusion<'a> {
    pub(crate) basis: Basis<'a>,
    /// The products that were computed.
    pub(crate) made: Vec<Product>,
    /// Why some that were due were not.
    pub(crate) refusal: Option<String>,
    pub(crate) regressors: Vec<String>,
    pub(crate) qc: Qc,
    pub(crate) journal: Journal,
}

/// What the sidecar of each file of a run says after the artifact's own fields.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Provenance<'a> {
    sources: Vec<&'a String>,
    source_checksums: &'a BTreeMap<String, String>,
    /// BIDS asks for it in an image that has the entity `res`.
    #[serde(skip_serializing_if = "Option::is_none")]
    resolution: Option<String>,
    /// And for this in an image whose space is not one of its standard ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    spatial_reference: Option<&'a str>,
    /// Absent from a file that all pipelines share.
    #[serde(flatten)]
    pipeline: Option<PipelineProvenance<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct PipelineProvenance<'a> {
    repetition_time: Seconds,
    dummy_scans: usize,
    regressors: &'a [String],
    warnings: Vec<&'a str>,
    notes: Vec<&'a str>,
    pipeline: &'a str,
    settings: &'a serde_json::Value,
}

impl<'a> RunResults<'a> {
    /// `shared_files` are those of the run that another pipeline has just put in place.
    pub(crate) fn new(
        claim: &'a Claim,
        output: &'a Path,
        acquisition: &'a Acquisition,
        pipeline: &'a Pipeline,
        shared_files: &'a [String],
    ) -> Self {
        let place = Place::of_scan(&acquisition.entities, "func").for_pipeline(&pipeline.label);
        Self { claim, output, acquisition, pipeline, place, batch: Batch::new(claim).with_files_in_place(shared_files) }
    }

    /// Stages some artifacts of a product, or of none.
    pub(crate) fn put_all(&self, artifacts: &[&Artifact], product: Option<&str>) -> Result<()> {
        artifacts.par_iter().try_for_each(|artifact| self.batch.put(&self.place, artifact, product).map(drop))
    }

    /// Stages each product's artifacts and figures.
    pub(crate) fn put_products(&self, products: &[Product], all_results: &[Results]) -> Result<()> {
        products.par_iter().zip(all_results).try_for_each(|(product, results)| {
            if !results.figures.is_empty() {
                let exhibits: Vec<Exhibit> = results.figures.iter().map(Exhibit::from).collect();
                self.put_exhibits(&exhibits, Some(&product.key))?;
            }
            self.put_all(&Vec::from_iter(&results.artifacts), Some(&product.key))
        })
    }

    /// A product's figures get a file of their own, so that they stay and go with it.
    pub(crate) fn put_exhibits(&self, exhibits: &[Exhibit], product: Option<&str>) -> Result<()> {
        let suffix = format!("figures{}", capitalised(&to_label(product.unwrap_or_default())));
        let path = log_file(&self.acquisition.entities, &self.pipeline.label, &suffix);
        self.batch.put_log_of(product, path, Role::Figures, &exhibits).map(drop)
    }

    /// Puts the staged artifacts in place beside those that `work` keeps or sets aside, removes all else that the
    /// pipeline had made of this run, and writes the record.
    pub(crate) fn commit(self, work: &Worklist, conclusion: Conclusion) -> Result<Record> {
        let run = &self.acquisition.entities;
        let label = &self.pipeline.label;
        let mut definitions = work.kept.definitions.clone();
        definitions.extend(conclusion.made.iter().map(|product| (product.key.clone(), product.definition.clone())));

        let mut outputs = self.seal(&conclusion, &definitions)?;
        let mut journal = conclusion.journal;
        journal.append(&work.kept.journal);
        describe_earlier_releases(&work.kept, &mut journal);
        let mut kept_files = work.kept.files.clone();
        if let Some(earlier) = &work.continued {
            self.drop_outdated_means(earlier, &definitions, &mut kept_files, &mut journal)?;
        }
        outputs.extend(kept_files);
        outputs.sort_by(|a, b| a.path.cmp(&b.path));

        let mut record = Record {
            format_version: FORMAT_VERSION,
            version: VERSION.into(),
            run: run.clone(),
            pipeline: label.clone(),
            recipe: self.pipeline.recipe.clone(),
            inputs: conclusion.basis.checksums,
            products: definitions,
            refusal: conclusion.refusal,
            qc: conclusion.qc,
            journal,
            outputs,
            earlier: Vec::new(),
            outdated_since: None,
        };
        record.take_earlier_parts(&work.set_aside, &work.due_keys());
        record.journal.append(&record.describe_earlier_parts());

        let obsolete = self.files_without_place_in(&record);
        self.batch.commit(&obsolete, &Record::path(run, label), &record)?;
        failures::clear(self.claim, run, label)?;
        Ok(record)
    }

    /// The files that the pipeline has of this run, and that the new record does not list.
    fn files_without_place_in(&self, record: &Record) -> Vec<String> {
        // Files that a killed call left are in no record, so they are found by their names.
        let mut paths = files_of(self.output, &record.run, &record.pipeline);
        if let Ok(last) = Record::read(&self.output.join(Record::path(&record.run, &record.pipeline))) {
            let files = last.parts().flat_map(|part| &part.outputs);
            paths.extend(files.filter(|file| file.role == Role::Figures).map(|file| file.path.clone()));
        }
        let listed: BTreeSet<&String> = record.parts().flat_map(|part| &part.outputs).map(|file| &file.path).collect();
        paths.retain(|path| !listed.contains(path));
        paths
    }

    /// Gives each staged artifact its sidecar and its fingerprint.
    fn seal(&self, conclusion: &Conclusion, definitions: &BTreeMap<String, String>) -> Result<Vec<StoredArtifact>> {
        let basis = &conclusion.basis;
        let mut fingerprints = BTreeMap::from([(None, basis.fingerprint.clone())]);
        for product in &conclusion.made {
            fingerprints.insert(Some(product.key.as_str()), basis.fingerprint_of(product, definitions)?);
        }
        // Once for all sidecars, since a recipe is slow to serialise.
        let settings = serde_json::to_value(basis.recipe)?;
        self.batch.seal(|staged| {
            let fingerprint = fingerprints[&staged.product.as_deref()].clone();
            Ok(Origin { fingerprint, provenance: self.provenance(staged, conclusion, &settings) })
        })
    }

    fn provenance<'s>(
        &'s self,
        staged: &Staged,
        conclusion: &'s Conclusion,
        settings: &'s serde_json::Value,
    ) -> Provenance<'s> {
        let acquisition = self.acquisition;
        let is_image = staged.path.ends_with(".nii.gz");
        let is_in_standard_space = acquisition.space.label().is_some_and(|space| space.starts_with("MNI152"));
        let said = |kind| conclusion.journal.texts_about(kind, staged.product.as_deref());
        let mut warnings = said(Kind::Warning);
        warnings.extend(conclusion.refusal.as_deref());
        let pipeline = PipelineProvenance {
            repetition_time: acquisition.repetition_time,
            dummy_scans: conclusion.qc.n_dummy,
            regressors: &conclusion.regressors,
            warnings,
            notes: said(Kind::Note),
            pipeline: &self.pipeline.label,
            settings,
        };
        Provenance {
            sources: conclusion.basis.checksums.keys().collect(),
            source_checksums: &conclusion.basis.checksums,
            resolution: (is_image && acquisition.entities.get("res").is_some()).then(|| acquisition.grid().to_string()),
            spatial_reference: (is_image && !is_in_standard_space).then(|| acquisition.scan_files[0].uri()),
            pipeline: (staged.artifact.key.scope == Scope::Pipeline).then_some(pipeline),
        }
    }

    /// A region table that stays can hold the means of a map that has gone or has a new definition. Its atlas is not
    /// part of this call, so those columns cannot be computed again, and are taken out.
    fn drop_outdated_means(
        &self,
        earlier: &Record,
        definitions: &BTreeMap<String, String>,
        kept_files: &mut [StoredArtifact],
        journal: &mut Journal,
    ) -> Result<()> {
        let has_changed = |key: &String| definitions.get(key) != earlier.products.get(key);
        let outdated = earlier.maps().filter(|(_, file)| file.product.as_ref().is_some_and(has_changed));
        let outdated: Vec<&str> = outdated.map(|(name, _)| name).collect();
        if outdated.is_empty() {
            return Ok(());
        }
        for file in kept_files {
            let Role::Regions { atlas } = &file.role else { continue };
            let path = self.output.join(&file.path);
            let table = fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
            let (table, dropped) = without_columns(&table, &outdated);
            if dropped.is_empty() {
                continue;
            }
            file.sha256 = Some(self.claim.stage_bytes(&file.path, table.as_bytes())?);
            let mut said = Journal::default();
            said.warn(format!(
                "the region table of {atlas} no longer has the means of {}, which changed after it was made; ask for \
                 the matrix of {atlas} again to get them",
                enumerate(dropped)
            ));
            journal.append_about(file.product.as_deref().unwrap_or_default(), said);
        }
        Ok(())
    }
}

/// One of restmap's own tables without some columns, and which of those it had.
fn without_columns<'a>(table: &'a str, names: &[&str]) -> (String, Vec<&'a str>) {
    let header: Vec<&str> = table.lines().next().unwrap_or_default().split('\t').collect();
    let mut rest = String::new();
    for line in table.lines() {
        let cells = line.split('\t').zip(&header).filter(|(_, name)| !names.contains(name));
        rest += &cells.map(|(cell, _)| cell).collect::<Vec<_>>().join("\t");
        rest.push('\n');
    }
    (rest, header.into_iter().filter(|name| names.contains(name)).collect())
}

/// A record names one release, so it must say which of its results are older.
fn describe_earlier_releases(kept: &Kept, journal: &mut Journal) {
    let is_older = |file: &&StoredArtifact| file.fingerprint.as_ref().is_none_or(|known| known.release() != VERSION);
    let older: BTreeSet<&String> = kept.files.iter().filter(is_older).flat_map(|file| &file.product).collect();
    if !older.is_empty() {
        journal.warn(format!(
            "{} were kept from an earlier release of restmap; ask for them again to have this one compute them",
            enumerate(older)
        ));
    }
}
