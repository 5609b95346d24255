//! The pipelines of one run, from the scan in memory to their files.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, ensure};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::censor::{Censoring, framewise_displacement};
use restmap_core::confounds::Confounds;
use restmap_core::image::{Mask, Series, Smoother};
use restmap_core::journal::{Journal, count};
use restmap_core::numeric::from_columns;
use restmap_core::numeric::summary::{mean, quantile};
use restmap_core::quality::{self, Quality, Sample};
use restmap_core::targets::is_mni;
use restmap_core::tissue::{Tissue, union_label};
use restmap_io::{nifti, tsv};
use restmap_signal::denoise::cleaner::Cleaner;
use restmap_signal::denoise::design::{Design, Sources};
use restmap_signal::denoise::recipe::{DummyScans, Recipe, Trends};
use restmap_signal::denoise::trends;
use restmap_signal::measures::amplitude::{self, Maps, Plan};

use super::connectivity::{self, Placed};
use super::job::{Job, Task};
use super::load::{self, Data};
use super::prepare::{Bench, Byproducts, Prepared};
use super::request::{Extra, is_connectivity};
use super::unit::{Spec, Summary, Unit};
use super::{bands, exhibits, local, physio};
use crate::store::atomic::Claim;
use crate::store::derivative::VERSION;
use crate::store::record::{Qc, Record, Role};

/// What the pipelines of a run share.
pub(super) struct Shared<'a> {
    pub(super) job: &'a Job<'a>,
    pub(super) data: &'a Data,
    pub(super) series: &'a Series,
    pub(super) voxels: &'a Series,
    pub(super) placed: Placed,
    pub(super) quality: Quality,
    pub(super) sample: Sample,
    /// The grey-matter probability of each column, where there is a map.
    pub(super) grey: Option<Vec<f32>>,
    /// These three are there if a pipeline asks for them.
    pub(super) bias: Option<Result<(Vec<f32>, Journal)>>,
    exploratory: Option<Result<(Array2<f64>, Journal)>>,
    global: Option<Array2<f64>>,
    bench: &'a Bench<'a>,
    byproducts: &'a [&'a Byproducts],
    inputs: BTreeMap<String, String>,
    table: Option<Confounds>,
}

/// One pipeline's regressors and operators.
pub(super) struct Model<'a> {
    pub(super) recipe: &'a Recipe,
    pub(super) design: Design,
    pub(super) plan: Option<Plan>,
    pub(super) fd_mm: Vec<f64>,
    pub(super) censoring: Censoring,
    /// An error here refuses connectivity, and leaves the amplitude measures.
    pub(super) cleaner: Result<Cleaner>,
}

/// Finished maps with their measures' names, for the region tables.
pub(super) type NamedMaps = Vec<(String, Vec<f32>)>;

/// What the tasks share, and each one's model.
pub(super) fn set_up<'a>(
    bench: &'a Bench<'a>,
    prepared: &'a Prepared,
    tasks: &[&'a Task],
) -> Result<(Shared<'a>, Vec<Result<Model<'a>>>)> {
    let (job, data) = (bench.job, bench.data);
    job.progress.report("regressors", 0.6)?;
    let recipes: Vec<&Recipe> = tasks.iter().map(|task| &task.pipeline.recipe).collect();
    let table = job.table.as_ref().map(|table| table.skip(data.dummy));
    let physiology = recipes.iter().any(|recipe| recipe.uses_physiology()).then(|| bench.physiology().ok()).flatten();
    let is_in_mni = job.run.entities.get("space").is_some_and(is_mni);
    let lacks_anatomy = job.run.own_preprocessing.is_some() && job.run.tissues.is_empty();
    let sources = Sources {
        series: prepared.series,
        confounds: table.as_ref(),
        tissues: &data.tissues,
        physiology,
        is_in_mni,
        lacks_anatomy,
    };
    let lists: Vec<_> = recipes.iter().map(|recipe| &recipe.regressors[..]).collect();
    let (designs, shared) =
        rayon::join(|| sources.designs(&lists), || Shared::new(bench, prepared, table.clone(), &recipes));
    let shared = shared?;
    let models = recipes.par_iter().zip(designs).map(|(recipe, design)| shared.model(recipe, design)).collect();
    Ok((shared, models))
}

