//! MP-PCA: removes thermal noise (Veraart et al., 2016), with the checks of Diao et al. (2021).
//!
//! The method itself is in [`denoise::mppca`](crate::denoise::mppca), since preprocessing uses it too. It belongs
//! before any interpolation, so where preprocessing has done it, this step takes that result.

use std::f64::consts::TAU;

use anyhow::{Result, ensure};
use ndarray::{Array2, Axis};
use restmap_core::artifact::{Artifact, Meaning, Purpose};
use restmap_core::figure::{Carpet, Figure, Lines, Trace};
use restmap_core::image::Series;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::{correlation, mean, quantile, standardise_columns};
use restmap_core::quality;
use restmap_core::text::short;
use serde::{Deserialize, Serialize};

use super::{Change, PreparedScan, Step};
use crate::denoise::mppca::{Denoised, denoise};
use crate::inputs::{Need, Supplies};
use crate::method::{About, Cost, Reference, Results};
use crate::recipe::{Key, Recipe, check_range};

const SETTINGS: Key<Option<Mppca>> = Key::new(
    "mppca",
    "A table that switches it on. Its `stride` is 1 for a patch around each voxel, or 2 or 3 to be faster",
    || None,
)
.checked(check);

const VERAART_2016: Reference = Reference {
    key: "veraart2016",
    author: "Veraart, J and Novikov, DS and Christiaens, D and Ades-aron, B and Sijbers, J and Fieremans, E",
    year: 2016,
    title: "Denoising of diffusion MRI using random matrix theory",
    journal: "NeuroImage",
    volume: 142,
    pages: "394-406",
};

const CORDERO_2019: Reference = Reference {
    key: "cordero2019",
    author: "Cordero-Grande, L and Christiaens, D and Hutter, J and Price, AN and Hajnal, JV",
    year: 2019,
    title: "Complex diffusion-weighted image estimation via matrix recovery under general noise models",
    journal: "NeuroImage",
    volume: 200,
    pages: "391-404",
};

/// So many voxels are enough for the histogram of what was removed.
const VOXELS_IN_HISTOGRAM: usize = 3000;
/// One for each row of pixels of the carpet plot.
const VOXELS_IN_CARPET: usize = 220;
/// The histogram reaches to four standard deviations.
const BINS: usize = 16;
const BINS_IN_ONE_SD: f64 = 4.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mppca {
    /// The voxels of each cube of this side share one patch.
    pub stride: usize,
}

impl Default for Mppca {
    fn default() -> Self {
        Self { stride: 1 }
    }
}

fn check(settings: &Option<Mppca>) -> Result<()> {
    let Some(settings) = settings else { return Ok(()) };
    check_range("stride", settings.stride as f64, 1.0..=3.0)
}

impl Step for Mppca {
    fn about() -> About {
        About {
            names: &["mppca"],
            summary: "Removes thermal noise by MP-PCA in patches of 5×5×5 voxels",
            keys: &[&SETTINGS],
            references: &[VERAART_2016, CORDERO_2019],
            ..About::DEFAULT
        }
    }

    fn from_recipe(recipe: &Recipe) -> Option<Self> {
        recipe.get(&SETTINGS)
    }

    fn needs(&self) -> Vec<Need> {
        vec![Need::EarlyMppca { stride: self.stride }]
    }

    fn cost(&self, frames: usize) -> Cost {
        // It holds the scan before and after, voxel by voxel.
        Cost { series: 1, maps: 2 * frames, passes: 600 }
    }

    fn apply(&self, scan: &PreparedScan, supplies: &dyn Supplies, results: &mut Results) -> Result<Change> {
        let noisy = scan.series;
        let denoised = match supplies.early_mppca(self.stride, noisy, &mut results.journal)? {
            Some(denoised) => denoised,
            None => self.denoise_now(noisy, supplies, results)?,
        };
        let mut add_map = |name, title: &str, unit, description: &str, values| {
            let meaning = Meaning::new(title, unit).purpose(Purpose::Quality);
            results.add(Artifact::map(name, meaning, description, noisy.domain(), values));
        };
        let description = "The standard deviation of the noise that MP-PCA found";
        add_map("sigma", "Noise level from MP-PCA", "scan units", description, denoised.sigma);
        let description = "The number of components that MP-PCA kept";
        add_map("rank", "Components kept by MP-PCA", "count", description, denoised.rank);
        let description = "Mean over standard deviation in time, before MP-PCA";
        let tsnr = quality::assess(noisy)?.tsnr;
        add_map("rawtsnr", "Temporal signal-to-noise ratio before MP-PCA", "mean / SD", description, tsnr);
        Ok(Change::Series(denoised.series))
    }
}

