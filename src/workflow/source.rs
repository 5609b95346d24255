//! Where the preprocessed runs come from.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use crate::bids::dataset::Dataset;
use crate::bids::derivative::Links;
use crate::bids::run::Found;
use crate::bids::selection::Selection;
use crate::bids::template::Template;
use crate::bids::{discover, hcp, manifest};

/// The input as the user named it.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) bids_dir: PathBuf,
    pub(crate) derivatives: Option<PathBuf>,
    pub(crate) output_dir: PathBuf,
    pub(crate) selection: Selection,
    pub(crate) template: Option<Template>,
}

/// The runs, and the datasets that they lie in.
pub(crate) struct Discovery {
    pub(crate) found: Found,
    pub(crate) links: Links,
}

impl Source {
    pub(crate) fn discover(&self) -> Result<Discovery> {
        let mut discovery = self.find()?;
        if let Some(template) = &self.template {
            discovery.found.runs.iter_mut().for_each(|run| template.stand_in(run));
        }
        Ok(discovery)
    }

    fn find(&self) -> Result<Discovery> {
        let alone = |found, root: PathBuf| Ok(Discovery { found, links: Links(vec![("preprocessed", root)]) });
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
        } else {
            bail!(
                "{} holds no preprocessed scans (sub-*/func/*_desc-preproc_bold.nii.gz)\n  \
                 help: give fMRIPrep's output folder, an HCP folder or a manifest as BIDS_DIR",
                self.bids_dir.display()
            );
        };
        let raw = if given.root == preprocessed.root { raw_beside(&preprocessed) } else { Some(given) };
        let mut links = Links(vec![("preprocessed", preprocessed.root.clone())]);
        links.0.extend(raw.iter().map(|raw| ("raw", raw.root.clone())));
        Ok(Discovery { found: discover::runs(&preprocessed, raw.as_ref(), &self.selection)?, links })
    }
}

/// The raw dataset in whose `derivatives` folder a dataset lies, or that lies in its `sourcedata`.
fn raw_beside(preprocessed: &Dataset) -> Option<Dataset> {
    let above = preprocessed.root.ancestors().skip(1).take(2).find(|folder| folder.ends_with("derivatives"));
    let candidates = above.and_then(|folder| folder.parent()).map(PathBuf::from).into_iter();
    let candidates = candidates.chain(["sourcedata/raw", "sourcedata"].map(|folder| preprocessed.root.join(folder)));
    candidates.filter_map(|root| Dataset::open(&root).ok()).find(|dataset| !dataset.subjects.is_empty())
}
