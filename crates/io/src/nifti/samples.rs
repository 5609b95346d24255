//! Stored samples to numbers.

use std::ops::Range;

use anyhow::{Result, bail};
use restmap_core::numeric::vectorised;

/// How many voxels are tested for being all zeros at once. restmap's own choice: short enough to fit between the rows
/// of a head, and long enough for the test to be cheap.
const ZERO_TEST_VOXELS: usize = 256;

/// The real types of NIfTI, each with its `datatype` code.
#[derive(Clone, Copy, Debug)]
pub(super) enum SampleType {
    U8 = 2,
    I16 = 4,
    I32 = 8,
    F32 = 16,
    F64 = 64,
    I8 = 256,
    U16 = 512,
    U32 = 768,
    I64 = 1024,
    U64 = 1280,
}

/// The codes of the other types.
const COMPLEX_CODES: [i16; 3] = [32, 1792, 2048];
const COLOUR_CODES: [i16; 2] = [128, 2304];
const FLOAT_128_CODE: i16 = 1536;

impl SampleType {
    const ALL: [Self; 10] =
        [Self::U8, Self::I16, Self::I32, Self::F32, Self::F64, Self::I8, Self::U16, Self::U32, Self::I64, Self::U64];

    pub(super) fn from_code(code: i16) -> Result<Self> {
        if let Some(sample) = Self::ALL.into_iter().find(|sample| sample.code() == code) {
            Ok(sample)
        } else if COMPLEX_CODES.contains(&code) {
            bail!("its voxels are complex numbers\n  help: save the magnitude as an image of its own")
        } else if COLOUR_CODES.contains(&code) {
            bail!("its voxels are colours, not measurements")
        } else if code == FLOAT_128_CODE {
            bail!("its voxels are 128-bit floats, whose layout differs between machines\n  help: save it as float64")
        } else {
            bail!("its data type {code} is not one of NIfTI's real types")
        }
    }

    pub(super) fn code(self) -> i16 {
        self as i16
    }

    #[inline]
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }
}

/// A voxel's value is `stored * slope + intercept`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Encoding {
    pub(super) sample: SampleType,
    pub(super) is_big_endian: bool,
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
        let Encoding { sample, is_big_endian, slope, intercept } = self.encoding;
        let bytes = &self.bytes[start * sample.bytes()..];
        // Each type and byte order gets a loop of its own, without a branch, which the compiler can vectorise.
        macro_rules! decode_as {
            ($type:ty) => {{
                let pairs = targets.iter_mut().zip(bytes.as_chunks().0);
                let scale = |stored: $type| stored as f64 * slope + intercept;
                if is_big_endian {
                    for (target, &raw) in pairs {
                        combine(target, scale(<$type>::from_be_bytes(raw)));
                    }
                } else {
                    for (target, &raw) in pairs {
                        combine(target, scale(<$type>::from_le_bytes(raw)));
                    }
                }
            }};
        }
        vectorised(
            #[inline(always)]
            || match sample {
                SampleType::U8 => decode_as!(u8),
                SampleType::I8 => decode_as!(i8),
                SampleType::U16 => decode_as!(u16),
                SampleType::I16 => decode_as!(i16),
                SampleType::U32 => decode_as!(u32),
                SampleType::I32 => decode_as!(i32),
                SampleType::U64 => decode_as!(u64),
                SampleType::I64 => decode_as!(i64),
                SampleType::F32 => decode_as!(f32),
                SampleType::F64 => decode_as!(f64),
            },
        );
    }

    /// The samples, if they can skip the way through double precision. Most scans and all of restmap's maps can.
    fn plain_floats(&self) -> Option<&[[u8; 4]]> {
        match self.encoding {
            Encoding { sample: SampleType::F32, is_big_endian: false, slope: 1.0, intercept: 0.0 } => {
                Some(self.bytes.as_chunks().0)
            }
            _ => None,
        }
    }

    /// Adds each voxel's value to its sum. The sums are not even fetched for a stretch of zeros.
    pub(super) fn add_to(&self, sums: &mut [f32]) {
        let Some(stored) = self.plain_floats() else {
            self.decode(0, sums, |sum, value| *sum += value as f32);
            return;
        };
        vectorised(
            #[inline(always)]
            || {
                for (sums, stored) in sums.chunks_mut(ZERO_TEST_VOXELS).zip(stored.chunks(ZERO_TEST_VOXELS)) {
                    // Unlike `any`, this has no branch for each voxel.
                    let set_bits = stored.iter().fold(0, |bits, &raw| bits | u32::from_le_bytes(raw));
                    if set_bits != 0 {
                        for (sum, &raw) in sums.iter_mut().zip(stored) {
                            *sum += f32::from_le_bytes(raw);
                        }
                    }
                }
            },
        );
    }

    /// The number of voxels.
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
