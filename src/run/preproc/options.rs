//! What the user can choose about preprocessing.

use restmap_preproc::Step;
use restmap_preproc::slice_timing::SliceOrder;
use serde::Serialize;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Options {
    /// Sorted.
    pub(crate) skipped: Vec<Step>,
    pub(crate) slice_order: Option<SliceOrder>,
    /// In true millimetres.
    pub(crate) voxel_mm: Option<f64>,
    /// None stands for the most standard one at hand.
    pub(crate) spaces: Vec<String>,
}
