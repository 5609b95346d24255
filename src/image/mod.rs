//! Images in memory: their geometry, and operations in space.

mod affine;
pub(crate) mod cubic;
mod depth;
mod grid;
mod mask;
pub(crate) mod morphology;
pub(crate) mod region;
pub(crate) mod sample;
mod series;
pub(crate) mod smooth;
mod store;
mod volume;
mod warp;

pub(crate) use affine::{Affine, Point, distance};
pub(crate) use depth::distances;
pub(crate) use grid::{Grid, Placement};
pub(crate) use mask::Mask;
pub(crate) use series::{Series, SeriesBuilder, Variation};
pub(crate) use smooth::Smoother;
pub(crate) use store::{Arena, Spares};
pub(crate) use volume::Volume;
pub(crate) use warp::Warp;
