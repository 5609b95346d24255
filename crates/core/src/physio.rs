//! Regressors from pulse and breathing: RETROICOR (Glover et al., 2000), and respiration volume and heart rate
//! (Birn et al., 2008; Chang et al., 2009).

use std::f64::consts::{PI, TAU};

use anyhow::{Context, Result, ensure};
use ndarray::Array2;

use crate::journal::{Journal, count};
use crate::numeric::band::Band;
use crate::numeric::butterworth::Butterworth;
use crate::numeric::spectrum::Fourier;
use crate::numeric::summary::{mean, quantile, variance};

/// Faster recordings are averaged down to about this.
const WORKING_HZ: f64 = 100.0;
const WINDOW_S: f64 = 6.0;

/// One recorded channel. Time 0 is the start of the first frame.
#[derive(Clone)]
pub struct Channel {
    pub source: String,
    pub samples: Vec<f64>,
    pub hz: f64,
    pub start_s: f64,
}

/// A channel with its cycles.
pub struct Rhythm {
    /// Gaps are bridged.
    pub channel: Channel,
    /// Without drift and noise.
    smooth: Vec<f64>,
    pub peaks_s: Vec<f64>,
}

impl Channel {
    pub fn time(&self, sample: usize) -> f64 {
        self.start_s + sample as f64 / self.hz
    }

    pub fn sample(&self, seconds: f64) -> usize {
        (((seconds - self.start_s) * self.hz).round().max(0.0) as usize).min(self.samples.len() - 1)
    }

    /// Checks the recording against the scan, and reports what is wrong with it.
    fn inspect(&self, name: &str, [from, to]: [f64; 2], tr_s: f64, journal: &mut Journal) -> Result<()> {
        let (start, end) = (self.start_s, self.time(self.samples.len()));
        let missing = (start - from).max(to - end);
        let span = format!("runs from {start:.1} to {end:.1} s, but the scan from {from:.1} to {to:.1} s");
        ensure!(
            missing <= tr_s.max(1.0),
            "the {name} recording in {} is too short: it {span}\n  help: check StartTime and SamplingFrequency",
            self.source
        );
        if missing > 0.1 {
            journal.warn(format!("the {name} recording is a little short: it {span}; its ends were continued"));
        }
        let during = &self.samples[self.sample(from)..=self.sample(to)];
        let stretches = during.chunk_by(|a, b| a == b || a.is_nan() && b.is_nan());
        let gaps: Vec<f64> = stretches
            .filter(|run| run[0].is_nan() || run.len() as f64 >= 3.0 * self.hz)
            .map(|run| run.len() as f64 / self.hz)
            .collect();
        let lost: f64 = gaps.iter().sum();
        ensure!(
            lost < 0.5 * (to - from),
            "the {name} recording in {} is missing or flat for {lost:.0} s, over half of the scan",
            self.source
        );
        if !gaps.is_empty() {
            journal.warn(format!(
                "the {name} recording has {} of {lost:.1} s in all, where it is missing or flat",
                count(gaps.len(), "gap")
            ));
        }
        let ends = [0.0, 1.0].map(|share| quantile(during.iter().copied(), share));
        let clipped = during.windows(2).filter(|pair| pair[0] == pair[1] && ends.contains(&pair[0])).count() as f64
            / during.len() as f64;
        if clipped > 0.005 {
            journal.warn(format!(
                "the {name} recording is clipped: {:.1}% of its samples stay at its lowest or highest value",
                100.0 * clipped
            ));
        }
        Ok(())
    }

    /// The part around the scan, no faster than needed, with gaps bridged.
    fn tidied(&self, [from, to]: [f64; 2]) -> Self {
        let (step, first) = (((self.hz / WORKING_HZ) as usize).max(1), self.sample(from - 60.0));
        let averaged: Vec<f64> = self.samples[first..=self.sample(to + 30.0)]
            .chunks(step)
            .map(|chunk| mean(chunk.iter().copied()))
            .collect();
        let mut filled = crate::numeric::from_columns(averaged.len(), &[&averaged]);
        crate::censor::Censoring::new(averaged.iter().map(|value| value.is_nan()).collect()).fill(&mut filled);
        let start_s = self.time(first) + (step - 1) as f64 / 2.0 / self.hz;
        Self { source: self.source.clone(), samples: filled.into_iter().collect(), hz: self.hz / step as f64, start_s }
    }

