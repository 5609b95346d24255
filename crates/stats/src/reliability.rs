//! Test-retest variance and intraclass correlations (Shrout and Fleiss, 1979).
//!
//! For n subjects with k runs each, and the mean squares of an analysis of variance between subjects (BMS), within
//! subjects (WMS), between occasions (JMS) and of what those leave (EMS):
//!
//! ```text
//! ICC(1,1) = (BMS - WMS) / (BMS + (k - 1) WMS)
//! ICC(2,1) = (BMS - EMS) / (BMS + (k - 1) EMS + k (JMS - EMS) / n)     absolute agreement
//! ICC(3,1) = (BMS - EMS) / (BMS + (k - 1) EMS)                         consistency
//! ```
//!
//! The sums are taken subject by subject, so that only one subject's runs are in memory.

/// One element's running sums over the subjects that have it at least twice. A subject's count is its number of runs.
#[derive(Clone, Default)]
struct Sums {
    subjects: f64,
    counts: f64,
    squared_counts: f64,
    values: f64,
    /// Of each subject's count times its squared mean.
    squared_means: f64,
    /// Of the squared deviations from each subject's mean.
    within: f64,
    /// Of each subject's sample variance.
    variances: f64,
}

/// The sums from which the reliability of each element follows.
pub struct Reliability {
    sums: Vec<Sums>,
    /// For each occasion and element, the sum of the deviations from the subjects' means. Only where all subjects have
    /// the same occasions.
    occasions: Option<Vec<Vec<f64>>>,
}

/// One value for each element; NaN where too little is known.
pub struct Estimates {
    /// The mean over subjects of their sample variance.
    pub variance: Vec<f64>,
    /// ICC(1,1).
    pub one_way: Vec<f64>,
    /// ICC(2,1) and ICC(3,1).
    pub two_way: Option<[Vec<f64>; 2]>,
}

impl Reliability {
    /// `occasions` is their number, if every subject has the same ones in the same order.
    pub fn new(elements: usize, occasions: Option<usize>) -> Self {
        Self {
            sums: vec![Sums::default(); elements],
            occasions: occasions.map(|count| vec![vec![0.0; elements]; count]),
        }
    }

    /// Each run has a value for each element. A missing one is left out of the variance and ICC(1,1), and leaves its
    /// element without the other two.
    pub fn add_subject(&mut self, runs: &[Vec<f32>]) {
        for (element, sums) in self.sums.iter_mut().enumerate() {
            let values = || runs.iter().map(|run| f64::from(run[element])).filter(|value| value.is_finite());
            let count = values().count() as f64;
            let mean = values().sum::<f64>() / count;
            if let Some(occasions) = &mut self.occasions {
                for (deviations, run) in occasions.iter_mut().zip(runs) {
                    deviations[element] += f64::from(run[element]) - mean;
                }
            }
            if count >= 2.0 {
                let within = values().map(|value| (value - mean).powi(2)).sum();
                sums.add_subject(count, mean, within);
            }
        }
    }

    pub fn finish(self) -> Estimates {
        Estimates {
            variance: self.sums.iter().map(|sums| sums.variances / sums.subjects).collect(),
            one_way: self.sums.iter().map(Sums::one_way).collect(),
            two_way: self.occasions.as_ref().map(|occasions| self.two_way(occasions)),
        }
    }

    fn two_way(&self, occasions: &[Vec<f64>]) -> [Vec<f64>; 2] {
        let k = occasions.len() as f64;
        let mut agreement = Vec::with_capacity(self.sums.len());
        let mut consistency = Vec::with_capacity(self.sums.len());
        for (element, sums) in self.sums.iter().enumerate() {
            let n = sums.subjects;
            let occasion_squares = occasions.iter().map(|deviations| deviations[element].powi(2)).sum::<f64>() / n;
            let bms = sums.between_subjects();
            let jms = occasion_squares / (k - 1.0);
            let ems = (sums.within - occasion_squares) / ((n - 1.0) * (k - 1.0));
            agreement.push((bms - ems) / (bms + (k - 1.0) * ems + k * (jms - ems) / n));
            consistency.push((bms - ems) / (bms + (k - 1.0) * ems));
        }
        [agreement, consistency]
    }
}

impl Sums {
    fn add_subject(&mut self, count: f64, mean: f64, within: f64) {
        self.subjects += 1.0;
        self.counts += count;
        self.squared_counts += count * count;
        self.values += count * mean;
        self.squared_means += count * mean * mean;
        self.within += within;
        self.variances += within / (count - 1.0);
    }

    /// BMS.
    fn between_subjects(&self) -> f64 {
        if self.subjects < 2.0 {
            return f64::NAN;
        }
        (self.squared_means - self.values * self.values / self.counts) / (self.subjects - 1.0)
    }

    fn one_way(&self) -> f64 {
        // The number of runs that unequal counts amount to; for equal ones, that count.
        let k = (self.counts - self.squared_counts / self.counts) / (self.subjects - 1.0);
        let bms = self.between_subjects();
        let wms = self.within / (self.counts - self.subjects);
        (bms - wms) / (bms + (k - 1.0) * wms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Table 2 of Shrout and Fleiss, for which they give .17, .29 and .71.
    #[test]
    fn the_published_example_comes_out() {
        let table: [[u8; 4]; 6] = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]];
        let mut reliability = Reliability::new(1, Some(4));
        for ratings in table {
            reliability.add_subject(&ratings.map(|rating| vec![f32::from(rating)]));
        }
        let Estimates { one_way, two_way, variance } = reliability.finish();
        let [agreement, consistency] = two_way.unwrap();
        let hundredths = |values: &[f64]| (values[0] * 100.0).round();
        assert_eq!(hundredths(&one_way), 17.0);
        assert_eq!(hundredths(&agreement), 29.0);
        assert_eq!(hundredths(&consistency), 71.0);
        assert_eq!(hundredths(&variance), 626.0);
    }
}
