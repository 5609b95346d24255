//! Notes of failures, in `logs/failures`. A note stays until its pipeline succeeds on its run, and until then the
//! reports and the group level take any earlier results of that as out of date.

use std::path::Path;

use anyhow::Result;
use restmap_io::bids::acquisition::RESAMPLING;
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::Failure;
use restmap_io::bids::selection::Selection;
use restmap_io::json;

use super::atomic::Claim;
use super::record::Record;

fn path(run: &Entities, pipeline: &str) -> String {
    format!("logs/failures/{}.json", run.with("desc", pipeline))
}

/// Notes a failure for each of some pipelines, and for each run with earlier results that it concerns. A run
/// outside the call's selection is not among those.
pub(crate) fn note(output: &Path, failure: &Failure, pipelines: &[&str], selection: &Selection) {
    if failure.matched_nothing {
        return;
    }
    let mut records = Record::of_subject(output, failure.entities.subject()).unwrap_or_default();
    records.retain(|record| selection.admits_scan(&record.run, &["desc"]));
    for &pipeline in pipelines {
        let concerned =
            records.iter().filter(|record| record.pipeline == pipeline && failure.entities.within(&record.run));
        let mut runs: Vec<&Entities> = concerned.map(|record| &record.run).collect();
        for run in &runs {
            log::warn!("{run}: the earlier results of `{pipeline}` were kept, but are marked as out of date");
        }
        // A failure that is not about one named run could never be cleared by that run's success.
        if runs.is_empty() && failure.entities.get("task").is_some() {
            runs.push(&failure.entities);
        }
        for run in runs {
            if let Err(error) = write(output, run, pipeline, &failure.cause) {
                log::warn!("{run}: the failure could not be noted: {error:#}");
            }
        }
    }
}

fn write(output: &Path, run: &Entities, pipeline: &str, cause: &str) -> Result<()> {
    let note = Failure {
        entities: run.clone(),
        pipelines: vec![pipeline.into()],
        cause: cause.into(),
        matched_nothing: false,
    };
    Claim::acquire(output, &run.to_string())?.write(&path(run, pipeline), &json::to_bytes(&note))
}

/// Removes the notes of earlier failures, also of those from before the run's full name was known.
pub(crate) fn clear(claim: &Claim, run: &Entities, pipeline: &str) -> Result<()> {
    claim.remove(&path(run, pipeline))?;
    claim.remove(&path(&run.without(&RESAMPLING), pipeline))
}