    fn filtered(&self, low: f64, high: f64) -> Result<Vec<f64>> {
        let mut series = crate::numeric::from_columns(self.samples.len(), &[&self.samples]);
        Butterworth::new(2, Band::new(low, high.min(0.45 * self.hz))?, 1.0 / self.hz)?.apply(&mut series);
        Ok(series.into_iter().collect())
    }

    /// The frequency within a range around which the recording has most power.
    fn usual_hz(&self, [low, high]: [f64; 2]) -> Result<f64> {
        let length = self.samples.len();
        let spectrum =
            Fourier::new(length).forward(&crate::numeric::from_columns(length, &[self.filtered(low, high)?]));
        let bin = |hz: f64| ((hz * length as f64 / self.hz) as usize).min(length / 2);
        let around =
            |hz: f64| (2 * bin(0.92 * hz)..2 * bin(1.08 * hz)).map(|row| spectrum[[row, 0]].powi(2)).sum::<f64>();
        let candidates = (0..=100).map(|step| low * (high / low).powf(f64::from(step) / 100.0));
        let best = candidates.max_by(|&a, &b| around(a).total_cmp(&around(b))).unwrap_or(low);
        // A sharp pulse can have more power in its second harmonic than in its first.
        Ok(if best / 2.0 >= low && around(best / 2.0) > 0.4 * around(best) { best / 2.0 } else { best })
    }
}

impl Rhythm {
    /// Finds the peaks of a rhythm whose rate lies in `range_hz`. A peak is the highest point within half a usual
    /// cycle on either side, and rises by at least a quarter of what its neighbours do.
    pub fn detect(
        channel: &Channel,
        name: &str,
        range_hz: [f64; 2],
        scan_s: [f64; 2],
        tr_s: f64,
        journal: &mut Journal,
    ) -> Result<Self> {
        ensure!(
            channel.hz >= 4.0 * range_hz[0] && channel.samples.len() > 100,
            "the {name} recording in {} has too few samples",
            channel.source
        );
        channel.inspect(name, scan_s, tr_s, journal)?;
        let channel = channel.tidied(scan_s);
        let usual = channel.usual_hz(range_hz)?;
        let smooth = channel.filtered(0.3 * usual, 4.0 * usual)?;
        let (reach, last) = (((0.5 * channel.hz / usual) as usize).max(1), smooth.len() - 1);
        let around = |i: usize| &smooth[i.saturating_sub(reach)..=(i + reach).min(last)];
        let is_top = |&i: &usize| {
            smooth[i] > smooth[i - 1] && smooth[i] >= smooth[i + 1] && around(i).iter().all(|&other| other <= smooth[i])
        };
        let tops: Vec<usize> = (1..last).filter(is_top).collect();
        let rises: Vec<f64> =
            tops.iter().map(|&i| smooth[i] - around(i).iter().copied().fold(f64::MAX, f64::min)).collect();
        let floor = 0.05 * quantile(rises.iter().copied(), 0.5);
        let is_peak = |&k: &usize| {
            rises[k]
                > floor.max(0.25 * quantile(rises[k.saturating_sub(5)..rises.len().min(k + 6)].iter().copied(), 0.5))
        };
        let refined = |i: usize| {
            channel.time(i) + crate::numeric::summary::vertex([smooth[i - 1], smooth[i], smooth[i + 1]]) / channel.hz
        };
        let peaks_s: Vec<f64> = (0..tops.len()).filter(is_peak).map(|k| refined(tops[k])).collect();
        ensure!(
            peaks_s.len() >= 5,
            "the {name} recording in {} shows no rhythm: {} peaks were found",
            channel.source,
            peaks_s.len()
        );

        let intervals: Vec<f64> = peaks_s.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let median = quantile(intervals.iter().copied(), 0.5);
        journal.note(format!("the {name} recording has {} cycles, at {:.1} a minute", peaks_s.len(), 60.0 / median));
        let long = intervals.iter().filter(|&&interval| interval > 1.8 * median).count();
        if long > 0 {
            journal.warn(format!(
                "the {name} recording has {} of over 1.8 usual cycles without a peak",
                count(long, "gap")
            ));
        }
        Ok(Self { channel, smooth, peaks_s })
    }

