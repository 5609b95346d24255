//! Family-wise errors from the theory of random t fields (Worsley et al., 1996; Friston et al., 1994).

use std::f64::consts::{LN_2, PI, TAU};

use ndarray::Array2;
use restmap_core::image::Mask;
use restmap_core::numeric::linalg::product;
use statrs::function::gamma::ln_gamma;

use super::distribution::{solve, t_two_sided};
use super::glm::Model;

/// With fewer degrees of freedom a t field in three dimensions has singularities.
const FEWEST_DF: f64 = 4.0;

pub struct Field {
    /// The search region's size in resolution elements of dimension 0 to 3.
    pub resels: [f64; 4],
    pub fwhm_voxels: [f64; 3],
    df: f64,
    voxels: usize,
    /// 2 where both signs are searched.
    sides: f64,
}

impl Field {
    /// The field of a t test's residuals, searched on both sides; `None` where the theory does not apply. `sd` is NaN
    /// for the voxels that are left out.
    pub fn estimate(model: &Model, data: &Array2<f32>, sd: &[f64], mask: &Mask) -> Option<Self> {
        let df = model.df()[1];
        if !model.is_t() || model.safe_df() < FEWEST_DF - 1e-9 {
            return None;
        }
        let (grid, tested) = (mask.grid(), mask.retain(|column| !sd[column].is_nan()));
        let axis_pairs = |step: [i64; 3]| -> Vec<[u32; 2]> {
            let pair = |index: usize| {
                let next = grid.step(grid.position(index), step).filter(|&next| tested.contains(next))?;
                Some([mask.column(index)? as u32, mask.column(next)? as u32])
            };
            tested.indices().filter_map(pair).collect()
        };
        let pairs = [[1, 0, 0], [0, 1, 0], [0, 0, 1]].map(axis_pairs);

        // Subject by subject, so that the residuals are never all in memory.
        let basis = model.basis.mapv(|value| value as f32);
        let (weights, mut squares) = (product(basis.t(), data.view()), [0.0; 3]);
        let scales: Vec<f32> = sd.iter().map(|sd| (sd * df.sqrt()).recip() as f32).collect();
        for (subject, row) in data.rows().into_iter().enumerate() {
            let mut residual = row.to_owned();
            weights
                .rows()
                .into_iter()
                .zip(basis.row(subject))
                .for_each(|(weights, &x)| residual.scaled_add(-x, &weights));
            let unit: Vec<f32> = residual.iter().zip(&scales).map(|(value, scale)| value * scale).collect();
            for (sum, pairs) in squares.iter_mut().zip(&pairs) {
                *sum += pairs.iter().map(|&[a, b]| f64::from(unit[a as usize] - unit[b as usize]).powi(2)).sum::<f64>();
            }
        }
        let fwhm_voxels = [0, 1, 2].map(|axis| {
            // The factor undoes the bias of standardising (Kiebel et al., 1999). A Gaussian autocorrelation then gives
            // the derivative's variance from a whole step, which a plain difference would underrate.
            let step_variance = squares[axis] / pairs[axis].len().max(1) as f64 * (df - 2.0) / (df - 1.0);
            let roughness = -2.0 * (1.0 - step_variance / 2.0).max(1e-6).ln();
            (4.0 * LN_2 / roughness.max(1e-12)).sqrt()
        });
        let df = model.safe_df();
        Some(Self { resels: resel_counts(&tested, fwhm_voxels), fwhm_voxels, df, voxels: tested.len(), sides: 2.0 })
    }

    /// The densities of the Euler characteristic in 0 to 3 dimensions.
    fn densities(&self, t: f64) -> [f64; 4] {
        let (df, unit) = (self.df, 4.0 * LN_2);
        let decay = (1.0 + t * t / df).powf((1.0 - df) / 2.0);
        let ratio = (ln_gamma((df + 1.0) / 2.0) - ln_gamma(df / 2.0)).exp() / (df / 2.0).sqrt();
        [
            t_two_sided(t, df) / 2.0,
            unit.sqrt() / TAU * decay,
            unit / TAU.powf(1.5) * ratio * t * decay,
            unit.powf(1.5) / TAU.powi(2) * ((df - 1.0) / df * t * t - 1.0) * decay,
        ]
    }

    /// The expected Euler characteristic of the set above `t`.
    fn euler(&self, t: f64) -> f64 {
        self.sides * self.densities(t).iter().zip(self.resels).map(|(density, resels)| density * resels).sum::<f64>()
    }

    /// The chance of a peak this high anywhere, never above Bonferroni's bound. `p` is the peak's uncorrected one.
    pub fn peak_p(&self, t: f64, p: f64) -> f64 {
        // Below the last turn of the highest density, the characteristic counts holes and handles, not peaks.
        let is_in_tail = t.abs() > (3.0 * self.df / (self.df - 3.0)).sqrt();
        let field = if is_in_tail { -(-self.euler(t.abs())).exp_m1() } else { 1.0 };
        if p.is_nan() { f64::NAN } else { field.min(p * self.voxels as f64).max(p) }
    }

