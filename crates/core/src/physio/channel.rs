//! One recorded channel: checking it, and preparing it for the search for its peaks.
//!
//! The limits in this file are restmap's own choice.

use anyhow::{Result, ensure};
use ndarray::Array2;

use crate::censor::Censoring;
use crate::journal::{Journal, count};
use crate::numeric::band::Band;
use crate::numeric::butterworth::Butterworth;
use crate::numeric::from_columns;
use crate::numeric::spectrum::Fourier;
use crate::numeric::summary::{mean, quantile};
use crate::units::{Hertz, Seconds};

/// A recording may miss one frame at either end of the scan, or this much if that is more.
const MOST_MISSING: Seconds = Seconds(1.0);
/// Missing less than this is not worth a warning.
const NEGLIGIBLY_MISSING: Seconds = Seconds(0.1);
/// A value that stays the same for this long means that the sensor was off.
const FLAT_FOR: Seconds = Seconds(3.0);
/// A recording is clipped if a larger share of its samples stays at its lowest or highest value.
const MOST_CLIPPED: f64 = 0.005;

/// Faster recordings are averaged down to about this.
const WORKING_RATE: Hertz = Hertz(100.0);
/// How much is kept from before the scan, for the response functions, and from after it, for the filters to settle.
const KEPT_BEFORE: Seconds = Seconds(60.0);
const KEPT_AFTER: Seconds = Seconds(30.0);

const FILTER_ORDER: usize = 2;
/// A filter's band ends at this share of the sampling rate at most, which is just short of Nyquist.
const HIGHEST_EDGE: f64 = 0.45;

/// The usual rate is looked for in so many equal steps on a logarithmic scale.
const RATE_STEPS: u32 = 100;
/// A rhythm wanders, so the power at a rate is that between these multiples of it.
const SLOWER: f64 = 0.92;
const FASTER: f64 = 1.08;
/// The strongest rate is taken for a second harmonic if half that rate has over this share of its power.
const FUNDAMENTAL_SHARE: f64 = 0.4;

/// One recorded channel. Time 0 is the start of the first frame.
#[derive(Clone)]
pub struct Channel {
    /// The file's name, for messages.
    pub source: String,
    /// NaN where one is missing.
    pub samples: Vec<f64>,
    /// The sampling rate.
    pub hz: f64,
    /// The time of the first sample.
    pub start_s: f64,
}

/// When the frames that are analysed were taken.
#[derive(Clone, Copy)]
pub(super) struct ScanTimes {
    pub(super) start: Seconds,
    pub(super) end: Seconds,
    pub(super) repetition_time: Seconds,
}

/// The rates that a rhythm can have.
#[derive(Clone, Copy)]
pub(super) struct Rates {
    pub(super) lowest: Hertz,
    pub(super) highest: Hertz,
}

impl Channel {
    /// When a sample was taken, in seconds.
    pub fn time(&self, sample: usize) -> f64 {
        self.start_s + sample as f64 / self.hz
    }

    /// The number of the sample nearest to a time.
    pub fn sample(&self, seconds: f64) -> usize {
        let nearest = ((seconds - self.start_s) * self.hz).round().max(0.0) as usize;
        nearest.min(self.samples.len() - 1)
    }

    pub(super) fn end_s(&self) -> f64 {
        self.time(self.samples.len())
    }

    /// The samples from one time to another, both included.
    pub(super) fn between(&self, from_s: f64, to_s: f64) -> &[f64] {
        &self.samples[self.sample(from_s)..=self.sample(to_s)]
    }

    /// Checks the recording against the scan, and reports what is wrong with it. `name` is that of its column.
    pub(super) fn inspect(&self, name: &str, scan: ScanTimes, journal: &mut Journal) -> Result<()> {
        self.check_length(name, scan, journal)?;
        self.check_gaps(name, scan, journal)?;
        let clipped = clipped_share(self.between(scan.start.0, scan.end.0));
        if clipped > MOST_CLIPPED {
            journal.warn(format!(
                "the {name} recording is clipped: {:.1}% of its samples stay at its lowest or highest value",
                100.0 * clipped
            ));
        }
        Ok(())
    }

    fn check_length(&self, name: &str, scan: ScanTimes, journal: &mut Journal) -> Result<()> {
        let missing_s = (self.start_s - scan.start.0).max(scan.end.0 - self.end_s());
        let spans = format!(
            "runs from {:.1} to {:.1} s, but the scan from {:.1} to {:.1} s",
            self.start_s,
            self.end_s(),
            scan.start,
            scan.end
        );
        ensure!(
            missing_s <= scan.repetition_time.0.max(MOST_MISSING.0),
            "the {name} recording in {} is too short: it {spans}\n  help: check StartTime and SamplingFrequency",
            self.source
        );
        if missing_s > NEGLIGIBLY_MISSING.0 {
            journal.warn(format!("the {name} recording is a little short: it {spans}; its ends were continued"));
        }
        Ok(())
    }

