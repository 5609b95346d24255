//! Images in memory: their geometry, and operations in space.

mod affine;
mod grid;
mod mask;
pub(crate) mod morphology;
pub(crate) mod region;
mod series;
mod smooth;
mod store;
mod volume;

pub(crate) use affine::{Affine, Point, distance};
pub(crate) use grid::{Grid, Placement};
pub(crate) use mask::Mask;
pub(crate) use series::{Series, SeriesBuilder};
pub(crate) use smooth::Smoother;
pub(crate) use store::Arena;
pub(crate) use volume::Volume;
