//! Interpolation by cubic B-splines (Unser, 1999), which blurs far less than linear interpolation.

use super::Point;

/// √3 − 2: the pole of the recursive filter that turns samples into control points.
const POLE: f32 = -0.267_949_2;

/// The samples that start the recursion. This power of the pole is below single precision.
const HORIZON: isize = 16;

/// The gain that makes the filter leave a constant as it is.
const GAIN: f32 = 6.0;

/// The weights of the four control points around a position that lies `share` beyond the second.
#[inline(always)]
pub fn spline_weights(share: f32) -> [f32; 4] {
    let u = share;
    let v = 1.0 - share;
    [v * v * v / 6.0, u * u * (0.5 * u - 1.0) + 2.0 / 3.0, v * v * (0.5 * v - 1.0) + 2.0 / 3.0, u * u * u / 6.0]
}

/// The change of [`spline_weights`] with the position.
#[inline(always)]
pub fn spline_slopes(share: f32) -> [f32; 4] {
    let u = share;
    let v = 1.0 - share;
    [-0.5 * v * v, u * (1.5 * u - 2.0), v * (2.0 - 1.5 * v), 0.5 * u * u]
}

/// The spline that passes through every voxel of an image.
pub struct Cubic {
    dims: [usize; 3],
    controls: Vec<f32>,
}

impl Cubic {
    pub fn new(image: Vec<f32>, dims: [usize; 3]) -> Self {
        let mut controls = image;
        let mut stride = 1;
        for length in dims {
            if length > 1 {
                for slab in controls.chunks_exact_mut(stride * length) {
                    prefilter(slab, stride, length);
                }
            }
            stride *= length;
        }
        Self { dims, controls }
    }

    /// The value at voxel coordinates; outside the image, that at its edge.
    #[inline(always)]
    pub fn at(&self, voxel: Point) -> f32 {
        let [nx, ny, nz] = self.dims;
        let along_x = Support::new(voxel[0], nx);
        let along_y = Support::new(voxel[1], ny);
        let along_z = Support::new(voxel[2], nz);
        let first_x = along_x.first;
        // Away from both ends, the four controls of a row are adjacent and are fetched as one.
        let is_inner = first_x >= 0 && first_x as usize + 4 <= nx;
        let mut sums = [0.0; 4];
        for (z, weight_z) in (along_z.first..).zip(along_z.weights) {
            for (y, weight_y) in (along_y.first..).zip(along_y.weights) {
                let row = nx * (mirrored(y, ny) + ny * mirrored(z, nz));
                let controls = match self.controls[row + first_x.max(0) as usize..].first_chunk() {
                    Some(&adjacent) if is_inner => adjacent,
                    _ => [0, 1, 2, 3].map(|x| self.controls[row + mirrored(first_x + x, nx)]),
                };
                for x in 0..4 {
                    sums[x] += weight_y * weight_z * controls[x];
                }
            }
        }
        (0..4).map(|x| sums[x] * along_x.weights[x]).sum()
    }
}

/// The four control points along one axis that a position depends on.
struct Support {
    /// It may lie before the line.
    first: isize,
    weights: [f32; 4],
}

impl Support {
    #[inline(always)]
    fn new(coordinate: f64, length: usize) -> Self {
        let coordinate = coordinate.clamp(0.0, (length - 1) as f64);
        let whole = coordinate as i32;
        let share = (coordinate - f64::from(whole)) as f32;
        Self { first: whole as isize - 1, weights: spline_weights(share) }
    }
}

/// Turns `stride` interleaved lines of `length` samples into control points, by one recursion in each direction.
fn prefilter(slab: &mut [f32], stride: usize, length: usize) {
    for line in 0..stride {
        let mut start = 0.0;
        for position in (0..HORIZON).rev() {
            start = POLE * start + slab[line + stride * mirrored(position, length)];
        }
        slab[line] = start;
    }
    for index in stride..slab.len() {
        slab[index] += POLE * slab[index - stride];
    }

    let last_samples = (length - 1) * stride;
    for index in last_samples..slab.len() {
        slab[index] = GAIN * POLE / (POLE * POLE - 1.0) * (slab[index] + POLE * slab[index - stride]);
    }
    for index in (0..last_samples).rev() {
        slab[index] = POLE * (slab[index + stride] - GAIN * slab[index]);
    }
}

/// A position in a line that is mirrored at its first and last sample.
#[inline(always)]
fn mirrored(position: isize, length: usize) -> usize {
    // A negative position wraps round to a huge one, so one comparison tests both ends.
    if (position as usize) < length {
        return position as usize;
    }
    let period = (2 * length - 2).max(1);
    let folded = position.unsigned_abs() % period;
    folded.min(period - folded)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::image::Grid;

    fn wave([x, y, z]: Point) -> f32 {
        ((0.6 * x).sin() + (0.5 * y + 0.3 * z).cos()) as f32
    }

    #[test]
    fn the_spline_meets_every_voxel_and_follows_a_wave_between_them() {
        let grid = Grid::axis_aligned([20, 18, 3], 1.0, [0.0; 3]).unwrap();
        let voxels: Vec<Point> = (0..grid.len()).map(|index| grid.centre(index)).collect();
        let spline = Cubic::new(voxels.iter().copied().map(wave).collect(), grid.dims());
        for voxel in voxels {
            assert!((spline.at(voxel) - wave(voxel)).abs() < 1e-5);
        }
        let between = [9.5, 8.3, 1.0];
        assert!((spline.at(between) - wave(between)).abs() < 1e-3);
    }
}
