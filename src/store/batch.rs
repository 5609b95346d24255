//! The one way in which artifacts reach an output folder.
//!
//! The artifacts of one piece of work are staged as they are computed, get their sidecars at the end, when all warnings
//! are known, and then appear together. Their record is removed first and written last, so that after a kill the folder
//! holds whole results with a record, or files that nothing refers to.

use std::io::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Role, Scope};
use restmap_io::json;
use serde::Serialize;

use super::atomic::Claim;
use super::derivative::{GeneratedBy, sidecar_of};
use super::encode;
use super::fingerprint::Fingerprint;
use super::place::Place;
use super::record::StoredArtifact;

/// Artifacts on their way into an output folder. Those that were not committed are forgotten when it is dropped.
pub(crate) struct Batch<'a> {
    claim: &'a Claim,
    /// Files that all pipelines of a run share, and that an earlier batch has just put in place.
    in_place: &'a [String],
    staged: Mutex<Vec<Staged>>,
}

/// An artifact whose data have been written.
pub(crate) struct Staged {
    pub(crate) artifact: Artifact<()>,
    pub(crate) path: String,
    /// The product that it belongs to, if only to one.
    pub(crate) product: Option<String>,
    /// None for a shared file, which another pipeline may write again.
    sha256: Option<String>,
    has_sidecar: bool,
}

/// How an artifact came about, as its batch knows it at the end.
pub(crate) struct Origin<P> {
    pub(crate) fingerprint: Fingerprint,
    /// A struct whose fields follow the artifact's own in the sidecar.
    pub(crate) provenance: P,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Sidecar<'a, P> {
    #[serde(skip_serializing_if = "str::is_empty")]
    description: &'a str,
    #[serde(flatten)]
    details: &'a serde_json::Map<String, serde_json::Value>,
    #[serde(flatten)]
    provenance: P,
    generated_by: [GeneratedBy; 1],
}

impl<'a> Batch<'a> {
    pub(crate) fn new(claim: &'a Claim) -> Self {
        Self { claim, in_place: &[], staged: Mutex::default() }
    }

    /// Takes these shared files as written, which saves compressing a run's mean image once for each pipeline.
    pub(crate) fn with_files_in_place(mut self, paths: &'a [String]) -> Self {
        self.in_place = paths;
        self
    }

    /// Stages an artifact, and returns the path that it will have.
    pub(crate) fn put(&self, place: &Place, artifact: &Artifact, product: Option<&str>) -> Result<String> {
        let path = place.path(&artifact.key, encode::extension(&artifact.data));
        self.stage(path, artifact, product, |output| encode::write(&artifact.data, place, output))
    }

    /// The same for data that `fill` writes: those that are too large to hold, or in a format of their own.
    pub(crate) fn put_streamed(
        &self,
        place: &Place,
        artifact: &Artifact<()>,
        extension: &str,
        product: Option<&str>,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<String> {
        self.stage(place.path(&artifact.key, extension), artifact, product, fill)
    }

    /// Stages values that only restmap reads again. They lie in a `log` folder and have no sidecar.
    pub(crate) fn put_log(&self, path: String, role: Role, values: &impl Serialize) -> Result<String> {
        self.put_log_of(None, path, role, values)
    }

    /// The same for values that may belong to a product.
    pub(crate) fn put_log_of(
        &self,
        product: Option<&str>,
        path: String,
        role: Role,
        values: &impl Serialize,
    ) -> Result<String> {
        let product = product.map(String::from);
        let sha256 = Some(self.claim.stage_bytes(&path, &serde_json::to_vec(values)?)?);
        let artifact = Artifact::new("", "", ()).role(role);
        self.staged().push(Staged { artifact, path: path.clone(), product, sha256, has_sidecar: false });
        Ok(path)
    }

    fn stage<D>(
        &self,
        path: String,
        artifact: &Artifact<D>,
        product: Option<&str>,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<String> {
        let mut sha256 = None;
        if !self.in_place.contains(&path) {
            sha256 = Some(self.claim.stage(&path, fill)?);
        }
        self.staged().push(Staged {
            artifact: artifact.without_data(),
            path: path.clone(),
            product: product.map(String::from),
            sha256: sha256.filter(|_| artifact.key.scope == Scope::Pipeline),
            has_sidecar: !matches!(artifact.key.scope, Scope::Decomposition { .. }),
        });
        Ok(path)
    }

    fn staged(&self) -> MutexGuard<'_, Vec<Staged>> {
        self.staged.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Stages the sidecars of all that was put since the last call. Returns those files and their sidecars, by path,
    /// as a record lists them.
    pub(crate) fn seal<P: Serialize>(
        &self,
        origin_of: impl Fn(&Staged) -> Result<Origin<P>> + Sync,
    ) -> Result<Vec<StoredArtifact>> {
        let staged = std::mem::take(&mut *self.staged());
        let sealed = staged.par_iter().map(|staged| self.seal_one(staged, origin_of(staged)?));
        let mut files = sealed.collect::<Result<Vec<_>>>()?.concat();
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(files)
    }

    fn seal_one(&self, staged: &Staged, origin: Origin<impl Serialize>) -> Result<Vec<StoredArtifact>> {
        let file = StoredArtifact {
            path: staged.path.clone(),
            role: staged.artifact.role.clone(),
            sha256: staged.sha256.clone(),
            product: staged.product.clone(),
            meaning: staged.artifact.meaning.clone(),
            fingerprint: Some(origin.fingerprint),
        };
        if !staged.has_sidecar {
            return Ok(vec![file]);
        }
        let path = sidecar_of(&staged.path);
        let mut sha256 = None;
        if !self.in_place.contains(&path) {
            let sidecar = Sidecar {
                description: &staged.artifact.description,
                details: &staged.artifact.details,
                provenance: origin.provenance,
                generated_by: [GeneratedBy::THIS_RELEASE],
            };
            sha256 = Some(self.claim.stage_bytes(&path, &json::to_bytes(&sidecar))?);
        }
        let sha256 = sha256.filter(|_| file.sha256.is_some());
        Ok(vec![StoredArtifact { path, role: Role::Other, sha256, meaning: None, ..file.clone() }, file])
    }

    /// Removes the earlier record and the `obsolete` files, moves the staged files into place, and writes the record.
    pub(crate) fn commit(self, obsolete: &[String], record_path: &str, record: &impl Serialize) -> Result<()> {
        self.claim.remove(record_path)?;
        for path in obsolete {
            self.claim.remove(path)?;
        }
        self.claim.commit()?;
        self.claim.write(record_path, &json::to_bytes(record))
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        self.claim.discard();
    }
}
