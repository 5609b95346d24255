//! Sorting the sample into analyses: one for each task, space and pipeline, and one more for each that is paired.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::journal::{Journal, enumerate};
use restmap_core::suggest;
use restmap_io::bids::name::{Entities, same_value};
use restmap_stats::design::Test;

use super::Settings;
use super::cohort::Cohort;
use super::design::{DesignSettings, Pairing};
use super::inputs::{CommonDomain, Input};
use super::measures::{self, MATRICES, Measure, Network};
use super::sample::Sample;
use crate::store::group::Stem;
use crate::store::record::{Record, Role};

/// The results of one pipeline for one task and space, or of two conditions that are paired.
pub(super) struct Analysis<'a> {
    /// The output folder, in which the records' files lie.
    pub(super) output: &'a Path,
    pub(super) name: Entities,
    pub(super) pipeline: String,
    pub(super) is_paired: bool,
    pub(super) records: Vec<&'a Record>,
    /// Absent where no map is tested, or locations do not correspond between the subjects.
    pub(super) domain: Option<CommonDomain>,
    pub(super) maps: Vec<Measure<'a>>,
    pub(super) networks: Vec<Network<'a>>,
}

impl<'a> Analysis<'a> {
    pub(super) fn title(&self) -> String {
        let entities = self.name.with("pipeline", &self.pipeline).without(&["space"]);
        let name = entities.to_string().replace('_', ", ").replace('-', " ");
        if self.is_paired { format!("Paired: {name}") } else { format!("Results: {name}") }
    }

    pub(super) fn measures(&self) -> impl Iterator<Item = &Measure<'a>> {
        self.maps.iter().chain(self.networks.iter().map(|network| &network.measure))
    }

    pub(super) fn tests(&self) -> impl Iterator<Item = &Test> {
        self.measures().flat_map(|measure| &measure.tests)
    }

    /// Whether a subject's runs repeat one another, which those of two conditions or tasks do not.
    pub(super) fn has_retests(&self) -> bool {
        !self.is_paired && self.records.iter().all(|record| record.run.agrees_on(&self.records[0].run, &["task"]))
    }

    /// What the names of its files have in common.
    pub(super) fn stem(&self) -> Stem {
        Stem { entities: self.name.clone(), pipeline: Some(self.pipeline.clone()) }
    }

    /// The same for one test: its session comes first, if it has one.
    pub(super) fn stem_of(&self, test: &Test) -> Stem {
        let Some(session) = &test.design.session else { return self.stem() };
        let mut stem = Stem { entities: Entities::default(), ..self.stem() }.with("ses", session);
        for (key, value) in self.name.iter() {
            stem = stem.with(key, value);
        }
        stem
    }

    /// Sets the files of a paired analysis apart where no contrast does.
    pub(super) fn marked(&self, stem: Stem) -> Stem {
        if self.is_paired { stem.with("for", "paired") } else { stem }
    }

    /// A record's file with this role, if it has one.
    pub(super) fn input(&self, record: &'a Record, role: &Role) -> Option<Input<'a>> {
        Some(Input::new(self.output, record, record.find(role)?))
    }

    /// For `--dry-run`.
    pub(super) fn describe(&self) -> String {
        let mut text = format!("{}\n", self.title());
        for measure in self.measures() {
            for test in &measure.tests {
                text += &format!("  {}, {}: {}\n", measure.name, test.title(), test.description_with_sample());
            }
        }
        text
    }
}

/// A record's entities, with its pipeline as one of them, so that pipelines can be paired like sessions.
pub(super) fn conditions(record: &Record) -> Entities {
    record.run.with("pipeline", &record.pipeline)
}

/// What the records of one analysis have in common. Analyses are done in the order of these fields.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct AnalysisKey {
    is_paired: bool,
    name: Entities,
    follows_default: bool,
    pipeline: String,
}

impl AnalysisKey {
    fn new(is_paired: bool, name: Entities, pipeline: &str) -> Self {
        Self { is_paired, name, follows_default: pipeline != "default", pipeline: pipeline.into() }
    }
}

