//! The record of restmap's own preprocessing of one anatomy or one run.
//!
//! It is written after the files that it lists. It lets a rerun skip the work, and takes the warnings and figures to the
//! participant level. Every later release must read these files: add fields with defaults, and never rename one.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use restmap_core::journal::Journal;
use restmap_core::tissue::Tissue;
use restmap_io::bids::discover::{LESION_UNUSED, RESAMPLING};
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::Run;
pub(crate) use restmap_io::bids::space_files::{Denoised, SpaceFiles};
use restmap_io::{file_name, json};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::derivative::check_format;
use super::record::{StoredArtifact, stays_inside};

/// The folder below the output folder.
pub(crate) const FOLDER: &str = "preproc";

/// What the warning about a doubtful registration begins with, by which the group level knows it.
pub(crate) const POOR_REGISTRATION: &str = "poor registration";

/// What the methods text begins with, by which the group level knows whose preprocessing it was.
pub(crate) const METHOD_OPENING: &str = "The scans were preprocessed with restmap";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    pub(crate) format_version: u32,
    pub(crate) version: String,
    pub(crate) settings: Value,
    /// The SHA-256 of each input, by its BIDS URI.
    pub(crate) inputs: BTreeMap<String, String>,
    pub(crate) repetition_time: Option<f64>,
    pub(crate) spaces: BTreeMap<String, SpaceFiles>,
    pub(crate) journal: Journal,
    pub(crate) outputs: Vec<StoredArtifact>,
}

impl Record {
    /// Relative to the preprocessed dataset. An anatomy's entities are its subject and session.
    pub(crate) fn path(entities: &Entities) -> String {
        format!("sub-{}/log/{entities}_preproc.json", entities.subject())
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let value: Value = json::read(path)?;
        check_format(value["format_version"].as_u64(), path)?;
        let mut record: Self =
            serde_json::from_value(value).with_context(|| format!("{} is not a record of restmap", path.display()))?;
        ensure!(
            record.outputs.iter().all(|output| stays_inside(output.path.as_ref()))
                && record.spaces.values_mut().flat_map(SpaceFiles::paths).all(|path| stays_inside(path)),
            "{} lists a file outside its folder",
            path.display()
        );
        Ok(record)
    }
}

/// Gives a run of a dataset that restmap made what only its record says.
pub(crate) fn attach(root: &Path, run: &mut Run) -> Result<()> {
    let path = root.join(Record::path(&run.entities.without(&RESAMPLING)));
    ensure!(
        path.exists(),
        "its preprocessing did not finish, since {} is missing\n  help: run the participant level on the raw dataset again",
        path.display()
    );
    let mut record = Record::read(&path)?;
    let space = run.entities.get("space").unwrap_or_default();
    let mut files = record
        .spaces
        .remove(space)
        .with_context(|| format!("{} lists no scan in the space {space}", path.display()))?;
    files.paths().for_each(|path| *path = root.join(&*path));
    run.tissues = Tissue::ALL.into_iter().zip(files.tissues.iter().cloned()).collect();
    if files.lesion.is_some() {
        run.journal.0.retain(|entry| !entry.text.ends_with(LESION_UNUSED));
        run.lesion = files.lesion.clone();
    } else if let Some(path) = run.lesion.take_if(|_| ["T1w", "T2w", "boldref"].contains(&space)) {
        // It was drawn on another anatomy than the one that gave the run its space.
        run.journal.warn(format!("the lesion mask {} {LESION_UNUSED}", file_name(&path)));
    }
    run.stated_tr_s = record.repetition_time;
    record.journal.append(&run.journal);
    (run.journal, run.own_preprocessing) = (record.journal, Some(files));
    Ok(())
}

/// Whether restmap made a preprocessed dataset.
pub(crate) fn is_ours(root: &Path) -> bool {
    let description = json::read::<Value>(&root.join("dataset_description.json"));
    description.is_ok_and(|description| description["Name"] == super::derivative::PREPROCESSED_NAME)
}
