//! The rule of ICA-AROMA, which needs no training and holds for people (Pruim et al., 2015).

use ndarray::{Array2, ArrayView1};
use restmap_core::numeric::from_columns;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::standardise_columns;

const SUBSAMPLES: usize = 200;

/// Where a voxel lies.
#[derive(Clone, Copy, Default)]
pub struct Place {
    pub is_csf: bool,
    /// At the brain's edge, or beyond it.
    pub is_rim: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Evidence {
    pub csf_share: f64,
    pub edge_share: f64,
    pub high_frequency: f64,
    pub motion: f64,
}

impl Evidence {
    /// `map` is thresholded, `power` has the bins above zero, and `motion` is from [`motion_correlations`].
    pub fn new(map: &[f32], places: &[Place], power: ArrayView1<f64>, tr_s: f64, motion: f64) -> Self {
        let sum = |test: fn(&Place) -> bool| {
            map.iter().zip(places).filter(|(_, place)| test(place)).map(|(z, _)| f64::from(z.abs())).sum::<f64>()
        };
        let (total, csf) = (sum(|_| true), sum(|place| place.is_csf));
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };

        // Where half of the power above 0.01 Hz lies below, from 0 at that frequency to 1 at Nyquist.
        let (nyquist, mut below) = (0.5 / tr_s, 0.0);
        let bins: Vec<(f64, f64)> = power
            .iter()
            .enumerate()
            .map(|(bin, &power)| (nyquist * (bin + 1) as f64, power))
            .map(|(hz, own)| (hz / power.len() as f64, own))
            .filter(|(hz, _)| *hz > 0.01)
            .collect();
        let whole: f64 = bins.iter().map(|(_, power)| power).sum();
        let offset = |&(hz, power): &(f64, f64)| {
            below += power;
            (hz, (below / whole - 0.5).abs())
        };
        let middle = bins.iter().map(offset).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.01, |(hz, _)| hz);
        Self {
            csf_share: share(csf, total),
            edge_share: share(sum(|place| place.is_rim), total - csf),
            high_frequency: (middle - 0.01) / (nyquist - 0.01),
            motion,
        }
    }

    pub fn is_noise(&self) -> bool {
        self.csf_share > 0.10
            || self.high_frequency > 0.35
            || -19.9751 + 9.95128 * self.motion + 24.8333 * self.edge_share > 0.0
    }
}

/// Each component's largest |r| with the motion parameters, their differences, those shifted by a frame either way, and
/// all of that squared; averaged over random nine tenths of the frames, so that no single frame decides.
pub fn motion_correlations(mixing: &Array2<f64>, motion: &Array2<f64>) -> Vec<f64> {
    let frames = mixing.nrows();
    let term = |t: usize, k: usize| {
        let shifted = (t + 1).checked_sub(k / 12).filter(|&t| t < frames);
        shifted
            .map_or(0.0, |t| motion[[t, k % 6]] - if k % 12 < 6 { 0.0 } else { motion[[t.saturating_sub(1), k % 6]] })
    };
    let (model, mut totals) = (Array2::from_shape_fn((frames, 36), |(t, k)| term(t, k)), vec![0.0; mixing.ncols()]);
    for number in 0..SUBSAMPLES {
        let mut rows: Vec<usize> = (0..frames).collect();
        Stream::new(0, "aroma", number).shuffle(&mut rows);
        rows.truncate((0.9 * frames as f64).round() as usize);
        let [plain, squared] = [1, 2].map(|power| {
            let [own, others] = [mixing, &model].map(|series| {
                let column = |column: ArrayView1<f64>| rows.iter().map(|&t| column[t].powi(power)).collect::<Vec<_>>();
                let mut part = from_columns(rows.len(), &series.columns().into_iter().map(column).collect::<Vec<_>>());
                standardise_columns(&mut part);
                part
            });
            product(own.t(), others.view())
        });
        for (k, total) in totals.iter_mut().enumerate() {
            *total += plain.row(k).iter().chain(squared.row(k)).fold(0.0, |largest: f64, r| largest.max(r.abs()))
                / SUBSAMPLES as f64;
        }
    }
    totals
}
