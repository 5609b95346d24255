//! The confound table that fMRIPrep would give for a simulated run, under its names.

use std::f64::consts::PI;

use anyhow::Result;
use ndarray::{Array2, Axis};
use restmap_core::censor::framewise_displacement;
use restmap_core::confounds::MOTION;
use restmap_core::numeric::beside;
use restmap_core::numeric::linalg::add_gram;
use restmap_core::numeric::pca::Components;
use restmap_core::numeric::projection::{basis_beyond, polynomials, remove_span};
use restmap_core::numeric::summary::mean;
use restmap_core::tissue::Tissue;
use restmap_core::units::{Millimetres, Seconds};

use crate::Anatomy;
use crate::courses::{HEAD_RADIUS_MM, Motion};
use crate::scan::UNSTEADY;

/// The period above which fMRIPrep's cosines remove drift.
const COSINE_CUTOFF: Seconds = Seconds(128.0);

/// The CompCor components of each tissue.
const COMPONENTS: usize = 6;

/// A tissue's signal comes from the purest hundredth of the brain's voxels, within these numbers.
const FEWEST_VOXELS: usize = 10;
const MOST_VOXELS: usize = 300;

/// One column of the table.
pub struct Confound {
    pub name: String,
    pub values: Vec<f64>,
}

impl Confound {
    fn new(name: impl Into<String>, values: Vec<f64>) -> Self {
        Self { name: name.into(), values }
    }
}

pub(crate) fn columns(
    repetition_time: Seconds,
    anatomy: &Anatomy,
    samples: &Array2<f32>,
    motion: &Motion,
) -> Result<Vec<Confound>> {
    let frames = samples.nrows();
    let steady_frames = frames - UNSTEADY.len();
    let cosines = cosines(steady_frames, repetition_time);
    let constant = polynomials(steady_frames, 0);
    let drifts = beside(&constant, &basis_beyond(&constant, &cosines)?);

    let global = samples.rows().into_iter().map(|frame| mean(frame.iter().copied())).collect();
    let mut columns = vec![Confound::new("global_signal", global)];
    for (tissue, name, prefix) in [(Tissue::Wm, "white_matter", "w_comp_cor_"), (Tissue::Csf, "csf", "c_comp_cor_")] {
        let series = samples.select(Axis(1), &purest_voxels(anatomy, tissue)).mapv(f64::from);
        let tissue_mean = series.sum_axis(Axis(1)) / series.ncols() as f64;
        columns.push(Confound::new(name, tissue_mean.to_vec()));
        columns.extend(of_steady_frames(prefix, &compcor(&series, &drifts)?));
    }
    columns.extend(of_steady_frames("cosine", &cosines));
    for unsteady in 0..UNSTEADY.len() {
        let spike = (0..frames).map(|frame| f64::from(frame == unsteady)).collect();
        columns.push(Confound::new(format!("non_steady_state_outlier{unsteady:02}"), spike));
    }
    columns.extend(of_motion(motion, anatomy.size));
    Ok(columns)
}

/// The discrete cosines that are slower than the cut-off, each of length 1.
fn cosines(frames: usize, repetition_time: Seconds) -> Array2<f64> {
    let count = (2.0 * frames as f64 * repetition_time.0 / COSINE_CUTOFF.0) as usize;
    Array2::from_shape_fn((frames, count.min(frames / 2)), |(frame, cosine)| {
        let angle = PI * (cosine + 1) as f64 * (frame as f64 + 0.5) / frames as f64;
        (2.0 / frames as f64).sqrt() * angle.cos()
    })
}

fn purest_voxels(anatomy: &Anatomy, tissue: Tissue) -> Vec<usize> {
    let share = |voxel: usize| anatomy.voxels[voxel].shares.of(tissue);
    let mut voxels: Vec<usize> = (0..anatomy.voxels.len()).collect();
    voxels.sort_by(|&a, &b| share(b).total_cmp(&share(a)));
    voxels.truncate((voxels.len() / 100).clamp(FEWEST_VOXELS, MOST_VOXELS));
    voxels
}

/// The first principal components of some series over the steady frames, once the drifts are removed.
fn compcor(series: &Array2<f64>, drifts: &Array2<f64>) -> Result<Array2<f64>> {
    let frames = drifts.nrows();
    let mut steady =
        Array2::from_shape_fn((frames, series.ncols()), |(frame, voxel)| series[[frame + UNSTEADY.len(), voxel]]);
    remove_span(drifts, &mut steady);
    let mut gram = Array2::zeros((frames, frames));
    add_gram(&mut gram, steady.view());
    Ok(Components::from_gram(&gram, COMPONENTS)?.courses)
}

/// Numbered columns for courses that begin with the steady state, and are 0 before it.
fn of_steady_frames(prefix: &str, courses: &Array2<f64>) -> Vec<Confound> {
    let mut columns = Vec::new();
    for (number, course) in courses.columns().into_iter().enumerate() {
        let mut values = vec![0.0; UNSTEADY.len()];
        values.extend(course);
        columns.push(Confound::new(format!("{prefix}{number:02}"), values));
    }
    columns
}

/// The realignment parameters and the framewise displacement of a head of this size beside a person's.
fn of_motion(motion: &Motion, size: f64) -> Vec<Confound> {
    let parameters = Array2::from_shape_fn(motion.parameters.dim(), |(frame, parameter)| {
        let value = motion.parameters[[frame, parameter]];
        if Motion::is_translation(parameter) { value * size } else { value }
    });
    let mut columns = Vec::new();
    for (name, values) in MOTION.into_iter().zip(parameters.columns()) {
        columns.push(Confound::new(name, values.to_vec()));
    }
    columns.push(Confound::new(
        "framewise_displacement",
        framewise_displacement(&parameters, Millimetres(HEAD_RADIUS_MM * size)),
    ));
    columns
}
