//! The types that the other crates share, and the numerics under them.

pub mod artifact;
pub mod censor;
pub mod components;
pub mod confounds;
pub mod contrast;
pub mod domain;
pub mod figure;
pub mod image;
pub mod journal;
pub mod labelling;
pub mod numeric;
pub mod physio;
pub mod quality;
pub mod species;
pub mod suggest;
pub mod targets;
pub mod text;
pub mod tissue;
pub mod units;
