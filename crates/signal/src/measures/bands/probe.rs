//! A pipeline's regression as seen within one band, and the surrogates that it is tried on.

use anyhow::Result;
use ndarray::{Array2, Axis};
use restmap_core::image::Series;
use restmap_core::numeric::band::Band;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::projection::{RANK_TOLERANCE, polynomials, remove_span};
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::spectrum::Fourier;
use restmap_core::numeric::summary::{column_squares, correlation, standardise_columns};
use restmap_core::numeric::{flat, from_columns, surrogate};
use restmap_core::units::Hertz;

use crate::denoise::cleaner::{Cleaner, TREND_DEGREE};
use crate::measures::seed::{Correlator, extend_maps};
use crate::pipeline::DenoisedScan;
use crate::recipe::{Connectivity, FilterKind};

/// The surrogate keeps the phases up to here, as in the paper.
pub(super) const KEPT_UP_TO: Hertz = Hertz(0.2);

/// A scrambled regressor counts as unrelated to its original below this correlation, as in the paper.
const UNRELATED: f64 = 0.1;
/// A regressor with nearly all its power in a single bin may never get there, and then keeps its best of so many tries.
const MOST_TRIES: usize = 1000;

/// The detrended scan with its phases above [`KEPT_UP_TO`] scrambled voxel by voxel, so that any network found up there
/// was put there by the analysis.
pub(super) fn surrogate_scan(series: &Series, random_seed: u64, stream_name: &str) -> Result<Series> {
    let segment = series.timeline().unbroken()?;
    let fourier = Fourier::new(segment.frames);
    let trends = polynomials(segment.frames, TREND_DEGREE);
    // The slack keeps a bin that lies on the edge.
    let first_bin = (KEPT_UP_TO.0 * segment.duration().0 * (1.0 + 1e-6)) as usize;
    series.map(|locations, block| {
        remove_span(&trends, block);
        let mut random = Stream::new(random_seed, stream_name, locations.start);
        *block = surrogate::apart(block, &fourier, first_bin, &mut random);
    })
}

/// The detrended regressors, each with its phases scrambled until it is unrelated to its original.
pub(super) fn scrambled(regressors: &Array2<f64>, random: &mut Stream) -> Array2<f64> {
    let frames = regressors.nrows();
    let fourier = Fourier::new(frames);
    let mut result = regressors.clone();
    remove_span(&polynomials(frames, TREND_DEGREE), &mut result);
    for mut regressor in result.columns_mut() {
        let original = from_columns(frames, &[regressor.to_vec()]);
        let mut least_likeness = f64::INFINITY;
        for _ in 0..MOST_TRIES {
            let candidate = surrogate::apart(&original, &fourier, 0, random);
            let likeness = correlation(flat(&candidate), flat(&original)).abs();
            if likeness < least_likeness {
                least_likeness = likeness;
                regressor.assign(&candidate.column(0));
            }
            // A constant regressor has no correlation, and stays as it is.
            if likeness < UNRELATED || likeness.is_nan() {
                break;
            }
        }
    }
    result
}

/// A pipeline's denoising within one band, beside the same without regressors. The filter is ideal, so that nothing
/// leaks from one band into another.
pub(super) struct Probe {
    with_regressors: Cleaner,
    without_regressors: Cleaner,
}

/// Some series within the band.
struct Split {
    before: Array2<f64>,
    /// What regression left.
    left: Array2<f64>,
    /// What it took away.
    removed: Array2<f64>,
}

/// What one pass gives for each voxel.
pub(super) struct Probed {
    /// The variance in the band after regression over that before.
    pub(super) variance_ratio: Vec<f32>,
    /// Fisher's z with each seed, in what regression left.
    pub(super) left: Vec<Vec<f32>>,
    /// The same in what it removed.
    pub(super) removed: Vec<Vec<f32>>,
}

impl Probe {
    pub(super) fn new(scan: &DenoisedScan, band: Band, regressors: &Array2<f64>) -> Result<Self> {
        let settings = Connectivity { band_hz: band, filter: FilterKind::Ideal, ..scan.recipe.connectivity.clone() };
        let segment = scan.series.timeline().unbroken()?;
        let cleaner = |regressors: &Array2<f64>| Cleaner::new(&settings, regressors, scan.censoring.clone(), segment);
        Ok(Self {
            with_regressors: cleaner(regressors)?,
            without_regressors: cleaner(&Array2::zeros((regressors.nrows(), 0)))?,
        })
    }

    fn split(&self, mut before: Array2<f64>) -> Split {
        let mut left = before.clone();
        self.without_regressors.apply(&mut before);
        self.with_regressors.apply(&mut left);
        Split { removed: &before - &left, before, left }
    }

    /// `seeds` are mean series of `series`, not yet denoised.
    pub(super) fn run(&self, series: &Series, seeds: Array2<f64>) -> Result<Probed> {
        let censoring = &self.with_regressors.censoring;
        let no_maps = vec![Vec::new(); seeds.ncols()];
        let seeds = self.split(seeds);
        let with_left = Correlator::new(seeds.left, censoring);
        let with_removed = Correlator::new(seeds.removed, censoring);
        let squares = |block: &Array2<f64>| column_squares(block, censoring.kept().iter().copied());

        let mut probed = Probed { variance_ratio: Vec::new(), left: no_maps.clone(), removed: no_maps };
        series.pass(
            |_, block| {
                let voxels = self.split(block);
                let pairs = squares(&voxels.left).into_iter().zip(squares(&voxels.before));
                let ratios: Vec<f32> =
                    pairs.map(|(left, before)| (left / before.max(f64::MIN_POSITIVE)) as f32).collect();
                (ratios, with_left.fisher_z(&voxels.left), with_removed.fisher_z(&voxels.removed))
            },
            |_, (ratios, left, removed)| {
                probed.variance_ratio.extend(ratios);
                extend_maps(&mut probed.left, &left);
                extend_maps(&mut probed.removed, &removed);
                Ok(())
            },
        )?;
        Ok(probed)
    }

    /// The weights of a fit within this band alone, regressors by columns of `data`, for one standard deviation of each
    /// regressor over the whole band.
    pub(super) fn weights(&self, regressors: &Array2<f64>, data: &Array2<f64>) -> Result<Array2<f64>> {
        let in_band = |mut series: Array2<f64>| {
            self.without_regressors.apply(&mut series);
            series.select(Axis(0), self.without_regressors.censoring.kept())
        };
        let mut of_length_one = regressors.clone();
        standardise_columns(&mut of_length_one);
        let svd = Svd::new(in_band(of_length_one).view(), RANK_TOLERANCE)?;
        let coordinates = product(svd.u.t(), in_band(data.clone()).view());
        // A regressor of length 1 has a standard deviation of 1/√N.
        Ok(product(svd.whitener().view(), coordinates.view()) / (data.nrows() as f64).sqrt())
    }
}
