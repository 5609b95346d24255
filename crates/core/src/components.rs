//! Verdicts on independent components.

use serde::Serialize;

/// What a component is taken for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub enum Label {
    Signal,
    /// Kept, and not used for training.
    Unknown,
    Noise,
}
