//! What differs between people and rodents.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Species {
    #[default]
    Human,
    Rat,
    Mouse,
}

impl Species {
    /// The rates that the heart and the breath can have.
    pub(crate) fn rhythms_hz(self) -> [[f64; 2]; 2] {
        match self {
            Self::Human => [[0.6, 3.0], [0.1, 0.8]],
            Self::Rat | Self::Mouse => [[2.5, 13.0], [0.5, 4.5]],
        }
    }
}
