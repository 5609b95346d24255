//! Writing gzipped NIfTI-1. The bytes depend on the values alone: no time stamp, no thread count.

use std::borrow::Cow;
use std::io::Write;

use anyhow::Result;
use flate2::Crc;
use rayon::prelude::*;
use restmap_core::image::{Grid, Mask, Volume};

use crate::deflate::{LAST_BLOCK, compress};

/// What the voxels are.
#[derive(Clone, Copy)]
pub enum Content {
    Float32,
    Int16,
    Uint8,
}

impl Content {
    fn encode(self, values: &[f32]) -> Cow<'_, [u8]> {
        match self {
            Self::Float32 if cfg!(target_endian = "little") => bytemuck::cast_slice(values).into(),
            Self::Float32 => values.iter().flat_map(|value| value.to_le_bytes()).collect(),
            Self::Int16 => values.iter().flat_map(|value| (value.round() as i16).to_le_bytes()).collect(),
            Self::Uint8 => values.iter().map(|value| (value + 0.5) as u8).collect(),
        }
    }
}

fn header(grid: &Grid, content: Content, time: Option<(usize, f64)>) -> Vec<u8> {
    let mut bytes = vec![0; 352];
    let mut put = |at: usize, field: Vec<u8>| bytes[at..at + field.len()].copy_from_slice(&field);
    let shorts = |values: &[usize]| values.iter().flat_map(|&value| (value as i16).to_le_bytes()).collect();
    let floats = |values: &[f64]| values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect();
    let ([x, y, z], placement) = (grid.dims(), grid.placement());
    let (frames, tr_s) = time.unwrap_or((1, 1.0));
    put(0, 348_i32.to_le_bytes().to_vec());
    put(40, shorts(&[if time.is_some() { 4 } else { 3 }, x, y, z, frames, 1, 1, 1]));
    put(
        70,
        shorts(&match content {
            Content::Float32 => [16, 32],
            Content::Int16 => [4, 16],
            Content::Uint8 => [2, 8],
        }),
    );
    put(76, floats(&[if placement.pixdim[0] < 0.0 { -1.0 } else { 1.0 }]));
    put(80, floats(&placement.pixdim[1..]));
    // The time step, three unused sizes, the offset of the voxels, slope and intercept.
    put(92, floats(&[tr_s, 1.0, 1.0, 1.0, 352.0, 1.0, 0.0]));
    put(123, vec![if placement.unit == 0 { 2 } else { placement.unit } | 8]);
    put(252, shorts(&[placement.qform_code as usize, placement.sform_code as usize]));
    put(256, floats(&placement.quaternion));
    put(268, floats(&placement.offset));
    put(280, floats(placement.srow.as_flattened()));
    put(344, b"n+1\0".to_vec());
    bytes
}

fn deflate(bytes: &[u8]) -> Result<(Vec<u8>, Crc)> {
    let mut crc = Crc::new();
    crc.update(bytes);
    Ok((compress(bytes)?, crc))
}

/// Writes an image as a single gzip member, volume by volume.
pub struct Writer<'a> {
    output: &'a mut dyn Write,
    content: Content,
    crc: Crc,
}

impl<'a> Writer<'a> {
    /// `time` is the number of frames and their spacing in seconds, for a 4D image.
    pub fn new(output: &'a mut dyn Write, grid: &Grid, content: Content, time: Option<(usize, f64)>) -> Result<Self> {
        Self::with_header(output, &header(grid, content, time), content)
    }

    fn with_header(output: &'a mut dyn Write, header: &[u8], content: Content) -> Result<Self> {
        output.write_all(&[0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 255])?;
        let (piece, crc) = deflate(header)?;
        output.write_all(&piece)?;
        Ok(Self { output, content, crc })
    }

    /// Adds one volume for each item, made and compressed in parallel.
    pub fn volumes<T: Sync, V: AsRef<[f32]>>(&mut self, items: &[T], make: impl Fn(&T) -> V + Sync) -> Result<()> {
        let content = self.content;
        let pieces: Vec<_> = items.par_iter().map(|item| deflate(&content.encode(make(item).as_ref()))).collect();
        pieces.into_iter().try_for_each(|piece| self.append(piece?))
    }

    fn append(&mut self, (piece, crc): (Vec<u8>, Crc)) -> Result<()> {
        self.crc.combine(&crc);
        Ok(self.output.write_all(&piece)?)
    }

    pub fn finish(self) -> Result<()> {
        // An empty final block, then the checksum and the length modulo 2³².
        Ok(self
            .output
            .write_all(&[&LAST_BLOCK[..], &self.crc.sum().to_le_bytes(), &self.crc.amount().to_le_bytes()].concat())?)
    }
}

pub fn write_volume(output: &mut dyn Write, volume: &Volume) -> Result<()> {
    let mut writer = Writer::new(output, &volume.grid, Content::Float32, None)?;
    writer.volumes(&[()], |()| &volume.data)?;
    writer.finish()
}

pub fn write_mask(output: &mut dyn Write, mask: &Mask) -> Result<()> {
    let (mut writer, mut bytes) = (Writer::new(output, mask.grid(), Content::Uint8, None)?, vec![0; mask.grid().len()]);
    mask.indices().for_each(|index| bytes[index] = 1);
    writer.append(deflate(&bytes)?)?;
    writer.finish()
}

pub fn write_vectors(output: &mut dyn Write, grid: &Grid, components: &[Vec<f32>; 3]) -> Result<()> {
    let mut header = header(grid, Content::Float32, None);
    // The number of dimensions, the length of the fifth, and the intent.
    for (at, value) in [(40, 5), (50, 3), (68, super::VECTOR_INTENT)] {
        header[at..at + 2].copy_from_slice(&value.to_le_bytes());
    }
    let mut writer = Writer::with_header(output, &header, Content::Float32)?;
    writer.volumes(&components.each_ref(), |&component| component)?;
    writer.finish()
}
