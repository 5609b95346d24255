//! Matching raw scans with their anatomy and lesion mask.

use std::path::PathBuf;

use anyhow::{Result, bail};
use restmap_core::contrast::Contrast;
use restmap_core::journal::{Journal, enumerate_some};

use super::dataset::{Dataset, Entry, Listing};
use super::discover::{best, for_subjects, is_lesion};
use super::fieldmaps::{self, FieldSource};
use super::name::{Entities, Name};
use super::run::{Failure, Run};
use super::selection::Selection;
use super::sidecar;
use crate::file_name;

/// The one anatomical image of a session that is used.
#[derive(Clone, PartialEq)]
pub struct Anatomy {
    /// Subject and session.
    pub entities: Entities,
    pub image: PathBuf,
    pub contrast: Contrast,
    pub lesion: Option<PathBuf>,
}

impl Anatomy {
    /// The suffix of its files, which is also the name of its space.
    pub fn suffix(&self) -> &'static str {
        if self.contrast == Contrast::T1 { "T1w" } else { "T2w" }
    }
}

#[derive(Clone)]
pub struct RawRun {
    /// Its entities, scan and sidecars.
    pub run: Run,
    pub anatomy: Option<Anatomy>,
    /// An error counts only if distortion is to be corrected.
    pub field: Result<Option<FieldSource>, String>,
    /// Whether the subject's files have the names of PIRACY's dataset (OpenNeuro ds003520), and so its other habits.
    pub is_piracy: bool,
}

pub fn is_scan(entry: &Entry) -> bool {
    let entities = &entry.name.entities;
    entry.name.is_image()
        && entry.name.suffix == "bold"
        && entities.get("desc").or(entities.get("space")).is_none()
        && entities.get("part").is_none_or(|part| part == "mag")
}

fn contrast(entry: &Entry) -> Option<Contrast> {
    let is_plain = entry.name.is_image() && entry.name.entities.get("part").is_none_or(|part| part == "mag");
    match entry.name.suffix.as_str() {
        "T1w" => Some(Contrast::T1),
        // PIRACY's fast spin-echo images have no suffix.
        "T2w" | "acq-FSEMS" => Some(Contrast::T2),
        _ => None,
    }
    .filter(|_| is_plain && entry.is_in("anat"))
}

/// T1-weighted before T2-weighted, and then the session's own before the subject's first.
fn anatomy(
    entries: &[Entry],
    scan: &Entities,
    selection: &Selection,
    journal: &mut Journal,
) -> Result<Option<Anatomy>> {
    let images = || {
        let all = entries.iter().filter_map(|entry| Some((entry, contrast(entry)?)));
        all.filter(|(entry, _)| selection.admits_anatomy(&entry.name))
    };
    let rank = |(entry, contrast): &(&Entry, Contrast)| {
        (*contrast != Contrast::T1, !entry.name.entities.agrees_on(scan, &["ses"]), entry.name.entities.folder())
    };
    let Some(first @ (image, contrast)) = images().min_by_key(rank) else {
        let unused = entries.iter().filter(|entry| entry.is_in("anat") && entry.name.is_image());
        let unused = Vec::from_iter(unused.map(|entry| file_name(&entry.path)));
        if !unused.is_empty() {
            journal.warn(format!(
                "no T1w or T2w image was selected, and these were not used: {}",
                enumerate_some(&unused)
            ));
        }
        return Ok(None);
    };
    let others: Vec<_> =
        images().filter(|other| rank(other) == rank(&first)).skip(1).map(|(other, _)| file_name(&other.path)).collect();
    let own = &image.name.entities;
    if !others.is_empty() {
        journal.warn(format!(
            "the anatomy is {}; --bids-filter-file can choose instead: {}",
            file_name(&image.path),
            enumerate_some(&others)
        ));
    }
    if let Some(session) = own.get("ses").filter(|&session| Some(session) != scan.get("ses")) {
        journal.note(format!("the anatomy is from session {session}"));
    }
    let fits = |entry: &&Entry| {
        let theirs = &entry.name.entities;
        is_lesion(entry)
            && entry.name.is_image()
            && theirs.agrees_on(own, &["ses"])
            && theirs.get("space").is_none_or(|space| [image.name.suffix.as_str(), "orig", "anat"].contains(&space))
    };
    let lesion = best(entries.iter().filter(fits), |_| ())?.map(|entry| entry.path.clone());
    if let Some(other) = entries.iter().find(|entry| is_lesion(entry) && entry.name.is_image() && lesion.is_none()) {
        journal.warn(format!(
            "the lesion mask {} is not on the run's anatomy, so the lesion was registered like the rest of the brain",
            file_name(&other.path)
        ));
    }
    Ok(Some(Anatomy { entities: own.only(&["sub", "ses"]), image: image.path.clone(), contrast, lesion }))
}

/// PIRACY's reversed scans, `…_revPE_bold`, as entries with the suffix `revPE`.
fn reversed_scans(listing: &Listing) -> Vec<Entry> {
    let renamed = |path: &PathBuf| {
        let name = Name::parse(&file_name(path).replace("_revPE_bold.", "_revPE."))?;
        Some(Entry { path: path.clone(), name })
    };
    listing.unparsed.iter().filter_map(renamed).collect()
}

/// The selected runs of a raw dataset, and those that cannot be put together.
pub fn runs(dataset: &Dataset, selection: &Selection) -> Result<(Vec<RawRun>, Vec<Failure>)> {
    let mut raw_runs = Vec::new();
    let found = for_subjects(&dataset.subjects, selection, |subject, found| {
        let listing = dataset.list(subject)?;
        let reversed = reversed_scans(&listing);
        let is_lost =
            |path: &&PathBuf| file_name(path).contains("_bold.nii") && !reversed.iter().any(|own| own.path == **path);
        for path in listing.unparsed.iter().filter(is_lost) {
            log::warn!("{} was passed over, since its name is not made of key-value pairs", path.display());
        }
        let (is_piracy, entries) = (!reversed.is_empty(), [listing.entries, reversed].concat());
        let scans = || entries.iter().filter(|entry| is_scan(entry));
        let selected = || scans().filter(|scan| selection.admits_scan(&scan.name.entities, &["space", "desc", "res"]));
        let assemble = |scan: &Entry| {
            let entities = &scan.name.entities;
            best(scans().filter(|other| other.name.entities == *entities), |_| ())?;
            if selected().filter(|other| other.name.entities.without(&["echo"]) == entities.without(&["echo"])).count()
                > 1
            {
                bail!(
                    "the run has several echoes, which restmap does not combine\n  \
                     help: preprocess it with fMRIPrep, or choose one echo with --bids-filter-file"
                );
            }
            let sidecars = sidecar::applying(&entries, &scan.name);
            let mut run = Run { entities: entities.clone(), scan: vec![scan.path.clone()], sidecars, ..Run::default() };
            let anatomy = anatomy(&entries, entities, selection, &mut run.journal)?;
            let field = fieldmaps::of(scan, &entries, &mut run.journal).map_err(|error| format!("{error:#}"));
            Ok(RawRun { run, anatomy, field, is_piracy })
        };
        for scan in selected() {
            match assemble(scan) {
                Ok(raw) => {
                    found.runs.push(raw.run.clone());
                    raw_runs.push(raw);
                }
                Err(error) => found.failures.push(Failure::new(&scan.name.entities, &error)),
            }
        }
        Ok(scans().map(|scan| scan.name.entities.clone()).collect())
    })?;
    Ok((raw_runs, found.failures))
}
