//! What denoising is meant to remove: drift, motion artefacts, slow physiology, pulse and breathing.
//!
//! Each source is one time course, and a footprint that says how strongly it shows in each voxel, in per cent of the
//! voxel's mean.

use ndarray::Array2;
use restmap_core::image::Point;
use restmap_core::numeric::linalg::product;
use restmap_core::numeric::projection::polynomials;
use restmap_core::numeric::random::Stream;
use restmap_core::species::Species;
use restmap_core::units::Seconds;

use crate::anatomy::{Shares, Voxel};
use crate::courses::{self, Body, Motion, Rhythm};
use crate::{Anatomy, Simulation};

/// The wavelengths of the footprints in a person's head.
const DRIFT_WAVELENGTH_MM: f64 = 200.0;
const MOTION_WAVELENGTH_MM: f64 = 50.0;
const JERK_WAVELENGTH_MM: f64 = 120.0;

/// The phases of the waves along y at whose crests a rodent's slices flicker. Each crest is about one slice thick.
const FLICKER_PHASES: [f64; 5] = [0.0, 1.3, 2.1, 4.0, 5.2];

struct Source {
    course: Vec<f64>,
    footprint: Box<dyn Fn(&Voxel) -> f64>,
}

impl Source {
    fn new(course: Vec<f64>, footprint: impl Fn(&Voxel) -> f64 + 'static) -> Self {
        Self { course, footprint: Box::new(footprint) }
    }

    /// A source whose strength depends on the tissue alone.
    fn in_tissues(course: Vec<f64>, footprint: fn(Shares) -> f64) -> Self {
        Self::new(course, move |voxel| footprint(voxel.shares))
    }
}

/// A plane wave through the head, of random direction and phase.
struct Ripple {
    direction: [f64; 3],
    phase: f64,
    wavelength_mm: f64,
}

impl Ripple {
    /// About 2π over √3, the usual length of the direction.
    const RADIANS_PER_WAVELENGTH: f64 = 3.6;

    fn new(wavelength_mm: f64, random: &mut Stream) -> Self {
        let direction = [random.normal(), random.normal(), random.normal()];
        Self { direction, phase: 3.0 * random.normal(), wavelength_mm }
    }

    /// From -1 to 1.
    fn at(&self, [x, y, z]: Point) -> f64 {
        let [along_x, along_y, along_z] = self.direction;
        let travelled_mm = along_x * x + along_y * y + along_z * z;
        (travelled_mm * Self::RADIANS_PER_WAVELENGTH / self.wavelength_mm + self.phase).sin()
    }
}

/// The sum of all sources in per cent, as frames by the voxels of the brain.
pub(crate) fn draw(simulation: &Simulation, anatomy: &Anatomy, body: &Body, random: &mut Stream) -> Array2<f32> {
    let mut sources = drifts(simulation.frames, anatomy.size, random);
    sources.extend(motion_artefacts(&body.motion, anatomy.size, random));
    sources.extend(slow_physiology(simulation, random));
    if simulation.species != Species::Human {
        sources.extend(flickering_slices(simulation.frames, anatomy.size, random));
    }
    sources.push(Source::in_tissues(at_each_frame(&body.pulse, simulation), |Shares { csf, .. }| csf * csf));
    sources.push(Source::in_tissues(at_each_frame(&body.breathing, simulation), |Shares { csf, .. }| 0.6 * csf * csf));

    let courses = Array2::from_shape_fn((simulation.frames, sources.len()), |(frame, source)| {
        sources[source].course[frame] as f32
    });
    let footprints = Array2::from_shape_fn((sources.len(), anatomy.voxels.len()), |(source, voxel)| {
        (sources[source].footprint)(&anatomy.voxels[voxel]) as f32
    });
    product(courses.view(), footprints.view())
}

/// A linear and a quadratic trend, of unit variance.
fn drifts(frames: usize, size: f64, random: &mut Stream) -> Vec<Source> {
    let mut sources = Vec::new();
    for trend in polynomials(frames, 2).columns().into_iter().skip(1) {
        let ripple = Ripple::new(DRIFT_WAVELENGTH_MM * size, random);
        let course = (&trend * (frames as f64).sqrt()).to_vec();
        sources.push(Source::new(course, move |voxel| 0.2 + 0.3 * ripple.at(voxel.position)));
    }
    sources
}

/// Each displacement changes the signal, least in white matter. A jerk lowers it nearly everywhere.
fn motion_artefacts(motion: &Motion, size: f64, random: &mut Stream) -> Vec<Source> {
    let mut sources = Vec::new();
    for (parameter, values) in motion.parameters.columns().into_iter().enumerate() {
        let ripple = Ripple::new(MOTION_WAVELENGTH_MM * size, random);
        let course_mm = (&values * Motion::mm_per_unit(parameter)).to_vec();
        sources.push(Source::new(course_mm, move |voxel| (1.0 - 0.8 * voxel.shares.white) * ripple.at(voxel.position)));
    }
    let ripple = Ripple::new(JERK_WAVELENGTH_MM * size, random);
    sources.push(Source::new(motion.jerks.clone(), move |voxel| -1.2 + ripple.at(voxel.position)));
    sources
}

/// A global signal, and one of the CSF alone. Both lie in the band of the nodes' signals, so no filter removes them.
fn slow_physiology(simulation: &Simulation, random: &mut Stream) -> [Source; 2] {
    let slow = courses::slow(simulation.frames, 2, simulation.repetition_time, random);
    let global = |Shares { grey, white, csf }| 0.3 * grey + 0.15 * white + 0.2 * csf;
    [
        Source::in_tissues(slow.column(0).to_vec(), global),
        Source::in_tissues(slow.column(1).to_vec(), |Shares { csf, .. }| 0.9 * csf),
    ]
}

/// At high field, single slices flicker and spike.
fn flickering_slices(frames: usize, size: f64, random: &mut Stream) -> Vec<Source> {
    let mut sources = Vec::new();
    for phase in FLICKER_PHASES {
        // The cube of a normal value is mostly small, and now and then very large.
        let course = (0..frames).map(|_| random.normal().powi(3) / 4.0).collect();
        sources.push(Source::new(course, move |voxel| {
            let [x, y, _] = voxel.position;
            let is_in_slice = (0.07 * y / size + phase).cos() > 0.93;
            if is_in_slice { 1.2 * (0.1 * x / size + phase).cos() } else { 0.0 }
        }));
    }
    sources
}

/// A rhythm in the middle of each frame.
fn at_each_frame(rhythm: &Rhythm, simulation: &Simulation) -> Vec<f64> {
    let middle = |frame: usize| Seconds((frame as f64 + 0.5) * simulation.repetition_time.0);
    (0..simulation.frames).map(|frame| rhythm.wave(middle(frame))).collect()
}
