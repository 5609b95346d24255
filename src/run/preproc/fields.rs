//! A run's distortion, from its reversed scans or its field map.

use std::f64::consts::TAU;
use std::path::Path;

use anyhow::{Context as _, Result, bail, ensure};
use restmap_core::image::{Affine, Grid, Point, Volume};
use restmap_core::numeric::summary::{correlation, quantile};
use restmap_io::bids::fieldmaps::{FieldImage, FieldSource};
use restmap_io::bids::sidecar::{self, Metadata};
use restmap_io::{file_name, nifti};
use restmap_preproc::distortion::Distortion;
use restmap_preproc::linear::{Freedom, Start, register};
use restmap_preproc::{Brain, Contrast, phase};
use serde_json::json;

use super::checks::picture;
use super::plan::Plan;
use super::structure::{find_brain, read_head};
use super::unit::Unit;

/// How an echo-planar image was encoded.
#[derive(Clone, Copy)]
struct Encoding {
    axis: usize,
    /// 1 or -1.
    sign: f64,
    /// The world direction in which a positive field shifts.
    direction: Point,
    voxel_mm: f64,
    /// The shift in voxels for 1 Hz.
    readout_s: Option<f64>,
}

impl Encoding {
    fn new(path: &Path, metadata: &Metadata, grid: &Grid) -> Result<Self> {
        let given = metadata.get("PhaseEncodingDirection").and_then(|value| value.as_str()).unwrap_or_default();
        let axis = ["i", "j", "k"].iter().position(|&name| given.strip_suffix('-').unwrap_or(given) == name);
        let axis = axis.with_context(|| {
            format!("the sidecar of {} needs a PhaseEncodingDirection such as j or j-", path.display())
        })?;
        let (sign, voxel_mm) = (if given.ends_with('-') { -1.0 } else { 1.0 }, grid.voxel_mm()[axis]);
        let number = |key: &str| metadata.get(key).and_then(sidecar::number);
        let readout_s =
            number("TotalReadoutTime").or(number("EffectiveEchoSpacing").map(|s| s * (grid.dims()[axis] - 1) as f64));
        ensure!(
            readout_s.is_none_or(|s| s > 0.0 && s < 0.5),
            "the readout time in the sidecar of {} cannot be seconds",
            path.display()
        );
        Ok(Self {
            axis,
            sign,
            direction: grid.to_world().0.map(|row| sign * row[axis] / voxel_mm),
            voxel_mm,
            readout_s,
        })
    }

    fn cosine(&self, other: &Self) -> f64 {
        (0..3).map(|axis| self.direction[axis] * other.direction[axis]).sum()
    }

    /// How many times farther than `other` the same field shifts this image, in millimetres.
    fn reach_over(&self, other: &Self, unit: &mut Unit) -> f64 {
        let both = self.readout_s.zip(other.readout_s);
        if both.is_none() {
            unit.journal.note("the sidecars give no readout times, so both polarities were taken as equally distorted");
        }
        both.map_or(1.0, |(own, theirs)| own * self.voxel_mm / (theirs * other.voxel_mm))
    }
}

fn readout_for_map(plan: &Plan, own: &Encoding) -> Result<f64> {
    own.readout_s.with_context(|| {
        let scan = plan.raw.run.scan[0].display();
        format!("a field map needs TotalReadoutTime or EffectiveEchoSpacing in the sidecar of {scan}")
    })
}

/// What one hertz is in a field map, or in a phase difference in radians.
fn per_hertz(map: &FieldImage, is_field: bool) -> Result<f64> {
    let name = map.path.display();
    if is_field {
        return match map.metadata.get("Units").and_then(|units| units.as_str()) {
            Some("Hz") => Ok(1.0),
            Some("rad/s") => Ok(TAU),
            Some("T") => Ok(1.0 / 42.577e6),
            _ => bail!("the sidecar of {name} needs Units: Hz, rad/s or T"),
        };
    }
    let echoes = ["EchoTime1", "EchoTime2"].map(|key| map.metadata.get(key).and_then(sidecar::number));
    let gap_s = echoes[1].zip(echoes[0]).map(|(second, first)| second - first).filter(|gap| (1e-5..0.05).contains(gap));
    Ok(TAU
        * gap_s.with_context(|| format!("the sidecar of {name} needs EchoTime1 and a later EchoTime2, in seconds"))?)
}

type Encoded<'a> = (&'a Path, Encoding);

