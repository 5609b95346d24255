//! Interpolation by cubic B-splines (Unser, 1999), which blurs far less than linear interpolation.

use super::Point;

/// The weights of the four control points around a position that lies `share` beyond the second.
#[inline(always)]
pub fn spline_weights(share: f32) -> [f32; 4] {
    let (u, v) = (share, 1.0 - share);
    [v * v * v / 6.0, u * u * (0.5 * u - 1.0) + 2.0 / 3.0, v * v * (0.5 * v - 1.0) + 2.0 / 3.0, u * u * u / 6.0]
}

/// The change of [`spline_weights`] with the position.
#[inline(always)]
pub fn spline_slopes(share: f32) -> [f32; 4] {
    let (u, v) = (share, 1.0 - share);
    [-0.5 * v * v, u * (1.5 * u - 2.0), v * (2.0 - 1.5 * v), 0.5 * u * u]
}

/// A position in a line that is mirrored at its first and last sample.
#[inline(always)]
fn mirrored(position: isize, length: usize) -> usize {
    if (position as usize) < length {
        return position as usize;
    }
    let period = (2 * length - 2).max(1);
    let folded = position.unsigned_abs() % period;
    folded.min(period - folded)
}

/// The spline that passes through every voxel of an image.
pub struct Cubic {
    dims: [usize; 3],
    controls: Vec<f32>,
}

impl Cubic {
    pub fn new(mut controls: Vec<f32>, dims: [usize; 3]) -> Self {
        /// √3 − 2; its sixteenth power is below single precision.
        const POLE: f32 = -0.267_949_2;
        let mut stride = 1;
        for length in dims.into_iter().filter(|&length| length > 1) {
            for slab in controls.chunks_exact_mut(stride * length) {
                let last = (length - 1) * stride;
                for lane in 0..stride {
                    slab[lane] =
                        (0..16).rev().fold(0.0, |sum, k| POLE * sum + slab[lane + stride * mirrored(k, length)]);
                }
                (stride..slab.len()).for_each(|at| slab[at] += POLE * slab[at - stride]);
                for at in last..slab.len() {
                    slab[at] = 6.0 * POLE / (POLE * POLE - 1.0) * (slab[at] + POLE * slab[at - stride]);
                }
                (0..last).rev().for_each(|at| slab[at] = POLE * (slab[at + stride] - 6.0 * slab[at]));
            }
            stride *= length;
        }
        Self { dims, controls }
    }

    /// The value at voxel coordinates; outside the image, that at its edge.
    #[inline(always)]
    pub fn at(&self, voxel: Point) -> f32 {
        let taps = |axis: usize| {
            let at = voxel[axis].clamp(0.0, (self.dims[axis] - 1) as f64);
            (at as i32 as isize - 1, spline_weights((at - f64::from(at as i32)) as f32))
        };
        let ((x, along_x), (y, along_y), (z, along_z), [nx, ny, nz]) = (taps(0), taps(1), taps(2), self.dims);
        let (is_inner, mut sums) = (x >= 0 && x as usize + 4 <= nx, [0.0; 4]);
        for (k, wz) in (z..).zip(along_z) {
            for (j, wy) in (y..).zip(along_y) {
                let row = nx * (mirrored(j, ny) + ny * mirrored(k, nz));
                let values = match self.controls[row + x.max(0) as usize..].first_chunk() {
                    Some(&values) if is_inner => values,
                    _ => [0, 1, 2, 3].map(|i| self.controls[row + mirrored(x + i, nx)]),
                };
                (0..4).for_each(|i| sums[i] += wy * wz * values[i]);
            }
        }
        (0..4).map(|i| sums[i] * along_x[i]).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spline_meets_every_voxel_and_follows_a_wave_between_them() {
        let wave = |[x, y, z]: Point| ((0.6 * x).sin() + (0.5 * y + 0.3 * z).cos()) as f32;
        let voxels: Vec<Point> = (0..20 * 18 * 3).map(|i| [i % 20, i / 20 % 18, i / 360].map(f64::from)).collect();
        let spline = Cubic::new(voxels.iter().map(|&voxel| wave(voxel)).collect(), [20, 18, 3]);
        assert!(voxels.iter().all(|&voxel| (spline.at(voxel) - wave(voxel)).abs() < 1e-5));
        assert!((spline.at([9.5, 8.3, 1.0]) - wave([9.5, 8.3, 1.0])).abs() < 1e-3);
    }
}
