//! Figures of data quality.

use anyhow::Result;
use ndarray::Array2;

use crate::censor::Censoring;
use crate::image::{Series, Variation};
use crate::numeric::{flat, widest};
use crate::tissue::Tissue;

/// The root mean square, over voxels, of the change from one frame to the next, summed up block by block.
pub struct Dvars {
    squares: Vec<f64>,
    voxels: usize,
}

impl Dvars {
    pub fn new(frames: usize) -> Self {
        Self { squares: vec![0.0; frames], voxels: 0 }
    }

    pub fn of(block: &Array2<f64>) -> Self {
        let ((frames, voxels), samples) = (block.dim(), flat(block));
        let mut squares = vec![0.0; frames];
        widest(
            #[inline(always)]
            || {
                for (t, total) in squares.iter_mut().enumerate().skip(1) {
                    let (before, now) = samples[(t - 1) * voxels..(t + 1) * voxels].split_at(voxels);
                    let ((before, rest_before), (now, rest_now)) = (before.as_chunks::<8>(), now.as_chunks::<8>());
                    // Eight sums side by side, since one sum would have to be taken in order.
                    let mut sums = [0.0; 8];
                    for (a, b) in before.iter().zip(now) {
                        (0..8).for_each(|lane| sums[lane] += (a[lane] - b[lane]).powi(2));
                    }
                    for half in [4, 2, 1] {
                        (0..half).for_each(|lane| sums[lane] += sums[lane + half]);
                    }
                    *total = sums[0];
                    for (a, b) in rest_before.iter().zip(rest_now) {
                        *total += (a - b).powi(2);
                    }
                }
            },
        );
        Self { squares, voxels }
    }

    pub fn add(&mut self, other: &Self) {
        self.squares.iter_mut().zip(&other.squares).for_each(|(sum, part)| *sum += part);
        self.voxels += other.voxels;
    }

    /// In the scan's units; NaN for the first frame and for a step from or to a censored one.
    pub fn finish(self, censoring: Option<&Censoring>) -> Vec<f64> {
        let defined = |t: usize| t > 0 && censoring.is_none_or(|c| !c.censored()[t] && !c.censored()[t - 1]);
        let value = |(t, sum): (usize, &f64)| if defined(t) { (sum / self.voxels as f64).sqrt() } else { f64::NAN };
        self.squares.iter().enumerate().map(value).collect()
    }
}

/// The quality of a scan as it is.
pub struct Quality {
    /// Each voxel's mean over its sample standard deviation.
    pub tsnr: Vec<f32>,
    pub dvars: Vec<f64>,
}

pub fn assess(series: &Series) -> Result<Quality> {
    let Variation { squares, changes } = series.variation()?;
    let ratio = |(mean, squares): (&f64, f64)| (mean / (squares / (series.frames() - 1) as f64).sqrt()) as f32;
    let dvars = Dvars { squares: changes, voxels: series.domain().len() }.finish(None);
    Ok(Quality { tsnr: series.means().iter().zip(squares).map(ratio).collect(), dvars })
}

/// A few hundred voxels, spread evenly and sorted by tissue, for carpet plots and spectra.
pub struct Sample {
    pub series: Array2<f64>,
    /// The name and number of columns of each group.
    pub groups: Vec<(String, usize)>,
}

impl Sample {
    const SIZE: usize = 240;

    pub fn draw(series: &Series, classes: &[Option<Tissue>]) -> Result<Self> {
        let (mut columns, mut groups) = (Vec::new(), Vec::new());
        let has_grey = classes.contains(&Some(Tissue::Gm));
        for class in Tissue::ALL.map(Some).into_iter().chain((!has_grey).then_some(None)) {
            let members: Vec<usize> = (0..classes.len()).filter(|&column| classes[column] == class).collect();
            let size = (Self::SIZE * members.len() / classes.len()).max(Self::SIZE / 10).min(members.len());
            if size > 0 {
                columns.extend((0..size).map(|i| members[(2 * i + 1) * members.len() / (2 * size)]));
                groups.push((class.map_or("brain", Tissue::label).to_owned(), size));
            }
        }
        Ok(Self { series: series.read(&columns)?, groups })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Arena;

    #[test]
    fn an_alternating_signal_has_the_analytic_tsnr_and_dvars() {
        let series = Series::from_fn(10, 75, &Arena::unlimited(), |t, _| if t % 2 == 0 { 103.0 } else { 97.0 });
        let Quality { tsnr, dvars } = assess(&series).unwrap();
        assert!((tsnr[74] - 100.0 / 10.0_f32.sqrt()).abs() < 1e-4);
        assert!(dvars[0].is_nan() && dvars[1..].iter().all(|value| (value - 6.0).abs() < 1e-12));
    }
}
