//! A null distribution from permutations, and the p-values that it gives.

/// A null value that is at least this share of the observed one is a tie. restmap's own choice: the permutation engine
/// works in single precision, and a tie that is lost to rounding would make p too small.
pub(crate) const TIE_SHARE: f64 = 1.0 - 2e-6;

/// The values that a summary of a map took in the arrangements other than the observed one.
#[derive(Clone)]
pub struct Null {
    ascending: Vec<f64>,
}

impl Null {
    /// `values` has the observed arrangement first.
    pub fn new(values: impl IntoIterator<Item = f64>) -> Self {
        let mut ascending: Vec<f64> = values.into_iter().skip(1).collect();
        ascending.sort_unstable_by(f64::total_cmp);
        Self { ascending }
    }

    /// In ascending order.
    pub fn values(&self) -> &[f64] {
        &self.ascending
    }

    /// (1 + the number of values at least as large) / (1 + their number), where the 1 is the observed arrangement.
    /// NaN for NaN.
    pub fn p(&self, observed: f64) -> f64 {
        if observed.is_nan() {
            return f64::NAN;
        }
        let count = self.ascending.len();
        let smaller = self.ascending.partition_point(|&value| value < observed * TIE_SHARE);
        (1 + count - smaller) as f64 / (1 + count) as f64
    }
}

/// The largest of some sizes or scores; 0 if there are none.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}
