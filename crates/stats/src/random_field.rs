//! Family-wise errors from the theory of random t fields: `--corrections rft`.
//!
//! A smooth map holds fewer independent tests than voxels. High above its mean, the chance of a peak anywhere follows
//! from the expected Euler characteristic (EC) of the set above that height:
//!
//! 1. The smoothness along each axis is estimated from the residuals, as a full width at half maximum (FWHM).
//! 2. The search region is measured in resolution elements ("resels"), whose sides are one FWHM.
//! 3. EC(t) = Σ resels · density(t), over the dimensions 0 to 3 (Worsley et al., 1996).
//! 4. A peak has p = 1 - exp(-EC(t)), and a cluster the same with EC times the chance of its size
//!    (Friston et al., 1994).
//!
//! All this assumes that the noise is equally smooth everywhere, and that its correlation fades like a Gaussian. Peaks
//! hardly depend on that, but clusters do, and real noise reaches much farther (Eklund et al., 2016). So the cluster
//! p-values are tried on the arrangements of the very data: see [`Extents::rate_among`].

use std::array;
use std::f64::consts::{LN_2, PI, TAU};

use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::domain::Domain;
use restmap_core::image::Mask;
use restmap_core::numeric::summary::mean;
use statrs::function::gamma::ln_gamma;

use crate::distribution::{solve, t_two_sided};
use crate::glm::pieces::{Source, blocks};
use crate::glm::{Fit, Model};
use crate::inference::ALPHA;

/// With fewer than 4 degrees of freedom, a t field in three dimensions has singularities. Those of Welch's test are a
/// sum of fractions, and get a margin for its rounding.
const FEWEST_DF: f64 = 4.0 - 1e-9;

/// The variance of the derivative of a field whose FWHM is 1 (Worsley et al., 1996).
const UNIT_ROUGHNESS: f64 = 4.0 * LN_2;

/// Floors that keep the FWHM above 0 for unsmoothed noise, and finite along an axis without neighbours. restmap's own
/// choices.
const LOWEST_CORRELATION: f64 = 1e-6;
const LOWEST_ROUGHNESS: f64 = 1e-12;

/// A step along each axis.
const AXES: [[i64; 3]; 3] = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];

/// A t field on a search region.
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
    /// Why the theory does not apply to a model, if it does not.
    pub fn obstacle(model: &Model) -> Option<&'static str> {
        if model.is_mixed() || model.needs_resampled_p() {
            Some("which do not hold with a random intercept, blocks, families or variance groups")
        } else if !model.is_t() || model.safe_df() < FEWEST_DF {
            Some("which need a t test with at least 4 degrees of freedom")
        } else {
            None
        }
    }

    /// The field of a t test's residuals at the tested locations, searched on both sides. `None` where the theory does
    /// not apply; it is the one correction that is defined on a grid.
    pub(crate) fn estimate(model: &Model, data: &Array2<f32>, fit: &Fit, domain: &Domain) -> Option<Self> {
        let mask = domain.voxels().ok().filter(|_| Self::obstacle(model).is_none())?;
        let tested = mask.retain(|column| !fit.statistic[column].is_nan());
        let pairs = AXES.map(|step| adjacent_columns(mask, &tested, step));
        let source = Source { data, observed: &fit.statistic };
        let fwhm_voxels = step_variances(model, source, &pairs).map(|variance| fwhm(variance, model.residual_df()));
        let resels = resel_counts(&tested, fwhm_voxels);
        Some(Self { resels, fwhm_voxels, df: model.safe_df(), voxels: tested.len(), sides: 2.0 })
    }

    /// The densities of the Euler characteristic in 0 to 3 dimensions (Worsley et al., 1996).
    fn densities(&self, t: f64) -> [f64; 4] {
        let df = self.df;
        let decay = (1.0 + t * t / df).powf((1.0 - df) / 2.0);
        let gamma_ratio = (ln_gamma((df + 1.0) / 2.0) - ln_gamma(df / 2.0)).exp() / (df / 2.0).sqrt();
        [
            t_two_sided(t, df) / 2.0,
            UNIT_ROUGHNESS.sqrt() / TAU * decay,
            UNIT_ROUGHNESS / TAU.powf(1.5) * gamma_ratio * t * decay,
            UNIT_ROUGHNESS.powf(1.5) / TAU.powi(2) * ((df - 1.0) / df * t * t - 1.0) * decay,
        ]
    }

    /// The expected Euler characteristic of the set above `t`.
    fn euler(&self, t: f64) -> f64 {
        let one_side: f64 = self.densities(t).iter().zip(self.resels).map(|(density, resels)| density * resels).sum();
        self.sides * one_side
    }

    /// The chance of a peak this high anywhere. It is never below the peak's uncorrected `p`, nor above Bonferroni's
    /// bound, which is the better one for a rough field.
    pub fn peak_p(&self, t: f64, p: f64) -> f64 {
        if p.is_nan() {
            return f64::NAN;
        }
        // Below the last turn of the highest density, the characteristic counts holes and handles, not peaks.
        let last_turn = (3.0 * self.df / (self.df - 3.0)).sqrt();
        let by_theory = if t.abs() > last_turn { at_least_one(self.euler(t.abs())) } else { 1.0 };
        let bonferroni = p * self.voxels as f64;
        by_theory.min(bonferroni).max(p)
    }

    /// The height with this family-wise error.
    pub fn threshold(&self, alpha: f64) -> f64 {
        solve(alpha, |t| self.peak_p(t, t_two_sided(t, self.df) * self.sides / 2.0))
    }

    /// The clusters above the height with the two-sided p-value `forming_p`; none for a search region without volume.
    pub(crate) fn extents(&self, forming_p: f64) -> Option<Extents> {
        let [.., volume] = self.resels;
        let height = solve(forming_p, |t| t_two_sided(t, self.df));
        let [share_above, .., clusters_per_resel] = self.densities(height);
        let voxels_per_resel: f64 = self.fwhm_voxels.iter().product();
        // The rate is that power of Γ(5/2) over the mean size.
        let rate = (0.75 * PI.sqrt() * clusters_per_resel / share_above / voxels_per_resel).powf(2.0 / 3.0);
        (volume > 0.0).then_some(Extents { expected_clusters: self.euler(height), rate })
    }
}

