//! What group ICA adds to an ICA: incremental group PCA before it (Smith et al., 2014), and dual regression after it
//! (Filippini et al., 2009). A run is a matrix of voxels by kept frames throughout.

use anyhow::Result;
use ndarray::{Array2, Axis, s};
use restmap_core::numeric::fastica::gram_of_samples;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::summary::{correlation_matrix, standardise_columns};

/// The group PCA keeps this many eigenvectors for each component, and at least [`FEWEST_EIGENVECTORS`]. Both are
/// restmap's own choice: each step drops the weakest ones, so many more are carried along than are wanted in the end.
const EIGENVECTORS_PER_COMPONENT: usize = 4;
const FEWEST_EIGENVECTORS: usize = 200;

/// Singular values under this share of the largest count as zero. It is about the precision of the scans' numbers.
const RANK_TOLERANCE: f64 = 1e-8;

/// The sentences of the methods text.
pub fn describe(components: usize, correlated: usize) -> String {
    format!(
        "The denoised runs were reduced by incremental group PCA [@smith2014] and decomposed into {components} \
         independent components [@hyvarinen1999]. Dual regression gave each run's series and maps [@filippini2009], \
         and the series of {correlated} components were correlated."
    )
}

/// The strongest weighted spatial eigenvectors of all runs so far. Only these and one run are ever in memory.
pub struct GroupPca {
    most: usize,
    eigenvectors: Array2<f32>,
}

impl GroupPca {
    /// For an ICA with this many components.
    pub fn new(voxels: usize, components: usize) -> Self {
        let most = (EIGENVECTORS_PER_COMPONENT * components).max(FEWEST_EIGENVECTORS);
        Self { most, eigenvectors: Array2::zeros((voxels, 0)) }
    }

    /// Sets a run beside the eigenvectors, and reduces both together.
    pub fn add_run(&mut self, run: Array2<f32>) -> Result<()> {
        let known = self.eigenvectors.ncols();
        let mut both = Array2::zeros((run.nrows(), known + run.ncols()));
        both.slice_mut(s![.., ..known]).assign(&self.eigenvectors);
        both.slice_mut(s![.., known..]).assign(&run);
        drop(run);
        let courses = Components::from_gram(&gram_of_samples(&both), self.most)?.courses;
        self.eigenvectors = product(both.view(), courses.mapv(|value| value as f32).view());
        Ok(())
    }

    /// Voxels by eigenvectors.
    pub fn finish(self) -> Array2<f32> {
        self.eigenvectors
    }
}

/// The transposed pseudo-inverse, in single precision.
fn unmixer(matrix: &Array2<f64>) -> Result<Array2<f32>> {
    let svd = Svd::new(matrix.view(), RANK_TOLERANCE)?;
    Ok(product(svd.u.view(), svd.whitener().t()).mapv(|value| value as f32))
}

/// Finds the group's components in single runs.
pub struct DualRegression {
    spatial: Array2<f32>,
}

/// The group's components in one run.
pub struct RunComponents {
    /// Kept frames by components, each of unit variance.
    courses: Array2<f64>,
    /// In the scan's units.
    pub maps: Vec<Vec<f32>>,
}

impl DualRegression {
    pub fn new(group_maps: &[Vec<f32>]) -> Result<Self> {
        let shape = (group_maps.first().map_or(0, Vec::len), group_maps.len());
        let mut design = Array2::from_shape_fn(shape, |(voxel, component)| f64::from(group_maps[component][voxel]));
        standardise_columns(&mut design);
        Ok(Self { spatial: unmixer(&design)? })
    }

    /// Regresses each frame on the group's maps, and then each voxel on the series that this gave.
    pub fn apply(&self, run: &Array2<f32>) -> Result<RunComponents> {
        let mut courses = product(run.t(), self.spatial.view()).mapv(f64::from);
        standardise_columns(&mut courses);
        // From unit length to unit variance.
        courses *= (run.ncols() as f64).sqrt();
        let maps = product(unmixer(&courses)?.t(), run.t());
        Ok(RunComponents { courses, maps: maps.rows().into_iter().map(|map| map.to_vec()).collect() })
    }
}

impl RunComponents {
    /// Pearson's r between the series of some components.
    pub fn correlations(&self, components: &[usize]) -> Array2<f64> {
        let frames: Vec<usize> = (0..self.courses.nrows()).collect();
        correlation_matrix(&self.courses.select(Axis(1), components), &frames)
    }

    /// The series over all `frames` of the run, with NaN at those that are not among the `kept` ones.
    pub fn series(&self, kept: &[usize], frames: usize) -> Array2<f64> {
        let mut series = Array2::from_elem((frames, self.courses.ncols()), f64::NAN);
        for (&frame, values) in kept.iter().zip(self.courses.rows()) {
            series.row_mut(frame).assign(&values);
        }
        series
    }
}
