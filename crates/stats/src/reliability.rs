//! Test-retest variance and intraclass correlations (Shrout and Fleiss, 1979), summed up subject by subject.

/// One element's running sums over the subjects that have it at least twice.
#[derive(Clone, Default)]
struct Sums {
    subjects: f64,
    observations: f64,
    squared_counts: f64,
    /// Of the values, and of each subject's count times its squared mean.
    values: f64,
    squared_means: f64,
    /// Of the squared deviations from each subject's mean, and of each subject's variance.
    within: f64,
    variances: f64,
}

pub struct Reliability {
    sums: Vec<Sums>,
    /// Each occasion's sum of deviations from the subjects' means, where all subjects have the same occasions.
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

    pub fn add_subject(&mut self, runs: &[Vec<f32>]) {
        for (element, sums) in self.sums.iter_mut().enumerate() {
            let values = || runs.iter().map(|run| f64::from(run[element])).filter(|value| value.is_finite());
            let count = values().count() as f64;
            let mean = values().sum::<f64>() / count;
            for (total, run) in self.occasions.iter_mut().flatten().zip(runs) {
                total[element] += f64::from(run[element]) - mean;
            }
            if count >= 2.0 {
                let within: f64 = values().map(|value| (value - mean).powi(2)).sum();
                sums.subjects += 1.0;
                sums.observations += count;
                sums.squared_counts += count * count;
                sums.values += count * mean;
                sums.squared_means += count * mean * mean;
                sums.within += within;
                sums.variances += within / (count - 1.0);
            }
        }
    }

    pub fn finish(self) -> Estimates {
        let between = |s: &Sums| {
            if s.subjects < 2.0 {
                f64::NAN
            } else {
                (s.squared_means - s.values * s.values / s.observations) / (s.subjects - 1.0)
            }
        };
        let one_way = |s: &Sums| {
            // The number of runs that unequal counts amount to.
            let runs = (s.observations - s.squared_counts / s.observations) / (s.subjects - 1.0);
            let within = s.within / (s.observations - s.subjects);
            (between(s) - within) / (between(s) + (runs - 1.0) * within)
        };
        let two_way = |occasions: &Vec<Vec<f64>>, absolute: bool| {
            let k = occasions.len() as f64;
            let icc = |(element, s): (usize, &Sums)| {
                let columns = occasions.iter().map(|total| total[element].powi(2)).sum::<f64>() / s.subjects;
                let error = (s.within - columns) / ((s.subjects - 1.0) * (k - 1.0));
                let shift = if absolute { k * (columns / (k - 1.0) - error) / s.subjects } else { 0.0 };
                (between(s) - error) / (between(s) + (k - 1.0) * error + shift)
            };
            self.sums.iter().enumerate().map(icc).collect()
        };
        Estimates {
            variance: self.sums.iter().map(|s| s.variances / s.subjects).collect(),
            one_way: self.sums.iter().map(one_way).collect(),
            two_way: self
                .occasions
                .as_ref()
                .map(|occasions| [true, false].map(|absolute| two_way(occasions, absolute))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Table 2 of Shrout and Fleiss, for which they give .17, .29 and .71.
    #[test]
    fn the_published_example_comes_out() {
        let mut reliability = Reliability::new(1, Some(4));
        for row in [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7_u8]] {
            reliability.add_subject(&row.map(|value| vec![f32::from(value)]));
        }
        let Estimates { one_way, two_way, variance } = reliability.finish();
        let [absolute, consistent] = two_way.unwrap();
        assert_eq!(
            [one_way[0], absolute[0], consistent[0], variance[0]].map(|value| (value * 100.0).round()),
            [17.0, 29.0, 71.0, 626.0]
        );
    }
}
