//! Maps of space that are given as a displacement at each voxel of a grid.

use super::sample::Cell;
use super::{Affine, Grid, Point, Volume};
use crate::numeric::parallel::tabulate;

#[derive(Clone)]
pub struct Warp {
    pub grid: Grid,
    /// Millimetres to the right, front and top.
    pub shifts: [Vec<f32>; 3],
}

impl Warp {
    pub fn from_fn(grid: &Grid, map: impl Fn(Point) -> Point + Sync) -> Self {
        let shift = |index: usize| {
            let (from, to) = (grid.centre(index), map(grid.centre(index)));
            [0, 1, 2].map(|axis| (to[axis] - from[axis]) as f32)
        };
        let all: Vec<[f32; 3]> = tabulate(grid.len(), shift);
        Self { grid: grid.clone(), shifts: [0, 1, 2].map(|axis| all.iter().map(|shift| shift[axis]).collect()) }
    }

    /// Where a world position goes. Beyond the grid the map continues linearly.
    #[inline]
    pub fn apply(&self, point: Point) -> Point {
        let cell = Cell::extrapolating(self.grid.dims(), self.grid.to_voxel().apply(point));
        [0, 1, 2].map(|axis| point[axis] + f64::from(cell.value(&self.shifts[axis])))
    }

    /// Where a voxel's centre goes.
    #[inline]
    pub fn of_voxel(&self, index: usize) -> Point {
        let point = self.grid.centre(index);
        [0, 1, 2].map(|axis| point[axis] + f64::from(self.shifts[axis][index]))
    }

    /// The position that goes to `target`, for a map that turns and stretches little.
    pub fn invert(&self, target: Point) -> Point {
        let (mut point, tolerance) = (target, 1e-3 * self.grid.voxel_mm()[0]);
        for _ in 0..100 {
            let reached = self.apply(point);
            if super::distance(reached, target) < tolerance {
                break;
            }
            point = [0, 1, 2].map(|axis| point[axis] + 0.5 * (target[axis] - reached[axis]));
        }
        point
    }

    /// The centre and radius of the ball that goes roughly to this one. `reached` is where each voxel goes.
    pub fn source_of_ball(&self, reached: &[Point], centre: Point, radius_mm: f64) -> (Point, f64) {
        let misses = reached.iter().map(|point| (0..3).map(|axis| (point[axis] - centre[axis]).powi(2)).sum::<f64>());
        let nearest = misses.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index);
        // The affine map that agrees with the warp at the nearest voxel and has its slopes across the ball.
        let (from, to, step) = (self.grid.centre(nearest), reached[nearest], 2.0 * self.grid.voxel_mm()[0]);
        let slope = |row: usize, axis: usize| {
            let beside =
                |side: f64| self.apply([0, 1, 2].map(|a| from[a] + if a == axis { side * step } else { 0.0 }))[row];
            (beside(1.0) - beside(-1.0)) / (2.0 * step)
        };
        let local = Affine([0, 1, 2].map(|row| [slope(row, 0), slope(row, 1), slope(row, 2), to[row]]));
        let offset = local.inverse().apply(centre);
        ([0, 1, 2].map(|axis| from[axis] + offset[axis]), radius_mm / local.determinant().abs().cbrt())
    }

    /// The smallest factor by which a volume grows, from differences to either side; not positive where the map folds.
    pub fn least_jacobian(&self) -> f64 {
        let jacobian = |index: usize, side: i64| {
            let (from, centre) = (self.grid.position(index), self.of_voxel(index));
            let mut edges = Affine([[0.0; 4]; 3]);
            for axis in 0..3 {
                let next = self.of_voxel(self.grid.step(from, [0, 1, 2].map(|a| if a == axis { side } else { 0 }))?);
                (0..3).for_each(|row| edges.0[row][axis] = side as f64 * (next[row] - centre[row]));
            }
            Some((edges.determinant() / self.grid.to_world().determinant()) as f32)
        };
        let least =
            |index: usize| [-1, 1].into_iter().filter_map(|side| jacobian(index, side)).fold(f32::MAX, f32::min);
        Volume::from_fn(&self.grid, least).data.into_iter().fold(f32::MAX, f32::min).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::distance;

    #[test]
    fn an_affine_map_is_exact_also_beyond_the_grid_and_a_mirror_counts_as_folded() {
        let grid = Grid::axis_aligned([6; 3], 2.0, [0.0; 3]).unwrap();
        let map = Affine([[1.2, 0.1, 0.0, 3.0], [0.0, 0.9, -0.2, 1.0], [0.0, 0.0, 1.0, -2.0]]);
        let (warp, point) = (Warp::from_fn(&grid, |point| map.apply(point)), [-7.0, 3.3, 15.0]);
        assert!(distance(warp.apply(point), map.apply(point)) < 1e-4);
        assert!(distance(warp.invert(map.apply(point)), point) < 1e-2);
        let reached: Vec<Point> = (0..grid.len()).map(|index| warp.of_voxel(index)).collect();
        let (centre, radius) = warp.source_of_ball(&reached, map.apply(point), 1.08_f64.cbrt());
        assert!(distance(centre, point) < 1e-3 && (radius - 1.0).abs() < 1e-4);
        assert!((warp.least_jacobian() - 1.08).abs() < 1e-5);
        assert!(Warp::from_fn(&grid, |[x, y, z]| [-x, y, z]).least_jacobian() < 0.0);
    }
}
