//! A lattice of voxels placed in the world.

use std::fmt;

use anyhow::{Result, ensure};

use super::{Affine, Point, distance};

/// The geometry fields of a NIfTI header, kept as they came so that outputs can repeat them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    pub qform_code: i32,
    pub sform_code: i32,
    /// `pixdim[0]`, the handedness, and the three voxel sizes.
    pub pixdim: [f64; 4],
    pub quaternion: [f64; 3],
    pub offset: Point,
    pub srow: [[f64; 4]; 3],
    /// The NIfTI code of the spatial unit.
    pub unit: u8,
}

impl Placement {
    /// Voxel to world in millimetres: the sform, else the qform, else Analyze's convention of a centred, left-right
    /// reversed image.
    fn affine(&self, dims: [usize; 3]) -> Affine {
        let size = [1, 2, 3].map(|i| if self.pixdim[i] == 0.0 { 1.0 } else { self.pixdim[i].abs() });
        let stored = if self.sform_code > 0 {
            Affine(self.srow)
        } else if self.qform_code > 0 {
            let [b, c, d] = self.quaternion;
            let rest = 1.0 - b * b - c * c - d * d;
            // Single precision cannot tell a smaller remainder from a half turn.
            let a = if rest < 3.6e-7 { 0.0 } else { rest.sqrt() };
            let s = 2.0 / (a * a + b * b + c * c + d * d);
            let rotation = Affine([
                [1.0 - s * (c * c + d * d), s * (b * c - a * d), s * (b * d + a * c), self.offset[0]],
                [s * (b * c + a * d), 1.0 - s * (b * b + d * d), s * (c * d - a * b), self.offset[1]],
                [s * (b * d - a * c), s * (c * d + a * b), 1.0 - s * (b * b + c * c), self.offset[2]],
            ]);
            let handedness = if self.pixdim[0] < 0.0 { -1.0 } else { 1.0 };
            rotation.after(&Affine::scale_and_shift([size[0], size[1], size[2] * handedness], [0.0; 3]))
        } else {
            let step = [-size[0], size[1], size[2]];
            Affine::scale_and_shift(step, [0, 1, 2].map(|i| -step[i] * (dims[i] - 1) as f64 / 2.0))
        };
        let to_mm = match self.unit {
            1 => 1000.0,
            3 => 0.001,
            _ => 1.0,
        };
        Affine::scale_and_shift([to_mm; 3], [0.0; 3]).after(&stored)
    }
}

/// Dimensions and an invertible voxel-to-world map. The first axis runs fastest in memory.
#[derive(Clone, Debug)]
pub struct Grid {
    dims: [usize; 3],
    placement: Placement,
    to_world: Affine,
    to_voxel: Affine,
}

impl Grid {
    pub fn new(dims: [usize; 3], placement: Placement) -> Result<Self> {
        let to_world = placement.affine(dims);
        let to_voxel = to_world.inverse();
        ensure!(
            to_world.0.iter().chain(&to_voxel.0).flatten().all(|value| value.is_finite()),
            "its voxel-to-world matrix {:?} cannot be inverted",
            to_world.0
        );
        let sizes = to_world.column_lengths();
        ensure!(
            sizes.iter().all(|size| (1e-3..=1e3).contains(size)),
            "its voxels measure {sizes:?} mm, outside the limits of 0.001 to 1000 mm"
        );
        Ok(Self { dims, placement, to_world, to_voxel })
    }

    /// A grid of cubic voxels whose axes point right, anterior and superior.
    pub fn axis_aligned(dims: [usize; 3], voxel_mm: f64, origin: Point) -> Result<Self> {
        let placement = Placement {
            qform_code: 4,
            sform_code: 4,
            pixdim: [1.0, voxel_mm, voxel_mm, voxel_mm],
            quaternion: [0.0; 3],
            offset: origin,
            srow: Affine::scale_and_shift([voxel_mm; 3], origin).0,
            unit: 2,
        };
        Self::new(dims, placement)
    }

    /// A grid with only an sform, of the same kind of space as this one.
    pub fn sibling(&self, dims: [usize; 3], to_world: Affine) -> Result<Self> {
        let [x, y, z] = to_world.column_lengths();
        let sform_code = if self.placement.sform_code > 0 { self.placement.sform_code } else { 2 };
        Self::new(
            dims,
            Placement { sform_code, pixdim: [1.0, x, y, z], srow: to_world.0, unit: 2, ..Placement::default() },
        )
    }

    /// The box from one position to another, both included. It may reach beyond this grid.
    pub fn part(&self, low: [i64; 3], high: [i64; 3]) -> Result<Self> {
        let shift = Affine::scale_and_shift([1.0; 3], low.map(|i| i as f64));
        self.sibling([0, 1, 2].map(|axis| (high[axis] - low[axis] + 1) as usize), self.to_world.after(&shift))
    }

