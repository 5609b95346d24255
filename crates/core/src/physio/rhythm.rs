//! The cycles of a pulse or of breathing, and their phase, depth and rate at any time.
//!
//! The limits for finding peaks are restmap's own choice.

use std::f64::consts::{PI, TAU};

use anyhow::{Result, ensure};

use super::channel::{Channel, Rates, ScanTimes};
use crate::journal::{Journal, count};
use crate::numeric::summary::{quantile, variance, vertex};
use crate::units::{Hertz, Seconds};

/// A recording needs more samples than this, and so many in its slowest possible cycle.
const TOO_FEW_SAMPLES: usize = 100;
const FEWEST_SAMPLES_PER_CYCLE: f64 = 4.0;

/// Peaks are looked for after filtering between these multiples of the usual rate.
const DRIFT_BELOW: f64 = 0.3;
const NOISE_ABOVE: f64 = 4.0;

/// A peak rises by more than this share of the median rise among so many maxima on either side.
const LEAST_LOCAL_RISE: f64 = 0.25;
const LOCAL_MAXIMA: usize = 5;
/// It also rises by more than this share of the median rise of all, so that ripples in a long gap are no peaks.
const LEAST_OVERALL_RISE: f64 = 0.05;

const FEWEST_PEAKS: usize = 5;

/// An interval of more usual cycles than this has probably lost a peak.
const LONGEST_INTERVAL: f64 = 1.8;

/// The window for respiration volume and heart rate (Chang et al., 2009).
const WINDOW: Seconds = Seconds(6.0);

/// A channel with its cycles.
pub struct Rhythm {
    /// Gaps are bridged.
    pub channel: Channel,
    /// The samples without drift and noise.
    smooth: Vec<f64>,
    /// Ascending; at least five.
    pub peaks_s: Vec<f64>,
}

impl Rhythm {
    /// Finds the peaks of a rhythm with one of these rates. A peak is the highest point within half a usual cycle on
    /// either side, and rises by at least a quarter of what its neighbours do. `name` is that of the channel's column.
    pub(super) fn detect(
        channel: &Channel,
        name: &str,
        rates: Rates,
        scan: ScanTimes,
        journal: &mut Journal,
    ) -> Result<Self> {
        ensure!(
            channel.hz >= FEWEST_SAMPLES_PER_CYCLE * rates.lowest.0 && channel.samples.len() > TOO_FEW_SAMPLES,
            "the {name} recording in {} has too few samples",
            channel.source
        );
        channel.inspect(name, scan, journal)?;
        let channel = channel.tidied(scan);

        let Hertz(usual_hz) = channel.usual_rate(rates)?;
        let around_usual = Rates { lowest: Hertz(DRIFT_BELOW * usual_hz), highest: Hertz(NOISE_ABOVE * usual_hz) };
        let smooth = channel.filtered(around_usual)?;
        let half_cycle = ((0.5 * channel.hz / usual_hz) as usize).max(1);
        let mut peaks_s = Vec::new();
        for peak in prominent(&maxima(&smooth, half_cycle)) {
            // The parabola through three samples places the peak between them.
            let offset = vertex([smooth[peak - 1], smooth[peak], smooth[peak + 1]]);
            peaks_s.push(channel.time(peak) + offset / channel.hz);
        }
        ensure!(
            peaks_s.len() >= FEWEST_PEAKS,
            "the {name} recording in {} shows no rhythm: {} peaks were found",
            channel.source,
            peaks_s.len()
        );
        report_cycles(name, &peaks_s, journal);
        Ok(Self { channel, smooth, peaks_s })
    }

    /// 2π(t − t₁)/(t₂ − t₁) between peaks; the first and last cycle repeat beyond the ends.
    pub(super) fn cardiac_phases(&self, times_s: &[f64]) -> Vec<f64> {
        let phase = |&seconds: &f64| {
            let next = self.peaks_s.partition_point(|&peak| peak <= seconds).clamp(1, self.peaks_s.len() - 1);
            let start_s = self.peaks_s[next - 1];
            TAU * (seconds - start_s) / (self.peaks_s[next] - start_s)
        };
        times_s.iter().map(phase).collect()
    }

