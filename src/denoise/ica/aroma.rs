//! The rule of ICA-AROMA, which needs no training and holds for people (Pruim et al., 2015).

use ndarray::{Array2, ArrayView1};

use crate::numeric::from_columns;
use crate::numeric::linalg::product;
use crate::numeric::random::Stream;
use crate::numeric::summary::standardise_columns;

const SUBSAMPLES: usize = 200;

/// Where a voxel lies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    pub(crate) is_csf: bool,
    /// At the brain's edge, or beyond it.
    pub(crate) is_rim: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Evidence {
    pub(crate) csf_share: f64,
    pub(crate) edge_share: f64,
    pub(crate) high_frequency: f64,
    pub(crate) motion: f64,
}

impl Evidence {
    /// `map` is thresholded, `power` has the bins above zero, and `motion` is from [`motion_correlations`].
    pub(crate) fn new(map: &[f32], places: &[Place], power: ArrayView1<f64>, tr_s: f64, motion: f64) -> Self {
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

    pub(crate) fn is_noise(&self) -> bool {
        self.csf_share > 0.10
            || self.high_frequency > 0.35
            || -19.9751 + 9.95128 * self.motion + 24.8333 * self.edge_share > 0.0
    }
}

/// Each component's largest |r| with the motion parameters, their differences, those shifted by a frame either way, and
/// all of that squared; averaged over random nine tenths of the frames, so that no single frame decides.
pub(crate) fn motion_correlations(mixing: &Array2<f64>, motion: &Array2<f64>) -> Vec<f64> {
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

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::formats::nifti::{Scan, read_volume};
    use crate::formats::table::Table;

    #[test]
    #[ignore = "needs the real data"]
    fn a_real_run_gets_aromas_own_features_and_labels() {
        let folder = Path::new(&std::env::var("RESTMAP_DATA").unwrap()).join("ica-aroma");
        let [mixing, motion] =
            ["melodic_mix", "motion.par"].map(|name| Table::read(&folder.join(name)).unwrap().matrix(0).unwrap());
        let (scan, expected) = (
            Scan::open(&[folder.join("melodic_IC_thr.nii.gz")]).unwrap(),
            Table::read(&folder.join("classification_overview.txt")).unwrap(),
        );
        let [csf, edge, out] =
            ["csf", "edge", "out"].map(|name| read_volume(&folder.join(format!("mask_{name}.nii.gz"))).unwrap());
        let places: Vec<Place> = (0..csf.data.len())
            .map(|i| Place { is_csf: csf.data[i] > 0.0, is_rim: edge.data[i] + out.data[i] > 0.0 })
            .collect();
        // The stored features come from spectra that begin at 0 Hz, and from maps that FLIRT brought to 2 mm
        // trilinearly, with the grids' corners aligned and their affines ignored.
        let (frames, correlations) = (mixing.nrows(), motion_correlations(&mixing, &motion));
        let power = Array2::from_shape_fn((frames / 2 + 1, mixing.ncols()), |(bin, k)| {
            let angle = |t: usize| std::f64::consts::TAU * (bin * t) as f64 / frames as f64;
            let sum = |wave: fn(f64) -> f64| (0..frames).map(|t| mixing[[t, k]] * wave(angle(t))).sum::<f64>();
            sum(f64::cos).powi(2) + sum(f64::sin).powi(2)
        });
        let check = |k: usize, frame: crate::formats::nifti::Frame| {
            let (coarse, grid) = (frame.to_vec(), &scan.header.grid);
            let upsampled = |index: usize| {
                let [x, y, z] = csf.grid.position(index).map(|along| along as i64);
                let corner = |c: i64| grid.index([49 - (x + c % 2) / 2, (y + c / 2 % 2) / 2, (z + c / 4) / 2]);
                (0..8).filter_map(corner).map(|at| coarse[at] / 8.0).sum()
            };
            let map: Vec<f32> = (0..places.len()).map(upsampled).collect();
            let evidence = Evidence::new(&map, &places, power.column(k), 2.0, correlations[k]);
            let theirs = [1, 2, 3, 4].map(|column| expected.number(k, column).unwrap());
            assert!((evidence.edge_share - theirs[0]).abs() < 1e-5 && (evidence.csf_share - theirs[1]).abs() < 1e-5);
            assert!((evidence.motion - theirs[2]).abs() < 0.02 && (evidence.high_frequency - theirs[3]).abs() < 1e-9);
            assert_eq!(evidence.is_noise(), expected.text(k, 5) == Some("rejected"), "component {k}");
            Ok(())
        };
        scan.stream(44, check).unwrap();
    }
}
