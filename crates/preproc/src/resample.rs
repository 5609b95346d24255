//! The one interpolation that takes a frame through motion, distortion and registration.

use restmap_core::image::cubic::Cubic;
use restmap_core::image::{Affine, Grid, Mask, Point, Volume};

use super::distortion::Distortion;

/// Where one output voxel lies in the undistorted reference, and what the distortion does there.
struct Tap {
    voxel: [f32; 3],
    shift: f32,
    stretch: f32,
}

pub struct Resampler<'a> {
    scan: &'a Grid,
    region: &'a Mask,
    taps: Vec<Tap>,
    axis: usize,
}

impl<'a> Resampler<'a> {
    /// `to_reference` takes the world positions of the region to those of the undistorted reference.
    pub fn new(
        scan: &'a Grid,
        region: &'a Mask,
        to_reference: impl Fn(Point) -> Point,
        distortion: Option<&Distortion>,
    ) -> Self {
        let fields = distortion.map(|distortion| (&distortion.shift, distortion.stretch()));
        let tap = |index: usize| {
            let point = to_reference(region.grid().centre(index));
            let (shift, stretch) =
                fields.as_ref().map_or((0.0, 1.0), |(shift, stretch)| (shift.extended(point), stretch.extended(point)));
            Tap { voxel: scan.to_voxel().apply(point).map(|at| at as f32), shift, stretch }
        };
        let axis = distortion.map_or(0, |distortion| distortion.axis);
        Self { scan, region, taps: region.indices().map(tap).collect(), axis }
    }

    /// One frame in the region, and 0 elsewhere. The field moves with the head, but shifts along the scanner's axis.
    pub fn frame(&self, frame: &[f32], motion: &Affine) -> Volume {
        let spline = Cubic::new(frame.to_vec(), self.scan.dims());
        let in_voxels = self.scan.to_voxel().after(motion).after(self.scan.to_world());
        let value = |tap: &Tap| {
            let mut voxel = in_voxels.apply(tap.voxel.map(f64::from));
            voxel[self.axis] += f64::from(tap.shift);
            spline.at(voxel) * tap.stretch
        };
        self.region.unmask(&Vec::from_iter(self.taps.iter().map(value)))
    }
}

/// An image on its own grid, without some motion and distortion.
pub fn in_place(image: &Volume, motion: &Affine, distortion: Option<&Distortion>) -> Volume {
    let whole = Mask::from_fn(&image.grid, |_| true);
    Resampler::new(&image.grid, &whole, |point| point, distortion).frame(&image.data, motion)
}

/// A mask on its own grid, without some distortion.
pub fn mask_in_place(mask: &Mask, distortion: &Distortion) -> Mask {
    let whole = Mask::from_fn(mask.grid(), |_| true);
    nearest(&mask.indicator(), &whole, |point| point, Some(distortion)).select(|value| value > 0.5)
}

/// A map of the distorted reference in a region, for values that must be neither mixed nor scaled.
pub fn nearest(
    map: &Volume,
    region: &Mask,
    to_reference: impl Fn(Point) -> Point,
    distortion: Option<&Distortion>,
) -> Volume {
    let Resampler { taps, axis, .. } = Resampler::new(&map.grid, region, to_reference, distortion);
    let value = |Tap { mut voxel, shift, .. }: Tap| {
        voxel[axis] += shift;
        map.grid.index(voxel.map(|at| at.round() as i64)).map_or(0.0, |index| map.data[index])
    };
    region.unmask(&Vec::from_iter(taps.into_iter().map(value)))
}
