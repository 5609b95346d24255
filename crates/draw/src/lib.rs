//! Drawing: values in, SVG out. Pictures of slices, matrices and carpets lie inside the SVG as PNG.

pub mod carpet;
pub mod chart;
pub mod distributions;
pub mod graph;
pub mod matrix;
pub mod raster;
pub mod slices;
pub mod svg;
