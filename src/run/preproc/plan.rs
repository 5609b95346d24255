//! What will be done to one raw run, decided from headers and sidecars.

use std::path::Path;

use anyhow::{Context as _, Result, anyhow, ensure};
use restmap_core::image::Grid;
use restmap_core::journal::{Journal, enumerate};
use restmap_io::bids::fieldmaps::FieldSource;
use restmap_io::bids::raw::{Anatomy, RawRun};
use restmap_io::bids::sidecar::{self, Metadata};
use restmap_io::bids::timing;
use restmap_io::nifti::{self, Scan};
use restmap_preproc::slice_timing::SliceOrder;
use restmap_signal::steps::Step as _;
use restmap_signal::steps::mppca::Mppca;
use serde_json::json;

use super::unit::Key;
use super::{Context, Step, anatomy, fields};
use crate::run::participant::Footprint;

/// The name of the scan's own space.
pub(super) const BOLDREF: &str = "boldref";

pub(crate) struct Plan<'a> {
    pub(super) raw: &'a RawRun,
    pub(super) scan: Scan,
    pub(super) metadata: Metadata,
    pub(super) tr_s: f64,
    /// The slices' axis and times.
    pub(super) slices: Option<(usize, Vec<f64>)>,
    pub(super) anatomy: Option<&'a Anatomy>,
    pub(super) field: Option<&'a FieldSource>,
    pub(super) spaces: Vec<String>,
    /// Those of the pipelines that have MP-PCA.
    pub(super) strides: Vec<usize>,
    pub(super) journal: Journal,
}

/// An error unless an image can be of a head of this species.
pub(super) fn check_grid(context: &Context, path: &Path, grid: &Grid) -> Result<()> {
    ensure!(
        grid.is_oriented(),
        "{} has neither a qform nor an sform, so it does not say which side is left",
        path.display()
    );
    ensure!(
        grid.dims().iter().all(|&count| count >= 4),
        "{} has {grid}, and preprocessing needs at least 4 voxels along each axis",
        path.display()
    );
    let widest = grid.dims().iter().zip(grid.voxel_mm()).map(|(&count, mm)| count as f64 * mm).fold(0.0, f64::max);
    ensure!(
        (100.0..=700.0).contains(&(widest / context.unit(grid))),
        "{} is {widest:.0} mm across, which does not fit the head of a {}\n  help: see --species and --voxel-scale",
        path.display(),
        format!("{:?}", context.settings.species()).to_lowercase()
    );
    Ok(())
}

impl<'a> Plan<'a> {
    pub(crate) fn new(context: &Context, raw: &'a RawRun) -> Result<Self> {
        let (options, settings, path) = (context.options, context.settings, raw.run.scan[0].display());
        let (scan, metadata, mut journal) =
            (Scan::open(&raw.run.scan)?, sidecar::merge(&raw.run.sidecars)?, raw.run.journal.clone());
        check_grid(context, &raw.run.scan[0], &scan.header.grid)?;
        ensure!(scan.header.frames >= 10, "{path} has {} frames, and at least 10 are needed", scan.header.frames);
        let number = |key: &str| metadata.get(key).and_then(sidecar::number);
        let shots = number("NumberShots").filter(|&shots| raw.is_piracy && shots > 1.0);
        let per_frame = shots
            .zip(number("RepetitionTime"))
            .map(|(shots, tr)| shots * tr)
            .filter(|tr| timing::PLAUSIBLE_S.contains(tr));
        let tr_s = match per_frame.filter(|_| settings.repetition_time.map(f64::from).is_none()) {
            Some(tr_s) => {
                journal.warn(format!("as in PIRACY's dataset, the sidecar's repetition time was taken as per shot, so a frame takes {tr_s} s"));
                tr_s
            }
            None => {
                timing::repetition_time(&raw.run, &scan.header, settings.repetition_time.map(f64::from), &mut journal)?
            }
        };
        let anatomy = raw.anatomy.as_ref().filter(|_| options.does(Step::Anatomy));
        let field = if options.does(Step::Distortion) {
            raw.field
                .as_ref()
                .map_err(|cause| anyhow!("{cause}\n  help: --skip-steps distortion goes on without"))?
                .as_ref()
        } else {
            None
        };
        let template = settings.source.template.as_ref().map(|template| template.name.as_str());
        let possible: Vec<&str> = template.into_iter().chain(anatomy.map(Anatomy::suffix)).chain([BOLDREF]).collect();
        let spaces = if options.spaces.is_empty() { vec![possible[0].into()] } else { options.spaces.clone() };
        if let Some(space) = spaces.iter().find(|space| !possible.contains(&space.as_str())) {
            anyhow::bail!(
                "the run cannot be brought to the space {space}, only to {}\n  help: a standard space needs its --template, and --output-voxel-size sets the resolution",
                enumerate(possible)
            );
        }
        let recipes = settings.pipelines.iter().filter(|_| options.does(Step::EarlyMppca));
        let strides: std::collections::BTreeSet<_> =
            recipes.filter_map(|pipeline| Some(Mppca::from_recipe(&pipeline.recipe)?.stride)).collect();
        let mut plan = Self {
            raw,
            scan,
            metadata,
            tr_s,
            slices: None,
            anatomy,
            field,
            spaces,
            strides: Vec::from_iter(strides),
            journal,
        };
        fields::check(&plan).map_err(|error| anyhow!("{error:#}\n  help: --skip-steps distortion goes on without"))?;
        if options.does(Step::SliceTiming) {
            plan.slices = plan
                .slice_times(options.slice_order, shots.unwrap_or(1.0))
                .with_context(|| format!("the sidecar of {path}"))?;
        }
        Ok(plan)
    }

