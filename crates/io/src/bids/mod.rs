//! BIDS: finding the scans of a dataset, and the files that belong to each.

pub mod components;
pub mod dataset;
pub mod discover;
pub mod fieldmaps;
pub mod hcp;
pub mod manifest;
pub mod name;
pub mod raw;
pub mod run;
pub mod selection;
pub mod sidecar;
pub mod space_files;
pub mod template;
pub mod timing;
