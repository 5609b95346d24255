//! Finding the brain in an image of the head, without a template.
//!
//! A core that is surely brain and a rim that surely is not both spread along the brightest paths, and meet in the dark
//! band of fluid and bone: a watershed, as in Ségonne et al. (2004). Sulci and ventricles are then closed.
//!
//! The constants are restmap's own. They were chosen on three adult heads and one rat.

use std::collections::BinaryHeap;
use std::ops::Range;

use anyhow::{Result, ensure};
use restmap_core::image::morphology::{
    dilate_nominal, erode_nominal, fill_holes, largest_part, neighbours, split_level,
};
use restmap_core::image::{Mask, Volume, bias, distance, distances};
use restmap_core::numeric::summary::quantile;

use crate::voxels::{intersection, median_in, unmoved};
use crate::{BrainScale, Contrast};

pub(crate) const NO_BRAIN: &str = "no brain can be found in it";

/// The working voxel, and the fewest of them that can be a brain or a slab of one.
const VOXEL_MM: f64 = 2.0;
const FEWEST_VOXELS: usize = 5000;
/// The voxel on which the bias field is estimated, so that one threshold holds throughout the head.
const BIAS_VOXEL_MM: f64 = 6.0;
/// Gaps narrower than twice this are closed before stalks are cut off, so that the cut does not begin in the sulci.
const SULCUS_MM: f64 = 3.0;
/// Gaps narrower than twice this belong to the head or the brain around them.
const CAVITY_MM: f64 = 10.0;

/// The brain's voxels on the image's own grid.
pub(crate) fn brain_mask(image: &Volume, contrast: Contrast, is_rodent: bool, scale: BrainScale) -> Result<Mask> {
    let voxel_mm = [scale.header_mm(VOXEL_MM); 3];
    let head = image.clone().regridded(voxel_mm)?;
    let brain = if is_rodent {
        in_bright_body(&head, &BrightBody::OF_RODENT, scale)?
    } else if contrast == Contrast::Epi {
        in_bright_body(&head, &BrightBody::OF_PERSON, scale)?
    } else {
        in_anatomy(&head, contrast, scale)?
    };
    // The blur keeps the working voxels from showing as steps on a finer grid.
    let soft = brain.indicator().blurred(voxel_mm);
    Ok(soft.resampled(&image.grid, unmoved).select(|share| share >= 0.5))
}

/// In a person's anatomy the core is the tissue in the middle of the skull, and the outside is the skin.
fn in_anatomy(image: &Volume, contrast: Contrast, scale: BrainScale) -> Result<Mask> {
    /// A ball of this radius in the middle of the skull holds little but brain.
    const MIDDLE_MM: f64 = 50.0;
    const SKIN_MM: f64 = 5.0;
    /// Bridges thinner than twice this are cut from the core.
    const BRIDGE_MM: f64 = 3.0;
    /// Scalp and skull put over 20 mm between the core and the air; in a brain that was extracted before, it is 11.
    const LEAST_COVER_MM: f64 = 18.0;
    /// The flood stops at this share of the tissue's brightness.
    const FLOOR: f32 = 0.5;
    const STALK_MM: f64 = 6.0;

    let head = Head::find(image, scale)?;
    let middle = head.middle(scale.header_mm(MIDDLE_MM));
    let below_skin = erode_nominal(&head.mask, scale.header_mm(SKIN_MM));
    // As shares of the middle's median: white matter in a T1-weighted image, and all but bone in a T2-weighted one.
    let core_brightness = if contrast == Contrast::T1 { 0.95..1.5 } else { 0.7..3.0 };
    let mut brain = middle.clone();
    // The second round knows the bias from the whole brain.
    for bias_levels in [1, 3] {
        let even = bias::corrected(image, &brain, scale.header_mm(BIAS_VOXEL_MM), bias_levels)?;
        let median = median_in(&even, &middle) as f32;
        let even = Volume::from_fn(&image.grid, |index| even.data[index] / median);
        let tissue = erode_nominal(&even.select(|value| core_brightness.contains(&value)), scale.header_mm(BRIDGE_MM));
        let core = largest_part(&intersection(&tissue, &middle));
        ensure!(!core.is_empty(), NO_BRAIN);
        if head.has_blank_air && head.cover_mm(&largest_part(&tissue)) < scale.header_mm(LEAST_COVER_MM) {
            return Ok(head.mask);
        }
        brain = trimmed(&watershed(&even, &core, &below_skin, FLOOR), STALK_MM, scale)?;
    }
    Ok(brain)
}

