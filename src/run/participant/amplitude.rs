//! The amplitude maps of one pipeline, and their phase-randomised control.

use anyhow::{Context, Result};
use rayon::prelude::*;
use restmap_core::image::{Mask, Smoother, bias};
use restmap_core::journal::Journal;
use restmap_core::numeric::random::Stream;
use restmap_core::tissue::Tissue;
use restmap_io::nifti::{Content, Writer};
use restmap_signal::denoise::recipe::{AmplitudeMeasure, Standardise};
use restmap_signal::measures::amplitude::{self, Maps, Plan};

use super::pipeline::{Model, NamedMaps, Shared, smoothing_clause};
use super::request::CONTROL;
use super::unit::{Spec, Unit};
use crate::store::record::Role;

/// About how many voxels of the brain the control is stored at. Its summaries are means over thousands of them.
const CONTROL_VOXELS: f64 = 9000.0;

impl Shared<'_> {
    /// N4's field in the brain, from the mean image in the white matter.
    pub(super) fn bias_field(&self) -> Result<(Vec<f32>, Journal)> {
        let (brain, mut journal) = (self.brain(), Journal::default());
        let white = self.data.tissues.mask(
            &[Tissue::Wm],
            self.job.settings.species().usual_mask_rule(),
            brain,
            &mut journal,
        )?;
        let white =
            white.context("the bias field is estimated in the white matter, and the run has no WM probability map")?;
        journal.method(format!("ALFF was divided by the bias field that N4 estimated from the mean image in the white matter ({}) [@tustison2010].", white.used));
        Ok((bias::field(&self.data.mean, &brain.subset(&white.columns), brain)?, journal))
    }
}

/// Turns one pipeline's raw maps into what is written.
struct Finisher<'a> {
    shared: &'a Shared<'a>,
    model: &'a Model<'a>,
    smoother: &'a Smoother,
    bias: Option<&'a [f32]>,
    /// The columns that z-scores refer to.
    reference: Vec<usize>,
}

impl Finisher<'_> {
    /// The bias scales a voxel's whole series, so it cancels in the two fractions.
    fn raw(&self, measure: AmplitudeMeasure, maps: &Maps) -> Vec<f32> {
        match self.bias.filter(|_| measure == AmplitudeMeasure::Alff) {
            Some(field) => maps[measure as usize].iter().zip(field).map(|(value, bias)| value / bias).collect(),
            None => maps[measure as usize].clone(),
        }
    }

    /// The standardised, smoothed map and its name.
    fn standardised(&self, measure: AmplitudeMeasure, maps: &Maps) -> (String, Vec<f32>) {
        let raw = self.raw(measure, maps);
        let (prefix, values) = match self.model.recipe.amplitude.standardise {
            Standardise::Mean => ("m", amplitude::relative_to_mean(&raw)),
            Standardise::ZBrain | Standardise::ZGrey => ("z", amplitude::z_scores(&raw, &self.reference)),
        };
        (format!("{prefix}{}", measure.key()), self.smoother.apply(values))
    }
}

