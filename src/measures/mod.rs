//! The numbers that restmap exists for.

pub(crate) mod amplitude;
pub(crate) mod bands;
pub(crate) mod connectivity;
pub(crate) mod homogeneity;
pub(crate) mod homotopy;
pub(crate) mod labelling;
pub(crate) mod lag;
pub(crate) mod quality;
pub(crate) mod targets;
