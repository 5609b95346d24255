//! What of a call's request applies to one run.

use anyhow::Result;
use restmap_core::domain::Space;
use restmap_core::journal::{Journal, enumerate};
use restmap_io::bids::run::Run;
use restmap_io::{checksum, itk};
use restmap_signal::measures::{self, Request};

use super::Settings;

/// The request with its seeds and atlases in the run's space.
pub(super) fn for_run(settings: &Settings, run: &Run, journal: &mut Journal) -> Result<Request> {
    let mut request = settings.request.clone();
    let template = carry_from_template(&mut request, settings, run, journal)?;
    let space = template.clone().unwrap_or_else(|| run.entities.space());
    leave_out_built_ins(&mut request, &space, journal);
    let subject = Some(run.entities.subject());
    request.seeds.retain(|seed| seed.fits("seed", &space, subject, journal));
    request.atlases.retain(|atlas| atlas.fits("atlas", &space, subject, journal));
    if template.is_some() {
        // Those that are left now lie in the scan's own space.
        for target in request.seeds.iter_mut().chain(&mut request.atlases) {
            target.origins.clear();
        }
    }
    Ok(request)
}

/// With `--template`, seeds and atlases are in its space. This brings them to a run that restmap has registered to the
/// template but left in the subject's space, and then returns the template's.
fn carry_from_template(
    request: &mut Request,
    settings: &Settings,
    run: &Run,
    journal: &mut Journal,
) -> Result<Option<Space>> {
    let to_template = run.own_preprocessing.as_ref().and_then(|files| files.to_template.as_ref());
    let (Some(template), Some((name, warp_path))) = (&settings.source.template, to_template) else { return Ok(None) };
    if template.name != *name || (request.seeds.is_empty() && request.atlases.is_empty()) {
        return Ok(None);
    }
    let warp = itk::read_warp(warp_path)?;
    let warp_checksum = checksum::of_file(warp_path)?;
    for target in request.seeds.iter_mut().chain(&mut request.atlases) {
        target.carry(&warp);
        target.definition += &format!(" by way of {warp_checksum}");
    }
    journal.note(format!("seeds and atlases were taken to be in the space {name}"));
    journal.method(format!("Seeds and atlases were brought from the template {name} to each scan's own grid."));
    Ok(Some(template.space.clone()))
}

/// The built-in seeds and atlases mean nothing outside MNI space. One warning names them all.
fn leave_out_built_ins(request: &mut Request, space: &Space, journal: &mut Journal) {
    if space.is_mni() {
        return;
    }
    let mut left_out = Vec::new();
    for targets in [&mut request.seeds, &mut request.atlases] {
        left_out.extend(targets.extract_if(.., |target| target.is_built_in()).map(|target| target.name));
    }
    if !left_out.is_empty() {
        journal.warn(format!(
            "the built-in {} are in MNI coordinates and were left out, since the scan's space is {}",
            enumerate(left_out),
            space.label().unwrap_or("not named")
        ));
    }
}

/// The failure of a run for which all seeds or all atlases were left out, if the user has asked for a measure that
/// needs them. `request` is the run's.
pub(super) fn unmade(settings: &Settings, request: &Request) -> Option<String> {
    let mut names: Vec<&str> = Vec::new();
    for measure in measures::ALL {
        if measure.products(request).is_empty() && !measure.products(&settings.request).is_empty() {
            names.extend(measure.about().names);
        }
    }
    names.retain(|name| settings.asked_for.iter().any(|asked| asked == name));
    if names.is_empty() {
        return None;
    }
    Some(format!(
        "{} could not be made, since the seeds or atlases are of another space than the scan\n  \
         help: give some in the scan's space, or choose other scans with --space",
        enumerate(names.iter().map(|name| format!("`{name}`")))
    ))
}
