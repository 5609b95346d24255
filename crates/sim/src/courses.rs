//! Time courses: slow fluctuations, head motion, pulse and breathing.

use std::f64::consts::TAU;

use ndarray::Array2;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::spectrum::Fourier;
use restmap_core::numeric::summary::standardise_columns;
use restmap_core::units::{Hertz, Seconds};

/// Slow fluctuations end where the usual resting-state band does. Their power falls as 1 / (frequency + the knee).
const HIGHEST_SLOW: Hertz = Hertz(0.1);
const KNEE: Hertz = Hertz(0.03);

/// The radius on which a person's rotations count as displacements (Power et al., 2012).
pub(crate) const HEAD_RADIUS_MM: f64 = 50.0;

/// At a restlessness of 1: the chance of a jerk in a second, and how far the head wanders along each axis in one.
const JERKS_PER_SECOND: f64 = 0.008;
const WANDER_MM: f64 = 0.009;

/// How far a jerk of strength 1 moves the head along each axis.
const JERK_MM: f64 = 0.2;

/// The share of its displacement that the head keeps from frame to frame, so that it does not wander off.
const PERSISTENCE: f64 = 0.995;

/// The error of a realignment parameter.
const JITTER_MM: f64 = 0.01;

/// The relative spreads of a rhythm's rate and of its depth.
const RATE_SD: f64 = 0.06;
const DEPTH_SD: f64 = 0.2;

/// Frames by `count` independent series of unit variance, with slow fluctuations only.
pub(crate) fn slow(frames: usize, count: usize, interval: Seconds, random: &mut Stream) -> Array2<f64> {
    // Each frequency has two rows, for its real and its imaginary part.
    let spectra = Array2::from_shape_fn((frames / 2 * 2, count), |(row, _)| {
        let cycles = row / 2 + 1;
        let frequency = Hertz(cycles as f64 / interval.times(frames).0);
        // A run that is too short for any slow frequency still gets its lowest.
        if frequency <= HIGHEST_SLOW || cycles == 1 { random.normal() / (frequency.0 + KNEE.0).sqrt() } else { 0.0 }
    });
    let mut series = Fourier::new(frames).inverse(&spectra);
    standardise_columns(&mut series);
    series * (frames as f64).sqrt()
}

/// A head's motion at a person's size: a slow wander, and a few jerks.
pub(crate) struct Motion {
    /// Frames by three translations in millimetres and three rotations in radians, as realignment would find them.
    pub(crate) parameters: Array2<f64>,
    /// How strongly each frame is jerked; mostly 0.
    pub(crate) jerks: Vec<f64>,
}

impl Motion {
    pub(crate) const PARAMETERS: usize = 6;

    pub(crate) fn new(frames: usize, repetition_time: Seconds, restlessness: f64, random: &mut Stream) -> Self {
        let jerk_chance = JERKS_PER_SECOND * repetition_time.0 * restlessness;
        let wander_mm = WANDER_MM * repetition_time.0.sqrt() * restlessness;
        let mut parameters = Array2::zeros((frames, Self::PARAMETERS));
        let mut jerks = vec![0.0; frames];
        let mut displacements_mm = [0.0; Self::PARAMETERS];
        for (frame, jerk) in jerks.iter_mut().enumerate() {
            if random.uniform(0.0, 1.0) < jerk_chance {
                *jerk = random.uniform(0.6, 1.4);
            }
            for (parameter, displacement) in displacements_mm.iter_mut().enumerate() {
                *displacement = PERSISTENCE * *displacement + (wander_mm + JERK_MM * *jerk) * random.normal();
                let estimate_mm = *displacement + JITTER_MM * random.normal();
                parameters[[frame, parameter]] = estimate_mm / Self::mm_per_unit(parameter);
            }
        }
        Self { parameters, jerks }
    }

    pub(crate) fn is_translation(parameter: usize) -> bool {
        parameter < 3
    }

    /// How far one unit of a parameter moves the surface of the head.
    pub(crate) fn mm_per_unit(parameter: usize) -> f64 {
        if Self::is_translation(parameter) { 1.0 } else { HEAD_RADIUS_MM }
    }
}

/// A pulse or a breathing whose rate and depth wander, sampled finely.
pub(crate) struct Rhythm {
    /// In cycles since the start.
    phases: Vec<f64>,
    /// The relative depth of each sample's cycle.
    depths: Vec<f64>,
}

impl Rhythm {
    pub(crate) const SAMPLING: Hertz = Hertz(50.0);

    pub(crate) fn new(duration: Seconds, usual_rate: Hertz, random: &mut Stream) -> Self {
        let samples = (duration.0 * Self::SAMPLING.0) as usize + 2;
        let wander = slow(samples, 2, Seconds(1.0 / Self::SAMPLING.0), random);
        let mut phase = random.uniform(0.0, 1.0);
        let mut phases = Vec::with_capacity(samples);
        for change in wander.column(0) {
            phase += usual_rate.0 * (1.0 + RATE_SD * change) / Self::SAMPLING.0;
            phases.push(phase);
        }
        let depths = wander.column(1).iter().map(|change| 1.0 + DEPTH_SD * change).collect();
        Self { phases, depths }
    }

    /// The wave at a time since the start.
    pub(crate) fn wave(&self, time: Seconds) -> f64 {
        let sample = ((time.0 * Self::SAMPLING.0).round() as usize).min(self.phases.len() - 1);
        self.depths[sample] * (TAU * self.phases[sample]).cos()
    }
}

/// What moves and pulses during one run.
pub(crate) struct Body {
    pub(crate) motion: Motion,
    pub(crate) pulse: Rhythm,
    pub(crate) breathing: Rhythm,
}
