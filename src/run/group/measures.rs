//! Which maps and matrices an analysis tests. They are known by the roles and meanings in the records, so a new
//! measure of the participant level needs nothing here.

use restmap_io::bids::acquisition::ACQUISITION;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};
use restmap_core::artifact::Meaning;
use restmap_core::journal::{Journal, enumerate_some};
use restmap_draw::matrix::Nodes;
use restmap_io::bids::name::Entities;
use restmap_stats::design::Test;

use super::analysis::{Analysis, conditions};
use super::cohort::Cohort;
use super::coverage::NoCommonVoxel;
use super::design::{Designer, Means, Measurement};
use super::inputs::Input;
use super::{GroupIca, Settings, checks, coverage, ica, protocols};
use crate::store::group::packed::Numbers;
use crate::store::group::summary::NodeList;
use crate::store::read;
use crate::store::record::{Record, Role, StoredArtifact};

/// What `--maps` and `--measures` call the matrices of all atlases.
pub(crate) const MATRICES: &str = "matrix";

/// One kind of map, or the matrices of one atlas.
pub(super) struct Measure<'a> {
    /// The map's measure, or the atlas.
    pub(super) name: String,
    /// One for each run that has it; never none.
    pub(super) inputs: Vec<Input<'a>>,
    pub(super) tests: Vec<Test>,
}

impl Measure<'_> {
    pub(super) fn meaning(&self) -> Meaning {
        self.inputs[0].stored.meaning.clone().unwrap_or_else(|| Meaning::new(&self.name, ""))
    }

    /// What `--measures` calls it.
    pub(super) fn kind(&self) -> Option<&str> {
        kind_of(self.inputs[0].stored)
    }

    /// Of each input.
    pub(super) fn mean_fd(&self) -> Vec<Option<f64>> {
        self.inputs.iter().map(|input| input.record.qc.mean_fd).collect()
    }
}

/// The matrices between some nodes.
pub(super) struct Network<'a> {
    pub(super) measure: Measure<'a>,
    pub(super) nodes: NodeList,
    /// If there is one, the inputs are denoised scans, and the nodes its components.
    pub(super) group_ica: Option<&'a GroupIca>,
}

pub(super) fn node_list(nodes: Nodes) -> NodeList {
    NodeList { names: nodes.names, networks: nodes.networks, coordinates: Numbers(nodes.centres.concat()) }
}

/// The key of a product begins with the name of its measure: `alff`, `seed:PCC`, `atlas:power264`.
fn kind_of(file: &StoredArtifact) -> Option<&str> {
    match file.product.as_deref()?.split(':').next()? {
        "atlas" => Some(MATRICES),
        kind => Some(kind),
    }
}

/// The inputs that the flags ask for, by the name of their measure or atlas.
#[derive(Default)]
struct Selected<'a> {
    maps: BTreeMap<&'a str, Vec<Input<'a>>>,
    matrices: BTreeMap<&'a str, Vec<Input<'a>>>,
}

fn select<'a>(analysis: &Analysis<'a>, settings: &Settings) -> Selected<'a> {
    let is_named = |name: &str| settings.maps.iter().any(|asked| asked == name);
    let is_of_kind = |file: &StoredArtifact| {
        settings.measures.is_empty() || settings.measures.iter().any(|asked| kind_of(file) == Some(asked))
    };
    let mut selected = Selected::default();
    for record in analysis.records.iter().flat_map(|record| record.valid_parts()) {
        for (name, file) in record.maps() {
            let is_quality = file.meaning.as_ref().is_some_and(Meaning::is_quality);
            if is_of_kind(file) && (is_named(name) || settings.maps.is_empty() && !is_quality) {
                selected.maps.entry(name).or_default().push(Input::new(analysis.output, record, file));
            }
        }
        for (atlas, file) in record.matrices() {
            if is_of_kind(file) && (settings.maps.is_empty() || is_named(MATRICES) || is_named(atlas)) {
                selected.matrices.entry(atlas).or_default().push(Input::new(analysis.output, record, file));
            }
        }
    }
    selected
}

fn denoised_scans<'a>(analysis: &Analysis<'a>) -> Result<Vec<Input<'a>>> {
    let mut scans = Vec::new();
    for &record in &analysis.records {
        scans.push(analysis.input(record, &Role::Denoised).with_context(|| {
            let run = &record.run;
            format!("{run} has no denoised scan for group ICA\n  help: run the participant level with --save-denoised")
        })?);
    }
    Ok(scans)
}

