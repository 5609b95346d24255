//! Reports: pages, figures and the methods text. Everything here takes values and returns text.

pub(crate) mod components;
pub(crate) mod exhibit;
pub(crate) mod group;
pub(crate) mod measure;
pub(crate) mod methods;
pub(crate) mod page;
mod references;
pub(crate) mod viewer;

pub(crate) use restmap_draw::{chart, distributions, graph, matrix, raster, slices, svg};
