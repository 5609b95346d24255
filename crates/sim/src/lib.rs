//! Studies with a known truth, for the demo and the tests.
//!
//! A [`Simulation`] has one [`Anatomy`] and some [`Participant`]s, and each of their runs is a [`Recording`].
//!
//! The signals are made to exercise the analysis, not to imitate any population: what is found in them says that the
//! software works, and nothing about brains. Unless a source is named, every number in this crate is restmap's own
//! choice, made to give each step of the analysis something to do.

mod anatomy;
mod confounds;
mod courses;
mod human;
mod nuisance;
mod participant;
mod rodent;
mod scan;

pub use anatomy::{Anatomy, Effect, Node};
pub use confounds::Confound;
pub use participant::Participant;
use restmap_core::species::Species;
use restmap_core::targets::Target;
use restmap_core::units::{Millimetres, Seconds};
pub use scan::Recording;
use serde::Serialize;

/// The size and timing of a study. The same simulation always gives the same values.
#[derive(Clone, Serialize)]
pub struct Simulation {
    pub species: Species,
    /// The regions of a rodent.
    #[serde(skip)]
    pub atlas: Option<Target>,
    /// Alternately controls and patients.
    pub subjects: usize,
    pub sessions: usize,
    /// In each session.
    pub runs: usize,
    pub frames: usize,
    pub repetition_time: Seconds,
    /// Of a person's scans.
    pub voxel_size: Millimetres,
    pub random_seed: u64,
    /// The strength of the group and session effects: 1 as a rule, and 0 for a study without them.
    pub effect: f64,
}

impl Simulation {
    /// How long a run lasts.
    fn duration(&self) -> Seconds {
        self.repetition_time.times(self.frames)
    }
}
