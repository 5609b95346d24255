//! Raw scans to a derivative dataset in fMRIPrep's layout, which the participant level then reads like any other.

mod anatomy;
mod checks;
mod fields;
mod functional;
mod options;
mod plan;
mod spaces;
mod structure;
mod unit;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Instant;

use anyhow::{Context as _, Result, anyhow};
pub(crate) use options::{Options, Step};
pub(crate) use plan::Plan;
use restmap_core::image::Grid;
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::discover::RESAMPLING;
use restmap_io::bids::raw;
use restmap_io::bids::raw::{Anatomy, RawRun};
use restmap_io::bids::run::{Failure, Found};

use self::anatomy::Prepared;
use self::structure::Standard;
use super::participant::Settings;
use super::source::Discovery;
use crate::store::derivative::{self, Links};
use crate::store::preprocessed;

/// What all runs of one call share.
pub(crate) struct Context<'a> {
    settings: &'a Settings,
    options: &'a Options,
    raw: &'a Dataset,
    /// The preprocessed dataset's folder.
    root: PathBuf,
    links: Links,
    standard: OnceLock<Result<Standard>>,
}

impl<'a> Context<'a> {
    pub(crate) fn new(settings: &'a Settings, raw: &'a Dataset) -> Self {
        let (root, links) =
            (settings.source.output_dir.join(preprocessed::FOLDER), Links(vec![("raw", raw.root.clone())]));
        Self { settings, options: &settings.preprocessing, raw, root, links, standard: OnceLock::new() }
    }

    pub(crate) fn runs(&self) -> Result<(Vec<RawRun>, Vec<Failure>)> {
        raw::runs(self.raw, &self.settings.source.selection)
    }

    /// The header's millimetres in one millimetre of a human brain.
    fn unit(&self, grid: &Grid) -> f64 {
        self.settings.voxel_scale(grid) * self.settings.species().brain_size()
    }

    fn is_rodent(&self) -> bool {
        self.settings.species() != Default::default()
    }

    fn standard(&self) -> Result<Option<&Standard>> {
        let Some(template) = &self.settings.source.template else { return Ok(None) };
        let standard = self.standard.get_or_init(|| Standard::read(self, template));
        standard.as_ref().map(Some).map_err(|error| anyhow!("{error:#}"))
    }

    /// These raw runs as the preprocessed dataset has them, without whatever else earlier calls left in it.
    pub(crate) fn discover(&self, done: &[RawRun]) -> Result<Discovery> {
        if done.is_empty() {
            return Ok(Discovery { found: Found::default(), links: self.links.clone() });
        }
        let mut source = self.settings.source.clone();
        source.selection.participants = done.iter().map(|raw| raw.run.entities.subject().to_owned()).collect();
        source.selection.participants.dedup();
        source.selection.require("space", &["*".into()]);
        let mut discovery = source.runs_in(&Dataset::open(&self.root)?, Some(self.raw))?;
        let wanted: std::collections::BTreeSet<_> = done.iter().map(|raw| &raw.run.entities).collect();
        discovery.found.runs.retain(|run| wanted.contains(&run.entities.without(&RESAMPLING)));
        discovery.found.failures.retain(|failure| wanted.contains(&failure.entities.without(&RESAMPLING)));
        Ok(discovery)
    }
}

/// Preprocesses the selected runs that are not up to date.
pub(crate) fn run(settings: &Settings, dataset: &Dataset, monitor: &crate::Monitor) -> Result<Discovery> {
    let context = Context::new(settings, dataset);
    let (runs, mut failures) = context.runs()?;
    derivative::check_output_folder(&context.root)?;
    let (total, mut done) = (runs.len(), Vec::new());
    if total > 0 {
        log::info!("preprocessing the raw scans into {}", context.root.display());
        derivative::describe_preprocessed(&context.root, &context.links)?;
    }
    let mut anatomies: Vec<(Anatomy, Result<Prepared>)> = Vec::new();
    for (number, raw) in runs.into_iter().enumerate() {
        monitor.check()?;
        let started = Instant::now();
        let attempt = || {
            let plan = Plan::new(&context, &raw)?;
            if let Some(anatomy) = plan.anatomy.filter(|&own| !anatomies.iter().any(|(known, _)| known == own)) {
                anatomies.retain(|(known, _)| known.entities.subject() == anatomy.entities.subject());
                let prepared = anatomy::prepare(&context, anatomy)
                    .with_context(|| format!("the anatomy {}", anatomy.image.display()));
                anatomies.push((anatomy.clone(), prepared));
            }
            let prepared = anatomies.iter().find(|(known, _)| Some(known) == plan.anatomy);
            let prepared = prepared.map(|(_, result)| result.as_ref().map_err(|error| anyhow!("{error:#}")));
            functional::prepare(&context, &plan, prepared.transpose()?)
        };
        // A fault of ours on one run must not cost the others.
        let result = catch_unwind(AssertUnwindSafe(attempt))
            .unwrap_or_else(|_| Err(anyhow!("internal error; please report it")));
        let summary = match result {
            Ok(true) => format!("preprocessed in {:.0} s", started.elapsed().as_secs_f64()),
            Ok(false) => "preprocessed before".into(),
            Err(_) => "preprocessing failed".into(),
        };
        log::info!("[{}/{total}] {}: {summary}", number + 1, raw.run.entities);
        match result {
            Ok(_) => done.push(raw),
            Err(error) => failures.push(Failure::new(&raw.run.entities, &error)),
        }
    }
    let mut discovery = context.discover(&done)?;
    discovery.found.failures.extend(failures);
    Ok(discovery)
}
