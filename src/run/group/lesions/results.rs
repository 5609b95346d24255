//! Storing the lesions' networks, their overlaps, and the tests between them.

use anyhow::Result;
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::artifact::{Artifact, Cell, Data, Intent, Table};
use restmap_signal::recipe::Recipe;
use restmap_stats::design::Test;
use restmap_stats::inference::Correction;
use restmap_stats::lesion_networks::{LesionNetwork, Side, Thresholded, describe_test, overlap};
use restmap_stats::statistic_map::StatisticMap;
use restmap_stats::voxelwise::{MapInference, TestedMap};
use serde::Serialize;

use super::Lesion;
use crate::run::group::Inference;
use crate::run::group::cohort::Cohort;
use crate::run::group::design::outline::TestSidecar;
use crate::run::group::inputs::{Assembler, CommonDomain, InMemory};
use crate::run::group::updater::Updater;
use crate::store::fingerprint::Fingerprint;
use crate::store::group::packed::LocationSet;
use crate::store::group::summary::{LesionOverlaps, LesionTest, Overlap, TestOutline};
use crate::store::group::{Draft, RecordPath, Stem, Wanted};

/// How the networks came about.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct NetworkSidecar<'a> {
    pub(super) pipeline: &'a str,
    pub(super) settings: &'a Recipe,
    pub(super) overlap_threshold: f64,
    pub(super) sources: Vec<String>,
}

/// What the maps of one lesion add to that.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct LesionSidecar<'a> {
    lesion: LesionOrigin<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct LesionOrigin<'a> {
    file: &'a str,
    checksum: &'a str,
    subjects: usize,
}

/// Some lesions whose overlap is counted.
#[derive(Serialize)]
struct LesionGroup<'a> {
    /// Absent for all lesions.
    name: Option<&'a str>,
    /// The name as it stands in file names.
    label: Option<String>,
    members: Vec<usize>,
}

/// The lesions with their finished networks.
pub(super) struct Mapping<'a> {
    pub(super) lesions: &'a [Lesion],
    pub(super) networks: &'a [LesionNetwork],
    pub(super) common: &'a CommonDomain,
    pub(super) sidecar: NetworkSidecar<'a>,
}

