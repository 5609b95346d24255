//! A run's frames in each output space, with their masks and the confound table.

use anyhow::{Result, ensure};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::domain::Domain;
use restmap_core::image::{Affine, Arena, Grid, Mask, Point, Series, SeriesBuilder, Volume, Warp};
use restmap_core::journal::Journal;
use restmap_core::numeric::from_columns;
use restmap_core::tissue::{Tissue, TissueMaps};
use restmap_core::units::Seconds;
use restmap_io::nifti::{Content, Writer};
use restmap_io::{itk, tsv};
use restmap_preproc::distortion::Distortion;
use restmap_preproc::resample::Resampler;
use restmap_preproc::{Brain, confounds, slice_timing};
use restmap_signal::denoise::mppca;
use restmap_signal::steps::mppca as thermal;
use serde_json::{Value, json};

use super::anatomy::Prepared;
use super::functional::Frames;
use super::plan::{BOLDREF, Plan};
use super::structure::{Structure, transform_ending};
use super::unit::{Unit, in_space};
use crate::store::preprocessed::{Denoised, Record, SpaceFiles};

/// All that was estimated about a run.
pub(super) struct Transforms {
    /// As applied to each frame.
    pub(super) motion: Vec<Affine>,
    /// As measured: a row a frame, in the header's millimetres and radians.
    pub(super) parameters: Array2<f64>,
    /// The frames that are not in the steady state.
    pub(super) skip: usize,
    pub(super) distortion: Option<Distortion>,
    /// The brain before and after distortion correction.
    pub(super) as_taken: Mask,
    pub(super) brain: Brain,
    pub(super) structure: Structure,
    pub(super) to_structure: Affine,
}

/// One output grid.
struct Space<'a> {
    name: &'a str,
    /// The voxels that are written, and those that are brain.
    region: Mask,
    brain: Mask,
    /// The first leg of the way to the scan, from the template to the subject.
    warp: Option<&'a Warp>,
    to_structure: Affine,
    to_reference: Affine,
    unit: f64,
}

impl<'a> Space<'a> {
    fn new(name: &'a str, transforms: &'a Transforms, unit: &Unit) -> Result<Self> {
        let (context, Transforms { structure, brain: own, .. }) = (unit.context, transforms);
        let standard = context.standard()?.filter(|standard| standard.name == name);
        let warp = standard.and(structure.normalisation.as_ref()).map(|normalisation| &normalisation.to_subject);
        let (to_structure, to_reference, target) = if name == BOLDREF {
            (transforms.to_structure, Affine::IDENTITY, own)
        } else {
            (
                Affine::IDENTITY,
                transforms.to_structure.inverse(),
                standard.map_or(&structure.brain, |standard| &standard.brain),
            )
        };
        let species = context.settings.species();
        let grid = if name == BOLDREF {
            own.image.grid.clone()
        } else {
            let finest =
                own.image.grid.voxel_mm().into_iter().fold(f64::MAX, f64::min) / own.unit * species.brain_size();
            let true_mm =
                context.options.voxel_mm.unwrap_or(if standard.is_some() { species.output_voxel_mm() } else { finest });
            // Rounded, so that a size of 3 mm is 3 and not 2.9999998.
            let voxel_mm = (true_mm / species.brain_size() * target.unit * 1e4).round() / 1e4;
            Grid::upright_around(&target.mask, 8.0 * target.unit, voxel_mm)?
        };
        let whole = Mask::from_fn(&grid, |_| true);
        let mut space =
            Self { name, region: whole.clone(), brain: whole, warp, to_structure, to_reference, unit: target.unit };
        let anatomical =
            structure.brain.mask.grown(2.0 * structure.brain.unit).carried(&grid, |point| space.in_structure(point));
        let seen = own.mask.carried(&grid, |point| space.in_reference(point));
        space.brain = seen.subset(&seen.columns_within(&anatomical));
        ensure!(
            space.brain.len() >= 100,
            "the scan's brain and the anatomy's do not overlap\n  help: --skip-steps anatomy goes on without the anatomy"
        );
        if name != BOLDREF {
            let (near, scan) = (space.brain.grown(10.0 * space.unit), &own.image.grid);
            space.region = near.retain(|column| {
                scan.holds(scan.to_voxel().apply(space.in_reference(grid.centre(near.index(column)))))
            });
        }
        Ok(space)
    }