/// A record or an error for each task. `in_place` are the run's shared files that this call has written so far.
pub(super) fn run_all(
    bench: &Bench,
    prepared: &Prepared,
    claim: &Claim,
    tasks: &[&Task],
    in_place: &mut Vec<String>,
) -> Result<Vec<Result<Record>>> {
    let (job, (shared, models)) = (bench.job, set_up(bench, prepared, tasks)?);
    job.progress.report("amplitude", 0.6)?;
    let plans: Vec<&Plan> = models.iter().flatten().filter_map(|model| model.plan.as_ref()).collect();
    let mut maps = if plans.is_empty() { Vec::new() } else { amplitude::measure(prepared.voxels, &plans)? }.into_iter();
    let mut records = Vec::new();
    for (number, (task, model)) in tasks.iter().zip(models).enumerate() {
        job.progress.report(&task.pipeline.label, 0.7 + 0.3 * number as f64 / tasks.len() as f64)?;
        let record = model.and_then(|model| {
            let maps = model.plan.as_ref().and_then(|_| maps.next());
            shared.write(Unit::new(job, claim, task, in_place), task, model, maps)
        });
        claim.discard();
        let shared_files = record.iter().flat_map(|record| &record.outputs).filter(|output| output.sha256.is_none());
        in_place.extend(shared_files.map(|output| output.path.clone()));
        records.push(record);
    }
    Ok(records)
}

impl<'a> Shared<'a> {
    fn new(
        bench: &'a Bench<'a>,
        prepared: &'a Prepared,
        table: Option<Confounds>,
        recipes: &[&Recipe],
    ) -> Result<Self> {
        let (job, data, series) = (bench.job, bench.data, prepared.series);
        let grey = data.tissues.get(Tissue::Gm).map(|map| series.domain().sample(map));
        let any = |asks: fn(&Recipe) -> bool| recipes.iter().any(|recipe| asks(recipe));
        let mut shared = Self {
            placed: Placed::new(&job.request, series, grey.as_deref())?,
            quality: quality::assess(series)?,
            sample: Sample::draw(series, &data.tissues.classify(series.domain().voxels()?))?,

            inputs: load::checksums(job.run, &job.scan, Some(&data.scan_checksums), job.links)?,
            global: any(|recipe| recipe.connectivity.partial_global)
                .then(|| series.averages(&[&Vec::from_iter(0..series.domain().len())]))
                .transpose()?,
            bias: None,
            exploratory: None,
            voxels: prepared.voxels,
            byproducts: &prepared.byproducts,
            grey,
            bench,
            job,
            data,
            series,
            table,
        };
        if !job.request.amplitude.is_empty() {
            shared.bias = any(|recipe| recipe.amplitude.bias_correction).then(|| shared.bias_field());
            shared.exploratory =
                any(|recipe| recipe.amplitude.trends == Trends::Exploratory).then(|| shared.exploratory_trends());
        }
        Ok(shared)
    }

    fn exploratory_trends(&self) -> Result<(Array2<f64>, Journal)> {
        let (mut columns, mut journal) = (std::collections::BTreeSet::new(), Journal::default());
        for tissue in [Tissue::Wm, Tissue::Csf] {
            let mask = self.data.tissues.mask(
                &[tissue],
                self.job.settings.species().usual_mask_rule(),
                self.brain(),
                &mut journal,
            )?;
            columns.extend(
                mask.with_context(|| format!("exploratory trends need a {} probability map", tissue.label()))?.columns,
            );
        }
        Ok((trends::exploratory(self.series, &Vec::from_iter(columns))?, journal))
    }

    /// The columns with a grey-matter probability of at least a half.
    pub(super) fn grey_columns(&self, purpose: &str) -> Result<Vec<usize>> {
        let grey = self.grey.as_ref().with_context(|| {
            format!("the run has no GM probability map for {purpose}\n  help: --template can supply one")
        })?;
        let columns: Vec<usize> = (0..grey.len()).filter(|&column| grey[column] >= 0.5).collect();
        ensure!(columns.len() > 1, "the brain mask holds no grey matter for {purpose}");
        Ok(columns)
    }

