//! Arguments become settings, once. Everything that can be checked without a scan is checked here.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::numeric::band::Band;
use restmap_core::species::Species;
use restmap_core::targets::Target;
use restmap_io::bids::name::bare;
use restmap_io::bids::selection::Selection;
use restmap_io::bids::template::Template;
use restmap_io::bids::timing::PLAUSIBLE_S;
use restmap_signal::denoise::recipe::{AmplitudeMeasure, Pipeline, check_range};
use restmap_sim::Plan;
use toml::Table;

use super::args::{Measure, Modes, Options, Running, Study};
use super::statistics::Statistics;
use super::{config, pipelines};
use crate::run::participant::{self, Extra, IcaInputs, Request};
use crate::run::resources::Resources;
use crate::run::source::Source;
use crate::run::{preproc, rois, targets};

/// One call on a dataset.
pub(super) struct Call<'a> {
    pub(super) bids_dir: &'a Path,
    pub(super) output_dir: &'a Path,
    pub(super) options: Options,
    pub(super) statistics: Statistics,
    pub(super) recipes: Table,
    pub(super) modes: &'a Modes,
    pub(super) running: &'a Running,
}

impl Running {
    pub(super) fn resources(&self) -> Resources {
        Resources::new(self.nprocs.map(usize::from), self.mem_mb.map(|mb| mb as usize), self.work_dir.clone())
    }
}

impl Study {
    pub(super) fn plan(&self) -> Result<Plan> {
        let is_human = self.species == Species::Human;
        ensure!(
            if is_human { self.atlas.is_none() } else { self.voxel_size.is_none() },
            "--atlas is for simulated rodents, and --voxel-size for people"
        );
        let plan = Plan {
            species: self.species,
            atlas: self.atlas.as_deref().map(targets::atlas).transpose()?,
            subjects: self.subjects.into(),
            sessions: self.sessions.into(),
            runs: self.runs.into(),
            frames: self.frames.unwrap_or(if is_human { 180 } else { 370 }).into(),
            repetition_time: self.repetition_time.unwrap_or(if is_human { 2.0 } else { 1.6 }),
            voxel_size: self.voxel_size.unwrap_or(4.0),
            random_seed: self.random_seed,
            effect: self.effect,
        };
        check_range("--repetition-time", plan.repetition_time, 0.1..=5.0)?;
        check_range("--voxel-size", plan.voxel_size, 1.5..=12.0)?;
        check_range("--effect", plan.effect, 0.0..=5.0)?;
        Ok(plan)
    }
}

/// An error if two names would give the same file, also where file names ignore letter case.
fn check_distinct<'a>(what: &str, help: &str, names: impl Iterator<Item = &'a String>) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    match names.into_iter().find(|name| !seen.insert(name.to_lowercase())) {
        Some(name) => {
            bail!("two {what} are called `{name}`, so their files would overwrite each other\n  help: {help}")
        }
        None => Ok(()),
    }
}

impl<'a> Call<'a> {
    pub(super) fn new(
        bids_dir: &'a Path,
        output_dir: &'a Path,
        (flags, statistics): (&Options, &Statistics),
        modes: &'a Modes,
        running: &'a Running,
    ) -> Result<Self> {
        let (options, statistics, recipes) = config::load(modes.config.as_deref(), flags, statistics)?;
        for input in [Some(bids_dir), options.derivatives.as_deref()].into_iter().flatten() {
            ensure!(
                !same_file::is_same_file(input, output_dir).unwrap_or(false),
                "OUTPUT_DIR is the input dataset, {}\n  help: give it a folder of its own, such as derivatives/restmap",
                input.display()
            );
        }
        Ok(Self { bids_dir, output_dir, options, statistics, recipes, modes, running })
    }

    pub(super) fn source(&self) -> Result<Source> {
        let options = &self.options;
        let mut selection = Selection::of_participants(&options.participant_label);
        selection.require("ses", &options.session_label);
        selection.require("task", &options.task_id);
        selection.require("space", &options.space);
        if let Some(path) = &options.bids_filter_file {
            selection.add_filter_file(path)?;
        }
        Ok(Source {
            bids_dir: self.bids_dir.into(),
            derivatives: options.derivatives.clone(),
            output_dir: self.output_dir.into(),
            template: options.template.as_deref().map(Template::locate).transpose()?,
            preprocess: options.preprocess,
            selection,
        })
    }

