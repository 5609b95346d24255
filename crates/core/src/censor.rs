//! Framewise displacement, and the frames that it rules out.

use ndarray::Array2;

/// FD = Σ|Δ translation| + radius · Σ|Δ rotation| (Power et al., 2012). The first frame has none, and gets NaN.
pub fn framewise_displacement(motion: &Array2<f64>, head_radius_mm: f64) -> Vec<f64> {
    let step = |t: usize, axis: usize| (motion[[t, axis]] - motion[[t - 1, axis]]).abs();
    let at = |t: usize| (0..3).map(|axis| step(t, axis) + head_radius_mm * step(t, axis + 3)).sum();
    (0..motion.nrows()).map(|t| if t == 0 { f64::NAN } else { at(t) }).collect()
}

/// Which frames are kept.
#[derive(Clone)]
pub struct Censoring {
    censored: Vec<bool>,
    kept: Vec<usize>,
}

impl Censoring {
    pub fn new(censored: Vec<bool>) -> Self {
        Self { kept: (0..censored.len()).filter(|&t| !censored[t]).collect(), censored }
    }

    /// Censors frames whose displacement exceeds the threshold; a threshold of 0 keeps all.
    pub fn by_displacement(fd_mm: &[f64], threshold_mm: f64) -> Self {
        Self::new(fd_mm.iter().map(|&fd| threshold_mm > 0.0 && fd > threshold_mm).collect())
    }

    pub fn kept(&self) -> &[usize] {
        &self.kept
    }

    pub fn censored(&self) -> &[bool] {
        &self.censored
    }

    pub fn censored_count(&self) -> usize {
        self.censored.len() - self.kept.len()
    }

    /// Replaces censored frames by linear interpolation, and at either end by the nearest kept frame.
    pub fn fill(&self, series: &mut Array2<f64>) {
        let Some(last) = self.kept.len().checked_sub(1) else { return };
        for t in (0..self.censored.len()).filter(|&t| self.censored[t]) {
            let next = self.kept.partition_point(|&kept| kept < t);
            let (before, after) = (self.kept[next.saturating_sub(1)], self.kept[next.min(last)]);
            let share = if after == before { 0.0 } else { (t - before) as f64 / (after - before) as f64 };
            let filled = &series.row(before) * (1.0 - share) + &series.row(after) * share;
            series.row_mut(t).assign(&filled);
        }
    }

    /// Sets the censored frames to one value.
    pub fn blank(&self, series: &mut Array2<f64>, value: f64) {
        (0..self.censored.len()).filter(|&t| self.censored[t]).for_each(|t| series.row_mut(t).fill(value));
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn rotations_count_as_arcs() {
        let fd = framewise_displacement(&array![[0.0; 6], [0.1, -0.2, 0.0, 0.0, 0.01, -0.002]], 50.0);
        assert!(fd[0].is_nan() && (fd[1] - 0.9).abs() < 1e-12);
    }

    #[test]
    fn gaps_are_bridged_and_ends_are_not_extrapolated() {
        let mut series = array![[99.0], [1.0], [99.0], [99.0], [4.0], [99.0], [99.0]];
        Censoring::new(series.iter().map(|&value| value == 99.0).collect()).fill(&mut series);
        assert!(
            (series - array![[1.0], [1.0], [2.0], [3.0], [4.0], [4.0], [4.0]]).iter().all(|error| error.abs() < 1e-12)
        );
    }
}
