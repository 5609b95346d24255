//! Reading a run into memory: its scan within the brain mask, its motion and its tissue maps.

use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};
use ndarray::{Array2, s};
use restmap_core::confounds::{Confounds, MOTION};
use restmap_core::domain::Domain;
use restmap_core::image::{Mask, Series, Spares, morphology};
use restmap_core::journal::{Journal, count};
use restmap_core::physio::Physiology;
use restmap_core::tissue::{Tissue, TissueMaps};
use restmap_io::source::SourceFile;
use restmap_io::{file_name, nifti};
use restmap_signal::inputs::RunInputs;
use restmap_signal::recipe::{DummyScans, Recipe};
use restmap_signal::screening::screen;

use super::Footprint;
use super::opened::OpenedRun;
use crate::run::acquisition::Acquisition;
use crate::store::derivative::VERSION;
use crate::study::targets::read_oriented;

/// With fewer frames, the trends alone leave next to nothing.
const FEWEST_FRAMES: usize = 10;

/// The share of a default run's time that reading takes, for the progress bar.
pub(super) const READING_SHARE: f64 = 0.6;

/// What a run may use.
pub(super) struct Memory {
    pub(super) bytes: usize,
    /// For a run among others: what the last one left.
    pub(super) spares: Option<Spares>,
}

/// A run in memory, without its dummy frames.
pub(super) struct LoadedRun<'a> {
    pub(super) opened: &'a OpenedRun<'a>,
    pub(super) series: Series,
    pub(super) inputs: RunInputs,
    /// Read when the first method asks.
    pub(super) physiology: OnceLock<Result<Physiology>>,
    journal: Journal,
}

/// How many frames a recipe drops from the start of a run.
pub(super) fn dummy_frames(recipe: &Recipe, acquisition: &Acquisition) -> Result<usize> {
    match recipe.dummy_scans {
        DummyScans::Count(count) => Ok(count as usize),
        DummyScans::Auto => acquisition.confound_table().map_or(Ok(0), Confounds::non_steady_frames),
    }
}

impl<'a> LoadedRun<'a> {
    /// `journal` gets what there is to say, also where the scan cannot be used.
    pub(super) fn read(
        opened: &'a OpenedRun<'a>,
        dummy_frames: usize,
        memory: &Memory,
        journal: &mut Journal,
    ) -> Result<Self> {
        let OpenedRun { acquisition, settings, meter, .. } = opened;
        meter.report("reading", 0.0)?;
        let confounds = acquisition.confound_table().map(|table| table.skip(dummy_frames));
        let motion = true_motion(confounds.as_ref(), acquisition.space.scale())?;
        check_header(acquisition, dummy_frames, journal)?;
        let given = Domain::of_voxels(brain_mask(acquisition, dummy_frames, journal)?, acquisition.space.clone());

        let footprint = Footprint::new(acquisition.grid().len(), acquisition.frames(), given.len(), settings);
        let arena = settings.resources.arena(footprint.fixed, memory.bytes, &settings.source.output_dir)?;
        let arena = arena.reusing(memory.spares.clone());
        let progress = |share: f64| meter.report("reading", READING_SHARE * share);
        let (scan, tissues) = rayon::join(
            || acquisition.scan.load(&given, acquisition.repetition_time, dummy_frames, &arena, &progress),
            || tissue_maps(acquisition, journal),
        );
        let scan = scan?;
        for (file, checksum) in acquisition.scan_files.iter().zip(&scan.checksums) {
            file.was_read_with(checksum)?;
        }
        let dropped_voxels = given.len() - scan.series.domain().len();
        describe_dropped(acquisition, dropped_voxels, given.len(), journal)?;

        let inputs = RunInputs {
            name: acquisition.entities.to_string(),
            task: acquisition.entities.get("task").map(String::from),
            species: settings.species(),
            mean_image: scan.mean,
            confounds,
            motion,
            tissues: tissues?,
            lacks_anatomy: acquisition.lacks_anatomy,
            dummy_frames,
            dropped_voxels,
        };
        screen(&scan.series, &inputs, journal).with_context(|| format!("cannot use {}", scan_name(acquisition)))?;
        Ok(Self { opened, series: scan.series, inputs, physiology: OnceLock::new(), journal: journal.clone() })
    }

    /// What there is to say up to the scan in memory.
    pub(super) fn journal(&self, recipe: &Recipe) -> Journal {
        let mut journal = Journal::default();
        journal.method(format!("Resting-state measures were computed with restmap {VERSION}."));
        journal.append(&self.opened.acquisition.journal);
        journal.append(&self.opened.request_journal);
        match recipe.dummy_scans {
            DummyScans::Count(0) => {}
            DummyScans::Count(frames) => {
                journal.method(format!("Each run lost its first {} as dummy scans.", count(frames as usize, "frame")));
            }
            DummyScans::Auto if self.inputs.confounds.is_none() => {
                journal.note("without a confound table, no frames could be marked as dummy scans");
            }
            DummyScans::Auto => {
                journal.method("Leading frames that preprocessing had marked as not in the steady state were dropped.");
            }
        }
        journal.append(&self.journal);
        journal
    }
}

