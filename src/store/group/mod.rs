//! The stored results of the group level, of `restmap nbs`, `restmap glm` and `restmap lnm`.
//!
//! Each result, such as one test on one measure, has a record in a `log` folder. It lists the result's files, and holds
//! its fingerprint, its journal and the [`summary`] that reports draw. A result whose record has the fingerprint that
//! is asked for, and whose files are intact, is not computed again.
//!
//! The [`contents`] of a call name the records of its results, and are written last. The page is drawn from them alone.
//! Both are removed before the first file changes, so a page never stands beside results that are not its own.
//!
//! Every later release must read these files: add fields with defaults, and never rename one.

pub(crate) mod contents;
pub(crate) mod design;
mod earlier;
pub(crate) mod packed;
mod record;
pub(crate) mod summary;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
pub(crate) use record::{Reader, RecordPath};
use restmap_core::artifact::Artifact;
use restmap_core::journal::Journal;
use restmap_io::bids::name::Entities;
use restmap_io::json;
use serde::Serialize;
use serde::de::DeserializeOwned;

use self::record::{ResultRecord, Versioned};
use super::atomic::Claim;
use super::batch::{Batch, Origin};
use super::fingerprint::Fingerprint;
use super::place::Place;
use super::record::StoredArtifact;

/// Where a command's files lie in its output folder.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    command: &'static str,
    /// Empty for the top.
    folder: &'static str,
}

impl Layout {
    pub(crate) const GROUP: Self = Self { command: "group", folder: "group" };
    pub(crate) const NBS: Self = Self { command: "nbs", folder: "" };
    pub(crate) const GLM: Self = Self { command: "glm", folder: "" };
    pub(crate) const LESIONS: Self = Self { command: "lnm", folder: "" };

    pub(crate) fn page(self) -> String {
        format!("{}.html", self.command)
    }

    /// The path of a file or folder among the results.
    fn path(self, name: &str) -> String {
        if self.folder.is_empty() { name.into() } else { format!("{}/{name}", self.folder) }
    }

    fn log_folder(self) -> String {
        self.path("log")
    }

    fn contents(self) -> String {
        format!("{}/{}_contents.json", self.log_folder(), self.command)
    }
}

/// What the names of some files have in common.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Stem {
    pub(crate) entities: Entities,
    /// The label that the names end with.
    pub(crate) pipeline: Option<String>,
}

impl Stem {
    /// With one more entity before the pipeline's label.
    pub(crate) fn with(&self, key: &str, value: &str) -> Self {
        Self { entities: self.entities.with(key, value), pipeline: self.pipeline.clone() }
    }

    /// As it stands in a file name.
    pub(crate) fn name(&self) -> String {
        match &self.pipeline {
            Some(pipeline) => self.entities.with("desc", pipeline).to_string(),
            None => self.entities.to_string(),
        }
    }

    fn place(&self, folder: &str) -> Place {
        let place = Place::in_folder(folder, &self.entities);
        match &self.pipeline {
            Some(pipeline) => place.for_pipeline(pipeline),
            None => place,
        }
    }
}

/// One result that a call asks for.
pub(crate) struct Wanted<'a> {
    pub(crate) stem: &'a Stem,
    /// What tells its record from others with that stem, such as `test` or `retest`.
    pub(crate) kind: &'static str,
    pub(crate) fingerprint: Fingerprint,
}

/// A result that is in the store.
pub(crate) struct Stored<S> {
    pub(crate) path: RecordPath<S>,
    pub(crate) summary: S,
    pub(crate) journal: Journal,
    /// Whether an earlier call made it.
    pub(crate) was_current: bool,
}

/// The files of one result while it is computed.
pub(crate) struct Draft<'a> {
    pub(crate) journal: Journal,
    layout: Layout,
    wanted: &'a Wanted<'a>,
    batch: Batch<'a>,
    sealed: Vec<StoredArtifact>,
}

impl Draft<'_> {
    /// Stages an artifact under the result's stem, and returns the path that it will have.
    pub(crate) fn put(&self, artifact: &Artifact) -> Result<String> {
        self.put_as(self.wanted.stem, artifact)
    }

    pub(crate) fn put_as(&self, stem: &Stem, artifact: &Artifact) -> Result<String> {
        self.batch.put(&stem.place(self.layout.folder), artifact, None)
    }

    pub(crate) fn put_in_folder(&self, folder: &str, stem: &Stem, artifact: &Artifact) -> Result<String> {
        self.batch.put(&stem.place(&self.layout.path(folder)), artifact, None)
    }

    /// Stages an artifact that only the report needs.
    pub(crate) fn put_in_log(&self, artifact: &Artifact) -> Result<String> {
        self.batch.put(&self.wanted.stem.place(&self.layout.log_folder()), artifact, None)
    }

    /// Gives the fields of a struct to the sidecars of all that was put since the last call.
    pub(crate) fn seal(&mut self, provenance: &(impl Serialize + Sync)) -> Result<()> {
        let fingerprint = &self.wanted.fingerprint;
        let files = self.batch.seal(|_| Ok(Origin { fingerprint: fingerprint.clone(), provenance }))?;
        self.sealed.extend(files);
        Ok(())
    }
}

