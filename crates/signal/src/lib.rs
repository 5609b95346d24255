//! From a scan in memory to its measures.

pub mod denoise;
pub mod measures;