    /// 2π(t − t₁)/(t₂ − t₁) between peaks; the first and last cycle repeat beyond the ends.
    fn cardiac_phase(&self, seconds: f64) -> f64 {
        let next = self.peaks_s.partition_point(|&peak| peak <= seconds).clamp(1, self.peaks_s.len() - 1);
        TAU * (seconds - self.peaks_s[next - 1]) / (self.peaks_s[next] - self.peaks_s[next - 1])
    }

    /// π · F(R) · sign(dR/dt), with F the cumulative histogram of the belt's amplitude.
    fn respiratory_phases(&self, times: &[f64]) -> Vec<f64> {
        let (belt, mut sorted) = (&self.channel.samples, self.channel.samples.clone());
        sorted.sort_unstable_by(f64::total_cmp);
        let phase = |&seconds: &f64| {
            let i = self.channel.sample(seconds).clamp(1, belt.len() - 2);
            (PI * sorted.partition_point(|&value| value <= belt[i]) as f64 / belt.len() as f64)
                .copysign(self.smooth[i + 1] - self.smooth[i - 1])
        };
        times.iter().map(phase).collect()
    }

    /// The standard deviation in a centred window.
    pub fn volume(&self, seconds: f64) -> f64 {
        let [from, to] = [-0.5, 0.5].map(|side| self.channel.sample(seconds + side * WINDOW_S));
        variance(self.channel.samples[from..=to].iter().copied()).sqrt()
    }

    /// Cycles a minute, from the intervals that reach into a centred window.
    pub fn rate(&self, seconds: f64) -> f64 {
        let [from, to] = [-0.5, 0.5].map(|side| self.peaks_s.partition_point(|&peak| peak < seconds + side * WINDOW_S));
        let (first, last) = (from.saturating_sub(1).min(self.peaks_s.len() - 2), to.clamp(1, self.peaks_s.len() - 1));
        60.0 * (last - first) as f64 / (self.peaks_s[last] - self.peaks_s[first])
    }
}

fn respiration_response(t: f64) -> f64 {
    0.6 * t.powf(2.1) * (-t / 1.6).exp() - 0.0023 * t.powf(3.54) * (-t / 4.25).exp()
}

fn cardiac_response(t: f64) -> f64 {
    0.6 * t.powf(2.7) * (-t / 1.6).exp() - 16.0 / (18.0 * PI).sqrt() * (-(t - 12.0).powi(2) / 18.0).exp()
}

/// A run's pulse and breathing, and when its frames were taken.
pub struct Physiology {
    pub pulse: Rhythm,
    pub breath: Rhythm,
    /// When each frame after the dummy scans starts.
    pub onsets_s: Vec<f64>,
    /// When, within a frame, its values hold.
    pub reference_s: f64,
    pub journal: Journal,
}

impl Physiology {
    /// `channels` are pulse and belt, and `ranges_hz` the rates that each can have.
    pub fn new(
        channels: [Option<Channel>; 2],
        ranges_hz: [[f64; 2]; 2],
        frames: std::ops::Range<usize>,
        tr_s: f64,
        reference_s: f64,
    ) -> Result<Self> {
        let (scan_s, mut journal) = ([frames.start, frames.end].map(|frame| frame as f64 * tr_s), Journal::default());
        let mut rhythm = |slot: usize, name: &str| {
            let channel = channels[slot]
                .as_ref()
                .with_context(|| format!("the run has no _physio.tsv.gz with a `{name}` column"))?;
            Rhythm::detect(channel, name, ranges_hz[slot], scan_s, tr_s, &mut journal)
        };
        let (pulse, breath) = (rhythm(0, "cardiac")?, rhythm(1, "respiratory")?);
        Ok(Self { pulse, breath, onsets_s: frames.map(|frame| frame as f64 * tr_s).collect(), reference_s, journal })
    }

