//! Corrections of images in space.

pub(crate) mod bias;
pub(crate) mod spline;
