//! From raw images to aligned ones.
//!
//! A map of space takes positions in the fixed image to positions in the moving one, which is the direction that
//! resampling needs. Lengths are written as for a human brain, and multiplied by a `unit`: the header's millimetres in
//! one such millimetre.

pub mod confounds;
pub mod diffeomorphic;
pub mod distortion;
pub mod extraction;
pub mod linear;
mod mutual_information;
pub mod phase;
pub mod realign;
pub mod resample;
pub mod score;
pub mod segment;
pub mod slice_timing;

pub use restmap_core::contrast::Contrast;
use restmap_core::image::{Mask, Volume};

/// A brain as registration sees it.
#[derive(Clone)]
pub struct Brain {
    /// Without its bias, where that is corrected.
    pub image: Volume,
    pub mask: Mask,
    /// What must not count in any cost, on the image's grid.
    pub lesion: Option<Mask>,
    pub unit: f64,
}

impl Brain {
    /// The brain alone, with a median of 1.
    fn stripped(&self) -> Volume {
        let values = self.image.at(&self.mask);
        let median = restmap_core::numeric::summary::quantile(values.iter().copied(), 0.5).max(1e-30) as f32;
        self.mask.unmask(&Vec::from_iter(values.iter().map(|value| (value / median).clamp(0.0, 3.0))))
    }

    pub fn is_sound(&self, index: usize) -> bool {
        self.lesion.as_ref().is_none_or(|lesion| !lesion.contains(index))
    }
}

#[cfg(test)]
pub mod phantom {
    use restmap_core::image::{Grid, Point};

    use super::*;

    /// The depth of a position within a brain, and a pattern from -1 to 1 that has no symmetry.
    pub fn shape([x, y, z]: Point) -> (f64, f64) {
        let depth = 55.0 * (1.0 - ((x / (58.0 - 0.12 * y)).powi(2) + (y / 72.0).powi(2) + (z / 48.0).powi(2)).sqrt());
        let waves = (0.17 * x + 0.05 * y + 1.0).sin() + (0.15 * y - 0.08 * z).sin() + (0.19 * z + 0.06 * x + 2.0).sin();
        (depth, (1.5 * waves).tanh())
    }

    /// The phantom as seen through a map from the image's positions to its own.
    pub fn brain(voxel_mm: f64, contrast: f64, map: impl Fn(Point) -> Point + Sync) -> Brain {
        let grid = Grid::axis_aligned([(220.0 / voxel_mm) as usize; 3], voxel_mm, [-110.0; 3]).unwrap();
        let image = Volume::from_fn(&grid, |index| {
            let (depth, pattern) = shape(map(grid.centre(index)));
            ((0.5 + 0.5 * (depth / 3.0).tanh()) * (100.0 + contrast * pattern)) as f32
        });
        let mask = Mask::from_fn(&grid, |index| shape(map(grid.centre(index))).0 > 0.0);
        Brain { image, mask, lesion: None, unit: 1.0 }
    }
}
