//! How the statistics are spread over all elements and arrangements together.
//!
//! An element's own p-value cannot be below 1 / arrangements, which leaves the false discovery rate next to no power among
//! many elements. That rate only needs to know how many null elements reach a height, and all arrangements of all
//! elements tell that far more finely (Storey and Tibshirani, 2003).

/// The bits of positive floats sort as the floats do. Without the last 16, they are steps of under 1%.
const DROPPED_BITS: u32 = 16;
/// The steps run from an F or t² of 1/16 to one of 4096; restmap's own choice, beyond which p is about 1 or 0.
const LOWEST_STEP: u32 = 0.0625_f32.to_bits() >> DROPPED_BITS;
const HIGHEST_STEP: u32 = 4096.0_f32.to_bits() >> DROPPED_BITS;

/// The number of values in each step.
#[derive(Clone)]
pub(super) struct Spread(Vec<u64>);

#[inline(always)]
fn step_of(statistic: f32) -> usize {
    ((statistic.abs().to_bits() >> DROPPED_BITS).clamp(LOWEST_STEP, HIGHEST_STEP) - LOWEST_STEP) as usize
}

impl Spread {
    pub(super) fn new() -> Self {
        Self(vec![0; (HIGHEST_STEP - LOWEST_STEP + 1) as usize])
    }

    pub(super) fn count(&mut self, statistics: &[f32]) {
        for &statistic in statistics {
            self.0[step_of(statistic)] += 1;
        }
    }

    pub(super) fn add(&mut self, other: &Self) {
        for (count, more) in self.0.iter_mut().zip(&other.0) {
            *count += more;
        }
    }

    /// For each of some F or t², the share of `total` values that lie in its step or above; NaN for NaN.
    pub(super) fn shares_reaching(&self, statistics: impl Iterator<Item = f32>, total: usize) -> Vec<f64> {
        let mut reaching = self.0.clone();
        for step in (1..reaching.len()).rev() {
            reaching[step - 1] += reaching[step];
        }
        // The lowest step also holds the zeros of the elements that are not tested.
        let share = |statistic: f32| (reaching[step_of(statistic)] as f64 / total as f64).min(1.0);
        statistics.map(|statistic| if statistic.is_nan() { f64::NAN } else { share(statistic) }).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_reached_by_those_of_either_sign_that_are_at_least_as_large() {
        let mut spread = Spread::new();
        spread.count(&[0.0, 0.01, 1.0, -4.0, 9.0, -1e9]);
        assert_eq!(spread.shares_reaching([0.01, 4.0, 4.1, 1e5].into_iter(), 5), [1.0, 0.6, 0.4, 0.2]);
    }
}
