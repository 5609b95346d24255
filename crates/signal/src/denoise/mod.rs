//! The numerics of denoising.

pub mod cleaner;
pub mod ica;
pub mod mppca;
pub mod spectral;
pub mod trends;
