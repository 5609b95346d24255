//! Studies with a known truth, for the demo and the tests.
//!
//! The signals are made to exercise the analysis, not to imitate any population: what is found in them says that the
//! software works, and nothing about brains.

mod anatomy;
mod courses;
mod rodent;
mod scan;

pub use anatomy::{Anatomy, Effect};
pub use scan::{Participant, Recording};

/// The size and timing of a study.
#[derive(Clone, serde::Serialize)]
pub struct Plan {
    pub species: restmap_core::species::Species,
    /// The regions of a rodent.
    #[serde(skip)]
    pub atlas: Option<restmap_core::targets::Target>,
    /// Alternately controls and patients.
    pub subjects: usize,
    pub sessions: usize,
    pub runs: usize,
    pub frames: usize,
    pub repetition_time: f64,
    pub voxel_size: f64,
    pub random_seed: u64,
    /// 0 makes a study without group and session effects.
    pub effect: f64,
}
