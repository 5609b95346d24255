//! Matching scans with their masks, tables and tissue maps in a preprocessed dataset.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use restmap_core::journal::enumerate_some;
use restmap_core::suggest;
use restmap_core::targets::is_mni;
use restmap_core::tissue::Tissue;

use super::dataset::{Dataset, Entry, children};
use super::name::{Entities, Name};
use super::run::{ConfoundFile, Failure, Found, Run};
use super::selection::Selection;
use super::sidecar;
use crate::confounds::MotionFormat;
use crate::file_name;

/// The entities that say which acquisition a file belongs to.
const ACQUISITION: [&str; 7] = ["sub", "ses", "task", "acq", "ce", "dir", "run"];
/// The entities that say how a scan was resampled.
pub const RESAMPLING: [&str; 4] = ["space", "cohort", "res", "den"];

/// Whether a space belongs to one subject, so that voxels do not correspond between subjects.
pub fn is_individual(space: Option<&str>) -> bool {
    space.is_none_or(|space| {
        ["T1w", "T2w", "anat", "boldref", "func", "run", "individual", "native", "orig", "scanner"].contains(&space)
    })
}

/// Sorts the space that is taken by default first.
fn preference(space: Option<&str>) -> (u8, Option<&str>) {
    let rank = match space {
        Some("MNI152NLin2009cAsym") => 0,
        Some("MNI152NLin6Asym") => 1,
        Some(space) if is_mni(space) => 2,
        _ if !is_individual(space) => 3,
        Some("T1w") => 4,
        Some(_) => 5,
        None => 6,
    };
    (rank, space)
}

fn is_scan(entry: &Entry) -> bool {
    entry.name.is_image()
        && entry.name.is("preproc", "bold")
        && entry.name.entities.get("part").is_none_or(|part| part == "mag")
}

fn is_table(entry: &Entry) -> bool {
    entry.name.extension == "tsv"
        && (entry.name.is("confounds", "timeseries") || entry.name.is("confounds", "regressors"))
}

pub const LESION_UNUSED: &str = "is not in the scan's space, so the lesion was analysed like the rest of the brain";

pub fn is_lesion(entry: &Entry) -> bool {
    matches!(entry.name.suffix.as_str(), "roi" | "mask")
        && matches!(entry.name.entities.get("label"), Some("lesion" | "L"))
}

/// What fMRIPrep leaves of a run with `--level minimal`.
fn is_trace(entry: &Entry) -> bool {
    is_table(entry) || entry.name.is("hmc", "boldref")
}

/// The preprocessed dataset in `root`, or in its `fmriprep` folder as before fMRIPrep 21.
pub fn preprocessed_in(root: &Path) -> Result<Option<Dataset>> {
    let candidates = [Some(Dataset::open(root)?), Dataset::open(&root.join("fmriprep")).ok()];
    Ok(candidates.into_iter().flatten().find(|dataset| dataset.holds(|entry| is_scan(entry) || is_trace(entry))))
}