    pub(super) fn brain(&self) -> &Mask {
        self.series.domain().voxels().expect("scans are read into voxels")
    }

    fn model(&self, recipe: &'a Recipe, design: Result<Design>) -> Result<Model<'a>> {
        if recipe.uses_physiology() {
            self.bench.physiology()?;
        }
        let mut design = design?;
        let exploratory = self.exploratory.as_ref().filter(|_| recipe.amplitude.trends == Trends::Exploratory);
        let exploratory =
            exploratory.map(|result| result.as_ref().map_err(|error| anyhow!("{error:#}"))).transpose()?;
        exploratory.iter().for_each(|(_, journal)| design.journal.append(journal));
        let exploratory = exploratory.map(|(trends, _)| trends);
        let (frames, tr_s, settings) = (self.series.frames(), self.job.tr_s, &recipe.connectivity);
        let regressors = design.matrix(frames);
        let plan = (!self.job.request.amplitude.is_empty())
            .then(|| Plan::new(&recipe.amplitude, &regressors, exploratory, tr_s))
            .transpose()?;
        let fd_mm = self
            .data
            .motion
            .as_ref()
            .map_or(vec![f64::NAN; frames], |motion| framewise_displacement(motion, settings.head_radius_mm));
        let censoring = Censoring::by_displacement(&fd_mm, settings.fd_threshold_mm);
        let cleaner = if self.data.motion.is_none() && settings.fd_threshold_mm > 0.0 {
            let lack = self.table.as_ref().map_or("the run has no confound table".into(), |table| {
                format!("{} has no motion columns", table.source())
            });
            Err(anyhow!(
                "connectivity was refused, because censoring needs the head's motion, and {lack}\n  help: turn censoring off with --fd-threshold 0"
            ))
        } else {
            Cleaner::new(settings, &regressors, censoring.clone(), tr_s)
        };
        let cleaner = match self.global.as_ref().filter(|_| settings.partial_global) {
            Some(global) => cleaner.and_then(|cleaner| cleaner.given(global)),
            None => cleaner,
        };
        Ok(Model { recipe, design, plan, fd_mm, censoring, cleaner })
    }

    fn write(&self, unit: Unit, task: &Task, model: Model, maps: Option<Maps>) -> Result<Record> {
        let (request, mut journal) = (&self.job.request, self.opening(&model));
        let smoother = Smoother::new(self.brain(), model.recipe.smooth_fwhm_mm * self.job.scale);
        let (mut products, mut refusal) = (request.products(self.job.settings.random_seed), None);
        let (recipe, mut exhibits) = (model.recipe, Vec::new());
        let physiology =
            recipe.uses_physiology().then(|| self.bench.physiology().map(physio::byproducts)).transpose()?;
        for byproducts in self.byproducts.iter().copied().chain(&physiology) {
            journal.append(&byproducts.journal);
            exhibits.extend_from_slice(&byproducts.exhibits);
            byproducts.files.iter().try_for_each(|(spec, bytes)| unit.put_bytes(spec.clone(), bytes))?;
        }
        journal.append(&model.design.journal);
        if let Some(Ok((trends, _))) =
            self.exploratory.as_ref().filter(|_| recipe.amplitude.trends == Trends::Exploratory)
        {
            let spec = Spec::new("timeseries.tsv", "The exploratory trends, the most autocorrelated first")
                .entity("stat", "trends");
            unit.put_bytes(spec, &tsv::columns(&["trend_1", "trend_2", "trend_3", "trend_4"], trends))?;
        }
        let has_earlier_connectivity =
            task.earlier.iter().flat_map(|record| record.products.keys()).any(|key| is_connectivity(key));
        let mut cleaner = None;
        if products.keys().any(|key| is_connectivity(key)) || has_earlier_connectivity {
            let checked = model.cleaner.as_ref().map_err(|error| anyhow!("{error:#}"));
            match checked.and_then(|cleaner| cleaner.check(model.design.names.len(), &mut journal).map(|()| cleaner)) {
                Ok(usable) => cleaner = Some(usable),
                Err(error) if request.amplitude.is_empty() => return Err(error),
                Err(error) => {
                    products.retain(|product, _| !is_connectivity(product));
                    refusal = Some(format!("{error:#}"));
                }
            }
        }

        let mut later = Journal::default();
        let (amplitude, voxelwise) = rayon::join(
            || {
                let (maps, masks) = rayon::join(
                    || super::amplitude::write(self, &unit, &model, &smoother, maps, &mut journal),
                    || self.write_masks(&unit, &model),
                );
                masks.and(maps)
            },
            || {
                cleaner
                    .map(|cleaner| connectivity::write_voxelwise(self, &unit, &model, cleaner, &smoother, &mut later))
                    .transpose()
            },
        );
        let (mut named, mut dvars_after) = (amplitude?, vec![f64::NAN; self.series.frames()]);
        journal.append(&later);
        if let (Some(cleaner), Some((maps, dvars))) = (cleaner, voxelwise?) {
            named.extend(maps);
            dvars_after = dvars;
            named.extend(local::write(self, &unit, &model, cleaner, &mut journal)?);
            if request.extras.contains(&Extra::Bands) {
                exhibits.push(bands::write(self, &unit, &model, &smoother, &mut journal)?);
            }
            connectivity::write_atlases(self, &unit, &model, cleaner, &named, &mut journal)?;
        }
        let qc = self.write_tables(&unit, &model, &dvars_after)?;
        if qc.n_censored * 4 > qc.n_frames && cleaner.is_some() {
            journal.warn(format!(
                "{} of {} frames were censored, which leaves {:.0} s",
                qc.n_censored, qc.n_frames, qc.seconds_kept
            ));
        }
        if qc.seconds_kept < recipe.min_seconds {
            journal.warn(format!("{:.0} s are kept, under the {} s that the pipeline asks for, so the group level will leave the run out", qc.seconds_kept, recipe.min_seconds));
        }
        let stored = self.job.run.own_preprocessing.as_ref().and_then(|files| files.figures.as_deref());
        let of_preprocessing = stored.map(restmap_io::json::read).transpose()?.unwrap_or_default();
        let exhibits = [of_preprocessing, exhibits::all(self, &model, cleaner, &dvars_after), exhibits].concat();
        unit.finish(Summary {
            inputs: self.job.with_own_inputs(self.inputs.clone(), recipe)?,
            products,
            refusal,
            regressors: model.design.names,
            qc,
            journal,
            exhibits,
        })
    }

    /// The journal up to the scan in memory.
    pub(super) fn opening(&self, model: &Model) -> Journal {
        let mut journal = Journal::default();
        journal.method(format!("Resting-state measures were computed with restmap {VERSION}."));
        journal.append(&self.job.journal);
        match model.recipe.dummy_scans {
            DummyScans::Count(0) => {}
            DummyScans::Count(frames) => {
                journal.method(format!("Each run lost its first {} as dummy scans.", count(frames as usize, "frame")))
            }
            DummyScans::Auto if self.table.is_none() => {
                journal.note("without a confound table, no frames could be marked as dummy scans")
            }
            DummyScans::Auto => {
                journal.method("Leading frames that preprocessing had marked as not in the steady state were dropped.")
            }
        }
        journal.append(&self.data.journal);
        journal
    }

    fn write_masks(&self, unit: &Unit, model: &Model) -> Result<()> {
        let (brain, tsnr) = (self.brain(), "Mean over standard deviation in time, before denoising");
        unit.put_map(Spec::map("tsnr", tsnr).entity("stat", "tsnr"), brain, &self.quality.tsnr)?;
        let mean = Spec::new("boldref.nii.gz", "The scan's mean over time").role(Role::MeanImage).shared();
        unit.put(mean.entity("desc", "mean"), |writer| nifti::write_volume(writer, &self.data.mean))?;
        let mask = |label: &str, description: &str| {
            let spec = Spec::new("mask.nii.gz", description).role(Role::Mask { label: label.into() });
            if label == "brain" {
                spec.entity("desc", label).field("Type", "Brain")
            } else {
                spec.entity("label", label).field("Type", "ROI")
            }
        };
        unit.put(mask("brain", "The voxels that were analysed").shared(), |writer| nifti::write_mask(writer, brain))?;
        if let Some(probability) = &self.grey {
            let grey = || brain.retain(|column| probability[column] >= 0.5);
            unit.put(mask("GM", "Grey matter: probability at least 0.5").shared(), |writer| {
                nifti::write_mask(writer, &grey())
            })?;
        }
        let mut labels = Vec::new();
        for tissue in &model.design.masks {
            let label = union_label(&tissue.tissues);
            let repeats = labels.iter().filter(|&known| *known == label).count();
            let numbered = if repeats == 0 { label.clone() } else { format!("{label}{}", repeats + 1) };
            let spec = mask(&numbered, &format!("The source of nuisance regressors: {}", tissue.used));
            let spec =
                spec.field("Asked", serde_json::json!(tissue.asked)).field("Used", serde_json::json!(tissue.used));
            let is_usual = tissue.asked == self.job.settings.species().usual_mask_rule()
                && repeats == 0
                && tissue.tissues != [Tissue::Gm];
            unit.put(if is_usual { spec.shared() } else { spec }, |writer| {
                nifti::write_mask(writer, &brain.subset(&tissue.columns))
            })?;
            labels.push(label);
        }
        Ok(())
    }

    fn write_tables(&self, unit: &Unit, model: &Model, dvars_after: &[f64]) -> Result<Qc> {
        let (frames, names, tr_s) = (self.series.frames(), &model.design.names, self.job.tr_s);
        if !names.is_empty() {
            let description =
                "The nuisance regressors before any filtering, a row for each frame after the dummy scans";
            unit.put_bytes(Spec::new("design.tsv", description), &tsv::columns(names, &model.design.matrix(frames)))?;
        }
        let censored: Vec<f64> = model.censoring.censored().iter().map(|&censored| censored.into()).collect();
        let columns = from_columns(frames, &[&model.fd_mm, &self.quality.dvars, dvars_after, &censored]);
        let description = "For each frame after the dummy scans: FD in mm, DVARS in the scan's units before and after denoising \
                           for connectivity, and 1 where it is censored";
        let header = ["framewise_displacement", "dvars_before", "dvars_after", "censored"];
        unit.put_bytes(Spec::new("frames.tsv", description).role(Role::Frames), &tsv::columns(&header, &columns))?;

        let defined = |value: f64| value.is_finite().then_some(value);
        let cleaner = model.cleaner.as_ref().ok();
        let qc = Qc {
            mean_fd: defined(mean(model.fd_mm.iter().copied())),
            max_fd: defined(quantile(model.fd_mm.iter().copied(), 1.0)),
            n_frames: frames,
            n_dummy: self.data.dummy,
            n_censored: model.censoring.censored_count(),
            seconds_kept: model.censoring.kept().len() as f64 * tr_s,
            dof: cleaner.map(|cleaner| cleaner.degrees_of_freedom),
            tsnr: defined(quantile(self.quality.tsnr.iter().copied(), 0.5)).unwrap_or(0.0),
            n_regressors: names.len(),
            dof_lost: cleaner.map(|cleaner| cleaner.degrees_lost),
            mean_dvars_before: defined(mean(self.quality.dvars.iter().copied())),
            mean_dvars_after: defined(mean(dvars_after.iter().copied())),
            n_voxels: self.brain().len(),
            n_voxels_dropped: self.data.dropped_voxels,
            repetition_time: tr_s,
        };
        let (header, values): (Vec<_>, Vec<_>) = qc.columns().into_iter().map(|(name, value)| (name, [value])).unzip();
        unit.put_bytes(
            Spec::new("qc.tsv", "The run's quality figures"),
            &tsv::columns(&header, &from_columns(1, &values)),
        )?;
        Ok(qc)
    }
}

/// The end of a sentence about a map.
pub(super) fn smoothing_clause(fwhm_mm: f64) -> String {
    if fwhm_mm > 0.0 {
        format!(" and smoothed within the brain mask with a Gaussian of {fwhm_mm} mm FWHM")
    } else {
        String::new()
    }
}
