//! Stored samples to numbers.

use std::ops::Range;

use anyhow::{Result, bail};
use restmap_core::numeric::vectorised;

#[derive(Clone, Copy, Debug)]
pub(super) enum SampleType {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
}

impl SampleType {
    pub(super) fn from_code(code: i16) -> Result<Self> {
        Ok(match code {
            2 => Self::U8,
            4 => Self::I16,
            8 => Self::I32,
            16 => Self::F32,
            64 => Self::F64,
            256 => Self::I8,
            512 => Self::U16,
            768 => Self::U32,
            1024 => Self::I64,
            1280 => Self::U64,
            32 | 1792 | 2048 => {
                bail!("its voxels are complex numbers\n  help: save the magnitude as an image of its own")
            }
            128 | 2304 => bail!("its voxels are colours, not measurements"),
            1536 => bail!(
                "its voxels are 128-bit floats, whose layout differs between machines\n  help: save it as float64"
            ),
            _ => bail!("its data type {code} is not one of NIfTI's real types"),
        })
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    pub(super) sample: SampleType,
    pub(super) big_endian: bool,
    pub(super) slope: f64,
    pub(super) intercept: f64,
}

/// The undecoded bytes of one volume, or of some of its voxels.
#[derive(Clone, Copy)]
pub struct Frame<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) encoding: Encoding,
}

impl Frame<'_> {
    /// Calls `combine` on each of `targets` with the scaled value of its voxel, counting from voxel `start`.
    #[inline(always)]
    pub fn decode<T>(&self, start: usize, targets: &mut [T], combine: impl Fn(&mut T, f64)) {
        let Encoding { sample, big_endian, slope, intercept } = self.encoding;
        let bytes = &self.bytes[start * sample.bytes()..];
        macro_rules! decode_as {
            ($($variant:ident => $type:ty),*) => {
                match sample {$(
                    SampleType::$variant => {
                        let pairs = targets.iter_mut().zip(bytes.as_chunks().0);
                        let scale = |stored: $type| stored as f64 * slope + intercept;
                        if big_endian {
                            for (target, &raw) in pairs {
                                combine(target, scale(<$type>::from_be_bytes(raw)));
                            }
                        } else {
                            for (target, &raw) in pairs {
                                combine(target, scale(<$type>::from_le_bytes(raw)));
                            }
                        }
                    }
                )*}
            };
        }
        vectorised(
            #[inline(always)]
            || {
                decode_as!(U8 => u8, I8 => i8, U16 => u16, I16 => i16, U32 => u32, I32 => i32, U64 => u64, I64 => i64, F32 => f32, F64 => f64);
            },
        );
    }

    /// The samples, if they can skip the way through double precision. Most scans and all of restmap's maps can.
    fn plain_floats(&self) -> Option<&[[u8; 4]]> {
        let is_plain = matches!(
            self.encoding,
            Encoding { sample: SampleType::F32, big_endian: false, slope: 1.0, intercept: 0.0 }
        );
        is_plain.then_some(self.bytes.as_chunks().0)
    }

    /// Adds each voxel's value to its sum. The sums are not even fetched for a stretch of zeros.
    pub(super) fn add_to(&self, sums: &mut [f32]) {
        const STEP: usize = 256;
        let Some(stored) = self.plain_floats() else {
            return self.decode(0, sums, |sum, value| *sum += value as f32);
        };
        vectorised(
            #[inline(always)]
            || {
                for (sums, stored) in sums.chunks_mut(STEP).zip(stored.chunks(STEP)) {
                    if stored.iter().fold(0, |any, &raw| any | u32::from_le_bytes(raw)) != 0 {
                        sums.iter_mut().zip(stored).for_each(|(sum, &raw)| *sum += f32::from_le_bytes(raw));
                    }
                }
            },
        );
    }

    pub(super) fn len(&self) -> usize {
        self.bytes.len() / self.encoding.sample.bytes()
    }

    pub(super) fn bytes_of(&self, voxels: Range<usize>) -> &[u8] {
        let size = self.encoding.sample.bytes();
        &self.bytes[size * voxels.start..size * voxels.end]
    }

    pub fn to_vec(self) -> Vec<f32> {
        if let Some(stored) = self.plain_floats() {
            // Like any scaling, this turns −0 into 0.
            return stored.iter().map(|&raw| f32::from_le_bytes(raw) + 0.0).collect();
        }
        let mut values = vec![0.0; self.len()];
        self.decode(0, &mut values, |target, value| *target = value as f32);
        values
    }
}
