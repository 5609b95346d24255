//! One value for every voxel of a grid.

use super::{Grid, Mask, Point};

#[derive(Clone)]
pub struct Volume {
    pub grid: Grid,
    pub data: Vec<f32>,
}

impl Volume {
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

    /// The smallest box of voxels that holds a mask on this grid.
    pub fn cropped(&self, mask: &Mask) -> anyhow::Result<Self> {
        let Some([low, high]) = mask.bounds() else { return Ok(self.clone()) };
        let grid = self.grid.part(low.map(|i| i as i64), high.map(|i| i as i64))?;
        let source = |index: usize| {
            self.grid.step(grid.position(index), low.map(|i| i as i64)).map_or(0.0, |source| self.data[source])
        };
        Ok(Self { data: (0..grid.len()).map(source).collect(), grid })
    }

    /// The voxels whose value passes a test.
    pub fn select(&self, test: impl Fn(f32) -> bool) -> Mask {
        Mask::from_fn(&self.grid, |index| test(self.data[index]))
    }
}
