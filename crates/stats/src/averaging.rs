//! From each run's map or matrix to one row of values for each subject.
//!
//! A *measurement* is one map or matrix, and is known here by its number. An *element* is one of its voxels or edges.

use anyhow::Result;
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::numeric::flat_mut;
use restmap_core::numeric::summary::mean;
use serde::Serialize;

/// Gives the elements of a measurement. They are asked for when needed, so a study's runs are never all in memory.
pub trait Measurements: Sync {
    fn element_count(&self) -> usize;

    fn load(&self, measurement: usize) -> Result<Vec<f32>>;
}

/// The measurements of one subject in one condition.
#[derive(Clone, PartialEq, Serialize)]
pub struct Sessions(pub Vec<Vec<usize>>);

/// One row of a design: what one subject contributes to a test.
#[derive(Clone, PartialEq, Serialize)]
pub struct Observation {
    pub subject: String,
    pub sessions: Sessions,
    /// In a paired design, the second condition, which is subtracted.
    pub baseline: Option<Sessions>,
}

/// An element that is missing in some of the parts is the mean of the others.
fn average(mut parts: Vec<Vec<f32>>) -> Vec<f32> {
    if parts.len() == 1 {
        return parts.remove(0);
    }
    let element_count = parts.first().map_or(0, Vec::len);
    (0..element_count).map(|element| mean(parts.iter().map(|part| part[element])) as f32).collect()
}

impl Sessions {
    /// The mean over sessions of the mean over runs, so that a session with more runs does not weigh more.
    fn average(&self, measurements: &dyn Measurements) -> Result<Vec<f32>> {
        let mut sessions = Vec::new();
        for runs in &self.0 {
            let loaded = runs.iter().map(|&run| measurements.load(run)).collect::<Result<_>>()?;
            sessions.push(average(loaded));
        }
        Ok(average(sessions))
    }
}

impl Observation {
    /// The numbers of all its measurements.
    pub fn measurements(&self) -> impl Iterator<Item = usize> {
        let baseline = self.baseline.iter().flat_map(|sessions| &sessions.0);
        self.sessions.0.iter().chain(baseline).flatten().copied()
    }

    /// The mean over its measurements of a figure such as mean FD, where that is known.
    pub fn mean_of(&self, figures: &[Option<f64>]) -> f64 {
        mean(self.measurements().filter_map(|measurement| figures[measurement]))
    }

    fn values(&self, measurements: &dyn Measurements) -> Result<Vec<f32>> {
        let mut values = self.sessions.average(measurements)?;
        if let Some(baseline) = &self.baseline {
            for (value, subtracted) in values.iter_mut().zip(baseline.average(measurements)?) {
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
        let observation = Observation {
            subject: "01".into(),
            sessions: Sessions(vec![vec![0, 1], vec![2]]),
            baseline: Some(Sessions(vec![vec![3]])),
        };
        assert_eq!(assemble(&[observation], &runs).unwrap(), ndarray::array![[4.0, 3.0]]);
    }
}