/// The single usable dataset under a raw dataset's `derivatives`, other than our own output.
pub fn derivative_of(raw: &Path, output: &Path) -> Result<Option<Dataset>> {
    let folder = raw.join("derivatives");
    let candidates = if folder.is_dir() { children(&folder)? } else { Vec::new() };
    let mut usable = Vec::new();
    for candidate in
        candidates.iter().filter(|path| path.is_dir() && !same_file::is_same_file(path, output).unwrap_or(false))
    {
        usable.extend(preprocessed_in(candidate)?.filter(|dataset| dataset.holds(is_scan)));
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

/// Calls `find` for each selected subject. `find` adds the subject's runs and returns the names of all its scans.
pub fn for_subjects(
    subjects: &[String],
    selection: &Selection,
    mut find: impl FnMut(&str, &mut Found) -> Result<Vec<Entities>>,
) -> Result<Found> {
    let (mut found, mut seen, mut passed_over) = (Found::default(), Vec::new(), Vec::new());
    let named = !selection.participants.is_empty();
    for subject in if named { &selection.participants } else { subjects } {
        let before = found.runs.len() + found.failures.len();
        let scans = if !named || subjects.contains(subject) {
            find(subject, &mut found)
        } else {
            Err(anyhow!("the dataset has no such participant{}", suggest::help(subject, subjects)))
        };
        match scans {
            Err(error) => found.failures.push(Failure::of_subject(subject, &error)),
            Ok(_) if found.runs.len() + found.failures.len() > before => {}
            Ok(scans) if named => found.failures.push(Failure::of_subject(subject, &selection.nothing_among(&scans))),
            Ok(scans) => {
                passed_over.push(format!("sub-{subject}"));
                seen.extend(scans);
            }
        }
    }
    if found.runs.is_empty() && found.failures.is_empty() {
        return Err(selection.nothing_among(&seen));
    }
    if !passed_over.is_empty() {
        log::warn!("no scan matches the selection for {}", enumerate_some(&passed_over));
    }
    Ok(found)
}

/// The selected runs of a preprocessed dataset. `raw` is the dataset that it was made from, where known.
pub fn runs(dataset: &Dataset, raw: Option<&Dataset>, selection: &Selection) -> Result<Found> {
    let mut chosen_spaces = BTreeSet::new();
    let found = for_subjects(&dataset.subjects, selection, |subject, found| {
        let listing = dataset.list(subject)?;
        for path in listing.unparsed.iter().filter(|path| file_name(path).contains("preproc_bold.nii")) {
            log::warn!("{} was passed over, since its name is not made of key-value pairs", path.display());
        }
        let (entries, raw) =
            (listing.entries, raw.map(|raw| raw.list(subject)).transpose()?.unwrap_or_default().entries);
        let all: Vec<&Entry> = entries.iter().filter(|entry| is_scan(entry)).collect();
        let mut scans = all.clone();
        scans.retain(|scan| selection.admits_scan(&scan.name.entities, &[]));
        // Chosen for each subject alone, so that a subject's results do not depend on who else was selected.
        let spaces: BTreeSet<_> = scans.iter().map(|scan| preference(scan.name.entities.get("space"))).collect();
        if let Some(&(_, space)) = spaces.first().filter(|_| spaces.len() > 1 && !selection.constrains("space")) {
            scans.retain(|scan| scan.name.entities.get("space") == space);
            chosen_spaces.insert(space.unwrap_or("of the scanner").to_owned());
        }
        for scan in &scans {
            let entities = scan.name.entities.without(&["desc"]);
            match assemble(scan, &entries, &raw) {
                Ok(run) => found.runs.push(run),
                Err(error) if !found.failures.iter().any(|failure| failure.entities == entities) => {
                    found.failures.push(Failure::new(&entities, &error));
                }
                Err(_) => {}
            }
        }
        let traces = entries
            .iter()
            .filter(|entry| is_trace(entry) || is_scan(entry))
            .map(|entry| entry.name.entities.only(&ACQUISITION));
        let traces: BTreeSet<Entities> = traces.collect();
        for trace in traces
            .iter()
            .filter(|trace| selection.admits_scan(trace, &["space", "cohort", "res", "rec", "echo", "part", "desc"]))
        {
            let resampled = |scan: &&Entry| scan.name.entities.agrees_on(trace, &ACQUISITION);
            let deselected = ["rec", "echo", "part", "res", "cohort"].iter().any(|key| selection.constrains(key));
            if !all.iter().any(resampled) {
                let error = anyhow!(
                    "the run has no preprocessed scan (desc-preproc_bold.nii.gz) in {}\n  \
                     help: fMRIPrep writes none with `--level minimal`; run it again with `--level full`",
                    dataset.root.join(trace.folder()).display()
                );
                found.failures.push(Failure::new(trace, &error));
            } else if !deselected && !scans.is_empty() && !scans.iter().any(resampled) {
                let error = anyhow!(
                    "the run has no scan in the space of the subject's other runs\n  help: choose a space with --space"
                );
                found.failures.push(Failure::new(trace, &error));
            }
        }
        Ok(all.iter().map(|scan| scan.name.entities.clone()).chain(traces).collect())
    })?;
    if !chosen_spaces.is_empty() {
        log::info!("of several spaces, using {} (choose with --space)", enumerate_some(&Vec::from_iter(chosen_spaces)));
    }
    Ok(found)
}

/// The one candidate with the best score, where lower is better.
pub fn best<'a, S: Ord>(
    candidates: impl Iterator<Item = &'a Entry>,
    score: impl Fn(&Entities) -> S,
) -> Result<Option<&'a Entry>> {
    let mut ranked: Vec<_> = candidates.map(|entry| (score(&entry.name.entities), entry)).collect();
    ranked.sort_by(|a, b| a.0.cmp(&b.0));
    if let [(first, a), (second, b), ..] = &ranked[..]
        && first == second
    {
        bail!("both {} and {} fit\n  help: move one of them out of the dataset", a.path.display(), b.path.display());
    }
    Ok(ranked.first().map(|(_, entry)| *entry))
}