/// Gives an analysis its domain, its measures and their tests.
pub(super) fn add<'a>(
    analysis: &mut Analysis<'a>,
    settings: &'a Settings,
    cohort: &Cohort,
    journal: &mut Journal,
) -> Result<()> {
    if !analysis.is_paired {
        checks::warn_of_versions(&analysis.records, journal);
    }
    let Selected { mut maps, mut matrices } = select(analysis, settings);
    // The name has the cohort only where there are several.
    let space = analysis.name.space().in_cohort(analysis.records[0].run.get("cohort"));
    let has_common_space = !space.is_individual();
    if settings.group_ica.is_some() {
        ensure!(has_common_space, "group ICA needs scans in a common space");
        matrices.insert(ica::NAME, denoised_scans(analysis)?);
    }
    if !has_common_space && !maps.is_empty() {
        journal.warn("maps in the subjects' own spaces cannot be compared voxel by voxel, so only matrices are tested");
        maps.clear();
    }
    if settings.group_ica.is_some() || !maps.is_empty() {
        match coverage::of_runs(analysis.output, &analysis.records, space, settings.design.min_coverage, journal) {
            Ok(domain) => analysis.domain = Some(domain),
            // Matrices need no common voxels.
            Err(error) if error.is::<NoCommonVoxel>() && settings.group_ica.is_none() && !matrices.is_empty() => {
                journal.warn(format!("only matrices are tested, since {error}"));
                maps.clear();
            }
            Err(error) => return Err(error),
        }
    }

    let untested = |(name, inputs): (&str, _)| Measure { name: name.into(), inputs, tests: Vec::new() };
    let mut maps: Vec<Measure> = maps.into_iter().map(untested).collect();
    maps.sort_by_key(|measure| !measure.meaning().is_comparable);
    for measure in maps {
        let tested = with_tests(measure, analysis, settings, cohort, journal)?;
        analysis.maps.extend(tested);
    }
    for measure in matrices.into_iter().map(untested) {
        let Some(measure) = with_tests(measure, analysis, settings, cohort, journal)? else { continue };
        let group_ica = settings.group_ica.as_ref().filter(|_| measure.name == ica::NAME);
        let nodes = match group_ica {
            Some(group_ica) => NodeList { names: group_ica.kept_names(), ..NodeList::default() },
            None => node_list(read::nodes(analysis.output, measure.inputs[0].record, &measure.name)?),
        };
        analysis.networks.push(Network { measure, nodes, group_ica });
    }
    let measures = Vec::from_iter(analysis.measures());
    checks::warn_of_origins(&measures, &analysis.records, journal);
    protocols::warn(&measures, journal);
    let paired = settings.design.paired.as_ref().map(|pairing| pairing.key.as_str());
    protocols::warn_of_unlike_scans(&measures, paired, journal);
    if !analysis.is_paired {
        protocols::warn_of_little_freedom(&measures, &analysis.pipeline, journal);
    }
    Ok(())
}

fn measurement_of(record: &Record, cohort: &Cohort) -> Measurement {
    Measurement {
        entities: conditions(record),
        scan: cohort.place_of(&record.run).expect("the cohort has all included runs"),
        session: record.run.only(&["ses"]).to_string(),
        run: record.run.only(&ACQUISITION).without(&["sub"]).to_string(),
        mean_fd: record.qc.mean_fd,
        dof: record.qc.dof,
    }
}

/// None, with a warning, if it cannot be tested since some runs lack it.
fn with_tests<'a>(
    measure: Measure<'a>,
    analysis: &Analysis,
    settings: &Settings,
    cohort: &Cohort,
    journal: &mut Journal,
) -> Result<Option<Measure<'a>>> {
    checks::same_inputs(analysis.output, &measure, journal)?;
    let measurements = Vec::from_iter(measure.inputs.iter().map(|input| measurement_of(input.record, cohort)));
    let designer = Designer {
        measurements: &measurements,
        cohort,
        settings: &settings.design,
        pairing: settings.design.paired.as_ref().filter(|_| analysis.is_paired),
        means: if measure.meaning().null_value == Some(1.0) { Means::AgainstZeroAndOne } else { Means::AgainstZero },
    };
    let tests = designer.tests(journal);
    if measure.inputs.len() >= analysis.records.len() {
        return Ok(Some(Measure { tests: tests?, ..measure }));
    }

    let name = &measure.name;
    let pipeline = &analysis.pipeline;
    let present: BTreeSet<&Entities> = measurements.iter().map(|measurement| &measurement.entities).collect();
    let lacking = analysis.records.iter().filter(|record| !present.contains(&conditions(record)));
    let lacking: Vec<Entities> = lacking.map(|record| record.run.without(&["space", "res"])).collect();
    journal.warn(format!("the pipeline {pipeline} has no {name} for {}", enumerate_some(&lacking)));
    match tests {
        Ok(tests) => Ok(Some(Measure { tests, ..measure })),
        Err(error) => {
            journal.warn(format!("{name} of the pipeline {pipeline} was not tested: {error:#}"));
            Ok(None)
        }
    }
}
