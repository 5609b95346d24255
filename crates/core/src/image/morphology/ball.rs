//! Erosion and dilation by a ball.
//!
//! Both ask which voxels have a *target* within the ball around them: a voxel of the mask for dilation, and one outside
//! it for erosion. Beyond the edge of the image there is no target of either kind.
//!
//! Targets are taken as runs along x, and the ball as its chords along x. A run and a chord together reach one stretch
//! of one row, at a cost that does not depend on their lengths.

use crate::image::region::RADIUS_ROUNDING;
use crate::image::{AXES, Grid, Mask, distance};
use crate::numeric::parallel;

/// The factor on the radius of a [`Ball::nominal`]. restmap's own choice, for voxel sizes such as 1.00002 mm.
const NOMINAL_SLACK: f32 = 1.0001;

/// The steps from a voxel to all voxels of its grid that lie within a radius. Those exactly at the radius belong.
pub struct Ball {
    chords: Vec<Chord>,
}

/// The steps of a ball that differ along x only.
struct Chord {
    first_x: i64,
    last_x: i64,
    y: i64,
    z: i64,
}

/// Adjacent targets in one row of a slice.
struct Run {
    first_x: i64,
    last_x: i64,
    y: i64,
}

impl Ball {
    /// By the true distance between the centres of voxels.
    pub fn exact(grid: &Grid, radius_mm: f64) -> Self {
        let radius_mm = radius_mm * (1.0 + RADIUS_ROUNDING);
        let reach = grid.voxel_mm().map(|size| (radius_mm / size) as usize);
        let origin = grid.centre(0);
        Self::of_steps(grid, reach, &|step| {
            let point = grid.to_world().apply(step.map(|voxels| voxels as f64));
            distance(point, origin) <= radius_mm
        })
    }

    /// By the distance that [`distances`](crate::image::distances) gives, from the voxel sizes alone, with a slack of
    /// a ten-thousandth. It differs from [`Self::exact`] only on a sheared grid, and for voxels within that slack.
    pub fn nominal(grid: &Grid, radius_mm: f64) -> Self {
        let voxel_mm = grid.voxel_mm();
        let reach = voxel_mm.map(|size| ((radius_mm / size) as usize).saturating_add(1));
        Self::of_steps(grid, reach, &|step| {
            let [x, y, z] = AXES.map(|axis| (step[axis] as f64 * voxel_mm[axis]).powi(2) as f32);
            (x + y + z).sqrt() <= NOMINAL_SLACK * radius_mm as f32
        })
    }

    /// The steps of at most `reach` voxels along each axis that pass a test.
    fn of_steps(grid: &Grid, reach: [usize; 3], is_inside: &dyn Fn([i64; 3]) -> bool) -> Self {
        // Longer steps would leave the grid from any voxel.
        let [reach_x, reach_y, reach_z] = AXES.map(|axis| reach[axis].min(grid.dims()[axis]) as i64);
        let mut chords = Vec::new();
        for z in -reach_z..=reach_z {
            for y in -reach_y..=reach_y {
                let mut inside = (-reach_x..=reach_x).filter(|&x| is_inside([x, y, z]));
                if let Some(first_x) = inside.next() {
                    let last_x = inside.next_back().unwrap_or(first_x);
                    chords.push(Chord { first_x, last_x, y, z });
                }
            }
        }
        Self { chords }
    }

    /// Keeps the voxels whose ball holds no voxel outside the mask. The edge of the image does not erode, so that thin
    /// slabs keep their outer slices.
    pub fn erode(&self, mask: &Mask) -> Mask {
        let mut is_outside = vec![true; mask.grid().len()];
        for index in mask.indices() {
            is_outside[index] = false;
        }
        let is_near_outside = self.near_targets(mask.grid(), is_outside);
        mask.retain(|column| !is_near_outside[mask.index(column)])
    }

    /// Adds the voxels whose ball holds a voxel of the mask.
    pub fn dilate(&self, mask: &Mask) -> Mask {
        let mut is_inside = vec![false; mask.grid().len()];
        for index in mask.indices() {
            is_inside[index] = true;
        }
        let is_near_inside = self.near_targets(mask.grid(), is_inside);
        Mask::from_fn(mask.grid(), |index| is_near_inside[index])
    }

    /// For each voxel, whether its ball holds a target.
    fn near_targets(&self, grid: &Grid, is_target: Vec<bool>) -> Vec<bool> {
        let [nx, ny, nz] = grid.dims();
        let runs = parallel::map(nz, |z| runs_of_slice(&is_target[z * nx * ny..][..nx * ny], nx));
        parallel::map(nz, |z| self.near_targets_in_slice(grid, &runs, z)).concat()
    }