    /// An upright grid of cubic voxels around a mask, with a margin. The world's origin is the centre of a voxel.
    pub fn upright_around(mask: &super::Mask, margin_mm: f64, voxel_mm: f64) -> Result<Self> {
        let (mut low, mut high) = ([f64::MAX; 3], [f64::MIN; 3]);
        for point in mask.indices().map(|index| mask.grid().centre(index)) {
            (low, high) = ([0, 1, 2].map(|a| low[a].min(point[a])), [0, 1, 2].map(|a| high[a].max(point[a])));
        }
        let first = low.map(|mm| ((mm - margin_mm) / voxel_mm).floor());
        let dims = [0, 1, 2].map(|axis| ((high[axis] + margin_mm) / voxel_mm).ceil() - first[axis] + 1.0);
        ensure!(
            dims.iter().all(|count| (3.0..=600.0).contains(count)),
            "voxels of {voxel_mm} mm would need a grid of {dims:?}, outside the limits of 3 to 600"
        );
        let upright = Self::axis_aligned(dims.map(|count| count as usize), voxel_mm, first.map(|i| i * voxel_mm))?;
        let code = if mask.grid().placement.sform_code > 0 { mask.grid().placement.sform_code } else { 2 };
        Self::new(upright.dims, Placement { qform_code: code, sform_code: code, ..upright.placement })
    }

    /// Whether voxel coordinates lie within one of the voxels.
    #[inline(always)]
    pub fn holds(&self, voxel: Point) -> bool {
        (0..3).all(|axis| voxel[axis] >= -0.5 && voxel[axis] <= self.dims[axis] as f64 - 0.5)
    }

    /// Every `step`th voxel along each axis.
    pub fn thinned(&self, step: usize) -> Result<Self> {
        self.sibling(
            self.dims.map(|n| n.div_ceil(step)),
            self.to_world.after(&Affine::scale_and_shift([step as f64; 3], [0.0; 3])),
        )
    }

    pub fn dims(&self) -> [usize; 3] {
        self.dims
    }

    pub fn len(&self) -> usize {
        self.dims.iter().product()
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// Whether the header said which way is left.
    pub fn is_oriented(&self) -> bool {
        self.placement.sform_code > 0 || self.placement.qform_code > 0
    }

    pub fn to_world(&self) -> &Affine {
        &self.to_world
    }

    pub fn to_voxel(&self) -> &Affine {
        &self.to_voxel
    }

    pub fn voxel_mm(&self) -> [f64; 3] {
        self.to_world.column_lengths()
    }

    pub fn voxel_volume_mm3(&self) -> f64 {
        self.to_world.determinant().abs()
    }

    #[inline]
    pub fn position(&self, index: usize) -> [usize; 3] {
        let (index, [nx, ny, _]) = (index as u32, self.dims.map(|n| n as u32));
        [index % nx, index / nx % ny, index / (nx * ny)].map(|i| i as usize)
    }

    /// The index of a voxel, if it lies in the grid.
    #[inline]
    pub fn index(&self, position: [i64; 3]) -> Option<usize> {
        let [x, y, z] = position.map(|i| i as usize);
        (x < self.dims[0] && y < self.dims[1] && z < self.dims[2]).then(|| x + self.dims[0] * (y + self.dims[1] * z))
    }

    /// The index of the voxel `step` away, if it lies in the grid.
    #[inline]
    pub fn step(&self, from: [usize; 3], step: [i64; 3]) -> Option<usize> {
        self.index([0, 1, 2].map(|axis| from[axis] as i64 + step[axis]))
    }

    #[inline]
    pub fn centre(&self, index: usize) -> Point {
        self.to_world.apply(self.position(index).map(|i| i as f64))
    }

    /// The voxel that holds a point. A point on the border of two goes to the one that is further right, anterior or
    /// superior, so that the answer does not depend on how the image is stored.
    #[inline]
    pub fn nearest(&self, point: Point) -> Option<usize> {
        // Adding 1 before truncating rounds down over the half voxel in front of the first centre too.
        self.index(self.to_voxel.apply(point.map(|mm| mm + 1e-4)).map(|i| ((i + 1.5).max(0.0) as i64) - 1))
    }

    /// The world positions of the eight corner voxels.
    pub fn corners(&self) -> [Point; 8] {
        std::array::from_fn(|c| {
            self.to_world.apply([0, 1, 2].map(|axis| ((c >> axis & 1) * (self.dims[axis] - 1)) as f64))
        })
    }

    /// Whether both grids have the same voxels in the same order, to a thousandth of a voxel.
    pub fn matches(&self, other: &Self) -> bool {
        let slack = 1e-3 * self.voxel_mm().into_iter().fold(f64::INFINITY, f64::min);
        self.dims == other.dims && self.corners().into_iter().zip(other.corners()).all(|(a, b)| distance(a, b) <= slack)
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let short = |value: f64| (value * 1e3).round() / 1e3;
        let ([nx, ny, nz], [dx, dy, dz]) = (self.dims, self.voxel_mm().map(short));
        let [x, y, z] = self.centre(0).map(short);
        write!(f, "{nx}×{ny}×{nz} voxels of {dx}×{dy}×{dz} mm from ({x}, {y}, {z})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tie_goes_to_the_same_place_in_a_mirrored_grid() {
        let plain = Grid::axis_aligned([4, 1, 1], 2.0, [0.0; 3]).unwrap();
        let srow = Affine::scale_and_shift([-2.0, 2.0, 2.0], [6.0, 0.0, 0.0]).0;
        let mirrored = Grid::new([4, 1, 1], Placement { srow, ..plain.placement().clone() }).unwrap();
        for grid in [plain, mirrored] {
            assert_eq!(grid.centre(grid.nearest([3.0, 0.0, 0.0]).unwrap()), [4.0, 0.0, 0.0]);
            assert_eq!(grid.nearest([-1.1, 0.0, 0.0]), None);
        }
    }
}
