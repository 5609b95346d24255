//! The fields of a header as either version stores them. Names and numbers are those of `nifti1.h` and `nifti2.h`.

use std::array;
use std::io::Read;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nifti::NiftiHeader;
use restmap_core::image::Placement;

/// A header begins with its own length, which tells both the version and the byte order.
pub(super) const VERSION_1_BYTES: u32 = 348;
const VERSION_2_BYTES: u32 = 540;
/// In a single file, the bytes after the header that say whether extensions follow.
pub(super) const EXTENDER_BYTES: u32 = 4;

/// The intent of an image with a vector in each voxel, along the fifth dimension.
pub(super) const VECTOR_INTENT: i16 = 1007;

/// The two parts of `xyzt_units`, and their values.
pub(super) mod units {
    pub const SPACE_MASK: u8 = 0x07;
    pub const TIME_MASK: u8 = 0x38;
    pub const UNKNOWN: u8 = 0;
    pub const MILLIMETRES: u8 = 2;
    pub const SECONDS: u8 = 8;
    pub const MILLISECONDS: u8 = 16;
    pub const MICROSECONDS: u8 = 24;
}

/// The bytes at which the fields of NIfTI-2 begin.
mod version_2 {
    pub const MAGIC: usize = 4;
    pub const DATATYPE: usize = 12;
    pub const DIM: usize = 16;
    pub const PIXDIM: usize = 104;
    pub const VOX_OFFSET: usize = 168;
    pub const SCL_SLOPE: usize = 176;
    pub const SCL_INTER: usize = 184;
    pub const QFORM_CODE: usize = 344;
    pub const SFORM_CODE: usize = 348;
    pub const QUATERN: usize = 352;
    pub const QOFFSET: usize = 376;
    pub const SROW: usize = 400;
    pub const XYZT_UNITS: usize = 500;
    pub const INTENT_CODE: usize = 504;
    pub const DIM_INFO: usize = 524;
}

/// The fields that both versions share, unchecked.
pub(super) struct Fields {
    pub(super) header_bytes: u32,
    pub(super) is_big_endian: bool,
    /// Whether the voxels lie in an `.img` file of their own.
    pub(super) is_paired: bool,
    /// The number of dimensions, and then the length of each.
    pub(super) dim: [i64; 8],
    /// Two bits each for the axes of frequency, phase and slices, counted from 1.
    pub(super) dim_info: u8,
    pub(super) datatype: i16,
    pub(super) intent: i32,
    pub(super) time_step: f64,
    pub(super) time_unit: u8,
    pub(super) voxel_offset: f64,
    pub(super) slope: f64,
    pub(super) intercept: f64,
    pub(super) placement: Placement,
}

impl Fields {
    /// Reads exactly the header's bytes.
    pub(super) fn read(input: &mut impl Read) -> Result<Self> {
        let mut start = [0; 4];
        input.read_exact(&mut start).context("its header cannot be read")?;
        let lengths = [VERSION_1_BYTES, VERSION_2_BYTES];
        let is_big_endian = lengths.contains(&u32::from_be_bytes(start));
        let length = if is_big_endian { u32::from_be_bytes(start) } else { u32::from_le_bytes(start) };
        // Such pointers begin with `/annex/objects` and with `version https:`.
        if matches!(&start, b"/ann" | b"vers") {
            bail!(
                "it is a git-annex or Git LFS pointer, not the image\n  \
                 help: fetch it with `datalad get` or `git lfs pull`"
            );
        }
        ensure!(lengths.contains(&length), "it is not a NIfTI file");

        let mut bytes = start.to_vec();
        bytes.resize(length as usize, 0);
        input.read_exact(&mut bytes[start.len()..]).context("its header cannot be read")?;
        let stored = StoredHeader { bytes, is_big_endian };
        if length == VERSION_1_BYTES { stored.as_version_1() } else { stored.as_version_2() }
    }
}

struct StoredHeader {
    bytes: Vec<u8>,
    is_big_endian: bool,
}

