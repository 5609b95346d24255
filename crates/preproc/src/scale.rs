//! How large a brain is in the millimetres of its header.

use restmap_core::species::Species;

/// The header's millimetres in one millimetre of a human brain.
///
/// The methods state their lengths as for a person. The scale is 1 for a person and 0.1 for a rat, and it is 1 again
/// for a rat whose header overstates lengths tenfold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BrainScale(f64);

impl BrainScale {
    #[cfg(test)]
    pub(crate) const HUMAN: Self = Self(1.0);

    /// `voxel_scale` is the header's millimetres in one true millimetre.
    pub(crate) fn new(species: Species, voxel_scale: f64) -> Self {
        Self(voxel_scale * species.brain_size())
    }

    /// What a length in a human brain comes to in the header.
    pub(crate) fn header_mm(self, human_mm: f64) -> f64 {
        human_mm * self.0
    }

    /// What a length in the header would be in a human brain.
    pub fn human_mm(self, header_mm: f64) -> f64 {
        header_mm / self.0
    }

    /// The same for a volume.
    pub(crate) fn human_mm3(self, header_mm3: f64) -> f64 {
        header_mm3 / self.0.powi(3)
    }

    /// The header's millimetres in one true millimetre.
    pub(crate) fn voxel_scale(self, species: Species) -> f64 {
        self.0 / species.brain_size()
    }

    /// How many times larger the same brain is in this header than in another.
    pub(crate) fn ratio_to(self, other: Self) -> f64 {
        self.0 / other.0
    }
}
