//! Reliability over each subject's runs and sessions: which figures a sample allows, and their methods sentences.
//!
//! The formulas are in [`crate::reliability`].

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::journal::Journal;
use serde::{Deserialize, Serialize};

use crate::averaging::Measurements;
use crate::reliability::Reliability;

/// Records store these names.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RetestFigure {
    Variance,
    Icc11,
    Icc21,
    Icc31,
}

impl RetestFigure {
    /// Its `stat` entity.
    pub fn name(self) -> &'static str {
        match self {
            Self::Variance => "retestvar",
            Self::Icc11 => "icc",
            Self::Icc21 => "icc21",
            Self::Icc31 => "icc31",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Self::Variance => "Test–retest variance",
            Self::Icc11 => "ICC(1,1)",
            Self::Icc21 => "ICC(2,1)",
            Self::Icc31 => "ICC(3,1)",
        }
    }
}

/// One figure for each element.
pub struct RetestValues {
    pub figure: RetestFigure,
    pub values: Vec<f64>,
}

/// The subjects that were measured more than once.
#[derive(Serialize)]
pub struct Repeats {
    /// The measurements of each.
    pub subjects: Vec<Vec<usize>>,
    /// Whether all have the same sessions and runs, which the two-way correlations need.
    pub is_balanced: bool,
}

impl Repeats {
    /// The variance first, and then those correlations that the sample allows.
    pub fn estimate(&self, measurements: &dyn Measurements) -> Result<Vec<RetestValues>> {
        let occasions = self.subjects.first().map(Vec::len).filter(|_| self.is_balanced);
        let mut reliability = Reliability::new(measurements.element_count(), occasions);
        let load = |runs: &Vec<usize>| runs.iter().map(|&run| measurements.load(run)).collect();
        // A few subjects are read at once, but they are added in order, so the sums do not depend on the threads.
        for subjects in self.subjects.chunks(rayon::current_num_threads()) {
            let loaded: Vec<Vec<Vec<f32>>> = subjects.par_iter().map(load).collect::<Result<_>>()?;
            for runs in &loaded {
                reliability.add_subject(runs);
            }
        }

        let estimates = reliability.finish();
        let mut figures = vec![RetestValues { figure: RetestFigure::Variance, values: estimates.variance }];
        if self.subjects.len() > 1 {
            figures.push(RetestValues { figure: RetestFigure::Icc11, values: estimates.one_way });
            if let Some([absolute, consistent]) = estimates.two_way {
                figures.push(RetestValues { figure: RetestFigure::Icc21, values: absolute });
                figures.push(RetestValues { figure: RetestFigure::Icc31, values: consistent });
            }
        }
        Ok(figures)
    }

    pub fn describe(&self, journal: &mut Journal) {
        journal.method(
            "Test–retest variance is each subject's sample variance over its runs, averaged over the subjects with \
             two or more.",
        );
        if self.subjects.len() > 1 {
            journal.method("Reliability is the intraclass correlation ICC(1,1) of those subjects [@shrout1979].");
        } else {
            journal.note("only one subject has several runs, so there is a test–retest variance but no ICC");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_way_correlations_need_a_balanced_sample_and_any_needs_two_subjects() {
        let runs = vec![vec![1.0], vec![2.0], vec![4.0], vec![7.0]];
        let count = |subjects, is_balanced| Repeats { subjects, is_balanced }.estimate(&runs).unwrap().len();
        assert_eq!(count(vec![vec![0, 1]], true), 1);
        assert_eq!(count(vec![vec![0, 1], vec![2, 3]], false), 2);
        assert_eq!(count(vec![vec![0, 1], vec![2, 3]], true), 4);
    }
}
