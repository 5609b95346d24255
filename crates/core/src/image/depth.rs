//! Distances to a mask, and through them shrinking and growing by radii of many voxels.

use anyhow::Result;
use rayon::prelude::*;

use super::morphology::fill_holes;
use super::{Grid, Mask, Volume};

/// The distance in millimetres from each voxel to the nearest that passes a test; beyond `reach_mm` it is only known
/// to be larger than that. Squared distances add up axis by axis.
pub fn distances(grid: &Grid, reach_mm: f64, is_target: impl Fn(usize) -> bool + Sync) -> Volume {
    spread(Volume::from_fn(grid, |index| if is_target(index) { 0.0 } else { f32::INFINITY }), reach_mm)
}

fn spread(mut squares: Volume, reach_mm: f64) -> Volume {
    let grid = squares.grid.clone();
    let mut stride = 1;
    for (length, size) in grid.dims().into_iter().zip(grid.voxel_mm()) {
        squares.data.par_chunks_exact_mut(stride * length).for_each_init(Vec::new, |source, slab| {
            slab.clone_into(source);
            for step in 1..length.min((reach_mm / size) as usize + 2) {
                let cost = (step as f64 * size).powi(2) as f32;
                let lower = |(own, other): (&mut f32, &f32)| *own = own.min(other + cost);
                slab[step * stride..].iter_mut().zip(&*source).for_each(lower);
                slab.iter_mut().zip(&source[step * stride..]).for_each(lower);
            }
        });
        stride *= length;
    }
    squares.data.iter_mut().for_each(|value| *value = value.sqrt());
    squares
}

impl Mask {
    /// With the voxels that lie within a radius of it.
    pub fn grown(&self, radius_mm: f64) -> Self {
        distances(self.grid(), radius_mm, |index| self.contains(index)).select(|mm| mm <= 1.0001 * radius_mm as f32)
    }

    /// Without the voxels that lie within a radius of the outside. The edge of the image is not outside.
    pub fn shrunk(&self, radius_mm: f64) -> Self {
        distances(self.grid(), radius_mm, |index| !self.contains(index)).select(|mm| mm > 1.0001 * radius_mm as f32)
    }

    /// With the gaps that a ball of this radius cannot reach from outside.
    pub fn closed(&self, radius_mm: f64) -> Result<Self> {
        let padded = self.resampled(&self.surroundings(1.5 * radius_mm)?);
        Ok(fill_holes(&padded.grown(radius_mm)).shrunk(radius_mm).resampled(self.grid()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::morphology::{dilate, erode};

    #[test]
    fn distances_give_what_a_ball_gives() {
        let grid = Grid::axis_aligned([14, 12, 10], 1.5, [0.0; 3]).unwrap();
        let blob = Mask::from_fn(&grid, |index| crate::image::distance(grid.centre(index), [9.0, 8.0, 2.0]) < 7.0);
        assert!(blob.grown(3.4).indices().eq(dilate(&blob, 3.4).indices()));
        assert!(blob.shrunk(3.0).indices().eq(erode(&blob, 3.0).indices()));
    }
}
