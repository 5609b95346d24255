//! Drawing: values in, SVG out. Pictures of slices, matrices and carpets lie inside the SVG as PNG.
//!
//! Positions and sizes are in the units of a drawing, which are pixels where the page is wide enough. They run to the
//! right and downwards. All of them were chosen by eye, and none bears on a result.

mod axes;
pub mod carpet;
pub mod chart;
pub mod design;
pub mod distributions;
pub mod graph;
pub mod matrix;
pub mod raster;
mod scale;
pub mod slices;
pub mod svg;
