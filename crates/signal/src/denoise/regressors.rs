//! The blocks of nuisance regressors that a recipe can list.

use anyhow::{Result, ensure};
use restmap_core::tissue::{MaskRule, Tissue};
use serde::{Deserialize, Serialize};

use super::recipe::check_range;

/// One `[[regressors]]` entry. With `derivatives`, a block gains the backward difference of each column; with
/// `squares`, the square of each, differences included.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase", deny_unknown_fields)]
pub enum Block {
    /// The six realignment parameters.
    Motion(Expansion),
    /// The mean of the brain mask.
    Global(Expansion),
    /// Mean and principal components of a tissue mask.
    Tissue(TissueBlock),
    /// Columns of the confound table, by name.
    Columns {
        names: Vec<String>,
        #[serde(default)]
        derivatives: bool,
        #[serde(default)]
        squares: bool,
    },
    /// The table's anatomical CompCor columns of one tissue, or of the combined mask.
    Compcor {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        tissue: Option<Tissue>,
        #[serde(default = "five")]
        components: usize,
    },
    /// The table's high-pass basis, which belongs with its CompCor columns.
    Cosines {},
    /// The mean of a sphere at MNI coordinates.
    Sphere { name: String, mni: [f64; 3], radius_mm: f64 },
    /// Respiration volume and heart rate through their response functions, with their differences.
    Rvhr {},
}

fn five() -> usize {
    5
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Expansion {
    pub derivatives: bool,
    pub squares: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TissueBlock {
    /// The probabilities of several tissues are added.
    pub tissues: Vec<Tissue>,
    pub threshold: f64,
    pub erode_mm: f64,
    pub mean: bool,
    /// Weighs each voxel of the mean by its probability.
    pub weighted: bool,
    pub components: usize,
}

impl Default for TissueBlock {
    fn default() -> Self {
        let MaskRule { threshold, erode_mm } = MaskRule::USUAL;
        Self { tissues: Vec::new(), threshold, erode_mm, mean: true, weighted: false, components: five() }
    }
}

impl TissueBlock {
    pub fn rule(&self) -> MaskRule {
        MaskRule { threshold: self.threshold, erode_mm: self.erode_mm }
    }
}

impl Block {
    /// A short name that tells different blocks apart: the paper's for the three of Woletz et al.
    pub fn name(&self) -> String {
        let usual = |tissue| Self::Tissue(TissueBlock { tissues: vec![tissue], ..TissueBlock::default() });
        let plain = Expansion::default();
        let known = [
            (Self::Motion(plain), "Rp"),
            (usual(Tissue::Wm), "Wm"),
            (usual(Tissue::Csf), "Csf"),
            (Self::Global(plain), "Gs"),
            (Self::Rvhr {}, "Rvhr"),
        ];
        let spelled_out = || serde_json::json!(self).to_string().replace(['"', '{', '}'], "").replace("kind:", "");
        known.into_iter().find(|(block, _)| block == self).map_or_else(spelled_out, |(_, name)| name.into())
    }

    pub(super) fn validate(&self) -> Result<()> {
        match self {
            Self::Tissue(block) => {
                let tissues = &block.tissues;
                ensure!(!tissues.is_empty(), "a tissue block needs `tissues`, such as [\"wm\"]");
                ensure!(
                    (1..tissues.len()).all(|i| !tissues[..i].contains(&tissues[i])),
                    "`tissues` names a tissue twice"
                );
                ensure!(block.mean || block.components > 0, "a tissue block needs `mean = true` or some `components`");
                check_range("components", block.components as f64, 0.0..=1000.0)?;
                check_range("threshold", block.threshold, 0.01..=1.0)?;
                check_range("erode_mm", block.erode_mm, 0.0..=20.0)
            }
            Self::Columns { names, .. } => {
                ensure!(!names.is_empty(), "a block of columns needs at least one name");
                Ok(())
            }
            Self::Compcor { tissue, components } => {
                ensure!(*tissue != Some(Tissue::Gm), "CompCor columns exist for \"wm\" and \"csf\", not for \"gm\"");
                check_range("components", *components as f64, 1.0..=1000.0)
            }
            Self::Sphere { mni, radius_mm, .. } => {
                mni.iter().try_for_each(|&mm| check_range("mni", mm, -200.0..=200.0))?;
                check_range("radius_mm", *radius_mm, 0.1..=50.0)
            }
            Self::Motion(_) | Self::Global(_) | Self::Cosines {} | Self::Rvhr {} => Ok(()),
        }
    }
}
