//! Tissue masks from probability maps.
//!
//! The limits in this file are restmap's own choice.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Result, bail};
use serde::{Deserialize, Serialize};

use crate::image::morphology::erode;
use crate::image::{Mask, Volume};
use crate::journal::{Journal, enumerate};
use crate::units::Millimetres;

/// A mask with fewer voxels is relaxed, since its mean and components would be mostly noise.
const MINIMUM_VOXELS: usize = 30;

/// A mask is relaxed first to these shares of its erosion, and then to these thresholds.
const RELAXED_EROSIONS: [f64; 2] = [0.5, 0.0];
const RELAXED_THRESHOLDS: [f64; 5] = [0.9, 0.8, 0.7, 0.6, 0.5];

/// What a probability of 1 can be stored as: itself, per cent, or a full byte.
const FULL_SCALES: [f32; 3] = [1.0, 100.0, 255.0];

/// A map may exceed its full scale by this factor, as spline interpolation makes it do.
const OVERSHOOT: f32 = 1.2;

/// A voxel in which no tissue reaches this probability is of no known tissue.
const LEAST_PROBABILITY_TO_CLASSIFY: f32 = 0.3;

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
        match self {
            Self::Gm => "GM",
            Self::Wm => "WM",
            Self::Csf => "CSF",
        }
    }

    /// Its name in a sentence.
    pub fn words(self) -> &'static str {
        match self {
            Self::Gm => "grey matter",
            Self::Wm => "white matter",
            Self::Csf => "cerebrospinal fluid",
        }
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
    /// In true millimetres.
    pub erode_mm: Millimetres,
}

impl MaskRule {
    /// Strict enough to keep the signal of grey matter out of a nuisance regressor.
    pub const USUAL: Self = Self { threshold: 0.9, erode_mm: Millimetres(2.0) };

    /// This rule, then ever more lenient ones.
    fn relaxations(self) -> Vec<Self> {
        let mut rules = vec![self];
        for share in RELAXED_EROSIONS {
            rules.push(Self { erode_mm: Millimetres(self.erode_mm.0 * share), ..self });
        }
        for threshold in RELAXED_THRESHOLDS {
            if threshold < self.threshold {
                rules.push(Self { threshold, erode_mm: Millimetres(0.0) });
            }
        }
        rules.dedup();
        rules
    }
}

impl fmt::Display for MaskRule {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "probability at least {}, ", self.threshold)?;
        if self.erode_mm.is_positive() {
            write!(formatter, "eroded by {} mm", self.erode_mm)
        } else {
            formatter.write_str("not eroded")
        }
    }
}

/// The voxels of a scan that count as some tissues.
#[derive(Clone)]
pub struct TissueMask {
    pub tissues: Vec<Tissue>,
    pub asked: MaskRule,
    /// It differs from `asked` where that left too few voxels.
    pub used: MaskRule,
    /// Columns of the brain mask.
    pub columns: Vec<usize>,
}

/// A subject's probability maps, each on its own grid.
pub struct TissueMaps {
    /// In the order of [`Tissue::ALL`].
    maps: [Option<ProbabilityMap>; 3],
    /// The headers' millimetres in one true millimetre.
    scale: f64,
}

struct ProbabilityMap {
    /// The file's name, for messages.
    source: String,
    probabilities: Volume,
}

impl TissueMaps {
    pub fn new(scale: f64) -> Self {
        Self { maps: Default::default(), scale }
    }

    /// Adds a map, which may also be in per cent or from 0 to 255.
    pub fn insert(&mut self, tissue: Tissue, source: String, mut map: Volume, journal: &mut Journal) -> Result<()> {
        let largest = map.data.iter().copied().fold(0.0, f32::max);
        let Some(full_scale) = full_scale_for(largest) else {
            bail!("{source} is not a probability map: its values reach {largest}")
        };
        if full_scale > 1.0 {
            journal.note(format!("{source} runs up to {largest} and was divided by {full_scale}"));
        }
        for value in &mut map.data {
            *value = value.max(0.0) / full_scale;
        }
        self.maps[tissue as usize] = Some(ProbabilityMap { source, probabilities: map });
        Ok(())
    }

    pub fn get(&self, tissue: Tissue) -> Option<&Volume> {
        self.maps[tissue as usize].as_ref().map(|map| &map.probabilities)
    }

    fn source(&self, tissue: Tissue) -> Option<&str> {
        self.maps[tissue as usize].as_ref().map(|map| map.source.as_str())
    }

