//! Sorting the sample into analyses, and checking that each can be done.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use restmap_core::image::Mask;
use restmap_core::journal::{Journal, count, enumerate, enumerate_some};
use restmap_core::suggest;
use restmap_io::bids::discover::is_individual;
use restmap_io::bids::name::Entities;
use restmap_io::nifti;
use serde_json::{Value, json};

use super::Settings;
use super::cohort::Cohort;
use super::design::{Designer, Observation, Pairing, Test};
use super::sample::Sample;
use crate::report::matrix::Nodes;
use crate::report::measure;
use crate::run::stored;
use crate::store::record::{Record, Role, StoredArtifact};

/// One kind of map, or the matrices of one atlas.
pub(super) struct Measure<'a> {
    /// The map's measure, or the atlas.
    pub(super) name: String,
    /// For matrices.
    pub(super) nodes: Option<Nodes>,
    /// One for each observation.
    pub(super) files: Vec<(&'a Record, &'a StoredArtifact)>,
    pub(super) tests: Vec<Test>,
}

/// The results of one pipeline for one task and space, or of two conditions that are paired.
pub(super) struct Analysis<'a> {
    pub(super) name: Entities,
    pub(super) pipeline: String,
    pub(super) is_paired: bool,
    pub(super) records: Vec<&'a Record>,
    /// The voxels that lie in every run's mask; absent where voxels do not correspond.
    pub(super) mask: Option<Mask>,
    pub(super) measures: Vec<Measure<'a>>,
}

impl Analysis<'_> {
    pub(super) fn title(&self) -> String {
        let name = self
            .name
            .with("pipeline", &self.pipeline)
            .without(&["space"])
            .to_string()
            .replace('_', ", ")
            .replace('-', " ");
        if self.is_paired { format!("Paired: {name}") } else { format!("Results: {name}") }
    }

    pub(super) fn test_count(&self) -> usize {
        self.measures.iter().map(|measure| measure.tests.len()).sum()
    }

    /// The start of a file name, with the session first where it is tested apart.
    pub(super) fn entities(&self, session: Option<&str>, more: &[(&str, &str)]) -> Entities {
        let start = session.map_or_else(Entities::default, |session| Entities::default().with("ses", session));
        self.name
            .iter()
            .chain(more.iter().copied())
            .chain([("desc", self.pipeline.as_str())])
            .fold(start, |name, (key, value)| name.with(key, value))
    }

    pub(super) fn describe(&self) -> String {
        let mut text = format!("{}\n", self.title());
        for Measure { name, tests, .. } in &self.measures {
            tests.iter().for_each(|test| {
                text += &format!(
                    "  {name}, {}: {} of {}\n",
                    test.title(),
                    test.description,
                    count(test.rows.len(), "subject")
                )
            });
        }
        text
    }
}

impl Measure<'_> {
    /// What a test's sidecars say about its input.
    pub(super) fn provenance(&self, observations: impl Iterator<Item = usize>) -> Value {
        let files = observations.map(|observation| self.files[observation]);
        let (mut sums, mut recipes) = (serde_json::Map::new(), BTreeMap::new());
        for (record, file) in files {
            sums.insert(format!("bids::{}", file.path), json!(file.sha256));
            recipes.insert(&record.pipeline, &record.recipe);
        }
        json!({"Settings": recipes, "Sources": Vec::from_iter(sums.keys()), "SourceChecksums": sums})
    }
}

/// A record's entities, with its pipeline as one of them.
fn conditions(record: &Record) -> Entities {
    record.run.with("pipeline", &record.pipeline)
}