    fn check_gaps(&self, name: &str, scan: ScanTimes, journal: &mut Journal) -> Result<()> {
        let is_same = |a: &f64, b: &f64| a == b || (a.is_nan() && b.is_nan());
        let mut gaps = 0;
        let mut lost_s = 0.0;
        for stretch in self.between(scan.start.0, scan.end.0).chunk_by(is_same) {
            if stretch[0].is_nan() || stretch.len() as f64 >= FLAT_FOR.0 * self.hz {
                gaps += 1;
                lost_s += stretch.len() as f64 / self.hz;
            }
        }
        ensure!(
            lost_s < 0.5 * (scan.end.0 - scan.start.0),
            "the {name} recording in {} is missing or flat for {lost_s:.0} s, over half of the scan",
            self.source
        );
        if gaps > 0 {
            journal.warn(format!(
                "the {name} recording has {} of {lost_s:.1} s in all, where it is missing or flat",
                count(gaps, "gap")
            ));
        }
        Ok(())
    }

    /// The part around the scan, no faster than needed, with gaps bridged.
    pub(super) fn tidied(&self, scan: ScanTimes) -> Self {
        let first = self.sample(scan.start.0 - KEPT_BEFORE.0);
        let last = self.sample(scan.end.0 + KEPT_AFTER.0);
        let factor = ((self.hz / WORKING_RATE.0) as usize).max(1);
        let averages: Vec<f64> =
            self.samples[first..=last].chunks(factor).map(|some| mean(some.iter().copied())).collect();

        let gaps = Censoring::new(averages.iter().map(|value| value.is_nan()).collect());
        let mut bridged = as_column(&averages);
        gaps.fill(&mut bridged);
        Self {
            source: self.source.clone(),
            samples: bridged.into_iter().collect(),
            hz: self.hz / factor as f64,
            // An average holds for the middle of its samples.
            start_s: self.time(first) + (factor - 1) as f64 / 2.0 / self.hz,
        }
    }

    /// The samples, with only these rates left in them.
    pub(super) fn filtered(&self, rates: Rates) -> Result<Vec<f64>> {
        let band = Band::new(rates.lowest.0, rates.highest.0.min(HIGHEST_EDGE * self.hz))?;
        let mut series = as_column(&self.samples);
        Butterworth::new(FILTER_ORDER, band, Seconds(1.0 / self.hz))?.apply(&mut series);
        Ok(series.into_iter().collect())
    }

    /// Of these rates, the one around which the recording has most power.
    pub(super) fn usual_rate(&self, rates: Rates) -> Result<Hertz> {
        let len = self.samples.len();
        let spectrum = Fourier::new(len).forward(&as_column(&self.filtered(rates)?));
        let row_of = |hz: f64| 2 * ((hz * len as f64 / self.hz) as usize).min(len / 2);
        let power_around =
            |hz: f64| -> f64 { (row_of(SLOWER * hz)..row_of(FASTER * hz)).map(|row| spectrum[[row, 0]].powi(2)).sum() };

        let lowest = rates.lowest.0;
        let ratio = rates.highest.0 / lowest;
        let candidates = (0..=RATE_STEPS).map(|step| lowest * ratio.powf(f64::from(step) / f64::from(RATE_STEPS)));
        let strongest = candidates.max_by(|&a, &b| power_around(a).total_cmp(&power_around(b))).unwrap_or(lowest);
        // A sharp pulse can have more power in its second harmonic than in its first.
        let half = strongest / 2.0;
        let is_harmonic = half >= lowest && power_around(half) > FUNDAMENTAL_SHARE * power_around(strongest);
        Ok(Hertz(if is_harmonic { half } else { strongest }))
    }
}

/// The share of samples that repeat the one before at the lowest or highest value.
fn clipped_share(samples: &[f64]) -> f64 {
    let extremes = [0.0, 1.0].map(|share| quantile(samples.iter().copied(), share));
    let clipped = samples.windows(2).filter(|pair| pair[0] == pair[1] && extremes.contains(&pair[0]));
    clipped.count() as f64 / samples.len() as f64
}

fn as_column(samples: &[f64]) -> Array2<f64> {
    from_columns(samples.len(), &[samples])
}
