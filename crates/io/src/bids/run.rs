//! A scan with the files that belong to it.

use std::path::PathBuf;

use restmap_core::journal::Journal;
use restmap_core::tissue::Tissue;

use super::name::Entities;
use crate::confounds::MotionFormat;

#[derive(Clone)]
pub struct ConfoundFile {
    pub path: PathBuf,
    pub format: MotionFormat,
    pub sidecars: Vec<PathBuf>,
}

#[derive(Clone, Default)]
pub struct Run {
    /// What the outputs are named by.
    pub entities: Entities,
    /// One 4D file, or a series of files.
    pub scan: Vec<PathBuf>,
    pub sidecars: Vec<PathBuf>,
    /// A repetition time that the layout gives, which wins over the scan's own.
    pub stated_tr_s: Option<f64>,
    pub mask: Option<PathBuf>,
    pub confounds: Option<ConfoundFile>,
    pub tissues: Vec<(Tissue, PathBuf)>,
    /// Where there is no CSF map: an image of the brain, in which CSF is what grey and white matter leave.
    pub brain_for_csf: Option<PathBuf>,
    pub lesion: Option<PathBuf>,
    /// Physiological recordings, each with its sidecars.
    pub physio: Vec<(PathBuf, Vec<PathBuf>)>,
    /// Where restmap preprocessed the run itself.
    pub own_preprocessing: Option<super::space_files::SpaceFiles>,
    /// What there is to say about the matching.
    pub journal: Journal,
}

/// Something that was asked for and could not be done.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Failure {
    /// The run, or as much of its name as is known.
    pub entities: Entities,
    /// The pipelines that it concerns; none stands for all.
    pub pipelines: Vec<String>,
    pub cause: String,
}

impl Failure {
    pub fn new(entities: &Entities, error: &anyhow::Error) -> Self {
        Self { entities: entities.clone(), pipelines: Vec::new(), cause: format!("{error:#}") }
    }

    pub fn of_subject(subject: &str, error: &anyhow::Error) -> Self {
        Self::new(&Entities::default().with("sub", subject), error)
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}", self.entities)?;
        if !self.pipelines.is_empty() {
            write!(f, " ({})", self.pipelines.join(", "))?;
        }
        write!(f, ": {}", self.cause)
    }
}

/// The result of looking for runs.
#[derive(Default)]
pub struct Found {
    pub runs: Vec<Run>,
    pub failures: Vec<Failure>,
}