/// What the theory says of the clusters above a height.
pub(crate) struct Extents {
    expected_clusters: f64,
    /// A cluster's number of voxels to the power of 2/3 is exponential, with this rate.
    rate: f64,
}

impl Extents {
    /// The chance of a cluster of this many voxels anywhere.
    pub(crate) fn p(&self, voxels: f64) -> f64 {
        at_least_one(self.expected_clusters * (-self.rate * voxels.powf(2.0 / 3.0)).exp())
    }

    /// The share of some `largest` clusters of null maps that are called significant. Where the theory holds, it is at
    /// most the level. Using the p-values only if it is keeps their level whatever the noise.
    pub(crate) fn rate_among(&self, largest: &[f64]) -> f64 {
        mean(largest.iter().map(|&voxels| f64::from(voxels > 0.0 && self.p(voxels) <= ALPHA)))
    }
}

/// The chance that a Poisson count with this mean is not 0.
fn at_least_one(expected: f64) -> f64 {
    -(-expected).exp_m1()
}

/// The columns in `mask` of all pairs of tested voxels that lie a step apart.
fn adjacent_columns(mask: &Mask, tested: &Mask, step: [i64; 3]) -> Vec<[u32; 2]> {
    let grid = mask.grid();
    let pair = |index: usize| {
        let next = grid.step(grid.position(index), step).filter(|&next| tested.contains(next))?;
        Some([mask.column(index)? as u32, mask.column(next)? as u32])
    };
    tested.indices().filter_map(pair).collect()
}

/// For each axis, the mean squared distance between the residuals of adjacent voxels, each scaled to length 1.
fn step_variances(model: &Model, source: Source, pairs: &[Vec<[u32; 2]>; 3]) -> [f64; 3] {
    let of_blocks: Vec<Array2<f32>> =
        blocks(source.data.ncols()).into_par_iter().map(|columns| model.scaled_residuals(source, columns)).collect();
    let of_row = |row: usize| {
        let residuals: Vec<f32> = of_blocks.iter().flat_map(|block| block.row(row)).copied().collect();
        let squared_step =
            |&[from, to]: &[u32; 2]| f64::from(residuals[from as usize] - residuals[to as usize]).powi(2);
        pairs.each_ref().map(|pairs| pairs.iter().map(squared_step).sum::<f64>())
    };
    let sums: Vec<[f64; 3]> = (0..model.rows()).into_par_iter().map(of_row).collect();
    array::from_fn(|axis| sums.iter().map(|of_row| of_row[axis]).sum::<f64>() / pairs[axis].len().max(1) as f64)
}

/// The FWHM in voxels of a field whose scaled residuals change so much in a step.
fn fwhm(step_variance: f64, df: f64) -> f64 {
    // This undoes the bias of scaling the residuals (Kiebel et al., 1999).
    let unbiased = step_variance * (df - 2.0) / (df - 1.0);
    // A Gaussian autocorrelation gives the derivative's variance from a whole step, which by itself would underrate it.
    let correlation = 1.0 - unbiased / 2.0;
    let roughness = -2.0 * correlation.max(LOWEST_CORRELATION).ln();
    (UNIT_ROUGHNESS / roughness.max(LOWEST_ROUGHNESS)).sqrt()
}