pub(super) fn analyses<'a>(
    settings: &Settings,
    sample: &'a Sample,
    cohort: &Cohort,
    journal: &mut Journal,
) -> Result<Vec<Analysis<'a>>> {
    let varies = |key: &&str| {
        sample
            .included()
            .map(|record| record.run.get(key).map(|value| value.trim_start_matches('0')))
            .collect::<BTreeSet<_>>()
            .len()
            > 1
    };
    let keys: Vec<&str> = ["task", "space"].into_iter().chain(["cohort", "res"].into_iter().filter(varies)).collect();
    let mut families = BTreeMap::<(bool, Entities, bool, &str), Vec<&Record>>::new();
    for record in sample.included() {
        families
            .entry((false, record.run.only(&keys), record.pipeline != "default", &record.pipeline))
            .or_default()
            .push(record);
        if let Some(pairing) =
            settings.design.paired.as_ref().filter(|pairing| pairing.side(&conditions(record)).is_some())
        {
            let pipeline = if pairing.key == "pipeline" { &pairing.values[0] } else { &record.pipeline };
            let name = record.run.only(&keys).without(&[&pairing.key]);
            families.entry((true, name, pipeline != "default", pipeline)).or_default().push(record);
        }
    }
    if let Some(Pairing { key, values }) = &settings.design.paired {
        let found: BTreeSet<String> =
            sample.included().filter_map(|record| conditions(record).get(key).map(String::from)).collect();
        let lacking =
            values.iter().find(|value| !found.iter().any(|own| restmap_io::bids::name::same_value(key, value, own)));
        if let Some(value) = lacking {
            bail!(
                "--paired: no included run has {key}-{value}; there are {}",
                if found.is_empty() { "none".into() } else { enumerate(&found) }
            );
        }
    }

    let (mut analyses, several, mut too_small) = (Vec::new(), families.len() > 1, None);
    for ((is_paired, name, _, pipeline), records) in families {
        let mut analysis =
            Analysis { name, pipeline: pipeline.into(), is_paired, records, mask: None, measures: Vec::new() };
        let subjects: BTreeSet<&str> = analysis.records.iter().map(|record| record.run.subject()).collect();
        if subjects.len() < 2 && several && !is_paired {
            let message = format!(
                "only sub-{} has results for {} with the pipeline {pipeline}, so there are no statistics for them",
                enumerate(subjects),
                analysis.name
            );
            journal.warn(&message);
            too_small = Some(message);
            continue;
        }
        complete(&mut analysis, settings, cohort, journal)
            .with_context(|| format!("{}, pipeline {pipeline}", analysis.name))?;
        analyses.push(analysis);
    }
    ensure!(!analyses.is_empty(), too_small.unwrap_or_default());
    let is_known = |name: &&String| {
        analyses
            .iter()
            .flat_map(|analysis| &analysis.measures)
            .any(|measure| measure.name == **name || *name == "matrix" && measure.nodes.is_some())
    };
    if let Some(unknown) = settings.maps.iter().find(|name| !is_known(name)) {
        let known: BTreeSet<&str> =
            sample.included().flat_map(|record| record.maps().chain(record.matrices())).map(|(name, _)| name).collect();
        bail!("there are no results called `{unknown}`, only {}{}", enumerate(&known), suggest::help(unknown, &known));
    }
    ensure!(
        analyses.iter().any(|analysis| analysis.test_count() > 0),
        "there is no map or matrix that can be compared between subjects"
    );
    Ok(analyses)
}

