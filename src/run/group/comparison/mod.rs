//! Pipelines side by side, wherever a task and space have several. The method is `restmap_stats::pipelines`.

mod tables;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use restmap_core::domain::Domain;
use restmap_core::image::Mask;
use restmap_core::journal::Journal;
use restmap_io::bids::name::Entities;
use restmap_io::nifti::{self, Header, Scan};
use restmap_signal::recipe::{AmplitudeMeasure, Recipe, Trends};
use restmap_stats::averaging::Measurements;
use restmap_stats::design::{Question, Test};
use restmap_stats::pipelines::{Candidate, Costs, Ingredients, METHOD, RegionFigures, compare};
use restmap_stats::retest::Repeats;
use serde::Serialize;
use serde_json::to_string;

use self::tables::Tables;
use super::analysis::Analysis;
use super::inputs::{CommonDomain, Input, MapFiles};
use super::measures::Measure;
use super::networks::Findings;
use super::retest;
use super::updater::Updater;
use crate::Monitor;
use crate::store::fingerprint::Fingerprint;
use crate::store::group::summary::{ComparedMeasure, PipelineComparison, PipelineFigures};
use crate::store::group::{RecordPath, Stem, Wanted};
use crate::store::record::Role;

/// One pipeline's analysis, with what its tests found.
pub(super) struct Member<'a> {
    analysis: &'a Analysis<'a>,
    figures: PipelineFigures,
}

impl<'a> Member<'a> {
    pub(super) fn new(analysis: &'a Analysis<'a>, findings: Findings) -> Self {
        let dof_lost: Vec<f64> = analysis.records.iter().filter_map(|record| record.qc.dof_lost).collect();
        let group_sds: Vec<f64> = findings.spreads.iter().map(|spread| spread.sd).collect();
        let figures = PipelineFigures {
            pipeline: analysis.pipeline.clone(),
            costs: Costs::new(&dof_lost, findings.qcfc, &group_sds),
            spreads: findings.spreads,
            findings: findings.contrasts,
        };
        Self { analysis, figures }
    }
}

/// Stores `pipelines.tsv` and `blocks.tsv`; nothing where no two pipelines can be compared.
pub(super) fn update(members: &[Member], updater: &mut Updater) -> Result<Option<RecordPath<Vec<PipelineComparison>>>> {
    let mut by_name = BTreeMap::<&Entities, Vec<&Member>>::new();
    for member in members.iter().filter(|member| !member.analysis.is_paired) {
        by_name.entry(&member.analysis.name).or_default().push(member);
    }
    let comparable = by_name.values().filter(|members| members.len() > 1);
    let sets: Vec<PipelineSet> = comparable.map(|members| PipelineSet::new(members)).collect::<Result<_>>()?;
    if sets.is_empty() {
        return Ok(None);
    }

    let wanted = Wanted { stem: &Stem::default(), kind: "comparison", fingerprint: Fingerprint::new(&(), &sets)? };
    let monitor = updater.monitor;
    let stored = updater.obtain(&wanted, |draft| {
        draft.journal.method(METHOD);
        let mut tables = Tables::new();
        let mut comparisons = Vec::new();
        for set in &sets {
            let comparison = set.compare(monitor, &mut draft.journal)?;
            tables.add(set.name, &comparison);
            comparisons.push(comparison);
        }
        for table in tables.into_artifacts() {
            draft.put(&table)?;
        }
        Ok(comparisons)
    })?;
    Ok(Some(stored.path))
}

/// All that is compared for one task and space.
#[derive(Serialize)]
struct PipelineSet<'a> {
    name: &'a Entities,
    pipelines: Vec<PipelineFigures>,
    domains: Vec<&'a CommonDomain>,
    /// Of the first pipeline's runs.
    grey_matter_masks: Vec<Input<'a>>,
    amplitudes: Vec<Amplitude<'a>>,
}

/// One standardised amplitude, in each pipeline that has it.
#[derive(Serialize)]
struct Amplitude<'a> {
    name: &'a str,
    title: String,
    pipelines: Vec<PipelineMaps<'a>>,
}

#[derive(Serialize)]
struct PipelineMaps<'a> {
    pipeline: &'a str,
    ingredients: Ingredients,
    test: &'a Test,
    repeats: Option<Repeats>,
    maps: &'a [Input<'a>],
    /// Absent unless every run has one.
    controls: Option<Vec<Input<'a>>>,
}

