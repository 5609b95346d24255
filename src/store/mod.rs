//! The output folder: names, records and atomic writes.

pub(crate) mod atomic;
pub(crate) mod batch;
pub(crate) mod classifier;
pub(crate) mod derivative;
mod encode;
pub(crate) mod failures;
pub(crate) mod fingerprint;
mod format1;
pub(crate) mod group;
pub(crate) mod holdings;
pub(crate) mod names;
pub(crate) mod parts;
pub(crate) mod place;
pub(crate) mod preprocessed;
pub(crate) mod read;
pub(crate) mod record;
pub(crate) mod run_results;
pub(crate) mod settings;
