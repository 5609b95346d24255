//! A scan with the files that belong to it.

use std::fmt;
use std::path::PathBuf;

use anyhow::Error;
use restmap_core::journal::Journal;
use restmap_core::tissue::Tissue;
use restmap_core::units::Seconds;
use serde::{Deserialize, Serialize};

use super::name::Entities;
use super::space_files::SpaceFiles;
use crate::confounds::MotionFormat;

/// A table of confounds, or a file of motion parameters alone.
#[derive(Clone)]
pub struct ConfoundFile {
    pub path: PathBuf,
    pub format: MotionFormat,
    pub sidecars: Vec<PathBuf>,
}

/// The files of one scan, whatever the layout that they were found in. No image has been opened yet.
#[derive(Clone, Default)]
pub struct Run {
    /// What the outputs are named by.
    pub entities: Entities,
    /// One 4D file, or a series of files.
    pub scan: Vec<PathBuf>,
    /// From the most general to the most specific.
    pub sidecars: Vec<PathBuf>,
    /// A repetition time that the layout gives, which wins over the scan's own.
    pub stated_repetition_time: Option<Seconds>,
    pub mask: Option<PathBuf>,
    pub confounds: Option<ConfoundFile>,
    /// Maps of probabilities.
    pub tissues: Vec<(Tissue, PathBuf)>,
    /// Where there is no CSF map: an image of the brain, in which CSF is what grey and white matter leave.
    pub brain_for_csf: Option<PathBuf>,
    pub lesion: Option<PathBuf>,
    /// Physiological recordings, each with its sidecars.
    pub physio: Vec<(PathBuf, Vec<PathBuf>)>,
    /// Where restmap preprocessed the run itself.
    pub own_preprocessing: Option<SpaceFiles>,
    /// What there is to say about the matching.
    pub journal: Journal,
}

/// Something that was asked for and could not be done.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    /// The run, or as much of its name as is known.
    pub entities: Entities,
    /// The pipelines that it concerns; none stands for all.
    pub pipelines: Vec<String>,
    pub cause: String,
    /// Whether it is only that the selection matched no scan. That says nothing about earlier results.
    #[serde(skip)]
    pub matched_nothing: bool,
}

impl Failure {
    pub fn new(entities: &Entities, error: &Error) -> Self {
        Self { entities: entities.clone(), pipelines: Vec::new(), cause: format!("{error:#}"), matched_nothing: false }
    }

    pub fn of_subject(subject: &str, error: &Error) -> Self {
        Self::new(&Entities::default().with("sub", subject), error)
    }

    /// For a subject that was asked for by name, and has no selected scan.
    pub(super) fn of_selection(subject: &str, error: &Error) -> Self {
        Self { matched_nothing: true, ..Self::of_subject(subject, error) }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}", self.entities)?;
        if !self.pipelines.is_empty() {
            write!(formatter, " ({})", self.pipelines.join(", "))?;
        }
        write!(formatter, ": {}", self.cause)
    }
}

/// The result of looking for runs.
#[derive(Default)]
pub struct Found {
    pub runs: Vec<Run>,
    pub failures: Vec<Failure>,
}

impl Found {
    /// Runs and failures together.
    pub(super) fn count(&self) -> usize {
        self.runs.len() + self.failures.len()
    }
}