fn assemble(scan: &Entry, entries: &[Entry], raw: &[Entry]) -> Result<Run> {
    let entities = scan.name.entities.without(&["desc"]);
    best(entries.iter().filter(|other| is_scan(other) && other.name.entities == scan.name.entities), |_| ())?;
    let mut run = Run { entities: entities.clone(), scan: vec![scan.path.clone()], ..Run::default() };
    let source = Name { entities: entities.without(&RESAMPLING), ..scan.name.clone() };
    run.sidecars = [sidecar::applying(raw, &source), sidecar::applying(entries, &scan.name)].concat();

    let belongs = |entry: &&Entry| {
        let own = &entry.name.entities;
        own.agrees_on(&entities, &ACQUISITION) && own.without(&["desc", "res"]).within(&entities)
    };
    let closeness = |own: &Entities| (!own.agrees_on(&entities, &["res"]), std::cmp::Reverse(own.iter().count()));
    let in_space =
        |entry: &&Entry| entry.name.is_image() && entry.name.entities.agrees_on(&entities, &["space", "cohort"]);
    let masks = entries.iter().filter(|entry| entry.name.is("brain", "mask")).filter(belongs).filter(in_space);
    run.mask = best(masks, closeness)?.map(|mask| mask.path.clone());
    run.confounds =
        best(entries.iter().filter(|entry| is_table(entry)).filter(belongs), closeness)?.map(|table| ConfoundFile {
            path: table.path.clone(),
            format: MotionFormat::Fmriprep,
            sidecars: sidecar::applying(entries, &table.name),
        });

    for listing in [entries, raw] {
        let recordings =
            listing.iter().filter(|entry| entry.name.suffix == "physio" && entry.name.extension.starts_with("tsv"));
        let recordings = recordings.filter(|entry| entry.name.entities.agrees_on(&entities, &ACQUISITION));
        if run.physio.is_empty() {
            run.physio.extend(recordings.map(|entry| (entry.path.clone(), sidecar::applying(listing, &entry.name))));
        }
    }
    run.lesion = [entries, raw]
        .into_iter()
        .find_map(|listing| anatomical(listing, &entities, is_lesion))
        .map(|entry| entry.path.clone());
    if let Some(elsewhere) = entries
        .iter()
        .chain(raw)
        .find(|entry| is_lesion(entry) && entry.name.is_image())
        .filter(|_| run.lesion.is_none())
    {
        run.journal.warn(format!("the lesion mask {} {LESION_UNUSED}", file_name(&elsewhere.path)));
    }

    for tissue in Tissue::ALL {
        let is_map =
            |entry: &Entry| entry.name.suffix == "probseg" && entry.name.entities.get("label") == Some(tissue.label());
        if let Some(map) = anatomical(entries, &entities, is_map) {
            if let Some(session) = map.name.entities.get("ses").filter(|&session| Some(session) != entities.get("ses"))
            {
                run.journal.note(format!("the tissue maps are from session {session}"));
            }
            run.tissues.push((tissue, map.path.clone()));
        }
    }
    Ok(run)
}

/// The image in a scan's space that passes a test: the run's own, else its session's, else the subject's, else the
/// first of another session; and at the scan's resolution if there is a choice.
fn anatomical<'a>(entries: &'a [Entry], scan: &Entities, test: impl Fn(&Entry) -> bool) -> Option<&'a Entry> {
    let fits = |entry: &&Entry| {
        let own = &entry.name.entities;
        let in_space = own.agrees_on(scan, &["space", "cohort"]) && own.get("space").is_some()
            || own.get("space").is_none()
                && entry.is_in("anat")
                && matches!(scan.get("space"), Some("T1w" | "T2w" | "anat"));
        test(entry)
            && entry.name.is_image()
            && in_space
            && (own.get("task").is_none() || own.agrees_on(scan, &ACQUISITION))
    };
    entries.iter().filter(fits).min_by_key(|entry| {
        let own = &entry.name.entities;
        (
            own.get("task").is_none(),
            !own.agrees_on(scan, &["ses"]),
            own.get("ses").is_some(),
            !own.agrees_on(scan, &["res"]),
        )
    })
}
