//! The output folder: names, records and atomic writes.

pub(crate) mod atomic;
pub(crate) mod classifier;
pub(crate) mod derivative;
pub(crate) mod preprocessed;
pub(crate) mod record;
