//! Single-run ICA: splits the scan into spatially independent components, and stores them as FSL's MELODIC does.
//!
//! It leaves the scan as it is. [`remove_components`](super::remove_components) follows, and declares the key that
//! switches on both; they are two steps so that pipelines which judge the components differently share them.

use anyhow::Result;
use ndarray::Array2;
use restmap_core::artifact::{Artifact, Data, Scope, Table};
use restmap_core::numeric::random::Stream;
use restmap_core::text::bare_numbers;
use restmap_core::tissue::Tissue;
use sha2::{Digest, Sha256};

use super::remove_components::ICA;
use super::{Change, PreparedScan, Step};
use crate::denoise::ica::Decomposition;
use crate::denoise::ica::features::{self, Features, Surroundings, TissueSignal};
use crate::inputs::{Need, Supplies};
use crate::method::{About, Cost, Results};
use crate::recipe::Recipe;

/// Of the checksum that names a decomposition. Users' label files carry that name, so it must never change.
const BYTES_IN_ID: usize = 5;

#[derive(Debug)]
pub struct Decompose {
    components: usize,
}

/// A run's components.
pub struct Components {
    /// A checksum of the time courses, so that labels can never be applied to other components.
    pub id: String,
    pub decomposition: Decomposition,
    /// What the classifier sees of each component.
    pub features: Vec<Features>,
}

impl Step for Decompose {
    fn about() -> About {
        About {
            names: &["decompose"],
            summary: "Splits the scan into independent components by FastICA, where the recipe has `[ica]`",
            ..About::DEFAULT
        }
    }

    fn from_recipe(recipe: &Recipe) -> Option<Self> {
        Some(Self { components: recipe.get(&ICA)?.components })
    }

    fn needs(&self) -> Vec<Need> {
        vec![Need::RandomSeed]
    }

    fn cost(&self, frames: usize) -> Cost {
        // It holds the scan voxel by voxel, and several copies of the components' maps.
        Cost { series: 0, maps: frames + 10 * self.components, passes: 600 }
    }

    fn apply(&self, scan: &PreparedScan, supplies: &dyn Supplies, results: &mut Results) -> Result<Change> {
        supplies.report_progress("ICA", 0.0)?;
        let mut random = Stream::new(supplies.random_seed()?, &format!("ica {}", scan.run.name), 0);
        let decomposition = Decomposition::of_scan(scan.series, self.components, &mut random)?;
        results.journal.method(format!(
            "The variance-normalised scan was decomposed into {} spatially independent components by FastICA \
             [@hyvarinen1999; @beckmann2004].",
            self.components
        ));
        if !decomposition.has_converged {
            let note = "ICA did not settle in 500 iterations, as is usual when some components are Gaussian noise";
            results.journal.note(note);
        }
        let features = describe_components(scan, &decomposition)?;
        let components = Components { id: id_of(&decomposition), decomposition, features };
        results.artifacts = melodic_folder(scan, &components);
        Ok(Change::Decomposed(components))
    }
}

fn id_of(decomposition: &Decomposition) -> String {
    let checksum = Sha256::digest(bare_numbers(&decomposition.mixing));
    checksum[..BYTES_IN_ID].iter().map(|byte| format!("{byte:02x}")).collect()
}

fn describe_components(scan: &PreparedScan, decomposition: &Decomposition) -> Result<Vec<Features>> {
    let series = scan.series;
    let signal_of = |tissue: Tissue| {
        let probabilities = series.domain().sample(scan.run.tissues.get(tissue)?);
        let mut members = series.domain().all();
        members.retain(|&location| probabilities[location] >= 0.5);
        let mean_series = series.averages(&[&members]).ok()?.into_iter().collect();
        Some(TissueSignal { probabilities, mean_series })
    };
    let surroundings = Surroundings {
        mask: series.domain().voxels()?,
        means: series.means(),
        segment: series.timeline().unbroken()?,
        motion: scan.run.motion.as_ref(),
        tissues: Tissue::ALL.map(signal_of),
    };
    features::extract(decomposition, &surroundings)
}

/// The files that FSLeyes and FIX expect, and the features from which `restmap train-ica` learns.
fn melodic_folder(scan: &PreparedScan, components: &Components) -> Vec<Artifact> {
    let Components { id, decomposition, features } = components;
    let maps = |maps: &[Vec<f32>]| Data::Maps { domain: scan.series.domain().clone(), maps: maps.to_vec() };
    let names: Vec<&String> = features[0].iter().map(|(name, _)| name).collect();
    let values = Array2::from_shape_fn((features.len(), names.len()), |(component, name)| features[component][name].1);
    let files = [
        ("melodic_IC", maps(&decomposition.maps)),
        ("melodic_IC_thr", maps(&decomposition.thresholded)),
        ("melodic_mix", Data::Numbers(decomposition.mixing.clone())),
        ("melodic_FTmix", Data::Numbers(decomposition.power())),
        ("mean", Data::Image(scan.run.mean_image.clone())),
        ("features", Data::Table(Table::of_numbers(names, &values))),
    ];
    let in_folder = |(name, data)| Artifact::new(name, "", data).scope(Scope::Decomposition { id: id.clone() });
    files.into_iter().map(in_folder).collect()
}
