//! Images in memory: their geometry, and operations in space.

mod affine;
pub mod bias;
pub mod cubic;
mod depth;
mod grid;
mod mask;
pub mod morphology;
pub mod region;
pub mod sample;
mod series;
pub mod smooth;
mod spline;
mod store;
mod volume;
mod warp;

pub use affine::{Affine, Point, distance};
pub use depth::distances;
pub use grid::{Grid, Placement};
pub use mask::Mask;
pub use series::{History, Series, SeriesBuilder, Variation};
pub use smooth::Smoother;
pub use store::{Arena, Spares};
pub use volume::Volume;
pub use warp::Warp;
