//! Regions of interest, brought to the voxels of a scan.

use std::collections::HashMap;
use std::ops::{Range, RangeInclusive};

use super::affine::length;
use super::grid::Extent;
use super::{AXES, Grid, Mask, Point, Volume, distance};

/// A region with less of its volume inside the brain mask has no time series. restmap's own choice, so that a sliver
/// does not speak for a whole region.
pub const MINIMUM_COVERAGE: f64 = 0.5;

/// So that a region which is exactly half covered counts, however its size was rounded.
const COVERAGE_ROUNDING: f64 = 1e-12;

/// Relative slack on a radius, so that voxels exactly on a sphere are in it. Headers carry about seven digits.
pub(super) const RADIUS_ROUNDING: f64 = 1e-6;

/// Values of a label image below this round to 0, the background.
const LEAST_LABEL: f32 = 0.5;

/// The part of a region that lies in a brain mask.
#[derive(Clone, Default)]
pub struct Region {
    /// Columns of the brain mask, ascending.
    pub columns: Vec<usize>,
    /// The region's whole size in voxels of the scan, counting what lies outside the mask or the field of view.
    size: f64,
}

impl Region {
    /// The voxels whose centres lie within `radius_mm` of `centre`.
    pub fn sphere(brain: &Mask, centre: Point, radius_mm: f64) -> Self {
        let grid = brain.grid();
        let [xs, ys, zs] = box_around_sphere(grid, centre, radius_mm);
        let mut region = Self::default();
        for z in zs {
            for y in ys.clone() {
                for x in xs.clone() {
                    let point = grid.to_world().apply([x, y, z].map(|voxels| voxels as f64));
                    if distance(point, centre) <= radius_mm * (1.0 + RADIUS_ROUNDING) {
                        region.add_voxel(grid.index([x, y, z]).and_then(|index| brain.column(index)));
                    }
                }
            }
        }
        region
    }

    /// One region for each of some disjoint sets of labels in an image on any grid, by nearest neighbour.
    pub fn labelled(brain: &Mask, image: &Volume, sets: &[&[u32]]) -> Vec<Self> {
        let grid = brain.grid();
        let sets_by_label = SetsByLabel::new(sets);
        let mut regions = vec![Self::default(); sets.len()];

        // A small image, such as a lesion, need not be looked for in the whole scan.
        let [xs, ys, zs] = box_around_image(grid, &image.grid);
        let [nx, ny, _] = grid.dims();
        for z in zs {
            for y in ys.clone() {
                for x in xs.clone() {
                    let index = x + nx * (y + ny * z);
                    if let Some(value) = image.nearest(grid.centre(index))
                        && let Some(set) = sets_by_label.find(value)
                    {
                        regions[set].add_voxel(brain.column(index));
                    }
                }
            }
        }

        // What lies beyond the scan's field of view still counts towards the size.
        let scan_voxels_in_one = image.grid.voxel_volume_mm3() / grid.voxel_volume_mm3();
        for (index, &value) in image.data.iter().enumerate() {
            if value >= LEAST_LABEL
                && grid.nearest(image.grid.centre(index)).is_none()
                && let Some(set) = sets_by_label.find(value)
            {
                regions[set].size += scan_voxels_in_one;
            }
        }
        regions
    }

    /// A voxel outside the brain mask has no column.
    fn add_voxel(&mut self, column: Option<usize>) {
        self.size += 1.0;
        if let Some(column) = column {
            self.columns.push(column);
        }
    }

    /// Keeps the columns that pass a test. The coverage stays, unless none is left.
    pub fn narrow(&mut self, keep: impl Fn(usize) -> bool) {
        let before = self.columns.len();
        self.columns.retain(|&column| keep(column));
        self.size *= self.columns.len() as f64 / before.max(1) as f64;
    }

    /// The share of the region that lies in the brain mask.
    pub fn coverage(&self) -> f64 {
        if self.columns.is_empty() { 0.0 } else { self.columns.len() as f64 / self.size }
    }

    pub fn is_covered(&self) -> bool {
        self.coverage() >= MINIMUM_COVERAGE - COVERAGE_ROUNDING
    }
}

/// The number of the set that each label is in.
struct SetsByLabel(HashMap<u32, usize>);

impl SetsByLabel {
    fn new(sets: &[&[u32]]) -> Self {
        let mut numbers = HashMap::new();
        for (number, labels) in sets.iter().enumerate() {
            for &label in *labels {
                numbers.insert(label, number);
            }
        }
        Self(numbers)
    }

    fn find(&self, value: f32) -> Option<usize> {
        if value < LEAST_LABEL { None } else { self.0.get(&(value.round() as u32)).copied() }
    }
}

/// The positions along each axis that a sphere can touch. They may lie beyond the grid.
fn box_around_sphere(grid: &Grid, centre: Point, radius_mm: f64) -> [RangeInclusive<i64>; 3] {
    let middle = grid.to_voxel().apply(centre);
    AXES.map(|axis| {
        let [voxels_per_mm @ .., _] = grid.to_voxel().0[axis];
        // A sphere wider than twice the image has no usable coverage, however much wider it is.
        let longest_reach = 2.0 * grid.dims()[axis] as f64 + 8.0;
        let reach = (radius_mm * length(voxels_per_mm)).min(longest_reach);
        (middle[axis] - reach).floor() as i64..=(middle[axis] + reach).ceil() as i64
    })
}

/// The positions along each axis of `grid` that the voxels of another grid can touch.
fn box_around_image(grid: &Grid, image: &Grid) -> [Range<usize>; 3] {
    let extent = Extent::of(image.corners().map(|corner| grid.to_voxel().apply(corner)));
    // The corners are centres of voxels, so there is room for the diagonal of one.
    let margin = 1.0 + length(image.voxel_mm()) / grid.finest_mm();
    AXES.map(|axis| {
        let start = (extent.low[axis] - margin) as usize;
        let end = (extent.high[axis] + margin + 1.0) as usize;
        start..end.min(grid.dims()[axis])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coverage_counts_what_lies_beyond_the_field_of_view() {
        let brain = Mask::whole(&Grid::axis_aligned([5; 3], 2.0, [0.0; 3]).unwrap());
        assert_eq!(Region::sphere(&brain, [4.0; 3], 2.0).columns.len(), 7);
        assert_eq!(Region::sphere(&brain, [0.0; 3], 2.0).coverage(), 4.0 / 7.0);

        let grid = Grid::axis_aligned([10, 10, 40], 1.0, [-0.5; 3]).unwrap();
        let pillar = Volume { data: vec![7.0; grid.len()], grid };
        assert_eq!(Region::labelled(&brain, &pillar, &[&[7]])[0].coverage(), 0.25);
    }
}
