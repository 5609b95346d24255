//! One run as it is known before its scan is read.

use std::collections::BTreeMap;

use anyhow::Result;
use restmap_core::confounds::Confounds;
use restmap_core::domain::Space;
use restmap_core::image::{Grid, distance};
use restmap_core::journal::Journal;
use restmap_core::species::Species;
use restmap_core::tissue::Tissue;
use restmap_core::units::Seconds;
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::{ConfoundFile, Run};
use restmap_io::bids::{sidecar, timing};
use restmap_io::confounds::{self, MotionFormat};
use restmap_io::nifti::Scan;
use restmap_io::source::{Links, SourceFile};
use serde::Serialize;

use super::participant::Settings;

/// No person's scan has all its corners this close to the first, in the header's millimetres.
const SMALLER_THAN_A_HEAD_MM: f64 = 60.0;

/// A scan's files, its timing and its confounds: all that every pipeline is handed of a run.
///
/// Its serialised form goes into the fingerprint of each result. So a field may be skipped only if it is the content of
/// a file that is listed here, and a sidecar's value that a method uses must be a field.
#[derive(Serialize)]
pub(crate) struct Acquisition {
    pub(crate) entities: Entities,
    pub(crate) space: Space,
    pub(crate) repetition_time: Seconds,
    /// One 4D file or a series of files, with both halves of a pair.
    pub(crate) scan_files: Vec<SourceFile>,
    /// Their headers.
    #[serde(skip)]
    pub(crate) scan: Scan,
    pub(crate) mask: Option<SourceFile>,
    pub(crate) lesion: Option<SourceFile>,
    /// Where there is no CSF map: an image of the brain, in which CSF is what grey and white matter leave.
    pub(crate) brain_for_csf: Option<SourceFile>,
    pub(crate) confounds: Option<ConfoundTable>,
    pub(crate) tissues: Vec<(Tissue, SourceFile)>,
    /// For a raw scan from which no tissue maps could be had.
    pub(crate) lacks_anatomy: bool,
    /// What restmap's own preprocessing has to show of the run.
    pub(crate) preprocessing_figures: Option<SourceFile>,
    /// What there is to say about the files and how they were matched.
    pub(crate) journal: Journal,
}

#[derive(Serialize)]
pub(crate) struct ConfoundTable {
    /// The table, then its sidecars.
    files: Vec<SourceFile>,
    format: MotionFormat,
    #[serde(skip)]
    pub(crate) content: Confounds,
}

impl Acquisition {
    /// Reads the headers, the sidecars and the confound table, and checks them against each other.
    pub(crate) fn open(run: &Run, links: &Links, settings: &Settings) -> Result<Self> {
        let scan = Scan::open(&run.scan)?;
        let mut journal = run.journal.clone();
        let repetition_time = timing::repetition_time(run, &scan.header, settings.repetition_time, &mut journal)?;
        let mut confounds = None;
        if let Some(file) = &run.confounds {
            confounds = Some(ConfoundTable::read(file, scan.header.frames, links, &mut journal)?);
        }
        let scale = settings.voxel_scale(&scan.header.grid);
        describe_size(&scan.header.grid, scale, settings.species(), &mut journal);

        let figures = run.own_preprocessing.as_ref().and_then(|files| files.figures.as_deref());
        Ok(Self {
            entities: run.entities.clone(),
            space: run.entities.space().scaled(scale),
            repetition_time,
            scan_files: scan.files.iter().map(|path| links.source(path)).collect(),
            scan,
            mask: run.mask.as_deref().map(|path| links.source(path)),
            lesion: run.lesion.as_deref().map(|path| links.source(path)),
            brain_for_csf: run.brain_for_csf.as_deref().map(|path| links.source(path)),
            confounds,
            tissues: run.tissues.iter().map(|(tissue, path)| (*tissue, links.source(path))).collect(),
            lacks_anatomy: run.own_preprocessing.is_some() && run.tissues.is_empty(),
            preprocessing_figures: figures.map(|path| links.source(path)),
            journal,
        })
    }

    pub(crate) fn grid(&self) -> &Grid {
        &self.scan.header.grid
    }

    /// With the dummy frames.
    pub(crate) fn frames(&self) -> usize {
        self.scan.header.frames
    }

    pub(crate) fn confound_table(&self) -> Option<&Confounds> {
        self.confounds.as_ref().map(|table| &table.content)
    }

    /// What a sidecar lists as its sources: the checksum of each of these files and of some more, by its URI.
    pub(crate) fn checksums_with(&self, more: &[&SourceFile]) -> Result<BTreeMap<String, String>> {
        let mut files: Vec<&SourceFile> = self.scan_files.iter().collect();
        files.extend([&self.mask, &self.lesion, &self.brain_for_csf].into_iter().flatten());
        files.extend(self.confounds.iter().flat_map(|table| &table.files));
        files.extend(self.tissues.iter().map(|(_, file)| file));

        let mut checksums = BTreeMap::new();
        for (number, file) in files.into_iter().enumerate() {
            // Files from outside the datasets are known by their bare names, which can repeat.
            let is_taken = checksums.contains_key(file.uri());
            let uri = if is_taken { format!("{} ({number})", file.uri()) } else { file.uri().into() };
            checksums.insert(uri, file.checksum()?.to_owned());
        }
        for file in more {
            checksums.insert(file.uri().into(), file.checksum()?.to_owned());
        }
        Ok(checksums)
    }
}

impl ConfoundTable {
    fn read(file: &ConfoundFile, frames: usize, links: &Links, journal: &mut Journal) -> Result<Self> {
        let (content, assumptions) = confounds::read(&file.path, file.format, &sidecar::merge(&file.sidecars)?)?;
        for assumption in assumptions {
            journal.warn(assumption);
        }
        content.check_length(frames)?;
        let paths = [&file.path].into_iter().chain(&file.sidecars);
        Ok(Self { files: paths.map(|path| links.source(path)).collect(), format: file.format, content })
    }
}

/// Says where the header's millimetres were not taken as they are, or where they do not suit the species.
fn describe_size(grid: &Grid, scale: f64, species: Species, journal: &mut Journal) {
    let is_tiny = grid.corners().iter().all(|&corner| distance(corner, grid.centre(0)) < SMALLER_THAN_A_HEAD_MM);
    if scale != 1.0 {
        journal.note(format!(
            "the header's millimetres were taken as {scale} times the true ones, for smoothing, erosion and \
             translations (--voxel-scale)"
        ));
    } else if species == Species::Human && is_tiny {
        journal.warn(format!(
            "the scan is less than {SMALLER_THAN_A_HEAD_MM} mm across, but the settings are for people; see --species"
        ));
    }
}
