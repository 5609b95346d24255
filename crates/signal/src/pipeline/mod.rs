//! One recipe's denoising of one scan, which is what a measure is handed.
//!
//! The scan is never copied for this. A pipeline has two denoisings, each a linear map that is applied to a block of
//! series as it is read: one for the amplitude measures, in the spectrum, and one for connectivity.

mod figures;
mod freedom;
mod masks;
mod physiology;
mod quality;
pub mod regions;
mod survey;

use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow, bail, ensure};
use ndarray::Array2;
pub use quality::Qc;
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Entity, Meaning, Purpose, Table};
use restmap_core::censor::{Censoring, framewise_displacement};
use restmap_core::domain::Domain;
use restmap_core::image::{Series, Smoother};
use restmap_core::physio::Physiology;
use restmap_core::quality::Dvars;
use restmap_core::targets::Target;

use self::regions::PlacedTarget;
use self::survey::{BiasField, Survey};
use crate::denoise::cleaner::Cleaner;
use crate::denoise::freedom::DegreesOfFreedom;
use crate::denoise::spectral::{AmplitudeMaps, SpectralDenoiser, amplitude_maps};
use crate::inputs::{Need, RunInputs, Supplies};
use crate::method::Results;
use crate::recipe::{Recipe, Trends};
use crate::regressors::{Block, Regressors, Sources};
use crate::steps::PreparedScan;

/// What one pipeline asks of a scan.
pub struct Demand<'a> {
    pub recipe: &'a Recipe,
    /// For the recipe's own needs.
    pub supplies: &'a dyn Supplies,
    /// Whether it has results from the denoising for amplitude, now or from an earlier call.
    pub has_amplitude: bool,
    /// Whether any of them is to be computed now.
    pub computes_amplitude: bool,
}

/// A finished map, under its name at the group level.
pub struct NamedMap {
    pub name: String,
    pub values: Vec<f32>,
}

/// A scan with one pipeline's denoising.
pub struct DenoisedScan<'a> {
    pub run: &'a RunInputs,
    pub recipe: &'a Recipe,
    /// Not yet denoised. Regressors, regions and ReHo are taken from it.
    pub series: &'a Series,
    /// Not yet denoised. The other voxelwise measures are taken from it. It is `series`, or with `late_smooth_fwhm_mm`
    /// its smoothed copy.
    pub voxel_series: &'a Series,
    pub regressors: Regressors,
    pub censoring: Censoring,
    /// The pipeline's other maps, for a measure that summarises them.
    pub maps: Vec<NamedMap>,
    /// NaN without motion.
    displacement_mm: Vec<f64>,
    /// An error here refuses connectivity, and leaves the amplitude measures.
    cleaner: Result<Cleaner>,
    /// Counted when they are first asked for.
    degrees_of_freedom: OnceLock<DegreesOfFreedom>,
    spectral: Option<SpectralDenoiser>,
    amplitudes: Option<AmplitudeMaps>,
    physiology: Option<&'a Physiology>,
    survey: Arc<Survey>,
    smoother: Smoother,
    /// Left by the first [`Self::denoised_pass`], so that it needs no pass of its own.
    dvars_after: OnceLock<Vec<f64>>,
}

