//! Time courses: slow fluctuations, head motion, pulse and breathing.

use std::f64::consts::TAU;

use ndarray::Array2;
use restmap_core::numeric::random::Stream;
use restmap_core::numeric::spectrum::Fourier;

/// Independent series of unit variance with nothing above 0.1 Hz.
pub(super) fn slow(frames: usize, count: usize, tr_s: f64, random: &mut Stream) -> Array2<f64> {
    let spectra = Array2::from_shape_fn((frames / 2 * 2, count), |(row, _)| {
        let hz = (row / 2 + 1) as f64 / (frames as f64 * tr_s);
        if hz <= 0.1 || row < 2 { random.normal() / (hz + 0.03).sqrt() } else { 0.0 }
    });
    let mut series = Fourier::new(frames).inverse(&spectra);
    restmap_core::numeric::summary::standardise_columns(&mut series);
    series * (frames as f64).sqrt()
}

/// Six realignment parameters: a slow wander, the jitter of their estimation, and a few jerks. Also how strongly each
/// frame is jerked.
pub(super) fn motion(frames: usize, tr_s: f64, restlessness: f64, random: &mut Stream) -> (Array2<f64>, Vec<f64>) {
    let (mut parameters, mut jerks, mut position) = (Array2::zeros((frames, 6)), vec![0.0; frames], [0.0; 6]);
    for t in 0..frames {
        if random.uniform(0.0, 1.0) < 0.008 * tr_s * restlessness {
            jerks[t] = random.uniform(0.6, 1.4);
        }
        for (axis, place) in position.iter_mut().enumerate() {
            *place = 0.995 * *place + (0.009 * tr_s.sqrt() * restlessness + 0.2 * jerks[t]) * random.normal();
            parameters[[t, axis]] = (*place + 0.01 * random.normal()) / if axis < 3 { 1.0 } else { 50.0 };
        }
    }
    (parameters, jerks)
}

/// A rhythm whose rate wanders, sampled finely.
pub(super) struct Rhythm {
    /// In cycles since the start.
    phases: Vec<f64>,
    /// The relative depth of each sample's cycle.
    depths: Vec<f64>,
}

impl Rhythm {
    pub(super) const SAMPLING_HZ: f64 = 50.0;

    pub(super) fn new(seconds: f64, hz: f64, random: &mut Stream) -> Self {
        let samples = (seconds * Self::SAMPLING_HZ) as usize + 2;
        let wander = slow(samples, 2, 1.0 / Self::SAMPLING_HZ, random);
        let mut phase = random.uniform(0.0, 1.0);
        let advance = |change: &f64| {
            phase += hz * (1.0 + 0.06 * change) / Self::SAMPLING_HZ;
            phase
        };
        Self {
            phases: wander.column(0).iter().map(advance).collect(),
            depths: wander.column(1).iter().map(|change| 1.0 + 0.2 * change).collect(),
        }
    }

    /// The wave at a time.
    pub(super) fn wave(&self, seconds: f64) -> f64 {
        let sample = ((seconds * Self::SAMPLING_HZ).round() as usize).min(self.phases.len() - 1);
        self.depths[sample] * (TAU * self.phases[sample]).cos()
    }
}
