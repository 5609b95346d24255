//! Reading one run's inputs.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use restmap_core::confounds::Confounds;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::{Mask, Series, Spares, Volume};
use restmap_core::journal::{Journal, count};
use restmap_core::tissue::{Tissue, TissueMaps};
use restmap_core::units::Seconds;
use restmap_io::bids::run::Run;
use restmap_io::bids::sidecar;
use restmap_io::nifti::{self, Scan};
use restmap_io::{checksum, confounds, file_name};
use restmap_signal::denoise::recipe::DummyScans;

use super::job::Job;
use super::{Extra, Settings};
use crate::store::derivative::Links;

/// With fewer frames, the trends alone leave next to nothing.
const FEWEST_FRAMES: usize = 10;

/// What a run needs; memory is in bytes.
pub(crate) struct Footprint {
    /// What must stay in memory.
    pub(crate) fixed: usize,
    /// The scan's matrices, which can go to the work folder.
    pub(crate) matrices: usize,
    pub(crate) voxels: usize,
    /// A rough time for two threads.
    pub(crate) seconds: f64,
}

impl Footprint {
    /// For a scan on a grid of `grid` voxels, of which `voxels` are brain.
    pub(crate) fn new(grid: usize, frames: usize, voxels: usize, settings: &Settings) -> Self {
        let threads = settings.resources.threads;
        let maps = 3 * settings.pipelines.len() + 2 * settings.request.seeds.len() + 40;
        let request = &settings.request;
        let steps = settings.pipelines.iter().map(|pipeline| pipeline.recipe.steps().len()).max().unwrap_or(0);
        let copies = 1 + steps + usize::from(request.save_denoised || !request.extras.is_empty());
        let diagnostics = if request.extras.contains(&Extra::Bands) { 30 } else { 0 };
        let passes = settings.pipelines.len()
            * (2 + 2 * copies + 2 * request.extras.len() + request.control_repetitions + diagnostics);
        let maps = maps + if request.control_repetitions > 0 { 15 } else { 0 };
        // MP-PCA and ICA work on copies that cannot go to the work folder.
        let recipes = || settings.pipelines.iter().map(|pipeline| &pipeline.recipe);
        let resident = recipes().map(|recipe| {
            if recipe.mppca.is_some() { 2 * frames } else { 0 }
                .max(recipe.ica.as_ref().map_or(0, |ica| frames + 8 * ica.components))
        });
        let maps = maps + resident.max().unwrap_or(0);
        let passes =
            passes + if recipes().any(|recipe| recipe.mppca.is_some() || recipe.ica.is_some()) { 600 } else { 0 };
        let per_thread = 12 * grid + 5000 * frames + 4_000_000;
        Self {
            fixed: 20_000_000 + 40 * grid + 4 * maps * voxels + 64 * frames * frames + threads * per_thread,
            matrices: 4 * (voxels + 64) * (frames + 16) * copies,
            voxels,
            seconds: 1.0 + frames as f64 * (2e-8 * grid as f64 + 4e-9 * (voxels * passes) as f64),
        }
    }

    pub(crate) fn estimate(run: &Run, settings: &Settings) -> Result<Self> {
        let scan = Scan::open(&run.scan)?;
        let whole = scan.header.grid.len();
        let share = |mask: Volume| mask.data.iter().filter(|&&value| value > 0.5).count() * whole / mask.data.len();
        let voxels = run.mask.as_deref().map(nifti::read_volume).transpose()?.map_or(whole / 2, share);
        Ok(Self::new(whole, scan.header.frames, voxels, settings))
    }

    pub(crate) fn whole(&self) -> usize {
        self.fixed + self.matrices
    }
}

/// What a run may use.
pub(super) struct Memory {
    pub(super) bytes: usize,
    /// For a run among others.
    pub(super) spares: Option<Spares>,
}

/// The input files other than the scan's own.
fn side_files(run: &Run) -> impl Iterator<Item = &PathBuf> {
    let table = run.confounds.iter().flat_map(|file| [&file.path].into_iter().chain(&file.sidecars));
    run.mask
        .iter()
        .chain(&run.lesion)
        .chain(&run.brain_for_csf)
        .chain(table)
        .chain(run.tissues.iter().map(|(_, path)| path))
}

/// The checksum of every input by its URI. `of_scan` are the scan's, where reading it has given them.
pub(super) fn checksums(
    run: &Run,
    scan: &Scan,
    of_scan: Option<&[String]>,
    links: &Links,
) -> Result<BTreeMap<String, String>> {
    let mut sums = BTreeMap::new();
    for (number, path) in scan.files.iter().chain(side_files(run)).enumerate() {
        let known = of_scan.and_then(|sums| sums.get(number)).cloned();
        let (uri, sum) = (links.uri(path), known.map_or_else(|| checksum::of_file(path), Ok)?);
        // Files from outside the datasets are known by their bare names, which can repeat.
        let key = if sums.contains_key(&uri) { format!("{uri} ({number})") } else { uri };
        sums.insert(key, sum);
    }
    Ok(sums)
}

/// The run's confound table, checked against the scan.
pub(super) fn table(run: &Run, scan: &Scan, journal: &mut Journal) -> Result<Option<Confounds>> {
    let Some(file) = &run.confounds else { return Ok(None) };
    let (table, assumptions) = confounds::read(&file.path, file.format, &sidecar::merge(&file.sidecars)?)?;
    assumptions.into_iter().for_each(|text| journal.warn(text));
    table.check_length(scan.header.frames)?;
    Ok(Some(table))
}

