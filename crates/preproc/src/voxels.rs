//! Small operations on images and masks that several methods share.

use restmap_core::image::{Grid, Mask, Point, Volume};
use restmap_core::numeric::summary::{correlation, quantile};

/// Stands in for a brightness of 0 that would be divided by.
pub(crate) const LEAST_BRIGHTNESS: f64 = 1e-30;

/// The mask that an image of zeros and ones stands for.
pub fn as_mask(image: &Volume) -> Mask {
    image.select(|value| value > 0.5)
}

/// The image with 0 for what is not a number.
pub fn with_finite_values(mut image: Volume) -> Volume {
    for value in &mut image.data {
        if !value.is_finite() {
            *value = 0.0;
        }
    }
    image
}

/// Every voxel of a grid.
pub fn whole(grid: &Grid) -> Mask {
    Mask::from_fn(grid, |_| true)
}

pub(crate) fn zeros(grid: &Grid) -> Volume {
    Volume { grid: grid.clone(), data: vec![0.0; grid.len()] }
}

/// The map between two grids of one space.
pub(crate) fn unmoved(point: Point) -> Point {
    point
}

/// The shortest edge of a voxel, in the header's millimetres.
pub(crate) fn finest_voxel_mm(grid: &Grid) -> f64 {
    grid.voxel_mm().into_iter().fold(f64::MAX, f64::min)
}

/// The voxels of `mask` that lie in `other`, which may be on any grid.
pub(crate) fn intersection(mask: &Mask, other: &Mask) -> Mask {
    mask.subset(&mask.columns_within(other))
}

pub(crate) fn median_in(image: &Volume, mask: &Mask) -> f64 {
    quantile(image.at(mask), 0.5)
}

/// Pearson's r between two images within a mask.
pub(crate) fn correlation_in(first: &Volume, second: &Volume, mask: &Mask) -> f64 {
    let values = |image: &Volume| -> Vec<f64> { image.at(mask).into_iter().map(f64::from).collect() };
    correlation(&values(first), &values(second))
}
