//! The pipelines of one run, from the scan in memory to their records.

use std::path::Path;

use anyhow::{Result, anyhow};
use restmap_core::artifact::{Artifact, Data, Role};
use restmap_core::journal::Journal;
use restmap_io::json;
use restmap_signal::measures::{self, Denoising, Product};
use restmap_signal::pipeline::{Demand, DenoisedScan, denoise_all};
use restmap_signal::recipe::{Pipeline, Recipe};

use super::branches::{self, Leaf};
use super::load::{LoadedRun, READING_SHARE};
use super::measuring::Measuring;
use super::optional_inputs::OptionalInput;
use super::supplies::DeclaredSupplies;
use crate::report::components::Components;
use crate::report::exhibit::Exhibit;
use crate::store::atomic::Claim;
use crate::store::holdings::Worklist;
use crate::store::place::Place;
use crate::store::record::Record;
use crate::store::run_results::{Conclusion, RunResults};

/// A pipeline that has work to do on a run.
pub(super) struct DuePipeline<'a> {
    pub(super) pipeline: &'a Pipeline,
    pub(super) work: Worklist,
}

/// A record or an error for each pipeline, in their order.
pub(super) fn compute_all(run: &LoadedRun, claim: &Claim, pipelines: &[&DuePipeline]) -> Vec<Result<Record>> {
    let recipes: Vec<&Recipe> = pipelines.iter().map(|due| &due.pipeline.recipe).collect();
    let mut records = Vec::new();
    let mut writer = LeafWriter { run, claim, shared_files: Vec::new(), done: 0, total: pipelines.len() };
    branches::walk(run, &recipes, &mut |leaf, numbers| {
        let at_leaf: Vec<&DuePipeline> = numbers.iter().map(|&number| pipelines[number]).collect();
        match leaf.and_then(|leaf| writer.compute(leaf, &at_leaf)) {
            Ok(of_leaf) => records.extend(numbers.iter().copied().zip(of_leaf)),
            Err(error) => records.extend(numbers.iter().map(|&number| (number, Err(anyhow!("{error:#}"))))),
        }
    });
    records.sort_by_key(|(number, _)| *number);
    records.into_iter().map(|(_, record)| record).collect()
}

/// Takes the pipelines of each leaf to their records, one after the other.
struct LeafWriter<'a> {
    run: &'a LoadedRun<'a>,
    claim: &'a Claim,
    /// The files that all pipelines share, and that one of them has put in place.
    shared_files: Vec<String>,
    done: usize,
    total: usize,
}