impl Mapping<'_> {
    fn stem(&self) -> Stem {
        Stem { pipeline: Some(self.sidecar.pipeline.into()), ..Stem::default() }
    }

    fn means(&self) -> InMemory<'_> {
        InMemory::new(self.networks.iter().map(|network| &network.mean))
    }

    pub(super) fn update_networks(&self, cohort: &Cohort, updater: &mut Updater) -> Result<RecordPath<LesionOverlaps>> {
        let all = 0..self.lesions.len();
        let mut groups = vec![LesionGroup { name: None, label: None, members: all.clone().collect() }];
        for level in &cohort.levels {
            let members = all.clone().filter(|&lesion| cohort.group_of(&self.lesions[lesion].name) == Some(level));
            groups.push(LesionGroup {
                name: Some(level),
                label: Some(cohort.label_of(level)),
                members: members.collect(),
            });
        }
        let squares = InMemory::new(self.networks.iter().map(|network| &network.squares));
        let subjects: Vec<usize> = self.networks.iter().map(|network| network.subjects).collect();
        let inputs = (self.lesions, self.common, self.means(), squares, subjects);
        let fingerprint = Fingerprint::new(&(&self.sidecar, &groups), &inputs)?;

        let stored = updater.obtain(&Wanted { stem: &Stem::default(), kind: "lesions", fingerprint }, |draft| {
            let mask = Artifact::new("mask", "What the report draws maps on", Data::Mask(self.common.domain.clone()));
            let mask = draft.put_in_log(&mask)?;
            let lesions = self.lesions.par_iter().zip(self.networks);
            let thresholded: Vec<Thresholded> =
                lesions.map(|(lesion, network)| self.put_lesion(lesion, network, draft)).collect::<Result<_>>()?;
            draft.put(&self.table(&thresholded))?;
            let mut overlaps = Vec::new();
            for group in &groups {
                for side in [Side::Positive, Side::Negative] {
                    overlaps.push(self.put_overlap(group, side, &thresholded, draft)?);
                }
            }
            draft.seal(&self.sidecar)?;
            Ok(LesionOverlaps { mask, overlaps })
        })?;
        Ok(stored.path)
    }

    fn put_lesion(&self, lesion: &Lesion, network: &LesionNetwork, draft: &Draft) -> Result<Thresholded> {
        let mask = &lesion.mask;
        let origin = LesionOrigin { file: mask.uri(), checksum: mask.checksum()?, subjects: network.subjects };
        let sidecar = LesionSidecar { lesion: origin };
        let mean: Vec<f64> = network.mean.iter().copied().map(f64::from).collect();
        let t = network.t();
        for map in [
            StatisticMap::new("mean", "The mean of Fisher's z over the normative subjects", mean),
            StatisticMap::new("t", "The one-sample t of Fisher's z", &t)
                .with_intent(Intent::T { df: network.subjects as f64 - 1.0 }),
        ] {
            let artifact = map.artifact(&self.common.domain)?.details(&sidecar);
            draft.put_as(&self.stem().with("lesion", &lesion.name), &artifact)?;
        }
        Ok(Thresholded::new(&t, self.sidecar.overlap_threshold))
    }

    fn table(&self, thresholded: &[Thresholded]) -> Artifact {
        let mut table = Table::new(["lesion", "file", "n_subjects", "n_positive", "n_negative"]);
        for ((lesion, network), voxels) in self.lesions.iter().zip(self.networks).zip(thresholded) {
            let mut row = vec![Cell::from(lesion.name.as_str()), Cell::from(lesion.mask.uri())];
            row.extend([network.subjects, voxels.count(Side::Positive), voxels.count(Side::Negative)].map(Cell::from));
            table.push(row);
        }
        Artifact::table("lesions", "Each lesion's subjects, and its network's voxels beyond the threshold", table)
    }

    fn put_overlap(&self, group: &LesionGroup, side: Side, all: &[Thresholded], draft: &Draft) -> Result<Overlap> {
        let domain = &self.common.domain;
        let members: Vec<&Thresholded> = group.members.iter().map(|&lesion| &all[lesion]).collect();
        let name = format!("overlap{}", side.name());
        let description = format!("The number of lesions whose network is {} beyond the threshold", side.name());
        let map = StatisticMap::new(&name, &description, overlap(&members, side, domain.len()));
        let stem = match &group.label {
            Some(label) => self.stem().with("group", label),
            None => self.stem(),
        };
        Ok(Overlap {
            group: group.name.map(String::from),
            side: side.name().into(),
            lesions: members.len(),
            path: draft.put_as(&stem, &map.artifact(domain)?)?,
        })
    }

    /// The subjects of these tests are the lesions' mean maps.
    pub(super) fn update_tests(
        &self,
        tests: &[Test],
        inference: &Inference,
        updater: &mut Updater,
    ) -> Result<Vec<RecordPath<LesionTest>>> {
        let inference = MapInference { corrections: vec![Correction::Max, Correction::Fdr], ..inference.of_maps() };
        let means = self.means();
        let mut assembler = Assembler::new(&means);
        let mut records = Vec::new();
        for test in tests {
            updater.begin_test(&test.title())?;
            let wanted = Wanted {
                stem: &self.stem().with("contrast", &test.contrast.name),
                kind: "test",
                fingerprint: Fingerprint::new(&(test, &inference), &(&means, self.common))?,
            };
            let compute = |draft: &mut Draft| self.compute_test(test, assembler.data(test)?, &inference, draft);
            records.push(updater.obtain(&wanted, compute)?.path);
        }
        Ok(records)
    }

    fn compute_test(
        &self,
        test: &Test,
        data: &Array2<f32>,
        inference: &MapInference,
        draft: &mut Draft,
    ) -> Result<LesionTest> {
        let domain = &self.common.domain;
        let tested = TestedMap::new(test, data, domain, inference);
        draft.journal.method(describe_test(&tested.sentence()));
        let put = |name: &str, values: &[f64], intent: Intent| {
            let map = StatisticMap::new(name, &format!("{name} between the lesions' mean z maps"), values);
            draft.put(&map.with_intent(intent).artifact(domain)?)
        };
        let result = &tested.result;
        put("effect", &result.fit.effect, Intent::Estimate)?;
        put("pfwe", result.p_max.as_deref().unwrap_or_default(), Intent::P)?;
        put("pfdr", result.p_fdr.as_deref().unwrap_or_default(), Intent::P)?;
        let statistic_map = put(test.statistic_name(), &result.fit.statistic, tested.statistic_map().intent)?;
        draft.seal(&TestSidecar::of(test))?;

        let corrected = tested.first_correction();
        let significant = LocationSet::new(corrected.iter().flat_map(|corrected| corrected.significant()));
        Ok(LesionTest {
            test: TestOutline::of(test),
            statistic_map,
            untested: LocationSet::new(tested.untested()),
            significant_voxels: significant.count(),
        })
    }
}
