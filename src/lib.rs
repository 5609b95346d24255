//! restmap takes resting-state fMRI to amplitude and connectivity maps, reports and group statistics.

mod cli;
mod console;
mod report;
mod store;
mod study;
mod workflow;

pub use cli::run;
#[cfg(fuzzing)]
pub use restmap_io::fuzz;
