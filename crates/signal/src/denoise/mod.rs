//! The numerics of denoising.

pub mod cleaner;
pub mod freedom;
pub mod ica;
pub mod mppca;
pub mod spectral;
pub mod trends;
