//! Affine maps of three-dimensional space.

/// A position: world coordinates in millimetres (right, anterior, superior), or voxel coordinates.
pub type Point = [f64; 3];

pub fn distance(a: Point, b: Point) -> f64 {
    (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum::<f64>().sqrt()
}

/// The first three rows of a 4 by 4 matrix.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Affine(pub [[f64; 4]; 3]);

impl Affine {
    pub const IDENTITY: Self = Self([[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0]]);

    /// Right-handed turns in radians about x, then y, then z, and then a shift.
    pub fn rigid(shift: Point, turns: [f64; 3]) -> Self {
        let [(sx, cx), (sy, cy), (sz, cz)] = turns.map(f64::sin_cos);
        Self([
            [cy * cz, sx * sy * cz - cx * sz, cx * sy * cz + sx * sz, shift[0]],
            [cy * sz, sx * sy * sz + cx * cz, cx * sy * sz - sx * cz, shift[1]],
            [-sy, sx * cy, cx * cy, shift[2]],
        ])
    }

    /// The same map with its origin at `centre`.
    pub fn about(&self, centre: Point) -> Self {
        let shift = |sign: f64| Self::scale_and_shift([1.0; 3], centre.map(|mm| sign * mm));
        shift(1.0).after(self).after(&shift(-1.0))
    }

    /// The shift and turns of [`Self::rigid`] that give this map about `centre`.
    pub fn rigid_parameters(&self, centre: Point) -> [f64; 6] {
        let m = self.about(centre.map(|mm| -mm)).0;
        [m[0][3], m[1][3], m[2][3], m[2][1].atan2(m[2][2]), -m[2][0].clamp(-1.0, 1.0).asin(), m[1][0].atan2(m[0][0])]
    }

    /// The largest distance between where two maps take the six poles of a ball.
    pub fn gap(&self, other: &Self, centre: Point, radius_mm: f64) -> f64 {
        let pole =
            |k: usize| [0, 1, 2].map(|a| centre[a] + if a == k / 2 { [radius_mm, -radius_mm][k % 2] } else { 0.0 });
        (0..6).map(|k| distance(self.apply(pole(k)), other.apply(pole(k)))).fold(0.0, f64::max)
    }

    pub fn scale_and_shift(scale: [f64; 3], shift: Point) -> Self {
        Self([[scale[0], 0.0, 0.0, shift[0]], [0.0, scale[1], 0.0, shift[1]], [0.0, 0.0, scale[2], shift[2]]])
    }

    #[inline]
    pub fn apply(&self, p: Point) -> Point {
        self.0.map(|row| row[0] * p[0] + row[1] * p[1] + row[2] * p[2] + row[3])
    }

    /// The map that applies `first`, then this one.
    pub fn after(&self, first: &Self) -> Self {
        Self(self.0.map(|row| {
            std::array::from_fn(|j| {
                (0..3).map(|k| row[k] * first.0[k][j]).sum::<f64>() + if j == 3 { row[3] } else { 0.0 }
            })
        }))
    }

    fn cofactor(&self, i: usize, j: usize) -> f64 {
        let m = |down: usize, across: usize| self.0[(i + down) % 3][(j + across) % 3];
        m(1, 1) * m(2, 2) - m(1, 2) * m(2, 1)
    }

    pub fn determinant(&self) -> f64 {
        (0..3).map(|j| self.0[0][j] * self.cofactor(0, j)).sum()
    }

    /// The inverse; not finite if the map is singular.
    pub fn inverse(&self) -> Self {
        let determinant = self.determinant();
        Self(std::array::from_fn(|i| {
            let [a, b, c] = [0, 1, 2].map(|j| self.cofactor(j, i) / determinant);
            [a, b, c, -(a * self.0[0][3] + b * self.0[1][3] + c * self.0[2][3])]
        }))
    }

    /// How far a step along each axis carries.
    pub fn column_lengths(&self) -> [f64; 3] {
        [0, 1, 2].map(|j| distance(self.0.map(|row| row[j]), [0.0; 3]))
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