    fn in_structure(&self, point: Point) -> Point {
        self.to_structure.apply(self.warp.map_or(point, |warp| warp.apply(point)))
    }

    fn in_reference(&self, point: Point) -> Point {
        self.to_reference.apply(self.warp.map_or(point, |warp| warp.apply(point)))
    }

    /// Writes the frames, and hands each to `take`.
    fn put_scan(
        &self,
        desc: &str,
        run: &Output,
        frames: &Frames,
        unit: &mut Unit,
        mut take: impl FnMut(&Volume) -> Result<()>,
    ) -> Result<std::path::PathBuf> {
        unit.say(&format!("resampling to {}", self.name));
        let Transforms { motion, distortion, .. } = run.transforms;
        let resampler =
            Resampler::new(&frames.mean.grid, &self.region, |point| self.in_reference(point), distortion.as_ref());
        let mut sidecar = run.sidecar.clone();
        sidecar["SkullStripped"] = false.into();
        unit.put(&format!("{}desc-{desc}_bold.nii.gz", in_space(Some(self.name))), sidecar, |output| {
            let mut writer =
                Writer::new(output, self.region.grid(), Content::Float32, Some((motion.len(), run.plan.tr_s)))?;
            frames.for_each(|first, frames| {
                let moved = |(frame, motion): (&Volume, &Affine)| resampler.frame(&frame.data, motion);
                let frames: Vec<Volume> = frames.par_iter().zip(&motion[first..]).map(moved).collect();
                frames.iter().try_for_each(&mut take)?;
                writer.volumes(&frames.iter().collect::<Vec<_>>(), |&frame| &frame.data)
            })?;
            writer.finish()
        })
    }

    /// The tissue maps, the lesion and the way to the template.
    fn put_labels(&self, anatomy: Option<&Prepared>, structure: &Structure, unit: &mut Unit) -> Result<SpaceFiles> {
        let mut files = match anatomy.and_then(|anatomy| anatomy.record.spaces.get(self.name)) {
            Some(files) => files.clone(),
            None => {
                // Fine enough for masks to be eroded by millimetres.
                let grid = Grid::upright_around(&self.brain, 4.0 * self.unit, 1.5 * self.unit)?;
                let map = |point| self.in_structure(point);
                let tissues =
                    structure.tissues.as_ref().map(|maps| maps.each_ref().map(|own| own.resampled(&grid, map)));
                let lesion = structure.brain.lesion.as_ref().map(|lesion| lesion.carried(&grid, map));
                unit.put_labels(Some(self.name), tissues.as_ref(), lesion.as_ref())?
            }
        };
        let template = unit.context.settings.source.template.as_ref().filter(|_| self.warp.is_none());
        if let Some((template, normalisation)) = template.zip(structure.normalisation.as_ref()) {
            let warp =
                Warp::from_fn(self.brain.grid(), |point| normalisation.to_template.apply(self.in_structure(point)));
            let ending = transform_ending(&template.name, self.name, "nii.gz").replace("_xfm", "_desc-regions_xfm");
            let sidecar = json!({"Description": "What brings seeds and atlases to the scan's grid"});
            files.to_template =
                Some((template.name.clone(), unit.put(&ending, sidecar, |writer| itk::write_warp(writer, &warp))?));
        }
        Ok(files)
    }
}

/// What the scans of one run have in common.
struct Output<'a> {
    plan: &'a Plan<'a>,
    transforms: &'a Transforms,
    sidecar: Value,
    /// The slices' axis, and by how many frames each was taken too early.
    leads: Option<(usize, Vec<f64>)>,
}

