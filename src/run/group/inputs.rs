//! What the methods are handed.
//!
//! Each of these types serialises as checksums of what it stands for, so a fingerprint changes with its content.

use super::analysis::conditions;
use restmap_io::bids::name::Entities;
use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use ndarray::Array2;
use restmap_core::domain::Domain;
use restmap_core::image::Mask;
use restmap_core::journal::{Journal, Kind};
use restmap_io::source::{Links, SourceFile};
use restmap_io::{checksum, matrix, nifti};
use restmap_signal::measures::{self, Denoising};
use restmap_signal::recipe::Recipe;
use restmap_stats::averaging::{Measurements, Observation, assemble};
use restmap_stats::design::Test;
use restmap_stats::edges::Edges;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::store::record::{Record, StoredArtifact};

/// One file of the participant level.
#[derive(Serialize)]
pub(super) struct Input<'a> {
    #[serde(skip)]
    pub(super) record: &'a Record,
    #[serde(skip)]
    pub(super) stored: &'a StoredArtifact,
    /// As it is now, which need not be as the record has it.
    pub(super) file: SourceFile,
}

impl<'a> Input<'a> {
    pub(super) fn new(output: &Path, record: &'a Record, stored: &'a StoredArtifact) -> Self {
        // In a BIDS URI, the dataset itself has the empty name.
        let links = Links(vec![("", output.to_owned())]);
        Self { record, stored, file: links.source(&output.join(&stored.path)) }
    }

    pub(super) fn rests_on(&self, denoising: Denoising) -> bool {
        self.stored.product.as_ref().is_some_and(|key| measures::rests_on(key, denoising))
    }

    /// The voxels of a file that is a mask.
    pub(super) fn mask(&self) -> Result<Mask> {
        Ok(nifti::read_volume(self.file.path())?.select(|value| value > 0.5))
    }
}

/// The locations on which the runs of an analysis are compared.
#[derive(Serialize)]
pub(super) struct CommonDomain {
    #[serde(skip)]
    pub(super) domain: Domain,
    /// The locations that a run lacks, by its conditions.
    #[serde(skip)]
    gaps: BTreeMap<Entities, Vec<usize>>,
    checksum: String,
}

impl CommonDomain {
    /// Of locations that all runs have.
    pub(super) fn new(domain: Domain) -> Result<Self> {
        Self::with_gaps(domain, BTreeMap::new())
    }

    pub(super) fn with_gaps(domain: Domain, gaps: BTreeMap<Entities, Vec<usize>>) -> Result<Self> {
        let mut content = Vec::new();
        nifti::write_mask(&mut content, domain.voxels()?)?;
        for (run, locations) in &gaps {
            let bytes: Vec<u8> = locations.iter().flat_map(|&location| (location as u32).to_le_bytes()).collect();
            content.extend(format!("{run} {}", checksum::of_bytes(&bytes)).bytes());
        }
        Ok(Self { domain, gaps, checksum: checksum::of_bytes(&content) })
    }

    /// The part that every run has, for the methods that take no gaps.
    pub(super) fn complete(&self) -> Domain {
        let mut is_complete = vec![true; self.domain.len()];
        for &location in self.gaps.values().flatten() {
            is_complete[location] = false;
        }
        self.domain.retain(|location| is_complete[location])
    }
}

/// One map of each run.
#[derive(Serialize)]
pub(super) struct MapFiles<'a> {
    pub(super) inputs: &'a [Input<'a>],
    pub(super) common: &'a CommonDomain,
}

impl Measurements for MapFiles<'_> {
    fn element_count(&self) -> usize {
        self.common.domain.len()
    }

    fn load(&self, run: usize) -> Result<Vec<f32>> {
        let input = &self.inputs[run];
        let mut values = self.common.domain.sample(&nifti::read_volume(input.file.path())?);
        // A map holds 0 outside its run's mask.
        for &location in self.common.gaps.get(&conditions(input.record)).into_iter().flatten() {
            values[location] = f32::NAN;
        }
        Ok(values)
    }
}

/// One matrix of correlations of each run, as Fisher's z.
#[derive(Serialize)]
pub(super) struct MatrixFiles<'a> {
    pub(super) inputs: &'a [Input<'a>],
    pub(super) atlas: &'a str,
    pub(super) regions: &'a [String],
    #[serde(skip)]
    pub(super) edges: &'a Edges,
}