    /// Sines and cosines of orders 1 and 2 of both phases, `offset_s` into each frame: cardiac first.
    pub fn retroicor(&self, offset_s: f64) -> Array2<f64> {
        let times: Vec<f64> = self.onsets_s.iter().map(|onset| onset + offset_s).collect();
        let phases = [
            times.iter().map(|&seconds| self.pulse.cardiac_phase(seconds)).collect(),
            self.breath.respiratory_phases(&times),
        ];
        Array2::from_shape_fn((times.len(), 8), |(t, k)| {
            let angle = (k / 2 % 2 + 1) as f64 * phases[k / 4][t];
            if k % 2 == 0 { angle.sin() } else { angle.cos() }
        })
    }

    /// Respiration volume and heart rate, each demeaned and convolved with its response function.
    pub fn slow_effects(&self) -> [Vec<f64>; 2] {
        const STEP_S: f64 = 0.25;
        const LENGTH: usize = 240;
        let convolved = |rhythm: &Rhythm, value: fn(&Rhythm, f64) -> f64, response: fn(f64) -> f64| {
            let (start, end) = (rhythm.channel.start_s, rhythm.channel.time(rhythm.channel.samples.len()));
            let values: Vec<f64> = (0..((end - start) / STEP_S) as usize)
                .map(|step| value(rhythm, start + step as f64 * STEP_S))
                .collect();
            let (centre, kernel): (f64, Vec<f64>) =
                (mean(values.iter().copied()), (0..LENGTH).map(|lag| response(lag as f64 * STEP_S) * STEP_S).collect());
            let at = |onset: &f64| {
                let now =
                    (((onset + self.reference_s - start) / STEP_S).round().max(0.0) as usize).min(values.len() - 1);
                values[..=now].iter().rev().zip(&kernel).map(|(value, weight)| (value - centre) * weight).sum()
            };
            self.onsets_s.iter().map(at).collect()
        };
        [
            convolved(&self.breath, Rhythm::volume, respiration_response),
            convolved(&self.pulse, Rhythm::rate, cardiac_response),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::journal::Kind;

    fn channel(hz: f64, seconds: usize, change: impl Fn(f64, f64) -> f64) -> Option<Channel> {
        let wave = |i: usize| change(i as f64 / 50.0, (TAU * hz * i as f64 / 50.0).cos());
        Some(Channel {
            source: "p.tsv.gz".into(),
            samples: (0..seconds * 50).map(wave).collect(),
            hz: 50.0,
            start_s: 0.0,
        })
    }

    fn analyse(pulse: Option<Channel>) -> Result<Physiology> {
        Physiology::new([pulse, channel(0.23, 200, |_, value| value)], [[0.6, 3.0], [0.1, 0.8]], 0..100, 2.0, 1.0)
    }

    #[test]
    fn steady_rhythms_give_their_analytic_phases_and_rates() {
        let physiology = analyse(channel(1.13, 200, |_, value| value)).unwrap();
        let regressors = physiology.retroicor(0.4);
        for t in 3..97 {
            let seconds = 2.0 * t as f64 + 0.4;
            assert!(
                (regressors[[t, 0]] - (TAU * 1.13 * seconds).sin()).abs() < 0.02
                    && (regressors[[t, 3]] - (2.0 * TAU * 1.13 * seconds).cos()).abs() < 0.04
            );
            // The equalised phase of a cosine runs evenly, from its trough.
            assert!((regressors[[t, 4]] + (TAU * 0.23 * seconds).sin()).abs() < 0.05);
            assert!((physiology.pulse.rate(seconds) - 67.8).abs() < 0.1);
        }
        assert!(physiology.journal.texts(Kind::Warning).is_empty());
    }

    #[test]
    fn gaps_clipping_and_a_short_recording_are_reported() {
        let warnings = |change: fn(f64, f64) -> f64| {
            analyse(channel(1.13, 200, change)).unwrap().journal.texts(Kind::Warning).join(" ")
        };
        assert!(
            warnings(|seconds, value| if (50.0..58.0).contains(&seconds) { f64::NAN } else { value })
                .contains("1 gap of 8.0 s")
        );
        assert!(warnings(|_, value| value.min(0.8)).contains("clipped"));
        assert!(
            analyse(channel(1.13, 150, |_, value| value)).err().unwrap().to_string().contains("p.tsv.gz is too short")
        );
    }
}