pub(super) fn write(
    shared: &Shared,
    unit: &Unit,
    model: &Model,
    smoother: &Smoother,
    maps: Option<Maps>,
    journal: &mut Journal,
) -> Result<NamedMaps> {
    let (Some(maps), Some(plan)) = (maps, &model.plan) else { return Ok(Vec::new()) };
    let (settings, fwhm_mm, measures) =
        (&model.recipe.amplitude, model.recipe.smooth_fwhm_mm, &shared.job.request.amplitude);
    let (how, reference) = match settings.standardise {
        Standardise::Mean => ("divided by their mean over the brain", Vec::new()),
        Standardise::ZBrain => ("z-scored against the brain", (0..shared.brain().len()).collect()),
        Standardise::ZGrey => {
            ("z-scored against the grey matter", shared.grey_columns("z-scores against grey matter")?)
        }
    };
    let mut closing = Journal::default();
    let bias = shared
        .bias
        .as_ref()
        .filter(|_| settings.bias_correction)
        .map(|result| result.as_ref().map_err(|error| anyhow::anyhow!("{error:#}")))
        .transpose()?;
    if let Some((field, said)) = bias {
        closing.append(said);
        unit.put_map(
            Spec::map("bias", "The bias field, with geometric mean 1 in the white matter").entity("stat", "bias"),
            shared.brain(),
            field,
        )?;
    }
    closing.method(format!("Standardised amplitude maps were {how}{}.", smoothing_clause(fwhm_mm)));
    for &measure in measures {
        let mut own = Journal::default();
        amplitude::describe(measure, settings).into_iter().for_each(|sentence| own.method(sentence));
        journal.append_about(measure.key(), own);
    }
    measures.iter().for_each(|measure| journal.append_about(measure.key(), closing.clone()));

    let finisher = Finisher { shared, model, smoother, bias: bias.map(|(field, _)| &field[..]), reference };
    let variants: Vec<_> = measures.iter().flat_map(|&measure| [(measure, false), (measure, true)]).collect();
    let write = |(measure, is_standardised): (AmplitudeMeasure, bool)| {
        let (name, values) = if is_standardised {
            finisher.standardised(measure, &maps)
        } else {
            (measure.key().into(), finisher.raw(measure, &maps))
        };
        let description =
            if is_standardised { format!("{measure}, with the values {how}") } else { measure.to_string() };
        let spec = Spec::map(&name, &description)
            .entity("stat", &name)
            .product(measure.key())
            .field("Detrended", settings.detrend.contains(&measure));
        unit.put_map(
            spec.field("SmoothingFWHM", if is_standardised { fwhm_mm } else { 0.0 }),
            shared.brain(),
            &values,
        )?;
        Ok((name, values))
    };
    let named = variants.into_par_iter().map(write).collect::<Result<_>>()?;
    if shared.job.request.control_repetitions > 0 {
        write_control(&finisher, unit, plan, journal)?;
    }
    Ok(named)
}

/// One small 4D file for each measure: a volume for each repetition, at every few voxels.
fn write_control(finisher: &Finisher, unit: &Unit, plan: &Plan, journal: &mut Journal) -> Result<()> {
    let (job, brain) = (finisher.shared.job, finisher.shared.brain());
    let (repetitions, measures) = (job.request.control_repetitions, &job.request.amplitude);
    // From the grid and not from the mask, so that all subjects have the same lattice; a fifth of a grid is brain.
    let step = (brain.grid().len() as f64 / 5.0 / CONTROL_VOXELS).cbrt().round().max(1.0) as usize;
    let lattice = Mask::from_fn(&brain.grid().thinned(step)?, |_| true);
    let random =
        |repetition: usize| Stream::new(job.settings.random_seed, &format!("control {}", job.run.entities), repetition);
    let mut volumes: Vec<(String, Vec<Vec<f32>>)> = vec![Default::default(); measures.len()];
    for batch in Vec::from_iter(0..repetitions).chunks(5) {
        let plans: Vec<Plan> =
            batch.iter().map(|&repetition| plan.with_random_phases(&mut random(repetition))).collect();
        let thin = |maps: &Maps| {
            let finished = measures.iter().map(|&measure| finisher.standardised(measure, maps));
            finished.map(|(name, values)| (name, brain.unmask(&values).at(&lattice))).collect::<Vec<_>>()
        };
        for maps in amplitude::measure(finisher.shared.voxels, &Vec::from_iter(&plans))?
            .par_iter()
            .map(thin)
            .collect::<Vec<_>>()
        {
            for ((known, all), (name, map)) in volumes.iter_mut().zip(maps) {
                *known = name;
                all.push(map);
            }
        }
    }
    let mut own = Journal::default();
    own.method(format!("As a control, the amplitude measures were repeated {repetitions} times with phase-randomised regressors and trends [@prichard1994]."));
    journal.append_about(CONTROL, own);
    volumes.iter().try_for_each(|(name, maps)| {
        let spec = Spec::new(
            "control.nii.gz",
            "The standardised map with phase-randomised regressors: a volume for each repetition, at every few voxels",
        );
        let spec = spec.entity("stat", name).product(CONTROL).role(Role::Control { measure: name.clone() });
        unit.put(spec.field("VoxelStep", step).field("RandomSeed", job.settings.random_seed), |output| {
            let mut writer = Writer::new(output, lattice.grid(), Content::Float32, Some((repetitions, 1.0)))?;
            writer.volumes(maps, Vec::clone)?;
            writer.finish()
        })
    })
}