    /// Each shot goes through all slices, so a slice's time is the mean of its shots'.
    fn slice_times(&mut self, declared: Option<SliceOrder>, shots: f64) -> Result<Option<(usize, Vec<f64>)>> {
        let dims = self.scan.header.grid.dims();
        if self.metadata.get("SliceTimingCorrected") == Some(&true.into()) {
            self.journal.note("the sidecar says that slice timing has been corrected already");
            return Ok(None);
        }
        if declared.is_none()
            && let Some(stated) = timing::slice_times(&self.metadata, dims, self.tr_s)?
        {
            return Ok(Some(stated));
        }
        if declared.is_some() && self.metadata.contains_key("SliceTiming") {
            self.journal.warn("--slice-order was used in place of the sidecar's SliceTiming");
        } else if declared.is_none() && self.raw.is_piracy {
            self.journal
                .warn("as in PIRACY's dataset, the slices were taken as interleaved and ascending (--slice-order)");
        } else if declared.is_none() {
            self.journal.warn("slice timing was not corrected, since the sidecar has no SliceTiming (--slice-order)");
            return Ok(None);
        }
        let (axis, span_s) = (timing::slice_axis(&self.metadata), self.tr_s / shots);
        let times = declared.unwrap_or(SliceOrder::Interleaved).times(dims[axis], span_s);
        Ok(Some((axis, times.iter().map(|time| time + (self.tr_s - span_s) / 2.0).collect())))
    }

    pub(super) fn key(&self, context: &Context) -> Result<Key> {
        let mut files = vec![&self.raw.run.scan[0]];
        let field = self.field.map(FieldSource::files).unwrap_or_default();
        files.extend(field.iter().map(|(path, _)| *path));
        files.extend(self.anatomy.iter().flat_map(|anatomy| [&anatomy.image].into_iter().chain(&anatomy.lesion)));
        let settings = json!({
            "options": context.options,
            "repetition_time": self.tr_s,
            "slices": self.slices,
            "metadata": self.metadata,
            "field": Vec::from_iter(field.iter().map(|(_, metadata)| metadata)),
            "head_radius_mm": context.settings.pipelines[0].recipe.connectivity.head_radius_mm,
        });
        Key::new(context, &self.raw.run.entities, settings, files)
    }

    /// Whether the preprocessed dataset has this run as it is asked for. Further MP-PCA variants in it do no harm.
    pub(crate) fn is_current(&self, context: &Context) -> Result<bool> {
        let has_strides = |record: &crate::store::preprocessed::Record| {
            let has = |stride: &usize| {
                record.spaces.values().all(|files| files.denoised.iter().any(|own| own.stride == *stride))
            };
            self.strides.iter().all(has)
        };
        let anatomy = self.anatomy.map(|anatomy| anatomy::key(context, anatomy)).transpose()?;
        Ok(self.key(context)?.current(context).is_some_and(|record| has_strides(&record))
            && anatomy.is_none_or(|key| key.current(context).is_some()))
    }

    /// About how many voxels of an output are brain.
    fn output_voxels(&self, context: &Context) -> usize {
        let species = context.settings.species();
        let voxel_mm = context.options.voxel_mm.unwrap_or(species.output_voxel_mm());
        ((2e6 * (species.brain_size() / voxel_mm).powi(3)) as usize).max(self.scan.header.grid.len() / 3)
    }

    /// The bytes that must stay in memory while the scan is worked on.
    pub(super) fn fixed_bytes(&self, context: &Context) -> usize {
        let (voxels, frames) = (self.scan.header.grid.len(), self.scan.header.frames);
        let mppca = if self.strides.is_empty() { 0 } else { 4 * voxels * frames };
        450_000_000 + 600 * self.output_voxels(context) + 300 * voxels + 32 * frames * frames + mppca
    }

    /// What preprocessing and the analysis after it need.
    pub(crate) fn footprint(&self, context: &Context) -> Result<Footprint> {
        let (grid, frames, voxels) =
            (self.scan.header.grid.len(), self.scan.header.frames, self.output_voxels(context));
        let anatomy = self.anatomy.map(|anatomy| nifti::read_header(&anatomy.image)).transpose()?;
        let (analysis, variants) = (Footprint::new(4 * voxels, frames, voxels, context.settings), self.strides.len());
        let per_frame = 4e-7 * (voxels * (1 + variants)) as f64 + 2e-7 * (grid * (1 + 10 * variants)) as f64;
        Ok(Footprint {
            fixed: analysis
                .fixed
                .max(self.fixed_bytes(context))
                .max(anatomy.map_or(0, |header| anatomy::bytes(&header.grid))),
            matrices: analysis.matrices.max(4 * frames * ((2 + variants) * grid + voxels)),
            voxels,
            seconds: 90.0 + self.spaces.len() as f64 * (analysis.seconds + frames as f64 * per_frame),
        })
    }

    /// The lines of `--dry-run`.
    pub(crate) fn describe(&self) -> Vec<(&'static str, String)> {
        let (shown, header) = (|path: &Path| path.display().to_string(), &self.scan.header);
        let mut lines = vec![
            ("raw scan", shown(&self.raw.run.scan[0])),
            ("shape", format!("{} frames of {} s, {}", header.frames, self.tr_s, header.grid)),
            ("anatomy", self.anatomy.map_or("none".into(), |anatomy| shown(&anatomy.image))),
        ];
        lines.extend(self.anatomy.and_then(|anatomy| anatomy.lesion.as_deref()).map(|path| ("lesion", shown(path))));
        lines.extend(self.field.iter().flat_map(|field| field.files()).map(|(path, _)| ("field", shown(path))));
        lines.push(("spaces", self.spaces.join(" ")));
        lines.extend(self.journal.0.iter().map(|entry| ("note", entry.text.clone())));
        lines
    }
}
