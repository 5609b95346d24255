//! Figures of data quality.

use anyhow::Result;
use ndarray::Array2;

use crate::censor::Censoring;
use crate::image::{Series, Variation};
use crate::numeric::{flat, widest};
use crate::tissue::Tissue;

/// Sums that are taken side by side, since one sum would have to be taken in order.
const LANES: usize = 8;

/// About so many voxels are drawn for a [`Sample`], and at least so many of each tissue. Both are restmap's own choice,
/// to fill a carpet plot and keep a page small.
const SAMPLE_VOXELS: usize = 240;
const FEWEST_OF_A_TISSUE: usize = 24;

/// The quality of a scan as it is.
pub struct Quality {
    /// Each voxel's mean over its sample standard deviation.
    pub tsnr: Vec<f32>,
    pub dvars: Vec<f64>,
}

pub fn assess(series: &Series) -> Result<Quality> {
    let Variation { squares, changes } = series.variation()?;
    let mut tsnr = Vec::with_capacity(squares.len());
    for (mean, squares) in series.means().iter().zip(squares) {
        let deviation = (squares / (series.frames() - 1) as f64).sqrt();
        tsnr.push((mean / deviation) as f32);
    }
    let dvars = Dvars { squares: changes, voxels: series.domain().len() }.finish(None);
    Ok(Quality { tsnr, dvars })
}

/// The root mean square, over voxels, of the change from one frame to the next, summed up block by block.
pub struct Dvars {
    /// For each frame, the sum of the squared changes.
    squares: Vec<f64>,
    voxels: usize,
}

impl Dvars {
    /// Of no voxels yet.
    pub fn new(frames: usize) -> Self {
        Self { squares: vec![0.0; frames], voxels: 0 }
    }

    pub fn of(block: &Array2<f64>) -> Self {
        let (frames, voxels) = block.dim();
        let samples = flat(block);
        let mut squares = vec![0.0; frames];
        widest(
            #[inline(always)]
            || {
                for (frame, total) in squares.iter_mut().enumerate().skip(1) {
                    let (before, now) = samples[(frame - 1) * voxels..(frame + 1) * voxels].split_at(voxels);
                    *total = squared_change(before, now);
                }
            },
        );
        Self { squares, voxels }
    }

    /// Adds other voxels of the same frames.
    pub fn add(&mut self, other: &Self) {
        for (sum, part) in self.squares.iter_mut().zip(&other.squares) {
            *sum += part;
        }
        self.voxels += other.voxels;
    }

    /// In the scan's units; NaN for the first frame and for a step from or to a censored one.
    pub fn finish(self, censoring: Option<&Censoring>) -> Vec<f64> {
        let is_kept = |frame: usize| censoring.is_none_or(|censoring| !censoring.censored()[frame]);
        let mut dvars = vec![f64::NAN; self.squares.len()];
        for (frame, squares) in self.squares.iter().enumerate().skip(1) {
            if is_kept(frame - 1) && is_kept(frame) {
                dvars[frame] = (squares / self.voxels as f64).sqrt();
            }
        }
        dvars
    }
}

/// Σ(before − now)².
#[inline(always)]
fn squared_change(before: &[f64], now: &[f64]) -> f64 {
    let (vectors_before, rest_before) = before.as_chunks::<LANES>();
    let (vectors_now, rest_now) = now.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (before, now) in vectors_before.iter().zip(vectors_now) {
        for lane in 0..LANES {
            sums[lane] += (before[lane] - now[lane]).powi(2);
        }
    }
    // The upper half of the lanes is added to the lower, until one is left.
    for half in [LANES / 2, LANES / 4, LANES / 8] {
        for lane in 0..half {
            sums[lane] += sums[lane + half];
        }
    }
    let mut total = sums[0];
    for (before, now) in rest_before.iter().zip(rest_now) {
        total += (before - now).powi(2);
    }
    total
}

/// A few hundred voxels, spread evenly and sorted by tissue, for carpet plots and spectra.
pub struct Sample {
    pub series: Array2<f64>,
    /// The name and number of columns of each group.
    pub groups: Vec<(String, usize)>,
}

impl Sample {
    /// `classes` has the tissue of each column, where it is known.
    pub fn draw(series: &Series, classes: &[Option<Tissue>]) -> Result<Self> {
        let mut drawn_classes = Tissue::ALL.map(Some).to_vec();
        // Without a map of grey matter, most of the brain is among the voxels of no known tissue.
        if !classes.contains(&Some(Tissue::Gm)) {
            drawn_classes.push(None);
        }
        let mut columns = Vec::new();
        let mut groups = Vec::new();
        for class in drawn_classes {
            let members: Vec<usize> = (0..classes.len()).filter(|&column| classes[column] == class).collect();
            let fair_share = SAMPLE_VOXELS * members.len() / classes.len();
            let count = fair_share.max(FEWEST_OF_A_TISSUE).min(members.len());
            if count > 0 {
                // The middle one of each of `count` equal parts.
                columns.extend((0..count).map(|part| members[(2 * part + 1) * members.len() / (2 * count)]));
                groups.push((class.map_or("brain", Tissue::label).to_owned(), count));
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
        let series = Series::from_fn(10, 75, &Arena::unlimited(), |frame, _| if frame % 2 == 0 { 103.0 } else { 97.0 });
        let Quality { tsnr, dvars } = assess(&series).unwrap();
        assert!((tsnr[74] - 100.0 / 10.0_f32.sqrt()).abs() < 1e-4);
        assert!(dvars[0].is_nan());
        assert!(dvars[1..].iter().all(|value| (value - 6.0).abs() < 1e-12));
    }
}
