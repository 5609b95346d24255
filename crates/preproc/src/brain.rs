//! A brain as registration and segmentation see it.

use anyhow::{Result, ensure};
use restmap_core::image::morphology::{dilate_nominal, fill_holes, split_level};
use restmap_core::image::{Mask, Point, Volume, bias};
use restmap_core::numeric::summary::quantile;

use crate::extraction::{NO_BRAIN, brain_mask};
use crate::voxels::{LEAST_BRIGHTNESS, median_in};
use crate::{BrainScale, Contrast, Protocol, Step};

/// A mask must have more voxels than this.
const FEWEST_VOXELS: usize = 100;
/// In an image of the brain alone, the share of the level between dark and bright above which a voxel is brain. It is
/// not 0, since interpolation spreads the edge.
const EDGE_LEVEL: f32 = 0.25;
/// The voxel size and the number of levels of N4. A bias field is smooth, so coarse voxels lose nothing.
const BIAS_VOXEL_MM: f64 = 4.0;
const BIAS_LEVELS: u32 = 4;
/// How thick the tissue is that a lesion takes its value from.
const LESION_RIM_MM: f64 = 4.0;
/// Values are cut off at this multiple of the median, so that a few bright voxels do not rule a cost.
const BRIGHTEST: f32 = 3.0;

#[derive(Clone)]
pub struct Brain {
    /// Without its bias, where that is corrected.
    pub image: Volume,
    pub mask: Mask,
    /// What must not count in any cost, on the image's grid.
    pub lesion: Option<Mask>,
    pub scale: BrainScale,
}

impl Brain {
    /// The brain in an echo-planar image, or in the magnitude image of a field map.
    pub fn in_epi(image: &Volume, scale: BrainScale, protocol: &Protocol) -> Result<Self> {
        Self::find(image, Contrast::Epi, None, scale, protocol)
    }

    /// Patches a lesion, finds the brain's mask, and divides the image by its bias field.
    pub(crate) fn find(
        head: &Volume,
        contrast: Contrast,
        lesion: Option<Mask>,
        scale: BrainScale,
        protocol: &Protocol,
    ) -> Result<Self> {
        let image = match &lesion {
            Some(lesion) => patched(head, lesion, scale),
            None => head.clone(),
        };
        let mask = if protocol.does(Step::BrainExtraction) {
            brain_mask(&image, contrast, protocol.is_rodent(), scale)?
        } else {
            let level = EDGE_LEVEL * split_level(&image.data);
            fill_holes(&image.select(|value| value > level))
        };
        ensure!(mask.len() > FEWEST_VOXELS, NO_BRAIN);

        let mut brain = Self { image, mask, lesion, scale };
        if protocol.does(Step::Bias) {
            let voxel_mm = scale.header_mm(BIAS_VOXEL_MM);
            brain.image = bias::corrected(&brain.image, &brain.sound_voxels(), voxel_mm, BIAS_LEVELS)?;
        }
        Ok(brain)
    }

    /// The brain alone, with a median of 1.
    pub(crate) fn stripped(&self) -> Volume {
        let median = median_in(&self.image, &self.mask).max(LEAST_BRIGHTNESS) as f32;
        let mut values = self.image.at(&self.mask);
        for value in &mut values {
            *value = (*value / median).clamp(0.0, BRIGHTEST);
        }
        self.mask.unmask(&values)
    }

    /// Whether a voxel of the image lies outside the lesion.
    pub(crate) fn is_sound(&self, index: usize) -> bool {
        self.lesion.as_ref().is_none_or(|lesion| !lesion.contains(index))
    }

    /// The mask without the lesion.
    pub(crate) fn sound_voxels(&self) -> Mask {
        self.mask.retain(|column| self.is_sound(self.mask.index(column)))
    }

    /// A region on any grid of this brain's space, without the lesion.
    pub(crate) fn sound_part_of(&self, region: &Mask) -> Mask {
        let is_lesion = |point: Point| self.lesion.as_ref().is_some_and(|lesion| lesion.covers(point));
        region.retain(|column| !is_lesion(region.grid().centre(region.index(column))))
    }
}

/// An image in which a lesion has the median value of the tissue around it, so that it neither cuts a hole into the
/// brain nor leaks into its surroundings when the image is smoothed.
fn patched(image: &Volume, lesion: &Mask, scale: BrainScale) -> Volume {
    let rim_mm = scale.header_mm(LESION_RIM_MM).max(image.grid.voxel_mm()[0]);
    let with_rim = dilate_nominal(lesion, rim_mm);
    let rim = with_rim.indices().filter(|&index| !lesion.contains(index));
    let filling = quantile(rim.map(|index| image.data[index]), 0.5).max(0.0) as f32;
    Volume::from_fn(&image.grid, |index| if lesion.contains(index) { filling } else { image.data[index] })
}
