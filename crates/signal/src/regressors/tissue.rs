//! `kind = "tissue"`: the mean and the principal components of a tissue mask, taken from the scan.
//!
//! Where the run has no probability map of the tissue, the confound table's columns stand in, with a warning.

use anyhow::{Context, Result, bail, ensure};
use ndarray::Array1;
use restmap_core::image::{Series, Volume};
use restmap_core::journal::{count, enumerate};
use restmap_core::numeric::pca::Components;
use restmap_core::tissue::{MaskRule, Tissue, TissueMask, union_label};
use restmap_core::units::Millimetres;
use serde::{Deserialize, Serialize};

use super::compcor::Compcor;
use super::{Regressor, Regressors, Sources};
use crate::recipe::check_range;

/// As many as Woletz et al. (2019) take of each tissue.
pub(super) const USUAL_COMPONENTS: usize = 5;

/// How many voxels' series are in memory at once for a weighted mean.
const VOXELS_AT_ONCE: usize = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TissueSignals {
    /// The probabilities of several tissues are added.
    tissues: Vec<Tissue>,
    threshold: f64,
    erode_mm: Millimetres,
    mean: bool,
    /// Weighs each voxel of the mean by its probability.
    weighted: bool,
    components: usize,
}

impl Default for TissueSignals {
    fn default() -> Self {
        Self {
            tissues: Vec::new(),
            threshold: MaskRule::USUAL.threshold,
            erode_mm: MaskRule::USUAL.erode_mm,
            mean: true,
            weighted: false,
            components: USUAL_COMPONENTS,
        }
    }
}

impl Regressor for TissueSignals {
    fn validate(&self) -> Result<()> {
        let tissues = &self.tissues;
        ensure!(!tissues.is_empty(), "a tissue block needs `tissues`, such as [\"wm\"]");
        let repeats = (1..tissues.len()).any(|later| tissues[..later].contains(&tissues[later]));
        ensure!(!repeats, "`tissues` names a tissue twice");
        ensure!(self.mean || self.components > 0, "a tissue block needs `mean = true` or some `components`");
        check_range("components", self.components as f64, 0.0..=1000.0)?;
        check_range("threshold", self.threshold, 0.01..=1.0)?;
        check_range("erode_mm", self.erode_mm.0, 0.0..=20.0)
    }

    fn build(&self, sources: &Sources) -> Result<Regressors> {
        if sources.run.lacks_anatomy {
            return Ok(Regressors::left_out_for_lack_of_anatomy());
        }
        let mut block = Regressors::default();
        let rule = MaskRule { threshold: self.threshold, erode_mm: self.erode_mm };
        let brain = sources.series.domain().voxels()?;
        match sources.run.tissues.mask(&self.tissues, rule, brain, &mut block.journal)? {
            Some(mask) => self.take_from_scan(sources, mask, &mut block)?,
            None => self.take_from_table(sources, &mut block).with_context(|| {
                let label = union_label(&self.tissues);
                format!("the run has no {label} probability map in the scan's space, and the table cannot stand in")
            })?,
        }
        Ok(block)
    }
}

impl TissueSignals {
    /// The block of the default pipeline.
    pub(super) fn usual(tissue: Tissue) -> Self {
        Self { tissues: vec![tissue], ..Self::default() }
    }

    fn take_from_scan(&self, sources: &Sources, mask: TissueMask, block: &mut Regressors) -> Result<()> {
        let series = sources.series;
        let stem = union_label(&self.tissues).to_lowercase();
        let mut parts = Vec::new();
        if self.mean && self.weighted {
            let probability = sources.run.tissues.union(&self.tissues).context("a mask comes from a map")?;
            block.push(&format!("{stem}_mean"), weighted_mean(series, &mask.columns, &probability)?);
            parts.push("the probability-weighted mean".to_owned());
        } else if self.mean {
            block.push(&format!("{stem}_mean"), series.mean_signal(&mask.columns)?);
            parts.push("the mean".to_owned());
        }
        if self.components > 0 {
            let courses = Components::from_gram(&series.gram(&mask.columns)?, self.components)?.courses;
            let found = courses.ncols();
            if found < self.components {
                let wanted = self.components;
                block.journal.warn(format!("the {stem} signals have only {found} of the {wanted} components"));
            }
            for (number, course) in courses.columns().into_iter().enumerate() {
                block.push(&format!("{stem}_pc_{number:02}"), course.to_vec());
            }
            parts.push(format!("the first {}", count(found, "principal component")));
        }
        let tissues = enumerate(self.tissues.iter().map(|tissue| tissue.words()));
        block.phrases.push(format!("{} of {tissues} ({})", enumerate(parts), mask.used));
        block.masks.push(mask);
        Ok(())
    }

    fn take_from_table(&self, sources: &Sources, block: &mut Regressors) -> Result<()> {
        let (tissue, mean_column) = match self.tissues[..] {
            [Tissue::Wm] => (Some(Tissue::Wm), "white_matter"),
            [Tissue::Csf] => (Some(Tissue::Csf), "csf"),
            [Tissue::Wm, Tissue::Csf] | [Tissue::Csf, Tissue::Wm] => (None, "csf_wm"),
            _ => bail!("confound tables have no grey-matter signal"),
        };
        if self.mean {
            block.push_from_table(sources.table("tissue signals")?, &[mean_column])?;
            block.phrases.push(format!("the confound table's {mean_column}"));
        }
        if self.components > 0 {
            block.append(&Compcor { tissue, components: self.components }.build(sources)?);
        }
        block.journal.warn(format!(
            "there is no {} probability map; the confound table's {} were used instead",
            union_label(&self.tissues),
            enumerate(&block.names)
        ));
        Ok(())
    }
}

/// The mean of some locations in the scan's units, each weighted by its value in `probability`.
fn weighted_mean(series: &Series, locations: &[usize], probability: &Volume) -> Result<Vec<f64>> {
    let probabilities = series.domain().sample(probability);
    let weight = |location: &usize| f64::from(probabilities[*location]);
    let mut fluctuation = Array1::zeros(series.frames());
    for some in locations.chunks(VOXELS_AT_ONCE) {
        let weights: Array1<f64> = some.iter().map(weight).collect();
        fluctuation += &series.read(some)?.dot(&weights);
    }
    // A series hands out its samples without their means.
    let level: f64 = locations.iter().map(|location| weight(location) * series.means()[*location]).sum();
    let total_weight: f64 = locations.iter().map(weight).sum();
    Ok(((fluctuation + level) / total_weight).to_vec())
}
