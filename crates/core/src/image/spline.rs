//! Smooth fields as cubic B-splines over a whole image.

use super::AXES;

/// A cubic B-spline depends on so many control points along each axis.
const SUPPORT: usize = 4;

/// A lattice of control points with equal spans along each axis of an image.
pub(super) struct Lattice {
    /// For each axis, for each position along it.
    supports: [Vec<Support>; 3],
    /// The number of control points along each axis.
    dims: [usize; 3],
}

/// The control points along one axis that a position depends on.
#[derive(Clone, Copy)]
struct Support {
    first: usize,
    weights: [f32; SUPPORT],
}

impl Support {
    /// For one of `voxels` positions along an axis that is divided into `spans`.
    fn new(position: usize, voxels: usize, spans: usize) -> Self {
        let in_spans = position as f64 * spans as f64 / (voxels - 1).max(1) as f64;
        // The last voxel lies at the end of the last span.
        let first = (in_spans as usize).min(spans - 1);
        let u = in_spans - first as f64;
        let v = 1.0 - u;
        let sixths = [v * v * v, 3.0 * u * u * u - 6.0 * u * u + 4.0, 3.0 * v * v * v - 6.0 * v * v + 4.0, u * u * u];
        Self { first, weights: sixths.map(|sixths| (sixths / 6.0) as f32) }
    }

    fn squared_weights(&self) -> f32 {
        self.weights.iter().map(|weight| weight * weight).sum()
    }
}

impl Lattice {
    pub(super) fn new(image_dims: [usize; 3], spans: [usize; 3]) -> Self {
        let supports = AXES.map(|axis| {
            let voxels = image_dims[axis];
            (0..voxels).map(|position| Support::new(position, voxels, spans[axis])).collect()
        });
        Self { supports, dims: spans.map(|spans| spans + SUPPORT - 1) }
    }

    /// The number of control points.
    pub(super) fn len(&self) -> usize {
        self.dims.iter().product()
    }

    /// The spline with these controls at a voxel.
    #[inline]
    pub(super) fn value(&self, controls: &[f32], position: [usize; 3]) -> f32 {
        let mut sums = [0.0; SUPPORT];
        self.for_each_row(position, |start, weights| {
            for x in 0..SUPPORT {
                sums[x] += weights[x] * controls[start + x];
            }
        });
        sums.iter().sum()
    }

    /// The controls that approximate scattered values (Lee, Wolberg and Shin, 1997).
    ///
    /// A value z alone is fitted by controls w·z / Σw², with w their weights at its voxel. Each control is the mean of
    /// what the values near it ask for in this way, weighted by w².
    pub(super) fn approximate(&self, positions: &[[usize; 3]], values: &[f32]) -> Vec<f32> {
        let mut numerators = vec![0.0_f32; self.len()];
        let mut denominators = vec![0.0_f32; self.len()];
        for (&position, value) in positions.iter().zip(values) {
            let squared_weights: f32 =
                (0..3).map(|axis| self.supports[axis][position[axis]].squared_weights()).product();
            let scaled_value = value / squared_weights;
            self.for_each_row(position, |start, weights| {
                let numerators = &mut numerators[start..start + SUPPORT];
                let denominators = &mut denominators[start..start + SUPPORT];
                for (x, weight) in weights.into_iter().enumerate() {
                    numerators[x] += weight * weight * weight * scaled_value;
                    denominators[x] += weight * weight;
                }
            });
        }
        let control =
            |(numerator, denominator): (f32, f32)| if denominator > 0.0 { numerator / denominator } else { 0.0 };
        numerators.into_iter().zip(denominators).map(control).collect()
    }

    /// Calls `visit` with the start of each row of four control points around a voxel, and their weights.
    #[inline(always)]
    fn for_each_row(&self, position: [usize; 3], mut visit: impl FnMut(usize, [f32; SUPPORT])) {
        let [along_x, along_y, along_z] = AXES.map(|axis| self.supports[axis][position[axis]]);
        for (z, weight_z) in (along_z.first..).zip(along_z.weights) {
            for (y, weight_y) in (along_y.first..).zip(along_y.weights) {
                let start = along_x.first + self.dims[0] * (y + self.dims[1] * z);
                visit(start, along_x.weights.map(|weight_x| weight_x * weight_y * weight_z));
            }
        }
    }
}
