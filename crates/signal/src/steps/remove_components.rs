//! ICA cleaning: judges the components of [`decompose`](super::decompose), and regresses the noise out of the scan.
//!
//! The user's labels for this very decomposition win. Without them the recipe's rule decides: a trained classifier as
//! in FIX (Salimi-Khorshidi et al., 2014), or that of ICA-AROMA (Pruim et al., 2015).

use anyhow::{Context, Result, ensure};
use restmap_core::artifact::{Artifact, Data};
use restmap_core::components::Label;
use restmap_core::image::morphology::erode;
use restmap_core::journal::{Journal, count};
use restmap_core::species::Species;
use restmap_core::tissue::Tissue;
use serde::{Deserialize, Serialize};

use super::decompose::Components;
use super::{Change, PreparedScan, Step};
use crate::denoise::ica;
use crate::denoise::ica::aroma::{Evidence, Place, motion_correlations};
use crate::denoise::ica::classifier::is_noise;
use crate::inputs::{AromaMasks, Need, Supplies};
use crate::method::{About, Reference, Results};
use crate::recipe::{Key, Recipe, check_range};

pub const ICA: Key<Option<RemoveComponents>> = Key::new(
    "ica",
    "A table that switches on this and the decomposition. Its keys: `components` (40); `cleanup` (`\"classifier\"`, \
     `\"aroma\"` or `\"none\"`); `threshold` (20); `review_threshold`; `aggressive` (`false`)",
    || None,
)
.checked(check);

const PRUIM_2015: Reference = Reference {
    key: "pruim2015",
    author: "Pruim, RHR and Mennes, M and van Rooij, D and Llera, A and Buitelaar, JK and Beckmann, CF",
    year: 2015,
    title: "ICA-AROMA: A robust ICA-based strategy for removing motion artifacts from fMRI data",
    journal: "NeuroImage",
    volume: 112,
    pages: "267-277",
};

const SALIMI_2014: Reference = Reference {
    key: "salimi2014",
    author: "Salimi-Khorshidi, G and Douaud, G and Beckmann, CF and Glasser, MF and Griffanti, L and Smith, SM",
    year: 2014,
    title: "Automatic denoising of functional MRI data: Combining independent component analysis and \
            hierarchical fusion of classifiers",
    journal: "NeuroImage",
    volume: 90,
    pages: "449-468",
};

const GRIFFANTI_2014: Reference = Reference {
    key: "griffanti2014",
    author: "Griffanti, L and Salimi-Khorshidi, G and Beckmann, CF and others",
    year: 2014,
    title: "ICA-based artefact removal and accelerated fMRI acquisition for improved resting state network \
            imaging",
    journal: "NeuroImage",
    volume: 95,
    pages: "232-247",
};

/// The width of ICA-AROMA's edge mask, for a rim that is made from the run's own brain mask.
const RIM_MM: f64 = 10.0;

/// What says which components are noise, where the user has not.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cleanup {
    /// Only decompose.
    None,
    Classifier,
    Aroma,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RemoveComponents {
    pub components: usize,
    pub cleanup: Cleanup,
    /// A component is noise if its probability of being signal is at most this many per cent.
    pub threshold: f64,
    /// With a second threshold, the page shows only the components on which both disagree.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub review_threshold: Option<f64>,
    /// Whether the variance that noise shares with the other components goes too.
    pub aggressive: bool,
}

impl Default for RemoveComponents {
    /// The number of components and the threshold are those of Diao et al. (2021).
    fn default() -> Self {
        Self {
            components: 40,
            cleanup: Cleanup::Classifier,
            threshold: 20.0,
            review_threshold: None,
            aggressive: false,
        }
    }
}

fn check(settings: &Option<RemoveComponents>) -> Result<()> {
    let Some(settings) = settings else { return Ok(()) };
    check_range("components", settings.components as f64, 2.0..=500.0)?;
    check_range("threshold", settings.threshold, 0.0..=100.0)?;
    check_range("threshold", settings.review_threshold.unwrap_or(0.0), 0.0..=100.0)
}

