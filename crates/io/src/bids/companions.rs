//! Matching a preprocessed scan with its mask, confounds, recordings and tissue maps.

use std::cmp::Reverse;
use std::path::PathBuf;

use anyhow::Result;
use restmap_core::tissue::Tissue;

use super::acquisition::{ACQUISITION, RESAMPLING};
use super::dataset::{Entry, at_most_one};
use super::name::{Entities, Name};
use super::run::{ConfoundFile, Run};
use super::sidecar;
use crate::confounds::MotionFormat;
use crate::file_name;

/// The entities that name the space, whatever the grid.
const SPACE: [&str; 2] = ["space", "cohort"];

/// The end of a warning that begins by naming a lesion mask.
pub const LESION_UNUSED: &str = "is not in the scan's space, so the lesion was analysed like the rest of the brain";

pub(super) fn is_scan(entry: &Entry) -> bool {
    entry.name.is_magnitude_image() && entry.name.is("preproc", "bold")
}

/// Older versions of fMRIPrep use the suffix `regressors`.
pub(super) fn is_confound_table(Entry { name, .. }: &Entry) -> bool {
    name.extension == "tsv" && (name.is("confounds", "timeseries") || name.is("confounds", "regressors"))
}

/// The run of a scan, from the subject's files in the preprocessed dataset and in the raw one.
pub(super) fn assemble(scan: &Entry, entries: &[Entry], raw_entries: &[Entry]) -> Result<Run> {
    at_most_one(entries.iter().filter(|other| is_scan(other) && other.name.entities == scan.name.entities))?;
    let entities = scan.name.entities.without(&["desc"]);
    let raw_name = Name { entities: entities.without(&RESAMPLING), ..scan.name.clone() };

    let mut physio = recordings(entries, &entities);
    if physio.is_empty() {
        physio = recordings(raw_entries, &entities);
    }
    let mut run = Run {
        scan: vec![scan.path.clone()],
        sidecars: [sidecar::applying(raw_entries, &raw_name), sidecar::applying(entries, &scan.name)].concat(),
        mask: brain_mask(entries, &entities)?,
        confounds: confound_table(entries, &entities)?,
        physio,
        entities,
        ..Run::default()
    };
    add_lesion(&mut run, entries, raw_entries);
    add_tissues(&mut run, entries);
    Ok(run)
}

fn brain_mask(entries: &[Entry], scan: &Entities) -> Result<Option<PathBuf>> {
    let mask = closest_of_run(entries, scan, |Entry { name, .. }| {
        name.is("brain", "mask") && name.is_image() && name.entities.agrees_on(scan, &SPACE)
    })?;
    Ok(mask.map(|mask| mask.path.clone()))
}

fn confound_table(entries: &[Entry], scan: &Entities) -> Result<Option<ConfoundFile>> {
    let Some(table) = closest_of_run(entries, scan, is_confound_table)? else { return Ok(None) };
    let sidecars = sidecar::applying(entries, &table.name);
    Ok(Some(ConfoundFile { path: table.path.clone(), format: MotionFormat::Fmriprep, sidecars }))
}

/// The file of the scan's acquisition that passes a test: at the scan's resolution if there is a choice, and then
/// with the most of its entities. A tie is an error.
fn closest_of_run<'a>(
    entries: &'a [Entry],
    scan: &Entities,
    test: impl Fn(&Entry) -> bool,
) -> Result<Option<&'a Entry>> {
    let belongs = |file: &Entities| file.agrees_on(scan, &ACQUISITION) && file.without(&["desc", "res"]).within(scan);
    let distance = |Entry { name, .. }: &Entry| {
        let has_other_resolution = !name.entities.agrees_on(scan, &["res"]);
        (has_other_resolution, Reverse(name.entities.iter().count()))
    };
    let candidates: Vec<&Entry> = entries.iter().filter(|entry| test(entry) && belongs(&entry.name.entities)).collect();
    let least = candidates.iter().map(|entry| distance(entry)).min();
    at_most_one(candidates.into_iter().filter(|entry| Some(distance(entry)) == least))
}

/// The physiological recordings of the scan's acquisition, each with its sidecars.
fn recordings(entries: &[Entry], scan: &Entities) -> Vec<(PathBuf, Vec<PathBuf>)> {
    let mut recordings = Vec::new();
    for Entry { path, name } in entries {
        if name.suffix == "physio" && name.extension.starts_with("tsv") && name.entities.agrees_on(scan, &ACQUISITION) {
            recordings.push((path.clone(), sidecar::applying(entries, name)));
        }
    }
    recordings
}

fn add_lesion(run: &mut Run, entries: &[Entry], raw_entries: &[Entry]) {
    let in_space = anatomical(entries, &run.entities, Entry::is_lesion_mask)
        .or_else(|| anatomical(raw_entries, &run.entities, Entry::is_lesion_mask));
    if let Some(mask) = in_space {
        run.lesion = Some(mask.path.clone());
    } else if let Some(elsewhere) = entries.iter().chain(raw_entries).find(|entry| entry.is_lesion_mask()) {
        run.journal.warn(format!("the lesion mask {} {LESION_UNUSED}", file_name(&elsewhere.path)));
    }
}

fn add_tissues(run: &mut Run, entries: &[Entry]) {
    for tissue in Tissue::ALL {
        let Some(map) = anatomical(entries, &run.entities, |entry| entry.name.is_map_of(tissue)) else { continue };
        if let Some(session) = map.name.entities.get("ses")
            && run.entities.get("ses") != Some(session)
        {
            run.journal.note(format!("the tissue maps are from session {session}"));
        }
        run.tissues.push((tissue, map.path.clone()));
    }
}

/// The image in a scan's space that passes a test: the run's own, else its session's, else the subject's, else the
/// first of another session; and at the scan's resolution if there is a choice.
fn anatomical<'a>(entries: &'a [Entry], scan: &Entities, test: impl Fn(&Entry) -> bool) -> Option<&'a Entry> {
    let fitting = entries.iter().filter(|entry| {
        let image = &entry.name.entities;
        let is_of_another_run = image.get("task").is_some() && !image.agrees_on(scan, &ACQUISITION);
        test(entry) && entry.name.is_image() && is_in_space_of(entry, scan) && !is_of_another_run
    });
    fitting.min_by_key(|entry| {
        let image = &entry.name.entities;
        let is_of_no_run = image.get("task").is_none();
        let session_differs = !image.agrees_on(scan, &["ses"]);
        let has_session = image.get("ses").is_some();
        let resolution_differs = !image.agrees_on(scan, &["res"]);
        (is_of_no_run, session_differs, has_session, resolution_differs)
    })
}

fn is_in_space_of(image: &Entry, scan: &Entities) -> bool {
    if image.name.entities.get("space").is_some() {
        image.name.entities.agrees_on(scan, &SPACE)
    } else {
        // An anatomical image that names no space is in the anatomy's.
        image.is_in("anat") && scan.space().is_anatomical()
    }
}
