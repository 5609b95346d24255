//! How a NIfTI header places its voxels in the world.

use super::{AXES, Affine, Point};

// The codes of the NIfTI-1 standard for spatial units, and for the space that a qform or sform leads to.
const UNIT_METRES: u8 = 1;
pub(super) const UNIT_MILLIMETRES: u8 = 2;
const UNIT_MICROMETRES: u8 = 3;
const SPACE_ALIGNED: i32 = 2;
pub(super) const SPACE_MNI: i32 = 4;

/// Where the square of a quaternion's first part comes out below this, the rotation is a half turn. It is three times
/// the precision of the single-precision fields that it is computed from.
const HALF_TURN_ROUNDING: f64 = 3.6e-7;

/// The geometry fields of a NIfTI header, kept as they came so that outputs can repeat them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    pub qform_code: i32,
    pub sform_code: i32,
    /// `pixdim[0]`, the handedness, and the three voxel sizes.
    pub pixdim: [f64; 4],
    /// The qform's rotation: the last three parts of a unit quaternion.
    pub quaternion: [f64; 3],
    /// The qform's shift.
    pub offset: Point,
    /// The sform.
    pub srow: [[f64; 4]; 3],
    /// The NIfTI code of the spatial unit.
    pub unit: u8,
}

impl Placement {
    /// Voxel to world in millimetres: by the sform, else the qform, else Analyze's convention.
    pub(super) fn affine(&self, dims: [usize; 3]) -> Affine {
        let stored = if self.sform_code > 0 {
            Affine(self.srow)
        } else if self.qform_code > 0 {
            self.qform()
        } else {
            self.analyze(dims)
        };
        let to_mm = match self.unit {
            UNIT_METRES => 1000.0,
            UNIT_MICROMETRES => 0.001,
            _ => 1.0,
        };
        Affine::scaling([to_mm; 3]).after(&stored)
    }

    /// The code for a grid that is derived from this one.
    pub(super) fn inherited_code(&self) -> i32 {
        if self.sform_code > 0 { self.sform_code } else { SPACE_ALIGNED }
    }

    /// A size that the header leaves at 0 is 1.
    fn voxel_size(&self) -> [f64; 3] {
        let [_, sizes @ ..] = self.pixdim;
        sizes.map(|size| if size == 0.0 { 1.0 } else { size.abs() })
    }

    /// The parts of the quaternion have the names that the NIfTI-1 standard gives them.
    fn qform(&self) -> Affine {
        let [b, c, d] = self.quaternion;
        let a_squared = 1.0 - b * b - c * c - d * d;
        let a = if a_squared < HALF_TURN_ROUNDING { 0.0 } else { a_squared.sqrt() };
        // Dividing by the squared length makes up for a quaternion that is not quite a unit one.
        let two = 2.0 / (a * a + b * b + c * c + d * d);
        let rotation = Affine([
            [1.0 - two * (c * c + d * d), two * (b * c - a * d), two * (b * d + a * c), self.offset[0]],
            [two * (b * c + a * d), 1.0 - two * (b * b + d * d), two * (c * d - a * b), self.offset[1]],
            [two * (b * d - a * c), two * (c * d + a * b), 1.0 - two * (b * b + c * c), self.offset[2]],
        ]);
        let handedness = if self.pixdim[0] < 0.0 { -1.0 } else { 1.0 };
        let [x, y, z] = self.voxel_size();
        rotation.after(&Affine::scaling([x, y, z * handedness]))
    }

    /// A centred image whose first axis points left.
    fn analyze(&self, dims: [usize; 3]) -> Affine {
        let [x, y, z] = self.voxel_size();
        let step = [-x, y, z];
        let first_voxel = AXES.map(|axis| -step[axis] * (dims[axis] - 1) as f64 / 2.0);
        Affine::scale_and_shift(step, first_voxel)
    }
}
