//! The header of either NIfTI version, checked against stated limits.

use std::array;
use std::io::Read;
use std::ops::Range;

use anyhow::{Result, ensure};
use restmap_core::image::Grid;

use super::fields::{EXTENDER_BYTES, Fields, VECTOR_INTENT, units};
use super::samples::{Encoding, SampleType};

/// These limits are restmap's own choice. They lie well beyond real scans, and keep products of sizes from overflowing.
const MAX_SIDE: i64 = 4096;
const MAX_VOXELS: i64 = 1 << 28;
pub(super) const MAX_FRAMES: i64 = 20_000;
const MAX_VOXEL_OFFSET: f64 = 1e12;
/// The intents that NIfTI sets aside for CIFTI.
const CIFTI_INTENTS: Range<i32> = 3000..3100;

/// What is needed to read and place the voxels.
#[derive(Clone, Debug)]
pub struct Header {
    pub grid: Grid,
    pub frames: usize,
    /// The fourth voxel size in seconds, where it is positive and its unit is one of time or not given.
    pub time_step_s: Option<f64>,
    /// The axis along which the slices were taken, where the header says.
    pub slice_axis: Option<usize>,
    pub(super) encoding: Encoding,
    /// Whether the voxels lie in an `.img` file of their own.
    pub(super) is_paired: bool,
    /// Whether the frames are the three components of a displacement field.
    pub(super) is_vectors: bool,
    header_bytes: u64,
    /// Where the voxels start in their file.
    voxel_offset: u64,
}

impl Header {
    /// Reads exactly the header's bytes.
    pub fn parse(input: &mut impl Read) -> Result<Self> {
        let fields = Fields::read(input)?;
        let [x, y, z, frames] = shape(&fields)?;
        let (slope, intercept) = scaling(&fields)?;
        let voxel_offset = voxel_offset(&fields)?;
        let sample = SampleType::from_code(fields.datatype)?;
        Ok(Self {
            frames,
            time_step_s: time_step_s(&fields),
            slice_axis: usize::from((fields.dim_info >> 4) & 3).checked_sub(1),
            encoding: Encoding { sample, is_big_endian: fields.is_big_endian, slope, intercept },
            is_paired: fields.is_paired,
            is_vectors: is_vectors(&fields),
            header_bytes: fields.header_bytes.into(),
            voxel_offset,
            grid: Grid::new([x, y, z], fields.placement)?,
        })
    }

    pub(super) fn frame_bytes(&self) -> usize {
        self.grid.len() * self.encoding.sample.bytes()
    }

    /// The bytes that are still to be passed over in the file of the voxels, once the header has been read.
    pub(super) fn padding_bytes(&self) -> u64 {
        if self.is_paired { self.voxel_offset } else { self.voxel_offset - self.header_bytes }
    }

    /// How long the file of the voxels must be, when it is not compressed.
    pub(super) fn promised_bytes(&self) -> u64 {
        self.voxel_offset + (self.frame_bytes() * self.frames) as u64
    }
}

fn is_vectors(fields: &Fields) -> bool {
    let [dimensions, _, _, _, frames, components, ..] = fields.dim;
    fields.intent == i32::from(VECTOR_INTENT) && dimensions == 5 && frames == 1 && components == 3
}

/// The three spatial dimensions and the number of frames.
fn shape(fields: &Fields) -> Result<[usize; 4]> {
    ensure!(!CIFTI_INTENTS.contains(&fields.intent), "it is a CIFTI file, and restmap reads volumes only");
    let [dimensions, lengths @ ..] = fields.dim;
    ensure!((1..=7).contains(&dimensions), "its header gives {dimensions} dimensions");
    let mut used = lengths[..dimensions as usize].to_vec();
    if is_vectors(fields) {
        // Without the single point in time, the components take the place of frames.
        used.remove(3);
    }
    ensure!(used.iter().all(|&length| length > 0), "its header gives the dimensions {used:?}");
    ensure!(
        used.iter().skip(4).all(|&length| length == 1),
        "it has the dimensions {used:?}, and restmap reads at most four"
    );
    let [x, y, z, frames] = array::from_fn(|axis| used.get(axis).copied().unwrap_or(1));
    ensure!(
        x.max(y).max(z) <= MAX_SIDE && x * y * z <= MAX_VOXELS && frames <= MAX_FRAMES,
        "its dimensions {used:?} are past the limits: {MAX_SIDE} voxels a side, {MAX_VOXELS} voxels a volume, \
         {MAX_FRAMES} frames"
    );
    Ok([x, y, z, frames].map(|length| length as usize))
}

/// The slope and the intercept.
fn scaling(&Fields { slope, intercept, .. }: &Fields) -> Result<(f64, f64)> {
    // The standard: a slope of 0 means no scaling. nibabel writes NaN to say the same.
    if slope == 0.0 || !slope.is_finite() {
        return Ok((1.0, 0.0));
    }
    ensure!(intercept.is_finite(), "its header has a slope but the intercept {intercept}");
    Ok((slope, intercept))
}

fn voxel_offset(fields: &Fields) -> Result<u64> {
    let offset = fields.voxel_offset;
    ensure!((0.0..MAX_VOXEL_OFFSET).contains(&offset), "its header puts the voxels at byte {offset}");
    // Some programs leave the offset of a single file at 0.
    let earliest = if fields.is_paired { 0 } else { fields.header_bytes + EXTENDER_BYTES };
    Ok((offset as u64).max(earliest.into()))
}

fn time_step_s(fields: &Fields) -> Option<f64> {
    let units_per_second = match fields.time_unit {
        units::UNKNOWN | units::SECONDS => 1.0,
        units::MILLISECONDS => 1e3,
        units::MICROSECONDS => 1e6,
        _ => return None,
    };
    let step = fields.time_step / units_per_second;
    (step.is_finite() && step > 0.0).then_some(step)
}
