//! Tissue masks from probability maps.

use std::borrow::Cow;

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};

use crate::image::morphology::erode;
use crate::image::{Mask, Volume};
use crate::journal::{Journal, enumerate};

/// A mask with fewer voxels is relaxed.
const MINIMUM_VOXELS: usize = 30;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tissue {
    #[serde(alias = "GM")]
    Gm,
    #[serde(alias = "WM")]
    Wm,
    #[serde(alias = "CSF")]
    Csf,
}

impl Tissue {
    pub const ALL: [Self; 3] = [Self::Gm, Self::Wm, Self::Csf];

    /// The value of the BIDS entity `label`.
    pub fn label(self) -> &'static str {
        ["GM", "WM", "CSF"][self as usize]
    }

    pub fn words(self) -> &'static str {
        ["grey matter", "white matter", "cerebrospinal fluid"][self as usize]
    }
}

/// "WM", or "WMCSF" for a union.
pub fn union_label(tissues: &[Tissue]) -> String {
    tissues.iter().map(|tissue| tissue.label()).collect()
}

/// How a probability map becomes a mask.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct MaskRule {
    pub threshold: f64,
    pub erode_mm: f64,
}

impl MaskRule {
    pub const USUAL: Self = Self { threshold: 0.9, erode_mm: 2.0 };

    /// This rule, then ever more lenient ones: half the erosion, none, and lower thresholds down to 0.5.
    fn relaxations(self) -> Vec<Self> {
        let mut rules = [1.0, 0.5, 0.0].map(|share| Self { erode_mm: self.erode_mm * share, ..self }).to_vec();
        let lower = [0.9, 0.8, 0.7, 0.6, 0.5].into_iter().filter(|&threshold| threshold < self.threshold);
        rules.extend(lower.map(|threshold| Self { threshold, erode_mm: 0.0 }));
        rules.dedup();
        rules
    }
}

impl std::fmt::Display for MaskRule {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "probability at least {}, ", self.threshold)?;
        if self.erode_mm > 0.0 { write!(f, "eroded by {} mm", self.erode_mm) } else { f.write_str("not eroded") }
    }
}

/// The voxels of a scan that count as some tissues.
#[derive(Clone)]
pub struct TissueMask {
    pub tissues: Vec<Tissue>,
    pub asked: MaskRule,
    pub used: MaskRule,
    /// Columns of the brain mask.
    pub columns: Vec<usize>,
}

/// A subject's probability maps, each on its own grid and with its file's name.
pub struct TissueMaps {
    maps: [Option<(String, Volume)>; 3],
    /// The headers' millimetres in one true millimetre.
    scale: f64,
}

impl TissueMaps {
    pub fn new(scale: f64) -> Self {
        Self { maps: Default::default(), scale }
    }

    /// Adds a map, which may also be in per cent or from 0 to 255.
    pub fn insert(&mut self, tissue: Tissue, source: String, mut map: Volume, journal: &mut Journal) -> Result<()> {
        let largest = map.data.iter().copied().fold(0.0, f32::max);
        let Some(scale) = [1.0, 100.0, 255.0].into_iter().find(|scale| largest <= scale * 1.2) else {
            bail!("{source} is not a probability map: its values reach {largest}")
        };
        if scale > 1.0 {
            ensure!(largest > scale / 2.0, "{source} is not a probability map: its values reach {largest}");
            journal.note(format!("{source} runs up to {largest} and was divided by {scale}"));
        }
        map.data.iter_mut().for_each(|value| *value = value.max(0.0) / scale);
        self.maps[tissue as usize] = Some((source, map));
        Ok(())
    }

    pub fn get(&self, tissue: Tissue) -> Option<&Volume> {
        self.maps[tissue as usize].as_ref().map(|(_, map)| map)
    }

    /// The summed probability of some tissues on the first one's grid; `None` if a map is missing.
    pub fn union(&self, tissues: &[Tissue]) -> Option<Cow<'_, Volume>> {
        let mut sum = Cow::Borrowed(self.get(*tissues.first()?)?);
        for &tissue in &tissues[1..] {
            let values = self.get(tissue)?.at(&Mask::from_fn(&sum.grid, |_| true));
            sum.to_mut().data.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
        Some(sum)
    }

    /// Thresholds and erodes in the map's own grid, then takes the brain's voxels that fall inside. `None` if a map
    /// is missing.
    pub fn mask(
        &self,
        tissues: &[Tissue],
        asked: MaskRule,
        brain: &Mask,
        journal: &mut Journal,
    ) -> Result<Option<TissueMask>> {
        let Some(map) = self.union(tissues) else { return Ok(None) };
        let (label, mut counts) = (union_label(tissues), Vec::new());
        for used in asked.relaxations() {
            let columns =
                brain.columns_within(&erode(&map.select(|p| p >= used.threshold as f32), used.erode_mm * self.scale));
            counts.push(columns.len());
            if columns.len() >= MINIMUM_VOXELS {
                if used != asked {
                    journal.warn(format!(
                        "the {label} mask ({asked}) had {} voxels, under {MINIMUM_VOXELS}, and was relaxed ({used}): {} voxels",
                        counts[0],
                        columns.len()
                    ));
                }
                return Ok(Some(TissueMask { tissues: tissues.to_vec(), asked, used, columns }));
            }
        }
        bail!(
            "the {label} mask from {} has at most {} voxels in the brain mask, even when relaxed, and needs {MINIMUM_VOXELS}\n  \
             help: check that the map is in the scan's space",
            enumerate(tissues.iter().filter_map(|&tissue| Some(&self.maps[tissue as usize].as_ref()?.0))),
            counts.iter().max().unwrap_or(&0)
        )
    }

    /// The most probable tissue of each brain voxel, where one reaches 0.3.
    pub fn classify(&self, brain: &Mask) -> Vec<Option<Tissue>> {
        let maps: Vec<_> =
            Tissue::ALL.iter().filter_map(|&tissue| Some((tissue, self.get(tissue)?.at(brain)))).collect();
        let class = |column: usize| {
            let best = maps.iter().max_by(|a, b| a.1[column].total_cmp(&b.1[column]))?;
            (best.1[column] >= 0.3).then_some(best.0)
        };
        (0..brain.len()).map(class).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;
    use crate::journal::Kind;

    #[test]
    fn a_thin_mask_is_relaxed_with_a_warning_and_an_empty_one_refused() {
        let grid = Grid::axis_aligned([8; 3], 2.0, [0.0; 3]).unwrap();
        let brain = Mask::from_fn(&grid, |_| true);
        let sheet = |p: f32| (0..grid.len()).map(|index| if grid.position(index)[2] == 4 { p } else { 0.0 }).collect();
        let (mut maps, mut journal) = (TissueMaps::new(1.0), Journal::default());
        maps.insert(Tissue::Csf, "csf.nii".into(), Volume { grid: grid.clone(), data: sheet(191.0) }, &mut journal)
            .unwrap();
        maps.insert(Tissue::Wm, "wm.nii".into(), Volume { grid: grid.clone(), data: sheet(0.4) }, &mut journal)
            .unwrap();
        let mask = maps.mask(&[Tissue::Csf], MaskRule::USUAL, &brain, &mut journal).unwrap().unwrap();
        assert_eq!((mask.used, mask.columns.len()), (MaskRule { threshold: 0.7, erode_mm: 0.0 }, 64));
        assert!(journal.texts(Kind::Warning)[0].contains("relaxed"));
        let error = maps.mask(&[Tissue::Wm], MaskRule::USUAL, &brain, &mut journal).err().unwrap();
        assert!(error.to_string().contains("wm.nii"));
    }
}
