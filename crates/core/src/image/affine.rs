//! Affine maps of three-dimensional space.

use std::array;

use super::AXES;

/// A position: world coordinates in millimetres (right, anterior, superior), or voxel coordinates.
pub type Point = [f64; 3];

#[inline]
pub fn distance(a: Point, b: Point) -> f64 {
    squared_distance(a, b).sqrt()
}

#[inline]
pub(super) fn squared_distance(a: Point, b: Point) -> f64 {
    (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum()
}

#[inline]
pub(super) fn length(vector: [f64; 3]) -> f64 {
    distance(vector, [0.0; 3])
}

/// The point that lies `by` further along one axis.
pub(super) fn moved(point: Point, along: usize, by: f64) -> Point {
    AXES.map(|axis| point[axis] + if axis == along { by } else { 0.0 })
}

/// The first three rows of a 4 by 4 matrix. The last column is the shift.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Affine(pub [[f64; 4]; 3]);

impl Affine {
    pub const IDENTITY: Self = Self([[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0]]);

    /// A factor for each axis, and then a shift.
    pub fn scale_and_shift(scale: [f64; 3], shift: Point) -> Self {
        Self([[scale[0], 0.0, 0.0, shift[0]], [0.0, scale[1], 0.0, shift[1]], [0.0, 0.0, scale[2], shift[2]]])
    }

    pub(super) fn translation(shift: Point) -> Self {
        Self::scale_and_shift([1.0; 3], shift)
    }

    pub(super) fn scaling(scale: [f64; 3]) -> Self {
        Self::scale_and_shift(scale, [0.0; 3])
    }

    /// Right-handed turns in radians about x, then y, then z, and then a shift.
    pub fn rigid(shift: Point, turns: [f64; 3]) -> Self {
        let (sin_x, cos_x) = turns[0].sin_cos();
        let (sin_y, cos_y) = turns[1].sin_cos();
        let (sin_z, cos_z) = turns[2].sin_cos();
        Self([
            [cos_y * cos_z, sin_x * sin_y * cos_z - cos_x * sin_z, cos_x * sin_y * cos_z + sin_x * sin_z, shift[0]],
            [cos_y * sin_z, sin_x * sin_y * sin_z + cos_x * cos_z, cos_x * sin_y * sin_z - sin_x * cos_z, shift[1]],
            [-sin_y, sin_x * cos_y, cos_x * cos_y, shift[2]],
        ])
    }

    /// The same map with its origin at `centre`.
    pub fn about(&self, centre: Point) -> Self {
        let to_origin = Self::translation(centre.map(|mm| -mm));
        Self::translation(centre).after(self).after(&to_origin)
    }

    /// The shift and turns of [`Self::rigid`] that give this map about `centre`.
    pub fn rigid_parameters(&self, centre: Point) -> [f64; 6] {
        let rows = self.about(centre.map(|mm| -mm)).0;
        let turn_x = rows[2][1].atan2(rows[2][2]);
        let turn_y = -rows[2][0].clamp(-1.0, 1.0).asin();
        let turn_z = rows[1][0].atan2(rows[0][0]);
        [rows[0][3], rows[1][3], rows[2][3], turn_x, turn_y, turn_z]
    }

    /// The largest distance between where two maps take the six poles of a ball.
    pub fn gap(&self, other: &Self, centre: Point, radius_mm: f64) -> f64 {
        let mut largest = 0.0_f64;
        for axis in AXES {
            for offset_mm in [radius_mm, -radius_mm] {
                let pole = moved(centre, axis, offset_mm);
                largest = largest.max(distance(self.apply(pole), other.apply(pole)));
            }
        }
        largest
    }

    #[inline]
    pub fn apply(&self, point: Point) -> Point {
        let [x, y, z] = point;
        self.0.map(|row| row[0] * x + row[1] * y + row[2] * z + row[3])
    }

    /// The map that applies `first`, then this one.
    pub fn after(&self, first: &Self) -> Self {
        Self(self.0.map(|row| {
            array::from_fn(|column| {
                let product: f64 = (0..3).map(|axis| row[axis] * first.0[axis][column]).sum();
                let shift = if column == 3 { row[3] } else { 0.0 };
                product + shift
            })
        }))
    }

    /// The factor by which volumes grow; negative for a mirror image.
    pub fn determinant(&self) -> f64 {
        (0..3).map(|column| self.0[0][column] * self.cofactor(0, column)).sum()
    }

    /// The inverse; not finite if the map is singular.
    pub fn inverse(&self) -> Self {
        let determinant = self.determinant();
        let shift = self.0.map(|row| row[3]);
        Self(AXES.map(|row| {
            let [x, y, z] = AXES.map(|column| self.cofactor(column, row) / determinant);
            [x, y, z, -(x * shift[0] + y * shift[1] + z * shift[2])]
        }))
    }

    /// Taking the other rows and columns in cyclic order gives it its sign.
    fn cofactor(&self, row: usize, column: usize) -> f64 {
        let element = |down: usize, across: usize| self.0[(row + down) % 3][(column + across) % 3];
        element(1, 1) * element(2, 2) - element(1, 2) * element(2, 1)
    }

    /// How far a step along each axis carries.
    pub fn column_lengths(&self) -> [f64; 3] {
        AXES.map(|column| length(self.0.map(|row| row[column])))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_undoes_an_oblique_map() {
        let map = Affine([[0.1, 2.0, 0.3, 5.0], [-3.0, 0.2, 0.0, -7.0], [0.0, 0.4, 1.5, 2.0]]);
        let point = [1.0, -2.0, 3.0];
        assert!(distance(map.inverse().after(&map).apply(point), point) < 1e-12);
    }
}
