//! Maps of space that are given as a displacement at each voxel of a grid.

use super::affine::{moved, squared_distance};
use super::sample::Cell;
use super::{AXES, Affine, Grid, Point, Volume, distance};
use crate::numeric::parallel::tabulate;

// These are restmap's own choices for inverting a warp.
const MOST_INVERSION_STEPS: usize = 100;
/// A step goes this share of the way that is left, so that it does not overshoot where the map stretches.
const INVERSION_DAMPING: f64 = 0.5;
const INVERSION_TOLERANCE_VOXELS: f64 = 1e-3;

/// A warp's slopes are taken over so many voxels to either side. restmap's own choice, to pass over its finest ripples.
const SLOPE_REACH_VOXELS: f64 = 2.0;

#[derive(Clone)]
pub struct Warp {
    pub grid: Grid,
    /// Millimetres to the right, front and top.
    pub shifts: [Vec<f32>; 3],
}

impl Warp {
    /// The warp that agrees with a map of world positions at each voxel.
    pub fn from_fn(grid: &Grid, map: impl Fn(Point) -> Point + Sync) -> Self {
        let by_voxel: Vec<[f32; 3]> = tabulate(grid.len(), |index| {
            let from = grid.centre(index);
            let to = map(from);
            AXES.map(|axis| (to[axis] - from[axis]) as f32)
        });
        let shifts = AXES.map(|axis| by_voxel.iter().map(|shift| shift[axis]).collect());
        Self { grid: grid.clone(), shifts }
    }

    /// Where a world position goes. Beyond the grid the map continues linearly.
    #[inline]
    pub fn apply(&self, point: Point) -> Point {
        let cell = Cell::extrapolating(self.grid.dims(), self.grid.to_voxel().apply(point));
        AXES.map(|axis| point[axis] + f64::from(cell.value(&self.shifts[axis])))
    }

    /// Where a voxel's centre goes.
    #[inline]
    pub fn of_voxel(&self, index: usize) -> Point {
        let point = self.grid.centre(index);
        AXES.map(|axis| point[axis] + f64::from(self.shifts[axis][index]))
    }

    /// The position that goes to `target`, for a map that turns and stretches little.
    pub fn invert(&self, target: Point) -> Point {
        let tolerance_mm = INVERSION_TOLERANCE_VOXELS * self.grid.voxel_mm()[0];
        let mut point = target;
        for _ in 0..MOST_INVERSION_STEPS {
            let reached = self.apply(point);
            if distance(reached, target) < tolerance_mm {
                break;
            }
            point = AXES.map(|axis| point[axis] + INVERSION_DAMPING * (target[axis] - reached[axis]));
        }
        point
    }

    /// The centre and radius of the ball that goes roughly to this one. `reached` is where each voxel goes.
    pub fn source_of_ball(&self, reached: &[Point], centre: Point, radius_mm: f64) -> (Point, f64) {
        let misses = reached.iter().map(|&point| squared_distance(point, centre));
        let nearest = misses.enumerate().min_by(|(_, a), (_, b)| a.total_cmp(b)).map_or(0, |(index, _)| index);
        let voxel = self.grid.centre(nearest);
        let linearised = self.linearised(voxel, reached[nearest]);
        let offset = linearised.inverse().apply(centre);
        let source_centre = AXES.map(|axis| voxel[axis] + offset[axis]);
        let source_radius_mm = radius_mm / linearised.determinant().abs().cbrt();
        (source_centre, source_radius_mm)
    }

    /// The affine map that takes offsets from `point` to about where the warp takes them. `point` goes to `reached`.
    fn linearised(&self, point: Point, reached: Point) -> Affine {
        let reach_mm = SLOPE_REACH_VOXELS * self.grid.voxel_mm()[0];
        let [along_x, along_y, along_z] = AXES.map(|axis| {
            let ahead = self.apply(moved(point, axis, reach_mm));
            let behind = self.apply(moved(point, axis, -reach_mm));
            AXES.map(|row| (ahead[row] - behind[row]) / (2.0 * reach_mm))
        });
        Affine(AXES.map(|row| [along_x[row], along_y[row], along_z[row], reached[row]]))
    }

    /// The smallest factor by which a volume grows, from differences to either side; not positive where the map folds.
    pub fn least_jacobian(&self) -> f64 {
        let least_at_voxel = Volume::from_fn(&self.grid, |index| {
            let to_both_sides = [-1, 1].into_iter().filter_map(|side| self.jacobian(index, side));
            to_both_sides.fold(f32::MAX, f32::min)
        });
        least_at_voxel.data.into_iter().fold(f32::MAX, f32::min).into()
    }

    /// From the differences to a voxel's three neighbours on side -1 or 1; `None` if one lies beyond the grid.
    fn jacobian(&self, index: usize, side: i64) -> Option<f32> {
        let position = self.grid.position(index);
        let centre = self.of_voxel(index);
        let mut edges = Affine([[0.0; 4]; 3]);
        for axis in AXES {
            let mut step = [0; 3];
            step[axis] = side;
            let neighbour = self.of_voxel(self.grid.step(position, step)?);
            for row in AXES {
                edges.0[row][axis] = side as f64 * (neighbour[row] - centre[row]);
            }
        }
        Some((edges.determinant() / self.grid.to_world().determinant()) as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It makes volumes 1.08 times as large.
    const MAP: Affine = Affine([[1.2, 0.1, 0.0, 3.0], [0.0, 0.9, -0.2, 1.0], [0.0, 0.0, 1.0, -2.0]]);

    fn grid() -> Grid {
        Grid::axis_aligned([6; 3], 2.0, [0.0; 3]).unwrap()
    }

    #[test]
    fn an_affine_map_is_exact_also_beyond_the_grid() {
        let warp = Warp::from_fn(&grid(), |point| MAP.apply(point));
        let source = [-7.0, 3.3, 15.0];
        let target = MAP.apply(source);
        assert!(distance(warp.apply(source), target) < 1e-4);
        assert!(distance(warp.invert(target), source) < 1e-2);
        assert!((warp.least_jacobian() - 1.08).abs() < 1e-5);

        let reached: Vec<Point> = (0..warp.grid.len()).map(|index| warp.of_voxel(index)).collect();
        let (centre, radius_mm) = warp.source_of_ball(&reached, target, 1.08_f64.cbrt());
        assert!(distance(centre, source) < 1e-3);
        assert!((radius_mm - 1.0).abs() < 1e-4);
    }

    #[test]
    fn a_mirror_counts_as_folded() {
        assert!(Warp::from_fn(&grid(), |[x, y, z]| [-x, y, z]).least_jacobian() < 0.0);
    }
}