    /// The summed probability of some tissues on the first one's grid; `None` if a map is missing.
    pub fn union(&self, tissues: &[Tissue]) -> Option<Cow<'_, Volume>> {
        let (&first, others) = tissues.split_first()?;
        let mut union = Cow::Borrowed(self.get(first)?);
        for &tissue in others {
            let probabilities = self.get(tissue)?.at(&Mask::whole(&union.grid));
            for (sum, probability) in union.to_mut().data.iter_mut().zip(probabilities) {
                *sum += probability;
            }
        }
        Some(union)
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
        let Some(map) = self.union(tissues) else {
            return Ok(None);
        };
        let label = union_label(tissues);
        let mut counts = Vec::new();
        for used in asked.relaxations() {
            let probable = map.select(|probability| probability >= used.threshold as f32);
            let columns = brain.columns_within(&erode(&probable, used.erode_mm.0 * self.scale));
            counts.push(columns.len());
            if columns.len() < MINIMUM_VOXELS {
                continue;
            }
            if used != asked {
                journal.warn(format!(
                    "the {label} mask ({asked}) had {} voxels, under {MINIMUM_VOXELS}, and was relaxed ({used}): \
                     {} voxels",
                    counts[0],
                    columns.len()
                ));
            }
            return Ok(Some(TissueMask { tissues: tissues.to_vec(), asked, used, columns }));
        }
        bail!(
            "the {label} mask from {} has at most {} voxels in the brain mask, even when relaxed, and needs \
             {MINIMUM_VOXELS}\n  \
             help: check that the map is in the scan's space",
            enumerate(tissues.iter().filter_map(|&tissue| self.source(tissue))),
            counts.iter().max().unwrap_or(&0)
        )
    }

    /// The most probable tissue of each brain voxel, where one reaches 0.3. Of equally probable ones it is the last.
    pub fn classify(&self, brain: &Mask) -> Vec<Option<Tissue>> {
        let mut classes = vec![None; brain.len()];
        let mut highest = vec![LEAST_PROBABILITY_TO_CLASSIFY; brain.len()];
        for tissue in Tissue::ALL {
            let Some(map) = self.get(tissue) else {
                continue;
            };
            for (column, probability) in map.at(brain).into_iter().enumerate() {
                if probability >= highest[column] {
                    highest[column] = probability;
                    classes[column] = Some(tissue);
                }
            }
        }
        classes
    }
}

/// What stands for a probability of 1 in a map with this largest value; `None` if it is no probability map.
fn full_scale_for(largest: f32) -> Option<f32> {
    let full_scale = FULL_SCALES.into_iter().find(|full_scale| largest <= full_scale * OVERSHOOT)?;
    // A map that goes beyond 1 but nowhere near 100 more likely holds labels.
    let is_plausible = full_scale == 1.0 || largest > full_scale / 2.0;
    is_plausible.then_some(full_scale)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;
    use crate::journal::Kind;

    fn grid() -> Grid {
        Grid::axis_aligned([8; 3], 2.0, [0.0; 3]).unwrap()
    }

    /// One slice of 64 voxels with this value.
    fn sheet(value: f32) -> Volume {
        let grid = grid();
        Volume::from_fn(&grid, |index| if grid.position(index)[2] == 4 { value } else { 0.0 })
    }

    #[test]
    fn a_thin_mask_is_relaxed_with_a_warning_and_an_empty_one_refused() {
        let brain = Mask::whole(&grid());
        let mut journal = Journal::default();
        let mut maps = TissueMaps::new(1.0);
        maps.insert(Tissue::Csf, "csf.nii".into(), sheet(191.0), &mut journal).unwrap();
        maps.insert(Tissue::Wm, "wm.nii".into(), sheet(0.4), &mut journal).unwrap();

        let mask = maps.mask(&[Tissue::Csf], MaskRule::USUAL, &brain, &mut journal).unwrap().unwrap();
        assert_eq!(mask.used, MaskRule { threshold: 0.7, erode_mm: Millimetres(0.0) });
        assert_eq!(mask.columns.len(), 64);
        assert!(journal.texts(Kind::Warning)[0].contains("relaxed"));

        let error = maps.mask(&[Tissue::Wm], MaskRule::USUAL, &brain, &mut journal).err().unwrap();
        assert!(error.to_string().contains("wm.nii"));
    }
}
