//! The files of one pipeline on one run: staged as they are computed, then put in place together.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Mutex;

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::Mask;
use restmap_core::journal::{Journal, Kind};
use restmap_io::{json, nifti};
use serde_json::{Value, json};

use super::job::{Job, Task};
use crate::report::exhibit::Exhibit;
use crate::store::atomic::Claim;
use crate::store::derivative::{FORMAT_VERSION, VERSION, files_of, run_file, sidecar_of};
use crate::store::record::{Qc, Record, Role, StoredArtifact, log_file};

/// What there is to say about one file.
#[derive(Clone)]
pub(super) struct Spec {
    entities: Vec<(&'static str, String)>,
    ending: &'static str,
    role: Role,
    product: Option<String>,
    is_shared: bool,
    /// For a file whose path another program dictates, and which has no sidecar.
    path: Option<String>,
    sidecar: serde_json::Map<String, Value>,
}

impl Spec {
    /// `ending` is suffix and extension.
    pub(super) fn new(ending: &'static str, description: &str) -> Self {
        let spec = Self {
            entities: Vec::new(),
            ending,
            role: Role::Other,
            product: None,
            is_shared: false,
            path: None,
            sidecar: Default::default(),
        };
        spec.field("Description", description)
    }

    /// A shared file at a path of its own.
    pub(super) fn at(path: String) -> Self {
        Self { path: Some(path), ..Self::new("", "").shared() }
    }

    /// A map that the group level knows as `measure`.
    pub(super) fn map(measure: &str, description: &str) -> Self {
        Self::new("boldmap.nii.gz", description).role(Role::Map { measure: measure.into() })
    }

    pub(super) fn entity(mut self, key: &'static str, value: &str) -> Self {
        self.entities.push((key, value.into()));
        self
    }

    pub(super) fn field(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.sidecar.insert(key.into(), value.into());
        self
    }

    pub(super) fn role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    pub(super) fn product(self, product: &str) -> Self {
        Self { product: Some(product.into()), ..self }
    }

    /// For a file that is the same for all pipelines, and so does not carry the pipeline's label.
    pub(super) fn shared(self) -> Self {
        Self { is_shared: true, ..self }
    }
}

pub(super) struct Unit<'a> {
    job: &'a Job<'a>,
    claim: &'a Claim,
    task: &'a Task<'a>,
    /// The shared files that an earlier unit of this job has put in place.
    in_place: &'a [String],
    files: Mutex<Vec<(StoredArtifact, Spec)>>,
}

/// What a unit knows only at its end.
pub(super) struct Summary {
    pub(super) inputs: BTreeMap<String, String>,
    pub(super) products: BTreeMap<String, String>,
    pub(super) refusal: Option<String>,
    pub(super) regressors: Vec<String>,
    pub(super) qc: Qc,
    pub(super) journal: Journal,
    pub(super) exhibits: Vec<Exhibit>,
}

impl<'a> Unit<'a> {
    pub(super) fn new(job: &'a Job<'a>, claim: &'a Claim, task: &'a Task<'a>, in_place: &'a [String]) -> Self {
        Self { job, claim, task, in_place, files: Mutex::default() }
    }

