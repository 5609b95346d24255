//! What restmap has done to a series that a later method must know of.

use std::sync::Arc;

use ndarray::Array2;

/// A linear map in time, which is applied to each column of a matrix of frames by series.
type TemporalMap = Arc<dyn Fn(&mut Array2<f64>) + Send + Sync>;

#[derive(Clone, Default)]
pub struct History {
    pub is_smoothed: bool,
    /// In the order in which they were applied.
    pub(super) temporal_maps: Vec<TemporalMap>,
}

impl History {
    pub fn has_temporal_maps(&self) -> bool {
        !self.temporal_maps.is_empty()
    }

    /// Does to each column what has been done in time to the locations' series. That tells what it has cost them in
    /// degrees of freedom.
    pub fn repeat_on(&self, series: &mut Array2<f64>) {
        for apply in &self.temporal_maps {
            apply(series);
        }
    }
}
