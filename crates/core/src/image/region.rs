//! Regions of interest, brought to the voxels of a scan.

use std::collections::HashMap;

use super::{Mask, Point, Volume, distance};

/// A region with less of its volume inside the brain mask has no time series.
pub const MINIMUM_COVERAGE: f64 = 0.5;

/// The part of a region that lies in a brain mask.
#[derive(Clone, Default)]
pub struct Region {
    /// Columns of the brain mask, ascending.
    pub columns: Vec<usize>,
    /// The region's whole size in voxels of the scan, counting what lies outside the mask or the field of view.
    size: f64,
}

impl Region {
    /// Keeps the columns that pass a test. The coverage stays, unless none is left.
    pub fn narrow(&mut self, keep: impl Fn(usize) -> bool) {
        let before = self.columns.len();
        self.columns.retain(|&column| keep(column));
        self.size *= self.columns.len() as f64 / before.max(1) as f64;
    }

    /// The voxels whose centres lie within `radius_mm` of `centre`.
    pub fn sphere(brain: &Mask, centre: Point, radius_mm: f64) -> Self {
        let grid = brain.grid();
        let middle = grid.to_voxel().apply(centre);
        let range = |axis: usize| {
            let [a, b, c, _] = grid.to_voxel().0[axis];
            // A sphere wider than twice the image has no usable coverage, however much wider it is.
            let reach = (radius_mm * distance([a, b, c], [0.0; 3])).min(2.0 * grid.dims()[axis] as f64 + 8.0);
            (middle[axis] - reach).floor() as i64..=(middle[axis] + reach).ceil() as i64
        };
        let mut region = Self::default();
        for z in range(2) {
            for y in range(1) {
                for x in range(0) {
                    if distance(grid.to_world().apply([x, y, z].map(|i| i as f64)), centre) <= radius_mm * (1.0 + 1e-6)
                    {
                        region.size += 1.0;
                        region.columns.extend(grid.index([x, y, z]).and_then(|index| brain.column(index)));
                    }
                }
            }
        }
        region
    }

    /// One region for each of some disjoint sets of labels in an image on any grid, by nearest neighbour.
    pub fn labelled(brain: &Mask, image: &Volume, sets: &[&[u32]]) -> Vec<Self> {
        let slots: HashMap<u32, usize> =
            sets.iter().enumerate().flat_map(|(slot, labels)| labels.iter().map(move |&label| (label, slot))).collect();
        let slot = |value: f32| if value < 0.5 { None } else { slots.get(&(value.round() as u32)).copied() };
        let (grid, mut regions) = (brain.grid(), vec![Self::default(); sets.len()]);
        // A small image, such as a lesion, need not be looked for in the whole scan.
        let corners = image.grid.corners().map(|corner| grid.to_voxel().apply(corner));
        let margin =
            1.0 + distance(image.grid.voxel_mm(), [0.0; 3]) / grid.voxel_mm().into_iter().fold(f64::INFINITY, f64::min);
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let (low, high) = corners
                .iter()
                .fold((f64::MAX, f64::MIN), |(low, high), corner| (low.min(corner[axis]), high.max(corner[axis])));
            (low - margin) as usize..grid.dims()[axis].min((high + margin + 1.0) as usize)
        });
        let rows = zs.flat_map(|z| ys.clone().map(move |y| grid.dims()[0] * (y + grid.dims()[1] * z)));
        for index in rows.flat_map(|row| xs.clone().map(move |x| row + x)) {
            if let Some(slot) = image.nearest(grid.centre(index)).and_then(slot) {
                regions[slot].size += 1.0;
                regions[slot].columns.extend(brain.column(index));
            }
        }
        let share = image.grid.voxel_volume_mm3() / grid.voxel_volume_mm3();
        for (index, &value) in image.data.iter().enumerate() {
            if value >= 0.5
                && grid.nearest(image.grid.centre(index)).is_none()
                && let Some(slot) = slot(value)
            {
                regions[slot].size += share;
            }
        }
        regions
    }

    /// The share of the region that lies in the brain mask.
    pub fn coverage(&self) -> f64 {
        if self.columns.is_empty() { 0.0 } else { self.columns.len() as f64 / self.size }
    }

    pub fn is_covered(&self) -> bool {
        self.coverage() >= MINIMUM_COVERAGE - 1e-12
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;

    #[test]
    fn coverage_counts_what_lies_beyond_the_field_of_view() {
        let brain = Mask::from_fn(&Grid::axis_aligned([5; 3], 2.0, [0.0; 3]).unwrap(), |_| true);
        assert_eq!(Region::sphere(&brain, [4.0; 3], 2.0).columns.len(), 7);
        assert_eq!(Region::sphere(&brain, [0.0; 3], 2.0).coverage(), 4.0 / 7.0);
        let grid = Grid::axis_aligned([10, 10, 40], 1.0, [-0.5; 3]).unwrap();
        let column = Volume { data: vec![7.0; grid.len()], grid };
        assert_eq!(Region::labelled(&brain, &column, &[&[7]])[0].coverage(), 0.25);
    }
}
