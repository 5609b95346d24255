//! How the phase of an echo-planar image was encoded.

use restmap_core::image::{Grid, Point};
use restmap_core::journal::Journal;
use restmap_core::units::Seconds;
use serde::Serialize;

/// Two directions count as one if they differ by less than about 18°.
const LEAST_COSINE: f64 = 0.95;

#[derive(Clone, Copy, Serialize)]
pub struct Encoding {
    pub(super) axis: usize,
    /// 1 where a positive field shifts towards higher indices, else -1.
    pub(super) sign: f64,
    /// The world direction in which a positive field shifts.
    direction: Point,
    /// Along the axis, in the header's millimetres.
    pub(super) voxel_mm: f64,
    /// The total readout time, which is the shift in voxels for 1 Hz.
    pub readout: Option<Seconds>,
}

impl Encoding {
    /// `is_negative` is the minus sign of BIDS's `PhaseEncodingDirection`.
    pub fn new(grid: &Grid, axis: usize, is_negative: bool, readout: Option<Seconds>) -> Self {
        let sign = if is_negative { -1.0 } else { 1.0 };
        let voxel_mm = grid.voxel_mm()[axis];
        let direction = grid.to_world().0.map(|row| sign * row[axis] / voxel_mm);
        Self { axis, sign, direction, voxel_mm, readout }
    }

    /// Whether a field shifts both images the same way in the world, however they are stored.
    pub fn is_along(&self, other: &Self) -> bool {
        self.cosine(other) > LEAST_COSINE
    }

    pub fn is_opposite(&self, other: &Self) -> bool {
        self.cosine(other) < -LEAST_COSINE
    }

    fn cosine(&self, other: &Self) -> f64 {
        (0..3).map(|axis| self.direction[axis] * other.direction[axis]).sum()
    }

    /// How many times farther than `other` the same field shifts this image, in millimetres.
    pub(super) fn reach_over(&self, other: &Self, journal: &mut Journal) -> f64 {
        let (Some(readout), Some(other_readout)) = (self.readout, other.readout) else {
            journal.note("the sidecars give no readout times, so both polarities were taken as equally distorted");
            return 1.0;
        };
        readout.0 * self.voxel_mm / (other_readout.0 * other.voxel_mm)
    }
}
