//! The types that the other crates share, and the numerics under them.

pub mod censor;
pub mod confounds;
pub mod contrast;
pub mod image;
pub mod journal;
pub mod labelling;
pub mod numeric;
pub mod physio;
pub mod quality;
pub mod species;
pub mod suggest;
pub mod targets;
pub mod tissue;
