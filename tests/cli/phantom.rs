//! A raw dataset of an analytic head, with its template and an atlas.

use crate::support::{Image, Scratch};

pub type Point = [f32; 3];

/// Two regions that share a signal, and one that does not; in the template.
pub const REGIONS: [Point; 3] = [[-30.0, 20.0, 10.0], [28.0, -35.0, 5.0], [25.0, 25.0, -10.0]];
/// Each region's wave, in radians a frame.
const WAVE_RATES: [f32; 3] = [0.6, 0.6, 0.95];

pub const FRAMES: usize = 50;
/// The gains of the leading frames, which are not in the steady state.
const EARLY_GAINS: [f32; 2] = [1.3, 1.1];
/// In this frame the head jumps to the right by this much.
pub const JUMP_FRAME: usize = 25;
pub const JUMP_MM: f32 = 1.5;
/// How far the scan lies below the anatomy.
const SCAN_OFFSET_MM: f32 = 8.0;

const CUBE_MM: f32 = 220.0;

pub fn is_near(point: Point, centre: Point, radius: f32) -> bool {
    (0..3).map(|axis| (point[axis] - centre[axis]).powi(2)).sum::<f32>() <= radius * radius
}

/// Where a position of the subject lies in the template: stretched, turned, shifted and a little bent.
pub fn in_template([x, y, z]: Point) -> Point {
    let (sin, cos) = 0.25_f32.sin_cos();
    [1.05 * (x - 6.0), cos * y - sin * z + 14.0 + 2.0 * (x / 25.0).sin(), sin * y + cos * z - 12.0]
}

/// A number for each tissue: its share of a place, or its brightness.
struct Tissues {
    grey: f32,
    white: f32,
    fluid: f32,
    scalp: f32,
}

const IN_TEMPLATE: Tissues = Tissues { grey: 70.0, white: 100.0, fluid: 25.0, scalp: 0.0 };
const IN_ANATOMY: Tissues = Tissues { scalp: 90.0, ..IN_TEMPLATE };
const IN_SCAN: Tissues = Tissues { grey: 1000.0, white: 800.0, fluid: 1300.0, scalp: 60.0 };

/// An egg with a ventricle in its middle and white matter in a pattern that has no symmetry.
fn shares([x, y, z]: Point) -> Tissues {
    let soft_step = |mm: f32| 0.5 + 0.5 * (mm / 1.5).tanh();
    let depth = 60.0 * (1.0 - ((x / (62.0 - 0.12 * y)).powi(2) + (y / 76.0).powi(2) + (z / 52.0).powi(2)).sqrt());
    let waves = (0.15 * x + 0.05 * y + 1.0).sin() + (0.14 * y - 0.08 * z).sin() + (0.17 * z + 0.06 * x + 2.0).sin();
    let fluid = soft_step(11.0 - (x * x + 0.2 * y * y + (z - 8.0).powi(2)).sqrt());
    let white = soft_step(depth - 7.0) * soft_step(6.0 * waves) * (1.0 - fluid);
    let grey = soft_step(depth) * (1.0 - white - fluid);
    let scalp = soft_step(-depth - 9.0) * soft_step(depth + 17.0);
    Tissues { grey, white, fluid, scalp }
}

fn brightness(point: Point, of: &Tissues) -> f32 {
    let shares = shares(point);
    shares.grey * of.grey + shares.white * of.white + shares.fluid * of.fluid + shares.scalp * of.scalp
}

/// A cube around the origin; `value` gets the position and the frame.
pub fn cube(voxel_mm: f32, frames: usize, value: impl Fn(Point, usize) -> f32) -> Image {
    // The offsets of a NIfTI-1 header's fields.
    const DIM: usize = 40;
    const PIXDIM: usize = 76;
    const VOX_OFFSET: usize = 108;
    const SFORM_CODE: usize = 254;
    const SROW: usize = 280;
    const MAGIC: usize = 344;

    let side = (CUBE_MM / voxel_mm) as usize;
    let mut image = Image { header: vec![0; 352], data: Vec::new() };
    let mut set_short =
        |at: usize, short: usize| image.header[at..at + 2].copy_from_slice(&(short as u16).to_le_bytes());
    set_short(0, 348);
    for (number, length) in [4, side, side, side, frames].into_iter().enumerate() {
        set_short(DIM + 2 * number, length);
    }
    set_short(SFORM_CODE, 1);
    image.header[MAGIC..MAGIC + 3].copy_from_slice(b"n+1");
    image.set_float(VOX_OFFSET, 352.0);
    for axis in 0..3 {
        let row = SROW + 16 * axis;
        image.set_float(PIXDIM + 4 * (1 + axis), voxel_mm);
        image.set_float(row + 4 * axis, voxel_mm);
        image.set_float(row + 12, -CUBE_MM / 2.0);
    }
    let voxels = side.pow(3);
    image.data = (0..voxels * frames).map(|index| value(image.position(index), index / voxels)).collect();
    image
}

/// Noise from -0.5 to 0.5, as a hash of the position and the frame.
fn noise(point: Point, frame: usize) -> f32 {
    let mut state = 7_u64;
    for word in point.map(f32::to_bits).into_iter().chain([frame as u32, 1]) {
        state = ((state ^ state >> 29) ^ u64::from(word)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    }
    (state >> 40) as f32 / 16_777_216.0 - 0.5
}

fn atlas_label(point: Point) -> f32 {
    REGIONS.iter().position(|&centre| is_near(point, centre, 10.0)).map_or(0.0, |region| region as f32 + 1.0)
}

/// With a bias from back to front.
fn anatomy_value(point: Point) -> f32 {
    brightness(in_template(point), &IN_ANATOMY) * (0.002 * point[1]).exp() + 3.0 + 4.0 * noise(point, 0)
}

fn scan_value(point @ [x, y, z]: Point, frame: usize) -> f32 {
    let moved_mm = if frame >= JUMP_FRAME { JUMP_MM } else { 0.0 };
    let place = in_template([x - moved_mm, y, z + SCAN_OFFSET_MM]);
    let mut signal = 0.0;
    for (centre, rate) in REGIONS.into_iter().zip(WAVE_RATES) {
        if is_near(place, centre, 13.0) {
            signal += (frame as f32 * rate).sin();
        }
    }
    let gain = EARLY_GAINS.get(frame).unwrap_or(&1.0) + 0.02 * signal;
    gain * brightness(place, &IN_SCAN) + 20.0 + 20.0 * noise(point, frame)
}

impl Scratch {
    /// With `raw`, `template` and `atlas.nii`.
    pub fn raw(has_anatomy: bool) -> Self {
        let scratch = Self::empty();
        let put_image = |path: &str, value: fn(Point) -> f32| {
            scratch.write(path, cube(3.0, 1, |point, _| value(point)).bytes());
        };
        put_image("template/tpl-Egg_T1w.nii", |point| brightness(point, &IN_TEMPLATE).floor());
        put_image("template/tpl-Egg_label-GM_probseg.nii", |point| shares(point).grey);
        put_image("template/tpl-Egg_label-WM_probseg.nii", |point| shares(point).white);
        put_image("atlas.nii", atlas_label);
        if has_anatomy {
            put_image("raw/sub-1/anat/sub-1_T1w.nii", anatomy_value);
        }
        scratch.write("raw/sub-1/func/sub-1_task-rest_bold.nii", cube(5.0, FRAMES, scan_value).bytes());
        scratch.write("raw/task-rest_bold.json", r#"{"RepetitionTime": 2, "PhaseEncodingDirection": "j"}"#);
        scratch
    }
}
