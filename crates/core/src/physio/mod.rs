//! Regressors from pulse and breathing: RETROICOR (Glover et al., 2000), and respiration volume and heart rate
//! (Birn et al., 2008; Chang et al., 2009).
//!
//! A [`Channel`] is what was recorded, a [`Rhythm`] adds its peaks, and [`Physiology`] turns two of those into
//! regressors.

mod channel;
mod rhythm;

use std::f64::consts::PI;
use std::ops::Range;

use anyhow::{Context, Result};
pub use channel::Channel;
use channel::{Rates, ScanTimes};
use ndarray::Array2;
pub use rhythm::Rhythm;

use crate::journal::Journal;
use crate::numeric::from_columns;
use crate::numeric::summary::mean;
use crate::units::{Hertz, Seconds};

/// The multiples of each phase whose sine and cosine RETROICOR takes (Glover et al., 2000).
const RETROICOR_ORDERS: [f64; 2] = [1.0, 2.0];

/// The response functions are sampled so many times at this interval. Both are restmap's own choice: finer than any
/// of their features, and for a minute, by when they have died away.
const RESPONSE_STEPS: usize = 240;
const RESPONSE_STEP: Seconds = Seconds(0.25);

/// A run's pulse and breathing, and when its frames were taken.
pub struct Physiology {
    pub pulse: Rhythm,
    pub breath: Rhythm,
    /// When each frame after the dummy scans starts.
    pub onsets_s: Vec<f64>,
    /// When, within a frame, its values hold.
    pub reference: Seconds,
    pub journal: Journal,
}

impl Physiology {
    /// `channels` are pulse and belt, and `ranges_hz` the lowest and highest rate that each can have.
    pub fn new(
        channels: [Option<Channel>; 2],
        ranges_hz: [[f64; 2]; 2],
        frames: Range<usize>,
        repetition_time: Seconds,
        reference: Seconds,
    ) -> Result<Self> {
        let [cardiac, respiratory] = channels;
        let [cardiac_rates, respiratory_rates] =
            ranges_hz.map(|[lowest, highest]| Rates { lowest: Hertz(lowest), highest: Hertz(highest) });
        let scan = ScanTimes {
            start: repetition_time.times(frames.start),
            end: repetition_time.times(frames.end),
            repetition_time,
        };

        let mut journal = Journal::default();
        let mut detect = |channel: Option<Channel>, name: &str, rates: Rates| {
            let channel = channel.with_context(|| format!("the run has no _physio.tsv.gz with a `{name}` column"))?;
            Rhythm::detect(&channel, name, rates, scan, &mut journal)
        };
        let pulse = detect(cardiac, "cardiac", cardiac_rates)?;
        let breath = detect(respiratory, "respiratory", respiratory_rates)?;
        let onsets_s = frames.map(|frame| repetition_time.times(frame).0).collect();
        Ok(Self { pulse, breath, onsets_s, reference, journal })
    }

    /// Sines and cosines of orders 1 and 2 of both phases, at an `offset` into each frame: cardiac first.
    pub fn retroicor(&self, offset: Seconds) -> Array2<f64> {
        let times_s: Vec<f64> = self.onsets_s.iter().map(|onset| onset + offset.0).collect();
        let mut columns: Vec<Vec<f64>> = Vec::new();
        for phases in [self.pulse.cardiac_phases(&times_s), self.breath.respiratory_phases(&times_s)] {
            for order in RETROICOR_ORDERS {
                columns.push(phases.iter().map(|phase| (order * phase).sin()).collect());
                columns.push(phases.iter().map(|phase| (order * phase).cos()).collect());
            }
        }
        from_columns(times_s.len(), &columns)
    }

    /// Respiration volume and heart rate, each demeaned and convolved with its response function.
    pub fn slow_effects(&self) -> [Vec<f64>; 2] {
        let volume = self.convolved(&self.breath, Rhythm::volume, respiration_response);
        let rate = self.convolved(&self.pulse, Rhythm::rate, cardiac_response);
        [volume, rate]
    }

