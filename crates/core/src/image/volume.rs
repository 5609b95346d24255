//! One value for every voxel of a grid. Values between the voxels are in [`sample`](super::sample).

use anyhow::Result;

use super::{Grid, Mask, Point};
use crate::numeric::parallel::tabulate;

#[derive(Clone)]
pub struct Volume {
    pub grid: Grid,
    /// By grid index.
    pub data: Vec<f32>,
}

impl Volume {
    /// One value for each index, computed in parallel.
    pub fn from_fn(grid: &Grid, value: impl Fn(usize) -> f32 + Sync) -> Self {
        Self { grid: grid.clone(), data: tabulate(grid.len(), value) }
    }

    /// The value of the voxel that holds a world position.
    #[inline]
    pub fn nearest(&self, point: Point) -> Option<f32> {
        self.grid.nearest(point).map(|index| self.data[index])
    }

    /// The values at the voxels of a mask on any grid, by nearest neighbour; 0 beyond the edge.
    pub fn at(&self, mask: &Mask) -> Vec<f32> {
        if self.grid.matches(mask.grid()) {
            return mask.indices().map(|index| self.data[index]).collect();
        }
        mask.indices().map(|index| self.nearest(mask.grid().centre(index)).unwrap_or(0.0)).collect()
    }

    /// With 0 outside a mask on the same grid.
    pub fn within(&self, mask: &Mask) -> Self {
        mask.unmask(&self.at(mask))
    }

    /// The smallest box of voxels that holds a mask on this grid.
    pub fn cropped(&self, mask: &Mask) -> Result<Self> {
        let Some(bounds) = mask.bounds() else {
            return Ok(self.clone());
        };
        let [low, high] = bounds.map(|position| position.map(|voxels| voxels as i64));
        let grid = self.grid.part(low, high)?;
        let value = |index: usize| self.grid.step(grid.position(index), low).map_or(0.0, |source| self.data[source]);
        let data = (0..grid.len()).map(value).collect();
        Ok(Self { grid, data })
    }

    /// The voxels whose value passes a test.
    pub fn select(&self, test: impl Fn(f32) -> bool) -> Mask {
        Mask::from_fn(&self.grid, |index| test(self.data[index]))
    }
}
