//! How well two images agree in their detail.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::smooth::gaussian;
use restmap_core::image::{Point, Volume};

use super::Brain;

/// Weighted sums of two images and their products in a Gaussian window around each voxel.
pub(super) struct Moments(Vec<Vec<f32>>);

pub(super) struct Window {
    pub(super) means: [f32; 2],
    pub(super) variances: [f32; 2],
    pub(super) covariance: f32,
}

impl Moments {
    pub(super) fn new(first: &Volume, second: &Volume, weights: &Volume, sigma_voxels: [f64; 3]) -> Self {
        let smoothed = |term: usize| {
            let values = first.data.iter().zip(&second.data).zip(&weights.data);
            let mut sums: Vec<f32> = values.map(|((a, b), w)| w * [1.0, *a, *b, a * a, b * b, a * b][term]).collect();
            gaussian(&mut sums, first.grid.dims(), sigma_voxels);
            sums
        };
        Self((0..6).into_par_iter().map(smoothed).collect())
    }

    #[inline]
    pub(super) fn at(&self, index: usize) -> Window {
        let share = (self.0[0][index] + 1e-9).recip();
        let [a, b, aa, bb, ab] = [1, 2, 3, 4, 5].map(|term| self.0[term][index] * share);
        Window { means: [a, b], variances: [(aa - a * a).max(0.0), (bb - b * b).max(0.0)], covariance: ab - a * b }
    }
}

/// Two figures from 0 to 1.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    /// The share of the fixed brain that falls into the moving one.
    pub overlap: f64,
    /// The size of the mean local correlation within both brains. Their outlines do not count, since any two brains
    /// agree in those; and the sign is that of the contrasts, so it must be the same throughout.
    pub agreement: f64,
}

impl Score {
    pub fn new(fixed: &Brain, moving: &Brain, map: impl Fn(Point) -> Point + Sync) -> Result<Self> {
        let own = fixed.stripped().coarsened(2.0 * fixed.unit)?;
        let (grid, detail) = (&own.grid, own.grid.voxel_mm().into_iter().fold(f64::MAX, f64::min) / fixed.unit);
        let other = moving.stripped().coarsened(detail * moving.unit)?.resampled(grid, &map);
        let (brain, theirs) = (fixed.mask.carried(grid, |point| point), moving.mask.carried(grid, &map));
        let overlap = brain.columns_within(&theirs.grown(2.0 * fixed.unit)).len() as f64 / brain.len().max(1) as f64;
        let both = brain.subset(&brain.columns_within(&theirs)).shrunk(5.0 * fixed.unit);
        let is_sound = |index: usize| fixed.lesion.as_ref().is_none_or(|lesion| !lesion.covers(grid.centre(index)));
        let both = both.retain(|column| is_sound(both.index(column)));
        let moments =
            Moments::new(&own, &other, &both.indicator(), grid.voxel_mm().map(|size| 5.0 * fixed.unit / size));
        let correlation =
            |window: Window| window.covariance / (window.variances[0] * window.variances[1] + 1e-10).sqrt();
        let total: f64 = both.indices().map(|index| f64::from(correlation(moments.at(index)))).sum();
        Ok(Self { overlap, agreement: total.abs() / both.len().max(1) as f64 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phantom::brain;

    #[test]
    fn a_mirrored_brain_overlaps_and_does_not_agree() {
        let (fixed, moving) = (brain(4.0, 20.0, |point| point), brain(3.0, -30.0, |point| point));
        let right = Score::new(&fixed, &moving, |point| point).unwrap();
        let wrong = Score::new(&fixed, &moving, |[x, y, z]| [-x, y, -z]).unwrap();
        assert!(right.agreement > 0.95 && wrong.overlap > 0.95 && wrong.agreement < 0.3, "{right:?} {wrong:?}");
    }
}
