//! What the classifier knows of a component. The kinds of feature follow Salimi-Khorshidi et al. (2014).
//!
//! Trained models refer to features by name, so a feature's meaning must never change; add new ones instead.

use anyhow::Result;
use ndarray::{Array2, ArrayView1};
use rayon::prelude::*;
use restmap_core::image::Mask;
use restmap_core::image::morphology::{erode, neighbours, parts};
use restmap_core::numeric::projection::{basis_beyond, polynomials};
use restmap_core::numeric::summary::{correlation, mean, quantile};

use super::Decomposition;

/// What a run offers beside its components. NaN stands for what it lacks.
pub struct Surroundings<'a> {
    pub mask: &'a Mask,
    pub means: &'a [f64],
    pub tr_s: f64,
    pub motion: Option<&'a Array2<f64>>,
    /// For grey matter, white matter and CSF: each column's probability, and the tissue's mean series.
    pub tissues: [Option<(Vec<f32>, Vec<f64>)>; 3],
}

pub type Features = Vec<(String, f64)>;

fn temporal(
    course: &[f64],
    power: ArrayView1<f64>,
    around: &Surroundings,
    motion_basis: Option<&Array2<f64>>,
) -> Features {
    let (frames, lagged) = (course.len(), |lag: usize| correlation(&course[lag..], &course[..course.len() - lag]));
    let (first, second) = (lagged(1), lagged(2));
    let jumps: Vec<f64> = course.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    let moment = |power: i32| mean(course.iter().map(|value| value.powi(power)));
    let fitted = |basis: &Array2<f64>| {
        basis.t().dot(&ArrayView1::from(course)).mapv(|weight| weight * weight).sum() / frames as f64
    };
    let hz = |bin: usize| (bin + 1) as f64 / (frames as f64 * around.tr_s);
    let mut features: Features = [
        ("ar1", first),
        ("ar2", (second - first * first) / (1.0 - first * first)),
        ("time_skewness", moment(3).abs()),
        ("time_kurtosis", moment(4)),
        ("largest_jump", quantile(jumps.iter().copied(), 1.0)),
        ("jump_ratio", quantile(jumps.iter().copied(), 1.0) / mean(jumps.iter().copied())),
        ("power_in_peak", power.fold(0.0, |a: f64, &b| a.max(b)) / power.sum()),
        ("motion_fit", motion_basis.map_or(f64::NAN, fitted)),
    ]
    .map(|(name, value)| (name.into(), value))
    .into();
    for (low, high) in [(0, 10), (10, 25), (25, 50), (50, 100), (100, 150), (150, 200), (200, 99_999)] {
        let inside = power
            .iter()
            .enumerate()
            .filter(|(bin, _)| (f64::from(low)..f64::from(high)).contains(&(1000.0 * hz(*bin))));
        features.push((format!("power_from_{low}_mhz"), inside.map(|(_, power)| power).sum::<f64>() / power.sum()));
    }
    for (name, tissue) in ["gm", "wm", "csf"].into_iter().zip(&around.tissues) {
        features.push((
            format!("{name}_series_fit"),
            tissue.as_ref().map_or(f64::NAN, |(_, series)| correlation(course, series).abs()),
        ));
    }
    features
}

/// `shells` has each column's depth in voxels, up to 3.
fn spatial(z: &[f32], kept: &[f32], around: &Surroundings, shells: &[usize]) -> Features {
    let (mask, grid) = (around.mask, around.mask.grid());
    let mass: f64 = kept.iter().map(|&z| f64::from(z.abs())).sum::<f64>().max(1e-9);
    let share = |weight: &dyn Fn(usize) -> f64| {
        kept.iter()
            .enumerate()
            .filter(|(_, z)| **z != 0.0)
            .map(|(column, z)| f64::from(z.abs()) * weight(column))
            .sum::<f64>()
            / mass
    };
    let active = mask.retain(|column| kept[column] != 0.0);
    let clusters = parts(&active, &neighbours(2));
    let cluster_share =
        |count: usize| clusters.iter().take(count).map(Vec::len).sum::<usize>() as f64 / active.len().max(1) as f64;
    let mut slices = vec![0.0; grid.dims()[2]];
    active.indices().for_each(|index| slices[grid.position(index)[2]] += 1.0 / active.len() as f64);
    let alike = |step: [i64; 3]| {
        let next = |column: usize| mask.column(grid.step(grid.position(mask.index(column)), step)?);
        let (own, others): (Vec<f64>, Vec<f64>) =
            (0..mask.len()).filter_map(|column| Some((f64::from(z[column]), f64::from(z[next(column)?])))).unzip();
        correlation(&own, &others)
    };
    let mut features: Features = [
        ("active_share", active.len() as f64 / mask.len() as f64),
        ("clusters_per_voxel", clusters.len() as f64 / active.len().max(1) as f64),
        ("largest_cluster", cluster_share(1)),
        ("three_largest_clusters", cluster_share(3)),
        ("positive_share", share(&|column| f64::from(kept[column] > 0.0))),
        ("peak_z", quantile(z.iter().copied(), 1.0)),
        ("map_skewness", mean(z.iter().map(|z| z.powi(3))) / mean(z.iter().map(|z| z * z)).powf(1.5)),
        ("fullest_slice", quantile(slices.iter().copied(), 1.0)),
        ("odd_even_slices", (2.0 * slices.iter().step_by(2).sum::<f64>() - 1.0).abs()),
        ("smoothness_in_slice", (alike([1, 0, 0]) + alike([0, 1, 0])) / 2.0),
        ("smoothness_across_slices", alike([0, 0, 1])),
        ("relative_intensity", share(&|column| around.means[column]) / mean(around.means.iter().copied())),
    ]
    .map(|(name, value)| (name.into(), value))
    .into();
    features.extend(
        (1..=3).map(|depth| (format!("edge_shell_{depth}"), share(&|column| f64::from(shells[column] < depth)))),
    );
    for (name, tissue) in ["gm", "wm", "csf"].into_iter().zip(&around.tissues) {
        features.push((
            format!("{name}_overlap"),
            tissue.as_ref().map_or(f64::NAN, |(probability, _)| share(&|column| probability[column].into())),
        ));
    }
    features
}

/// The features of each component.
pub fn extract(decomposition: &Decomposition, around: &Surroundings) -> Result<Vec<Features>> {
    let (mask, frames, power) = (around.mask, decomposition.mixing.nrows(), decomposition.power());
    let with_differences = |motion: &Array2<f64>| {
        Array2::from_shape_fn((frames, 12), |(t, k)| {
            motion[[t, k % 6]] - if k < 6 { 0.0 } else { motion[[t.saturating_sub(1), k - 6]] }
        })
    };
    let motion_basis =
        around.motion.map(|motion| basis_beyond(&polynomials(frames, 0), &with_differences(motion))).transpose()?;
    let finest = mask.grid().voxel_mm().into_iter().fold(f64::INFINITY, f64::min);
    let cores = [1.0, 2.0, 3.0].map(|depth| erode(mask, depth * finest));
    let shells: Vec<usize> =
        mask.indices().map(|index| cores.iter().filter(|core| core.contains(index)).count()).collect();
    let component = |k: usize| {
        let course = decomposition.mixing.column(k).to_vec();
        [
            temporal(&course, power.column(k), around, motion_basis.as_ref()),
            spatial(&decomposition.maps[k], &decomposition.thresholded[k], around, &shells),
        ]
        .concat()
    };
    Ok((0..decomposition.maps.len()).into_par_iter().map(component).collect())
}
