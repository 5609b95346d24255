//! The pipeline recipe and the steps that it names.

pub(crate) mod builtin;
pub(crate) mod censor;
pub(crate) mod cleaner;
pub(crate) mod confounds;
pub(crate) mod design;
pub(crate) mod ica;
pub(crate) mod mppca;
pub(crate) mod physio;
pub(crate) mod recipe;
pub(crate) mod regressors;
pub(crate) mod species;
mod steps;
pub(crate) mod tissue;
pub(crate) mod trends;
