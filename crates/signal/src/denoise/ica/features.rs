//! What the classifier knows of a component. The kinds of feature follow Salimi-Khorshidi et al. (2014); their exact
//! definitions are restmap's own.
//!
//! Trained models refer to features by name, so a feature's meaning must never change; add new ones instead.

use std::ops::Range;

use anyhow::Result;
use ndarray::{Array2, ArrayView1};
use rayon::prelude::*;
use restmap_core::image::Mask;
use restmap_core::image::morphology::{erode, neighbours, parts};
use restmap_core::numeric::projection::{basis_beyond, polynomials};
use restmap_core::numeric::summary::{correlation, mean, quantile};
use restmap_core::timeline::Segment;
use restmap_core::units::Seconds;

use super::{Decomposition, with_differences};

/// The bands whose shares of the power are features, in mHz. The last is open above.
const BANDS_MHZ: [Range<u32>; 7] = [0..10, 10..25, 25..50, 50..100, 100..150, 150..200, 200..99_999];
/// The brain's edge is taken at each thickness up to so many voxels.
const EDGE_SHELLS: usize = 3;
/// In the order of [`Surroundings::tissues`].
const TISSUE_NAMES: [&str; 3] = ["gm", "wm", "csf"];

/// What a run offers beside its components.
pub struct Surroundings<'a> {
    pub mask: &'a Mask,
    /// Each voxel's mean over time.
    pub means: &'a [f64],
    pub segment: Segment,
    pub motion: Option<&'a Array2<f64>>,
    /// Grey matter, white matter and CSF, where the run has their maps.
    pub tissues: [Option<TissueSignal>; 3],
}

pub struct TissueSignal {
    /// Of each location.
    pub probabilities: Vec<f32>,
    /// The mean over the locations that are more likely this tissue than not.
    pub mean_series: Vec<f64>,
}

/// Names with their values. NaN stands for a feature that needs what the run lacks.
pub type Features = Vec<(String, f64)>;

/// The features of each component.
pub fn extract(decomposition: &Decomposition, surroundings: &Surroundings) -> Result<Vec<Features>> {
    let frames = decomposition.mixing.nrows();
    let power = decomposition.power();
    let depths = depths(surroundings.mask);
    let motion_basis = match surroundings.motion {
        Some(motion) => Some(basis_beyond(&polynomials(frames, 0), &with_differences(motion))?),
        None => None,
    };

    let features_of = |component: usize| {
        let course = decomposition.mixing.column(component).to_vec();
        let power = power.column(component);
        let map = ComponentMap::new(&decomposition.maps[component], &decomposition.thresholded[component]);
        [
            of_time_course(&course, power, motion_basis.as_ref()),
            of_spectrum(power, surroundings.segment.duration()),
            of_tissue_series(&course, surroundings),
            of_shape(&map, surroundings),
            of_position(&map, surroundings, &depths),
        ]
        .concat()
    };
    Ok((0..decomposition.maps.len()).into_par_iter().map(features_of).collect())
}

fn named(features: &[(&str, f64)]) -> Features {
    features.iter().map(|&(name, value)| (name.into(), value)).collect()
}

fn largest<T: Copy + Into<f64>>(values: &[T]) -> f64 {
    quantile(values.iter().copied(), 1.0)
}

/// `course` has mean 0 and variance 1, and `motion_basis` is orthonormal.
fn of_time_course(course: &[f64], power: ArrayView1<f64>, motion_basis: Option<&Array2<f64>>) -> Features {
    let autocorrelation = |lag: usize| correlation(&course[lag..], &course[..course.len() - lag]);
    let moment = |order: i32| mean(course.iter().map(|value| value.powi(order)));
    let variance_within = |basis: &Array2<f64>| {
        let weights = basis.t().dot(&ArrayView1::from(course));
        weights.mapv(|weight| weight * weight).sum() / course.len() as f64
    };
    let lag_one = autocorrelation(1);
    let partial_lag_two = (autocorrelation(2) - lag_one * lag_one) / (1.0 - lag_one * lag_one);
    let jumps: Vec<f64> = course.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    let peak_power = power.fold(0.0, |peak: f64, &value| peak.max(value));
    named(&[
        ("ar1", lag_one),
        ("ar2", partial_lag_two),
        ("time_skewness", moment(3).abs()),
        ("time_kurtosis", moment(4)),
        ("largest_jump", largest(&jumps)),
        ("jump_ratio", largest(&jumps) / mean(jumps.iter().copied())),
        ("power_in_peak", peak_power / power.sum()),
        ("motion_fit", motion_basis.map_or(f64::NAN, variance_within)),
    ])
}

/// `power` has the bins above zero, of a run that lasts for `duration`.
fn of_spectrum(power: ArrayView1<f64>, duration: Seconds) -> Features {
    let millihertz = |bin: usize| 1000.0 * ((bin + 1) as f64 / duration.0);
    let mut features = Features::new();
    for band in BANDS_MHZ {
        let range = f64::from(band.start)..f64::from(band.end);
        let bins = (0..power.len()).filter(|&bin| range.contains(&millihertz(bin)));
        let in_band: f64 = bins.map(|bin| power[bin]).sum();
        features.push((format!("power_from_{}_mhz", band.start), in_band / power.sum()));
    }
    features
}