/// One call's hold on the results of its command.
pub(crate) struct GroupStore {
    output: PathBuf,
    layout: Layout,
    claim: Claim,
    /// Whether current results are computed again.
    overwrite: bool,
    /// The records and files of this call so far.
    paths: BTreeSet<String>,
}

impl GroupStore {
    /// Waits until no other process runs this command in this folder.
    pub(crate) fn open(output: &Path, layout: Layout, overwrite: bool) -> Result<Self> {
        let claim = Claim::acquire(output, layout.command)?;
        Ok(Self { output: output.to_owned(), layout, claim, overwrite, paths: BTreeSet::new() })
    }

    /// The stored result if it is current; otherwise that of `compute`, which is committed at once.
    pub(crate) fn obtain<S: Serialize + DeserializeOwned>(
        &mut self,
        wanted: &Wanted,
        compute: impl FnOnce(&mut Draft) -> Result<S>,
    ) -> Result<Stored<S>> {
        let name = [wanted.stem.name(), wanted.kind.into()].join("_");
        let path = format!("{}/{}.json", self.layout.log_folder(), name.trim_start_matches('_'));
        ensure!(
            self.paths.insert(path.clone()),
            "two contrasts would get the same file name, {}\n  help: rename the groups or the covariates",
            wanted.stem.name()
        );
        // A record that cannot be read is as good as none.
        let earlier = ResultRecord::<S>::read(&self.output, &path).ok();
        let was_current = earlier.as_ref().is_some_and(|record| self.is_current(record, wanted, &path));
        let record = match earlier {
            Some(record) if was_current => record,
            stale => self.compute(wanted, &path, stale, compute)?,
        };
        self.paths.extend(record.outputs.into_iter().map(|file| file.path));
        Ok(Stored { path: RecordPath::new(path), summary: record.summary, journal: record.journal, was_current })
    }

    fn is_current<S>(&self, record: &ResultRecord<S>, wanted: &Wanted, path: &str) -> bool {
        if self.overwrite {
            return false;
        }
        let mut change = wanted.fingerprint.change_from(&record.fingerprint);
        if change.is_none() && record.first_damaged(&self.output).is_some() {
            change = Some("a file is missing or has changed");
        }
        if let Some(change) = change {
            log::debug!("computing the results of {path} again, since {change}");
        }
        change.is_none()
    }

    fn compute<S: Serialize>(
        &self,
        wanted: &Wanted,
        path: &str,
        last: Option<ResultRecord<S>>,
        compute: impl FnOnce(&mut Draft) -> Result<S>,
    ) -> Result<ResultRecord<S>> {
        let batch = Batch::new(&self.claim);
        let mut draft = Draft { journal: Journal::default(), layout: self.layout, wanted, batch, sealed: Vec::new() };
        let summary = compute(&mut draft)?;
        draft.seal(&())?;
        let Draft { journal, batch, sealed, .. } = draft;
        let mut record = ResultRecord { fingerprint: wanted.fingerprint.clone(), journal, summary, outputs: sealed };
        let obsolete = last.map(|last| self.take_over(last, &mut record)).unwrap_or_default();

        self.withdraw_page()?;
        batch.commit(&obsolete, path, &Versioned::new(&record))?;
        Ok(record)
    }

    /// Deals with the files of a result's `last` version that the `new` one does not write. They stay with it if its
    /// data and design are the same. Otherwise they would pass for its own, and their paths are returned for removal.
    fn take_over<S>(&self, last: ResultRecord<S>, new: &mut ResultRecord<S>) -> Vec<String> {
        let mut files = earlier::superseded(last.outputs, &new.outputs);
        if let Some(reason) = new.fingerprint.change_of_origin_from(&last.fingerprint) {
            for name in earlier::names_of(&files) {
                log::info!("removing {name} with the rest of its test's earlier results, since {reason}");
            }
            return files.into_iter().map(|file| file.path).collect();
        }
        files.retain(|file| file.verify(&self.output).is_ok());
        for name in earlier::names_of(&files) {
            new.journal.note(format!("{name} is from an earlier call with the same data and design"));
        }
        new.outputs.extend(files);
        Vec::new()
    }

    fn withdraw_page(&self) -> Result<()> {
        self.claim.remove(&self.layout.page())?;
        self.claim.remove(&self.layout.contents())
    }

    /// Removes the files of earlier calls that this one replaces, and warns of those that stay.
    pub(crate) fn settle_earlier(&self, journal: &mut Journal) -> Result<()> {
        self.withdraw_page()?;
        for path in earlier::outdated(self, journal) {
            self.claim.remove(&path)?;
        }
        Ok(())
    }

    /// Marks the call as finished.
    pub(crate) fn write_contents(&self, contents: &impl Serialize) -> Result<()> {
        self.claim.write(&self.layout.contents(), &json::to_bytes(&Versioned::new(contents)))
    }

    /// Whether the last call finished, and was of a release that stores its contents.
    pub(crate) fn has_contents(&self) -> bool {
        self.output.join(self.layout.contents()).is_file()
    }

    pub(crate) fn reader(&self) -> Reader<'_> {
        Reader { output: &self.output, layout: self.layout }
    }

    /// Returns where the page lies.
    pub(crate) fn write_page(&self, html: &str) -> Result<PathBuf> {
        self.claim.write(&self.layout.page(), html.as_bytes())?;
        Ok(self.output.join(self.layout.page()))
    }
}