/// The first image whose polarity is opposite to the scan's, and the first whose polarity is the same.
fn polarities<'a>(images: &'a [FieldImage], own: &Encoding) -> Result<(Encoded<'a>, Option<Encoded<'a>>)> {
    let mut encoded = Vec::new();
    for FieldImage { path, metadata } in images {
        encoded.push((path.as_path(), Encoding::new(path, metadata, &nifti::read_header(path)?.grid)?));
    }
    let along = |side: f64| encoded.iter().find(|(_, encoding)| side * encoding.cosine(own) > 0.95).copied();
    let Some(reversed) = along(-1.0) else {
        bail!("{} does not have the opposite PhaseEncodingDirection of the scan", images[0].path.display())
    };
    Ok((reversed, along(1.0)))
}

/// An error unless the sidecars say all that [`estimate`] needs.
pub(super) fn check(plan: &Plan) -> Result<()> {
    let Some(source) = plan.field else { return Ok(()) };
    let own = Encoding::new(&plan.raw.run.scan[0], &plan.metadata, &plan.scan.header.grid)?;
    match source {
        FieldSource::Images(images) => polarities(images, &own).map(drop),
        FieldSource::Map { map, is_field, .. } => readout_for_map(plan, &own).and(per_hertz(map, *is_field)).map(drop),
    }
}

/// The distortion of the scan's reference, whose brain is `brain`.
pub(super) fn estimate(
    plan: &Plan,
    source: &FieldSource,
    reference: &Volume,
    brain: &Brain,
    unit: &mut Unit,
) -> Result<Distortion> {
    unit.say("distortion");
    let own = Encoding::new(&plan.raw.run.scan[0], &plan.metadata, &reference.grid)?;
    let distortion = match source {
        FieldSource::Images(images) => from_images(images, &own, reference, brain, unit)?,
        FieldSource::Map { map, magnitude, is_field } => {
            let readout_s = readout_for_map(plan, &own)?;
            let head = find_brain(unit.context, &read_head(unit.context, magnitude)?, Contrast::Epi, None, brain.unit);
            let head = head.with_context(|| format!("the magnitude image {}", magnitude.display()))?;
            let hertz = in_hertz(map, *is_field, &head, unit)?;
            from_hertz(&hertz, &head, (own.axis, own.sign * readout_s), brain, unit)?
        }
    };
    let sidecar = json!({
        "Description": "How far the scan's content was shifted along the phase-encoding axis, at each undistorted position",
        "Units": "voxels",
        "Axis": (["i", "j", "k"][own.axis]),
    });
    unit.put("desc-shift_fieldmap.nii.gz", sidecar, |writer| nifti::write_volume(writer, &distortion.shift))?;
    let reach = quantile(distortion.shift.at(&brain.mask).into_iter().map(f32::abs), 0.95);
    unit.journal.note(format!("distortion correction moved a twentieth of the brain by more than {reach:.1} voxels"));
    Ok(distortion)
}

/// Where the images have both polarities the field comes from them, since they share a contrast; else from the
/// reversed one and the scan itself.
fn from_images(
    images: &[FieldImage],
    own: &Encoding,
    reference: &Volume,
    brain: &Brain,
    unit: &mut Unit,
) -> Result<Distortion> {
    let (context, ((path, reversed), twin)) = (unit.context, polarities(images, own)?);
    let twin = twin.as_ref().map(|(path, encoding)| {
        let image = read_head(context, path)?;
        anyhow::Ok((find_brain(context, &image, Contrast::Epi, None, brain.unit)?, image, encoding))
    });
    let twin = twin.transpose()?;
    let (its_brain, image, encoding) =
        twin.as_ref().map_or((brain, reference, own), |(brain, image, own)| (brain, image, own));
    let ratio = -reversed.reach_over(encoding, unit);
    let other = read_head(context, path)?;
    let (found, placed) = Distortion::from_pair(image, &other, (encoding.axis, ratio), &its_brain.mask, brain.unit)?;
    let likeness = |images: [&Volume; 2]| {
        let [a, b] = images.map(|image| Vec::from_iter(image.at(&its_brain.mask).into_iter().map(f64::from)));
        correlation(&a, &b)
    };
    let (before, after) =
        (likeness([image, &other]), likeness([&found.undo(image), &found.scaled(ratio).undo(&placed)]));
    let text = format!(
        "the reversed scan {} correlates with its partner by {before:.2} before and {after:.2} after correction",
        file_name(path)
    );
    unit.scores.insert("opposite polarities".into(), json!({"Before": before, "After": after}));
    if after > before.max(0.7) {
        unit.journal.note(text)
    } else {
        unit.journal.warn(format!("doubtful distortion correction: {text}"))
    }
    unit.journal.method("Susceptibility distortion was estimated from images of opposite phase encoding [@andersson2003; @ruthotto2012].");
    if twin.is_none() {
        return Ok(found);
    }
    let to_twin = register(brain, its_brain, Freedom::Rigid, Start::Upright)?.0;
    let factor = own.reach_over(encoding, unit) * own.sign * encoding.sign * encoding.voxel_mm / own.voxel_mm;
    Ok(carried(&found.shift, &to_twin, &reference.grid, own.axis).scaled(factor))
}