/// The analyses with their tests; an error unless all of them can be done.
pub(super) fn plan<'a>(
    settings: &'a Settings,
    sample: &'a Sample,
    cohort: &Cohort,
    journal: &mut Journal,
) -> Result<Vec<Analysis<'a>>> {
    let pairing = settings.design.paired.as_ref();
    if let Some(pairing) = pairing {
        check_pairing(pairing, sample)?;
    }
    let sorted = sort_records(sample, &settings.design);
    let are_several = sorted.len() > 1;
    let mut analyses = Vec::new();
    let mut last_warning = String::new();
    for (AnalysisKey { is_paired, name, pipeline, .. }, records) in sorted {
        let subjects: BTreeSet<&str> = records.iter().map(|record| record.run.subject()).collect();
        if subjects.len() < 2 && are_several && !is_paired {
            last_warning = format!(
                "only sub-{} has results for {name} with the pipeline {pipeline}, so there are no statistics for them",
                enumerate(subjects)
            );
            journal.warn(&last_warning);
            continue;
        }
        let mut analysis = Analysis {
            output: &settings.source.output_dir,
            name,
            pipeline,
            is_paired,
            records,
            domain: None,
            maps: Vec::new(),
            networks: Vec::new(),
        };
        check_groups_are_present(&analysis, sample, cohort)?;
        measures::add(&mut analysis, settings, cohort, journal)
            .with_context(|| format!("{}, pipeline {}", analysis.name, analysis.pipeline))?;
        analyses.push(analysis);
    }
    ensure!(!analyses.is_empty(), last_warning);
    check_maps_are_known(settings, &analyses, sample)?;
    let has_test = analyses.iter().flat_map(Analysis::tests).next().is_some();
    ensure!(has_test, "there is no map or matrix that can be compared between subjects");
    Ok(analyses)
}

fn sort_records<'a>(sample: &'a Sample, design: &DesignSettings) -> BTreeMap<AnalysisKey, Vec<&'a Record>> {
    // These two stand in the names only where they tell analyses apart.
    let varies = |key: &&str| {
        let values = sample.included().map(|record| record.run.get(key).map(|value| value.trim_start_matches('0')));
        values.collect::<BTreeSet<_>>().len() > 1
    };
    let mut keys: Vec<&str> =
        ["task", "space"].into_iter().chain(["cohort", "res"].into_iter().filter(varies)).collect();
    keys.retain(|key| !design.models(key));

    let mut sorted = BTreeMap::<AnalysisKey, Vec<&Record>>::new();
    for record in sample.included() {
        let name = record.run.only(&keys);
        if let Some(pairing) = &design.paired
            && pairing.side(&conditions(record)).is_some()
        {
            let pipeline = if pairing.key == "pipeline" { &pairing.values[0] } else { &record.pipeline };
            sorted.entry(AnalysisKey::new(true, name.without(&[&pairing.key]), pipeline)).or_default().push(record);
        }
        sorted.entry(AnalysisKey::new(false, name, &record.pipeline)).or_default().push(record);
    }
    sorted
}

fn check_pairing(pairing: &Pairing, sample: &Sample) -> Result<()> {
    let key = &pairing.key;
    let found: BTreeSet<String> =
        sample.included().filter_map(|record| conditions(record).get(key).map(String::from)).collect();
    for value in &pairing.values {
        ensure!(
            found.iter().any(|found| same_value(key, value, found)),
            "--paired: no included run has {key}-{value}; there are {}",
            if found.is_empty() { "none".into() } else { enumerate(&found) }
        );
    }
    Ok(())
}

/// An error that says where a group's results are, if none is among those of an analysis.
fn check_groups_are_present(analysis: &Analysis, sample: &Sample, cohort: &Cohort) -> Result<()> {
    let kind_of = |record: &Record| conditions(record).only(&["task", "space", "cohort", "res", "pipeline"]);
    for level in &cohort.levels {
        let is_member = |record: &&Record| cohort.group_of(record.run.subject()) == Some(level);
        if analysis.is_paired || analysis.records.iter().any(is_member) {
            continue;
        }
        let elsewhere: BTreeSet<Entities> = sample.included().filter(is_member).map(kind_of).collect();
        bail!(
            "the group `{level}` has no results for {}, only for {}, and groups are compared within one task, space, \
             template cohort, resolution and pipeline\n  \
             help: process all groups alike, or select what they share with --task-id, --space, --pipeline or \
             --bids-filter-file",
            kind_of(analysis.records[0]),
            enumerate(elsewhere)
        );
    }
    Ok(())
}

fn check_maps_are_known(settings: &Settings, analyses: &[Analysis], sample: &Sample) -> Result<()> {
    let has_matrices = analyses.iter().any(|analysis| !analysis.networks.is_empty());
    for name in &settings.maps {
        let is_tested = analyses.iter().flat_map(Analysis::measures).any(|measure| measure.name == *name);
        if is_tested || name == MATRICES && has_matrices {
            continue;
        }
        let files =
            sample.included().flat_map(Record::valid_parts).flat_map(|record| record.maps().chain(record.matrices()));
        let known: BTreeSet<&str> = files.map(|(name, _)| name).collect();
        // Where they are there and cannot be tested, a warning has said why; not so where --measures rules them out.
        ensure!(
            settings.measures.is_empty() && known.contains(name.as_str()),
            "there are no results called `{name}`, only {}{}",
            enumerate(&known),
            suggest::help(name, &known)
        );
    }
    Ok(())
}
