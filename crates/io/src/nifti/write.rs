//! Writing gzipped NIfTI-1. The bytes depend on the values alone: no time stamp, no thread count.

use restmap_core::artifact::Intent;
use std::borrow::Cow;
use std::io::{self, Write};

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::{Grid, Mask, Volume};
use restmap_core::units::Seconds;

use super::fields::{EXTENDER_BYTES, VECTOR_INTENT, VERSION_1_BYTES, units};
use super::samples::SampleType;
use crate::gzip::{GzipWriter, Piece};

/// The bytes at which the fields of NIfTI-1 begin, under their names in `nifti1.h`. All other fields stay 0.
mod field {
    pub const SIZEOF_HDR: usize = 0;
    pub const DIM: usize = 40;
    pub const INTENT_P1: usize = 56;
    pub const INTENT_CODE: usize = 68;
    pub const DATATYPE: usize = 70;
    pub const BITPIX: usize = 72;
    pub const PIXDIM: usize = 76;
    pub const VOX_OFFSET: usize = 108;
    pub const SCL_SLOPE: usize = 112;
    pub const XYZT_UNITS: usize = 123;
    pub const QFORM_CODE: usize = 252;
    pub const SFORM_CODE: usize = 254;
    pub const QUATERN: usize = 256;
    pub const QOFFSET: usize = 268;
    pub const SROW: usize = 280;
    pub const MAGIC: usize = 344;
}

/// No extensions are written, so the voxels follow at once.
const VOXEL_OFFSET: usize = (VERSION_1_BYTES + EXTENDER_BYTES) as usize;

/// What the voxels are.
#[derive(Clone, Copy)]
pub enum Content {
    Float32,
    Int16,
    Uint8,
}

impl Content {
    fn sample_type(self) -> SampleType {
        match self {
            Self::Float32 => SampleType::F32,
            Self::Int16 => SampleType::I16,
            Self::Uint8 => SampleType::U8,
        }
    }

    /// Little-endian. Integers are rounded, and held to their range.
    fn encode(self, values: &[f32]) -> Cow<'_, [u8]> {
        match self {
            Self::Float32 if cfg!(target_endian = "little") => bytemuck::cast_slice(values).into(),
            Self::Float32 => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
            Self::Int16 => values.iter().flat_map(|value| (value.round() as i16).to_le_bytes()).collect(),
            Self::Uint8 => values.iter().map(|value| (value + 0.5) as u8).collect(),
        }
    }
}

/// What an image has beyond the three dimensions of its grid.
#[derive(Clone, Copy)]
enum Shape {
    Volume(Intent),
    Series {
        frames: usize,
        repetition_time: Seconds,
    },
    /// Three components along the fifth dimension.
    Vectors,
}

struct HeaderBytes([u8; VOXEL_OFFSET]);

impl HeaderBytes {
    fn new(grid: &Grid, content: Content, shape: Shape) -> Self {
        let mut header = Self([0; _]);
        header.put(field::SIZEOF_HDR, &VERSION_1_BYTES.to_le_bytes());
        header.put(field::MAGIC, b"n+1\0");
        header.put_floats(field::VOX_OFFSET, &[VOXEL_OFFSET as f64]);
        header.put_floats(field::SCL_SLOPE, &[1.0]);
        header.put_shorts(field::DATATYPE, &[content.sample_type().code()]);
        header.put_shorts(field::BITPIX, &[8 * content.sample_type().bytes() as i16]);

        let [x, y, z] = grid.dims().map(|length| length as i16);
        let mut time_step = Seconds(1.0);
        match shape {
            Shape::Volume(intent) => {
                header.put_shorts(field::DIM, &[3, x, y, z, 1, 1, 1, 1]);
                header.put_intent(intent);
            }
            Shape::Series { frames, repetition_time } => {
                header.put_shorts(field::DIM, &[4, x, y, z, frames as i16, 1, 1, 1]);
                time_step = repetition_time;
            }
            Shape::Vectors => {
                header.put_shorts(field::DIM, &[5, x, y, z, 1, 3, 1, 1]);
                header.put_shorts(field::INTENT_CODE, &[VECTOR_INTENT]);
            }
        }
        header.put_placement(grid, time_step);
        header
    }

    /// The codes are `NIFTI_INTENT_NONE`, `TTEST`, `FTEST`, `ZSCORE`, `PVAL` and `ESTIMATE`.
    fn put_intent(&mut self, intent: Intent) {
        let (code, parameters): (i16, &[f64]) = match &intent {
            Intent::None => (0, &[]),
            Intent::T { df } => (3, &[*df]),
            Intent::F { df } => (4, df),
            Intent::Z => (5, &[]),
            Intent::P => (22, &[]),
            Intent::Estimate => (1001, &[]),
        };
        self.put_shorts(field::INTENT_CODE, &[code]);
        self.put_floats(field::INTENT_P1, parameters);
    }