fn complete<'a>(
    analysis: &mut Analysis<'a>,
    settings: &Settings,
    cohort: &Cohort,
    journal: &mut Journal,
) -> Result<()> {
    let (output, records) = (&settings.source.output_dir, &analysis.records);
    check_settings(records, journal)?;
    let wanted = |name: &str, by_default: bool| {
        if settings.maps.is_empty() { by_default } else { settings.maps.iter().any(|map| map == name) }
    };
    let is_of_kind = |file: &StoredArtifact| {
        let kind = file
            .product
            .as_deref()
            .and_then(|product| product.split(':').next())
            .map(|kind| kind.replace("atlas", "matrix"));
        settings.measures.is_empty() || kind.is_some_and(|kind| settings.measures.contains(&kind))
    };
    let mut found = BTreeMap::<(bool, bool, &str), Vec<(&Record, &StoredArtifact)>>::new();
    for &record in records {
        for (name, file) in record
            .maps()
            .filter(|(name, file)| is_of_kind(file) && wanted(name, !measure::Measure::named(name).is_quality))
        {
            found.entry((false, !measure::Measure::named(name).comparable, name)).or_default().push((record, file));
        }
        for (atlas, file) in record
            .matrices()
            .filter(|(atlas, file)| is_of_kind(file) && (wanted("matrix", true) || wanted(atlas, true)))
        {
            found.entry((true, false, atlas)).or_default().push((record, file));
        }
    }
    if settings.group_ica.is_some() {
        ensure!(!is_individual(analysis.name.get("space")), "group ICA needs scans in a common space");
        let denoised = |&record: &&'a Record| {
            let file = record.find(&Role::Denoised);
            Ok((
                record,
                file.with_context(|| {
                    format!(
                        "{} has no denoised scan for group ICA\n  help: run the participant level with --save-denoised",
                        record.run
                    )
                })?,
            ))
        };
        found.insert((true, false, super::ica::NAME), records.iter().map(denoised).collect::<Result<_>>()?);
    }
    if settings.group_ica.is_some() || found.keys().any(|(is_matrix, ..)| !is_matrix) {
        if is_individual(analysis.name.get("space")) {
            journal.warn(
                "maps in the subjects' own spaces cannot be compared voxel by voxel, so only matrices are tested",
            );
            found.retain(|(is_matrix, ..), _| *is_matrix);
        } else {
            analysis.mask = Some(common_mask(output, records, journal)?);
        }
    }

    for ((is_matrix, _, name), files) in found {
        check_files(output, name, &files, analysis.mask.as_ref().filter(|_| !is_matrix), journal)?;
        let observation =
            |(record, _): &(&Record, _)| Observation { entities: conditions(record), mean_fd: record.qc.mean_fd };
        let designer = Designer {
            observations: &files.iter().map(observation).collect::<Vec<_>>(),
            cohort,
            settings: &settings.design,
        };
        let tests = designer.tests(settings.design.paired.as_ref().filter(|_| analysis.is_paired), journal);
        let tests = if files.len() < records.len() {
            let lacking = records.iter().filter(|record| !files.iter().any(|(own, _)| std::ptr::eq(*own, **record)));
            let lacking: Vec<_> = lacking.map(|record| record.run.without(&["space", "res"])).collect();
            journal.warn(format!("the pipeline {} has no {name} for {}", analysis.pipeline, enumerate_some(&lacking)));
            match tests {
                Ok(tests) => tests,
                Err(error) => {
                    journal.warn(format!("{name} of the pipeline {} was not tested: {error:#}", analysis.pipeline));
                    continue;
                }
            }
        } else {
            tests?
        };
        let nodes = match settings.group_ica.as_ref().filter(|_| name == super::ica::NAME) {
            Some(ica) => {
                Some(Nodes { names: ica.kept.iter().map(|k| format!("IC{}", k + 1)).collect(), ..Nodes::default() })
            }
            None => is_matrix.then(|| stored::nodes(output, files[0].0, name)).transpose()?,
        };
        analysis.measures.push(Measure { name: name.into(), nodes, files, tests });
    }
    Ok(())
}

/// The paths and values at which two JSON values differ.
fn differences(path: &str, a: &Value, b: &Value) -> Vec<String> {
    match (a.as_object(), b.as_object()) {
        (Some(first), Some(second)) => {
            let keys: BTreeSet<&String> =
                first.keys().chain(second.keys()).filter(|key| *key != "description").collect();
            keys.into_iter().flat_map(|key| differences(&format!("{path}{key}."), &a[key], &b[key])).collect()
        }
        _ => Vec::from_iter((a != b).then(|| format!("{} is {a} and {b}", path.trim_end_matches('.')))),
    }
}

