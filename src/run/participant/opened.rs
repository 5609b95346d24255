//! A run whose headers and tables have been read: enough to tell which of its results are due.

use anyhow::Result;
use restmap_core::journal::Journal;
use restmap_io::bids::run::Run;
use restmap_io::source::Links;
use restmap_signal::measures::Product;
use restmap_signal::recipe::{Pipeline, Recipe};

use super::optional_inputs::{OptionalInput, OptionalInputs};
use super::{Settings, request};
use crate::monitor::{Meter, Monitor};
use crate::run::acquisition::Acquisition;
use crate::store::fingerprint::Fingerprint;
use crate::store::holdings::{Basis, Worklist};

pub(super) struct OpenedRun<'a> {
    pub(super) settings: &'a Settings,
    pub(super) acquisition: Acquisition,
    pub(super) optional_inputs: OptionalInputs,
    /// What the call asks for, as far as it applies to this run.
    pub(super) products: Vec<Product>,
    /// What there is to say about that.
    pub(super) request_journal: Journal,
    /// Why a measure that was asked for is not among them.
    pub(super) unmade: Option<String>,
    pub(super) meter: Meter,
}

impl<'a> OpenedRun<'a> {
    pub(super) fn new(settings: &'a Settings, links: &Links, run: &Run, monitor: &Monitor) -> Result<Self> {
        let acquisition = Acquisition::open(run, links, settings)?;
        let mut request_journal = Journal::default();
        let request = request::for_run(settings, run, &mut request_journal)?;
        Ok(Self {
            settings,
            optional_inputs: OptionalInputs::find(run, &acquisition, links, settings)?,
            acquisition,
            products: request.products(),
            request_journal,
            unmade: request::unmade(settings, &request),
            meter: monitor.meter(&run.entities.without(&["space"]).to_string()),
        })
    }

    /// All that every result of a recipe is made from. This reads each input file that has not been read yet.
    pub(super) fn basis<'r>(&self, recipe: &'r Recipe) -> Result<Basis<'r>> {
        let optional = self.optional_inputs.meeting(recipe.needs());
        let optional_files: Vec<_> = optional.iter().copied().flat_map(OptionalInput::sources).collect();
        Ok(Basis {
            recipe,
            fingerprint: Fingerprint::new(&recipe.without_description(), &(&self.acquisition, &optional))?,
            checksums: self.acquisition.checksums_with(&optional_files)?,
            scan: self.acquisition.scan_files[0].uri().into(),
            repetition_time: self.acquisition.repetition_time,
        })
    }

    /// What a pipeline has to compute, and what stays of its earlier results.
    pub(super) fn worklist(&self, pipeline: &Pipeline) -> Result<Worklist> {
        let output = &self.settings.source.output_dir;
        Worklist::new(
            output,
            &self.acquisition.entities,
            &pipeline.label,
            &self.products,
            self.settings.overwrite,
            || self.basis(&pipeline.recipe),
        )
    }
}