impl Measurements for MatrixFiles<'_> {
    fn element_count(&self) -> usize {
        self.edges.pairs().len()
    }

    fn load(&self, run: usize) -> Result<Vec<f32>> {
        let input = &self.inputs[run];
        let matrix = matrix::read(input.file.path())?;
        ensure!(
            matrix.values.nrows() == self.regions.len() && (matrix.names.is_empty() || matrix.names == self.regions),
            "{} does not have the regions of {}",
            input.stored.path,
            self.atlas
        );
        Ok(self.edges.fisher_z(&matrix.values))
    }
}

/// Measurements that are in no file as they are tested.
#[derive(Serialize)]
pub(super) struct InMemory<'a> {
    #[serde(skip)]
    measurements: Vec<&'a [f32]>,
    checksums: Vec<String>,
}

impl<'a> InMemory<'a> {
    pub(super) fn new(measurements: impl IntoIterator<Item = &'a Vec<f32>>) -> Self {
        let checksum = |values: &&[f32]| {
            let bytes: Vec<[u8; 4]> = values.iter().map(|value| value.to_le_bytes()).collect();
            checksum::of_bytes(bytes.as_flattened())
        };
        let measurements: Vec<&[f32]> = measurements.into_iter().map(Vec::as_slice).collect();
        Self { checksums: measurements.iter().map(checksum).collect(), measurements }
    }
}

impl Measurements for InMemory<'_> {
    fn element_count(&self) -> usize {
        self.measurements.first().map_or(0, |values| values.len())
    }

    fn load(&self, measurement: usize) -> Result<Vec<f32>> {
        Ok(self.measurements[measurement].to_vec())
    }
}

/// Gives tests their data. Nothing is read for a test that is current, and tests in a row with the same observations
/// share one reading.
pub(super) struct Assembler<'a, M> {
    pub(super) measurements: &'a M,
    /// Those that `data` is of.
    observations: &'a [Observation],
    data: Array2<f32>,
}

impl<'a, M: Measurements> Assembler<'a, M> {
    pub(super) fn new(measurements: &'a M) -> Self {
        Self { measurements, observations: &[], data: Array2::default((0, 0)) }
    }

    /// Observations by elements.
    pub(super) fn data(&mut self, test: &'a Test) -> Result<&Array2<f32>> {
        if self.observations != test.observations() {
            // The matrix is the largest thing in memory, so the last one goes before the next one comes.
            *self = Self::new(self.measurements);
            self.data = assemble(test.observations(), self.measurements)?;
            self.observations = test.observations();
        }
        Ok(&self.data)
    }
}

/// What sidecars say about the input of a result.
#[derive(Clone, Default, Serialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct Provenance<'a> {
    /// By pipeline.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    settings: BTreeMap<&'a str, &'a Recipe>,
    sources: Vec<String>,
    source_checksums: Map<String, Value>,
    /// What was chosen, assumed or left out when another program's files were read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    source_remarks: Vec<String>,
}

impl<'a> Provenance<'a> {
    /// Of the inputs with these numbers.
    pub(super) fn of_runs(inputs: &[Input<'a>], runs: impl Iterator<Item = usize>) -> Self {
        let mut provenance = Self::default();
        for Input { record, stored, file } in runs.map(|run| &inputs[run]) {
            provenance.settings.insert(&record.pipeline, &record.recipe);
            provenance.add_source(file.uri(), stored.sha256.as_deref());
        }
        provenance
    }

    pub(super) fn of_test(inputs: &[Input<'a>], test: &Test) -> Self {
        Self::of_runs(inputs, test.observations().iter().flat_map(Observation::measurements))
    }

    pub(super) fn add_remarks(&mut self, journal: &Journal) {
        let texts = [Kind::Warning, Kind::Note].into_iter().flat_map(|kind| journal.texts(kind));
        self.source_remarks.extend(texts.map(String::from));
    }

    pub(super) fn add_source(&mut self, name: &str, checksum: Option<&str>) {
        self.sources.push(name.into());
        self.source_checksums.insert(name.into(), checksum.into());
    }
}