    pub(super) fn put(&self, spec: Spec, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let mut entities: Vec<(&str, &str)> = spec.entities.iter().map(|(key, value)| (*key, value.as_str())).collect();
        entities.extend((!spec.is_shared).then_some(("desc", self.task.pipeline.label.as_str())));
        let path = spec.path.clone().unwrap_or_else(|| run_file(&self.job.run.entities, &entities, spec.ending));
        let sha256 = if self.in_place.contains(&path) { None } else { Some(self.claim.stage(&path, fill)?) };
        let output = StoredArtifact {
            path,
            role: spec.role.clone(),
            sha256: sha256.filter(|_| !spec.is_shared),
            product: spec.product.clone(),
            meaning: None,
            fingerprint: None,
        };
        self.files.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).push((output, spec));
        Ok(())
    }

    pub(super) fn put_bytes(&self, spec: Spec, bytes: &[u8]) -> Result<()> {
        self.put(spec, |writer| Ok(writer.write_all(bytes)?))
    }

    pub(super) fn put_map(&self, spec: Spec, brain: &Mask, values: &[f32]) -> Result<()> {
        self.put(spec, |writer| nifti::write_volume(writer, &brain.unmask(values)))
    }

    fn sidecar(&self, spec: Spec, summary: &Summary) -> Value {
        let (run, pipeline) = (self.job.run, self.task.pipeline);
        let mut sidecar = spec.sidecar;
        let mut add = |key: &str, value: Value| sidecar.insert(key.into(), value);
        add("Sources", json!(Vec::from_iter(summary.inputs.keys())));
        add("SourceChecksums", json!(summary.inputs));
        if spec.ending.ends_with(".nii.gz") {
            if run.entities.get("res").is_some() {
                add("Resolution", self.job.scan.header.grid.to_string().into());
            }
            if !run.entities.get("space").is_some_and(|space| space.starts_with("MNI152")) {
                add("SpatialReference", self.job.links.uri(&run.scan[0]).into());
            }
        }
        if !spec.is_shared {
            let mut journal = summary.journal.clone();
            journal.0.retain(|entry| entry.product.is_none() || entry.product == spec.product);
            add("RepetitionTime", summary.qc.repetition_time.into());
            add("DummyScans", summary.qc.n_dummy.into());
            add("Regressors", json!(summary.regressors));
            add(
                "Warnings",
                json!(journal.texts(Kind::Warning).into_iter().chain(summary.refusal.as_deref()).collect::<Vec<_>>()),
            );
            add("Notes", json!(journal.texts(Kind::Note)));
            add("Pipeline", pipeline.label.as_str().into());
            add("Settings", json!(pipeline.recipe));
        }
        add("GeneratedBy", json!([{"Name": "restmap", "Version": VERSION, "FormatVersion": FORMAT_VERSION}]));
        sidecar.into()
    }

    /// Adds the sidecars, replaces what the pipeline had written for this run, and writes the record last.
    pub(super) fn finish(self, mut summary: Summary) -> Result<Record> {
        let (claim, run, label) = (self.claim, &self.job.run.entities, &self.task.pipeline.label);
        let files = std::mem::take(&mut *self.files.lock().unwrap_or_else(|poisoned| poisoned.into_inner()));
        let with_sidecar = |(output, spec): (StoredArtifact, Spec)| {
            if spec.path.is_some() {
                return Ok(vec![output]);
            }
            let path = sidecar_of(&output.path);
            let stage = || claim.stage_bytes(&path, &json::to_bytes(&self.sidecar(spec, &summary)));
            let sha256 = (!self.in_place.contains(&path)).then(stage).transpose()?.filter(|_| output.sha256.is_some());
            Ok(vec![
                StoredArtifact {
                    path,
                    role: Role::Other,
                    sha256,
                    product: output.product.clone(),
                    meaning: None,
                    fingerprint: None,
                },
                output,
            ])
        };
        let mut outputs = files.into_par_iter().map(with_sidecar).collect::<Result<Vec<_>>>()?.concat();
        let path = log_file(run, label, "figures");
        let sha256 = Some(claim.stage_bytes(&path, &serde_json::to_vec(&summary.exhibits)?)?);
        outputs.push(StoredArtifact {
            path,
            role: Role::Figures,
            sha256,
            product: None,
            meaning: None,
            fingerprint: None,
        });

        let mut stays = Vec::new();
        if let Some(earlier) = &self.task.earlier {
            let asked = self.job.request.products(self.job.settings.random_seed);
            let is_kept =
                |product: &Option<String>| product.as_ref().is_some_and(|product| !asked.contains_key(product));
            summary
                .products
                .extend(earlier.products.clone().into_iter().filter(|(product, _)| !asked.contains_key(product)));
            summary.journal.0.extend(earlier.journal.0.iter().filter(|entry| is_kept(&entry.product)).cloned());
            stays.extend(earlier.outputs.iter().filter(|output| is_kept(&output.product)).cloned());
        }
        claim.remove(&Record::path(run, label))?;
        for path in files_of(&self.job.settings.source.output_dir, run, label) {
            if !stays.iter().any(|output| output.path == path) {
                claim.remove(&path)?;
            }
        }
        claim.commit()?;
        outputs.extend(stays);
        outputs.sort_by(|a, b| a.path.cmp(&b.path));
        let Summary { inputs, products, refusal, qc, journal, .. } = summary;
        let record = Record {
            format_version: FORMAT_VERSION,
            version: VERSION.into(),
            run: run.clone(),
            pipeline: label.clone(),
            recipe: self.task.pipeline.recipe.clone(),
            inputs,
            products,
            refusal,
            qc,
            journal,
            outputs,
        };
        claim.write(&Record::path(run, label), &json::to_bytes(&record))?;
        self.job.clear_failures(claim, label)?;
        Ok(record)
    }
}