/// A set of axes, as three bits. It names a kind of cell in the lattice of voxel centres by the axes along which that
/// extends: none for a point, one for an edge, two for a face, and three for a cube. It also names a cube's corner.
type Axes = usize;

const SETS_OF_AXES: usize = 8;

fn has_axis(axes: Axes, axis: usize) -> bool {
    (axes >> axis) & 1 == 1
}

fn is_subset(part: Axes, whole: Axes) -> bool {
    part & !whole == 0
}

/// How many cells of each kind have all their corners in a mask.
fn count_cells(mask: &Mask) -> [f64; SETS_OF_AXES] {
    let grid = mask.grid();
    let mut counts = [0.0; SETS_OF_AXES];
    for index in mask.indices() {
        let origin = grid.position(index);
        let is_inside: [bool; SETS_OF_AXES] = array::from_fn(|corner| {
            let step = array::from_fn(|axis| i64::from(has_axis(corner, axis)));
            grid.step(origin, step).is_some_and(|index| mask.contains(index))
        });
        for (cell, count) in counts.iter_mut().enumerate() {
            if (0..SETS_OF_AXES).all(|corner| !is_subset(corner, cell) || is_inside[corner]) {
                *count += 1.0;
            }
        }
    }
    counts
}

/// The resel counts of Worsley et al. (1996). Each set of axes adds an alternating sum of the cells that extend along
/// them, over their FWHMs. For x alone that is (edges along x - faces in xy - faces in xz + cubes) / FWHM along x.
fn resel_counts(mask: &Mask, fwhm_voxels: [f64; 3]) -> [f64; 4] {
    let cells = count_cells(mask);
    let mut resels = [0.0; 4];
    for axes in 0..SETS_OF_AXES {
        let mut count = 0.0;
        for cell in (0..SETS_OF_AXES).filter(|&cell| is_subset(axes, cell)) {
            let further_axes = (cell ^ axes).count_ones();
            count += if further_axes.is_multiple_of(2) { cells[cell] } else { -cells[cell] };
        }
        let resel_size: f64 = (0..3).filter(|&axis| has_axis(axes, axis)).map(|axis| fwhm_voxels[axis]).product();
        resels[axes.count_ones() as usize] += count / resel_size;
    }
    resels
}

#[cfg(test)]
mod tests {
    use restmap_core::domain::Space;
    use restmap_core::image::{Grid, Smoother};
    use restmap_core::numeric::random::Stream;

    use super::*;

    fn whole_box(dims: [usize; 3]) -> Mask {
        Mask::from_fn(&Grid::axis_aligned(dims, 1.0, [0.0; 3]).unwrap(), |_| true)
    }

    #[test]
    fn the_check_values_hold_and_bonferroni_caps_the_threshold() {
        let field =
            Field { resels: [1.0, 30.0, 300.0, 1000.0], fwhm_voxels: [5.0; 3], df: 20.0, voxels: 1 << 30, sides: 1.0 };
        assert!((field.euler(6.0) - 0.237_465_505_074_031).abs() < 1e-12);
        assert!((field.threshold(0.05) - 6.9113).abs() < 5e-5);

        let few_voxels = Field { voxels: 100, ..field };
        let one_sided_p = t_two_sided(few_voxels.threshold(0.05), 20.0) / 2.0;
        assert!((one_sided_p - 0.05 / 100.0).abs() < 1e-9);
    }

    #[test]
    fn a_box_has_the_resels_of_its_sides() {
        assert_eq!(resel_counts(&whole_box([5, 7, 9]), [4.0, 3.0, 2.0]), [1.0, 7.0, 14.0, 8.0]);
    }

    #[test]
    fn the_smoothness_of_smoothed_noise_is_its_kernels() {
        let subjects = 12;
        let whole = whole_box([40; 3]);
        let inner = whole.retain(|index| whole.grid().position(index).iter().all(|i| (5..35).contains(i)));
        let smoother = Smoother::new(&whole, 3.0);
        let mut random = Stream::new(0, "", 0);
        let mut values = Vec::new();
        for _ in 0..subjects {
            let noise = (0..whole.len()).map(|_| random.normal() as f32).collect();
            values.extend(whole.unmask(&smoother.apply(noise)).at(&inner));
        }
        let data = Array2::from_shape_vec((subjects, inner.len()), values).unwrap();

        let model = Model::new(&Array2::ones((subjects, 1)), &Array2::zeros((subjects, 0))).unwrap();
        let domain = Domain::of_voxels(inner, Space::default());
        let field = Field::estimate(&model, &data, &model.fit(&data), &domain).unwrap();
        assert!(field.fwhm_voxels.iter().all(|fwhm| (fwhm - 3.0).abs() < 0.1), "{:?}", field.fwhm_voxels);
    }
}
