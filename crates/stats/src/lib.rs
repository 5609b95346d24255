//! Group statistics on a matrix of subjects by elements, which are voxels or edges.

pub mod arrangements;
pub mod distribution;
pub mod forest;
pub mod glm;
pub mod inference;
pub mod motion;
#[cfg(test)]
mod null_studies;
pub mod permutation;
pub mod random_field;
pub mod reliability;
