//! `--dry-run`: what was matched to what, from headers alone.

use anyhow::Result;
use restmap_core::journal::{Journal, count};
use restmap_io::bids::dataset::Dataset;
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::{Failure, Found, Run};
use restmap_io::bids::timing;
use restmap_io::nifti::Scan;

use super::Settings;
use crate::console;
use crate::run::{Outcome, preproc};

type Lines = Vec<(&'static str, String)>;

pub(super) fn of_preprocessed(settings: &Settings, Found { runs, failures }: Found) -> Outcome {
    let describe = |run: &Run| -> Result<Lines> {
        let (scan, mut journal) = (Scan::open(&run.scan)?, run.journal.clone());
        let tr_s = timing::repetition_time(run, &scan.header, settings.repetition_time_s, &mut journal)?;
        let products = settings
            .request
            .for_run(run, settings.source.template.as_ref(), &mut journal)?
            .products(settings.random_seed);
        let shown = |path: Option<&std::path::PathBuf>| path.map_or("none".into(), |path| path.display().to_string());
        let more = if run.scan.len() > 1 { format!(" and {} more files", run.scan.len() - 1) } else { String::new() };
        let mut lines = vec![
            ("scan", shown(run.scan.first()) + &more),
            ("shape", format!("{} frames of {tr_s} s, {}", scan.header.frames, scan.header.grid)),
            ("mask", shown(run.mask.as_ref())),
            ("confounds", shown(run.confounds.as_ref().map(|file| &file.path))),
        ];
        lines.extend(run.sidecars.iter().map(|path| ("sidecar", shown(Some(path)))));
        lines.extend(run.tissues.iter().map(|(tissue, path)| (tissue.label(), shown(Some(path)))));
        lines.extend(run.lesion.iter().map(|path| ("lesion", shown(Some(path)))));
        lines.extend(run.physio.iter().map(|(path, _)| ("physio", shown(Some(path)))));
        lines.push(("results", Vec::from_iter(products.into_keys()).join(" ")));
        let Journal(entries) = journal;
        lines.extend(entries.into_iter().map(|entry| ("note", entry.text)));
        Ok(lines)
    };
    print(settings, runs.iter().map(|run| (&run.entities, describe(run))), failures)
}

pub(super) fn of_raw(settings: &Settings, dataset: &Dataset) -> Result<Outcome> {
    let context = preproc::Context::new(settings, dataset);
    let (runs, failures) = context.runs()?;
    let described =
        runs.iter().map(|raw| (&raw.run.entities, preproc::Plan::new(&context, raw).map(|plan| plan.describe())));
    Ok(print(settings, described, failures))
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
                console::print(
                    &lines
                        .iter()
                        .fold(format!("{entities}\n"), |text, (key, value)| text + &format!("  {key:<10} {value}\n")),
                );
                outcome.done += 1;
            }
            Err(error) => outcome.failures.push(Failure::new(entities, &error)),
        }
    }
    let labels: Vec<&str> = settings.pipelines.iter().map(|pipeline| pipeline.label.as_str()).collect();
    console::print(&format!("{}; pipelines: {}; nothing was written\n", count(outcome.done, "run"), labels.join(", ")));
    outcome
}
