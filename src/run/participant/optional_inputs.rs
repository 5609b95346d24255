//! The inputs that only some recipes use, found for one run. See [`Need`].

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use restmap_core::journal::Journal;
use restmap_core::units::Seconds;
use restmap_io::bids::components::{find, is_label_file};
use restmap_io::bids::run::Run;
use restmap_io::bids::{sidecar, timing};
use restmap_io::file_name;
use restmap_io::source::{Links, SourceFile};
use restmap_signal::inputs::Need;
use serde::Serialize;

use super::Settings;
use crate::run::acquisition::Acquisition;

/// The files that decide which components are noise.
#[derive(Clone, Default)]
pub(crate) struct IcaInputs {
    pub(crate) model: Option<PathBuf>,
    pub(crate) label_folders: Vec<PathBuf>,
    /// A folder with ICA-AROMA's masks.
    pub(crate) aroma_masks: Option<PathBuf>,
}

/// What meets one need. Its serialised form goes into the fingerprints of the pipelines that have the need.
#[derive(Serialize)]
pub(super) enum OptionalInput {
    Physiology(Recordings),
    EarlyMppca(Option<EarlyMppca>),
    RandomSeed(u64),
    /// The label files of any decomposition of this run.
    ComponentLabels(Vec<SourceFile>),
    Classifier(Option<SourceFile>),
    /// Of CSF, of the edge, and of what lies outside.
    AromaMasks(Option<[SourceFile; 3]>),
}

#[derive(Serialize)]
pub(super) struct Recordings {
    pub(super) recordings: Vec<Recording>,
    /// The moment within a frame that the frame stands for.
    pub(super) frame_reference: Seconds,
    /// The axis of the slices and their times. A fault in them matters only to a method that asks for them.
    pub(super) slice_times: Result<Option<(usize, Vec<f64>)>, String>,
}

#[derive(Serialize)]
pub(super) struct Recording {
    pub(super) file: SourceFile,
    pub(super) sidecars: Vec<SourceFile>,
}

#[derive(Serialize)]
pub(super) struct EarlyMppca {
    pub(super) stride: usize,
    pub(super) scan: SourceFile,
    pub(super) sigma: SourceFile,
    pub(super) rank: SourceFile,
    pub(super) figures: SourceFile,
    pub(super) journal: Journal,
}

/// What meets the needs of all pipelines of a call.
pub(super) struct OptionalInputs(BTreeMap<Need, OptionalInput>);

impl OptionalInputs {
    /// Finds the files, and opens none but the scan's sidecars.
    pub(super) fn find(run: &Run, acquisition: &Acquisition, links: &Links, settings: &Settings) -> Result<Self> {
        let needs: BTreeSet<Need> = settings.pipelines.iter().flat_map(|pipeline| pipeline.recipe.needs()).collect();
        let mut inputs = BTreeMap::new();
        for need in needs {
            let input = match need {
                Need::Physiology => OptionalInput::Physiology(recordings(run, acquisition, links)?),
                Need::EarlyMppca { stride } => OptionalInput::EarlyMppca(early_mppca(run, stride, links)),
                Need::RandomSeed => OptionalInput::RandomSeed(settings.request.random_seed),
                Need::ComponentLabels => OptionalInput::ComponentLabels(label_files(run, links, settings)),
                Need::Classifier => {
                    OptionalInput::Classifier(settings.ica.model.as_ref().map(|path| links.source(path)))
                }
                Need::AromaMasks => OptionalInput::AromaMasks(
                    settings.ica.aroma_masks.as_ref().map(|folder| aroma_masks(folder, links)),
                ),
            };
            inputs.insert(need, input);
        }
        Ok(Self(inputs))
    }

    /// What meets some of those needs.
    pub(super) fn meeting(&self, needs: impl IntoIterator<Item = Need>) -> Vec<&OptionalInput> {
        needs.into_iter().filter_map(|need| self.0.get(&need)).collect()
    }
}

impl OptionalInput {
    /// The files that a sidecar lists among its sources.
    pub(super) fn sources(&self) -> Vec<&SourceFile> {
        match self {
            Self::Physiology(Recordings { recordings, .. }) => recordings
                .iter()
                .flat_map(|recording| [&recording.file].into_iter().chain(&recording.sidecars))
                .collect(),
            Self::EarlyMppca(files) => files.iter().map(|files| &files.scan).collect(),
            Self::RandomSeed(_) => Vec::new(),
            Self::ComponentLabels(files) => files.iter().collect(),
            Self::Classifier(file) => file.iter().collect(),
            Self::AromaMasks(files) => files.iter().flatten().collect(),
        }
    }
}

fn recordings(run: &Run, acquisition: &Acquisition, links: &Links) -> Result<Recordings> {
    let metadata = sidecar::merge(&run.sidecars)?;
    let repetition_time = acquisition.repetition_time;
    // After slice-time correction the sidecar says which moment a frame stands for; otherwise it is the middle.
    let start_time = metadata.get("StartTime").and_then(sidecar::number);
    let slice_times = if metadata.get("SliceTimingCorrected") == Some(&true.into()) {
        Ok(None)
    } else {
        timing::slice_times(&metadata, &acquisition.scan.header, repetition_time)
    };
    let recording = |(path, sidecars): &(PathBuf, Vec<PathBuf>)| Recording {
        file: links.source(path),
        sidecars: sidecars.iter().map(|path| links.source(path)).collect(),
    };
    Ok(Recordings {
        recordings: run.physio.iter().map(recording).collect(),
        frame_reference: Seconds(start_time.unwrap_or(timing::acquisition_time(&metadata, repetition_time).0 / 2.0)),
        slice_times: slice_times.map_err(|error| format!("{error:#}")),
    })
}

fn early_mppca(run: &Run, stride: usize, links: &Links) -> Option<EarlyMppca> {
    let files = run.own_preprocessing.as_ref()?.denoised.iter().find(|files| files.stride == stride)?;
    Some(EarlyMppca {
        stride,
        scan: links.source(&files.scan),
        sigma: links.source(&files.sigma),
        rank: links.source(&files.rank),
        figures: links.source(&files.figures),
        journal: files.journal.clone(),
    })
}

/// Labels may lie in the folders of `--ica-labels`, or beside the run's results.
fn label_files(run: &Run, links: &Links, settings: &Settings) -> Vec<SourceFile> {
    let mut folders = settings.ica.label_folders.clone();
    folders.push(settings.source.output_dir.join(run.entities.folder()).join("func"));
    let start = format!("{}_ica-", run.entities);
    // The run's name is in that of the file, or in that of its folder.
    let is_of_run = |path: &Path| path.ancestors().take(2).any(|part| file_name(part).starts_with(&start));
    find(&folders, |path| is_label_file(path) && is_of_run(path)).iter().map(|path| links.source(path)).collect()
}

fn aroma_masks(folder: &Path, links: &Links) -> [SourceFile; 3] {
    ["mask_csf.nii.gz", "mask_edge.nii.gz", "mask_out.nii.gz"].map(|name| links.source(&folder.join(name)))
}
