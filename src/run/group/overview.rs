//! The first sections of the group report: who is in it, and how good their data are.

use std::collections::{BTreeMap, BTreeSet};

use restmap_core::journal::{Journal, Kind};
use restmap_core::numeric::summary::{mean, quantile, variance};

use super::cohort::{Cohort, Covariate};
use super::plan::Analysis;
use super::sample::{Entry, Sample};
use crate::report::distributions::strips;
use crate::report::page::{Block, Cell};
use crate::report::svg::short;
use crate::store::derivative::percent_encoded;
use crate::store::record::Qc;

pub(super) fn notices(journal: &Journal) -> Vec<Block> {
    let lines = |kind| journal.texts(kind).into_iter().map(String::from).collect();
    [Block::notices("warning", "Warnings", lines(Kind::Warning)), Block::notices("note", "Notes", lines(Kind::Note))]
        .into_iter()
        .flatten()
        .collect()
}

/// Each run once, with its first pipeline.
fn runs(sample: &Sample) -> impl Iterator<Item = &Entry> {
    sample.entries.chunk_by(|a, b| a.run == b.run).map(|entries| &entries[0])
}

fn group_of<'a>(cohort: &'a Cohort, entry: &Entry) -> &'a str {
    cohort.group_of(entry.run.subject()).unwrap_or(if cohort.levels.is_empty() { "all" } else { "n/a" })
}

pub(super) fn summary(sample: &Sample, cohort: &Cohort, analyses: &[Analysis], journal: &Journal) -> Vec<Block> {
    let mut groups = BTreeMap::<&str, Vec<&Entry>>::new();
    runs(sample)
        .filter(|entry| entry.left_out_because.is_none())
        .for_each(|entry| groups.entry(group_of(cohort, entry)).or_default().push(entry));
    let spread =
        |values: Vec<f64>| Cell::from(format!("{} ± {}", short(mean(values.clone())), short(variance(values).sqrt())));
    let row = |(group, entries): (&&str, &Vec<&Entry>)| {
        let subjects: BTreeSet<&str> = entries.iter().map(|entry| entry.run.subject()).collect();
        let fd = spread(entries.iter().filter_map(|entry| entry.record.as_ref()?.qc.mean_fd).collect());
        let covariates = cohort.covariates.iter().filter_map(|(_, covariate)| match covariate {
            Covariate::MeanFd => None,
            Covariate::Numeric(values) => Some(spread(subjects.iter().map(|subject| values[*subject]).collect())),
            Covariate::Categorical(values) => {
                let mut counts = BTreeMap::<&str, usize>::new();
                subjects.iter().for_each(|subject| *counts.entry(&values[*subject]).or_default() += 1);
                Some(
                    counts
                        .iter()
                        .map(|(level, count)| format!("{level} {count}"))
                        .collect::<Vec<_>>()
                        .join(", ")
                        .into(),
                )
            }
        });
        [(*group).into(), subjects.len().into(), entries.len().into(), fd].into_iter().chain(covariates).collect()
    };
    let listed = cohort
        .covariates
        .iter()
        .filter(|(_, covariate)| !matches!(covariate, Covariate::MeanFd))
        .map(|(name, _)| name.as_str());
    let mut blocks = notices(journal);
    blocks.push(Block::table(
        ["group", "subjects", "runs", "mean FD (mm), mean ± SD"].into_iter().chain(listed),
        groups.iter().map(row).collect(),
    ));

    let mut tests = Vec::new();
    for test in analyses.iter().flat_map(|analysis| &analysis.measures).flat_map(|measure| &measure.tests) {
        let [df1, df2] = test.model.df();
        let df = if test.model.is_t() { df2.to_string() } else { format!("{df1}, {df2}") };
        let cells = [test.title(), test.description.clone(), test.rows.len().to_string(), df];
        if !tests.contains(&cells) {
            tests.push(cells);
        }
    }
    blocks.push(Block::table(
        ["contrast", "test", "subjects", "degrees of freedom"],
        tests.into_iter().map(|cells| cells.map(Cell::from).into()).collect(),
    ));
    blocks.push(Block::text("Each p-value is corrected within its own map or matrix, and not for the number of measures, pipelines and contrasts."));
    blocks
}

pub(super) fn quality(sample: &Sample, cohort: &Cohort) -> Vec<Block> {
    let mut groups = BTreeMap::<&str, Vec<(String, f64)>>::new();
    for entry in runs(sample) {
        if let Some(fd) = entry.record.as_ref().and_then(|record| record.qc.mean_fd) {
            groups
                .entry(if entry.left_out_because.is_some() { "left out" } else { group_of(cohort, entry) })
                .or_default()
                .push((entry.run.to_string(), fd));
        }
    }
    let mut blocks = Vec::new();
    if !groups.is_empty() {
        blocks.push(Block::figure(
            "Mean framewise displacement",
            strips(&groups, "mean FD (mm)"),
            "A dot is a run, and the bar its group's median.",
        ));
    }

    // Each figure, and the side on which it is bad.
    type Figure = (&'static str, fn(&Qc) -> Option<f64>, f64);
    let figures: [Figure; 6] = [
        ("mean FD (mm)", |qc| qc.mean_fd, 1.0),
        ("max FD (mm)", |qc| qc.max_fd, 1.0),
        ("kept (s)", |qc| Some(qc.seconds_kept), -1.0),
        ("tSNR", |qc| Some(qc.tsnr), -1.0),
        ("degrees of freedom", |qc| qc.dof, -1.0),
        ("voxels", |qc| Some(qc.n_voxels as f64), -1.0),
    ];
    let fences = figures.map(|(_, value, side)| {
        let [low, high] = [0.25, 0.75].map(|share| {
            quantile(runs(sample).filter_map(|entry| Some(side * value(&entry.record.as_ref()?.qc)?)), share)
        });
        high + (1.5 * (high - low)).max(0.02 * high.abs())
    });
    let row = |entry: &Entry| {
        let link = entry.record.as_ref().map(|_| percent_encoded(&format!("sub-{}.html", entry.run.subject())));
        let name = Cell { link, ..entry.run.without(&["space"]).to_string().into() };
        let values = figures.iter().zip(fences).map(|((_, value, side), fence)| {
            let value = entry.record.as_ref().and_then(|record| value(&record.qc));
            Cell { flag: value.filter(|value| side * value > fence).map(|_| "outlier".into()), ..value.into() }
        });
        let status = Cell {
            flag: entry.left_out_because.clone(),
            ..entry.left_out_because.as_deref().unwrap_or("included").into()
        };
        [name, group_of(cohort, entry).into()].into_iter().chain(values).chain([status]).collect()
    };
    blocks.push(Block::text("Click a column to sort by it. A marked value lies more than 1.5 interquartile ranges beyond its quartile, on the bad side."));
    blocks.push(Block::table(
        ["run", "group"].into_iter().chain(figures.map(|(name, ..)| name)).chain(["status"]),
        runs(sample).map(row).collect(),
    ));
    blocks
}
