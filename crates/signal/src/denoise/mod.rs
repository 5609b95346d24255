//! The pipeline recipe and the steps that it names.

pub mod cleaner;
pub mod design;
pub mod ica;
pub mod mppca;
pub mod recipe;
pub mod regressors;
mod steps;
pub mod trends;
