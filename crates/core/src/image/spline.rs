//! Smooth fields as cubic B-splines over a whole image.

/// A lattice of control points with equal spans along each axis of an image.
#[derive(Clone)]
pub struct Lattice {
    /// For each position along each axis, its first control point and the four weights.
    taps: [Vec<(usize, [f32; 4])>; 3],
    size: [usize; 3],
}

impl Lattice {
    pub fn new(dims: [usize; 3], spans: [usize; 3]) -> Self {
        let taps = [0, 1, 2].map(|axis| {
            let tap = |position: usize| {
                let at = position as f64 * spans[axis] as f64 / (dims[axis] - 1).max(1) as f64;
                let first = (at as usize).min(spans[axis] - 1);
                let (u, v) = (at - first as f64, 1.0 - (at - first as f64));
                let weights =
                    [v * v * v, 3.0 * u * u * u - 6.0 * u * u + 4.0, 3.0 * v * v * v - 6.0 * v * v + 4.0, u * u * u];
                (first, weights.map(|weight| (weight / 6.0) as f32))
            };
            (0..dims[axis]).map(tap).collect()
        });
        Self { taps, size: spans.map(|spans| spans + 3) }
    }

    pub fn len(&self) -> usize {
        self.size.iter().product()
    }

    /// Calls `visit` with the start of each row of four control points around a voxel, and their weights.
    #[inline(always)]
    fn rows(&self, position: [usize; 3], mut visit: impl FnMut(usize, [f32; 4])) {
        let [(x, along_x), (y, along_y), (z, along_z)] = [0, 1, 2].map(|axis| self.taps[axis][position[axis]]);
        for (k, wz) in along_z.into_iter().enumerate() {
            for (j, wy) in along_y.into_iter().enumerate() {
                visit(x + self.size[0] * (y + j + self.size[1] * (z + k)), along_x.map(|wx| wx * wy * wz));
            }
        }
    }

    #[inline]
    pub fn value(&self, controls: &[f32], position: [usize; 3]) -> f32 {
        let mut sums = [0.0; 4];
        self.rows(position, |start, weights| (0..4).for_each(|i| sums[i] += weights[i] * controls[start + i]));
        sums.iter().sum()
    }

    /// The controls that approximate scattered values, each control being the weighted mean of what would fit each
    /// value near it exactly (Lee, Wolberg and Shin, 1997).
    pub fn approximate(&self, positions: &[[usize; 3]], values: &[f32]) -> Vec<f32> {
        let (mut wishes, mut weights) = (vec![0.0_f32; self.len()], vec![0.0_f32; self.len()]);
        for (&position, value) in positions.iter().zip(values) {
            let energy: f32 =
                (0..3).map(|axis| self.taps[axis][position[axis]].1.iter().map(|w| w * w).sum::<f32>()).product();
            let wish = value / energy;
            self.rows(position, |start, row| {
                for ((w, total), weight) in
                    row.iter().zip(&mut wishes[start..start + 4]).zip(&mut weights[start..start + 4])
                {
                    *total += w * w * w * wish;
                    *weight += w * w;
                }
            });
        }
        wishes.iter().zip(weights).map(|(wish, weight)| if weight > 0.0 { wish / weight } else { 0.0 }).collect()
    }
}