/// All of an anatomical image that is not air.
struct Head {
    mask: Mask,
    /// Each voxel's distance from the air, in the header's millimetres.
    depth: Volume,
    /// Whether the air is exactly 0, as it is around a brain that was extracted before.
    has_blank_air: bool,
}

impl Head {
    /// Air is darker than this share of the level between dark and bright.
    const AIR_LEVEL: f32 = 0.35;
    /// No place in a head is farther from the air.
    const DEEPEST_MM: f64 = 100.0;
    /// The voxels with this share of the greatest depth give the centre.
    const CENTRAL_DEPTH: f32 = 0.9;

    fn find(image: &Volume, scale: BrainScale) -> Result<Self> {
        let air_level = Self::AIR_LEVEL * split_level(&image.data);
        let mask = largest_part(&image.select(|value| value > air_level).closed(scale.header_mm(CAVITY_MM))?);
        ensure!(mask.len() > FEWEST_VOXELS, NO_BRAIN);
        ensure!(
            has_dark_air(image),
            "the air in it is nearly as bright as tissue, as in an MP2RAGE's uniform image\n  \
             help: suppress its background noise, or extract its brain first"
        );
        // With a margin, the edge of the image counts as air too.
        let padded = mask.resampled(&mask.surroundings(scale.header_mm(2.0 * VOXEL_MM))?);
        let depth = distances(padded.grid(), scale.header_mm(Self::DEEPEST_MM), |index| !padded.contains(index));
        let air = (0..image.grid.len()).filter(|&index| !mask.contains(index));
        let has_blank_air = quantile(air.map(|index| image.data[index]), 0.5) == 0.0;
        Ok(Self { mask, depth, has_blank_air })
    }

    /// A ball in the middle of the skull. Nowhere is the body thicker than there.
    fn middle(&self, radius_mm: f64) -> Mask {
        let deepest = self.depth.data.iter().copied().fold(0.0, f32::max);
        let centre = self.depth.select(|depth| depth >= Self::CENTRAL_DEPTH * deepest).centroid();
        self.mask.retain(|column| distance(self.mask.grid().centre(self.mask.index(column)), centre) < radius_mm)
    }

    /// How deep all but the outermost twentieth of some tissue lies.
    fn cover_mm(&self, tissue: &Mask) -> f64 {
        quantile(self.depth.at(tissue), 0.05)
    }
}

/// Whether the corners of the field of view, most of which hold air, are far darker than its middle.
fn has_dark_air(image: &Volume) -> bool {
    /// Distances from the edge, as shares of the field of view.
    const CORNERS: Range<f64> = 0.0..0.12;
    const MIDDLE: Range<f64> = 0.3..0.5;
    /// The most that air can have of the tissue's brightness.
    const BRIGHTEST_AIR: f64 = 0.3;

    let grid = &image.grid;
    let values_in = |zone: Range<f64>| {
        let fits = move |at: usize, count: usize| zone.contains(&(at.min(count - 1 - at) as f64 / count as f64));
        (0..grid.len())
            .filter(move |&index| grid.position(index).into_iter().zip(grid.dims()).all(|(at, count)| fits(at, count)))
            .map(|index| image.data[index])
    };
    // A low and a high quantile, since the corners hold some tissue and the middle some dark fluid.
    quantile(values_in(CORNERS), 0.4) <= BRIGHTEST_AIR * quantile(values_in(MIDDLE), 0.75)
}

/// How the brain stands out where it is the largest bright body of the image.
struct BrightBody {
    /// Parts thinner than twice this are cut from the core.
    cut_mm: f64,
    /// How far the brain can reach beyond its core.
    reach_mm: f64,
    /// The flood stops at this share of the brain's brightness.
    floor: f32,
}

impl BrightBody {
    const OF_PERSON: Self = Self { cut_mm: 7.0, reach_mm: 12.0, floor: 0.55 };
    /// A rodent's brain lies against thick muscle, and fades away from the surface coil.
    const OF_RODENT: Self = Self { cut_mm: 12.0, reach_mm: 35.0, floor: 0.3 };
}