/// Sets up each pipeline's denoising. What several have in common is computed once: regressor blocks, the quality of
/// the scan, and the Fourier transform. An inner error is one pipeline's, and leaves the others.
pub fn denoise_all<'a>(scan: &PreparedScan<'a>, demands: &[Demand<'a>]) -> Result<Vec<Result<DenoisedScan<'a>>>> {
    // Recordings that cannot be used fail the pipelines that need them, further down.
    let physiology = demands.iter().find_map(|demand| demand.physiology().ok().flatten());
    let sources = Sources { series: scan.series, run: scan.run, physiology };
    let blocks: Vec<&[Block]> = demands.iter().map(|demand| &demand.recipe.regressors[..]).collect();
    let (regressors, survey) = rayon::join(|| sources.build_all(&blocks), || Survey::new(scan, demands));
    let survey = Arc::new(survey?);

    let mut pipelines: Vec<Result<DenoisedScan>> = demands
        .par_iter()
        .zip(regressors)
        .map(|(demand, regressors)| DenoisedScan::new(scan, demand, regressors, survey.clone()))
        .collect();

    let mut wanting_amplitudes = Vec::new();
    for (pipeline, demand) in pipelines.iter_mut().zip(demands) {
        if let (Ok(pipeline), true) = (pipeline, demand.computes_amplitude) {
            wanting_amplitudes.push(pipeline);
        }
    }
    add_amplitudes(scan.voxel_series, wanting_amplitudes)?;
    Ok(pipelines)
}

/// Gives each pipeline its amplitude maps, from one pass over the scan for them all.
fn add_amplitudes(series: &Series, pipelines: Vec<&mut DenoisedScan>) -> Result<()> {
    if pipelines.is_empty() {
        return Ok(());
    }
    let denoisers = pipelines.iter().map(|pipeline| pipeline.spectral()).collect::<Result<Vec<_>>>()?;
    let all_maps = amplitude_maps(series, &denoisers)?;
    for (pipeline, maps) in pipelines.into_iter().zip(all_maps) {
        pipeline.amplitudes = Some(maps);
    }
    Ok(())
}

impl<'a> Demand<'a> {
    fn physiology(&self) -> Result<Option<&'a Physiology>> {
        if self.recipe.needs().contains(&Need::Physiology) { self.supplies.physiology().map(Some) } else { Ok(None) }
    }

    fn explores_trends(&self) -> bool {
        self.has_amplitude && self.recipe.amplitude.trends == Trends::Exploratory
    }

    fn corrects_bias(&self) -> bool {
        self.has_amplitude && self.recipe.amplitude.bias_correction
    }
}

impl<'a> DenoisedScan<'a> {
    fn new(
        scan: &PreparedScan<'a>,
        demand: &Demand<'a>,
        regressors: Result<Regressors>,
        survey: Arc<Survey>,
    ) -> Result<Self> {
        // Before the regressors, since this error says why a recording is unusable, and theirs only that it is.
        let physiology = demand.physiology()?;
        let mut regressors = regressors?;
        let recipe = demand.recipe;
        let frames = scan.series.frames();
        let matrix = regressors.matrix(frames);

        let mut spectral = None;
        if demand.has_amplitude {
            let exploratory = if demand.explores_trends() { Some(survey.exploratory_trends()?) } else { None };
            if let Some(trends) = exploratory {
                regressors.journal.append(&trends.journal);
            }
            let trends = exploratory.map(|trends| &trends.courses);
            let segment = scan.series.timeline().unbroken()?;
            spectral = Some(SpectralDenoiser::new(&recipe.amplitude, &matrix, trends, segment)?);
        }

        let displacement_mm = match &scan.run.motion {
            Some(motion) => framewise_displacement(motion, recipe.connectivity.head_radius_mm),
            None => vec![f64::NAN; frames],
        };
        let censoring = Censoring::by_displacement(&displacement_mm, recipe.connectivity.fd_threshold_mm);
        Ok(Self {
            run: scan.run,
            recipe,
            series: scan.series,
            voxel_series: scan.voxel_series,
            cleaner: new_cleaner(scan, recipe, &matrix, &censoring, &survey),
            degrees_of_freedom: OnceLock::new(),
            smoother: scan.series.domain().smoother(recipe.smooth_fwhm_mm),
            regressors,
            censoring,
            maps: Vec::new(),
            displacement_mm,
            spectral,
            amplitudes: None,
            physiology,
            survey,
            dvars_after: OnceLock::new(),
        })
    }

