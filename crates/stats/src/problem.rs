//! What every correction starts from.

use ndarray::Array2;

use crate::arrangements::Arrangements;
use crate::forest::{Forest, Topology};
use crate::glm::{Fit, Model};
use crate::permutation::Engine;

/// One test on one set of data. [`Problem::map`] runs it on a map, and [`Problem::network`] on a network.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub model: &'a Model,
    pub arrangements: &'a Arrangements,
    /// Subjects by elements.
    pub data: &'a Array2<f32>,
}

impl Problem<'_> {
    /// The directions in which an effect can lie: both for t, and one for F.
    pub(crate) fn signs(&self) -> &'static [f32] {
        if self.model.is_t() { &[1.0, -1.0] } else { &[1.0] }
    }

    pub(crate) fn engine(&self) -> Engine<'_> {
        Engine::new(self.model, self.arrangements)
    }

    /// What `summarise` makes of the statistics in each arrangement, the observed one first. It gets a forest in which
    /// to find their connected sets.
    pub(crate) fn in_each_arrangement<T: Send>(
        &self,
        fit: &Fit,
        topology: &Topology,
        summarise: impl Fn(&mut Forest, &[f32]) -> T + Sync + Send,
    ) -> Vec<T> {
        self.engine().summaries(self.data, &fit.statistic, || topology.forest(), summarise)
    }

    /// The p-values that parametric corrections start from. See [`Model::safe_df`] for why Welch's are not the fit's.
    pub(crate) fn uncorrected_p(&self, fit: &Fit) -> Vec<f64> {
        if self.model.is_welch() {
            fit.statistic.iter().map(|&t| self.model.safe_p(t)).collect()
        } else {
            fit.p.clone()
        }
    }
}