impl StoredHeader {
    fn as_version_1(&self) -> Result<Fields> {
        let header = NiftiHeader::from_reader(self.bytes.as_slice()).map_err(|_| {
            anyhow!(
                "it has no NIfTI signature; an Analyze 7.5 image does not say which side is left\n  \
                 help: convert it to NIfTI with the program that made it"
            )
        })?;
        Ok(Fields {
            header_bytes: VERSION_1_BYTES,
            is_big_endian: self.is_big_endian,
            is_paired: header.magic.starts_with(b"ni"),
            // The crate reads them as unsigned.
            dim: header.dim.map(|length| i64::from(length as i16)),
            dim_info: header.dim_info,
            datatype: header.datatype,
            intent: header.intent_code.into(),
            // By way of its shortest decimal form, so that 0.72 stays 0.72.
            time_step: header.pixdim[4].to_string().parse().unwrap_or(0.0),
            time_unit: header.xyzt_units & units::TIME_MASK,
            voxel_offset: header.vox_offset.into(),
            slope: header.scl_slope.into(),
            intercept: header.scl_inter.into(),
            placement: Placement {
                qform_code: header.qform_code.into(),
                sform_code: header.sform_code.into(),
                pixdim: array::from_fn(|index| header.pixdim[index].into()),
                quaternion: [header.quatern_b, header.quatern_c, header.quatern_d].map(f64::from),
                offset: [header.quatern_x, header.quatern_y, header.quatern_z].map(f64::from),
                srow: [header.srow_x, header.srow_y, header.srow_z].map(|row| row.map(f64::from)),
                unit: header.xyzt_units & units::SPACE_MASK,
            },
        })
    }

    fn as_version_2(&self) -> Result<Fields> {
        let is_paired = match &self.bytes[version_2::MAGIC..][..4] {
            b"n+2\0" => false,
            b"ni2\0" => true,
            _ => bail!("it has no NIfTI-2 signature"),
        };
        let xyzt_units = self.int32(version_2::XYZT_UNITS) as u8;
        Ok(Fields {
            header_bytes: VERSION_2_BYTES,
            is_big_endian: self.is_big_endian,
            is_paired,
            dim: array::from_fn(|index| self.int64(version_2::DIM + index * size_of::<i64>())),
            dim_info: self.bytes[version_2::DIM_INFO],
            datatype: i16::from_le_bytes(self.little_endian(version_2::DATATYPE)),
            intent: self.int32(version_2::INTENT_CODE),
            time_step: self.double(version_2::PIXDIM + 4 * size_of::<f64>()),
            time_unit: xyzt_units & units::TIME_MASK,
            voxel_offset: self.int64(version_2::VOX_OFFSET) as f64,
            slope: self.double(version_2::SCL_SLOPE),
            intercept: self.double(version_2::SCL_INTER),
            placement: Placement {
                qform_code: self.int32(version_2::QFORM_CODE),
                sform_code: self.int32(version_2::SFORM_CODE),
                pixdim: self.doubles(version_2::PIXDIM),
                quaternion: self.doubles(version_2::QUATERN),
                offset: self.doubles(version_2::QOFFSET),
                srow: array::from_fn(|row| self.doubles(version_2::SROW + row * size_of::<[f64; 4]>())),
                unit: xyzt_units & units::SPACE_MASK,
            },
        })
    }

    /// The bytes of the number that begins at `start`, with the lowest first.
    fn little_endian<const N: usize>(&self, start: usize) -> [u8; N] {
        let mut bytes = array::from_fn(|index| self.bytes[start + index]);
        if self.is_big_endian {
            bytes.reverse();
        }
        bytes
    }

    fn int32(&self, start: usize) -> i32 {
        i32::from_le_bytes(self.little_endian(start))
    }

    fn int64(&self, start: usize) -> i64 {
        i64::from_le_bytes(self.little_endian(start))
    }

    fn double(&self, start: usize) -> f64 {
        f64::from_le_bytes(self.little_endian(start))
    }

    fn doubles<const N: usize>(&self, start: usize) -> [f64; N] {
        array::from_fn(|index| self.double(start + index * size_of::<f64>()))
    }
}