pub(super) fn dummy_frames(setting: DummyScans, table: Option<&Confounds>) -> Result<usize> {
    match setting {
        DummyScans::Count(count) => Ok(count as usize),
        DummyScans::Auto => table.map_or(Ok(0), Confounds::non_steady_frames),
    }
}

/// A run in memory, without its dummy frames.
pub(super) struct Data {
    pub(super) series: Series,
    pub(super) dummy: usize,
    /// In true millimetres and radians.
    pub(super) motion: Option<ndarray::Array2<f64>>,
    pub(super) mean: Volume,
    pub(super) tissues: TissueMaps,
    pub(super) scan_checksums: Vec<String>,
    /// How many voxels of the given mask were constant or not finite.
    pub(super) dropped_voxels: usize,
    pub(super) journal: Journal,
}

impl Data {
    pub(super) fn read(job: &Job, dummy: usize, memory: &Memory) -> Result<Self> {
        let (run, scan, settings) = (job.run, &job.scan, job.settings);
        let progress = &|share: f64| job.progress.report("reading", 0.6 * share);
        let mut motion = job
            .table
            .as_ref()
            .filter(|table| table.has("trans_x"))
            .map(|table| table.skip(dummy).motion())
            .transpose()?;
        motion
            .iter_mut()
            .flat_map(|motion| motion.columns_mut())
            .take(3)
            .for_each(|mut translation| translation /= job.scale);
        let (name, frames, mut journal) = (run.scan[0].display(), scan.header.frames, Journal::default());
        ensure!(
            frames >= dummy + FEWEST_FRAMES,
            "{name} has {}, of which {dummy} are dummy frames; at least {FEWEST_FRAMES} must remain",
            count(frames, "frame")
        );
        if !scan.header.grid.is_oriented() {
            journal.warn("the scan has neither a qform nor an sform; it was taken as centred, with its first axis from right to left");
        }
        let mut mask = brain_mask(run, scan, dummy, &mut journal)?;
        if let Some(path) = &run.lesion {
            let (lesion, before) = (crate::run::targets::read_oriented(path)?.select(|value| value > 0.5), mask.len());
            mask = mask.retain(|column| !lesion.covers(mask.grid().centre(mask.index(column))));
            journal.note(format!(
                "{} voxels lie in the lesion {} and were left out",
                before - mask.len(),
                file_name(path)
            ));
            journal.method("Voxels within a lesion mask were left out of every measure and regressor.");
        }
        let (given_voxels, fixed) =
            (mask.len(), Footprint::new(scan.header.grid.len(), frames, mask.len(), settings).fixed);
        let arena =
            settings.resources.arena(fixed, memory.bytes, &settings.source.output_dir)?.reusing(memory.spares.clone());
        let (loaded, tissues) = rayon::join(
            || {
                scan.load(
                    &Domain::of_voxels(mask, Space::new(run.entities.get("space")).scaled(job.scale)),
                    Seconds(job.tr_s),
                    dummy,
                    &arena,
                    progress,
                )
            },
            || tissue_maps(run, job.scale, &mut journal),
        );
        let loaded = loaded?;
        let dropped_voxels = given_voxels - loaded.series.domain().len();
        ensure!(dropped_voxels < given_voxels, "{name} is constant or not finite in every voxel of its brain mask");
        if dropped_voxels > 0 {
            let text = format!(
                "{dropped_voxels} of the mask's {given_voxels} voxels are constant or not finite and were left out"
            );
            if dropped_voxels * 100 > given_voxels { journal.warn(text) } else { journal.note(text) }
        }
        Ok(Self {
            series: loaded.series,
            motion,
            dummy,
            mean: loaded.mean,
            tissues: tissues?,
            scan_checksums: loaded.checksums,
            dropped_voxels,
            journal,
        })
    }
}

fn brain_mask(run: &Run, scan: &Scan, dummy: usize, journal: &mut Journal) -> Result<Mask> {
    let grid = &scan.header.grid;
    let Some(path) = &run.mask else {
        journal.warn(
            "the run has no brain mask, so one was computed from its first frames; check its outline in the report",
        );
        journal.method("The brain mask was the largest connected part of the scan above an intensity threshold, with its holes filled.");
        let mask = restmap_core::image::morphology::foreground(&scan.preview(dummy..dummy + FEWEST_FRAMES)?);
        ensure!(
            !mask.is_empty(),
            "{} has no brain mask, and none can be computed from its intensities",
            run.scan[0].display()
        );
        return Ok(mask);
    };
    let given = nifti::read_volume(path)?.select(|value| value > 0.5);
    if !given.grid().matches(grid) {
        // The scan must prove its size before a mask of that size is made.
        scan.preview(0..1)?;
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

fn tissue_maps(run: &Run, scale: f64, journal: &mut Journal) -> Result<TissueMaps> {
    let mut maps = TissueMaps::new(scale);
    for (tissue, path) in &run.tissues {
        maps.insert(*tissue, file_name(path), nifti::read_volume(path)?, journal)?;
    }
    if let Some(path) = &run.brain_for_csf
        && let Some(mut map) = maps.union(&[Tissue::Gm, Tissue::Wm]).map(Cow::into_owned)
    {
        let brain = nifti::read_volume(path)?.at(&Mask::from_fn(&map.grid, |_| true));
        map.data.iter_mut().zip(brain).for_each(|(value, brain)| *value = if brain > 0.0 { 1.0 - *value } else { 0.0 });
        maps.insert(Tissue::Csf, file_name(path), map, journal)?;
        journal.note("the template has no CSF map, so CSF is what grey and white matter leave of its brain");
    }
    Ok(maps)
}
