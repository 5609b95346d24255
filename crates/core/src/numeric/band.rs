//! A range of frequencies.

use std::fmt;
use std::ops::Range;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::timeline::Segment;
use crate::units::{Hertz, Seconds};

/// Relative slack on a band's edges. Headers store the repetition time with seven digits, so a bin that lies on an
/// edge can miss it by this much.
const ROUNDING: f64 = 1e-6;

/// Frequencies from `low` to `high`, both included. It is written as a pair, such as `[0.01, "nyquist"]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(f64, Edge)", into = "(f64, Edge)")]
pub struct Band {
    low: Hertz,
    /// Infinite for "up to Nyquist".
    high: Hertz,
    /// Whether an upper edge beyond Nyquist stops there, and is no error.
    stops_at_nyquist: bool,
}

/// The upper edge as it is written: a number, `"nyquist"`, or `"up to 0.3"` for the lower of both.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a frequency in Hz or \"nyquist\"")]
pub enum Edge {
    Hertz(f64),
    Named(String),
}

impl Band {
    /// The conventional band of low-frequency fluctuations.
    pub const LOW_FREQUENCY: Self = Self::between(0.01, 0.1);

    /// The bands that have names of their own (Zuo et al., 2010).
    pub const NAMED: [(&str, Self); 2] =
        [("slow5", Self::between(0.01, 0.027)), ("slow4", Self::between(0.027, 0.073))];

    /// The bands of Chen et al. (2017).
    pub const DIAGNOSTIC: [(&str, Self); 3] = [
        ("low", Self::between(0.0, 0.2)),
        ("high1", Self::between(0.4, f64::INFINITY)),
        ("high2", Self::between(0.8, f64::INFINITY)),
    ];

    const fn between(low_hz: f64, high_hz: f64) -> Self {
        Self { low: Hertz(low_hz), high: Hertz(high_hz), stops_at_nyquist: false }
    }

    /// Both edges are in hertz. An infinite `high` means "up to Nyquist".
    pub fn new(low: f64, high: f64) -> Result<Self> {
        ensure!(low >= 0.0 && high > low, "a band needs 0 <= low < high, but it is {low} to {high} Hz");
        Ok(Self::between(low, high))
    }

    pub fn low(self) -> Hertz {
        self.low
    }

    /// The upper edge at this repetition time; an error if the scan cannot show it.
    pub fn high(self, repetition_time: Seconds) -> Result<Hertz> {
        let nyquist = repetition_time.nyquist();
        let may_be_cut = self.high.0.is_infinite() || self.stops_at_nyquist;
        let ends_in_time = self.high.0 <= nyquist.0 * (1.0 + ROUNDING);
        ensure!(
            self.low < nyquist && (may_be_cut || ends_in_time),
            "the band {self} reaches beyond the Nyquist frequency, {nyquist:.4} Hz at a repetition time of \
             {repetition_time} s\n  \
             help: choose a lower band with --band or in the recipe"
        );
        Ok(Hertz(self.high.0.min(nyquist.0)))
    }

    /// Whether nothing above the band is left to remove.
    pub fn reaches_nyquist(self, repetition_time: Seconds) -> bool {
        self.high.0 >= repetition_time.nyquist().0 * (1.0 - ROUNDING)
    }

    /// The DFT bins inside the band, counted from the first one above zero frequency.
    pub fn bins(self, segment: Segment) -> Result<Range<usize>> {
        let Segment { frames, repetition_time } = segment;
        // Bin k of the DFT has k cycles in the whole scan.
        let duration = segment.duration();
        let fewest_cycles = self.low.0 * duration.0 * (1.0 - ROUNDING);
        let most_cycles = self.high(repetition_time)?.0 * duration.0 * (1.0 + ROUNDING);
        let first = (fewest_cycles.ceil() as usize).max(1);
        let last = (most_cycles.floor() as usize).min(frames / 2);
        ensure!(
            first <= last,
            "the band {self} holds no frequency of this scan: {frames} frames of {repetition_time} s give steps of \
             {:.4} Hz\n  \
             help: choose a wider band",
            segment.frequency_step()
        );
        Ok(first - 1..last)
    }
}

impl TryFrom<(f64, Edge)> for Band {
    type Error = anyhow::Error;

    fn try_from((low, high): (f64, Edge)) -> Result<Self> {
        let name = match high {
            Edge::Hertz(high) => return Self::new(low, high),
            Edge::Named(name) => name,
        };
        if let Some(number) = name.strip_prefix("up to ")
            && let Ok(high) = number.parse()
        {
            return Ok(Self { stops_at_nyquist: true, ..Self::new(low, high)? });
        }
        ensure!(name.eq_ignore_ascii_case("nyquist"), "a band ends at a number or \"nyquist\", not \"{name}\"");
        Self::new(low, f64::INFINITY)
    }
}

impl From<Band> for (f64, Edge) {
    fn from(band: Band) -> Self {
        let high = if band.high.0.is_infinite() {
            Edge::Named("nyquist".into())
        } else if band.stops_at_nyquist {
            Edge::Named(format!("up to {}", band.high))
        } else {
            Edge::Hertz(band.high.0)
        };
        (band.low.0, high)
    }
}

impl fmt::Display for Band {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { low, high, stops_at_nyquist } = *self;
        if high.0.is_infinite() {
            write!(formatter, "{low} Hz to Nyquist")
        } else if stops_at_nyquist {
            write!(formatter, "{low} to {high} Hz (or to Nyquist, if lower)")
        } else {
            write!(formatter, "{low} to {high} Hz")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edges_survive_a_single_precision_repetition_time() {
        for step in [0.8, f64::from(0.8_f32), 0.8 - 1e-8] {
            assert_eq!(Band::LOW_FREQUENCY.bins(Segment::new(250, Seconds(step))).unwrap(), 1..20);
        }
    }

    #[test]
    fn bands_the_scan_cannot_show_are_refused() {
        let scan = Segment::new(100, Seconds(2.0));
        let refusal = |low, high| Band::new(low, high).unwrap().bins(scan).unwrap_err().to_string();
        assert!(refusal(0.1, 0.3).contains("Nyquist"));
        assert!(refusal(0.011, 0.014).contains("no frequency"));
        assert!(Band::new(f64::NAN, 0.1).is_err());
    }
}
