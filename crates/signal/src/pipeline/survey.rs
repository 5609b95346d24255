//! What is taken from a scan once, for all pipelines that share its steps.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, anyhow};
use ndarray::Array2;
use restmap_core::image::{Series, bias};
use restmap_core::journal::Journal;
use restmap_core::quality::{self, Quality, Sample};
use restmap_core::targets::Target;
use restmap_core::tissue::{Tissue, TissueMask};

use super::Demand;
use super::regions::PlacedTarget;
use crate::denoise::trends;
use crate::steps::PreparedScan;

/// From this probability on, a location counts as grey matter.
pub(super) const GREY_PROBABILITY: f32 = 0.5;

pub(super) struct Survey {
    pub(super) quality: Quality,
    /// A few hundred series for the figures.
    pub(super) sample: Sample,
    /// At each location, where the run has a map.
    grey_probability: Option<Vec<f32>>,
    /// These three are there if a pipeline asks for them. An error fails only the pipelines that do.
    pub(super) global_signal: Option<Array2<f64>>,
    bias_field: Option<Result<BiasField>>,
    exploratory_trends: Option<Result<ExploratoryTrends>>,
    /// The seeds and atlases that have been placed so far, by their definitions.
    placed: Mutex<Vec<(String, Arc<PlacedTarget>)>>,
}

/// N4's smooth field of the coil's sensitivity.
pub(crate) struct BiasField {
    pub(crate) values: Vec<f32>,
    pub(crate) journal: Journal,
}

pub(super) struct ExploratoryTrends {
    /// Frames by trends.
    pub(super) courses: Array2<f64>,
    pub(super) journal: Journal,
}

impl Survey {
    pub(super) fn new(scan: &PreparedScan, demands: &[Demand]) -> Result<Self> {
        let series = scan.series;
        let domain = series.domain();
        let tissues = &scan.run.tissues;
        let mut global_signal = None;
        if demands.iter().any(|demand| demand.recipe.connectivity.partial_global) {
            global_signal = Some(series.averages(&[&domain.all()])?);
        }
        Ok(Self {
            quality: quality::assess(series)?,
            sample: Sample::draw(series, &tissues.classify(domain.voxels()?))?,
            grey_probability: tissues.get(Tissue::Gm).map(|map| domain.sample(map)),
            global_signal,
            bias_field: demands.iter().any(Demand::corrects_bias).then(|| estimate_bias_field(scan)),
            exploratory_trends: demands.iter().any(Demand::explores_trends).then(|| find_trends(scan)),
            placed: Mutex::default(),
        })
    }

    pub(super) fn bias_field(&self) -> Result<&BiasField> {
        asked_for(&self.bias_field)
    }

    pub(super) fn exploratory_trends(&self) -> Result<&ExploratoryTrends> {
        asked_for(&self.exploratory_trends)
    }

    /// None without a grey-matter map.
    pub(super) fn grey_matter(&self) -> Option<Vec<usize>> {
        let probability = self.grey_probability.as_ref()?;
        Some((0..probability.len()).filter(|&location| probability[location] >= GREY_PROBABILITY).collect())
    }

    /// Averaging an atlas's regions is a pass over the scan, which only the first pipeline has to make.
    pub(super) fn place(&self, series: &Series, target: &Target) -> Result<Arc<PlacedTarget>> {
        let all_placed = || self.placed.lock().unwrap_or_else(PoisonError::into_inner);
        let identity = format!("{}: {}: {}", target.name, target.phrase, target.definition);
        if let Some((_, placed)) = all_placed().iter().find(|(known, _)| *known == identity) {
            return Ok(placed.clone());
        }
        let placed = Arc::new(PlacedTarget::new(series, target, self.grey_probability.as_deref())?);
        all_placed().push((identity, placed.clone()));
        Ok(placed)
    }
}

fn asked_for<T>(outcome: &Option<Result<T>>) -> Result<&T> {
    outcome.as_ref().context("no pipeline asked for this")?.as_ref().map_err(|error| anyhow!("{error:#}"))
}

/// A tissue's mask by the species' usual rule; none without its map.
fn usual_mask(scan: &PreparedScan, tissue: Tissue, journal: &mut Journal) -> Result<Option<TissueMask>> {
    scan.run.tissues.mask(&[tissue], scan.run.species.usual_mask_rule(), scan.series.domain().voxels()?, journal)
}

/// From the mean image in the white matter, which would be even without a bias (Woletz et al., 2019).
fn estimate_bias_field(scan: &PreparedScan) -> Result<BiasField> {
    let mut journal = Journal::default();
    let white = usual_mask(scan, Tissue::Wm, &mut journal)?
        .context("the bias field is estimated in the white matter, and the run has no WM probability map")?;
    journal.method(format!(
        "ALFF was divided by the bias field that N4 estimated from the mean image in the white matter ({}) \
         [@tustison2010].",
        white.used
    ));
    let brain = scan.series.domain().voxels()?;
    let values = bias::field(&scan.run.mean_image, &brain.subset(&white.columns), brain)?;
    Ok(BiasField { values, journal })
}

fn find_trends(scan: &PreparedScan) -> Result<ExploratoryTrends> {
    let mut journal = Journal::default();
    let mut locations = BTreeSet::new();
    for tissue in [Tissue::Wm, Tissue::Csf] {
        let mask = usual_mask(scan, tissue, &mut journal)?
            .with_context(|| format!("exploratory trends need a {} probability map", tissue.label()))?;
        locations.extend(mask.columns);
    }
    let courses = trends::exploratory(scan.series, &Vec::from_iter(locations))?;
    Ok(ExploratoryTrends { courses, journal })
}
