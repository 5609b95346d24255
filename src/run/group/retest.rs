//! Reliability over each subject's runs and sessions.

use std::collections::BTreeMap;

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::journal::Journal;
use restmap_stats::reliability::Reliability;
use serde_json::Value;

use super::plan::Measure;

pub(super) struct Retest {
    /// Each figure's name in files, what it is, and its value for each element.
    pub(super) figures: Vec<(&'static str, &'static str, Vec<f64>)>,
    pub(super) sidecar: Value,
}

/// `None` unless some subject has two runs.
pub(super) fn estimate(
    measure: &Measure,
    elements: usize,
    load: impl Fn(usize) -> Result<Vec<f32>> + Sync,
    journal: &mut Journal,
) -> Result<Option<Retest>> {
    let mut subjects = BTreeMap::<&str, Vec<usize>>::new();
    for (number, (record, _)) in measure.files.iter().enumerate() {
        subjects.entry(record.run.subject()).or_default().push(number);
    }
    let repeated: Vec<Vec<usize>> = subjects.into_values().filter(|runs| runs.len() > 1).collect();
    let Some(first) = repeated.first() else { return Ok(None) };
    let occasions =
        |runs: &[usize]| runs.iter().map(|&run| measure.files[run].0.run.without(&["sub"])).collect::<Vec<_>>();
    let is_balanced = repeated.iter().all(|runs| occasions(runs) == occasions(first));
    let mut reliability = Reliability::new(elements, is_balanced.then_some(first.len()));
    for batch in repeated.chunks(rayon::current_num_threads()) {
        let loaded: Vec<Vec<_>> =
            batch.par_iter().map(|runs| runs.iter().map(|&run| load(run)).collect()).collect::<Result<_>>()?;
        loaded.iter().for_each(|runs| reliability.add_subject(runs));
    }
    let estimates = reliability.finish();
    let mut figures = vec![("retestvar", "Test–retest variance", estimates.variance)];
    journal.method("Test–retest variance is each subject's sample variance over its runs, averaged over the subjects with two or more.");
    if repeated.len() > 1 {
        journal.method("Reliability is the intraclass correlation ICC(1,1) of those subjects [@shrout1979].");
        figures.push(("icc", "ICC(1,1)", estimates.one_way));
        if let Some([absolute, consistent]) = estimates.two_way {
            figures.extend([("icc21", "ICC(2,1)", absolute), ("icc31", "ICC(3,1)", consistent)]);
        }
    } else {
        journal.note("only one subject has several runs, so there is a test–retest variance but no ICC");
    }
    Ok(Some(Retest { figures, sidecar: measure.provenance(repeated.into_iter().flatten()) }))
}