impl Mppca {
    fn denoise_now(&self, noisy: &Series, supplies: &dyn Supplies, results: &mut Results) -> Result<Denoised> {
        describe(self.stride, &mut results.journal);
        results
            .journal
            .note("the degrees of freedom do not count MP-PCA, which is not linear, and can leave far fewer");
        if noisy.domain().space().label().is_some() {
            results.journal.warn(
                "MP-PCA belongs before any interpolation, but this scan has a space, so it was probably resampled; its \
                 noise is then correlated and will be underrated",
            );
        }
        let denoised = denoise(noisy, self.stride, &|share| supplies.report_progress("MP-PCA", share))?;
        results.figures = assess(noisy, &denoised, &mut results.journal)?;
        Ok(denoised)
    }
}

/// Adds the sentence for the methods text.
pub fn describe(stride: usize, journal: &mut Journal) {
    let patches = if stride == 1 { "around each voxel".into() } else { format!("at every {stride} voxels") };
    journal.method(format!(
        "Thermal noise was removed by MP-PCA in patches of 5×5×5 voxels {patches} [@veraart2016; @cordero2019]."
    ));
}

/// Figures of what was removed, which should be Gaussian and without structure.
pub fn assess(noisy: &Series, denoised: &Denoised, journal: &mut Journal) -> Result<Vec<Figure>> {
    let removed = sample_of_removed(noisy, denoised, journal)?;
    let summary = format!(
        "MP-PCA raised the median tSNR from {} to {}; what it removed has a kurtosis of {}, where a Gaussian has 3",
        short(quantile(quality::assess(noisy)?.tsnr, 0.5)),
        short(quantile(quality::assess(&denoised.series)?.tsnr, 0.5)),
        short(mean(removed.iter().map(|value| value.powi(4))))
    );
    let normality = normality_figure(&removed, &summary);
    journal.note(summary);

    let shown: Vec<usize> = (0..removed.ncols()).step_by(removed.ncols().div_ceil(VOXELS_IN_CARPET)).collect();
    let carpet = Carpet {
        series: removed.select(Axis(1), &shown),
        groups: vec![("brain".into(), shown.len())],
        repetition_time: noisy.repetition_time(),
    };
    Ok(vec![normality, Figure::carpet("What MP-PCA removed", "It should show no structure.", carpet)])
}

/// What was removed from some voxels, each in its own standard deviations.
fn sample_of_removed(noisy: &Series, denoised: &Denoised, journal: &mut Journal) -> Result<Array2<f64>> {
    let voxels = noisy.domain().len();
    let treated: Vec<usize> = (0..voxels).filter(|&location| denoised.sigma[location] > 0.0).collect();
    ensure!(!treated.is_empty(), "MP-PCA found no patch with enough voxels in the brain mask");
    if treated.len() < voxels {
        journal.note(format!(
            "{} voxels have too few neighbours in the mask for MP-PCA and were left as they are",
            voxels - treated.len()
        ));
    }
    let sample: Vec<usize> = treated.iter().copied().step_by(treated.len().div_ceil(VOXELS_IN_HISTOGRAM)).collect();
    let mut removed = noisy.read(&sample)? - denoised.series.read(&sample)?;
    standardise_columns(&mut removed);
    removed *= (noisy.frames() as f64).sqrt();
    Ok(removed)
}

/// The logarithm of the density against the square of the value, which is a straight line for a Gaussian.
fn normality_figure(removed: &Array2<f64>, summary: &str) -> Figure {
    let mut counts = [0.0_f64; BINS];
    for value in removed {
        if let Some(count) = counts.get_mut((value.abs() * BINS_IN_ONE_SD) as usize) {
            *count += 1.0;
        }
    }
    let mut squares = Vec::new();
    let mut log_densities = Vec::new();
    for (bin, count) in counts.into_iter().enumerate().filter(|(_, count)| *count > 0.0) {
        squares.push(((bin as f64 + 0.5) / BINS_IN_ONE_SD).powi(2));
        // A bin counts the values of both signs.
        log_densities.push((BINS_IN_ONE_SD / 2.0 * count / removed.len() as f64).ln());
    }
    let caption = format!(
        "{summary}. The dots lie on a line (r = {}) if only Gaussian noise was removed.",
        short(correlation(&squares, &log_densities))
    );
    let gaussian = Trace::new("Gaussian", [0.0, 15.0].map(|square| (square, -0.5 * (square + TAU.ln()))));
    let observed = Trace::new("removed", squares.into_iter().zip(log_densities)).dotted();
    let lines = Lines { tall: true, ..Lines::new("(residual / SD)²", "ln density", vec![gaussian, observed]) };
    Figure::lines("Normality of what MP-PCA removed", &caption, lines)
}
