//! Principal components in time.

use anyhow::Result;
use ndarray::Array2;

use super::linalg::symmetric_eigen;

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
        // Scans are stored in single precision, whose rounding leaves about 1e-14 of the energy in every direction.
        let floor = values.first().map_or(0.0, |largest| largest * 1e-12);
        let energies: Vec<f64> = values.into_iter().take(count).take_while(|&value| value > floor).collect();
        let mut courses = Array2::from_shape_fn((gram.nrows(), energies.len()), |at| vectors[at]);
        for mut course in courses.columns_mut() {
            let peak = course.fold(0.0_f64, |peak, &value| if value.abs() > peak.abs() { value } else { peak });
            course *= peak.signum();
        }
        Ok(Self { courses, energies })
    }
}
