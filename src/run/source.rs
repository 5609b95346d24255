//! Where the runs come from: which of the layouts a folder has.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::run::{Failure, Found};
use restmap_io::bids::selection::Selection;
use restmap_io::bids::template::Template;
use restmap_io::bids::{discover, hcp, manifest, raw};
use restmap_io::source::Links;

use crate::store::preprocessed;

/// The input as the user named it.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) bids_dir: PathBuf,
    pub(crate) derivatives: Option<PathBuf>,
    pub(crate) output_dir: PathBuf,
    pub(crate) selection: Selection,
    pub(crate) template: Option<Template>,
    /// Whether raw scans are taken even where derivatives exist.
    pub(crate) preprocess: bool,
}

/// The runs, and the datasets that they lie in.
pub(crate) struct Discovery {
    pub(crate) found: Found,
    pub(crate) links: Links,
}

impl Discovery {
    /// The folder of the scans, which is the first of the links.
    pub(crate) fn root(&self) -> &Path {
        &self.links.0[0].1
    }
}

pub(crate) enum Input {
    Preprocessed(Discovery),
    /// A dataset that restmap has to preprocess.
    Raw(Dataset),
}

impl Source {
    /// Tries the layouts in turn: a manifest, HCP's, a derivative dataset, and raw scans.
    pub(crate) fn locate(&self) -> Result<Input> {
        let folder = self.bids_dir.display();
        if self.preprocess {
            let given = Dataset::open(&self.bids_dir)?;
            ensure!(given.holds(raw::is_scan), "{folder} holds no raw scans (sub-*/func/*_bold.nii.gz) to preprocess");
            return Ok(Input::Raw(given));
        }
        if let Some(path) = manifest::find(&self.bids_dir) {
            self.warn_of_unused_derivatives("a manifest");
            return self.runs_of_manifest(&path).map(Input::Preprocessed);
        }
        let given = Dataset::open(&self.bids_dir)?;
        let hcp_subjects = if given.subjects.is_empty() { hcp::subjects(&given.root)? } else { Vec::new() };
        if !hcp_subjects.is_empty() {
            self.warn_of_unused_derivatives("an HCP folder");
            let found = hcp::runs(&hcp_subjects, &self.selection)?;
            return Ok(Input::Preprocessed(self.discovery(found, given.root, None)));
        }
        if let Some(preprocessed) = self.derivative_dataset()? {
            let raw = if given.root == preprocessed.root { raw_beside(&preprocessed) } else { Some(given) };
            return self.runs_in(&preprocessed, raw.as_ref()).map(Input::Preprocessed);
        }
        ensure!(
            given.holds(raw::is_scan),
            "{folder} holds no preprocessed scans (sub-*/func/*_desc-preproc_bold.nii.gz) and no raw ones\n  \
             help: give a BIDS dataset, fMRIPrep's output folder, an HCP folder or a manifest as BIDS_DIR"
        );
        Ok(Input::Raw(given))
    }

    fn warn_of_unused_derivatives(&self, layout: &str) {
        if self.derivatives.is_some() {
            log::warn!("--derivatives has no effect where the runs come from {layout}");
        }
    }

    /// The runs, for a command that does not preprocess.
    pub(crate) fn discover(&self) -> Result<Discovery> {
        match self.locate()? {
            Input::Preprocessed(discovery) => Ok(discovery),
            Input::Raw(dataset) => bail!(
                "{} holds raw scans only\n  help: run the participant level on it, and give OUTPUT_DIR/preproc here",
                dataset.root.display()
            ),
        }
    }

    /// The selected runs of a preprocessed dataset that was made from `raw`.
    pub(crate) fn runs_in(&self, dataset: &Dataset, raw: Option<&Dataset>) -> Result<Discovery> {
        let mut found = discover::runs(dataset, raw, &self.selection)?;
        if preprocessed::is_ours(&dataset.root) {
            for mut run in std::mem::take(&mut found.runs) {
                match preprocessed::attach(&dataset.root, &mut run) {
                    Ok(()) => found.runs.push(run),
                    Err(error) => found.failures.push(Failure::new(&run.entities, &error)),
                }
            }
        }
        Ok(self.discovery(found, dataset.root.clone(), raw))
    }

    fn runs_of_manifest(&self, path: &Path) -> Result<Discovery> {
        log::info!("reading the runs from the manifest {}", path.display());
        let path = std::path::absolute(path)?;
        // The folder is resolved, but not the file: it may be a link into DataLad's annex.
        let folder = fs::canonicalize(path.parent().unwrap_or(&path))?;
        let path = folder.join(path.file_name().unwrap_or_default());
        let found = manifest::runs(&path, &self.selection, self.selection.only_value("space"))?;
        Ok(self.discovery(found, folder, None))
    }

    /// That of `--derivatives`, else the given folder if it is one, else one in its `derivatives` folder.
    fn derivative_dataset(&self) -> Result<Option<Dataset>> {
        if let Some(folder) = &self.derivatives {
            let dataset = discover::preprocessed_in(folder)?.with_context(|| {
                format!("{} holds no preprocessed scans (sub-*/func/*_desc-preproc_bold.nii.gz)", folder.display())
            })?;
            return Ok(Some(dataset));
        }
        if let Some(dataset) = discover::preprocessed_in(&self.bids_dir)? {
            return Ok(Some(dataset));
        }
        let within = discover::derivative_of(&self.bids_dir, &self.output_dir)?;
        Ok(within.inspect(|dataset| log::info!("using the preprocessed data in {}", dataset.root.display())))
    }

    /// Gives the template's tissue maps to the runs that lack some. Own preprocessing has seen to that already.
    fn discovery(&self, mut found: Found, root: PathBuf, raw: Option<&Dataset>) -> Discovery {
        if let Some(template) = &self.template {
            for run in found.runs.iter_mut().filter(|run| run.own_preprocessing.is_none()) {
                template.stand_in(run);
            }
        }
        let mut links = Links(vec![("preprocessed", root)]);
        if let Some(raw) = raw {
            links.0.push(("raw", raw.root.clone()));
        }
        Discovery { found, links }
    }
}

/// The raw dataset in whose `derivatives` folder a dataset lies, or that lies in its `sourcedata`.
fn raw_beside(preprocessed: &Dataset) -> Option<Dataset> {
    // Early releases of fMRIPrep wrote one folder deeper.
    let derivatives = preprocessed.root.ancestors().skip(1).take(2).find(|folder| folder.ends_with("derivatives"));
    let mut candidates = Vec::from_iter(derivatives.and_then(Path::parent).map(PathBuf::from));
    candidates.extend(["sourcedata/raw", "sourcedata"].map(|folder| preprocessed.root.join(folder)));
    candidates.iter().filter_map(|root| Dataset::open(root).ok()).find(|dataset| !dataset.subjects.is_empty())
}