/// The table's motion with its translations in true millimetres; none if it has no motion columns.
fn true_motion(confounds: Option<&Confounds>, scale: f64) -> Result<Option<Array2<f64>>> {
    let Some(table) = confounds.filter(|table| table.has(MOTION[0])) else { return Ok(None) };
    let mut motion = table.motion()?;
    motion.slice_mut(s![.., ..3]).mapv_inplace(|translation| translation / scale);
    Ok(Some(motion))
}

fn scan_name(acquisition: &Acquisition) -> std::path::Display<'_> {
    acquisition.scan_files[0].path().display()
}

fn check_header(acquisition: &Acquisition, dummy_frames: usize, journal: &mut Journal) -> Result<()> {
    ensure!(
        acquisition.frames() >= dummy_frames + FEWEST_FRAMES,
        "{} has {}, of which {dummy_frames} are dummy frames; at least {FEWEST_FRAMES} must remain",
        scan_name(acquisition),
        count(acquisition.frames(), "frame")
    );
    if !acquisition.grid().is_oriented() {
        journal.warn(
            "the scan has neither a qform nor an sform; it was taken as centred, with its first axis from right to left",
        );
    }
    Ok(())
}

/// The voxels to analyse: the brain without any lesion.
fn brain_mask(acquisition: &Acquisition, dummy_frames: usize, journal: &mut Journal) -> Result<Mask> {
    let brain = match &acquisition.mask {
        Some(file) => given_mask(acquisition, file, journal)?,
        None => computed_mask(acquisition, dummy_frames, journal)?,
    };
    let Some(file) = &acquisition.lesion else { return Ok(brain) };
    let lesion = read_oriented(file.path())?.select(|value| value > 0.5);
    let sound = brain.retain(|column| !lesion.covers(brain.grid().centre(brain.index(column))));
    let left_out = brain.len() - sound.len();
    journal.note(format!("{left_out} voxels lie in the lesion {} and were left out", file_name(file.path())));
    journal.method("Voxels within a lesion mask were left out of every measure and regressor.");
    Ok(sound)
}

fn given_mask(acquisition: &Acquisition, file: &SourceFile, journal: &mut Journal) -> Result<Mask> {
    let path = file.path();
    let grid = acquisition.grid();
    let given = nifti::read_volume(path)?.select(|value| value > 0.5);
    if !given.grid().matches(grid) {
        // The scan must prove its size before a mask of that size is made.
        acquisition.scan.preview(0..1)?;
        ensure!(
            given.grid().is_oriented() && grid.is_oriented(),
            "{} has {}, the scan has {grid}, and one of them has no qform or sform to relate them",
            path.display(),
            given.grid()
        );
        journal.warn(format!("{} is on another grid than the scan and was resampled", file_name(path)));
    }
    let mask = given.resampled(grid);
    ensure!(!mask.is_empty(), "the brain mask {} has no voxel inside the scan", path.display());
    Ok(mask)
}

fn computed_mask(acquisition: &Acquisition, dummy_frames: usize, journal: &mut Journal) -> Result<Mask> {
    journal
        .warn("the run has no brain mask, so one was computed from its first frames; check its outline in the report");
    journal.method(
        "The brain mask was the largest connected part of the scan above an intensity threshold, with its holes filled.",
    );
    let mask = morphology::foreground(&acquisition.scan.preview(dummy_frames..dummy_frames + FEWEST_FRAMES)?);
    ensure!(
        !mask.is_empty(),
        "{} has no brain mask, and none can be computed from its intensities",
        scan_name(acquisition)
    );
    Ok(mask)
}

fn describe_dropped(acquisition: &Acquisition, dropped: usize, given: usize, journal: &mut Journal) -> Result<()> {
    ensure!(
        dropped < given,
        "{} is constant or not finite in every voxel of its brain mask, as one frame of NaN is enough to make it",
        scan_name(acquisition)
    );
    let text = format!("{dropped} of the mask's {given} voxels are constant or not finite and were left out");
    // A few at the edge of the field of view are usual.
    if dropped * 100 > given {
        journal.warn(text);
    } else if dropped > 0 {
        journal.note(text);
    }
    Ok(())
}

fn tissue_maps(acquisition: &Acquisition, journal: &mut Journal) -> Result<TissueMaps> {
    let mut maps = TissueMaps::new(acquisition.space.scale());
    for (tissue, file) in &acquisition.tissues {
        maps.insert(*tissue, file_name(file.path()), nifti::read_volume(file.path())?, journal)?;
    }
    let Some(file) = &acquisition.brain_for_csf else { return Ok(maps) };
    let Some(grey_and_white) = maps.union(&[Tissue::Gm, Tissue::Wm]) else { return Ok(maps) };
    let mut csf = grey_and_white.into_owned();
    let brain = nifti::read_volume(file.path())?.at(&Mask::from_fn(&csf.grid, |_| true));
    for (probability, intensity) in csf.data.iter_mut().zip(brain) {
        *probability = if intensity > 0.0 { 1.0 - *probability } else { 0.0 };
    }
    maps.insert(Tissue::Csf, file_name(file.path()), csf, journal)?;
    journal.note("the template has no CSF map, so CSF is what grey and white matter leave of its brain");
    Ok(maps)
}