    fn pipelines(&self) -> Result<Vec<Pipeline>> {
        let (options, mut all) = (&self.options, Vec::new());
        for argument in or_default(&options.pipeline, &["default"]) {
            let mut resolved = pipelines::resolve(argument, &self.recipes, options.species)?;
            // `none` alone and as a member of a set is one pipeline.
            resolved.retain(|pipeline| !all.contains(pipeline));
            all.extend(resolved);
        }
        let band = match options.band[..] {
            [] => None,
            [low, high] => Some(Band::new(low, high).context("--band")?),
            _ => bail!("`band` takes two frequencies"),
        };
        for Pipeline { label, recipe } in &mut all {
            if let Some(band) = band {
                (recipe.amplitude.band_hz, recipe.connectivity.band_hz) = (band, band);
            }
            recipe.connectivity.fd_threshold_mm = options.fd_threshold.unwrap_or(recipe.connectivity.fd_threshold_mm);
            recipe.smooth_fwhm_mm = options.smooth_fwhm.unwrap_or(recipe.smooth_fwhm_mm);
            recipe.dummy_scans = options.dummy_scans.unwrap_or(recipe.dummy_scans);
            recipe.amplitude.bias_correction |= options.bias_correction;
            recipe.voxel_scale = options.voxel_scale.or(recipe.voxel_scale);
            if let (Some(ica), [threshold, rest @ ..]) = (&mut recipe.ica, &options.ica_threshold[..]) {
                (ica.threshold, ica.review_threshold) = (*threshold, rest.first().copied());
            }
            recipe.retroicor |= options.retroicor;
            recipe.validate().with_context(|| format!("pipeline {label}"))?;
        }
        let kind = |pipeline: &Pipeline| (pipeline.recipe.species, pipeline.recipe.voxel_scale);
        ensure!(
            all.iter().all(|pipeline| kind(pipeline) == kind(&all[0])),
            "the pipelines differ in `species` or `voxel_scale`\n  help: pass --species"
        );
        let plain = all.clone();
        for argument in &options.bands {
            all.extend(pipelines::in_band(&plain, argument).with_context(|| format!("--bands {argument}"))?);
        }
        check_distinct("pipelines", "set `name` in the recipe", all.iter().map(|pipeline| &pipeline.label))?;
        Ok(all)
    }

    fn request(&self, species: Species) -> Result<Request> {
        let options = &self.options;
        let usual = [Measure::Alff, Measure::Falff, Measure::Hfalff, Measure::Seed, Measure::Matrix];
        let wants = |measure: Measure| {
            if options.measures.is_empty() { &usual[..] } else { &options.measures }.contains(&measure)
        };
        let load = |is_used: bool, flag: &str, given: &[String], usual: &[&str], read: fn(&str) -> Result<Target>| {
            ensure!(is_used || given.is_empty(), "{flag} has no effect with these --measures");
            let usual = if options.rois.is_some() || species != Species::Human { &[] } else { usual };
            or_default(given, usual).into_iter().filter(|_| is_used).map(read).collect::<Result<Vec<_>>>()
        };
        let uses_seeds = wants(Measure::Seed) || wants(Measure::Bands);
        let mut seeds = load(uses_seeds, "--seed", &options.seed, &["PCC", "visual"], targets::seed)?;
        let mut atlases = load(wants(Measure::Matrix), "--atlas", &options.atlas, &["dosenbach160"], targets::atlas)?;
        if let Some(path) = &options.rois {
            ensure!(uses_seeds || wants(Measure::Matrix), "--rois has no effect with these --measures");
            let (regions, atlas) = rois::read(path)?;
            check_distinct("regions", "give each its own name", regions.iter().map(|region| &region.name))?;
            seeds.extend(regions.into_iter().filter(|_| uses_seeds));
            atlases.extend(wants(Measure::Matrix).then_some(atlas));
        }
        if species != Species::Human {
            ensure!(
                !seeds.iter().chain(&atlases).any(|target| target.needs_mni),
                "the built-in seeds and atlases are for people"
            );
            if seeds.is_empty() && atlases.is_empty() && (uses_seeds || wants(Measure::Matrix)) {
                log::warn!(
                    "there are no built-in seeds or atlases for rodents, so connectivity needs --atlas, --seed or --rois"
                );
            }
        }
        check_distinct("seeds", "give each its own NAME=", seeds.iter().map(|seed| &seed.name))?;
        check_distinct("atlases", "name them with --atlas NAME=FILE", atlases.iter().map(|atlas| &atlas.name))?;
        let amplitude = AmplitudeMeasure::ALL.into_iter().zip([Measure::Alff, Measure::Falff, Measure::Hfalff]);
        let amplitude: Vec<_> = amplitude.filter(|(_, flag)| wants(*flag)).map(|(measure, _)| measure).collect();
        let extras = [
            (Extra::Reho, Measure::Reho),
            (Extra::Vmhc, Measure::Vmhc),
            (Extra::Lag, Measure::Lag),
            (Extra::Bands, Measure::Bands),
        ];
        let extras = extras.into_iter().filter(|(_, flag)| wants(*flag)).map(|(extra, _)| extra).collect();
        let control_repetitions = options.phase_control.unwrap_or(0).into();
        ensure!(
            control_repetitions <= 1000 && (control_repetitions == 0 || !amplitude.is_empty()),
            "--phase-control needs an amplitude measure, and at most 1000 repetitions"
        );
        Ok(Request {
            amplitude,
            seeds,
            atlases,
            extras,
            control_repetitions,
            seed_maps: wants(Measure::Seed),
            save_denoised: options.save_denoised,
        })
    }

