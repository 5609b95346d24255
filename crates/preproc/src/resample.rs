//! The one interpolation that takes a frame through motion, distortion and registration.

use restmap_core::image::cubic::Cubic;
use restmap_core::image::{Affine, Grid, Mask, Point, Volume};

use crate::distortion::Distortion;
use crate::voxels::{unmoved, whole};

/// Where one output voxel lies in the undistorted reference, and what the distortion does there.
struct Tap {
    voxel: [f32; 3],
    /// In voxels along the phase-encoding axis.
    shift: f32,
    stretch: f32,
}

/// All of the way from a region to a scan that is the same for each frame.
pub(crate) struct Resampler<'a> {
    scan: &'a Grid,
    region: &'a Mask,
    /// One for each voxel of the region.
    taps: Vec<Tap>,
    phase_axis: usize,
}

impl<'a> Resampler<'a> {
    /// `to_reference` takes the world positions of the region to those of the undistorted reference.
    pub(crate) fn new(
        scan: &'a Grid,
        region: &'a Mask,
        to_reference: impl Fn(Point) -> Point,
        distortion: Option<&Distortion>,
    ) -> Self {
        let stretch = distortion.map(Distortion::stretch);
        let tap = |index: usize| {
            let point = to_reference(region.grid().centre(index));
            Tap {
                voxel: scan.to_voxel().apply(point).map(|at| at as f32),
                shift: distortion.map_or(0.0, |distortion| distortion.shift.extended(point)),
                stretch: stretch.as_ref().map_or(1.0, |stretch| stretch.extended(point)),
            }
        };
        let phase_axis = distortion.map_or(0, |distortion| distortion.axis);
        Self { scan, region, taps: region.indices().map(tap).collect(), phase_axis }
    }

    /// One frame in the region, and 0 elsewhere. The field moves with the head, but shifts along the scanner's axis.
    pub(crate) fn frame(&self, frame: &Volume, motion: &Affine) -> Volume {
        let spline = Cubic::new(frame.data.clone(), self.scan.dims());
        let in_voxels = self.scan.to_voxel().after(motion).after(self.scan.to_world());
        let value = |tap: &Tap| {
            let mut voxel = in_voxels.apply(tap.voxel.map(f64::from));
            voxel[self.phase_axis] += f64::from(tap.shift);
            spline.at(voxel) * tap.stretch
        };
        let values: Vec<f32> = self.taps.iter().map(value).collect();
        self.region.unmask(&values)
    }
}

/// An image on its own grid, without some motion and distortion.
pub(crate) fn in_place(image: &Volume, motion: &Affine, distortion: Option<&Distortion>) -> Volume {
    Resampler::new(&image.grid, &whole(&image.grid), unmoved, distortion).frame(image, motion)
}

/// A map of the distorted reference in a region, for values that must be neither mixed nor scaled.
pub(crate) fn nearest(
    map: &Volume,
    region: &Mask,
    to_reference: impl Fn(Point) -> Point,
    distortion: Option<&Distortion>,
) -> Volume {
    let resampler = Resampler::new(&map.grid, region, to_reference, distortion);
    let value = |tap: &Tap| {
        let mut voxel = tap.voxel;
        voxel[resampler.phase_axis] += tap.shift;
        map.grid.index(voxel.map(|at| at.round() as i64)).map_or(0.0, |index| map.data[index])
    };
    let values: Vec<f32> = resampler.taps.iter().map(value).collect();
    region.unmask(&values)
}
