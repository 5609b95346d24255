//! How well two registered brains agree in their detail.

use anyhow::Result;
use restmap_core::image::Point;
use restmap_core::image::morphology::{dilate_nominal, erode_nominal};

use super::local_moments::LocalMoments;
use crate::Brain;
use crate::voxels::{finest_voxel_mm, intersection, unmoved};

/// The images are compared on voxels of at least this size.
const VOXEL_MM: f64 = 2.0;
/// By how much two brain masks may differ and still overlap wholly.
const SLACK_MM: f64 = 2.0;
/// The rim that is left out of the agreement, since any two brains agree in their outlines.
const RIM_MM: f64 = 5.0;
/// The standard deviation of the correlation's window.
const WINDOW_MM: f64 = 5.0;
/// Keeps a flat window from dividing by 0.
const LEAST_VARIANCE_PRODUCT: f32 = 1e-10;

/// Two figures from 0 to 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Score {
    /// The size of the mean local correlation within both brains. Its sign is that of the contrasts, so it must be
    /// the same throughout.
    pub(crate) agreement: f64,
    /// The share of the fixed brain that falls into the moving one.
    pub(crate) overlap: f64,
}

impl Score {
    pub(crate) fn new(fixed: &Brain, moving: &Brain, to_moving: impl Fn(Point) -> Point + Sync) -> Result<Self> {
        let scale = fixed.scale;
        let fixed_image = fixed.stripped().coarsened(scale.header_mm(VOXEL_MM))?;
        let grid = &fixed_image.grid;
        // Detail that only the moving image has would count against the agreement.
        let detail_mm = scale.human_mm(finest_voxel_mm(grid));
        let moved_image = moving.stripped().coarsened(moving.scale.header_mm(detail_mm))?.resampled(grid, &to_moving);

        let fixed_mask = fixed.mask.carried(grid, unmoved);
        let moved_mask = moving.mask.carried(grid, &to_moving);
        let covered = fixed_mask.columns_within(&dilate_nominal(&moved_mask, scale.header_mm(SLACK_MM)));
        let overlap = covered.len() as f64 / fixed_mask.len().max(1) as f64;

        let inside =
            fixed.sound_part_of(&erode_nominal(&intersection(&fixed_mask, &moved_mask), scale.header_mm(RIM_MM)));
        let weights = inside.indicator();
        let sigma_voxels = grid.voxel_mm().map(|voxel_mm| scale.header_mm(WINDOW_MM) / voxel_mm);
        let moments = LocalMoments::new(&fixed_image, &moved_image, &weights, sigma_voxels);
        let mut total = 0.0_f64;
        for index in inside.indices() {
            let window = moments.at(index);
            let spread = (window.fixed_variance * window.moving_variance + LEAST_VARIANCE_PRODUCT).sqrt();
            total += f64::from(window.covariance / spread);
        }
        Ok(Self { agreement: total.abs() / inside.len().max(1) as f64, overlap })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phantom::brain;

    #[test]
    fn a_mirrored_brain_overlaps_and_does_not_agree() {
        let fixed = brain(4.0, 20.0, unmoved);
        let moving = brain(3.0, -30.0, unmoved);
        let right = Score::new(&fixed, &moving, unmoved).unwrap();
        assert!(right.agreement > 0.95, "{right:?}");
        let wrong = Score::new(&fixed, &moving, |[x, y, z]| [-x, y, -z]).unwrap();
        assert!(wrong.overlap > 0.95 && wrong.agreement < 0.3, "{wrong:?}");
    }
}
