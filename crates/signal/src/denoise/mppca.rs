//! Marchenko-Pastur PCA (Veraart et al., 2016; Cordero-Grande et al., 2019).
//!
//! In a patch of voxels, the eigenvalues of pure noise spread over a known range. The components that stand out of it
//! are kept, and the voxel in the patch's middle is rebuilt from them alone.

use anyhow::Result;
use ndarray::{Array1, Array2};
use rayon::prelude::*;
use restmap_core::image::{Mask, Series};
use restmap_core::numeric::linalg::add_gram;
use restmap_core::numeric::tridiagonal::Tridiagonal;

/// A patch is a cube of so many voxels a side, as in Veraart et al.
const PATCH_SIDE: usize = 5;
/// A patch with fewer voxels in the mask says too little about the noise, and its voxels stay as they are. restmap's
/// own choice.
const FEWEST_VOXELS: usize = 10;
/// The means are a component of the patch, but at full size they would drown the noise in rounding. So their power is
/// capped at this multiple of the rest's, which leaves the small eigenvalues as they are. restmap's own choice.
const MEAN_POWER: f64 = 4.0;
/// So many patches are worked on between two reports of progress. It has no effect on the result.
const PATCHES_AT_ONCE: usize = 1024;

pub struct Denoised {
    pub series: Series,
    /// Each voxel's noise level, as a standard deviation; 0 where it was left as it was.
    pub sigma: Vec<f32>,
    /// Each voxel's number of kept components; 0 where it was left as it was.
    pub rank: Vec<f32>,
}

/// With a `stride` above 1, the voxels of each cube of that side share one patch.
///
/// `progress` is told the share of the work that is done, and ends the work by returning an error.
pub fn denoise(series: &Series, stride: usize, progress: &(dyn Fn(f64) -> Result<()> + Sync)) -> Result<Denoised> {
    let mask = series.domain().voxels()?;
    let noisy = NoisyScan { mask, voxels: series.by_voxel()?, means: series.means(), stride };
    let order = noisy.columns_by_cube();
    let cubes: Vec<&[usize]> = order.chunk_by(|&a, &b| noisy.cube_centre(a) == noisy.cube_centre(b)).collect();

    let mut cleaned = Array2::<f32>::zeros(noisy.voxels.dim());
    let mut sigma = vec![0.0; mask.len()];
    let mut rank = vec![0.0; mask.len()];
    for (number, batch) in cubes.chunks(PATCHES_AT_ONCE).enumerate() {
        progress((number * PATCHES_AT_ONCE) as f64 / cubes.len() as f64)?;
        let results: Vec<DenoisedCube> = batch.par_iter().map(|cube| noisy.denoise_cube(cube)).collect();
        for (cube, result) in batch.iter().zip(results) {
            for (&column, course) in cube.iter().zip(&result.courses) {
                sigma[column] = result.sigma;
                rank[column] = result.rank as f32;
                cleaned.row_mut(column).assign(course);
            }
        }
    }

    // Makes room for the result.
    drop(noisy);
    let series = series.map(|columns, block| {
        // Faster than a `for` loop over an ndarray iterator.
        block.indexed_iter_mut().for_each(|((frame, offset), value)| {
            *value = cleaned[[columns.start + offset, frame]].into();
        });
    })?;
    Ok(Denoised { series, sigma, rank })
}

struct NoisyScan<'a> {
    mask: &'a Mask,
    /// Voxels by frames, without their means.
    voxels: Array2<f32>,
    means: &'a [f64],
    stride: usize,
}

/// What one patch yields for the voxels that share it.
struct DenoisedCube {
    sigma: f32,
    rank: usize,
    /// One for each voxel of the cube.
    courses: Vec<Array1<f32>>,
}

impl NoisyScan<'_> {
    /// The position of the middle of the cube that holds a column.
    fn cube_centre(&self, column: usize) -> [usize; 3] {
        let position = self.mask.grid().position(self.mask.index(column));
        position.map(|index| index / self.stride * self.stride + self.stride / 2)
    }

    /// All columns, with those of one cube together.
    fn columns_by_cube(&self) -> Vec<usize> {
        let mut columns: Vec<usize> = (0..self.mask.len()).collect();
        columns.sort_by_key(|&column| {
            let [x, y, z] = self.cube_centre(column);
            [z, y, x]
        });
        columns
    }

    fn denoise_cube(&self, cube: &[usize]) -> DenoisedCube {
        let patch = patch_around(self.mask, self.cube_centre(cube[0]));
        if patch.len() < FEWEST_VOXELS {
            let courses = cube.iter().map(|&column| self.voxels.row(column).to_owned()).collect();
            return DenoisedCube { sigma: 0.0, rank: 0, courses };
        }
        let frames = self.voxels.ncols();
        let mut samples = Array2::<f32>::zeros((patch.len(), frames));
        for (mut row, &column) in samples.rows_mut().into_iter().zip(&patch) {
            row.assign(&self.voxels.row(column));
        }

        let mut gram = Array2::<f32>::zeros([patch.len(); 2]);
        add_gram(&mut gram, samples.view());
        // Scaled, so that squares of squares fit into single precision whatever the scan's units.
        let scale = gram.diag().sum().recip();
        let means = self.capped_means(&patch, scale);
        let reduced = Tridiagonal::new(patch.len(), |i, j| gram[[i, j]] * scale + means[i] * means[j]);

        let eigenvalues = reduced.eigenvalues();
        let noise = NoiseFloor::find(&eigenvalues[..patch.len().min(frames)], patch.len().max(frames));
        let signal: Vec<Vec<f64>> = eigenvalues[..noise.rank].iter().map(|&value| reduced.eigenvector(value)).collect();

        let mut courses = Vec::with_capacity(cube.len());
        for column in cube {
            let weights = reduced.projection_row(&signal, patch.binary_search(column).unwrap_or(0));
            let mut course = Array1::zeros(frames);
            for (sample, weight) in samples.outer_iter().zip(weights) {
                course.scaled_add(weight, &sample);
            }
            courses.push(course);
        }
        DenoisedCube { sigma: (noise.variance / f64::from(scale)).sqrt() as f32, rank: noise.rank, courses }
    }

    /// The vector whose outer product puts the means back into a patch's Gram matrix, which was multiplied by `scale`.
    fn capped_means(&self, patch: &[usize], scale: f32) -> Vec<f32> {
        let frames = self.voxels.ncols() as f64;
        let power = frames * patch.iter().map(|&column| self.means[column].powi(2)).sum::<f64>();
        let weight = (frames * f64::from(scale).min(MEAN_POWER / power)).sqrt();
        patch.iter().map(|&column| (self.means[column] * weight) as f32).collect()
    }
}

