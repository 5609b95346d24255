//! `--dry-run`: what was matched to what, from headers alone.

use std::path::PathBuf;

use anyhow::Result;
use restmap_core::journal::count;
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::{Failure, Found, Run};
use restmap_io::bids::timing;
use restmap_io::nifti::Scan;

use super::{Settings, request};
use crate::console;
use crate::run::{Outcome, preproc};

/// Each with what it is about, such as `mask`.
type Lines = Vec<(&'static str, String)>;

pub(super) fn of_preprocessed(settings: &Settings, found: Found) -> Outcome {
    print(settings, found.runs.iter().map(|run| (&run.entities, describe(settings, run))), found.failures)
}

pub(super) fn of_raw(settings: &Settings, dataset: &Dataset) -> Result<Outcome> {
    let preprocessor = preproc::Preprocessor::new(settings, dataset);
    let (runs, failures) = preprocessor.runs()?;
    let described = runs.iter().map(|raw| {
        (&raw.run.entities, preproc::InspectedRun::new(&preprocessor, raw).map(|inspected| inspected.describe()))
    });
    Ok(print(settings, described, failures))
}

fn describe(settings: &Settings, run: &Run) -> Result<Lines> {
    let header = Scan::open(&run.scan)?.header;
    let mut journal = run.journal.clone();
    let repetition_time = timing::repetition_time(run, &header, settings.repetition_time, &mut journal)?;
    let request = request::for_run(settings, run, &mut journal)?;
    let mut results: Vec<String> = request.products().into_iter().map(|product| product.key).collect();
    results.sort();

    let shown = |path: &PathBuf| path.display().to_string();
    let mut scan = shown(&run.scan[0]);
    if run.scan.len() > 1 {
        scan += &format!(" and {} more files", run.scan.len() - 1);
    }
    let mut lines = vec![
        ("scan", scan),
        ("shape", format!("{} frames of {repetition_time} s, {}", header.frames, header.grid)),
        ("mask", run.mask.as_ref().map_or("none".into(), shown)),
        ("confounds", run.confounds.as_ref().map_or("none".into(), |file| shown(&file.path))),
    ];
    lines.extend(run.sidecars.iter().map(|path| ("sidecar", shown(path))));
    lines.extend(run.tissues.iter().map(|(tissue, path)| (tissue.label(), shown(path))));
    lines.extend(run.lesion.iter().map(|path| ("lesion", shown(path))));
    lines.extend(run.physio.iter().map(|(path, _)| ("physio", shown(path))));
    lines.push(("results", results.join(" ")));
    lines.extend(journal.0.into_iter().map(|entry| ("note", entry.text)));
    lines.extend(request::unmade(settings, &request).map(|cause| ("failure", cause)));
    Ok(lines)
}

fn print<'a>(
    settings: &Settings,
    runs: impl Iterator<Item = (&'a Entities, Result<Lines>)>,
    failures: Vec<Failure>,
) -> Outcome {
    let mut outcome = Outcome { done: 0, failures };
    for (entities, lines) in runs {
        match lines {
            Ok(lines) => {
                console::print(&format!("{entities}\n"));
                for (topic, text) in lines {
                    console::print(&format!("  {topic:<10} {text}\n"));
                }
                outcome.done += 1;
            }
            Err(error) => outcome.failures.push(Failure::new(entities, &error)),
        }
    }
    let labels = settings.labels().join(", ");
    console::print(&format!("{}; pipelines: {labels}; nothing was written\n", count(outcome.done, "run")));
    outcome
}
