//! A lattice of voxels placed in the world.

use std::ops::RangeInclusive;
use std::{array, fmt};

use anyhow::{Result, ensure};

use super::placement::{SPACE_MNI, UNIT_MILLIMETRES};
use super::{AXES, Affine, Mask, Placement, Point, distance};

/// restmap's own limits, beyond which a header is taken for broken.
const VOXEL_MM: RangeInclusive<f64> = 1e-3..=1e3;

/// restmap's own limits on the voxels along each axis of a grid that it makes, to catch a voxel size in the wrong unit.
const UPRIGHT_VOXELS: RangeInclusive<f64> = 3.0..=600.0;

/// Added to a point to settle which voxel holds it, where it lies on a border. restmap's own choice: above the
/// rounding of a header, and far below any voxel size.
const TIE_BREAK_MM: f64 = 1e-4;

/// Grids match if their corners agree to this share of a voxel. restmap's own choice, for the rounding of headers.
const MATCH_SHARE: f64 = 1e-3;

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
        let is_finite = |map: &Affine| map.0.as_flattened().iter().all(|value| value.is_finite());
        ensure!(
            is_finite(&to_world) && is_finite(&to_voxel),
            "its voxel-to-world matrix {:?} cannot be inverted",
            to_world.0
        );
        let sizes = to_world.column_lengths();
        ensure!(
            sizes.iter().all(|size| VOXEL_MM.contains(size)),
            "its voxels measure {sizes:?} mm, outside the limits of {} to {} mm",
            VOXEL_MM.start(),
            VOXEL_MM.end()
        );
        Ok(Self { dims, placement, to_world, to_voxel })
    }

    /// A grid of cubic voxels whose axes point right, anterior and superior. `origin` is the first voxel's centre.
    pub fn axis_aligned(dims: [usize; 3], voxel_mm: f64, origin: Point) -> Result<Self> {
        let placement = Placement {
            qform_code: SPACE_MNI,
            sform_code: SPACE_MNI,
            pixdim: [1.0, voxel_mm, voxel_mm, voxel_mm],
            quaternion: [0.0; 3],
            offset: origin,
            srow: Affine::scale_and_shift([voxel_mm; 3], origin).0,
            unit: UNIT_MILLIMETRES,
        };
        Self::new(dims, placement)
    }

    /// A grid with only an sform, of the same kind of space as this one.
    pub fn sibling(&self, dims: [usize; 3], to_world: Affine) -> Result<Self> {
        let [x, y, z] = to_world.column_lengths();
        let placement = Placement {
            sform_code: self.placement.inherited_code(),
            pixdim: [1.0, x, y, z],
            srow: to_world.0,
            unit: UNIT_MILLIMETRES,
            ..Placement::default()
        };
        Self::new(dims, placement)
    }

    /// The box from one position to another, both included. It may reach beyond this grid.
    pub fn part(&self, low: [i64; 3], high: [i64; 3]) -> Result<Self> {
        let dims = AXES.map(|axis| (high[axis] - low[axis] + 1) as usize);
        let shift = Affine::translation(low.map(|voxels| voxels as f64));
        self.sibling(dims, self.to_world.after(&shift))
    }

    /// Every `step`th voxel along each axis.
    pub fn thinned(&self, step: usize) -> Result<Self> {
        let dims = self.dims.map(|count| count.div_ceil(step));
        self.sibling(dims, self.to_world.after(&Affine::scaling([step as f64; 3])))
    }

    /// An upright grid of cubic voxels around a mask, with a margin. The world's origin is the centre of a voxel.
    pub fn upright_around(mask: &Mask, margin_mm: f64, voxel_mm: f64) -> Result<Self> {
        let extent = Extent::of(mask.indices().map(|index| mask.grid().centre(index)));
        let first = extent.low.map(|mm| ((mm - margin_mm) / voxel_mm).floor());
        let last = extent.high.map(|mm| ((mm + margin_mm) / voxel_mm).ceil());
        let dims = AXES.map(|axis| last[axis] - first[axis] + 1.0);
        ensure!(
            dims.iter().all(|count| UPRIGHT_VOXELS.contains(count)),
            "voxels of {voxel_mm} mm would need a grid of {dims:?}, outside the limits of {} to {}",
            UPRIGHT_VOXELS.start(),
            UPRIGHT_VOXELS.end()
        );
        let origin = first.map(|voxels| voxels * voxel_mm);
        let upright = Self::axis_aligned(dims.map(|count| count as usize), voxel_mm, origin)?;
        let code = mask.grid().placement.inherited_code();
        Self::new(upright.dims, Placement { qform_code: code, sform_code: code, ..upright.placement })
    }

    /// The number of voxels along each axis.
    #[inline]
    pub fn dims(&self) -> [usize; 3] {
        self.dims
    }

    /// The number of voxels.
    #[inline]
    pub fn len(&self) -> usize {
        self.dims.iter().product()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// Whether the header said which way is left.
    pub fn is_oriented(&self) -> bool {
        self.placement.sform_code > 0 || self.placement.qform_code > 0
    }

    #[inline]
    pub fn to_world(&self) -> &Affine {
        &self.to_world
    }

    #[inline]
    pub fn to_voxel(&self) -> &Affine {
        &self.to_voxel
    }

    pub fn voxel_mm(&self) -> [f64; 3] {
        self.to_world.column_lengths()
    }

    /// The shortest side of a voxel.
    pub fn finest_mm(&self) -> f64 {
        self.voxel_mm().into_iter().fold(f64::INFINITY, f64::min)
    }

    pub fn voxel_volume_mm3(&self) -> f64 {
        self.to_world.determinant().abs()
    }

    /// Whether voxel coordinates lie within one of the voxels.
    #[inline(always)]
    pub fn holds(&self, voxel: Point) -> bool {
        (0..3).all(|axis| voxel[axis] >= -0.5 && voxel[axis] <= self.dims[axis] as f64 - 0.5)
    }

    /// Where along each axis the voxel with this index lies.
    #[inline]
    pub fn position(&self, index: usize) -> [usize; 3] {
        // Division is quicker in 32 bits.
        let index = index as u32;
        let [nx, ny, _] = self.dims.map(|count| count as u32);
        [index % nx, index / nx % ny, index / (nx * ny)].map(|voxels| voxels as usize)
    }

    /// The index of a voxel, if it lies in the grid.
    #[inline]
    pub fn index(&self, position: [i64; 3]) -> Option<usize> {
        // A negative position wraps round to a huge one, so one comparison tests both ends.
        let [x, y, z] = position.map(|voxels| voxels as usize);
        let [nx, ny, nz] = self.dims;
        if x < nx && y < ny && z < nz { Some(x + nx * (y + ny * z)) } else { None }
    }

    /// The index of the voxel `step` away, if it lies in the grid.
    #[inline]
    pub fn step(&self, from: [usize; 3], step: [i64; 3]) -> Option<usize> {
        self.index(AXES.map(|axis| from[axis] as i64 + step[axis]))
    }

    /// The world position of a voxel's centre.
    #[inline]
    pub fn centre(&self, index: usize) -> Point {
        self.to_world.apply(self.position(index).map(|voxels| voxels as f64))
    }

    /// The voxel that holds a point. A point on the border of two goes to the one that is further right, anterior or
    /// superior, so that the answer does not depend on how the image is stored.
    #[inline]
    pub fn nearest(&self, point: Point) -> Option<usize> {
        let voxel = self.to_voxel.apply(point.map(|mm| mm + TIE_BREAK_MM));
        // Adding 1 before truncating rounds down over the half voxel in front of the first centre too.
        self.index(voxel.map(|coordinate| ((coordinate + 1.5).max(0.0) as i64) - 1))
    }

    /// The world positions of the eight corner voxels.
    pub fn corners(&self) -> [Point; 8] {
        array::from_fn(|corner| {
            // Each bit of the corner's number picks one end of an axis.
            let is_far = |axis: usize| (corner >> axis) & 1 == 1;
            self.to_world.apply(AXES.map(|axis| if is_far(axis) { (self.dims[axis] - 1) as f64 } else { 0.0 }))
        })
    }

    /// Whether both grids have the same voxels in the same order, to a thousandth of a voxel.
    pub fn matches(&self, other: &Self) -> bool {
        let slack_mm = MATCH_SHARE * self.finest_mm();
        self.dims == other.dims
            && self.corners().into_iter().zip(other.corners()).all(|(a, b)| distance(a, b) <= slack_mm)
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let to_three_decimals = |mm: f64| (mm * 1e3).round() / 1e3;
        let [nx, ny, nz] = self.dims;
        let [dx, dy, dz] = self.voxel_mm().map(to_three_decimals);
        let [x, y, z] = self.centre(0).map(to_three_decimals);
        write!(formatter, "{nx}×{ny}×{nz} voxels of {dx}×{dy}×{dz} mm from ({x}, {y}, {z})")
    }
}

/// The lowest and highest coordinate of some points along each axis.
pub(super) struct Extent {
    pub(super) low: Point,
    pub(super) high: Point,
}

impl Extent {
    pub(super) fn of(points: impl IntoIterator<Item = Point>) -> Self {
        let mut low = [f64::MAX; 3];
        let mut high = [f64::MIN; 3];
        for point in points {
            low = AXES.map(|axis| low[axis].min(point[axis]));
            high = AXES.map(|axis| high[axis].max(point[axis]));
        }
        Self { low, high }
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
