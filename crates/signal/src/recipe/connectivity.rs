//! A recipe's `[connectivity]`: the denoising for everything that correlates series.

use anyhow::Result;
use restmap_core::numeric::band::Band;
use restmap_core::units::Millimetres;
use serde::{Deserialize, Serialize};

use super::check_range;

/// The threshold of Power et al. (2012).
const FD_THRESHOLD: Millimetres = Millimetres(0.5);
/// Their distance from the centre of the head to the cortex, which turns rotations into millimetres.
pub(crate) const HEAD_RADIUS: Millimetres = Millimetres(50.0);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Connectivity {
    pub band_hz: Band,
    pub filter: FilterKind,
    pub filter_order: usize,
    pub regression: RegressionBand,
    pub detrend: bool,
    /// 0 turns censoring off.
    pub fd_threshold_mm: Millimetres,
    pub head_radius_mm: Millimetres,
    pub censoring: CensorKind,
    pub region_signal: RegionSignal,
    /// Partial correlation given the denoised global signal.
    pub partial_global: bool,
}

impl Default for Connectivity {
    fn default() -> Self {
        Self {
            band_hz: Band::LOW_FREQUENCY,
            filter: FilterKind::Butterworth,
            filter_order: 2,
            regression: RegressionBand::MatchedBand,
            detrend: true,
            fd_threshold_mm: FD_THRESHOLD,
            head_radius_mm: HEAD_RADIUS,
            censoring: CensorKind::Interpolate,
            region_signal: RegionSignal::Mean,
            partial_global: false,
        }
    }
}

impl Connectivity {
    pub(super) fn validate(&self) -> Result<()> {
        check_range("filter_order", self.filter_order as f64, 1.0..=10.0)?;
        check_range("fd_threshold_mm", self.fd_threshold_mm.0, 0.0..=100.0)?;
        check_range("head_radius_mm", self.head_radius_mm.0, 0.1..=500.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FilterKind {
    Butterworth,
    /// Sets the Fourier coefficients outside the band to zero.
    Ideal,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RegressionBand {
    /// Filter data and regressors alike, then regress.
    MatchedBand,
    /// Regress, then filter.
    WholeBand,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CensorKind {
    /// Censored frames are bridged at the start, and have no part in the fit.
    Interpolate,
    /// They go through regression and filter as they are, and are left out at the end.
    Delete,
}

/// What stands for a seed or a region.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RegionSignal {
    Mean,
    Eigenvariate,
}

impl RegionSignal {
    pub(crate) fn words(self) -> &'static str {
        match self {
            Self::Mean => "mean series",
            Self::Eigenvariate => "first eigenvariate",
        }
    }
}