impl LeafWriter<'_> {
    fn compute(&mut self, leaf: &Leaf, pipelines: &[&DuePipeline]) -> Result<Vec<Result<Record>>> {
        self.report_progress("denoising")?;
        let supplies: Vec<_> =
            pipelines.iter().map(|due| DeclaredSupplies::new(self.run, due.pipeline.recipe.needs())).collect();
        let demands: Vec<Demand> = (pipelines.iter().zip(&supplies))
            .map(|(due, supplies)| Demand {
                recipe: &due.pipeline.recipe,
                supplies,
                has_amplitude: due.work.rests_on(Denoising::Amplitude),
                computes_amplitude: due.work.computes(Denoising::Amplitude),
            })
            .collect();
        let page = components_page(self.run, leaf)?;

        let mut records = Vec::new();
        for (due, scan) in pipelines.iter().zip(denoise_all(&leaf.scan, &demands)?) {
            let record = scan.and_then(|scan| self.compute_one(leaf, page.as_ref(), due, scan));
            if let Ok(record) = &record {
                let shared = record.outputs.iter().filter(|file| file.is_shared());
                self.shared_files.extend(shared.map(|file| file.path.clone()));
            }
            self.done += 1;
            records.push(record);
        }
        Ok(records)
    }

    fn report_progress(&self, stage: &str) -> Result<()> {
        let share = READING_SHARE + (1.0 - READING_SHARE) * self.done as f64 / self.total as f64;
        self.run.opened.meter.report(stage, share)
    }

    fn compute_one(
        &self,
        leaf: &Leaf,
        components_page: Option<&Artifact>,
        due: &DuePipeline,
        mut scan: DenoisedScan,
    ) -> Result<Record> {
        let DuePipeline { pipeline, work } = due;
        self.report_progress(&pipeline.label)?;
        let opened = self.run.opened;
        let output = &opened.settings.source.output_dir;
        let results = RunResults::new(self.claim, output, &opened.acquisition, pipeline, &self.shared_files);

        let mut sources = scan.sources()?;
        sources.add(scan.tsnr());
        let before_measures: Vec<_> = leaf.of_steps.iter().copied().chain([&sources]).collect();
        let mut journal = self.run.journal(&pipeline.recipe);
        for part in &before_measures {
            journal.append(&part.journal);
        }
        let refusal = refusal_of_connectivity(&scan, work, &opened.products, &mut journal)?;
        let has_connectivity = refusal.is_none() && work.rests_on(Denoising::Connectivity);

        let measuring = Measuring { run: opened, results: &results, work, has_connectivity };
        let common = before_measures.iter().flat_map(|part| &part.artifacts).chain(components_page);
        let measured = measuring.all(&mut scan, &Vec::from_iter(common))?;
        journal.append(&measured.journal);

        let (qc, quality) = scan.assess(has_connectivity)?;
        results.put_all(&Vec::from_iter(&quality.artifacts), None)?;
        journal.append(&quality.journal);

        let mut exhibits = read_exhibits(opened.acquisition.preprocessing_figures.iter().map(|file| file.path()))?;
        exhibits.extend(quality.figures.iter().map(Exhibit::from));
        exhibits.extend(early_mppca_exhibits(self.run, &pipeline.recipe)?);
        exhibits.extend(before_measures.iter().flat_map(|part| &part.figures).map(Exhibit::from));
        results.put_exhibits(&exhibits, None)?;

        let basis = opened.basis(&pipeline.recipe)?;
        let regressors = scan.regressors.names.clone();
        results.commit(work, Conclusion { basis, made: measured.products, refusal, regressors, qc, journal })
    }
}

/// Why there can be no connectivity, if any is wanted and there can be none. That is an error only where nothing else
/// is `wanted`.
fn refusal_of_connectivity(
    scan: &DenoisedScan,
    work: &Worklist,
    wanted: &[Product],
    journal: &mut Journal,
) -> Result<Option<String>> {
    if !work.rests_on(Denoising::Connectivity) {
        return Ok(None);
    }
    let wants_amplitude = wanted.iter().any(|product| measures::rests_on(&product.key, Denoising::Amplitude));
    match scan.check_connectivity(journal) {
        Ok(()) => Ok(None),
        Err(error) if wants_amplitude => Ok(Some(format!("{error:#}"))),
        Err(error) => Err(error),
    }
}

/// The page on which the user looks at a run's components and labels them, if the steps have judged any.
fn components_page(run: &LoadedRun, leaf: &Leaf) -> Result<Option<Artifact>> {
    let (Some(components), Some(verdicts)) = (leaf.scan.components, leaf.scan.verdicts) else { return Ok(None) };
    let view = Components {
        name: &Place::of_scan(&run.opened.acquisition.entities, "func").decomposition(&components.id),
        decomposition: &components.decomposition,
        labels: &verdicts.labels,
        p_signal: verdicts.p_signal.as_deref(),
        shown: verdicts.in_doubt.clone(),
        brain: run.series.domain().voxels()?,
        mean: &run.inputs.mean_image,
        repetition_time: run.series.repetition_time(),
    };
    let page = Data::Text { extension: "html", text: view.page().render()? };
    let description = "The run's independent components, to look at and to label";
    Ok(Some(Artifact::new("components", description, page).role(Role::Page)))
}

fn early_mppca_exhibits(run: &LoadedRun, recipe: &Recipe) -> Result<Vec<Exhibit>> {
    let inputs = run.opened.optional_inputs.meeting(recipe.needs());
    read_exhibits(inputs.into_iter().filter_map(|input| match input {
        OptionalInput::EarlyMppca(Some(files)) => Some(files.figures.path()),
        _ => None,
    }))
}

/// The figures that preprocessing has stored in some files.
fn read_exhibits<'a>(paths: impl Iterator<Item = &'a Path>) -> Result<Vec<Exhibit>> {
    Ok(paths.map(json::read::<Vec<Exhibit>>).collect::<Result<Vec<_>>>()?.concat())
}
