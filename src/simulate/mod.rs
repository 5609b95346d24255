//! Studies with a known truth, for the demo and the tests.
//!
//! The signals are made to exercise the analysis, not to imitate any population: what is found in them says that the
//! software works, and nothing about brains.

mod anatomy;
mod courses;
mod rodent;
mod scan;

pub(crate) use anatomy::{Anatomy, Effect};
pub(crate) use scan::{Participant, Recording};

/// The size and timing of a study.
#[derive(Clone, serde::Serialize)]
pub(crate) struct Plan {
    pub(crate) species: crate::denoise::species::Species,
    /// The regions of a rodent.
    #[serde(skip)]
    pub(crate) atlas: Option<crate::measures::targets::Target>,
    /// Alternately controls and patients.
    pub(crate) subjects: usize,
    pub(crate) sessions: usize,
    pub(crate) runs: usize,
    pub(crate) frames: usize,
    pub(crate) repetition_time: f64,
    pub(crate) voxel_size: f64,
    pub(crate) random_seed: u64,
    /// 0 makes a study without group and session effects.
    pub(crate) effect: f64,
}
