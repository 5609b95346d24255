//! Reports: pages, figures and the methods text. Everything here takes values and returns text.

pub(crate) mod chart;
pub(crate) mod components;
pub(crate) mod distributions;
pub(crate) mod exhibit;
pub(crate) mod graph;
pub(crate) mod matrix;
pub(crate) mod measure;
pub(crate) mod methods;
pub(crate) mod page;
pub(crate) mod raster;
pub(crate) mod slices;
pub(crate) mod svg;
pub(crate) mod viewer;