    /// π · F(R) · sign(dR/dt), with F the cumulative histogram of the belt's amplitude R.
    pub(super) fn respiratory_phases(&self, times_s: &[f64]) -> Vec<f64> {
        let belt = &self.channel.samples;
        let mut sorted = belt.clone();
        sorted.sort_unstable_by(f64::total_cmp);
        let phase = |&seconds: &f64| {
            let sample = self.channel.sample(seconds).clamp(1, belt.len() - 2);
            let not_higher = sorted.partition_point(|&value| value <= belt[sample]);
            let slope = self.smooth[sample + 1] - self.smooth[sample - 1];
            (PI * not_higher as f64 / belt.len() as f64).copysign(slope)
        };
        times_s.iter().map(phase).collect()
    }

    /// The standard deviation in a centred window.
    pub fn volume(&self, seconds: f64) -> f64 {
        let window = self.channel.between(seconds - WINDOW.0 / 2.0, seconds + WINDOW.0 / 2.0);
        variance(window.iter().copied()).sqrt()
    }

    /// Cycles a minute, from the intervals that reach into a centred window.
    pub fn rate(&self, seconds: f64) -> f64 {
        let peaks_before = |time_s: f64| self.peaks_s.partition_point(|&peak| peak < time_s);
        // The last peak before the window and the first after it; beyond either end, those of the nearest interval.
        let first = peaks_before(seconds - WINDOW.0 / 2.0).saturating_sub(1).min(self.peaks_s.len() - 2);
        let last = peaks_before(seconds + WINDOW.0 / 2.0).clamp(1, self.peaks_s.len() - 1);
        60.0 * (last - first) as f64 / (self.peaks_s[last] - self.peaks_s[first])
    }
}

/// A sample that is the highest within some reach on either side.
struct Maximum {
    sample: usize,
    /// Above the lowest sample within that reach.
    rise: f64,
}

/// Neither the first nor the last sample is one, and of a plateau only the start.
fn maxima(values: &[f64], reach: usize) -> Vec<Maximum> {
    let last = values.len() - 1;
    let mut maxima = Vec::new();
    for sample in 1..last {
        let value = values[sample];
        let around = &values[sample.saturating_sub(reach)..=(sample + reach).min(last)];
        let is_turning = value > values[sample - 1] && value >= values[sample + 1];
        if is_turning && around.iter().all(|&other| other <= value) {
            let lowest = around.iter().copied().fold(f64::MAX, f64::min);
            maxima.push(Maximum { sample, rise: value - lowest });
        }
    }
    maxima
}

/// The samples of the maxima that rise far enough to be peaks.
fn prominent(maxima: &[Maximum]) -> Vec<usize> {
    let median_rise = |maxima: &[Maximum]| quantile(maxima.iter().map(|maximum| maximum.rise), 0.5);
    let overall_floor = LEAST_OVERALL_RISE * median_rise(maxima);
    let mut peaks = Vec::new();
    for (number, maximum) in maxima.iter().enumerate() {
        let local = &maxima[number.saturating_sub(LOCAL_MAXIMA)..maxima.len().min(number + LOCAL_MAXIMA + 1)];
        if maximum.rise > overall_floor.max(LEAST_LOCAL_RISE * median_rise(local)) {
            peaks.push(maximum.sample);
        }
    }
    peaks
}

fn report_cycles(name: &str, peaks_s: &[f64], journal: &mut Journal) {
    let intervals_s: Vec<f64> = peaks_s.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let usual_s = quantile(intervals_s.iter().copied(), 0.5);
    journal.note(format!("the {name} recording has {} cycles, at {:.1} a minute", peaks_s.len(), 60.0 / usual_s));
    let gaps = intervals_s.iter().filter(|&&interval| interval > LONGEST_INTERVAL * usual_s).count();
    if gaps > 0 {
        journal.warn(format!(
            "the {name} recording has {} of over {LONGEST_INTERVAL} usual cycles without a peak",
            count(gaps, "gap")
        ));
    }
}