    /// At each frame, the response to what `measure` has given for a rhythm until then.
    fn convolved(&self, rhythm: &Rhythm, measure: fn(&Rhythm, f64) -> f64, response: fn(f64) -> f64) -> Vec<f64> {
        let Seconds(step_s) = RESPONSE_STEP;
        let start_s = rhythm.channel.start_s;
        let steps = ((rhythm.channel.end_s() - start_s) / step_s) as usize;
        let values: Vec<f64> = (0..steps).map(|step| measure(rhythm, start_s + step as f64 * step_s)).collect();
        let centre = mean(values.iter().copied());
        let kernel: Vec<f64> = (0..RESPONSE_STEPS).map(|lag| response(lag as f64 * step_s) * step_s).collect();

        let at_frame = |onset_s: &f64| {
            let now = ((onset_s + self.reference.0 - start_s) / step_s).round().max(0.0) as usize;
            let latest_first = values.iter().take(now + 1).rev();
            latest_first.zip(&kernel).map(|(value, weight)| (value - centre) * weight).sum()
        };
        self.onsets_s.iter().map(at_frame).collect()
    }
}

/// The respiration response function of Birn et al. (2008), `t` seconds after a breath.
fn respiration_response(t: f64) -> f64 {
    0.6 * t.powf(2.1) * (-t / 1.6).exp() - 0.0023 * t.powf(3.54) * (-t / 4.25).exp()
}

/// The cardiac response function of Chang et al. (2009), `t` seconds after a change of rate.
fn cardiac_response(t: f64) -> f64 {
    0.6 * t.powf(2.7) * (-t / 1.6).exp() - 16.0 / (18.0 * PI).sqrt() * (-(t - 12.0).powi(2) / 18.0).exp()
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::journal::Kind;
    use crate::species::Species;

    const SAMPLES_PER_SECOND: usize = 50;
    const PULSE_HZ: f64 = 1.13;
    const BREATH_HZ: f64 = 0.23;

    fn cosine(hz: f64, seconds: usize) -> Channel {
        let rate = SAMPLES_PER_SECOND as f64;
        let samples = (0..seconds * SAMPLES_PER_SECOND).map(|sample| (TAU * hz * sample as f64 / rate).cos());
        Channel { source: "p.tsv.gz".into(), samples: samples.collect(), hz: rate, start_s: 0.0 }
    }

    /// With steady breathing, for 100 frames of 2 s.
    fn analyse(pulse: Channel) -> Result<Physiology> {
        Physiology::new(
            [Some(pulse), Some(cosine(BREATH_HZ, 200))],
            Species::Human.rhythms_hz(),
            0..100,
            Seconds(2.0),
            Seconds(1.0),
        )
    }

    fn warnings(pulse: Channel) -> String {
        analyse(pulse).unwrap().journal.texts(Kind::Warning).join(" ")
    }

    #[test]
    fn steady_rhythms_give_their_analytic_phases_and_rates() {
        let physiology = analyse(cosine(PULSE_HZ, 200)).unwrap();
        let regressors = physiology.retroicor(Seconds(0.4));
        for frame in 3..97 {
            let seconds = 2.0 * frame as f64 + 0.4;
            let cardiac_phase = TAU * PULSE_HZ * seconds;
            assert!((regressors[[frame, 0]] - cardiac_phase.sin()).abs() < 0.02);
            assert!((regressors[[frame, 3]] - (2.0 * cardiac_phase).cos()).abs() < 0.04);
            // The equalised phase of a cosine runs evenly, from its trough.
            assert!((regressors[[frame, 4]] + (TAU * BREATH_HZ * seconds).sin()).abs() < 0.05);
            assert!((physiology.pulse.rate(seconds) - 60.0 * PULSE_HZ).abs() < 0.1);
        }
        assert!(physiology.journal.texts(Kind::Warning).is_empty());
    }

    #[test]
    fn a_gap_is_reported() {
        let mut pulse = cosine(PULSE_HZ, 200);
        pulse.samples[50 * SAMPLES_PER_SECOND..58 * SAMPLES_PER_SECOND].fill(f64::NAN);
        assert!(warnings(pulse).contains("1 gap of 8.0 s"));
    }

    #[test]
    fn clipping_is_reported() {
        let mut pulse = cosine(PULSE_HZ, 200);
        for sample in &mut pulse.samples {
            *sample = sample.min(0.8);
        }
        assert!(warnings(pulse).contains("clipped"));
    }

    #[test]
    fn a_short_recording_is_refused() {
        let error = analyse(cosine(PULSE_HZ, 150)).err().unwrap();
        assert!(error.to_string().contains("p.tsv.gz is too short"));
    }
}
