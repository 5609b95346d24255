//! Where the preprocessed runs come from.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::run::{Failure, Found};
use restmap_io::bids::selection::Selection;
use restmap_io::bids::template::Template;
use restmap_io::bids::{discover, hcp, manifest, raw};

use crate::store::derivative::Links;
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

pub(crate) enum Input {
    Preprocessed(Discovery),
    /// A dataset that restmap has to preprocess.
    Raw(Dataset),
}

impl Source {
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

    fn with_template(&self, mut discovery: Discovery) -> Discovery {
        if let Some(template) = &self.template {
            let runs = discovery.found.runs.iter_mut();
            runs.filter(|run| run.own_preprocessing.is_none()).for_each(|run| template.stand_in(run));
        }
        discovery
    }

    /// The selected runs of a preprocessed dataset that was made from `raw`.
    pub(crate) fn runs_in(&self, dataset: &Dataset, raw: Option<&Dataset>) -> Result<Discovery> {
        let mut links = Links(vec![("preprocessed", dataset.root.clone())]);
        links.0.extend(raw.map(|raw| ("raw", raw.root.clone())));
        let Found { mut runs, mut failures } = discover::runs(dataset, raw, &self.selection)?;
        if preprocessed::is_ours(&dataset.root) {
            runs.retain_mut(|run| {
                let failure =
                    preprocessed::attach(&dataset.root, run).err().map(|error| Failure::new(&run.entities, &error));
                failure.map(|failure| failures.push(failure)).is_none()
            });
        }
        Ok(self.with_template(Discovery { found: Found { runs, failures }, links }))
    }

    pub(crate) fn locate(&self) -> Result<Input> {
        if self.preprocess {
            let given = Dataset::open(&self.bids_dir)?;
            ensure!(
                given.holds(raw::is_scan),
                "{} holds no raw scans (sub-*/func/*_bold.nii.gz) to preprocess",
                self.bids_dir.display()
            );
            return Ok(Input::Raw(given));
        }
        let alone = |found, root: PathBuf| {
            Ok(Input::Preprocessed(self.with_template(Discovery { found, links: Links(vec![("preprocessed", root)]) })))
        };
        if let Some(path) = manifest::find(&self.bids_dir) {
            log::info!("reading the runs from the manifest {}", path.display());
            let path = std::path::absolute(path)?;
            let folder = std::fs::canonicalize(path.parent().unwrap_or(&path))?;
            let path = folder.join(path.file_name().unwrap_or_default());
            return alone(manifest::runs(&path, &self.selection, self.selection.only_value("space"))?, folder);
        }
        let given = Dataset::open(&self.bids_dir)?;
        let hcp_subjects = if given.subjects.is_empty() { hcp::subjects(&given.root)? } else { Vec::new() };
        if !hcp_subjects.is_empty() {
            return alone(hcp::runs(&hcp_subjects, &self.selection)?, given.root);
        }
        let preprocessed = if let Some(folder) = &self.derivatives {
            discover::preprocessed_in(folder)?.with_context(|| {
                format!("{} holds no preprocessed scans (sub-*/func/*_desc-preproc_bold.nii.gz)", folder.display())
            })?
        } else if let Some(dataset) = discover::preprocessed_in(&self.bids_dir)? {
            dataset
        } else if let Some(dataset) = discover::derivative_of(&self.bids_dir, &self.output_dir)? {
            log::info!("using the preprocessed data in {}", dataset.root.display());
            dataset
        } else if given.holds(raw::is_scan) {
            return Ok(Input::Raw(given));
        } else {
            bail!(
                "{} holds no preprocessed scans (sub-*/func/*_desc-preproc_bold.nii.gz) and no raw ones\n  \
                 help: give a BIDS dataset, fMRIPrep's output folder, an HCP folder or a manifest as BIDS_DIR",
                self.bids_dir.display()
            );
        };
        let raw = if given.root == preprocessed.root { raw_beside(&preprocessed) } else { Some(given) };
        self.runs_in(&preprocessed, raw.as_ref()).map(Input::Preprocessed)
    }
}

/// The raw dataset in whose `derivatives` folder a dataset lies, or that lies in its `sourcedata`.
fn raw_beside(preprocessed: &Dataset) -> Option<Dataset> {
    let above = preprocessed.root.ancestors().skip(1).take(2).find(|folder| folder.ends_with("derivatives"));
    let candidates = above.and_then(|folder| folder.parent()).map(PathBuf::from).into_iter();
    let candidates = candidates.chain(["sourcedata/raw", "sourcedata"].map(|folder| preprocessed.root.join(folder)));
    candidates.filter_map(|root| Dataset::open(&root).ok()).find(|dataset| !dataset.subjects.is_empty())
}
