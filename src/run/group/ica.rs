//! Group ICA and dual regression on the denoised runs. The method is `restmap_stats::group_ica`.

use anyhow::{Context, Result, ensure};
use ndarray::{Array1, Array2};
use restmap_core::artifact::{Artifact, Data, Meaning, Table};
use restmap_core::image::Volume;
use restmap_core::numeric::random::Stream;
use restmap_io::nifti::Scan;
use restmap_io::table;
use restmap_signal::denoise::ica::{Decomposition, normalise_rows};
use restmap_stats::edges::Edges;
use restmap_stats::group_ica::{DualRegression, GroupPca, describe};
use serde::Serialize;

use super::analysis::Analysis;
use super::inputs::{CommonDomain, Input, Provenance};
use super::measures::Measure;
use super::updater::Updater;
use crate::Monitor;
use crate::store::fingerprint::Fingerprint;
use crate::store::group::packed::Numbers;
use crate::store::group::summary::GroupComponents;
use crate::store::group::{Draft, Stem, Stored, Wanted};
use crate::store::record::Role;

/// The atlas name of the matrices between components.
pub(super) const NAME: &str = "groupica";

/// Where each run's files lie among the group's.
const FOLDER: &str = "ica";

#[derive(Clone, Serialize)]
pub(crate) struct GroupIca {
    pub(crate) components: usize,
    /// The components that the matrices are between, counted from 0.
    pub(crate) kept: Vec<usize>,
}

fn name_of(component: usize) -> String {
    format!("IC{}", component + 1)
}

impl GroupIca {
    pub(super) fn kept_names(&self) -> Vec<String> {
        self.kept.iter().copied().map(name_of).collect()
    }
}

/// The files of one run that are read, and the stem of those that are written.
#[derive(Serialize)]
struct DenoisedRun<'a> {
    scan: &'a Input<'a>,
    frames: Input<'a>,
    stem: Stem,
}

struct LoadedRun {
    /// Voxels by kept frames.
    samples: Array2<f32>,
    /// The numbers of those frames among all.
    kept: Vec<usize>,
    frame_count: usize,
}

impl DenoisedRun<'_> {
    fn load(&self, common: &CommonDomain) -> Result<LoadedRun> {
        let mask = common.domain.voxels()?;
        let frames = table::Table::read(self.frames.file.path())?;
        let censored = frames.numbers(frames.require("censored")?)?;
        let frame_count = censored.len();
        let kept: Vec<usize> = (0..frame_count).filter(|&frame| censored[frame] == 0.0).collect();

        let scan = Scan::open(&[self.scan.file.path().to_owned()])?;
        ensure!(scan.header.frames == frame_count, "{} does not have the frames of its run", self.scan.stored.path);
        let mut samples = Array2::zeros((mask.len(), kept.len()));
        scan.stream(frame_count, |number, frame| {
            if let Ok(column) = kept.binary_search(&number) {
                let frame = Volume { grid: scan.header.grid.clone(), data: frame.to_vec() };
                samples.column_mut(column).assign(&Array1::from(frame.at(mask)));
            }
            Ok(())
        })?;
        Ok(LoadedRun { samples, kept, frame_count })
    }
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct RunSidecar<'a> {
    sources: [&'a str; 1],
}

/// All that the decomposition reads.
#[derive(Serialize)]
struct Scans<'a> {
    runs: Vec<DenoisedRun<'a>>,
    common: &'a CommonDomain,
    provenance: Provenance<'a>,
}

