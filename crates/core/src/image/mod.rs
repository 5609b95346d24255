//! Images in memory: their geometry, and operations in space.
//!
//! A [`Grid`] places voxels in the world. A [`Volume`] has a value for each of them, a [`Mask`] is some of them, and a
//! [`Series`] is a scan. A voxel is named in one of three ways: by its *position* along the three axes, by its *index*
//! in a volume, or by its *column* among the voxels of a mask.
//!
//! Lengths are in millimetres as the header counts them, which for rodents is often ten times the truth.

mod affine;
mod arena;
pub mod bias;
pub mod cubic;
mod depth;
mod grid;
mod mask;
pub mod morphology;
mod placement;
pub mod region;
pub mod sample;
mod series;
pub mod smooth;
mod spline;
mod store;
mod volume;
mod warp;

pub use affine::{Affine, Point, distance};
pub use arena::{Arena, Spares};
pub use depth::distances;
pub use grid::Grid;
pub use mask::Mask;
pub use placement::Placement;
pub use series::{History, Series, SeriesBuilder, Variation};
pub use smooth::Smoother;
pub use volume::Volume;
pub use warp::Warp;

/// x, y and z, for `AXES.map(|axis| ..)`.
const AXES: [usize; 3] = [0, 1, 2];
