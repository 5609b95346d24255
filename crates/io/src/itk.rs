//! Transforms in ITK's formats, as ANTs and fMRIPrep read them.
//!
//! ITK's axes point left, posterior and superior. A transform that takes an image from A to B maps positions in B to
//! positions in A.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use restmap_core::image::{Affine, Warp};

use super::nifti;

const SIGNS: [f64; 3] = [-1.0, -1.0, 1.0];

/// A text file with one transform for each map.
pub fn affines(maps: &[Affine]) -> Vec<u8> {
    let (flip, mut text) = (Affine::scale_and_shift(SIGNS, [0.0; 3]), String::from("#Insight Transform File V1.0\n"));
    for (number, map) in maps.iter().enumerate() {
        let rows = flip.after(map).after(&flip).0;
        let parameters = rows.iter().flat_map(|row| &row[..3]).chain(rows.iter().map(|row| &row[3]));
        text += &format!(
            "#Transform {number}\nTransform: AffineTransform_double_3_3\nParameters: {}\nFixedParameters: 0 0 0\n",
            Vec::from_iter(parameters.map(|&value| super::tsv::number(value))).join(" ")
        );
    }
    text.into_bytes()
}

fn flipped(mut shifts: [Vec<f32>; 3]) -> [Vec<f32>; 3] {
    shifts[..2].iter_mut().flatten().for_each(|shift| *shift = -*shift);
    shifts
}

/// A displacement field as a NIfTI image of vectors.
pub fn write_warp(output: &mut dyn Write, warp: &Warp) -> Result<()> {
    nifti::write_vectors(output, &warp.grid, &flipped(warp.shifts.clone()))
}

pub fn read_warp(path: &Path) -> Result<Warp> {
    let (grid, shifts) = nifti::read_vectors(path)?;
    Ok(Warp { grid, shifts: flipped(shifts) })
}