impl<'a> Output<'a> {
    fn new(plan: &'a Plan<'a>, transforms: &'a Transforms, journal: &mut Journal) -> Self {
        let was_corrected = plan.metadata.get("SliceTimingCorrected") == Some(&true.into());
        let mut sidecar = json!({
            "TaskName": plan.metadata.get("TaskName").cloned().unwrap_or(json!(plan.raw.run.entities.get("task"))),
            "RepetitionTime": plan.tr_s,
            "SliceTimingCorrected": plan.slices.is_some() || was_corrected,
        });
        let leads = plan.slices.as_ref().map(|(axis, times)| {
            let [first, last] = crate::report::chart::extent(times.iter().copied());
            let middle = if times.iter().all(|&time| time == times[0]) { times[0] } else { (first + last) / 2.0 };
            sidecar["StartTime"] = middle.into();
            journal.method(
                "Slices were shifted to the middle of their frame's acquisition in the Fourier domain [@sladky2011].",
            );
            (*axis, times.iter().map(|time| (middle - time) / plan.tr_s).collect())
        });
        Self { plan, transforms, sidecar, leads }
    }

    fn timed(&self, frames: Frames) -> Result<Frames> {
        let Some((axis, leads)) = &self.leads else { return Ok(frames) };
        Ok(Frames { series: slice_timing::correct(&frames.series, *axis, leads, self.transforms.skip)?, ..frames })
    }

    /// The scan once more in each space, with MP-PCA first.
    fn put_denoised(
        &self,
        stride: usize,
        frames: &Frames,
        spaces: &[Space],
        arena: &Arena,
        unit: &mut Unit,
    ) -> Result<Vec<Denoised>> {
        unit.say("MP-PCA");
        // A margin, since motion and distortion bring in what lay just outside.
        let region = self.transforms.as_taken.grown(3.0 * self.transforms.brain.unit);
        let (noisy, mut journal) = (
            self.plan
                .scan
                .load(&Domain::of_voxels(region, Default::default()), Seconds(self.plan.tr_s), 0, arena, &|_| Ok(()))?
                .series,
            Journal::default(),
        );
        let result = mppca::denoise(&noisy, stride, &|_| Ok(()))?;
        thermal::describe(stride, &mut journal);
        journal.method("This was done on the scan as it was acquired, before any other preprocessing.");
        let desc = if stride == 1 { "mppca".into() } else { format!("mppca{stride}") };
        let figures = unit.put_figures(
            &desc,
            &Vec::from_iter(
                thermal::assess(&noisy, &result, &mut journal)?.iter().map(crate::report::exhibit::Exhibit::from),
            ),
        )?;
        let (inner, all, cleaned) =
            (noisy.domain().voxels()?, frames.series.domain().voxels()?, result.series.by_voxel()?);
        let series = frames.series.map(|columns, block| {
            for (column, mut values) in columns.zip(block.columns_mut()) {
                inner
                    .column(all.index(column))
                    .into_iter()
                    .for_each(|own| values.assign(&cleaned.row(own).mapv(f64::from)));
            }
        })?;
        drop(cleaned);
        let frames = self.timed(Frames { series, mean: frames.mean.clone() })?;
        let put = |space: &Space| {
            let mut put_map = |stat: &str, values: &[f32]| {
                let map = inner.unmask(values);
                let moved = restmap_preproc::resample::nearest(
                    &map,
                    &space.brain,
                    |point| space.in_reference(point),
                    self.transforms.distortion.as_ref(),
                );
                let ending = format!("{}stat-{stat}_desc-{desc}_boldmap", in_space(Some(space.name)));
                unit.put_image(&ending, "From MP-PCA of the scan as it was acquired, by nearest neighbour", &moved)
            };
            let (sigma, rank) = (put_map("sigma", &result.sigma)?, put_map("rank", &result.rank)?);
            let scan = space.put_scan(&desc, self, &frames, unit, |_| Ok(()))?;
            Ok(Denoised { stride, scan, sigma, rank, figures: figures.clone(), journal: journal.clone() })
        };
        spaces.iter().map(put).collect()
    }