/// In echo-planar images, and in rodents, the core is what is left of the bright voxels when thin parts are cut off.
fn in_bright_body(image: &Volume, body: &BrightBody, scale: BrainScale) -> Result<Mask> {
    /// The first guess is what exceeds this share of the level between dark and bright.
    const FIRST_LEVEL: f32 = 0.5;
    /// The core is brighter than this share of the brain's median.
    const CORE_LEVEL: f32 = 0.6;
    const STALK_MM: f64 = 4.0;

    let cut_mm = scale.header_mm(body.cut_mm);
    let first_level = FIRST_LEVEL * split_level(&image.data);
    let mut brain = image.select(|value| value > first_level);
    // The second round knows the bias from the brain alone.
    for bias_levels in [2, 3] {
        ensure!(brain.len() > FEWEST_VOXELS, NO_BRAIN);
        let even = bias::corrected(image, &brain, scale.header_mm(BIAS_VOXEL_MM), bias_levels)?;
        let bright_level = split_level(&even.data);
        let bright = largest_part(&erode_nominal(&even.select(|value| value > bright_level), cut_mm));
        let median = median_in(&even, &bright) as f32;
        let core = largest_part(&erode_nominal(&fill_holes(&even.select(|value| value > CORE_LEVEL * median)), cut_mm));
        let within_reach = dilate_nominal(&core, scale.header_mm(body.reach_mm));
        brain = trimmed(&watershed(&even, &core, &within_reach, body.floor * median), STALK_MM, scale)?;
    }
    Ok(brain)
}

#[derive(Clone, Copy, PartialEq)]
enum Flood {
    Core,
    Outside,
}

/// What a core floods before the outside of `bounds` does, when the brightest voxels go first. Neither flood enters a
/// voxel that is not above `floor`.
fn watershed(image: &Volume, core: &Mask, bounds: &Mask, floor: f32) -> Mask {
    let grid = &image.grid;
    let steps = neighbours(1);
    let is_bright = |index: usize| image.data[index] > floor;
    // The bits of positive floats sort as the floats do.
    let by_brightness = |index: usize| (image.data[index].to_bits(), index);

    let mut floods = vec![None; grid.len()];
    for (index, flood) in floods.iter_mut().enumerate() {
        if core.contains(index) {
            *flood = Some(Flood::Core);
        } else if !bounds.contains(index) {
            *flood = Some(Flood::Outside);
        }
    }
    let sources = (0..grid.len()).filter(|&index| floods[index].is_some() && is_bright(index));
    let mut front: BinaryHeap<_> = sources.map(by_brightness).collect();
    while let Some((_, index)) = front.pop() {
        let position = grid.position(index);
        for neighbour in steps.iter().filter_map(|&step| grid.step(position, step)) {
            if is_bright(neighbour) && floods[neighbour].is_none() {
                floods[neighbour] = floods[index];
                front.push(by_brightness(neighbour));
            }
        }
    }
    Mask::from_fn(grid, |index| floods[index] == Some(Flood::Core))
}

/// Without sulci and ventricles, and without stalks thinner than twice `stalk_mm`, such as nerves and the spinal cord.
fn trimmed(mask: &Mask, stalk_mm: f64, scale: BrainScale) -> Result<Mask> {
    ensure!(mask.len() > FEWEST_VOXELS, NO_BRAIN);
    let cut_mm = scale.header_mm(stalk_mm);
    let solid = mask.closed(scale.header_mm(SULCUS_MM))?;
    let opened = dilate_nominal(&largest_part(&erode_nominal(&solid, cut_mm)), cut_mm);
    ensure!(opened.len() > FEWEST_VOXELS, NO_BRAIN);
    opened.closed(scale.header_mm(CAVITY_MM))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phantom::{brain, depth};
    use crate::voxels::zeros;

    #[test]
    fn scalp_that_is_bridged_to_the_brain_is_cut_off_under_a_bias() {
        let extract = |head: &Volume| brain_mask(head, Contrast::T1, false, BrainScale::HUMAN);
        let truth = brain(2.5, 15.0, unmoved);
        let grid = &truth.image.grid;
        let head = Volume::from_fn(grid, |index| {
            let point @ [x, y, z] = grid.centre(index);
            let is_scalp = (-15.0..-9.0).contains(&depth(point));
            let is_bridge = (-9.0..1.0).contains(&depth(point)) && x.hypot(z) < 3.0;
            let value = if is_scalp || is_bridge { 110.0 } else { truth.image.data[index] };
            value * (0.005 * y).exp() as f32
        });
        let found = extract(&head).unwrap();
        let dice = 2.0 * found.columns_within(&truth.mask).len() as f64 / (found.len() + truth.mask.len()) as f64;
        assert!(dice > 0.95, "{dice}");

        let noisy = Volume::from_fn(grid, |index| head.data[index].max((index * 7919 % 101) as f32));
        assert!(extract(&noisy).err().unwrap().to_string().contains("MP2RAGE"));
        assert!(extract(&zeros(grid)).is_err());
    }
}
