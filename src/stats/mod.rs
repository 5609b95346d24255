//! Group statistics on a matrix of subjects by elements, which are voxels or edges.

pub(crate) mod arrangements;
pub(crate) mod distribution;
pub(crate) mod forest;
pub(crate) mod glm;
pub(crate) mod inference;
pub(crate) mod motion;
#[cfg(test)]
mod null_studies;
pub(crate) mod permutation;
pub(crate) mod random_field;
pub(crate) mod reliability;
