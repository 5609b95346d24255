//! Finding a preprocessed dataset, and choosing among its scans.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, bail};
use restmap_core::domain::Space;
use restmap_core::journal::enumerate_some;
use same_file::is_same_file;

use super::acquisition::{ACQUISITION, VARIANTS};
pub use super::companions::LESION_UNUSED;
use super::companions::{assemble, is_confound_table, is_scan};
use super::dataset::{Dataset, Entry, children, warn_of_unparsed_scan};
use super::name::Entities;
use super::run::{Failure, Found};
use super::selection::{OTHER_DESCRIPTIONS, Selection};
use super::subjects::for_subjects;
use crate::file_name;

/// The order in which spaces are taken where the user names none.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum SpacePreference {
    /// fMRIPrep's default.
    Mni2009c,
    /// FSL's and the Human Connectome Project's.
    Mni6,
    OtherMni,
    OtherTemplate,
    T1w,
    OtherIndividual,
    Scanner,
}

impl SpacePreference {
    fn of(label: Option<&str>) -> Self {
        let space = Space::new(label);
        match label {
            Some("MNI152NLin2009cAsym") => Self::Mni2009c,
            Some("MNI152NLin6Asym") => Self::Mni6,
            _ if space.is_mni() => Self::OtherMni,
            _ if !space.is_individual() => Self::OtherTemplate,
            Some("T1w") => Self::T1w,
            Some(_) => Self::OtherIndividual,
            None => Self::Scanner,
        }
    }
}

fn is_surface_scan(Entry { name, .. }: &Entry) -> bool {
    name.suffix == "bold" && matches!(name.extension.as_str(), "dtseries.nii" | "func.gii")
}

/// Whether a file shows that a run was preprocessed. With `--level minimal`, fMRIPrep leaves all of these but the scan.
fn is_sign_of_run(entry: &Entry) -> bool {
    is_scan(entry) || is_surface_scan(entry) || is_confound_table(entry) || entry.name.is("hmc", "boldref")
}

/// The preprocessed dataset in `root`, or in its `fmriprep` folder as before fMRIPrep 21.
pub fn preprocessed_in(root: &Path) -> Result<Option<Dataset>> {
    let dataset = Dataset::open(root)?;
    if dataset.holds(is_sign_of_run) {
        return Ok(Some(dataset));
    }
    let nested = Dataset::open(&root.join("fmriprep")).ok();
    Ok(nested.filter(|dataset| dataset.holds(is_sign_of_run)))
}

/// The single usable dataset under a raw dataset's `derivatives`, other than our own output.
pub fn derivative_of(raw: &Path, output: &Path) -> Result<Option<Dataset>> {
    let derivatives = raw.join("derivatives");
    if !derivatives.is_dir() {
        return Ok(None);
    }
    let mut usable = Vec::new();
    for folder in children(&derivatives)? {
        if !folder.is_dir() || is_same_file(&folder, output).unwrap_or(false) {
            continue;
        }
        if let Some(dataset) = preprocessed_in(&folder)?
            && dataset.holds(is_scan)
        {
            usable.push(dataset);
        }
    }
    if usable.len() > 1 {
        let names: Vec<_> = usable.iter().map(|dataset| dataset.root.display()).collect();
        bail!(
            "there are several preprocessed datasets: {}\n  help: name one with --derivatives",
            enumerate_some(&names)
        );
    }
    Ok(usable.pop())
}

/// The selected runs of a preprocessed dataset. `raw` is the dataset that it was made from, where known.
pub fn runs(dataset: &Dataset, raw: Option<&Dataset>, selection: &Selection) -> Result<Found> {
    let mut chosen_spaces = BTreeSet::new();
    let found = for_subjects(&dataset.subjects, selection, |subject, found| {
        let entries = entries_of(dataset, subject)?;
        let raw_entries = match raw {
            Some(raw) => raw.list(subject)?.entries,
            None => Vec::new(),
        };
        let scans = SubjectScans::select(&entries, selection);
        chosen_spaces.extend(scans.chosen_space.map(str::to_owned));
        for scan in &scans.selected {
            add_run(found, scan, &entries, &raw_entries);
        }
        let signs = entries.iter().filter(|entry| is_sign_of_run(entry));
        let acquisitions: BTreeSet<Entities> = signs.map(|entry| entry.name.entities.only(&ACQUISITION)).collect();
        for acquisition in &acquisitions {
            if let Err(error) = scans.check_not_lost(acquisition, &entries, dataset, selection) {
                found.failures.push(Failure::new(acquisition, &error));
            }
        }
        Ok(scans.all.iter().map(|scan| scan.name.entities.clone()).chain(acquisitions).collect())
    })?;
    if !chosen_spaces.is_empty() {
        log::info!("of several spaces, using {} (choose with --space)", enumerate_some(&Vec::from_iter(chosen_spaces)));
    }
    Ok(found)
}

