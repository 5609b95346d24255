//! The tests on one kind of map. The method is `restmap_stats::voxelwise`.

use anyhow::Result;
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::domain::Domain;
use restmap_stats::design::Test;
use restmap_stats::retest::RetestValues;
use restmap_stats::voxelwise::{ALPHA, MapInference, StatisticMap, TestedMap, cluster_table};
use serde::Serialize;

use super::analysis::Analysis;
use super::backdrop::Atlases;
use super::design::TestSidecar;
use super::inputs::{Assembler, CommonDomain, MapFiles, Provenance};
use super::measures::Measure;
use super::retest;
use super::updater::Updater;
use crate::store::fingerprint::Fingerprint;
use crate::store::group::contents::MapContents;
use crate::store::group::packed::LocationSet;
use crate::store::group::summary::{MOST_LISTED, MapTest, TestOutline};
use crate::store::group::{Draft, Wanted};

pub(super) fn update(
    analysis: &Analysis,
    measure: &Measure,
    common: &CommonDomain,
    atlases: &Atlases,
    inference: &MapInference,
    updater: &mut Updater,
) -> Result<MapContents> {
    let maps = MapFiles { inputs: &measure.inputs, common };
    let mut assembler = Assembler::new(&maps);
    let mut tests = Vec::new();
    for test in &measure.tests {
        updater.begin_test(&measure.name)?;
        let name = format!("{} of {}, {}", measure.name, analysis.pipeline, test.title());
        let settings = MapTestSettings { name, test, inference, atlases };
        let provenance = Provenance::of_test(&measure.inputs, test);
        let wanted = Wanted {
            stem: &analysis.stem_of(test).with("contrast", &test.contrast.name).with("meas", &measure.name),
            kind: "test",
            // The corrections are only arguments, so the maps of those that a later call leaves out still belong to it.
            fingerprint: Fingerprint::new(test, &(&maps, &provenance))?.with_arguments(&settings)?,
        };
        let compute = |draft: &mut Draft| settings.compute(assembler.data(test)?, &common.domain, &provenance, draft);
        tests.push(updater.obtain(&wanted, compute)?.path);
    }
    drop(assembler);

    let mut contents = MapContents { measure: measure.name.clone(), meaning: measure.meaning(), tests, retest: None };
    if !analysis.is_paired {
        let as_map = |RetestValues { figure, values }: &RetestValues| {
            StatisticMap::new(figure.name(), figure.title(), values).artifact(&common.domain)
        };
        let stem = analysis.stem().with("meas", &measure.name);
        contents.retest = retest::update(&stem, &measure.inputs, &maps, as_map, updater)?;
    }
    Ok(contents)
}

/// All that one test is handed beside its data.
#[derive(Serialize)]
struct MapTestSettings<'a> {
    /// What warnings call it.
    name: String,
    test: &'a Test,
    inference: &'a MapInference,
    atlases: &'a Atlases<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct MapSidecar<'a> {
    #[serde(flatten)]
    test: TestSidecar,
    arrangements: String,
    random_seed: u64,
    voxels_not_tested: usize,
    cluster_forming_p: f64,
    cluster_forming_height: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    random_field: Option<RandomFieldSidecar>,
    #[serde(flatten)]
    provenance: &'a Provenance<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct RandomFieldSidecar {
    /// In the header's millimetres.
    #[serde(rename = "FWHM")]
    fwhm: [f64; 3],
    resels: [f64; 4],
    threshold05: f64,
}

impl MapTestSettings<'_> {
    fn compute(
        &self,
        data: &Array2<f32>,
        domain: &Domain,
        provenance: &Provenance,
        draft: &mut Draft,
    ) -> Result<MapTest> {
        let tested = TestedMap::new(self.test, data, domain, self.inference);
        tested.describe(&mut draft.journal);
        let summary = self.put(&tested, domain, draft)?;
        let untested = summary.untested.count();
        if untested > 0 {
            draft.journal.warn(format!(
                "{}: {untested} of {} voxels are missing in a subject or do not vary, and were not tested",
                self.name,
                domain.len()
            ));
        }

        let voxel_mm = domain.voxels()?.grid().voxel_mm();
        let random_field = tested.result.field.as_ref().map(|(field, _)| RandomFieldSidecar {
            fwhm: [0, 1, 2].map(|axis| field.fwhm_voxels[axis] * voxel_mm[axis]),
            resels: field.resels,
            threshold05: field.threshold(ALPHA),
        });
        draft.seal(&MapSidecar {
            test: TestSidecar::of(self.test),
            arrangements: tested.arrangements.to_string(),
            random_seed: self.inference.seed,
            voxels_not_tested: untested,
            cluster_forming_p: self.inference.cluster_p,
            cluster_forming_height: tested.result.height,
            random_field,
            provenance,
        })?;
        Ok(summary)
    }

    /// Stages the maps and the table of clusters.
    fn put(&self, tested: &TestedMap, domain: &Domain, draft: &Draft) -> Result<MapTest> {
        let put = |map: &StatisticMap| draft.put(&map.artifact(domain)?);
        tested.other_maps().par_iter().try_for_each(|map| put(map).map(drop))?;
        let mut clusters = tested.clusters(&self.atlases.labellers);
        draft.put(&cluster_table(&clusters, domain, &self.atlases.labellers)?)?;
        clusters.truncate(MOST_LISTED);

        let corrected = tested.first_correction();
        Ok(MapTest {
            test: TestOutline::of(self.test),
            effect_map: tested.effect_map().as_ref().map(put).transpose()?,
            statistic_map: put(&tested.statistic_map())?,
            untested: LocationSet::new(tested.untested()),
            peak: tested.peak(),
            correction: corrected.as_ref().map(|corrected| corrected.name.into()),
            smallest_p: corrected.as_ref().map(|corrected| corrected.smallest()),
            significant: LocationSet::new(corrected.iter().flat_map(|corrected| corrected.significant())),
            cluster_p: self.inference.cluster_p,
            cluster_height: tested.result.height,
            largest_clusters: clusters,
        })
    }
}
