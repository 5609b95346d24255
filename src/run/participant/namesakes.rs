//! Refusing a call whose inputs have the names of others, whose results are in the output folder.

use std::path::Path;

use anyhow::{Result, ensure};
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::raw::RawRun;
use restmap_io::bids::run::Run;
use restmap_io::checksum;

use super::Settings;
use crate::run::source::Discovery;
use crate::store::names::{self, Naming};

/// The labels and the scans of one call.
pub(crate) struct CallNames<'a> {
    settings: &'a Settings,
    namings: Vec<Naming>,
    /// The dataset's folder.
    root: &'a Path,
    runs: Vec<&'a Run>,
}

impl<'a> CallNames<'a> {
    pub(crate) fn of_preprocessed(settings: &'a Settings, discovery: &'a Discovery) -> Self {
        let runs = Vec::from_iter(&discovery.found.runs);
        Self { settings, namings: settings.namings.clone(), root: discovery.root(), runs }
    }

    /// The template then gives its name to a space.
    pub(crate) fn of_raw(settings: &'a Settings, dataset: &'a Dataset, runs: &'a [RawRun]) -> Result<Self> {
        let mut namings = settings.namings.clone();
        if let Some(template) = &settings.source.template {
            namings.push(Naming {
                entity: "space",
                label: template.name.clone(),
                source: template.image.display().to_string(),
                content: checksum::of_file(&template.image)?,
                remedy: Some("give it another OUTPUT_DIR"),
            });
        }
        Ok(Self { settings, namings, root: &dataset.root, runs: runs.iter().map(|raw| &raw.run).collect() })
    }

    /// An error if the call would replace the results of other inputs, unless it is told to.
    pub(crate) fn check(&self) -> Result<()> {
        if self.settings.overwrite {
            return Ok(());
        }
        let output = &self.settings.source.output_dir;
        names::check(output, &self.namings)?;
        for earlier in names::datasets(output).iter().filter(|earlier| *earlier != self.root) {
            self.runs.iter().try_for_each(|run| self.check_scan(run, earlier))?;
        }
        Ok(())
    }

    /// A dataset that was moved is no longer in its `earlier` place, and a copy has the same scans.
    fn check_scan(&self, run: &Run, earlier: &Path) -> Result<()> {
        let output = &self.settings.source.output_dir;
        let scan = &run.scan[0];
        let Ok(within) = scan.strip_prefix(self.root) else { return Ok(()) };
        if !output.join(run.entities.folder()).is_dir() {
            return Ok(());
        }
        // A scan that cannot be read fails later, by itself.
        let (Ok(theirs), Ok(ours)) = (checksum::of_file(&earlier.join(within)), checksum::of_file(scan)) else {
            return Ok(());
        };
        ensure!(
            theirs == ours,
            "{} has results of the dataset {}, and {} is another scan with the same name\n  \
             help: give each dataset its own OUTPUT_DIR, or pass --overwrite to replace them",
            output.display(),
            earlier.display(),
            scan.display()
        );
        Ok(())
    }

    /// Checks, and notes for later calls what the names now stand for.
    pub(crate) fn reserve(&self) -> Result<()> {
        self.check()?;
        let output = &self.settings.source.output_dir;
        names::note(output, &self.namings)?;
        names::note_dataset(output, self.root, self.settings.overwrite)
    }
}
