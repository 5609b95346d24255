//! Calling the measures of the registry. Nothing here knows any of them by name.

use anyhow::{Result, ensure};
use restmap_core::artifact::{Artifact, Data, Purpose, Role};
use restmap_core::journal::Journal;
use restmap_signal::denoise::cleaner;
use restmap_signal::measures::{self, Denoising, Measure, Product};
use restmap_signal::pipeline::{DenoisedScan, NamedMap};

use super::opened::OpenedRun;
use crate::store::holdings::Worklist;
use crate::store::run_results::RunResults;

/// Runs one pipeline's measures, and stages what they make.
pub(super) struct Measuring<'a> {
    pub(super) run: &'a OpenedRun<'a>,
    pub(super) results: &'a RunResults<'a>,
    pub(super) work: &'a Worklist,
    /// False where connectivity was refused, or none is wanted.
    pub(super) has_connectivity: bool,
}

/// What a measure reads, which decides when its turn comes.
#[derive(Clone, Copy, PartialEq)]
enum Input {
    Scan,
    /// Beside the scan.
    OtherMaps,
}

/// What is left in memory of some measures once their artifacts are staged.
#[derive(Default)]
pub(super) struct Measured {
    pub(super) products: Vec<Product>,
    pub(super) journal: Journal,
    /// Each with the key of its product.
    maps: Vec<(String, NamedMap)>,
}

impl Measured {
    fn append(&mut self, other: Self) {
        self.products.extend(other.products);
        self.journal.append(&other.journal);
        self.maps.extend(other.maps);
    }
}

impl Measuring<'_> {
    /// Computes every due product. `common` are the artifacts that belong to no measure.
    pub(super) fn all(&self, scan: &mut DenoisedScan, common: &[&Artifact]) -> Result<Measured> {
        let mut measured = self.measure_scan(scan, common)?;
        if self.work.due.iter().any(|product| measures::summarises_maps(&product.key)) {
            scan.maps = self.gather_maps(scan, std::mem::take(&mut measured.maps))?;
            for denoising in [Denoising::Amplitude, Denoising::Connectivity] {
                measured.append(self.in_turn(scan, Input::OtherMaps, denoising)?);
            }
        }
        Ok(measured)
    }

    /// The measures that need the scan alone.
    fn measure_scan(&self, scan: &DenoisedScan, common: &[&Artifact]) -> Result<Measured> {
        // The amplitude maps only have to be finished and written, which is mostly serial. So that, and the writing of
        // the common artifacts, runs beside the pass over the voxels that connectivity needs.
        let amplitude = || self.in_turn(scan, Input::Scan, Denoising::Amplitude);
        let connectivity = || self.in_turn(scan, Input::Scan, Denoising::Connectivity);
        let write_common = || self.results.put_all(common, None);
        let ((amplitude, written), connectivity) = rayon::join(|| rayon::join(amplitude, write_common), connectivity);
        written?;

        let mut measured = amplitude?;
        if self.has_connectivity {
            measured.journal.method(cleaner::describe(&scan.recipe.connectivity));
        }
        measured.append(connectivity?);
        Ok(measured)
    }

    /// The new maps and those that stay from earlier calls, in the order of the registry.
    fn gather_maps(&self, scan: &DenoisedScan, mut maps: Vec<(String, NamedMap)>) -> Result<Vec<NamedMap>> {
        maps.extend(self.work.kept.read_maps(&self.run.settings.source.output_dir, scan.domain())?);
        maps.sort_by_key(|(product, _)| measures::rank_of(product));
        Ok(maps.into_iter().map(|(_, map)| map).collect())
    }

    /// The due products of the measures that have this input and this denoising. They take turns, since each may need a
    /// copy of the scan.
    fn in_turn(&self, scan: &DenoisedScan, input: Input, denoising: Denoising) -> Result<Measured> {
        let mut measured = Measured::default();
        if denoising == Denoising::Connectivity && !self.has_connectivity {
            return Ok(measured);
        }
        for &measure in measures::ALL {
            let due: Vec<Product> =
                self.work.due.iter().filter(|product| measure.makes(&product.key)).cloned().collect();
            let its_input = if measure.summarises_maps() { Input::OtherMaps } else { Input::Scan };
            if its_input == input && measure.denoising() == denoising && !due.is_empty() {
                self.run.meter.check()?;
                measured.append(self.one(scan, measure, due)?);
            }
        }
        Ok(measured)
    }

    fn one(&self, scan: &DenoisedScan, measure: &dyn Measure, products: Vec<Product>) -> Result<Measured> {
        measure.about().check_domain(scan.domain())?;
        let all_results = measure.compute(scan, &products)?;
        ensure!(all_results.len() == products.len(), "internal error: a measure must answer each product");
        self.results.put_products(&products, &all_results)?;

        let mut measured = Measured::default();
        let journals = products.iter().zip(&all_results).map(|(product, results)| (&product.key[..], &results.journal));
        measured.journal.append_side_by_side(&Vec::from_iter(journals));
        for (product, results) in products.iter().zip(all_results) {
            measured
                .maps
                .extend(results.artifacts.into_iter().filter_map(result_map).map(|map| (product.key.clone(), map)));
        }
        measured.products = products;
        Ok(measured)
    }
}

/// The values of a map that describes the brain; none of any other artifact.
fn result_map(artifact: Artifact) -> Option<NamedMap> {
    let is_result = artifact.meaning.is_some_and(|meaning| meaning.purpose == Purpose::Result);
    match (artifact.role, artifact.data) {
        (Role::Map { measure }, Data::Map { values, .. }) if is_result => Some(NamedMap { name: measure, values }),
        _ => None,
    }
}