    /// The grid's qform and sform go back as they were read, so that any viewer lays a map over its scan.
    fn put_placement(&mut self, grid: &Grid, time_step: Seconds) {
        let placement = grid.placement();
        let [qfac, width, depth, height] = placement.pixdim;
        let handedness = if qfac < 0.0 { -1.0 } else { 1.0 };
        self.put_floats(field::PIXDIM, &[handedness, width, depth, height, time_step.0, 1.0, 1.0, 1.0]);
        let space_unit = if placement.unit == units::UNKNOWN { units::MILLIMETRES } else { placement.unit };
        self.put(field::XYZT_UNITS, &[space_unit | units::SECONDS]);
        self.put_shorts(field::QFORM_CODE, &[placement.qform_code as i16]);
        self.put_shorts(field::SFORM_CODE, &[placement.sform_code as i16]);
        self.put_floats(field::QUATERN, &placement.quaternion);
        self.put_floats(field::QOFFSET, &placement.offset);
        self.put_floats(field::SROW, placement.srow.as_flattened());
    }

    fn put(&mut self, start: usize, bytes: &[u8]) {
        self.0[start..][..bytes.len()].copy_from_slice(bytes);
    }

    fn put_shorts(&mut self, start: usize, values: &[i16]) {
        for (index, value) in values.iter().enumerate() {
            self.put(start + index * size_of::<i16>(), &value.to_le_bytes());
        }
    }

    fn put_floats(&mut self, start: usize, values: &[f64]) {
        for (index, &value) in values.iter().enumerate() {
            self.put(start + index * size_of::<f32>(), &(value as f32).to_le_bytes());
        }
    }
}

/// Writes an image as a single gzip member, volume by volume.
pub struct Writer<'a> {
    gzip: GzipWriter<'a>,
    content: Content,
}

impl<'a> Writer<'a> {
    /// `time` is the number of frames and their spacing in seconds, for a 4D image.
    pub fn new(output: &'a mut dyn Write, grid: &Grid, content: Content, time: Option<(usize, f64)>) -> Result<Self> {
        let shape = match time {
            Some((frames, spacing)) => Shape::Series { frames, repetition_time: Seconds(spacing) },
            None => Shape::Volume(Intent::None),
        };
        Self::with_shape(output, grid, content, shape)
    }

    fn with_shape(output: &'a mut dyn Write, grid: &Grid, content: Content, shape: Shape) -> Result<Self> {
        let HeaderBytes(header) = HeaderBytes::new(grid, content, shape);
        let mut gzip = GzipWriter::new(output)?;
        gzip.append(&Piece::of(&header)?)?;
        Ok(Self { gzip, content })
    }

    /// Adds one volume for each item, made and compressed in parallel.
    pub fn volumes<T: Sync, V: AsRef<[f32]>>(&mut self, items: &[T], make: impl Fn(&T) -> V + Sync) -> Result<()> {
        let content = self.content;
        let pieces: Vec<io::Result<Piece>> =
            items.par_iter().map(|item| Piece::of(&content.encode(make(item).as_ref()))).collect();
        for piece in pieces {
            self.gzip.append(&piece?)?;
        }
        Ok(())
    }

    fn volume(&mut self, values: &[f32]) -> Result<()> {
        self.encoded_volume(&self.content.encode(values))
    }

    fn encoded_volume(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.gzip.append(&Piece::of(bytes)?)?)
    }

    pub fn finish(self) -> Result<()> {
        Ok(self.gzip.finish()?)
    }
}

pub fn write_volume(output: &mut dyn Write, volume: &Volume) -> Result<()> {
    write_statistic(output, volume, Intent::None)
}

pub fn write_statistic(output: &mut dyn Write, volume: &Volume, intent: Intent) -> Result<()> {
    let mut writer = Writer::with_shape(output, &volume.grid, Content::Float32, Shape::Volume(intent))?;
    writer.volume(&volume.data)?;
    writer.finish()
}

pub fn write_mask(output: &mut dyn Write, mask: &Mask) -> Result<()> {
    let mut bytes = vec![0; mask.grid().len()];
    for index in mask.indices() {
        bytes[index] = 1;
    }
    let mut writer = Writer::with_shape(output, mask.grid(), Content::Uint8, Shape::Volume(Intent::None))?;
    writer.encoded_volume(&bytes)?;
    writer.finish()
}

pub fn write_vectors(output: &mut dyn Write, grid: &Grid, components: &[Vec<f32>; 3]) -> Result<()> {
    let mut writer = Writer::with_shape(output, grid, Content::Float32, Shape::Vectors)?;
    writer.volumes(&components.each_ref(), |&component| component)?;
    writer.finish()
}