    fn put_confounds(&self, space: &Space, series: &Series, unit: &mut Unit) -> Result<()> {
        let (settings, Transforms { structure, brain, skip, .. }) = (unit.context.settings, self.transforms);
        let (species, mut tissues) = (settings.species(), None);
        let scale = space.unit / species.brain_size();
        if let Some(own) = &structure.tissues {
            let (mut maps, grid) =
                (TissueMaps::new(scale), Grid::upright_around(&space.brain, 4.0 * space.unit, 1.5 * space.unit)?);
            let mut columns = |tissue: Tissue| -> Result<Vec<usize>> {
                // The pipelines that use these tissues say themselves what had to be relaxed.
                let (map, mut quiet) =
                    (own[tissue as usize].resampled(&grid, |point| space.in_structure(point)), Journal::default());
                maps.insert(tissue, "the segmentation".into(), map, &mut quiet)?;
                Ok(maps
                    .mask(&[tissue], species.usual_mask_rule(), series.domain().voxels()?, &mut quiet)?
                    .map(|mask| mask.columns)
                    .unwrap_or_default())
            };
            match columns(Tissue::Wm).and_then(|white| Ok([white, columns(Tissue::Csf)?])) {
                Ok(both) => tissues = Some(both),
                Err(_) => unit.journal.warn(
                    "white matter or CSF has too few voxels in the scan, so the confound table has no tissue columns",
                ),
            }
        }
        // In the millimetres of the output's header, like all lengths in a dataset.
        let mut motion = self.transforms.parameters.clone();
        motion.columns_mut().into_iter().take(3).for_each(|mut shifts| shifts *= space.unit / brain.unit);
        let radius_mm = scale * settings.pipelines[0].recipe.connectivity.head_radius_mm.0;
        let table = confounds::Table::new(series, tissues.as_ref(), (&motion, radius_mm), (*skip, self.plan.tr_s))?;
        let mut sidecar = json!({});
        for (name, mask, share) in &table.components {
            sidecar[name] = json!({"Method": "aCompCor", "Mask": mask, "Retained": true, "VarianceExplained": share});
        }
        let bytes = tsv::columns(&table.names, &from_columns(series.frames(), &table.columns));
        unit.put_bytes("desc-confounds_timeseries.tsv", sidecar, &bytes).map(drop)
    }
}

/// The confound table is from the first space.
pub(super) fn write(
    plan: &Plan,
    anatomy: Option<&Prepared>,
    frames: Frames,
    transforms: &Transforms,
    arena: &Arena,
    unit: &mut Unit,
) -> Result<Record> {
    let spaces = plan.spaces.iter().map(|name| Space::new(name, transforms, unit)).collect::<Result<Vec<_>>>()?;
    ensure!(
        spaces.iter().all(|space| space.unit == spaces[0].unit),
        "the headers of these spaces differ in their scale, so one confound table cannot serve them\n  help: ask for one --space"
    );
    let output = Output::new(plan, transforms, &mut unit.journal);
    unit.journal.method("All spatial transforms were composed and applied in one cubic B-spline interpolation.");
    let mut all_files = spaces
        .iter()
        .map(|space| space.put_labels(anatomy, &transforms.structure, unit))
        .collect::<Result<Vec<_>>>()?;
    for &stride in &plan.strides {
        let variants = output.put_denoised(stride, &frames, &spaces, arena, unit)?;
        all_files.iter_mut().zip(variants).for_each(|(files, variant)| files.denoised.push(variant));
    }
    let frames = output.timed(frames)?;
    for (number, space) in spaces.iter().enumerate() {
        let (mut builder, mut sum) = (
            (number == 0).then(|| {
                SeriesBuilder::new(
                    Domain::of_voxels(space.brain.clone(), Default::default()),
                    Seconds(plan.tr_s),
                    arena,
                )
            }),
            Volume::from_fn(space.brain.grid(), |_| 0.0),
        );
        space.put_scan("preproc", &output, &frames, unit, |frame| {
            sum.data
                .iter_mut()
                .zip(&frame.data)
                .for_each(|(sum, value)| *sum += value / transforms.motion.len() as f32);
            builder.iter_mut().try_for_each(|builder| {
                builder.push(&Vec::from_iter(space.brain.indices().map(|index| frame.data[index].into())))
            })
        })?;
        unit.put_image(&format!("{}boldref", in_space(Some(space.name))), "The preprocessed scan's mean", &sum)?;
        unit.put_brain(Some(space.name), &space.brain)?;
        if let Some(builder) = builder {
            output.put_confounds(space, &builder.finish()?, unit)?;
        }
    }
    Ok(Record {
        repetition_time: Some(plan.tr_s),
        spaces: plan.spaces.iter().cloned().zip(all_files).collect(),
        ..Record::default()
    })
}
