//! Finding the brain in an image of the head, without a template.
//!
//! A core that is surely brain and a rim that surely is not both spread along the brightest paths, and meet in the dark
//! band of fluid and bone: a watershed, as in Ségonne et al. (2004). Sulci and ventricles are then closed.

use std::collections::BinaryHeap;

use anyhow::{Result, ensure};
use restmap_core::image::morphology::{fill_holes, largest_part, neighbours, split_level};
use restmap_core::image::{Mask, Volume, bias, distance};
use restmap_core::numeric::summary::quantile;

use super::Contrast;

/// The working voxel in units, and the fewest of them that can be a brain or a slab of one.
const VOXEL: f64 = 2.0;
const FEWEST: usize = 5000;

/// What a core floods before the outside does, when the brightest voxels go first.
fn basin(image: &Volume, core: &Mask, is_outside: impl Fn(usize) -> bool, floor: f32) -> Mask {
    let (grid, steps) = (&image.grid, neighbours(1));
    let marker = |index: usize| if core.contains(index) { Some(true) } else { is_outside(index).then_some(false) };
    let mut owners: Vec<Option<bool>> = (0..grid.len()).map(marker).collect();
    // The bits of positive floats sort as the floats do.
    let entry = |index: usize| (image.data[index] > floor).then(|| (image.data[index].to_bits(), index));
    let mut front: BinaryHeap<_> = (0..grid.len()).filter(|&index| owners[index].is_some()).filter_map(entry).collect();
    while let Some((_, index)) = front.pop() {
        for other in steps.iter().filter_map(|&step| grid.step(grid.position(index), step)) {
            if let Some(next) = entry(other).filter(|_| owners[other].is_none()) {
                owners[other] = owners[index];
                front.push(next);
            }
        }
    }
    Mask::from_fn(grid, |index| owners[index] == Some(true))
}

/// Whether the corners of the field of view, most of which hold air, are far darker than its middle.
fn has_dark_air(image: &Volume) -> bool {
    let (grid, dims) = (&image.grid, image.grid.dims());
    let level = |from_edge: std::ops::Range<f64>, share: f64| {
        let fits = |at: usize, count: usize| from_edge.contains(&(at.min(count - 1 - at) as f64 / count as f64));
        let inside = |&index: &usize| grid.position(index).into_iter().zip(dims).all(|(at, count)| fits(at, count));
        quantile((0..grid.len()).filter(inside).map(|index| image.data[index]), share)
    };
    level(0.0..0.12, 0.4) <= 0.3 * level(0.3..0.5, 0.75)
}

/// In a person's anatomy the core is the tissue in the middle of the skull, and the outside is the skin.
fn in_anatomy(image: &Volume, contrast: Contrast, unit: f64) -> Result<Mask> {
    let (grid, air) = (&image.grid, 0.35 * split_level(&image.data));
    let head = largest_part(&image.select(|value| value > air).closed(10.0 * unit)?);
    ensure!(head.len() > FEWEST, "no brain can be found in it");
    ensure!(
        has_dark_air(image),
        "the air in it is nearly as bright as tissue, as in an MP2RAGE's uniform image\n  \
         help: suppress its background noise, or extract its brain first"
    );
    // Nowhere is the body thicker than at the middle of the skull.
    let padded = head.resampled(&head.surroundings(2.0 * VOXEL * unit)?);
    let depth = restmap_core::image::distances(padded.grid(), 100.0 * unit, |index| !padded.contains(index));
    let deepest = depth.data.iter().copied().fold(0.0, f32::max);
    let centre = depth.select(|own| own >= 0.9 * deepest).centroid();
    let within = |radius: f64| head.retain(|column| distance(grid.centre(head.index(column)), centre) < radius * unit);
    let (middle, inner) = (within(50.0), head.shrunk(5.0 * unit));
    let is_blanked =
        quantile((0..grid.len()).filter(|&index| !head.contains(index)).map(|index| image.data[index]), 0.5) == 0.0;
    let mut brain = middle.clone();
    // The second round knows the bias from the whole brain.
    for levels in [1, 3] {
        let even = bias::corrected(image, &brain, 6.0 * unit, levels)?;
        let median = quantile(even.at(&middle), 0.5) as f32;
        let tissue = if contrast == Contrast::T1 { 0.95..1.5 } else { 0.7..3.0 };
        let even = Volume::from_fn(grid, |index| even.data[index] / median);
        let body = even.select(|value| tissue.contains(&value)).shrunk(3.0 * unit);
        let core = largest_part(&body.subset(&body.columns_within(&middle)));
        ensure!(!core.is_empty(), "no brain can be found in it");
        // Scalp and skull put over 20 units between the core and the air; in a brain that was extracted before, it is 11.
        if is_blanked && quantile(depth.at(&largest_part(&body)), 0.05) < 18.0 * unit {
            return Ok(head);
        }
        let flooded = basin(&even, &core, |index| !inner.contains(index), 0.5);
        brain = trimmed(&flooded, 6.0, unit)?;
    }
    Ok(brain)
}

