//! Reading the optional inputs for the methods that have declared them.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use restmap_core::components::Label;
use restmap_core::image::Series;
use restmap_core::journal::Journal;
use restmap_core::physio::Physiology;
use restmap_core::units::Seconds;
use restmap_io::bids::components::id_of;
use restmap_io::bids::sidecar;
use restmap_io::nifti::{self, Scan};
use restmap_io::source::SourceFile;
use restmap_io::{file_name, fix, physio};
use restmap_signal::denoise::mppca::Denoised;
use restmap_signal::inputs::{AromaMasks, Classifier, Need, SliceTimes, Supplies};

use super::load::LoadedRun;
use super::optional_inputs::{EarlyMppca, OptionalInput, Recordings};
use crate::store::classifier::Model;
use crate::store::place::Place;

/// What one step or one recipe may ask for.
pub(super) struct DeclaredSupplies<'a> {
    run: &'a LoadedRun<'a>,
    inputs: Vec<&'a OptionalInput>,
}

/// The first of some inputs that fits a pattern, or the error of a method that asks for what it has not declared.
macro_rules! declared {
    ($inputs:expr, $pattern:pat => $value:expr) => {
        $inputs
            .iter()
            .find_map(|input| if let $pattern = input { Some($value) } else { None })
            .context("internal error: a method asked for an input that is not among its needs; please report it")
    };
}

impl<'a> DeclaredSupplies<'a> {
    pub(super) fn new(run: &'a LoadedRun<'a>, needs: impl IntoIterator<Item = Need>) -> Self {
        Self { run, inputs: run.opened.optional_inputs.meeting(needs) }
    }

    fn recordings(&self) -> Result<&Recordings> {
        declared!(self.inputs, OptionalInput::Physiology(recordings) => recordings)
    }

    fn read_physiology(&self, recordings: &Recordings) -> Result<Physiology> {
        let mut pulse = None;
        let mut breath = None;
        for recording in &recordings.recordings {
            let sidecars: Vec<PathBuf> = recording.sidecars.iter().map(|file| file.path().to_owned()).collect();
            let [its_pulse, its_breath] = physio::read(recording.file.path(), &sidecar::merge(&sidecars)?)?;
            pulse = pulse.or(its_pulse);
            breath = breath.or(its_breath);
        }
        let acquisition = &self.run.opened.acquisition;
        Physiology::new(
            [pulse, breath],
            self.run.inputs.species.rhythms_hz(),
            self.run.inputs.dummy_frames..acquisition.frames(),
            acquisition.repetition_time,
            recordings.frame_reference,
        )
    }

    fn read_early_mppca(&self, files: &EarlyMppca, like: &Series) -> Result<Denoised> {
        let acquisition = &self.run.opened.acquisition;
        let scan = Scan::open(&[files.scan.path().to_owned()])?;
        ensure!(
            scan.header.grid.matches(acquisition.grid()) && scan.header.frames == acquisition.frames(),
            "{} does not have the grid and the frames of the preprocessed scan",
            files.scan.path().display()
        );
        let series = scan.load_like(like, self.run.inputs.dummy_frames)?;
        let map = |file: &SourceFile| nifti::read_volume(file.path()).map(|map| like.domain().sample(&map));
        Ok(Denoised { series, sigma: map(&files.sigma)?, rank: map(&files.rank)? })
    }
}

impl Supplies for DeclaredSupplies<'_> {
    fn physiology(&self) -> Result<&Physiology> {
        let recordings = self.recordings()?;
        let physiology = self.run.physiology.get_or_init(|| self.read_physiology(recordings));
        physiology.as_ref().map_err(|error| anyhow!("{error:#}"))
    }

    fn slice_times(&self) -> Result<Option<SliceTimes>> {
        let times = self.recordings()?.slice_times.clone().map_err(|cause| anyhow!(cause))?;
        Ok(times.map(|(axis, offsets)| SliceTimes { axis, offsets: offsets.into_iter().map(Seconds).collect() }))
    }

    fn early_mppca(&self, stride: usize, like: &Series, journal: &mut Journal) -> Result<Option<Denoised>> {
        let files = declared!(self.inputs, OptionalInput::EarlyMppca(files) => files)?;
        let Some(files) = files.as_ref().filter(|files| files.stride == stride) else { return Ok(None) };
        journal.append(&files.journal);
        self.read_early_mppca(files, like).map(Some)
    }

    fn random_seed(&self) -> Result<u64> {
        declared!(self.inputs, OptionalInput::RandomSeed(seed) => *seed)
    }

    fn component_labels(&self, id: &str, count: usize, journal: &mut Journal) -> Result<Option<Vec<Label>>> {
        let of_run = declared!(self.inputs, OptionalInput::ComponentLabels(files) => files)?;
        let matching: Vec<_> =
            of_run.iter().map(SourceFile::path).filter(|path| id_of(path).as_deref() == Some(id)).collect();
        match matching[..] {
            [only] => fix::read_labels(only, count).map(Some),
            [first, second, ..] => {
                bail!(
                    "both {} and {} label these components\n  help: keep one of them",
                    first.display(),
                    second.display()
                )
            }
            [] => {
                if let Some(other) = of_run.first() {
                    journal.warn(format!(
                        "{} labels another decomposition of this run than {}, and was not used",
                        file_name(other.path()),
                        Place::of_scan(&self.run.opened.acquisition.entities, "func").decomposition(id)
                    ));
                }
                Ok(None)
            }
        }
    }

    fn classifier(&self) -> Result<Option<Classifier>> {
        let Some(file) = declared!(self.inputs, OptionalInput::Classifier(file) => file)? else { return Ok(None) };
        let model = Model::read(file.path())?;
        Ok(Some(Classifier { forest: model.forest, runs: model.runs, subjects: model.subjects }))
    }

    fn aroma_masks(&self) -> Result<Option<AromaMasks>> {
        let files = declared!(self.inputs, OptionalInput::AromaMasks(files) => files)?;
        let Some([csf, edge, outside]) = files else { return Ok(None) };
        let read = |file: &SourceFile| nifti::read_volume(file.path());
        Ok(Some(AromaMasks { csf: read(csf)?, edge: read(edge)?, outside: read(outside)? }))
    }

    fn report_progress(&self, stage: &str, share: f64) -> Result<()> {
        self.run.opened.meter.report(stage, share)
    }
}
