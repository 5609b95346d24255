//! The commands.

pub(crate) mod group;
pub(crate) mod participant;
pub(crate) mod preproc;
pub(crate) mod resources;
pub(crate) mod rois;
pub(crate) mod simulate;
pub(crate) mod slurm;
pub(crate) mod source;
mod stored;
mod subject_report;
pub(crate) mod targets;
pub(crate) mod train;
pub(crate) mod view;

use std::path::Path;

use anyhow::Result;
use restmap_io::bids::run::Failure;

use crate::report::methods::Methods;
use crate::store::atomic::Claim;

/// How a command went that could at least be started.
#[derive(Default)]
pub(crate) struct Outcome {
    /// How many pieces of work gave results.
    pub(crate) done: usize,
    pub(crate) failures: Vec<Failure>,
}

impl Outcome {
    pub(crate) fn complete() -> Self {
        Self { done: 1, failures: Vec::new() }
    }
}

/// Writes `logs/methods.md` and `logs/methods.bib`.
fn write_methods(output: &Path, methods: &Methods) -> Result<()> {
    let ([markdown, bibtex], claim) = (methods.files(), Claim::acquire(output, "methods")?);
    claim.stage_bytes("logs/methods.md", markdown.as_bytes())?;
    claim.stage_bytes("logs/methods.bib", bibtex.as_bytes())?;
    claim.commit()
}

/// Saves the resolved settings of a level for `--config`.
fn write_settings(output: &Path, level: &str, toml: &str) -> Result<()> {
    Claim::acquire(output, "settings")?.write(&format!("logs/settings-{level}.toml"), toml.as_bytes())
}
