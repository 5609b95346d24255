//! The header of either NIfTI version, checked against stated limits.

use std::io::Read;

use anyhow::{Context, Result, anyhow, bail, ensure};
use restmap_core::image::{Grid, Placement};

use super::samples::{Encoding, SampleType};

const MAX_SIDE: i64 = 4096;
const MAX_VOXELS: i64 = 1 << 28;
const MAX_FRAMES: i64 = 20_000;

/// What is needed to read and place the voxels.
#[derive(Clone, Debug)]
pub struct Header {
    pub grid: Grid,
    pub frames: usize,
    /// The fourth voxel size in seconds, where it is positive and its unit is one of time or not given.
    pub tr_s: Option<f64>,
    pub(super) encoding: Encoding,
    /// Whether the voxels lie in an `.img` file of their own.
    pub(super) paired: bool,
    /// The header's own length, and where the voxels start in their file.
    pub(super) length: u64,
    pub(super) offset: u64,
    /// Whether the frames are the three components of a displacement field.
    pub(super) is_vectors: bool,
}

/// The fields that both versions share, unchecked.
struct Fields {
    dim: [i64; 8],
    datatype: i16,
    intent: i32,
    step: f64,
    units: u8,
    offset: f64,
    slope: f64,
    intercept: f64,
    paired: bool,
    placement: Placement,
}

impl Fields {
    fn version_1(bytes: &[u8]) -> Result<Self> {
        let h = ::nifti::NiftiHeader::from_reader(bytes).map_err(|_| {
            anyhow!(
                "it has no NIfTI signature; an Analyze 7.5 image does not say which side is left\n  \
                 help: convert it to NIfTI with the program that made it"
            )
        })?;
        Ok(Self {
            dim: h.dim.map(|n| i64::from(n as i16)),
            datatype: h.datatype,
            intent: h.intent_code.into(),
            // By way of its shortest decimal form, so that 0.72 stays 0.72.
            step: h.pixdim[4].to_string().parse().unwrap_or(0.0),
            units: h.xyzt_units,
            offset: h.vox_offset.into(),
            slope: h.scl_slope.into(),
            intercept: h.scl_inter.into(),
            paired: h.magic[1] == b'i',
            placement: Placement {
                qform_code: h.qform_code.into(),
                sform_code: h.sform_code.into(),
                pixdim: [0, 1, 2, 3].map(|i| h.pixdim[i].into()),
                quaternion: [h.quatern_b, h.quatern_c, h.quatern_d].map(f64::from),
                offset: [h.quatern_x, h.quatern_y, h.quatern_z].map(f64::from),
                srow: [h.srow_x, h.srow_y, h.srow_z].map(|row| row.map(f64::from)),
                unit: h.xyzt_units & 7,
            },
        })
    }

    fn version_2(bytes: &[u8], big_endian: bool) -> Result<Self> {
        ensure!(matches!(&bytes[4..8], b"n+2\0" | b"ni2\0"), "it has no NIfTI-2 signature");
        let bits = |at: usize, size: usize| {
            let shift_in = |value: u64, byte: &u8| value << 8 | u64::from(*byte);
            let field = bytes[at..at + size].iter();
            if big_endian { field.fold(0, shift_in) } else { field.rev().fold(0, shift_in) }
        };
        let float = |at: usize| f64::from_bits(bits(at, 8));
        Ok(Self {
            dim: std::array::from_fn(|i| bits(16 + 8 * i, 8) as i64),
            datatype: bits(12, 2) as i16,
            intent: bits(504, 4) as i32,
            step: float(136),
            units: bits(500, 4) as u8,
            offset: bits(168, 8) as i64 as f64,
            slope: float(176),
            intercept: float(184),
            paired: bytes[5] == b'i',
            placement: Placement {
                qform_code: bits(344, 4) as i32,
                sform_code: bits(348, 4) as i32,
                pixdim: std::array::from_fn(|i| float(104 + 8 * i)),
                quaternion: std::array::from_fn(|i| float(352 + 8 * i)),
                offset: std::array::from_fn(|i| float(376 + 8 * i)),
                srow: std::array::from_fn(|row| std::array::from_fn(|i| float(400 + 32 * row + 8 * i))),
                unit: bits(500, 4) as u8 & 7,
            },
        })
    }

