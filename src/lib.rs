//! restmap takes resting-state fMRI to amplitude and connectivity maps, reports and group statistics.

mod cli;
mod console;
mod monitor;
mod report;
mod run;
mod store;
mod study;

pub use cli::run;
pub use monitor::{Monitor, Progress};
#[cfg(fuzzing)]
pub use restmap_io::fuzz;