/// The columns in the patch around a position, ascending. At the edge of the image the patch moves inwards.
fn patch_around(mask: &Mask, centre: [usize; 3]) -> Vec<usize> {
    let dims = mask.grid().dims();
    let span = |axis: usize| {
        let start = centre[axis].saturating_sub(PATCH_SIDE / 2).min(dims[axis].saturating_sub(PATCH_SIDE));
        start..dims[axis].min(start + PATCH_SIDE)
    };
    let mut columns = Vec::with_capacity(PATCH_SIDE.pow(3));
    for z in span(2) {
        for y in span(1) {
            let row_start = dims[0] * (y + dims[1] * z);
            columns.extend(span(0).filter_map(|x| mask.column(row_start + x)));
        }
    }
    columns
}

/// Where a patch's eigenvalues part into signal and noise.
struct NoiseFloor {
    /// The number of components above it.
    rank: usize,
    variance: f64,
}

impl NoiseFloor {
    /// The eigenvalues of pure noise have the mean σ² and spread over 4σ²√γ, where γ is the ratio of the matrix's
    /// sides. So the largest ones are set aside until the rest spread no further than their mean allows.
    ///
    /// `eigenvalues` descend, and are not yet divided by the matrix's `longer_side`.
    fn find(eigenvalues: &[f64], longer_side: usize) -> Self {
        let count = eigenvalues.len();
        let smallest = eigenvalues[count - 1].max(0.0);
        let mut sum_of_rest: f64 = eigenvalues.iter().map(|value| value.max(0.0)).sum();
        for (rank, &largest) in eigenvalues.iter().enumerate() {
            let mean = sum_of_rest / (count - rank) as f64;
            let gamma = (count - rank) as f64 / (longer_side - rank) as f64;
            if (largest - smallest) / (4.0 * gamma.sqrt()) < mean {
                return Self { rank, variance: mean / longer_side as f64 };
            }
            sum_of_rest -= largest;
        }
        Self { rank: count, variance: 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use restmap_core::domain::{Domain, Space};
    use restmap_core::image::{Arena, Grid, SeriesBuilder};
    use restmap_core::numeric::random::Stream;
    use restmap_core::numeric::summary::{mean, quantile};
    use restmap_core::units::Seconds;

    use super::*;

    const SIGMA: f64 = 2.0;

    /// Three time courses, each with a weight that varies from voxel to voxel.
    fn signal(frame: usize, voxel: usize) -> f64 {
        (1..=3).map(|k| 6.0 * ((k * voxel * voxel) as f64).sin() * (0.1 * (k * frame) as f64).cos()).sum()
    }

    fn noisy_scan(mask: &Mask) -> Series {
        let mut random = Stream::new(0, "", 0);
        let domain = Domain::of_voxels(mask.clone(), Space::default());
        let mut builder = SeriesBuilder::new(domain, Seconds(1.0), &Arena::unlimited());
        for frame in 0..190 {
            let values: Vec<f64> =
                (0..mask.len()).map(|voxel| 1000.0 + signal(frame, voxel) + SIGMA * random.normal()).collect();
            builder.push(&values).unwrap();
        }
        builder.finish().unwrap()
    }

    #[test]
    fn planted_rank_and_noise_are_found_and_the_error_falls() {
        let mask = Mask::from_fn(&Grid::axis_aligned([8, 7, 6], 1.0, [0.0; 3]).unwrap(), |_| true);
        let noisy = noisy_scan(&mask);
        for stride in 1..=3 {
            let Denoised { series, sigma, rank } = denoise(&noisy, stride, &|_| Ok(())).unwrap();
            assert!((quantile(sigma, 0.5) / SIGMA - 1.0).abs() < 0.02);
            assert_eq!(quantile(rank, 0.5), 4.0, "three signals and the mean");

            let values = series.read(&Vec::from_iter(0..mask.len())).unwrap();
            let squared_errors =
                values.indexed_iter().map(|((frame, voxel), value)| (value - signal(frame, voxel)).powi(2));
            assert!(mean(squared_errors).sqrt() < 0.6);
        }
    }
}
