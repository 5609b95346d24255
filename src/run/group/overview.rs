//! Who is in the analysis and what is tested: `qc.tsv`, and the values that open the report.

use restmap_core::numeric::summary::mean;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use restmap_core::artifact::{Artifact, Cell, Table};
use restmap_io::tsv;
use restmap_stats::descriptive::MeanAndSd;

use super::analysis::Analysis;
use super::cohort::{Cohort, Values};
use super::sample::{Entry, Sample};
use super::updater::Updater;
use crate::store::fingerprint::Fingerprint;
use crate::store::group::contents::{CovariateOverview, GroupOverview, RunOverview, SampleOverview};
use crate::store::group::summary::TestOutline;
use crate::store::group::{Stem, Wanted};
use crate::store::record::Qc;

pub(super) fn update_table(sample: &Sample, cohort: &Cohort, updater: &mut Updater) -> Result<()> {
    let figures: Vec<String> = Qc::default().columns().into_iter().map(|(name, _)| name).collect();
    let names = ["participant_id", "session", "task", "run", "name", "pipeline", "group", "included", "reason"];
    let mut table = Table::new(names.into_iter().chain(figures.iter().map(String::as_str)));
    for entry in &sample.entries {
        let mut row = describing_cells(entry, cohort);
        match &entry.record {
            Some(record) => row.extend(record.qc.columns().into_iter().map(|(_, value)| Cell::from(value))),
            None => row.extend(figures.iter().map(|_| Cell::from(f64::NAN))),
        }
        table.push(row);
    }

    // Nothing is computed for it, so it is its own input.
    let fingerprint = Fingerprint::new(&(), &String::from_utf8_lossy(&tsv::encode(&table)))?;
    let description = "Each run and pipeline: its quality figures, whether it was included, and if not, why";
    updater.obtain(&Wanted { stem: &Stem::default(), kind: "sample", fingerprint }, |draft| {
        draft.put(&Artifact::table("qc", description, table))
    })?;
    Ok(())
}

fn describing_cells(entry: &Entry, cohort: &Cohort) -> Vec<Cell> {
    let Entry { run, pipeline, left_out_because, .. } = entry;
    let entity = |key: &str| Cell::from(run.get(key).unwrap_or_default());
    vec![
        format!("sub-{}", run.subject()).into(),
        entity("ses"),
        entity("task"),
        entity("run"),
        run.to_string().into(),
        pipeline.as_str().into(),
        cohort.group_of(run.subject()).unwrap_or_default().into(),
        left_out_because.is_none().to_string().into(),
        left_out_because.clone().unwrap_or_default().into(),
    ]
}

pub(super) fn of_sample(sample: &Sample, cohort: &Cohort) -> SampleOverview {
    let without_group = if cohort.levels.is_empty() { "all" } else { "n/a" };
    let mut runs = Vec::new();
    for pipelines in sample.entries.chunk_by(|a, b| a.run == b.run) {
        let first = &pipelines[0];
        runs.push(RunOverview {
            run: first.run.clone(),
            group: cohort.group_of(first.run.subject()).unwrap_or(without_group).into(),
            qc: first.record.as_ref().map(|record| record.qc.clone()),
            left_out_because: first.left_out_because.clone(),
        });
    }

    let mut groups = BTreeMap::<&str, Vec<&RunOverview>>::new();
    for run in runs.iter().filter(|run| run.left_out_because.is_none()) {
        groups.entry(&run.group).or_default().push(run);
    }
    let from_table = cohort.covariates.iter().filter(|covariate| !matches!(covariate.values, Values::MeanFd));
    SampleOverview {
        participants: sample.subjects().len(),
        covariates: from_table.map(|covariate| covariate.name.clone()).collect(),
        groups: groups.iter().map(|(name, runs)| of_group(name, runs, cohort)).collect(),
        runs,
    }
}

fn of_group(name: &str, runs: &[&RunOverview], cohort: &Cohort) -> GroupOverview {
    let mean_fd: Vec<f64> = runs.iter().filter_map(|run| run.qc.as_ref()?.mean_fd).collect();
    let mut scans_by_subject = BTreeMap::<&str, Vec<usize>>::new();
    for run in runs {
        scans_by_subject.entry(run.run.subject()).or_default().extend(cohort.place_of(&run.run));
    }
    let mut covariates = Vec::new();
    for covariate in &cohort.covariates {
        match &covariate.values {
            Values::MeanFd => {}
            Values::Numbers(values) => {
                let of_subject = |scans: &Vec<usize>| mean(scans.iter().filter_map(|&scan| values[scan]));
                let values: Vec<f64> = scans_by_subject.values().map(of_subject).collect();
                covariates.push(CovariateOverview::Numeric(MeanAndSd::of(&values)));
            }
            Values::Levels(values) => {
                let mut counts = BTreeMap::new();
                for scans in scans_by_subject.values() {
                    for level in BTreeSet::from_iter(scans.iter().filter_map(|&scan| values[scan].clone())) {
                        *counts.entry(level).or_default() += 1;
                    }
                }
                covariates.push(CovariateOverview::Categorical(counts));
            }
        }
    }
    GroupOverview {
        name: name.into(),
        subjects: scans_by_subject.len(),
        runs: runs.len(),
        mean_fd: MeanAndSd::of(&mean_fd),
        covariates,
    }
}

/// Most measures have the same tests, which are listed once.
pub(super) fn distinct_tests(analyses: &[Analysis]) -> Vec<TestOutline> {
    let mut outlines = Vec::new();
    for outline in analyses.iter().flat_map(Analysis::tests).map(TestOutline::of) {
        if !outlines.contains(&outline) {
            outlines.push(outline);
        }
    }
    outlines
}