impl<'a> PipelineSet<'a> {
    fn new(members: &[&Member<'a>]) -> Result<Self> {
        let analyses: Vec<&Analysis> = members.iter().map(|member| member.analysis).collect();
        let mut amplitudes = Vec::new();
        for kind in AmplitudeMeasure::ALL {
            // Woletz et al. compare the maps that are divided by their mean over the brain, whose null value is 1.
            let is_wanted = |map: &&Measure| map.kind() == Some(kind.key()) && map.meaning().null_value == Some(1.0);
            let mut name = None;
            let mut pipelines = Vec::new();
            for analysis in &analyses {
                if let Some(measure) = analysis.maps.iter().find(is_wanted) {
                    name = Some(&measure.name);
                    pipelines.push(PipelineMaps::new(analysis, measure, kind)?);
                }
            }
            if let Some(name) = name {
                amplitudes.push(Amplitude { name, title: kind.to_string(), pipelines });
            }
        }
        let first = analyses[0];
        let grey_matter = Role::Mask { label: "GM".into() };
        Ok(Self {
            name: &first.name,
            pipelines: members.iter().map(|member| member.figures.clone()).collect(),
            domains: analyses.iter().filter_map(|analysis| analysis.domain.as_ref()).collect(),
            grey_matter_masks: first.records.iter().filter_map(|record| first.input(record, &grey_matter)).collect(),
            amplitudes,
        })
    }

    fn compare(&self, monitor: &Monitor, journal: &mut Journal) -> Result<PipelineComparison> {
        let mut measures = Vec::new();
        if let Some(grey_matter) = self.grey_matter(journal)? {
            for Amplitude { name, title, pipelines } in &self.amplitudes {
                let mut candidates = Vec::new();
                for maps in pipelines {
                    monitor.check()?;
                    candidates.push(maps.candidate(&grey_matter)?);
                }
                let comparison = compare(&candidates, journal);
                measures.push(ComparedMeasure { name: (*name).into(), title: title.clone(), comparison });
            }
        }
        Ok(PipelineComparison { name: self.name.to_string(), measures, pipelines: self.pipelines.clone() })
    }

    /// The voxels of every run's mask that are grey matter in at least half of the runs.
    fn grey_matter(&self, journal: &mut Journal) -> Result<Option<CommonDomain>> {
        let Some((first, others)) = self.domains.split_first() else { return Ok(None) };
        let mut common = first.complete();
        for other in others {
            common = common.subset(&common.voxels()?.columns_within(other.complete().voxels()?));
        }
        if common.is_empty() {
            journal.warn("no voxel lies in every run's brain mask, so the pipelines' maps are not compared");
            return Ok(None);
        }
        let mut votes = vec![0; common.len()];
        for input in &self.grey_matter_masks {
            for location in common.voxels()?.columns_within(&input.mask()?) {
                votes[location] += 1;
            }
        }
        let runs = self.grey_matter_masks.len();
        if runs == 0 {
            journal.warn("there are no grey-matter maps, so pipelines are compared over the whole brain");
        }
        CommonDomain::new(common.retain(|location| 2 * votes[location] >= runs)).map(Some)
    }
}

impl<'a> PipelineMaps<'a> {
    fn new(analysis: &'a Analysis<'a>, measure: &'a Measure<'a>, kind: AmplitudeMeasure) -> Result<Self> {
        let test = measure.tests.iter().find(|test| test.question() == Question::Mean);
        let control = Role::Control { measure: measure.name.clone() };
        Ok(Self {
            pipeline: &analysis.pipeline,
            ingredients: ingredients(&measure.inputs[0].record.recipe, kind)?,
            test: test.context("every analysis has a one-sample test")?,
            repeats: retest::repeats(&measure.inputs).filter(|_| analysis.has_retests()),
            maps: &measure.inputs,
            controls: measure.inputs.iter().map(|input| analysis.input(input.record, &control)).collect(),
        })
    }

    fn candidate(&self, grey_matter: &CommonDomain) -> Result<Candidate<'_>> {
        let repeats = self.repeats.as_ref();
        let figures = RegionFigures::of(self.test, repeats, &MapFiles { inputs: self.maps, common: grey_matter }, 1)?;
        let mut controls = Vec::new();
        if let Some(inputs) = &self.controls {
            let files = ControlFiles::new(inputs, &grey_matter.domain)?;
            controls = RegionFigures::of(self.test, repeats, &files, files.first.frames)?;
        }
        let subjects = self.test.design.subjects().levels.len();
        Ok(Candidate { pipeline: self.pipeline, ingredients: &self.ingredients, subjects, figures, controls })
    }
}

/// Detrending counts as a block of the measures that it is applied to.
fn ingredients(recipe: &Recipe, kind: AmplitudeMeasure) -> Result<Ingredients> {
    let mut blocks: BTreeSet<String> = recipe.regressors.iter().map(|block| block.name()).collect();
    if recipe.amplitude.detrend.contains(&kind) {
        blocks.insert(if recipe.amplitude.trends == Trends::Exploratory { "Expl" } else { "Detr" }.into());
    }
    let mut rest = recipe.without_description();
    rest.regressors.clear();
    rest.amplitude.detrend.clear();
    rest.amplitude.trends = Trends::default();
    Ok(Ingredients { blocks, band: to_string(&recipe.amplitude.band_hz)?, rest: to_string(&rest)? })
}

/// Each run's repetitions of the control, one after the other. They lie on a coarser grid than the maps.
struct ControlFiles<'a> {
    inputs: &'a [Input<'a>],
    first: Header,
    grey_matter: Mask,
}

impl<'a> ControlFiles<'a> {
    fn new(inputs: &'a [Input<'a>], grey_matter: &Domain) -> Result<Self> {
        let first = nifti::read_header(inputs[0].file.path())?;
        Ok(Self { inputs, grey_matter: grey_matter.voxels()?.resampled(&first.grid), first })
    }
}

impl Measurements for ControlFiles<'_> {
    fn element_count(&self) -> usize {
        self.grey_matter.len() * self.first.frames
    }

    fn load(&self, run: usize) -> Result<Vec<f32>> {
        let path = self.inputs[run].file.path();
        let file = Scan::open(&[path.to_owned()])?;
        ensure!(
            file.header.frames == self.first.frames && file.header.grid.matches(&self.first.grid),
            "{} differs from the other controls in its shape",
            path.display()
        );
        let mut values = Vec::new();
        file.stream(self.first.frames, |_, repetition| {
            let repetition = repetition.to_vec();
            values.extend(self.grey_matter.indices().map(|index| repetition[index]));
            Ok(())
        })?;
        Ok(values)
    }
}
