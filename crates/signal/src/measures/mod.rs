//! The numbers that restmap exists for.

pub mod amplitude;
pub mod bands;
pub mod connectivity;
pub mod homogeneity;
pub mod homotopy;
pub mod lag;