fn check_settings(records: &[&Record], journal: &mut Journal) -> Result<()> {
    let mut firsts = BTreeMap::new();
    for record in records {
        let first: &Record = firsts.entry(&record.pipeline).or_insert(*record);
        ensure!(
            first.recipe.computes_like(&record.recipe),
            "{} and {} were made with different settings: {}\n  help: run the participant level again with the same settings for all",
            first.run,
            record.run,
            differences("", &json!(first.recipe), &json!(record.recipe)).join("; ")
        );
    }
    let versions: BTreeSet<&String> = records.iter().map(|record| &record.version).collect();
    if versions.len() > 1 {
        journal.warn(format!("the results are from different releases of restmap: {}", enumerate(versions)));
    }
    Ok(())
}

fn common_mask(output: &Path, records: &[&Record], journal: &mut Journal) -> Result<Mask> {
    let first = stored::brain_mask(output, records[0])?;
    let missing_in = |record: &&Record| {
        let mask = stored::brain_mask(output, record)?;
        ensure!(
            mask.grid().matches(first.grid()),
            "the maps are on different grids: {} has {}, but {} has {}\n  help: resample the scans to one grid, or leave one kind out with --exclude",
            record.mask("brain").map_or("", |file| &file.path),
            mask.grid(),
            records[0].run,
            first.grid()
        );
        Ok(first.indices().map(|index| !mask.contains(index)).collect::<Vec<bool>>())
    };
    let either = |a: Vec<bool>, b: Vec<bool>| Ok(a.into_iter().zip(b).map(|(a, b)| a || b).collect());
    let missing = records.par_iter().map(missing_in).try_reduce(|| vec![false; first.len()], either)?;
    let common = first.retain(|column| !missing[column]);
    let usual = restmap_core::numeric::summary::quantile(records.iter().map(|record| record.qc.n_voxels as f64), 0.5);
    let smallest = records
        .iter()
        .min_by_key(|record| record.qc.n_voxels)
        .map_or_else(String::new, |record| record.run.to_string());
    ensure!(!common.is_empty(), "no voxel lies in every run's brain mask; the smallest is that of {smallest}");
    if (common.len() as f64) < 0.8 * usual {
        journal.warn(format!("only {} voxels lie in every brain mask, while the median mask has {usual}; the smallest is that of {smallest}", common.len()));
    }
    Ok(common)
}

/// Checks that the files of a measure are there, mean the same, and lie on the mask's grid.
fn check_files(
    output: &Path,
    name: &str,
    files: &[(&Record, &StoredArtifact)],
    mask: Option<&Mask>,
    journal: &mut Journal,
) -> Result<()> {
    let definition = |(record, file): &(&Record, &StoredArtifact)| {
        file.product.as_ref().and_then(|product| record.products.get(product).cloned())
    };
    if let Some(other) = files.iter().find(|file| definition(file) != definition(&files[0])) {
        bail!(
            "{} and {} were made with different settings: {name} is not defined alike\n  help: run the participant level again with the same seeds and atlases for all",
            files[0].1.path,
            other.1.path
        );
    }
    let is_changed = |(_, file): &(&Record, &StoredArtifact)| {
        let path = output.join(&file.path);
        match (mask, &file.role) {
            (Some(mask), Role::Map { .. }) => {
                let grid = nifti::read_header(&path)?.grid;
                ensure!(
                    grid.matches(mask.grid()),
                    "the maps are on different grids: {} has {grid}, but the masks have {}",
                    path.display(),
                    mask.grid()
                );
            }
            _ => drop(restmap_io::open(&path)?),
        }
        Ok(file.verify(output).is_err().then(|| file.path.clone()))
    };
    let changed: Vec<String> =
        files.par_iter().map(is_changed).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    if !changed.is_empty() {
        journal.warn(format!(
            "changed since the participant level wrote them, and used as they are: {}",
            enumerate_some(&changed)
        ));
    }
    Ok(())
}
