//! Finding raw scans, each with its anatomy and its field map.

use anyhow::{Result, ensure};

pub use super::anatomy::Anatomy;
use super::dataset::{Dataset, Entry, at_most_one, warn_of_unparsed_scan};
use super::fieldmaps::{self, FieldSource};
use super::name::Name;
use super::run::{Failure, Run};
use super::selection::Selection;
use super::subjects::for_subjects;
use super::{anatomy, sidecar};
use crate::file_name;

/// What a selection says about these concerns the results of preprocessing, and no raw scan has them.
const DERIVED_ENTITIES: [&str; 3] = ["space", "desc", "res"];

#[derive(Clone)]
pub struct RawRun {
    /// Its entities, scan and sidecars.
    pub run: Run,
    pub anatomy: Option<Anatomy>,
    /// An error counts only if distortion is to be corrected.
    pub field: Result<Option<FieldSource>, String>,
    /// Whether the subject's files have the names of PIRACY's dataset (OpenNeuro ds003520), and so its other habits.
    pub is_piracy: bool,
}

pub fn is_scan(Entry { name, .. }: &Entry) -> bool {
    let is_derived = name.entities.get("desc").is_some() || name.entities.get("space").is_some();
    name.is_magnitude_image() && name.suffix == "bold" && !is_derived
}

/// The selected runs of a raw dataset, and those that cannot be put together.
pub fn runs(dataset: &Dataset, selection: &Selection) -> Result<(Vec<RawRun>, Vec<Failure>)> {
    let mut raw_runs = Vec::new();
    let found = for_subjects(&dataset.subjects, selection, |subject, found| {
        let files = SubjectFiles::list(dataset, subject)?;
        for scan in files.selected_scans(selection) {
            match files.assemble(scan, selection) {
                Ok(raw_run) => {
                    found.runs.push(raw_run.run.clone());
                    raw_runs.push(raw_run);
                }
                Err(error) => found.failures.push(Failure::new(&scan.name.entities, &error)),
            }
        }
        Ok(files.scans().map(|scan| scan.name.entities.clone()).collect())
    })?;
    Ok((raw_runs, found.failures))
}

struct SubjectFiles {
    entries: Vec<Entry>,
    is_piracy: bool,
}

impl SubjectFiles {
    /// PIRACY's reversed scans, `…_revPE_bold`, have no BIDS names. They become entries with the suffix `revPE`.
    fn list(dataset: &Dataset, subject: &str) -> Result<Self> {
        let listing = dataset.list(subject)?;
        let mut files = Self { entries: listing.entries, is_piracy: false };
        for path in listing.unparsed {
            let written = file_name(&path);
            if let Some(name) = Name::parse(&written.replace("_revPE_bold.", "_revPE.")) {
                files.entries.push(Entry { path, name });
                files.is_piracy = true;
            } else if written.contains("_bold.nii") {
                warn_of_unparsed_scan(&path);
            }
        }
        Ok(files)
    }

    fn scans(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| is_scan(entry))
    }

    fn selected_scans(&self, selection: &Selection) -> impl Iterator<Item = &Entry> {
        self.scans().filter(|scan| selection.admits_scan(&scan.name.entities, &DERIVED_ENTITIES))
    }

    fn assemble(&self, scan: &Entry, selection: &Selection) -> Result<RawRun> {
        let entities = &scan.name.entities;
        at_most_one(self.scans().filter(|other| other.name.entities == *entities))?;
        let acquisition = entities.without(&["echo"]);
        let echoes =
            self.selected_scans(selection).filter(|other| other.name.entities.without(&["echo"]) == acquisition);
        ensure!(
            echoes.count() <= 1,
            "the run has several echoes, which restmap does not combine\n  \
             help: preprocess it with fMRIPrep, or choose one echo with --bids-filter-file"
        );
        let mut run = Run {
            entities: entities.clone(),
            scan: vec![scan.path.clone()],
            sidecars: sidecar::applying(&self.entries, &scan.name),
            ..Run::default()
        };
        let anatomy = anatomy::of(entities, &self.entries, selection, &mut run.journal)?;
        let field = fieldmaps::of(scan, &self.entries, &mut run.journal).map_err(|error| format!("{error:#}"));
        Ok(RawRun { run, anatomy, field, is_piracy: self.is_piracy })
    }
}