    pub fn domain(&self) -> &'a Domain {
        self.series.domain()
    }

    /// The denoising for connectivity; an error that says why where there can be none.
    pub fn cleaner(&self) -> Result<&Cleaner> {
        self.cleaner.as_ref().map_err(|error| anyhow!("{error:#}"))
    }

    /// One pass over the voxels' series as denoised for connectivity. As in [`Series::pass`], `compute` gets blocks of
    /// frames by locations in parallel, and `collect` gets its results in the order of the locations.
    pub fn denoised_pass<T: Send>(
        &self,
        compute: impl Fn(&Array2<f64>) -> T + Sync,
        mut collect: impl FnMut(T),
    ) -> Result<()> {
        let cleaner = self.cleaner()?;
        let mut dvars = Dvars::new(self.series.frames());
        self.voxel_series.pass(
            |_, mut block| {
                cleaner.apply(&mut block);
                (compute(&block), Dvars::of(&block))
            },
            |_, (result, of_block)| {
                collect(result);
                dvars.add(&of_block);
                Ok(())
            },
        )?;
        self.dvars_after.get_or_init(|| dvars.finish(Some(&self.censoring)));
        Ok(())
    }

    /// The denoising for amplitude.
    pub fn spectral(&self) -> Result<&SpectralDenoiser> {
        self.spectral.as_ref().ok_or_else(|| anyhow!("the scan was not denoised for amplitude"))
    }

    /// ALFF, fALFF and hfALFF as they come from the spectra.
    pub fn amplitudes(&self) -> Result<&AmplitudeMaps> {
        self.amplitudes.as_ref().ok_or_else(|| anyhow!("the scan's amplitudes were not taken"))
    }

    /// The bias field, if the recipe corrects for it.
    pub(crate) fn bias_field(&self) -> Result<Option<&BiasField>> {
        let is_corrected = self.spectral.is_some() && self.recipe.amplitude.bias_correction;
        if is_corrected { self.survey.bias_field().map(Some) } else { Ok(None) }
    }

    /// A map smoothed by the recipe's `smooth_fwhm_mm`.
    pub fn smooth(&self, map: Vec<f32>) -> Vec<f32> {
        self.smoother.apply(map)
    }

    /// The locations that are more likely grey matter than not. The error says what they were wanted for.
    pub fn grey_matter(&self, purpose: &str) -> Result<Vec<usize>> {
        let Some(locations) = self.survey.grey_matter() else {
            bail!("the run has no GM probability map for {purpose}\n  help: --template can supply one")
        };
        ensure!(locations.len() > 1, "the brain mask holds no grey matter for {purpose}");
        Ok(locations)
    }

    /// The regions of a seed or an atlas in this scan.
    pub fn place(&self, target: &Target) -> Result<Arc<PlacedTarget>> {
        self.survey.place(self.series, target)
    }

    /// What the denoising was made from: recordings, regressors, trends and the bias field.
    pub fn sources(&self) -> Result<Results> {
        let mut results = self.physiology.map(physiology::results).unwrap_or_default();
        results.journal.append(&self.regressors.journal);
        if !self.regressors.names.is_empty() {
            let table = Table::of_numbers(&self.regressors.names, &self.regressors.matrix(self.series.frames()));
            let description =
                "The nuisance regressors before any filtering, a row for each frame after the dummy scans";
            results.add(Artifact::table("design", description, table));
        }
        if self.spectral.is_some() && self.recipe.amplitude.trends == Trends::Exploratory {
            let trends = &self.survey.exploratory_trends()?.courses;
            let table = Table::of_numbers((1..=trends.ncols()).map(|number| format!("trend_{number}")), trends);
            let description = "The exploratory trends, the most autocorrelated first";
            results.add(Artifact::table("timeseries", description, table).entity(Entity::Statistic, "trends"));
        }
        if let Some(field) = self.bias_field()? {
            let meaning = Meaning::new("Bias field", "factor").purpose(Purpose::Quality);
            let description = "The bias field, with geometric mean 1 in the white matter";
            results.add(Artifact::map("bias", meaning, description, self.domain(), field.values.clone()));
        }
        results.artifacts.extend(masks::artifacts(self));
        Ok(results)
    }
}

fn new_cleaner(
    scan: &PreparedScan,
    recipe: &Recipe,
    regressors: &Array2<f64>,
    censoring: &Censoring,
    survey: &Survey,
) -> Result<Cleaner> {
    let settings = &recipe.connectivity;
    if scan.run.motion.is_none() && settings.fd_threshold_mm.is_positive() {
        let lack = match &scan.run.confounds {
            Some(table) => format!("{} has no motion columns", table.source()),
            None => "the run has no confound table".into(),
        };
        bail!(
            "connectivity was refused, because censoring needs the head's motion, and {lack}\n  \
             help: turn censoring off with --fd-threshold 0"
        );
    }
    let cleaner = Cleaner::new(settings, regressors, censoring.clone(), scan.series.timeline().unbroken()?)?;
    match &survey.global_signal {
        Some(global_signal) if settings.partial_global => cleaner.given(global_signal),
        _ => Ok(cleaner),
    }
}
