//! Marchenko-Pastur PCA (Veraart et al., 2016; Cordero-Grande et al., 2019).
//!
//! In a patch of voxels, the eigenvalues of pure noise spread over a known range. Those that stand out of it are kept.

use anyhow::Result;
use ndarray::{Array2, Axis};
use rayon::prelude::*;
use restmap_core::image::{Mask, Series};
use restmap_core::numeric::linalg::add_gram;
use restmap_core::numeric::tridiagonal::Tridiagonal;

const SIDE: usize = 5;
/// A patch with fewer voxels in the mask says too little about the noise, and its voxels stay as they are.
const FEWEST_VOXELS: usize = 10;

/// The means are a component of the patch, but at full size they would drown the noise in rounding. So their power is
/// capped at this multiple of the rest's, which leaves the small eigenvalues as they are.
const MEAN_POWER: f64 = 4.0;

pub struct Denoised {
    pub series: Series,
    /// Each voxel's noise level and number of kept components; 0 where it was left as it was.
    pub sigma: Vec<f32>,
    pub rank: Vec<f32>,
}

/// The number of signal components and the noise variance. `eigenvalues` descend and are not yet divided by `larger`.
fn split(eigenvalues: &[f64], larger: usize) -> (usize, f64) {
    let (count, smallest) = (eigenvalues.len(), eigenvalues[eigenvalues.len() - 1].max(0.0));
    let mut rest: f64 = eigenvalues.iter().map(|value| value.max(0.0)).sum();
    for (kept, &largest) in eigenvalues.iter().enumerate() {
        let (mean, ratio) = (rest / (count - kept) as f64, (count - kept) as f64 / (larger - kept) as f64);
        if (largest - smallest) / (4.0 * ratio.sqrt()) < mean {
            return (kept, mean / larger as f64);
        }
        rest -= largest;
    }
    (count, 0.0)
}

/// The columns in the patch around a position. At the edge of the image the patch moves inwards.
fn patch(mask: &Mask, centre: [usize; 3]) -> Vec<usize> {
    let dims = mask.grid().dims();
    let [xs, ys, zs] = [0, 1, 2].map(|axis| {
        let start = centre[axis].saturating_sub(SIDE / 2).min(dims[axis].saturating_sub(SIDE));
        start..dims[axis].min(start + SIDE)
    });
    let rows = zs.flat_map(|z| ys.clone().map(move |y| dims[0] * (y + dims[1] * z)));
    rows.flat_map(|row| xs.clone().filter_map(move |x| mask.column(row + x))).collect()
}