/// Stores the group's maps, and each run's series, maps and matrix.
pub(super) fn update(
    analysis: &Analysis,
    measure: &Measure,
    settings: &GroupIca,
    seed: u64,
    updater: &mut Updater,
) -> Result<Stored<GroupComponents>> {
    let mut runs = Vec::new();
    for scan in &measure.inputs {
        let record = scan.record;
        let frames = analysis.input(record, &Role::Frames).context("the record lists no frames.tsv")?;
        let stem = analysis.marked(Stem { entities: record.run.clone(), pipeline: Some(record.pipeline.clone()) });
        runs.push(DenoisedRun { scan, frames, stem: stem.with("atlas", NAME) });
    }
    let complete = analysis.domain.as_ref().context("group ICA needs scans in a common space")?.complete();
    ensure!(!complete.is_empty(), "group ICA needs voxels that lie in every run's brain mask, and there is none");
    let scans = Scans {
        common: &CommonDomain::new(complete)?,
        provenance: Provenance::of_runs(&measure.inputs, 0..runs.len()),
        runs,
    };
    let wanted = Wanted {
        stem: &analysis.marked(analysis.stem()).with("atlas", NAME),
        kind: "ica",
        fingerprint: Fingerprint::new(&(settings, seed), &scans)?,
    };
    let monitor = updater.monitor;
    updater.obtain(&wanted, |draft| scans.compute(settings, seed, monitor, draft))
}

/// Fisher's z between the kept components in each run. It was computed in single precision, so nothing is lost.
pub(super) fn edges_of_runs(components: GroupComponents) -> Vec<Vec<f32>> {
    components.edges.into_iter().map(|run| run.0.into_iter().map(|z| z as f32).collect()).collect()
}

impl Scans<'_> {
    fn compute(&self, settings: &GroupIca, seed: u64, monitor: &Monitor, draft: &mut Draft) -> Result<GroupComponents> {
        let mut pca = GroupPca::new(self.common.domain.len(), settings.components);
        for run in &self.runs {
            monitor.check()?;
            let mut samples = run.load(self.common)?.samples;
            normalise_rows(&mut samples);
            pca.add_run(samples)?;
        }
        let found = Decomposition::new(&pca.finish(), settings.components, &mut Stream::new(seed, "group ICA", 0))?;
        draft.journal.method(describe(settings.components, settings.kept.len()));

        let regression = DualRegression::new(&found.maps)?;
        draft.put(&self.maps("The group's independent components as z maps", "z", found.maps))?;
        // Under a suffix of their own, so that a search for the components finds only the whole maps.
        let thresholded = Data::Maps { domain: self.common.domain.clone(), maps: found.thresholded };
        let thresholded = Artifact::new("thresholded", "The components as the report draws them", thresholded);
        let thresholded_maps = draft.put_in_log(&thresholded)?;
        draft.seal(&self.provenance)?;

        let mut edges = Vec::new();
        for run in &self.runs {
            monitor.check()?;
            edges.push(self.regress(run, &regression, settings, draft)?);
        }
        Ok(GroupComponents { thresholded_maps, kept: settings.kept.clone(), edges })
    }

    fn maps(&self, description: &str, unit: &str, maps: Vec<Vec<f32>>) -> Artifact {
        Artifact::new("components", description, Data::Maps { domain: self.common.domain.clone(), maps })
            .meaning(Meaning::new(description, unit).signed())
    }

    /// Stages one run's files, and returns Fisher's z of its edges.
    fn regress(
        &self,
        run: &DenoisedRun,
        regression: &DualRegression,
        settings: &GroupIca,
        draft: &mut Draft,
    ) -> Result<Numbers> {
        let loaded = run.load(self.common)?;
        let components = regression.apply(&loaded.samples)?;
        let correlations = components.correlations(&settings.kept);
        let edges = Edges::between(settings.kept.len()).fisher_z(&correlations);

        let names = (0..settings.components).map(name_of);
        let series = Table::of_numbers(names, &components.series(&loaded.kept, loaded.frame_count));
        let matrix = Data::Matrix { nodes: settings.kept_names(), values: correlations };
        for artifact in [
            Artifact::table("timeseries", "Each component's series, of unit variance; n/a where censored", series),
            Artifact::new("relmat", "Pearson's r between the kept components", matrix)
                .meaning(Meaning::new("Connectivity between the group's components", "Pearson's r").signed()),
            self.maps("Each component's map in this run, in the scan's units", "scan units", components.maps),
        ] {
            draft.put_in_folder(FOLDER, &run.stem, &artifact)?;
        }
        draft.seal(&RunSidecar { sources: [run.scan.file.uri()] })?;
        Ok(Numbers(edges.into_iter().map(f64::from).collect()))
    }
}
