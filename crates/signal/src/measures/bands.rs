//! What regression does to each frequency band (Chen et al., 2017).

use anyhow::Result;
use ndarray::{Array2, Axis};
use restmap_core::censor::Censoring;
use restmap_core::image::Series;
use restmap_core::numeric::band::Band;
use restmap_core::numeric::linalg::{Svd, product};
use restmap_core::numeric::projection::{RANK_TOLERANCE, polynomials, remove_span};
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::spectrum::Fourier;
use restmap_core::numeric::summary::{column_squares, correlation, standardise_columns};
use restmap_core::numeric::surrogate;

use super::connectivity::Seeds;
use crate::denoise::cleaner::Cleaner;
use crate::denoise::recipe::{Connectivity, FilterKind};

/// The surrogate keeps the phases up to here.
pub const KEPT_HZ: f64 = 0.2;

/// The detrended scan with its phases above [`KEPT_HZ`] scrambled voxel by voxel, so that any network found up there
/// was put there by the analysis.
pub fn surrogate_scan(series: &Series, tr_s: f64, seed: u64, name: &str) -> Result<Series> {
    let (frames, fourier, trends) = (series.frames(), Fourier::new(series.frames()), polynomials(series.frames(), 2));
    let first_bin = (KEPT_HZ * frames as f64 * tr_s * (1.0 + 1e-6)) as usize;
    series.map(|columns, block| {
        remove_span(&trends, block);
        *block = surrogate::apart(block, &fourier, first_bin, &mut Stream::new(seed, name, columns.start));
    })
}

/// The detrended regressors, each scrambled until it correlates under 0.1 with its original. One with nearly all its
/// power in a single bin may never get there, and then keeps its best of many tries.
pub fn scrambled(regressors: &Array2<f64>, random: &mut Stream) -> Array2<f64> {
    let (mut result, fourier) = (regressors.clone(), Fourier::new(regressors.nrows()));
    remove_span(&polynomials(regressors.nrows(), 2), &mut result);
    for mut column in result.columns_mut() {
        let (original, mut best) = (column.to_vec(), f64::INFINITY);
        for _ in 0..1000 {
            let candidate = surrogate::apart(
                &restmap_core::numeric::from_columns(original.len(), &[&original]),
                &fourier,
                0,
                random,
            );
            let likeness = correlation(restmap_core::numeric::flat(&candidate), &original).abs();
            if likeness < best {
                best = likeness;
                column.assign(&candidate.column(0));
            }
            if likeness < 0.1 || likeness.is_nan() {
                break;
            }
        }
    }
    result
}

/// A pipeline's denoising within one band, beside the same without regressors. The filter is ideal, so that nothing
/// leaks from one band into another.
pub struct Probe {
    with: Cleaner,
    without: Cleaner,
}

/// What one pass gives for each voxel.
pub struct Probed {
    /// The variance in the band after regression over that before.
    pub variance_ratio: Vec<f32>,
    /// Fisher's z for each seed, in what regression left and in what it removed.
    pub cleaned: Vec<Vec<f32>>,
    pub removed: Vec<Vec<f32>>,
}

impl Probe {
    pub fn new(
        settings: &Connectivity,
        band: Band,
        regressors: &Array2<f64>,
        censoring: &Censoring,
        tr_s: f64,
    ) -> Result<Self> {
        let settings = Connectivity { band_hz: band, filter: FilterKind::Ideal, ..settings.clone() };
        let cleaner = |regressors: &Array2<f64>| Cleaner::new(&settings, regressors, censoring.clone(), tr_s);
        Ok(Self { with: cleaner(regressors)?, without: cleaner(&Array2::zeros((regressors.nrows(), 0)))? })
    }

    /// The band's signal before regression, after it, and their difference.
    fn split(&self, mut before: Array2<f64>) -> [Array2<f64>; 3] {
        let mut after = before.clone();
        self.without.apply(&mut before);
        self.with.apply(&mut after);
        let removed = &before - &after;
        [before, after, removed]
    }

    /// `seeds` are mean series of `series`, not yet denoised.
    pub fn run(&self, series: &Series, seeds: Array2<f64>) -> Result<Probed> {
        let (censoring, count) = (&self.with.censoring, seeds.ncols());
        let [_, cleaned, removed] = self.split(seeds).map(|seeds| Seeds::new(seeds, censoring));
        let mut result =
            Probed { variance_ratio: Vec::new(), cleaned: vec![Vec::new(); count], removed: vec![Vec::new(); count] };
        series.pass(
            |_, block| {
                let [before, after, difference] = self.split(block);
                let [was, is] = [&before, &after].map(|block| column_squares(block, censoring.kept().iter().copied()));
                let ratios: Vec<f32> =
                    is.iter().zip(was).map(|(is, was)| (is / was.max(f64::MIN_POSITIVE)) as f32).collect();
                (ratios, cleaned.correlate(&after), removed.correlate(&difference))
            },
            |_, (ratios, cleaned, removed)| {
                result.variance_ratio.extend(ratios);
                for (maps, z) in [(&mut result.cleaned, cleaned), (&mut result.removed, removed)] {
                    maps.iter_mut().zip(z.rows()).for_each(|(map, row)| map.extend(row));
                }
                Ok(())
            },
        )?;
        Ok(result)
    }

    /// The weights of a fit within this band alone, regressors by columns of `data`, for one standard deviation of each
    /// regressor over the whole band.
    pub fn weights(&self, regressors: &Array2<f64>, data: &Array2<f64>) -> Result<Array2<f64>> {
        let (mut regressors, mut data, kept) = (regressors.clone(), data.clone(), self.without.censoring.kept());
        standardise_columns(&mut regressors);
        self.without.apply(&mut regressors);
        self.without.apply(&mut data);
        let svd = Svd::new(regressors.select(Axis(0), kept).view(), RANK_TOLERANCE)?;
        Ok(product(svd.whitener().view(), product(svd.u.t(), data.select(Axis(0), kept).view()).view())
            / (data.nrows() as f64).sqrt())
    }
}