    /// Each stretch that is reached adds 1 where it starts and takes 1 away behind its end, so that a running sum
    /// counts the stretches that cover a voxel.
    fn near_targets_in_slice(&self, grid: &Grid, runs: &[Vec<Run>], z: usize) -> Vec<bool> {
        let [nx, ny, nz] = grid.dims().map(|count| count as i64);
        let mut changes = vec![0_i32; (nx * ny + 1) as usize];
        for chord in &self.chords {
            let z_of_targets = z as i64 + chord.z;
            if !(0..nz).contains(&z_of_targets) {
                continue;
            }
            for run in &runs[z_of_targets as usize] {
                let y = run.y - chord.y;
                let start = (run.first_x - chord.last_x).max(0);
                let end = (run.last_x - chord.first_x + 1).min(nx);
                if (0..ny).contains(&y) && start < end {
                    changes[(y * nx + start) as usize] += 1;
                    changes[(y * nx + end) as usize] -= 1;
                }
            }
        }
        let mut is_near = vec![false; (nx * ny) as usize];
        let mut stretches = 0;
        for (is_near, change) in is_near.iter_mut().zip(changes) {
            stretches += change;
            *is_near = stretches > 0;
        }
        is_near
    }
}

fn runs_of_slice(is_target: &[bool], row_len: usize) -> Vec<Run> {
    let mut runs = Vec::new();
    for (y, row) in (0..).zip(is_target.chunks_exact(row_len)) {
        let mut first_x = 0;
        for alike in row.chunk_by(|a, b| a == b) {
            let end = first_x + alike.len() as i64;
            if alike[0] {
                runs.push(Run { first_x, last_x: end - 1, y });
            }
            first_x = end;
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::{Affine, distances};
    use crate::numeric::random::Stream;

    fn cube(voxel_mm: f64) -> Grid {
        Grid::axis_aligned([7; 3], voxel_mm, [0.0; 3]).unwrap()
    }

    fn one_voxel(grid: &Grid, position: [usize; 3]) -> Mask {
        Mask::from_fn(grid, |index| grid.position(index) == position)
    }

    fn scattered(grid: &Grid, share: f64) -> Mask {
        let mut random = Stream::new(0, "", 0);
        Mask::from_fn(grid, |_| random.uniform(0.0, 1.0) < share)
    }

    #[test]
    fn voxels_exactly_at_the_radius_are_within_it() {
        let grid = cube(f64::from(1.1_f32));
        let middle = one_voxel(&grid, [3; 3]);
        let hole = Mask::from_fn(&grid, |index| !middle.contains(index));
        for new_ball in [Ball::exact, Ball::nominal] {
            for (radius_mm, voxels) in [(0.0, 1), (1.09, 1), (1.1, 7), (2.19, 27), (2.2, 33)] {
                let ball = new_ball(&grid, radius_mm);
                assert_eq!(ball.dilate(&middle).len(), voxels);
                assert_eq!(ball.erode(&hole).len(), grid.len() - voxels);
            }
        }
    }

    #[test]
    fn the_edge_of_the_image_neither_erodes_nor_dilates() {
        let grid = cube(1.0);
        for ball in [Ball::exact(&grid, 1.0), Ball::nominal(&grid, 1.0)] {
            assert_eq!(ball.erode(&Mask::whole(&grid)).len(), grid.len());
            assert_eq!(ball.dilate(&one_voxel(&grid, [0; 3])).len(), 4);
            assert_eq!(ball.dilate(&one_voxel(&grid, [6, 3, 3])).len(), 6, "nothing reaches into the next row");
        }
    }

    #[test]
    fn only_the_nominal_ball_forgives_a_voxel_that_is_slightly_too_large() {
        let grid = cube(1.000_02);
        let middle = one_voxel(&grid, [3; 3]);
        assert_eq!(Ball::exact(&grid, 1.0).dilate(&middle).len(), 1);
        assert_eq!(Ball::nominal(&grid, 1.0).dilate(&middle).len(), 7);
    }

    #[test]
    fn both_balls_agree_with_their_definitions_on_a_sheared_grid() {
        let to_world = Affine([[1.0, 0.4, 0.0, 3.0], [0.0, 1.3, 0.3, -2.0], [0.1, 0.0, 2.0, 0.0]]);
        let grid = cube(1.0).sibling([12, 9, 6], to_world).unwrap();
        let targets = scattered(&grid, 0.02);
        let others = Mask::from_fn(&grid, |index| !targets.contains(index));
        let radius_mm = 2.5;
        let check = |ball: Ball, is_near: &dyn Fn(usize) -> bool| {
            assert!(ball.dilate(&targets).indices().eq((0..grid.len()).filter(|&index| is_near(index))));
            assert!(ball.erode(&others).indices().eq((0..grid.len()).filter(|&index| !is_near(index))));
        };

        check(Ball::exact(&grid, radius_mm), &|index| {
            targets.indices().any(|target| distance(grid.centre(target), grid.centre(index)) <= radius_mm)
        });
        let nominal_mm = distances(&grid, radius_mm, |index| targets.contains(index));
        check(Ball::nominal(&grid, radius_mm), &|index| nominal_mm.data[index] <= radius_mm as f32);
    }
}
