//! The rule of ICA-AROMA, which needs no training and holds for people (Pruim et al., 2015).
//!
//! A component is noise if much of it lies in CSF, if it is fast, or if it both follows the motion and lies at the
//! brain's edge.

use ndarray::{Array2, ArrayView1};
use restmap_core::numeric::from_columns;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::summary::standardise_columns;
use restmap_core::units::{Hertz, Seconds};

use super::with_differences;

/// ICA-AROMA's limits on two of the features.
const MOST_CSF_SHARE: f64 = 0.10;
const MOST_HIGH_FREQUENCY: f64 = 0.35;
/// ICA-AROMA's linear discriminant in the other two, which is positive for noise.
const DISCRIMINANT_INTERCEPT: f64 = -19.9751;
const DISCRIMINANT_MOTION: f64 = 9.95128;
const DISCRIMINANT_EDGE: f64 = 24.8333;
/// ICA-AROMA ignores the power up to this frequency.
const LOWEST_FREQUENCY: Hertz = Hertz(0.01);
/// ICA-AROMA correlates with motion in random subsamples of this share of the frames.
const SUBSAMPLE_SHARE: f64 = 0.9;
/// How many of them are averaged. restmap's own choice, between the steadiness of their mean and time.
const SUBSAMPLES: usize = 200;

/// Where a voxel lies.
#[derive(Clone, Copy, Default)]
pub struct Place {
    pub is_csf: bool,
    /// At the brain's edge, or beyond it.
    pub is_rim: bool,
}

/// The four features of a component.
#[derive(Clone, Copy, Debug)]
pub struct Evidence {
    /// The share of the map's summed |z| that lies in CSF.
    pub csf_share: f64,
    /// The same for the rim, of what does not lie in CSF.
    pub edge_share: f64,
    /// The frequency that halves the power, from 0 at 0.01 Hz to 1 at the Nyquist frequency.
    pub high_frequency: f64,
    /// The largest correlation with a term of the motion.
    pub motion: f64,
}

impl Evidence {
    /// `map` is thresholded, `power` has the bins above zero, and `motion` is from [`motion_correlations`].
    pub fn new(map: &[f32], places: &[Place], power: ArrayView1<f64>, repetition_time: Seconds, motion: f64) -> Self {
        let total = mass_where(map, places, |_| true);
        let in_csf = mass_where(map, places, |place| place.is_csf);
        let in_rim = mass_where(map, places, |place| place.is_rim);
        Self {
            csf_share: share(in_csf, total),
            edge_share: share(in_rim, total - in_csf),
            high_frequency: high_frequency_content(power, repetition_time.nyquist()),
            motion,
        }
    }

    pub fn is_noise(&self) -> bool {
        let discriminant =
            DISCRIMINANT_INTERCEPT + DISCRIMINANT_MOTION * self.motion + DISCRIMINANT_EDGE * self.edge_share;
        self.csf_share > MOST_CSF_SHARE || self.high_frequency > MOST_HIGH_FREQUENCY || discriminant > 0.0
    }
}

/// The sum of |z| over some places.
fn mass_where(map: &[f32], places: &[Place], is_inside: impl Fn(&Place) -> bool) -> f64 {
    map.iter().zip(places).filter(|(_, place)| is_inside(place)).map(|(z, _)| f64::from(z.abs())).sum()
}

fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

fn high_frequency_content(power: ArrayView1<f64>, nyquist: Hertz) -> f64 {
    let lowest = LOWEST_FREQUENCY.0;
    let frequency = |bin: usize| nyquist.0 * (bin + 1) as f64 / power.len() as f64;
    let bins: Vec<usize> = (0..power.len()).filter(|&bin| frequency(bin) > lowest).collect();
    let total: f64 = bins.iter().map(|&bin| power[bin]).sum();

    let mut cumulative = 0.0;
    let mut distances_from_half = Vec::new();
    for &bin in &bins {
        cumulative += power[bin];
        distances_from_half.push((cumulative / total - 0.5).abs());
    }
    let nearest = (0..bins.len()).min_by(|&a, &b| distances_from_half[a].total_cmp(&distances_from_half[b]));
    let median_frequency = nearest.map_or(lowest, |number| frequency(bins[number]));
    (median_frequency - lowest) / (nyquist.0 - lowest)
}

/// Each component's largest |r| with the motion parameters, their differences, those shifted by a frame either way, and
/// all of that squared; averaged over random nine tenths of the frames, so that no single frame decides.
pub fn motion_correlations(mixing: &Array2<f64>, motion: &Array2<f64>) -> Vec<f64> {
    let frames = mixing.nrows();
    let model = motion_model(motion, frames);
    let mut averages = vec![0.0; mixing.ncols()];
    for number in 0..SUBSAMPLES {
        let mut subsample: Vec<usize> = (0..frames).collect();
        Stream::new(0, "aroma", number).shuffle(&mut subsample);
        subsample.truncate((SUBSAMPLE_SHARE * frames as f64).round() as usize);

        let plain = correlations(mixing, &model, &subsample, 1);
        let squared = correlations(mixing, &model, &subsample, 2);
        for (component, average) in averages.iter_mut().enumerate() {
            let all = plain.row(component).into_iter().chain(squared.row(component));
            let largest = all.fold(0.0, |largest: f64, r| largest.max(r.abs()));
            *average += largest / SUBSAMPLES as f64;
        }
    }
    averages
}

/// The parameters with their differences, three times: of the next frame, of the frame itself and of the one before.
/// They are 0 beyond the ends of the run.
fn motion_model(motion: &Array2<f64>, frames: usize) -> Array2<f64> {
    let terms = with_differences(motion);
    Array2::from_shape_fn((frames, 3 * terms.ncols()), |(frame, column)| {
        let frames_before_next = column / terms.ncols();
        match (frame + 1).checked_sub(frames_before_next) {
            Some(shifted) if shifted < frames => terms[[shifted, column % terms.ncols()]],
            _ => 0.0,
        }
    })
}

/// Components by terms: their correlations over some frames, after both were raised to a power.
fn correlations(mixing: &Array2<f64>, model: &Array2<f64>, frames: &[usize], exponent: i32) -> Array2<f64> {
    let standardised = |series: &Array2<f64>| {
        let mut columns: Vec<Vec<f64>> = Vec::new();
        for column in series.columns() {
            columns.push(frames.iter().map(|&frame| column[frame].powi(exponent)).collect());
        }
        let mut subsample = from_columns(frames.len(), &columns);
        standardise_columns(&mut subsample);
        subsample
    };
    product(standardised(mixing).t(), standardised(model).view())
}
