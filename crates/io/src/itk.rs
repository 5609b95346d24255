//! Transforms in ITK's formats, as ANTs and fMRIPrep read them.
//!
//! ITK's axes point left, posterior and superior. A transform that takes an image from A to B maps positions in B to
//! positions in A.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use restmap_core::image::{Affine, Warp};

use crate::{nifti, tsv};

/// The signs that lead from NIfTI's axes to ITK's, and back.
const AXIS_SIGNS: [f64; 3] = [-1.0, -1.0, 1.0];

/// A text file with one transform for each map.
pub fn affines(maps: &[Affine]) -> Vec<u8> {
    let mut text = String::from("#Insight Transform File V1.0\n");
    for (number, map) in maps.iter().enumerate() {
        text += &format!(
            "#Transform {number}\n\
             Transform: AffineTransform_double_3_3\n\
             Parameters: {}\n\
             FixedParameters: 0 0 0\n",
            parameters(map)
        );
    }
    text.into_bytes()
}

/// The matrix row by row and then the translation, on ITK's axes.
fn parameters(map: &Affine) -> String {
    let flip = Affine::scale_and_shift(AXIS_SIGNS, [0.0; 3]);
    let Affine(rows) = flip.after(map).after(&flip);
    let matrix = rows.iter().flat_map(|row| &row[..3]);
    let translation = rows.iter().map(|row| &row[3]);
    let numbers: Vec<String> = matrix.chain(translation).map(|&value| tsv::number(value)).collect();
    numbers.join(" ")
}

/// A displacement field as a NIfTI image of vectors.
pub fn write_warp(output: &mut dyn Write, warp: &Warp) -> Result<()> {
    nifti::write_vectors(output, &warp.grid, &flipped(warp.shifts.clone()))
}

pub fn read_warp(path: &Path) -> Result<Warp> {
    let (grid, shifts) = nifti::read_vectors(path)?;
    Ok(Warp { grid, shifts: flipped(shifts) })
}

fn flipped(mut shifts: [Vec<f32>; 3]) -> [Vec<f32>; 3] {
    let [along_x, along_y, _] = &mut shifts;
    for shift in along_x.iter_mut().chain(along_y) {
        *shift = -*shift;
    }
    shifts
}
