//! Which runs repeat one another, and storing the reliability over them.

use std::collections::BTreeMap;

use anyhow::Result;
use restmap_core::artifact::Artifact;
use restmap_io::bids::acquisition::first_versions;
use restmap_io::bids::name::Entities;
use restmap_stats::averaging::Measurements;
use restmap_stats::retest::{Repeats, RetestValues};
use serde::Serialize;

use super::inputs::{Input, Provenance};
use super::updater::Updater;
use crate::store::fingerprint::Fingerprint;
use crate::store::group::packed::LocationSet;
use crate::store::group::summary::RetestFile;
use crate::store::group::{RecordPath, Stem, Wanted};

/// None unless some subject was scanned twice. Of several versions of one acquisition, the first stands for it.
pub(super) fn repeats(inputs: &[Input]) -> Option<Repeats> {
    let mut by_subject = BTreeMap::<&str, Vec<usize>>::new();
    for number in first_versions(inputs.iter().map(|input| &input.record.run)) {
        by_subject.entry(inputs[number].record.run.subject()).or_default().push(number);
    }
    let subjects: Vec<Vec<usize>> = by_subject.into_values().filter(|runs| runs.len() > 1).collect();
    let occasions = |runs: &Vec<usize>| -> Vec<Entities> {
        runs.iter().map(|&run| inputs[run].record.run.without(&["sub"])).collect()
    };
    let of_first = occasions(subjects.first()?);
    Some(Repeats { is_balanced: subjects.iter().all(|runs| occasions(runs) == of_first), subjects })
}

/// `artifact_of` lays out one figure as a map or a matrix.
pub(super) fn update(
    stem: &Stem,
    inputs: &[Input],
    measurements: &(impl Measurements + Serialize),
    artifact_of: impl Fn(&RetestValues) -> Result<Artifact>,
    updater: &mut Updater,
) -> Result<Option<RecordPath<Vec<RetestFile>>>> {
    let Some(repeats) = repeats(inputs) else { return Ok(None) };
    let provenance = Provenance::of_runs(inputs, repeats.subjects.iter().flatten().copied());
    let fingerprint = Fingerprint::new(&repeats, &(measurements, &provenance))?;
    let stored = updater.obtain(&Wanted { stem, kind: "retest", fingerprint }, |draft| {
        let mut files = Vec::new();
        for estimate in repeats.estimate(measurements)? {
            files.push(RetestFile {
                figure: estimate.figure,
                path: draft.put(&artifact_of(&estimate)?)?,
                missing: LocationSet::new(estimate.values.iter().map(|value| value.is_nan())),
            });
        }
        repeats.describe(&mut draft.journal);
        draft.seal(&provenance)?;
        Ok(files)
    })?;
    Ok(Some(stored.path))
}
