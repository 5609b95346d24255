//! A range of frequencies.

use std::fmt;
use std::ops::Range;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

/// Relative slack on a band's edges. Headers store the repetition time with seven digits, so a bin that lies on an
/// edge can miss it by this much.
const ROUNDING: f64 = 1e-6;

/// Frequencies from `low` to `high` in hertz, both included. An infinite `high` means "up to Nyquist".
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "(f64, Edge)", into = "(f64, Edge)")]
pub struct Band {
    low: f64,
    high: f64,
    /// Whether an upper edge beyond Nyquist stops there, and is no error.
    yields: bool,
}

/// The upper edge as it is written: a number, `"nyquist"`, or `"up to 0.3"` for the lower of both.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a frequency in Hz or \"nyquist\"")]
pub enum Edge {
    Hertz(f64),
    Named(String),
}

impl TryFrom<(f64, Edge)> for Band {
    type Error = anyhow::Error;

    fn try_from((low, high): (f64, Edge)) -> Result<Self> {
        match high {
            Edge::Hertz(high) => Self::new(low, high),
            Edge::Named(name) => {
                if let Some(high) = name.strip_prefix("up to ").and_then(|high| high.parse().ok()) {
                    return Ok(Self { yields: true, ..Self::new(low, high)? });
                }
                ensure!(name.eq_ignore_ascii_case("nyquist"), "a band ends at a number or \"nyquist\", not \"{name}\"");
                Self::new(low, f64::INFINITY)
            }
        }
    }
}

impl From<Band> for (f64, Edge) {
    fn from(band: Band) -> Self {
        match (band.high.is_finite(), band.yields) {
            (false, _) => (band.low, Edge::Named("nyquist".into())),
            (true, true) => (band.low, Edge::Named(format!("up to {}", band.high))),
            (true, false) => (band.low, Edge::Hertz(band.high)),
        }
    }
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

    const fn between(low: f64, high: f64) -> Self {
        Self { low, high, yields: false }
    }

    pub fn new(low: f64, high: f64) -> Result<Self> {
        ensure!(low >= 0.0 && high > low, "a band needs 0 <= low < high, but it is {low} to {high} Hz");
        Ok(Self::between(low, high))
    }

    pub fn low_hz(self) -> f64 {
        self.low
    }

    /// The upper edge at this repetition time; an error if the scan cannot show it.
    pub fn high_hz(self, tr_s: f64) -> Result<f64> {
        let nyquist = 0.5 / tr_s;
        ensure!(
            self.low < nyquist && (self.high.is_infinite() || self.yields || self.high <= nyquist * (1.0 + ROUNDING)),
            "the band {self} reaches beyond the Nyquist frequency, {nyquist:.4} Hz at a repetition time of {tr_s} s\n  \
             help: choose a lower band with --band or in the recipe"
        );
        Ok(self.high.min(nyquist))
    }

    /// Whether nothing above the band is left to remove.
    pub fn reaches_nyquist(self, tr_s: f64) -> bool {
        self.high >= 0.5 / tr_s * (1.0 - ROUNDING)
    }

    /// The DFT bins inside the band, counted from the first one above zero frequency.
    pub fn bins(self, frames: usize, tr_s: f64) -> Result<Range<usize>> {
        let duration = frames as f64 * tr_s;
        let first = ((self.low * duration * (1.0 - ROUNDING)).ceil() as usize).max(1);
        let last = ((self.high_hz(tr_s)? * duration * (1.0 + ROUNDING)).floor() as usize).min(frames / 2);
        ensure!(
            first <= last,
            "the band {self} holds no frequency of this scan: {frames} frames of {tr_s} s give steps of {:.4} Hz\n  \
             help: choose a wider band",
            1.0 / duration
        );
        Ok(first - 1..last)
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.high.is_finite() {
            write!(f, "{} to {} Hz{}", self.low, self.high, if self.yields { " (or to Nyquist, if lower)" } else { "" })
        } else {
            write!(f, "{} Hz to Nyquist", self.low)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edges_survive_a_single_precision_repetition_time() {
        for tr in [0.8, f64::from(0.8_f32), 0.8 - 1e-8] {
            assert_eq!(Band::LOW_FREQUENCY.bins(250, tr).unwrap(), 1..20);
        }
    }

    #[test]
    fn bands_the_scan_cannot_show_are_refused() {
        assert!(Band::new(0.1, 0.3).unwrap().bins(100, 2.0).unwrap_err().to_string().contains("Nyquist"));
        assert!(Band::new(0.011, 0.014).unwrap().bins(100, 2.0).unwrap_err().to_string().contains("no frequency"));
        assert!(Band::new(f64::NAN, 0.1).is_err());
    }
}
