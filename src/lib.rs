//! restmap takes resting-state fMRI to amplitude and connectivity maps, reports and group statistics.
//!
//! A run is read once, into one matrix of frames by in-mask voxels, and every pipeline and measure is a pass over
//! blocks of that matrix. Each module uses only those below it:
//!
//! | module | job |
//! | --- | --- |
//! | `cli` | arguments, resolved once into settings |
//! | `workflow` | the commands: the only code that joins files to computation |
//! | `report` | pages, figures and the methods text |
//! | `simulate` | studies with a known truth |
//! | `bids` | entities, discovery, sidecars, output names, records |
//! | `formats` | NIfTI, gzip, tables and other files; atomic writes |
//! | `stats` | the linear model, permutation, random fields, clusters, NBS, reliability |
//! | `measures` | amplitude, connectivity and quality figures |
//! | `preprocess` | brain extraction, realignment, distortion, registration, segmentation |
//! | `denoise` | the recipe, regressors, censoring, filtering |
//! | `image` | grids, masks, volumes and series; smoothing and morphology |
//! | `numeric` | projections, spectra, decompositions, random streams |
//! | `journal`, `console`, `suggest` | what the steps say, and how it reaches the user |
//!
//! From `stats` down, code takes arrays and returns arrays: no paths, no flags, no printing. Results never depend
//! on the number of threads.

#![deny(unsafe_code)]

mod bids;
mod cli;
mod console;
mod denoise;
mod formats;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod image;
mod journal;
mod measures;
mod numeric;
mod preprocess;
mod report;
mod simulate;
mod stats;
mod suggest;
mod workflow;

pub use cli::run;
