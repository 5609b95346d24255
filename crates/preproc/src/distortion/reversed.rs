//! A scan's distortion, from an image whose phase was encoded the opposite way.

use anyhow::Result;
use restmap_core::image::Volume;

use super::{Distortion, Encoding, pair};
use crate::findings::Rating;
use crate::registration::linear::{self, Freedom, Start};
use crate::voxels::correlation_in;
use crate::{Brain, Findings, Protocol};

/// A correction is doubtful unless it brings the correlation of the two polarities above this.
const LEAST_CORRELATION: f64 = 0.7;

/// An echo-planar image.
pub struct EncodedImage {
    /// What messages call it.
    pub name: String,
    pub image: Volume,
    pub encoding: Encoding,
}

/// The distortion of the scan's reference, whose brain is `brain`.
///
/// A `twin` is an image of the reversed one's kind with the scan's polarity. Where there is one the field comes from
/// those two, since they share a contrast, and is then carried over to the scan.
pub fn estimate(
    scan: &EncodedImage,
    brain: &Brain,
    reversed: &EncodedImage,
    twin: Option<&EncodedImage>,
    protocol: &Protocol,
    findings: &mut Findings,
) -> Result<Distortion> {
    let distortion = match twin {
        None => of_pair(scan, brain, reversed, findings)?,
        Some(twin) => {
            let twin_brain = Brain::in_epi(&twin.image, brain.scale, protocol)?;
            let of_twin = of_pair(twin, &twin_brain, reversed, findings)?;
            let to_twin = linear::register(brain, &twin_brain, Freedom::Rigid, Start::Upright)?.map;
            // From the twin's voxels to the scan's, whose axis may be stored the other way round.
            let reach = scan.encoding.reach_over(&twin.encoding, &mut findings.journal);
            let factor =
                reach * scan.encoding.sign * twin.encoding.sign * twin.encoding.voxel_mm / scan.encoding.voxel_mm;
            Distortion::sampled_from(&of_twin.shift, &to_twin, &scan.image.grid, scan.encoding.axis).scaled(factor)
        }
    };
    distortion.note_size(brain, &mut findings.journal);
    Ok(distortion)
}

/// The distortion of `forward`, whose brain is `brain`, with a warning unless it makes both images alike.
fn of_pair(
    forward: &EncodedImage,
    brain: &Brain,
    reversed: &EncodedImage,
    findings: &mut Findings,
) -> Result<Distortion> {
    let journal = &mut findings.journal;
    let ratio = -reversed.encoding.reach_over(&forward.encoding, journal);
    let found = pair::estimate(&forward.image, &reversed.image, forward.encoding.axis, ratio, brain)?;

    let corrected_forward = found.distortion.undo(&forward.image);
    let corrected_reversed = found.distortion.scaled(ratio).undo(&found.reversed);
    let before = correlation_in(&forward.image, &reversed.image, &brain.mask);
    let after = correlation_in(&corrected_forward, &corrected_reversed, &brain.mask);
    findings.scores.add("opposite polarities", Rating::Polarities { before, after });
    let text = format!(
        "the reversed scan {} correlates with its partner by {before:.2} before and {after:.2} after correction",
        reversed.name
    );
    if after > before.max(LEAST_CORRELATION) {
        journal.note(text);
    } else {
        journal.warn(format!("doubtful distortion correction: {text}"));
    }
    journal.method(
        "Susceptibility distortion was estimated from images of opposite phase encoding \
         [@andersson2003; @ruthotto2012].",
    );
    Ok(found.distortion)
}