/// With a `stride` above 1, the voxels of each cube of that side share one patch.
pub fn denoise(series: &Series, stride: usize, progress: &(dyn Fn(f64) -> Result<()> + Sync)) -> Result<Denoised> {
    let (mask, frames) = (series.domain().voxels()?, series.frames());
    let voxels = series.by_voxel()?;
    let centre = |column: usize| mask.grid().position(mask.index(column)).map(|i| i / stride * stride + stride / 2);
    let mut order: Vec<usize> = (0..mask.len()).collect();
    order.sort_by_key(|&column| {
        let [x, y, z] = centre(column);
        [z, y, x]
    });
    let cells: Vec<&[usize]> = order.chunk_by(|&a, &b| centre(a) == centre(b)).collect();
    let work = |served: &&[usize]| -> (f32, f32, Vec<ndarray::Array1<f32>>) {
        let members = patch(mask, centre(served[0]));
        if members.len() < FEWEST_VOXELS {
            return (0.0, 0.0, served.iter().map(|&column| voxels.row(column).to_owned()).collect());
        }
        let mut samples = Array2::zeros((members.len(), frames));
        samples.rows_mut().into_iter().zip(&members).for_each(|(mut row, &column)| row.assign(&voxels.row(column)));
        let mut gram = Array2::zeros([members.len(); 2]);
        add_gram(&mut gram, samples.view());
        // Scaled, so that squares of squares fit into single precision whatever the scan's units.
        let scale = gram.diag().sum().recip();
        let power = frames as f64 * members.iter().map(|&column| series.means()[column].powi(2)).sum::<f64>();
        let weight = (frames as f64 * f64::from(scale).min(MEAN_POWER / power)).sqrt();
        let means: Vec<f32> = members.iter().map(|&column| (series.means()[column] * weight) as f32).collect();
        let reduced = Tridiagonal::new(members.len(), |i, j| gram[[i, j]] * scale + means[i] * means[j]);
        let (smaller, larger) = (members.len().min(frames), members.len().max(frames));
        let eigenvalues = reduced.eigenvalues();
        let (rank, variance) = split(&eigenvalues[..smaller], larger);
        let vectors: Vec<_> = eigenvalues[..rank].iter().map(|&value| reduced.eigenvector(value)).collect();
        let rebuilt = |column: &usize| {
            let (weights, mut sum) = (
                reduced.projection_row(&vectors, members.binary_search(column).unwrap_or(0)),
                ndarray::Array1::zeros(frames),
            );
            samples.axis_iter(Axis(0)).zip(weights).for_each(|(row, weight)| sum.scaled_add(weight, &row));
            sum
        };
        ((variance / f64::from(scale)).sqrt() as f32, rank as f32, served.iter().map(rebuilt).collect())
    };

    let (mut cleaned, mut sigma, mut rank) =
        (Array2::zeros(voxels.dim()), vec![0.0; mask.len()], vec![0.0; mask.len()]);
    for (number, wave) in cells.chunks(1024).enumerate() {
        progress((number * 1024) as f64 / cells.len() as f64)?;
        for (served, (noise, kept, rows)) in wave.iter().zip(wave.par_iter().map(work).collect::<Vec<_>>()) {
            for (&column, row) in served.iter().zip(rows) {
                (sigma[column], rank[column]) = (noise, kept);
                cleaned.row_mut(column).assign(&row);
            }
        }
    }
    drop(voxels);
    let series = series.map(|columns, block| {
        block.indexed_iter_mut().for_each(|((t, v), value)| *value = cleaned[[columns.start + v, t]].into())
    })?;
    Ok(Denoised { series, sigma, rank })
}

#[cfg(test)]
mod tests {
    use restmap_core::domain::{Domain, Space};
    use restmap_core::image::{Arena, Grid, SeriesBuilder};
    use restmap_core::numeric::random::Stream;
    use restmap_core::numeric::summary::{mean, quantile};
    use restmap_core::units::Seconds;

    use super::*;

    #[test]
    fn planted_rank_and_noise_are_found_and_the_error_falls() {
        let (mask, mut random) =
            (Mask::from_fn(&Grid::axis_aligned([8, 7, 6], 1.0, [0.0; 3]).unwrap(), |_| true), Stream::new(0, "", 0));
        let signal = |t: usize, v: usize| {
            (1..=3).map(|k| 6.0 * ((k * v * v) as f64).sin() * (0.1 * (k * t) as f64).cos()).sum::<f64>()
        };
        let mut builder =
            SeriesBuilder::new(Domain::of_voxels(mask.clone(), Space::default()), Seconds(1.0), &Arena::unlimited());
        (0..190).for_each(|t| {
            builder
                .push(&(0..mask.len()).map(|v| 1000.0 + signal(t, v) + 2.0 * random.normal()).collect::<Vec<_>>())
                .unwrap()
        });
        let noisy = builder.finish().unwrap();
        for stride in 1..=3 {
            let Denoised { series, sigma, rank } = denoise(&noisy, stride, &|_| Ok(())).unwrap();
            assert!((quantile(sigma, 0.5) / 2.0 - 1.0).abs() < 0.02);
            assert_eq!(quantile(rank, 0.5), 4.0, "three signals and the mean");
            let errors = series.read(&Vec::from_iter(0..mask.len())).unwrap();
            assert!(mean(errors.indexed_iter().map(|((t, v), value)| (value - signal(t, v)).powi(2))).sqrt() < 0.6);
        }
    }
}