fn of_tissue_series(course: &[f64], surroundings: &Surroundings) -> Features {
    let mut features = Features::new();
    for (name, tissue) in TISSUE_NAMES.iter().zip(&surroundings.tissues) {
        let fit = tissue.as_ref().map_or(f64::NAN, |tissue| correlation(course, &tissue.mean_series).abs());
        features.push((format!("{name}_series_fit"), fit));
    }
    features
}

struct ComponentMap<'a> {
    z: &'a [f32],
    thresholded: &'a [f32],
    /// The sum of |z| beyond the threshold; above zero even if nothing lies there.
    mass: f64,
}

impl<'a> ComponentMap<'a> {
    fn new(z: &'a [f32], thresholded: &'a [f32]) -> Self {
        let mass: f64 = thresholded.iter().map(|z| f64::from(z.abs())).sum();
        Self { z, thresholded, mass: mass.max(1e-9) }
    }

    /// The mean of some value of the columns beyond the threshold, weighted by |z|.
    fn weighted_mean(&self, value_at: impl Fn(usize) -> f64) -> f64 {
        let active = self.thresholded.iter().enumerate().filter(|(_, z)| **z != 0.0);
        active.map(|(column, z)| f64::from(z.abs()) * value_at(column)).sum::<f64>() / self.mass
    }

    /// The correlation of the map with itself a step further on.
    fn smoothness(&self, mask: &Mask, step: [i64; 3]) -> f64 {
        let grid = mask.grid();
        let mut here = Vec::new();
        let mut further = Vec::new();
        for (column, index) in mask.indices().enumerate() {
            if let Some(next) = grid.step(grid.position(index), step).and_then(|index| mask.column(index)) {
                here.push(f64::from(self.z[column]));
                further.push(f64::from(self.z[next]));
            }
        }
        correlation(&here, &further)
    }
}

/// Networks are a few smooth blobs of one sign. Artefacts are often scattered, or keep to single slices.
fn of_shape(map: &ComponentMap, surroundings: &Surroundings) -> Features {
    let mask = surroundings.mask;
    let active = mask.retain(|column| map.thresholded[column] != 0.0);
    let per_active_voxel = |count: usize| count as f64 / active.len().max(1) as f64;
    let clusters = parts(&active, &neighbours(2));
    let in_largest_clusters = |count: usize| per_active_voxel(clusters.iter().take(count).map(Vec::len).sum());
    let slices = shares_of_slices(&active);
    let in_even_slices: f64 = slices.iter().step_by(2).sum();
    let skewness = mean(map.z.iter().map(|z| z.powi(3))) / mean(map.z.iter().map(|z| z * z)).powf(1.5);
    let intensity = map.weighted_mean(|column| surroundings.means[column]);
    named(&[
        ("active_share", active.len() as f64 / mask.len() as f64),
        ("clusters_per_voxel", per_active_voxel(clusters.len())),
        ("largest_cluster", in_largest_clusters(1)),
        ("three_largest_clusters", in_largest_clusters(3)),
        ("positive_share", map.weighted_mean(|column| f64::from(map.thresholded[column] > 0.0))),
        ("peak_z", largest(map.z)),
        ("map_skewness", skewness),
        ("fullest_slice", largest(&slices)),
        ("odd_even_slices", (2.0 * in_even_slices - 1.0).abs()),
        ("smoothness_in_slice", (map.smoothness(mask, [1, 0, 0]) + map.smoothness(mask, [0, 1, 0])) / 2.0),
        ("smoothness_across_slices", map.smoothness(mask, [0, 0, 1])),
        ("relative_intensity", intensity / mean(surroundings.means.iter().copied())),
    ])
}

/// The share of a mask's voxels in each slice along the third axis.
fn shares_of_slices(mask: &Mask) -> Vec<f64> {
    let grid = mask.grid();
    let mut shares = vec![0.0; grid.dims()[2]];
    for index in mask.indices() {
        let [_, _, slice] = grid.position(index);
        shares[slice] += 1.0 / mask.len() as f64;
    }
    shares
}

/// How much of the map lies at the brain's edge and in each tissue.
fn of_position(map: &ComponentMap, surroundings: &Surroundings, depths: &[usize]) -> Features {
    let mut features = Features::new();
    for thickness in 1..=EDGE_SHELLS {
        let share = map.weighted_mean(|column| f64::from(depths[column] < thickness));
        features.push((format!("edge_shell_{thickness}"), share));
    }
    for (name, tissue) in TISSUE_NAMES.iter().zip(&surroundings.tissues) {
        let overlap = match tissue {
            Some(tissue) => map.weighted_mean(|column| tissue.probabilities[column].into()),
            None => f64::NAN,
        };
        features.push((format!("{name}_overlap"), overlap));
    }
    features
}

/// Each column's depth below the mask's surface, in lengths of a voxel's shortest side and up to [`EDGE_SHELLS`].
fn depths(mask: &Mask) -> Vec<usize> {
    let shortest_side = mask.grid().voxel_mm().into_iter().fold(f64::INFINITY, f64::min);
    let cores: Vec<Mask> = (1..=EDGE_SHELLS).map(|depth| erode(mask, depth as f64 * shortest_side)).collect();
    mask.indices().map(|index| cores.iter().filter(|core| core.contains(index)).count()).collect()
}
