//! From each run's map or matrix to one row of values for each subject.
//!
//! A *measurement* is one map or matrix, and is known here by its number. An *element* is one of its voxels or edges.

use anyhow::Result;
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::numeric::flat_mut;
use restmap_core::numeric::summary::mean;
use serde::Serialize;
use std::collections::BTreeMap;

/// Gives the elements of a measurement. They are asked for when needed, so a study's runs are never all in memory.
pub trait Measurements: Sync {
    fn element_count(&self) -> usize;

    fn load(&self, measurement: usize) -> Result<Vec<f32>>;
}

/// The measurements of one subject in one condition.
#[derive(Clone, PartialEq, Serialize)]
pub struct Sessions(pub Vec<Vec<usize>>);

/// One row of a design: what one subject, or one of its sessions or runs, contributes to a test.
#[derive(Clone, PartialEq, Serialize)]
pub struct Observation {
    pub subject: String,
    /// What tells it from the subject's other rows, such as `ses-2`; empty if there are none.
    pub occasion: String,
    pub sessions: Sessions,
    /// In a paired design, the second condition, which is subtracted.
    pub baseline: Option<Sessions>,
    /// By measurement. Without any, the sessions weigh the same, and so do the runs of each.
    pub weights: BTreeMap<usize, f64>,
}

/// Some values with their weight.
struct Part {
    values: Vec<f32>,
    weight: f64,
}

/// An element that is missing in some of the parts is the mean of the others.
fn average(mut parts: Vec<Part>) -> Vec<f32> {
    if parts.len() == 1 {
        return parts.remove(0).values;
    }
    let of_element = |element: usize| {
        let present = || parts.iter().filter(|part| part.values[element].is_finite());
        let sum: f64 = present().map(|part| part.weight * f64::from(part.values[element])).sum();
        (sum / present().map(|part| part.weight).sum::<f64>()) as f32
    };
    (0..parts.first().map_or(0, |part| part.values.len())).map(of_element).collect()
}

impl Sessions {
    pub fn measurements(&self) -> impl Iterator<Item = usize> {
        self.0.iter().flatten().copied()
    }
}

impl Observation {
    pub fn new(subject: &str, sessions: Sessions) -> Self {
        Self { subject: subject.into(), occasion: String::new(), sessions, baseline: None, weights: BTreeMap::new() }
    }

    /// Such as `sub-01_ses-2`.
    pub fn name(&self) -> String {
        format!("sub-{}_{}", self.subject, self.occasion).trim_end_matches('_').into()
    }

    /// The numbers of all its measurements.
    pub fn measurements(&self) -> impl Iterator<Item = usize> {
        self.sessions.measurements().chain(self.baseline.iter().flat_map(Sessions::measurements))
    }

    /// The mean over its measurements of a figure such as mean FD, where that is known.
    pub fn mean_of(&self, figures: &[Option<f64>]) -> f64 {
        mean(self.measurements().filter_map(|measurement| figures[measurement]))
    }

    /// A property of the measurements of one of its conditions, averaged as their values are.
    pub fn average_of(&self, condition: &Sessions, value_of: impl Fn(usize) -> f64) -> f64 {
        let first = value_of(condition.0[0][0]);
        // So that a property which does not vary keeps its last digit.
        if condition.measurements().all(|run| value_of(run) == first) {
            return first;
        }
        if self.weights.is_empty() {
            return mean(condition.0.iter().map(|runs| mean(runs.iter().map(|&run| value_of(run)))));
        }
        let sum: f64 = condition.measurements().map(|run| self.weights[&run] * value_of(run)).sum();
        sum / condition.measurements().map(|run| self.weights[&run]).sum::<f64>()
    }

    fn average(&self, condition: &Sessions, measurements: &dyn Measurements) -> Result<Vec<f32>> {
        let load = |run| Ok(Part { values: measurements.load(run)?, weight: *self.weights.get(&run).unwrap_or(&1.0) });
        if !self.weights.is_empty() {
            return Ok(average(condition.measurements().map(load).collect::<Result<_>>()?));
        }
        let mut sessions = Vec::new();
        for runs in &condition.0 {
            sessions
                .push(Part { values: average(runs.iter().copied().map(load).collect::<Result<_>>()?), weight: 1.0 });
        }
        Ok(average(sessions))
    }

    fn values(&self, measurements: &dyn Measurements) -> Result<Vec<f32>> {
        let mut values = self.average(&self.sessions, measurements)?;
        if let Some(baseline) = &self.baseline {
            for (value, subtracted) in values.iter_mut().zip(self.average(baseline, measurements)?) {
                *value -= subtracted;
            }
        }
        Ok(values)
    }
}

/// The matrix of observations by elements.
pub fn assemble(observations: &[Observation], measurements: &dyn Measurements) -> Result<Array2<f32>> {
    let element_count = measurements.element_count();
    let mut data = Array2::zeros((observations.len(), element_count));
    let rows = flat_mut(&mut data).par_chunks_mut(element_count.max(1));
    rows.zip(observations).try_for_each(|(row, observation)| {
        row.copy_from_slice(&observation.values(measurements)?);
        anyhow::Ok(())
    })?;
    Ok(data)
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Measurements for Vec<Vec<f32>> {
        fn element_count(&self) -> usize {
            self[0].len()
        }

        fn load(&self, measurement: usize) -> Result<Vec<f32>> {
            Ok(self[measurement].clone())
        }
    }

    #[test]
    fn sessions_weigh_the_same_and_the_baseline_is_subtracted() {
        let runs = vec![vec![1.0, f32::NAN], vec![3.0, 4.0], vec![8.0, 6.0], vec![1.0, 2.0]];
        let mut observation = Observation::new("01", Sessions(vec![vec![0, 1], vec![2]]));
        observation.baseline = Some(Sessions(vec![vec![3]]));
        assert_eq!(assemble(&[observation.clone()], &runs).unwrap(), ndarray::array![[4.0, 3.0]]);

        observation.weights = BTreeMap::from([(0, 4.0), (1, 3.0), (2, 1.0), (3, 5.0)]);
        assert_eq!(assemble(&[observation], &runs).unwrap(), ndarray::array![[21.0 / 8.0 - 1.0, 18.0 / 4.0 - 2.0]]);
    }
}