fn carried(field: &Volume, to_field: &Affine, grid: &Grid, axis: usize) -> Distortion {
    Distortion { axis, shift: Volume::from_fn(grid, |index| field.extended(to_field.apply(grid.centre(index)))) }
}

fn in_hertz(map: &FieldImage, is_field: bool, head: &Brain, unit: &mut Unit) -> Result<Volume> {
    let (mut image, name) = (read_head(unit.context, &map.path)?, map.path.display());
    ensure!(
        image.grid.matches(&head.image.grid),
        "{name} has {}, but its magnitude image has {}",
        image.grid,
        head.image.grid
    );
    // The phase is noise where there is no signal.
    let mask = head.mask.shrunk(2.0 * head.unit);
    let per_hertz = per_hertz(map, is_field)?;
    let values = if is_field {
        image.at(&mask)
    } else {
        let [low, high] = [0.0, 1.0].map(|share| quantile(image.data.iter().copied(), share));
        if high - low > 1.01 * TAU {
            // Scanners store a whole turn as 0 to 4095 or as -4096 to 4095.
            let top = high.max(-low).log2().ceil().exp2();
            let (middle, turn) = if low < 0.0 { (0.0, 2.0 * top) } else { (top / 2.0, top) };
            ensure!(
                high - low > 0.9 * turn,
                "{name} runs from {low} to {high}, which is neither radians nor a scanner's whole turn"
            );
            unit.journal.note(format!("the phase in {} was taken to have {turn} steps a turn", file_name(&map.path)));
            image.data.iter_mut().for_each(|value| *value = ((f64::from(*value) - middle) * TAU / turn) as f32);
        }
        phase::unwrap(&image, &mask)
    };
    unit.journal.method("Susceptibility distortion was estimated from a field map [@jezzard1995].");
    Ok(phase::continued(
        &Vec::from_iter(values.iter().map(|&value| (f64::from(value) / per_hertz) as f32)),
        &mask,
        head.unit,
    ))
}

/// Registers the map's magnitude to the scan, and again once the scan is corrected.
fn from_hertz(
    hertz: &Volume,
    head: &Brain,
    (axis, per_hertz): (usize, f64),
    brain: &Brain,
    unit: &mut Unit,
) -> Result<Distortion> {
    let first = register(brain, head, Freedom::Rigid, Start::Upright)?.0;
    let attempt = |factor: f64| -> Result<(Distortion, f64)> {
        let place = |map: &Affine| carried(hertz, map, &brain.image.grid, axis).scaled(factor);
        let (mut map, mut merit) = (first, 0.0);
        for _ in 0..2 {
            let distortion = place(&map);
            let mask = restmap_preproc::resample::mask_in_place(&brain.mask, &distortion);
            let corrected = Brain { image: distortion.undo(&brain.image), mask, lesion: None, unit: brain.unit };
            (map, merit) = register(&corrected, head, Freedom::Rigid, Start::Near(map))?;
        }
        Ok((place(&map), merit))
    };
    let ((found, merit), (_, against)) = (attempt(per_hertz)?, attempt(-per_hertz)?);
    if against > merit {
        unit.journal.warn(
            "doubtful distortion correction: the scan would fit the field map's magnitude better with the opposite sign; \
             check PhaseEncodingDirection",
        );
    }
    Ok(found)
}

/// The corrected brain's outline on the reference before and after.
pub(super) fn show(before: &Brain, after: &Brain, unit: &mut Unit) -> Result<()> {
    for (when, brain) in [("before", before), ("after", after)] {
        let title = format!("The scan {when} distortion correction");
        unit.exhibits.push(picture(
            &title,
            "The outline is that of the corrected brain.",
            &brain.image,
            &[("brain", &after.mask)],
            after.unit,
        )?);
    }
    Ok(())
}