fn entries_of(dataset: &Dataset, subject: &str) -> Result<Vec<Entry>> {
    let listing = dataset.list(subject)?;
    for path in &listing.unparsed {
        if file_name(path).contains("preproc_bold.nii") {
            warn_of_unparsed_scan(path);
        }
    }
    Ok(listing.entries)
}

fn add_run(found: &mut Found, scan: &Entry, entries: &[Entry], raw_entries: &[Entry]) {
    match assemble(scan, entries, raw_entries) {
        Ok(run) => found.runs.push(run),
        Err(error) => {
            // A scan that is there twice, as `.nii` and as `.nii.gz`, is reported once.
            let entities = scan.name.entities.without(&["desc"]);
            if !found.failures.iter().any(|failure| failure.entities == entities) {
                found.failures.push(Failure::new(&entities, &error));
            }
        }
    }
}

/// What an acquisition has in place of a preprocessed volume, and what to do, as the end of a message.
fn why_no_scan(acquisition: &Entities, entries: &[Entry]) -> String {
    let own = || entries.iter().filter(|entry| entry.name.entities.agrees_on(acquisition, &ACQUISITION));
    let is_variant = |entry: &&Entry| entry.name.suffix == "bold" && entry.name.is_image();
    if own().any(is_surface_scan) {
        ", only surface data (CIFTI or GIFTI), which restmap does not read\n  \
         help: have fMRIPrep write a volume too, with --output-spaces MNI152NLin2009cAsym"
            .into()
    } else if let Some(desc) = own().filter(is_variant).find_map(|entry| entry.name.entities.get("desc")) {
        format!(", only desc-{desc}\n  help: {OTHER_DESCRIPTIONS}")
    } else {
        "\n  help: fMRIPrep writes none with `--level minimal`; run it again with `--level full`".into()
    }
}

/// The preprocessed scans of one subject.
struct SubjectScans<'a> {
    all: Vec<&'a Entry>,
    selected: Vec<&'a Entry>,
    /// Set where restmap had to choose among several.
    chosen_space: Option<&'a str>,
}

impl<'a> SubjectScans<'a> {
    /// The space is chosen for each subject alone, so that a subject's results do not depend on who else was selected.
    fn select(entries: &'a [Entry], selection: &Selection) -> Self {
        let all: Vec<&Entry> = entries.iter().filter(|entry| is_scan(entry)).collect();
        let mut selected = all.clone();
        selected.retain(|scan| selection.admits_scan(&scan.name.entities, &[]));

        // Of spaces that are preferred alike, the first by name is taken.
        let spaces: BTreeSet<Option<&str>> = selected.iter().map(|&scan| scan.name.entities.get("space")).collect();
        let mut chosen_space = None;
        if spaces.len() > 1
            && !selection.constrains("space")
            && let Some(space) = spaces.into_iter().min_by_key(|&space| SpacePreference::of(space))
        {
            selected.retain(|scan| scan.name.entities.get("space") == space);
            chosen_space = Some(space.unwrap_or("of the scanner"));
        }
        Self { all, selected, chosen_space }
    }

    /// An error for an acquisition that was asked for, and would be missing from the results without a word.
    fn check_not_lost(
        &self,
        acquisition: &Entities,
        entries: &[Entry],
        dataset: &Dataset,
        selection: &Selection,
    ) -> Result<()> {
        let not_of_acquisitions = [&["space", "desc"][..], &VARIANTS].concat();
        if !selection.admits_scan(acquisition, &not_of_acquisitions) {
            return Ok(());
        }
        let is_among =
            |scans: &[&Entry]| scans.iter().any(|scan| scan.name.entities.agrees_on(acquisition, &ACQUISITION));
        if !is_among(&self.all) {
            bail!(
                "the run has no preprocessed scan (desc-preproc_bold.nii.gz) in {}{}",
                dataset.root.join(acquisition.folder()).display(),
                why_no_scan(acquisition, entries)
            );
        }
        // Whoever asks for one variant may well mean to leave out the runs that lack it.
        let may_be_meant = VARIANTS.iter().any(|key| selection.constrains(key));
        if !may_be_meant && !self.selected.is_empty() && !is_among(&self.selected) {
            bail!("the run has no scan in the space of the subject's other runs\n  help: choose a space with --space");
        }
        Ok(())
    }
}