    /// The height with this family-wise error.
    pub fn threshold(&self, alpha: f64) -> f64 {
        solve(alpha, |t| self.peak_p(t, t_two_sided(t, self.df) * self.sides / 2.0))
    }

    /// The chance of a cluster of this many voxels anywhere above the height with the two-sided p-value `forming_p`.
    /// NaN for a search region without volume.
    pub fn cluster_p(&self, forming_p: f64, voxels: usize) -> f64 {
        let height = solve(forming_p, |t| t_two_sided(t, self.df));
        let [tail, .., peaks] = self.densities(height);
        let size = voxels as f64 / self.fwhm_voxels.iter().product::<f64>();
        // Γ(5/2) over the expected size in resels.
        let beta = (0.75 * PI.sqrt() * peaks / tail).powf(2.0 / 3.0);
        if self.resels[3] > 0.0 {
            -(-self.euler(height) * (-beta * size.powf(2.0 / 3.0)).exp()).exp_m1()
        } else {
            f64::NAN
        }
    }
}

/// Resel counts from a mask's points, edges, faces and cubes.
fn resel_counts(mask: &Mask, fwhm_voxels: [f64; 3]) -> [f64; 4] {
    // A cell is named by the set of axes along which it extends, as bits; so is each of its corners.
    let mut cells = [0.0; 8];
    for index in mask.indices() {
        let from = mask.grid().position(index);
        let inside: [bool; 8] = std::array::from_fn(|corner| {
            mask.grid()
                .step(from, [0, 1, 2].map(|axis| (corner >> axis & 1) as i64))
                .is_some_and(|at| mask.contains(at))
        });
        (0..8)
            .filter(|cell| (0..8).all(|corner| corner & !cell != 0 || inside[corner]))
            .for_each(|cell| cells[cell] += 1.0);
    }
    let mut resels = [0.0; 4];
    for axes in 0..8_usize {
        let signed =
            |cell: usize| if (cell ^ axes).count_ones().is_multiple_of(2) { cells[cell] } else { -cells[cell] };
        let count: f64 = (0..8).filter(|cell| cell & axes == axes).map(signed).sum();
        resels[axes.count_ones() as usize] +=
            count / (0..3).filter(|axis| axes >> axis & 1 == 1).map(|axis| fwhm_voxels[axis]).product::<f64>();
    }
    resels
}

#[cfg(test)]
mod tests {
    use restmap_core::image::{Grid, Smoother};
    use restmap_core::numeric::random::Stream;

    use super::*;

    #[test]
    fn the_check_values_hold_and_bonferroni_caps_the_threshold() {
        let field =
            Field { resels: [1.0, 30.0, 300.0, 1000.0], fwhm_voxels: [5.0; 3], df: 20.0, voxels: 1 << 30, sides: 1.0 };
        assert!((field.euler(6.0) - 0.237_465_505_074_031).abs() < 1e-12);
        assert!((field.threshold(0.05) - 6.9113).abs() < 5e-5);
        let few = Field { voxels: 100, ..field };
        assert!((t_two_sided(few.threshold(0.05), 20.0) / 2.0 - 0.05 / 100.0).abs() < 1e-9);
    }

    #[test]
    fn a_box_has_the_resels_of_its_sides() {
        let mask = Mask::from_fn(&Grid::axis_aligned([5, 7, 9], 1.0, [0.0; 3]).unwrap(), |_| true);
        assert_eq!(resel_counts(&mask, [4.0, 3.0, 2.0]), [1.0, 7.0, 14.0, 8.0]);
    }

    #[test]
    fn the_smoothness_of_smoothed_noise_is_its_kernels() {
        let whole = Mask::from_fn(&Grid::axis_aligned([40; 3], 1.0, [0.0; 3]).unwrap(), |_| true);
        let inner = whole.retain(|index| whole.grid().position(index).iter().all(|i| (5..35).contains(i)));
        let (smoother, mut random) = (Smoother::new(&whole, 3.0), Stream::new(0, "", 0));
        let mut noise =
            || whole.unmask(&smoother.apply((0..whole.len()).map(|_| random.normal() as f32).collect())).at(&inner);
        let data = Array2::from_shape_vec((12, inner.len()), (0..12).flat_map(|_| noise()).collect()).unwrap();
        let model = Model::new(&Array2::ones((12, 1)), &Array2::zeros((12, 0))).unwrap();
        let field = Field::estimate(&model, &data, &model.fit(&data).sd, &inner).unwrap();
        assert!(field.fwhm_voxels.iter().all(|fwhm| (fwhm - 3.0).abs() < 0.1), "{:?}", field.fwhm_voxels);
    }
}
