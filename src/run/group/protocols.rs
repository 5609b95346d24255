//! Warnings where runs were acquired or denoised in ways that shift a measure even if the brains are alike.

use restmap_signal::denoise::freedom::FEW;
use restmap_signal::measures::Denoising;
use std::collections::{BTreeMap, BTreeSet};

use restmap_core::artifact::Dependence;
use restmap_core::journal::{Journal, Kind, count, enumerate, enumerate_some};
use restmap_core::text::short;
use restmap_signal::screening::USED_AS_IT_IS;
use restmap_stats::protocol::{goes_with, varies};

use super::measures::Measure;
use crate::store::record::{Qc, Record};

/// A property of a run that a measure can depend on.
struct Property {
    dependence: Dependence,
    name: &'static str,
    unit: &'static str,
    value_of: fn(&Qc) -> f64,
    /// The share by which runs may differ in it without a warning.
    tolerance: f64,
}

/// The tolerances are restmap's own choice. They let pass a rounded header and a few dummy frames; ALFF falls with the
/// root of the number of frames, so by 2.5% at that tolerance.
const PROPERTIES: [Property; 2] = [
    Property {
        dependence: Dependence::RepetitionTime,
        name: "repetition time",
        unit: "s",
        value_of: |qc| qc.repetition_time,
        tolerance: 0.01,
    },
    Property {
        dependence: Dependence::Length,
        name: "length",
        unit: "frames",
        value_of: |qc| qc.n_frames as f64,
        tolerance: 0.05,
    },
];

/// One warning for each property in which the runs differ, and one more where it goes with the design.
pub(super) fn warn(measures: &[&Measure], journal: &mut Journal) {
    for property in &PROPERTIES {
        let mut all_values = Vec::new();
        let mut shifted = Vec::new();
        let mut confounded = BTreeSet::new();
        for measure in measures.iter().filter(|measure| measure.meaning().depends_on.contains(&property.dependence)) {
            let values: Vec<f64> = measure.inputs.iter().map(|input| (property.value_of)(&input.record.qc)).collect();
            if varies(&values, property.tolerance) {
                let tests = measure.tests.iter().filter(|test| goes_with(test, &values, property.tolerance));
                confounded.extend(tests.map(|test| test.title()));
                shifted.push(&measure.name);
                all_values.extend(values);
            }
        }
        if shifted.is_empty() {
            continue;
        }

        let Property { name, unit, .. } = property;
        let least = short(all_values.iter().copied().fold(f64::INFINITY, f64::min));
        let most = short(all_values.iter().copied().fold(0.0, f64::max));
        let shifted = enumerate_some(&shifted);
        journal.warn(format!(
            "the runs differ in {name}, from {least} to {most} {unit}, which shifts {shifted} even where the brains \
             are alike; group/qc.tsv has each run's"
        ));
        if !confounded.is_empty() {
            journal.warn(format!(
                "CONFOUNDED: the {name} goes with the contrast {}, and can by itself make an effect on {shifted}; \
                 compare runs that are alike in it, or add it to the participants table as a covariate",
                enumerate(confounded)
            ));
        }
    }
}

/// The entities that tell kinds of scan apart, whose noise differs.
const KINDS_OF_SCAN: [&str; 3] = ["acq", "rec", "echo"];

/// Repeats what the participant level found wrong with scans, and warns where that or the kind of scan goes with the
/// design. Scans of a kind that is `paired` are meant to differ.
pub(super) fn warn_of_unlike_scans(measures: &[&Measure], paired: Option<&str>, journal: &mut Journal) {
    let records = || measures.iter().flat_map(|measure| &measure.inputs).map(|input| input.record);
    let findings = records().flat_map(|record| record.journal.texts(Kind::Warning));
    for finding in BTreeSet::from_iter(findings.filter(|text| text.contains(USED_AS_IT_IS))) {
        let has_it = |record: &Record| record.journal.0.iter().any(|entry| entry.text == finding);
        let runs = records().filter(|record| has_it(record)).map(|record| record.run.without(&["space", "res"]));
        journal.warn(format!("{}: {finding}", enumerate_some(&Vec::from_iter(BTreeSet::from_iter(runs)))));
        let (what, _) = finding.split_once(USED_AS_IT_IS).unwrap_or_default();
        warn_if_confounded(measures, &format!("that {what}"), has_it, journal);
    }
    for key in KINDS_OF_SCAN.into_iter().filter(|&key| paired != Some(key)) {
        for value in BTreeSet::from_iter(records().filter_map(|record| record.run.get(key))) {
            let has_it = |record: &Record| record.run.get(key) == Some(value);
            if warn_if_confounded(measures, &format!("that a scan is {key}-{value}"), has_it, journal) {
                break;
            }
        }
    }
}

/// Returns whether having some property goes with a test.
fn warn_if_confounded(
    measures: &[&Measure],
    what: &str,
    has_it: impl Fn(&Record) -> bool,
    journal: &mut Journal,
) -> bool {
    let mut confounded = BTreeSet::new();
    for measure in measures {
        // As two positive values, which is what a property is to `goes_with`.
        let values = Vec::from_iter(measure.inputs.iter().map(|input| 1.0 + f64::from(has_it(input.record))));
        confounded.extend(measure.tests.iter().filter(|test| goes_with(test, &values, 0.01)).map(|test| test.title()));
    }
    if !confounded.is_empty() {
        journal.warn(format!(
            "CONFOUNDED: {what} goes with the contrast {}, and can by itself make an effect; compare scans \
             that are alike",
            enumerate(&confounded)
        ));
    }
    !confounded.is_empty()
}

/// Names the runs whose connectivity rests on very few degrees of freedom, the poorest first.
pub(super) fn warn_of_little_freedom(measures: &[&Measure], pipeline: &str, journal: &mut Journal) {
    let mut by_run = BTreeMap::new();
    for input in measures.iter().flat_map(|measure| &measure.inputs) {
        let is_connectivity = input.rests_on(Denoising::Connectivity);
        if let Some(left) = input.record.qc.dof.filter(|&left| is_connectivity && left < FEW) {
            by_run.insert(input.record.run.without(&["space", "res"]), left);
        }
    }
    if by_run.is_empty() {
        return;
    }
    let mut runs = Vec::from_iter(by_run);
    runs.sort_by(|(_, a), (_, b)| a.total_cmp(b));
    let names: Vec<String> = runs.iter().map(|(run, left)| format!("{run} ({left:.1})")).collect();
    journal.warn(format!(
        "with the pipeline {pipeline}, the connectivity of {} rests on under {FEW} degrees of freedom, so it is \
         mostly noise: {}. group/qc.tsv has each run's, and --exclude leaves runs out",
        count(names.len(), "run"),
        enumerate_some(&names)
    ));
}