/// What each component was taken for.
pub struct Verdicts {
    pub labels: Vec<Label>,
    /// Where the classifier judged.
    pub p_signal: Option<Vec<f64>>,
    /// The components that the user should look at.
    pub in_doubt: Vec<usize>,
    /// Who judged, for the methods text.
    authority: String,
}

impl Verdicts {
    fn new(labels: Vec<Label>, authority: &str) -> Self {
        Self { in_doubt: (0..labels.len()).collect(), labels, p_signal: None, authority: authority.into() }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct LabelDetails {
    /// Counted from 1.
    noise_components: Vec<usize>,
}

impl Step for RemoveComponents {
    fn about() -> About {
        About {
            names: &["ica"],
            summary: "Removes the components that labels, a classifier or the rule of ICA-AROMA take for noise",
            keys: &[&ICA],
            references: &[PRUIM_2015, SALIMI_2014, GRIFFANTI_2014],
            ..About::DEFAULT
        }
    }

    fn from_recipe(recipe: &Recipe) -> Option<Self> {
        recipe.get(&ICA)
    }

    fn needs(&self) -> Vec<Need> {
        match self.cleanup {
            Cleanup::None => Vec::new(),
            Cleanup::Classifier => vec![Need::ComponentLabels, Need::Classifier],
            Cleanup::Aroma => vec![Need::ComponentLabels, Need::AromaMasks],
        }
    }

    fn apply(&self, scan: &PreparedScan, supplies: &dyn Supplies, results: &mut Results) -> Result<Change> {
        let components = scan.components.context("cleaning follows a decomposition")?;
        let total = components.features.len();
        if self.cleanup == Cleanup::None {
            return Ok(Change::Judged { verdicts: Verdicts::new(vec![Label::Unknown; total], ""), series: None });
        }
        let verdicts = match supplies.component_labels(&components.id, total, &mut results.journal)? {
            Some(labels) => {
                let unknown = labels.iter().filter(|&&label| label == Label::Unknown).count();
                if unknown > 0 {
                    results.journal.note(format!("{unknown} of {total} components have no label, and were kept"));
                }
                Verdicts::new(labels, "by the labels that were supplied")
            }
            None if self.cleanup == Cleanup::Aroma => judge_by_aroma(scan, components, supplies, &mut results.journal)?,
            None => self.judge_by_classifier(components, supplies)?,
        };
        let noise: Vec<usize> = (0..total).filter(|&component| verdicts.labels[component] == Label::Noise).collect();
        self.report(components, &verdicts, &noise, results);
        let cleaned = ica::remove(scan.series, &components.decomposition.mixing, &noise, self.aggressive)?;
        Ok(Change::Judged { verdicts, series: Some(cleaned) })
    }
}

impl RemoveComponents {
    fn judge_by_classifier(&self, components: &Components, supplies: &dyn Supplies) -> Result<Verdicts> {
        let classifier = supplies.classifier()?.context(
            "cleaning needs a classifier or labels for this run, and restmap ships no classifier\n  \
             help: run `--pipeline piracyLabel` (or your recipe with `cleanup = \"none\"`), label some runs on their \
             components.html pages, run `restmap train-ica`, and pass its model with --ica-model",
        )?;
        let features = components.features.iter();
        let p_signal = features.map(|features| classifier.forest.p_signal(features)).collect::<Result<Vec<f64>>>()?;
        let label = |&p: &f64| match p {
            _ if is_noise(p, self.threshold) => Label::Noise,
            // Kept, although most trees take it for noise.
            ..=0.5 => Label::Unknown,
            _ => Label::Signal,
        };
        let authority = format!(
            "by a random forest trained on {} of {}, at a threshold of {} [@salimi2014; @diao2021]",
            count(classifier.runs, "run"),
            count(classifier.subjects, "subject"),
            self.threshold
        );
        let mut verdicts = Verdicts::new(p_signal.iter().map(label).collect(), &authority);
        if let Some(other) = self.review_threshold {
            let thresholds_disagree = |p: f64| is_noise(p, self.threshold) != is_noise(p, other);
            verdicts.in_doubt.retain(|&component| thresholds_disagree(p_signal[component]));
        }
        verdicts.p_signal = Some(p_signal);
        Ok(verdicts)
    }

    fn report(&self, components: &Components, verdicts: &Verdicts, noise: &[usize], results: &mut Results) {
        let labels = Data::ComponentLabels {
            id: components.id.clone(),
            labels: verdicts.labels.clone(),
            p_signal: verdicts.p_signal.clone(),
        };
        let details = LabelDetails { noise_components: noise.iter().map(|component| component + 1).collect() };
        let description = "The labels by which the run was cleaned, in FIX's format";
        results.add(Artifact::new("labels", description, labels).details(&details));

        let manner = if self.aggressive { "aggressively" } else { "non-aggressively" };
        let total = verdicts.labels.len();
        let journal = &mut results.journal;
        journal.method(format!(
            "Noise components were identified {} and removed {manner} [@griffanti2014].",
            verdicts.authority
        ));
        journal.note(format!("{} of {total} components were removed as noise", noise.len()));
        if noise.len() == total {
            journal.warn("every component was labelled as noise");
        }
    }
}

fn judge_by_aroma(
    scan: &PreparedScan,
    components: &Components,
    supplies: &dyn Supplies,
    journal: &mut Journal,
) -> Result<Verdicts> {
    ensure!(
        scan.run.species == Species::Human,
        "the AROMA rule holds for people only\n  help: train a classifier with `restmap train-ica`"
    );
    let motion = scan.run.motion.as_ref().context("the AROMA rule needs the head's motion")?;
    let places = match supplies.aroma_masks()? {
        Some(masks) => places_in_aroma_masks(scan, &masks)?,
        None => places_in_own_masks(scan, journal)?,
    };
    let decomposition = &components.decomposition;
    let power = decomposition.power();
    let repetition_time = scan.series.repetition_time();
    let mut labels = Vec::new();
    for (component, with_motion) in motion_correlations(&decomposition.mixing, motion).into_iter().enumerate() {
        let map = &decomposition.thresholded[component];
        let evidence = Evidence::new(map, &places, power.column(component), repetition_time, with_motion);
        labels.push(if evidence.is_noise() { Label::Noise } else { Label::Signal });
    }
    Ok(Verdicts::new(labels, "by the rule of ICA-AROMA [@pruim2015]"))
}

fn places_in_aroma_masks(scan: &PreparedScan, masks: &AromaMasks) -> Result<Vec<Place>> {
    let domain = scan.series.domain();
    ensure!(domain.space().is_mni(), "AROMA's masks are in MNI space, and the scan is not");
    let csf = domain.sample(&masks.csf);
    let edge = domain.sample(&masks.edge);
    let outside = domain.sample(&masks.outside);
    let place = |at: usize| Place { is_csf: csf[at] > 0.5, is_rim: edge[at] + outside[at] > 0.5 };
    Ok((0..domain.len()).map(place).collect())
}

fn places_in_own_masks(scan: &PreparedScan, journal: &mut Journal) -> Result<Vec<Place>> {
    journal.warn(format!(
        "the AROMA rule used masks made from this run (a rim of {RIM_MM} mm, and the CSF inside it); for AROMA's own, \
         pass --aroma-masks"
    ));
    let domain = scan.series.domain();
    let csf = scan.run.tissues.get(Tissue::Csf).context("the AROMA rule needs a CSF map or --aroma-masks")?;
    let brain = domain.voxels()?;
    let core = erode(brain, RIM_MM);
    let place = |(index, probability): (usize, f32)| Place {
        is_csf: probability >= 0.5 && core.contains(index),
        is_rim: !core.contains(index),
    };
    Ok(brain.indices().zip(domain.sample(csf)).map(place).collect())
}