    fn is_vectors(&self) -> bool {
        self.intent == i32::from(super::VECTOR_INTENT) && [self.dim[0], self.dim[4], self.dim[5]] == [5, 1, 3]
    }

    /// The three spatial dimensions and the number of frames.
    fn shape(&self) -> Result<[usize; 4]> {
        ensure!(!(3000..3100).contains(&self.intent), "it is a CIFTI file, and restmap reads volumes only");
        ensure!((1..=7).contains(&self.dim[0]), "its header gives {} dimensions", self.dim[0]);
        let vectors = [self.dim[1], self.dim[2], self.dim[3], 3];
        let used = if self.is_vectors() { &vectors } else { &self.dim[1..=self.dim[0] as usize] };
        let [x, y, z, t] = std::array::from_fn(|axis| used.get(axis).copied().unwrap_or(1));
        ensure!(used.iter().all(|&n| n > 0), "its header gives the dimensions {used:?}");
        ensure!(used.iter().skip(4).all(|&n| n == 1), "it has the dimensions {used:?}, and restmap reads at most four");
        ensure!(
            x.max(y).max(z) <= MAX_SIDE && x * y * z <= MAX_VOXELS && t <= MAX_FRAMES,
            "its dimensions {used:?} are past the limits: {MAX_SIDE} voxels a side, {MAX_VOXELS} voxels a volume, \
             {MAX_FRAMES} frames"
        );
        Ok([x, y, z, t].map(|n| n as usize))
    }
}

impl Header {
    /// Reads exactly the header's bytes.
    pub fn parse(input: &mut impl Read) -> Result<Self> {
        let mut size = [0; 4];
        input.read_exact(&mut size).context("its header cannot be read")?;
        let (length, big_endian) = match (u32::from_le_bytes(size), u32::from_be_bytes(size)) {
            (length @ (348 | 540), _) => (length, false),
            (_, length @ (348 | 540)) => (length, true),
            _ if &size == b"/ann" || &size == b"vers" => bail!(
                "it is a git-annex or Git LFS pointer, not the image\n  help: fetch it with `datalad get` or `git lfs pull`"
            ),
            _ => bail!("it is not a NIfTI file"),
        };
        let mut bytes = size.to_vec();
        bytes.resize(length as usize, 0);
        input.read_exact(&mut bytes[4..]).context("its header cannot be read")?;
        let fields = if length == 348 { Fields::version_1(&bytes)? } else { Fields::version_2(&bytes, big_endian)? };

        let [x, y, z, frames] = fields.shape()?;
        // The standard: a slope of 0 means no scaling. nibabel writes NaN to say the same.
        let scaled = fields.slope.is_finite() && fields.slope != 0.0;
        ensure!(
            !scaled || fields.intercept.is_finite(),
            "its header has a slope but the intercept {}",
            fields.intercept
        );
        let (slope, intercept) = if scaled { (fields.slope, fields.intercept) } else { (1.0, 0.0) };
        ensure!((0.0..1e12).contains(&fields.offset), "its header puts the voxels at byte {}", fields.offset);
        let per_second = match fields.units & 0x38 {
            0 | 8 => 1.0,
            16 => 1e3,
            24 => 1e6,
            _ => f64::NAN,
        };
        Ok(Self {
            frames,
            tr_s: Some(fields.step / per_second).filter(|tr| tr.is_finite() && *tr > 0.0),
            encoding: Encoding { sample: SampleType::from_code(fields.datatype)?, big_endian, slope, intercept },
            paired: fields.paired,
            is_vectors: fields.is_vectors(),
            length: length.into(),
            // Some programs leave the offset of a single file at 0.
            offset: (fields.offset as u64).max(if fields.paired { 0 } else { u64::from(length) + 4 }),
            grid: Grid::new([x, y, z], fields.placement)?,
        })
    }

    pub(super) fn frame_bytes(&self) -> usize {
        self.grid.len() * self.encoding.sample.bytes()
    }
}
