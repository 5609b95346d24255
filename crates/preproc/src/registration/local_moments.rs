//! The means, variances and covariance of two images in a Gaussian window around each voxel.

use restmap_core::image::Volume;
use restmap_core::image::smooth::gaussian;

/// Keeps a window without any weight from dividing by 0.
const LEAST_WEIGHT: f32 = 1e-9;

/// Weighted sums over each voxel's window.
#[derive(Default)]
pub(super) struct LocalMoments {
    weights: Vec<f32>,
    fixed: Vec<f32>,
    moving: Vec<f32>,
    fixed_squares: Vec<f32>,
    moving_squares: Vec<f32>,
    products: Vec<f32>,
}

/// The statistics of one window.
pub(super) struct Window {
    pub(super) fixed_mean: f32,
    pub(super) moving_mean: f32,
    pub(super) fixed_variance: f32,
    pub(super) moving_variance: f32,
    pub(super) covariance: f32,
}

impl LocalMoments {
    /// All three images lie on one grid.
    pub(super) fn new(fixed: &Volume, moving: &Volume, weights: &Volume, sigma_voxels: [f64; 3]) -> Self {
        let images = Images { fixed, moving, weights, sigma_voxels };
        let mut moments = Self::default();
        rayon::scope(|scope| {
            scope.spawn(|_| moments.weights = images.window_sums(|_, _| 1.0));
            scope.spawn(|_| moments.fixed = images.window_sums(|fixed, _| fixed));
            scope.spawn(|_| moments.moving = images.window_sums(|_, moving| moving));
            scope.spawn(|_| moments.fixed_squares = images.window_sums(|fixed, _| fixed * fixed));
            scope.spawn(|_| moments.moving_squares = images.window_sums(|_, moving| moving * moving));
            scope.spawn(|_| moments.products = images.window_sums(|fixed, moving| fixed * moving));
        });
        moments
    }

    #[inline]
    pub(super) fn at(&self, index: usize) -> Window {
        let per_weight = (self.weights[index] + LEAST_WEIGHT).recip();
        let fixed_mean = self.fixed[index] * per_weight;
        let moving_mean = self.moving[index] * per_weight;
        Window {
            fixed_mean,
            moving_mean,
            fixed_variance: (self.fixed_squares[index] * per_weight - fixed_mean * fixed_mean).max(0.0),
            moving_variance: (self.moving_squares[index] * per_weight - moving_mean * moving_mean).max(0.0),
            covariance: self.products[index] * per_weight - fixed_mean * moving_mean,
        }
    }
}

struct Images<'a> {
    fixed: &'a Volume,
    moving: &'a Volume,
    weights: &'a Volume,
    sigma_voxels: [f64; 3],
}

impl Images<'_> {
    /// The weighted sum over each voxel's window of some term of the fixed and the moving value.
    fn window_sums(&self, term: impl Fn(f32, f32) -> f32) -> Vec<f32> {
        let voxels = self.fixed.data.iter().zip(&self.moving.data).zip(&self.weights.data);
        let mut sums: Vec<f32> = voxels.map(|((&fixed, &moving), weight)| weight * term(fixed, moving)).collect();
        gaussian(&mut sums, self.fixed.grid.dims(), self.sigma_voxels);
        sums
    }
}