    fn ica_inputs(&self) -> Result<IcaInputs> {
        let options = &self.options;
        options.ica_model.iter().try_for_each(|path| crate::store::classifier::Model::read(path).map(drop))?;
        for folder in options.ica_labels.iter().chain(&options.aroma_masks) {
            ensure!(folder.is_dir(), "{} is not a folder", folder.display());
        }
        Ok(IcaInputs {
            model: options.ica_model.clone(),
            label_folders: options.ica_labels.clone(),
            aroma_masks: options.aroma_masks.clone(),
        })
    }

    fn preprocessing(&self, species: Species) -> Result<preproc::Options> {
        let (options, realignment) = (&self.options, preproc::Step::Realignment);
        ensure!(!options.preprocess || options.derivatives.is_none(), "--preprocess contradicts --derivatives");
        ensure!(
            !options.realign || !options.skip_steps.contains(&realignment),
            "--realign contradicts --skip-steps realignment"
        );
        if let Some(mm) = options.output_voxel_size {
            check_range("--output-voxel-size", mm, 0.8 * species.brain_size()..=12.0 * species.brain_size())?;
        }
        let for_rodents = (species != Species::Human && !options.realign).then_some(realignment);
        let skipped: BTreeSet<_> = options.skip_steps.iter().copied().chain(for_rodents).collect();
        let spaces: BTreeSet<_> = options.space.iter().map(|space| bare("space", space).to_owned()).collect();
        Ok(preproc::Options {
            skipped: Vec::from_iter(skipped),
            slice_order: options.slice_order,
            voxel_mm: options.output_voxel_size,
            spaces: Vec::from_iter(spaces),
            were_given: options.realign
                || options.slice_order.is_some()
                || options.output_voxel_size.is_some()
                || !options.skip_steps.is_empty(),
        })
    }

    pub(super) fn participant(&self) -> Result<participant::Settings> {
        if let Some(tr_s) = self.options.repetition_time {
            check_range("--repetition-time", tr_s, PLAUSIBLE_S)?;
        }
        let pipelines = self.pipelines()?;
        Ok(participant::Settings {
            source: self.source()?,
            request: self.request(pipelines[0].recipe.species)?,
            repetition_time_s: self.options.repetition_time,
            preprocessing: self.preprocessing(pipelines[0].recipe.species)?,
            ica: self.ica_inputs()?,
            random_seed: self.options.random_seed.unwrap_or(0),
            resources: self.running.resources(),
            overwrite: self.modes.overwrite,
            dry_run: self.modes.dry_run,
            reports_only: self.modes.reports_only,
            replay: config::save(&self.options, &self.statistics, &pipelines)?,
            pipelines,
        })
    }
}

fn or_default<'a>(given: &'a [String], usual: &[&'a str]) -> Vec<&'a str> {
    if given.is_empty() { usual.to_vec() } else { given.iter().map(String::as_str).collect() }
}
