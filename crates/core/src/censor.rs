//! Framewise displacement, and the frames that it rules out.

use ndarray::Array2;

use crate::units::Millimetres;

/// FD = Σ|Δ translation| + radius · Σ|Δ rotation| (Power et al., 2012). The first frame has none, and gets NaN.
///
/// `motion` has the columns of [`MOTION`](crate::confounds::MOTION).
pub fn framewise_displacement(motion: &Array2<f64>, head_radius: Millimetres) -> Vec<f64> {
    let mut displacements = vec![f64::NAN; motion.nrows()];
    for (frame, displacement) in displacements.iter_mut().enumerate().skip(1) {
        let change = |parameter: usize| (motion[[frame, parameter]] - motion[[frame - 1, parameter]]).abs();
        *displacement = (0..3).map(|axis| change(axis) + head_radius.0 * change(axis + 3)).sum();
    }
    displacements
}

/// Which frames are kept.
#[derive(Clone)]
pub struct Censoring {
    censored: Vec<bool>,
    kept: Vec<usize>,
}

impl Censoring {
    pub fn new(censored: Vec<bool>) -> Self {
        let kept = (0..censored.len()).filter(|&frame| !censored[frame]).collect();
        Self { censored, kept }
    }

    /// Censors frames whose displacement exceeds the threshold; a threshold of 0 keeps all.
    pub fn by_displacement(fd_mm: &[f64], threshold: Millimetres) -> Self {
        Self::new(fd_mm.iter().map(|&fd| threshold.is_positive() && fd > threshold.0).collect())
    }

    /// The numbers of the kept frames, ascending.
    pub fn kept(&self) -> &[usize] {
        &self.kept
    }

    /// For each frame, whether it is censored.
    pub fn censored(&self) -> &[bool] {
        &self.censored
    }

    pub fn censored_count(&self) -> usize {
        self.censored.len() - self.kept.len()
    }

    /// Replaces censored frames by linear interpolation, and at either end by the nearest kept frame.
    pub fn fill(&self, series: &mut Array2<f64>) {
        if self.kept.is_empty() {
            return;
        }
        for frame in self.censored_frames() {
            let kept_earlier = self.kept.partition_point(|&kept| kept < frame);
            let before = self.kept[kept_earlier.saturating_sub(1)];
            let after = self.kept[kept_earlier.min(self.kept.len() - 1)];
            let share = if after == before { 0.0 } else { (frame - before) as f64 / (after - before) as f64 };
            let filled = &series.row(before) * (1.0 - share) + &series.row(after) * share;
            series.row_mut(frame).assign(&filled);
        }
    }

    /// Sets the censored frames to one value.
    pub fn blank(&self, series: &mut Array2<f64>, value: f64) {
        for frame in self.censored_frames() {
            series.row_mut(frame).fill(value);
        }
    }

    fn censored_frames(&self) -> impl Iterator<Item = usize> {
        (0..self.censored.len()).filter(|&frame| self.censored[frame])
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn rotations_count_as_arcs() {
        let fd = framewise_displacement(&array![[0.0; 6], [0.1, -0.2, 0.0, 0.0, 0.01, -0.002]], Millimetres(50.0));
        assert!(fd[0].is_nan());
        assert!((fd[1] - 0.9).abs() < 1e-12);
    }

    #[test]
    fn gaps_are_bridged_and_ends_are_not_extrapolated() {
        let mut series = array![[99.0], [1.0], [99.0], [99.0], [4.0], [99.0], [99.0]];
        let censoring = Censoring::new(series.iter().map(|&value| value == 99.0).collect());
        censoring.fill(&mut series);
        let errors = series - array![[1.0], [1.0], [2.0], [3.0], [4.0], [4.0], [4.0]];
        assert!(errors.iter().all(|error| error.abs() < 1e-12));
    }
}
