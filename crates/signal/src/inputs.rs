//! What methods are handed beside the scan.
//!
//! Every method may use the [`RunInputs`]. Anything else it must declare as a [`Need`], and then gets it from the
//! [`Supplies`]. That way a file is opened only if a method asks for it, and is then in the fingerprint of the results.

use anyhow::Result;
use ndarray::Array2;
use restmap_core::components::Label;
use restmap_core::confounds::Confounds;
use restmap_core::image::{Series, Volume};
use restmap_core::journal::Journal;
use restmap_core::physio::Physiology;
use restmap_core::species::Species;
use restmap_core::tissue::TissueMaps;
use restmap_core::units::Seconds;
use serde::Serialize;

use crate::denoise::ica::classifier::Forest;
use crate::denoise::mppca;

/// What is known of a run once its scan has been read. Nothing here has the dummy frames.
pub struct RunInputs {
    /// The run's entities. They name its random streams, so its results do not depend on the other runs of a call.
    pub name: String,
    /// The value of its entity `task`.
    pub task: Option<String>,
    pub species: Species,
    /// The scan's mean over time, in the whole field of view.
    pub mean_image: Volume,
    pub confounds: Option<Confounds>,
    /// Frames by three translations in true millimetres and three rotations in radians.
    pub motion: Option<Array2<f64>>,
    pub tissues: TissueMaps,
    /// For a raw scan from which no tissue maps could be had. Its tissue regressors are left out, with a warning.
    pub lacks_anatomy: bool,
    pub dummy_frames: usize,
    /// How many voxels of the given mask were constant or not finite.
    pub dropped_voxels: usize,
}

/// An input that only some recipes use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Need {
    /// The recordings of pulse and breathing, and the times of frames and slices.
    Physiology,
    /// The scan as preprocessing denoised it before any interpolation, if it did.
    EarlyMppca {
        stride: usize,
    },
    RandomSeed,
    /// The user's verdicts on components.
    ComponentLabels,
    Classifier,
    AromaMasks,
}

/// When each slice was taken.
pub struct SliceTimes {
    /// The axis of the grid along which the slices follow each other.
    pub axis: usize,
    /// From the start of the frame.
    pub offsets: Vec<Seconds>,
}

/// A forest that tells signal components from noise, and what it was trained on.
pub struct Classifier {
    pub forest: Forest,
    pub runs: usize,
    pub subjects: usize,
}

/// ICA-AROMA's masks, in MNI space.
pub struct AromaMasks {
    pub csf: Volume,
    pub edge: Volume,
    pub outside: Volume,
}

/// The source of what a method has declared as its [`Need`]s. Asking for anything else is an error. `None` means that
/// the run has no such thing.
pub trait Supplies: Sync {
    fn physiology(&self) -> Result<&Physiology>;

    /// Part of [`Need::Physiology`]. None too if the slices have been brought to one time.
    fn slice_times(&self) -> Result<Option<SliceTimes>>;

    /// On the domain and the frames of `like`. What preprocessing said about it goes to the journal.
    fn early_mppca(&self, stride: usize, like: &Series, journal: &mut Journal) -> Result<Option<mppca::Denoised>>;

    fn random_seed(&self) -> Result<u64>;

    /// The labels of the `count` components of the decomposition `id`.
    fn component_labels(&self, id: &str, count: usize, journal: &mut Journal) -> Result<Option<Vec<Label>>>;

    fn classifier(&self) -> Result<Option<Classifier>>;

    fn aroma_masks(&self) -> Result<Option<AromaMasks>>;

    /// Tells the user how far a long method is, from 0 to 1. An error if the user has cancelled. Needs no declaring.
    fn report_progress(&self, stage: &str, share: f64) -> Result<()>;
}
