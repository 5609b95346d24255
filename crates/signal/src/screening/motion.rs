//! Motion that no head has.

use ndarray::Array2;
use restmap_core::censor::framewise_displacement;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::quantile;
use restmap_core::species::Species;
use restmap_core::units::Millimetres;

use crate::recipe::HEAD_RADIUS;

/// A head's surface moves about as far by rotation as by translation. Degrees taken for radians make that 57 times as
/// far, and so does a table whose rotations stand where the translations belong. restmap's own choice, between the two.
const MOST_ROTATION_FOR_TRANSLATION: f64 = 15.0;

/// `motion` has three translations in true millimetres, and three rotations that should be in radians.
pub(super) fn check(motion: &Array2<f64>, species: Species, journal: &mut Journal) {
    if motion.rows().into_iter().all(|frame| frame == motion.row(0)) {
        journal.warn(
            "the motion parameters are the same in every frame, so they were not estimated: the framewise \
             displacement is 0, no frame is censored, and motion regressors remove nothing",
        );
        return;
    }
    let median_step = |radius_mm: f64| quantile(framewise_displacement(motion, Millimetres(radius_mm)), 0.5);
    let by_translation = median_step(0.0);
    let by_rotation = median_step(HEAD_RADIUS.0 * species.brain_size()) - by_translation;
    if by_translation > 0.0 && by_rotation > MOST_ROTATION_FOR_TRANSLATION * by_translation {
        journal.warn(format!(
            "the head turns {:.0} times as far as it shifts, so the rotations are probably in degrees, or in the \
             translations' columns; they were taken as radians, which overstates the framewise displacement",
            by_rotation / by_translation
        ));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warning(translation: f64, rotation: f64) -> String {
        let size = |parameter: usize| if parameter < 3 { translation } else { rotation };
        let motion = Array2::from_shape_fn((60, 6), |(frame, parameter)| size(parameter) * (frame as f64).sin());
        let mut journal = Journal::default();
        check(&motion, Species::Human, &mut journal);
        journal.0.into_iter().map(|entry| entry.text).collect()
    }

    #[test]
    fn degrees_and_zeros_are_noticed() {
        assert_eq!(warning(0.05, 0.001), "");
        assert!(warning(0.05, 0.001_f64.to_degrees()).contains("57 times"));
        assert!(warning(0.0, 0.0).contains("not estimated"));
    }
}
