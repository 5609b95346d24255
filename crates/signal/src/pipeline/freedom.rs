//! What one pipeline leaves of a run's degrees of freedom for connectivity.

use anyhow::Result;
use ndarray::Array2;
use restmap_core::censor::Censoring;
use restmap_core::image::History;
use restmap_core::journal::{Journal, count};

use super::DenoisedScan;
use crate::denoise::cleaner::Cleaner;
use crate::denoise::freedom::DegreesOfFreedom;

impl DenoisedScan<'_> {
    /// After the recipe's steps and its denoising for connectivity.
    pub fn degrees_of_freedom(&self) -> Result<DegreesOfFreedom> {
        if let Some(&known) = self.degrees_of_freedom.get() {
            return Ok(known);
        }
        let left = self.cleaner()?.degrees_of_freedom(self.series.history());
        let lost = self.filter_alone()?.degrees_of_freedom(&History::default()) - left;
        Ok(*self.degrees_of_freedom.get_or_init(|| DegreesOfFreedom { left, lost }))
    }

    /// An error if connectivity must be refused, and a warning if it rests on little.
    pub fn check_connectivity(&self, journal: &mut Journal) -> Result<()> {
        let mut costs = format!(
            "censoring {} of {} frames and fitting {}",
            self.censoring.censored_count(),
            self.series.frames(),
            count(self.regressors.names.len(), "regressor")
        );
        if self.series.history().has_temporal_maps() {
            costs.insert_str(0, "the recipe's earlier steps, ");
        }
        self.degrees_of_freedom()?.check(&costs, journal)
    }

    /// The denoising for connectivity without censoring and regressors.
    fn filter_alone(&self) -> Result<Cleaner> {
        let frames = self.series.frames();
        let all_kept = Censoring::new(vec![false; frames]);
        let segment = self.series.timeline().unbroken()?;
        Cleaner::new(&self.recipe.connectivity, &Array2::zeros((frames, 0)), all_kept, segment)
    }
}