/// In echo-planar images, and in rodents, the core is what is left of the bright voxels when thin parts are cut off.
fn in_bright_body(image: &Volume, is_rodent: bool, unit: f64) -> Result<Mask> {
    // A rodent's brain lies against thick muscle, and fades away from the surface coil.
    let (cut, reach, floor) = if is_rodent { (12.0, 35.0, 0.3) } else { (7.0, 12.0, 0.55) };
    let level = 0.5 * split_level(&image.data);
    let mut brain = image.select(|value| value > level);
    for levels in [2, 3] {
        ensure!(brain.len() > FEWEST, "no brain can be found in it");
        let even = bias::corrected(image, &brain, 6.0 * unit, levels)?;
        let bright = split_level(&even.data);
        let body = largest_part(&even.select(|value| value > bright).shrunk(cut * unit));
        let median = quantile(even.at(&body), 0.5) as f32;
        let core = largest_part(&fill_holes(&even.select(|value| value > 0.6 * median)).shrunk(cut * unit));
        let near = core.grown(reach * unit);
        brain = trimmed(&basin(&even, &core, |index| !near.contains(index), floor * median), 4.0, unit)?;
    }
    Ok(brain)
}

/// Without sulci and ventricles, and without stalks thinner than twice `cut`, such as nerves and the spinal cord.
fn trimmed(mask: &Mask, cut: f64, unit: f64) -> Result<Mask> {
    ensure!(mask.len() > FEWEST, "no brain can be found in it");
    let opened = largest_part(&mask.closed(3.0 * unit)?.shrunk(cut * unit)).grown(cut * unit);
    ensure!(opened.len() > FEWEST, "no brain can be found in it");
    opened.closed(10.0 * unit)
}

/// The brain's voxels on the image's own grid.
pub fn brain_mask(image: &Volume, contrast: Contrast, is_rodent: bool, unit: f64) -> Result<Mask> {
    let head = image.clone().regridded([VOXEL * unit; 3])?;
    let brain = if is_rodent || contrast == Contrast::Epi {
        in_bright_body(&head, is_rodent, unit)
    } else {
        in_anatomy(&head, contrast, unit)
    }?;
    let soft = brain.indicator().blurred([VOXEL * unit; 3]);
    Ok(soft.resampled(&image.grid, |point| point).select(|share| share >= 0.5))
}

/// An image in which a lesion has the median value of the tissue around it, so that it neither cuts a hole into the
/// brain nor leaks into its surroundings when the image is smoothed.
pub fn patched(image: &Volume, lesion: &Mask, unit: f64) -> Volume {
    let around = lesion.grown((4.0 * unit).max(image.grid.voxel_mm()[0]));
    let outside = around.indices().filter(|&index| !lesion.contains(index));
    let value = quantile(outside.map(|index| image.data[index]), 0.5).max(0.0) as f32;
    Volume::from_fn(&image.grid, |index| if lesion.contains(index) { value } else { image.data[index] })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phantom::{brain, shape};

    #[test]
    fn scalp_that_is_bridged_to_the_brain_is_cut_off_under_a_bias() {
        let truth = brain(2.5, 15.0, |point| point);
        let grid = &truth.image.grid;
        let head = Volume::from_fn(grid, |index| {
            let point @ [x, y, z] = grid.centre(index);
            let depth = shape(point).0;
            let is_other = (-15.0..-9.0).contains(&depth) || (-9.0..1.0).contains(&depth) && x.hypot(z) < 3.0;
            (if is_other { 110.0 } else { truth.image.data[index] }) * (0.005 * y).exp() as f32
        });
        let found = brain_mask(&head, Contrast::T1, false, 1.0).unwrap();
        let dice = 2.0 * found.columns_within(&truth.mask).len() as f64 / (found.len() + truth.mask.len()) as f64;
        assert!(dice > 0.95, "{dice}");
        let noisy = Volume::from_fn(grid, |index| head.data[index].max((index * 7919 % 101) as f32));
        assert!(brain_mask(&noisy, Contrast::T1, false, 1.0).err().unwrap().to_string().contains("MP2RAGE"));
        assert!(brain_mask(&Volume::from_fn(grid, |_| 0.0), Contrast::T1, false, 1.0).is_err());
    }
}
