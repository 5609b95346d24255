//! Principal components in time.

use anyhow::Result;
use ndarray::{Array2, ArrayViewMut1};

use super::linalg::symmetric_eigen;

/// A component with no more than this share of the largest one's energy is rounding. Scans are stored in single
/// precision, which leaves about 1e-14 of the energy in every direction.
const LEAST_ENERGY_SHARE: f64 = 1e-12;

/// The leading time courses of a set of demeaned series.
pub struct Components {
    /// Unit-length columns, each with its largest element positive so that the sign is reproducible.
    pub courses: Array2<f64>,
    /// The sum of squares that each explains.
    pub energies: Vec<f64>,
}

impl Components {
    /// At most `count` components from the lower triangle of `Y·Yᵀ`; fewer where the data have lower rank.
    pub fn from_gram(gram: &Array2<f64>, count: usize) -> Result<Self> {
        let (values, vectors) = symmetric_eigen(gram.view())?;
        let floor = values.first().map_or(0.0, |largest| largest * LEAST_ENERGY_SHARE);
        let energies: Vec<f64> = values.into_iter().take(count).take_while(|&value| value > floor).collect();
        let mut courses = Array2::from_shape_fn((gram.nrows(), energies.len()), |element| vectors[element]);
        for course in courses.columns_mut() {
            make_peak_positive(course);
        }
        Ok(Self { courses, energies })
    }
}

fn make_peak_positive(mut course: ArrayViewMut1<f64>) {
    let mut peak = 0.0_f64;
    for &value in &course {
        if value.abs() > peak.abs() {
            peak = value;
        }
    }
    course *= peak.signum();
}
