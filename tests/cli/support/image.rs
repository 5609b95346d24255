//! Reading and changing images.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;

// Where the fields of a NIfTI-1 header begin, in bytes, by their names in the standard's `nifti1.h`.
/// The number of axes, and then the length of each, as 16-bit integers.
pub const DIM: usize = 40;
const DATATYPE: usize = 70;
const BITPIX: usize = 72;
/// `pixdim[4]`, the repetition time.
pub const PIXDIM_TIME: usize = 92;
pub const XYZT_UNITS: usize = 123;
const QFORM_CODE: usize = 252;
/// The sform's three rows of four floats.
pub const SROW: usize = 280;
/// The header, and the four bytes which say that no extension follows.
const HEADER_BYTES: usize = 352;

// The standard's codes for `datatype`.
const UINT8: u8 = 2;
const INT16: u8 = 4;
const FLOAT32: u8 = 16;

/// Where the sform has the step from one voxel to the next along an axis.
fn step_field(axis: usize) -> usize {
    SROW + 16 * axis + 4 * axis
}

/// Where the sform has the first voxel's position along an axis.
fn origin_field(axis: usize) -> usize {
    SROW + 16 * axis + 12
}

/// A little-endian NIfTI-1 image with an upright sform.
#[derive(Clone)]
pub struct Image {
    pub header: Vec<u8>,
    pub data: Vec<f32>,
}

impl Image {
    /// Reads a `.nii.gz` file.
    pub fn read(path: &Path) -> Self {
        let mut bytes = Vec::new();
        GzDecoder::new(File::open(path).unwrap()).read_to_end(&mut bytes).unwrap();
        let (header, voxels) = bytes.split_at(HEADER_BYTES);
        let data = match header[DATATYPE] {
            UINT8 => voxels.iter().map(|&byte| byte.into()).collect(),
            INT16 => voxels.as_chunks().0.iter().map(|&raw| i16::from_le_bytes(raw).into()).collect(),
            FLOAT32 => voxels.as_chunks().0.iter().map(|&raw| f32::from_le_bytes(raw)).collect(),
            other => panic!("{} has the datatype {other}", path.display()),
        };
        Self { header: header.to_vec(), data }
    }

    /// The file's content as float32, not compressed.
    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = self.header.clone();
        bytes[DATATYPE] = FLOAT32;
        bytes[BITPIX] = 32;
        for value in &self.data {
            bytes.extend_from_slice(&value.to_le_bytes());
        }
        bytes
    }

    /// Writes a `.nii.gz` file.
    pub fn write(&self, path: &Path) {
        let mut encoder = GzEncoder::new(File::create(path).unwrap(), Compression::fast());
        encoder.write_all(&self.bytes()).unwrap();
        encoder.finish().unwrap();
    }

    /// The number of voxels along x, y and z, and of frames.
    pub fn dims(&self) -> [usize; 4] {
        [1, 2, 3, 4].map(|axis| {
            let at = DIM + 2 * axis;
            u16::from_le_bytes([self.header[at], self.header[at + 1]]).into()
        })
    }

    /// Changes what the header says of the dimensions, and leaves the data alone.
    pub fn set_dims(&mut self, dims: [i16; 4]) {
        self.header[DIM + 2..DIM + 10].copy_from_slice(dims.map(i16::to_le_bytes).as_flattened());
    }

    /// The header's float that begins at this byte.
    pub fn float(&self, at: usize) -> f32 {
        f32::from_le_bytes(self.header[at..at + 4].try_into().unwrap())
    }

    pub fn set_float(&mut self, at: usize, value: f32) {
        self.header[at..at + 4].copy_from_slice(&value.to_le_bytes());
    }

    /// The world position of the voxel with this index into `data`.
    pub fn position(&self, index: usize) -> [f32; 3] {
        let [nx, ny, nz, _] = self.dims();
        let voxel = [index % nx, index / nx % ny, index / nx / ny % nz];
        [0, 1, 2].map(|axis| self.float(step_field(axis)) * voxel[axis] as f32 + self.float(origin_field(axis)))
    }

    /// The value of the voxel nearest to a world position.
    pub fn at(&self, point: [f32; 3]) -> f32 {
        let [nx, ny, ..] = self.dims();
        let [x, y, z] = [0, 1, 2].map(|axis| {
            let steps = (point[axis] - self.float(origin_field(axis))) / self.float(step_field(axis));
            steps.round() as usize
        });
        self.data[x + nx * (y + ny * z)]
    }

    /// The same grid with values that depend on the position.
    pub fn painted(&self, value: impl Fn([f32; 3]) -> f32) -> Self {
        let data = (0..self.data.len()).map(|index| value(self.position(index))).collect();
        Self { header: self.header.clone(), data }
    }

    /// The same image in the world, stored from right to left.
    pub fn mirrored(&self) -> Self {
        let width = self.dims()[0];
        let mut image = self.clone();
        for row in image.data.chunks_mut(width) {
            row.reverse();
        }
        image.set_float(step_field(0), -self.float(step_field(0)));
        image.set_float(origin_field(0), self.position(width - 1)[0]);
        // The qform would still describe the old order.
        image.header[QFORM_CODE] = 0;
        image
    }

    /// The largest difference from another image, voxel by voxel. It is infinite where only one of them has NaN.
    pub fn distance(&self, other: &Self) -> f32 {
        assert_eq!(self.dims(), other.dims());
        let mut largest = 0.0_f32;
        for (first, second) in self.data.iter().zip(&other.data) {
            if first.is_nan() != second.is_nan() {
                return f32::INFINITY;
            }
            largest = largest.max((first - second).abs());
        }
        largest
    }
}
