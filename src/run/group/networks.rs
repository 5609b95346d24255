//! The tests on the matrices of one atlas. The method is `restmap_stats::edgewise`, around `restmap_stats::nbs`.

use anyhow::Result;
use ndarray::Array2;
use restmap_core::artifact::{Artifact, Data, Entity, Meaning};
use restmap_core::journal::enumerate_some;
use restmap_stats::averaging::Measurements;
use restmap_stats::descriptive::{element_means, mean_element_sd, rows_by_group};
use restmap_stats::design::{Question, Test, Unit};
use restmap_stats::edges::Edges;
use restmap_stats::edgewise::{FoundComponent, NetworkInference, TestedNetwork};
use restmap_stats::qcfc::{QcFcFigures, qcfc};
use restmap_stats::retest::RetestValues;
use serde::Serialize;
use std::collections::BTreeMap;

use super::analysis::Analysis;
use super::design::outline::TestSidecar;
use super::inputs::{Assembler, InMemory, MatrixFiles, Provenance};
use super::measures::Network;
use super::updater::Updater;
use super::{Settings, ica, retest};
use crate::store::fingerprint::Fingerprint;
use crate::store::group::contents::NetworkContents;
use crate::store::group::packed::Numbers;
use crate::store::group::summary::{
    Component, Finding, GroupEdges, GroupSpread, MOST_LISTED, NetworkTest, NullDistribution, QcFcMatrix, TestOutline,
};
use crate::store::group::{Draft, Stem, Stored, Wanted};

pub(super) const FISHER_Z: &str = "Fisher's z";

/// What the comparison of pipelines takes from one atlas.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) qcfc: Option<QcFcFigures>,
    pub(super) spreads: Vec<GroupSpread>,
    pub(super) contrasts: Vec<Finding>,
}

impl Findings {
    fn add(&mut self, summary: NetworkTest, has_groups: bool) {
        let NetworkTest { test, groups, strongest, .. } = summary;
        let within_groups = if has_groups { Question::Groups } else { Question::Mean };
        if test.question == within_groups {
            for GroupEdges { group, sd, .. } in groups {
                self.spreads.push(GroupSpread { group, session: test.session.clone(), sd });
            }
        }
        if test.question != Question::Mean {
            let strongest = strongest.into_iter().next().map(|component| component.row);
            self.contrasts.push(Finding { test: test.title, strongest });
        }
    }
}

/// There are no findings for a network of one node.
pub(super) fn update(
    settings: &Settings,
    analysis: &Analysis,
    network: &Network,
    updater: &mut Updater,
) -> Result<(NetworkContents, Option<Findings>)> {
    let Network { measure, nodes, group_ica } = network;
    let atlas = &measure.name;
    let mut contents = NetworkContents { atlas: atlas.clone(), nodes: nodes.clone(), ..NetworkContents::default() };
    let mut between_components = None;
    if let Some(group_ica) = group_ica {
        let stored = ica::update(analysis, measure, group_ica, settings.inference.seed, updater)?;
        contents.components = Some(stored.path);
        between_components = Some(ica::edges_of_runs(stored.summary));
    }
    if nodes.names.len() < 2 {
        updater.journal.note(format!("the atlas {atlas} has one region, so there is no edge to test"));
        return Ok((contents, None));
    }

    let edges = Edges::between(nodes.names.len());
    let inference = settings.inference.for_species(analysis.records[0].recipe.species).of_networks();
    let has_groups = settings.design.group_by.is_some();
    let tests = AtlasTests { analysis, network, edges: &edges, inference: &inference, has_groups };
    let findings = match &between_components {
        Some(runs) => tests.update(&InMemory::new(runs), &mut contents, updater)?,
        None => {
            let files = MatrixFiles { inputs: &measure.inputs, atlas, regions: &nodes.names, edges: &edges };
            tests.update(&files, &mut contents, updater)?
        }
    };
    Ok((contents, Some(findings)))
}

/// All that is done with the matrices of one atlas, wherever those come from.
struct AtlasTests<'a> {
    analysis: &'a Analysis<'a>,
    network: &'a Network<'a>,
    edges: &'a Edges,
    inference: &'a NetworkInference,
    has_groups: bool,
}

impl<'a> AtlasTests<'a> {
    fn update<M: Measurements + Serialize>(
        &self,
        matrices: &'a M,
        contents: &mut NetworkContents,
        updater: &mut Updater,
    ) -> Result<Findings> {
        let Network { measure, nodes, .. } = self.network;
        let mut findings = Findings::default();
        let mut assembler = Assembler::new(matrices);
        for test in &measure.tests {
            updater.begin_test(&measure.name)?;
            let stem = self.analysis.stem_of(test).with("atlas", &measure.name).with("contrast", &test.contrast.name);
            let settings =
                NetworkTestSettings { stem, test, inference: self.inference, nodes: &nodes.names, unit: FISHER_Z };
            let stored = settings.update(&mut assembler, &Provenance::of_test(&measure.inputs, test), updater)?;
            contents.tests.push(stored.path);
            findings.add(stored.summary, self.has_groups);
            // The test of the mean has every subject once, which is what QC-FC needs.
            if test.question() == Question::Mean && test.design.unit != Unit::Subject {
                updater.journal.note("there is no QC-FC where the mean is tested with a row for each session or run");
            } else if test.question() == Question::Mean {
                let stored = self.update_qcfc(test, &mut assembler, updater)?;
                contents.qcfc = Some(stored.path);
                findings.qcfc = stored.summary.map(|matrix| matrix.figures);
            }
        }
        drop(assembler);
        if self.analysis.has_retests() {
            let as_matrix = |estimate: &RetestValues| Ok(self.retest_matrix(estimate));
            contents.retest = retest::update(&self.stem(), &measure.inputs, matrices, as_matrix, updater)?;
        }
        Ok(findings)
    }

    fn stem(&self) -> Stem {
        self.analysis.stem().with("atlas", &self.network.measure.name)
    }

    fn retest_matrix(&self, estimate: &RetestValues) -> Artifact {
        let title = format!("{} of {FISHER_Z}", estimate.figure.title());
        let data =
            Data::Matrix { nodes: self.network.nodes.names.clone(), values: self.edges.square(&estimate.values) };
        Artifact::new("relmat", &title, data)
            .entity(Entity::Statistic, estimate.figure.name())
            .meaning(Meaning::new(title, estimate.figure.name()))
    }

    fn update_qcfc<M: Measurements + Serialize>(
        &self,
        test: &'a Test,
        assembler: &mut Assembler<'a, M>,
        updater: &mut Updater,
    ) -> Result<Stored<Option<QcFcMatrix>>> {
        let Network { measure, nodes, .. } = self.network;
        let of_runs = measure.mean_fd();
        let mean_fd: Vec<f64> = test.observations().iter().map(|observation| observation.mean_of(&of_runs)).collect();
        let provenance = Provenance::of_test(&measure.inputs, test);
        let inputs = (assembler.measurements, &mean_fd, nodes, &provenance);
        let fingerprint = Fingerprint::new(&test.observations(), &inputs)?;
        updater.obtain(&Wanted { stem: &self.stem(), kind: "qcfc", fingerprint }, |draft| {
            let data = assembler.data(test)?;
            let Some(found) = qcfc(data, &mean_fd, &nodes.names, nodes.centres(), &mut draft.journal) else {
                return Ok(None);
            };
            let path = draft.put(&found.matrix)?;
            draft.seal(&provenance)?;
            Ok(Some(QcFcMatrix { path, figures: found.figures, lengths: Numbers(found.lengths) }))
        })
    }
}

/// All that one test on a network is handed beside its data, at the group level and in `restmap nbs`.
#[derive(Serialize)]
pub(super) struct NetworkTestSettings<'a> {
    pub(super) stem: Stem,
    pub(super) test: &'a Test,
    pub(super) inference: &'a NetworkInference,
    pub(super) nodes: &'a [String],
    /// What the values of the edges are.
    pub(super) unit: &'a str,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct NetworkSidecar<'a> {
    #[serde(flatten)]
    test: TestSidecar<'a>,
    values: &'a str,
    arrangements: String,
    random_seed: u64,
    size: &'static str,
    edges_not_tested: usize,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    missing: BTreeMap<String, Vec<String>>,
    #[serde(flatten)]
    provenance: &'a Provenance<'a>,
}

impl<'a> NetworkTestSettings<'a> {
    pub(super) fn update<M: Measurements + Serialize>(
        &self,
        assembler: &mut Assembler<'a, M>,
        provenance: &Provenance,
        updater: &mut Updater,
    ) -> Result<Stored<NetworkTest>> {
        let fingerprint = Fingerprint::new(self, &(assembler.measurements, provenance))?;
        let wanted = Wanted { stem: &self.stem, kind: "nbs", fingerprint };
        updater.obtain(&wanted, |draft| self.compute(assembler.data(self.test)?, provenance, draft))
    }

    fn compute(&self, data: &Array2<f32>, provenance: &Provenance, draft: &mut Draft) -> Result<NetworkTest> {
        let edges = Edges::between(self.nodes.len());
        let tested = TestedNetwork::new(self.test, data, &edges, self.inference);
        tested.describe(self.unit, &mut draft.journal);
        let untested = tested.fit().untested_count();
        if untested > 0 {
            let name = Some(self.stem.name()).filter(|name| !name.is_empty()).unwrap_or_else(|| self.test.title());
            draft.journal.warn(format!(
                "{name}: {untested} of {} edges are missing in too many subjects or do not vary, and were not tested",
                edges.pairs().len()
            ));
        }
        let gaps = tested.gaps(self.nodes);
        if !gaps.is_empty() {
            let names = Vec::from_iter(gaps.iter().map(|(row, lacked)| format!("{row} ({})", enumerate_some(lacked))));
            draft.journal.warn(format!(
                "some edges are missing, and are tested on the others if --min-coverage allows: {}",
                enumerate_some(&names)
            ));
        }
        draft.put(&self.test.design_table())?;
        for table in tested.tables(self.nodes) {
            draft.put(&table)?;
        }
        draft.seal(&NetworkSidecar {
            test: TestSidecar::of(self.test),
            values: self.unit,
            arrangements: self.test.arrangements_in_words(&tested.arrangements),
            random_seed: self.inference.seed,
            size: self.inference.size_in_words(),
            edges_not_tested: untested,
            missing: gaps,
            provenance,
        })?;
        Ok(self.summarise(&tested, data))
    }

    fn summarise(&self, tested: &TestedNetwork, data: &Array2<f32>) -> NetworkTest {
        let mut groups = Vec::new();
        if self.test.question() == Question::Mean || self.test.groups().is_some() {
            for (group, rows) in rows_by_group(self.test) {
                let means = Numbers(element_means(data, &rows));
                groups.push(GroupEdges { group: group.into(), means, sd: mean_element_sd(data, &rows) });
            }
        }

        let mut components = tested.components();
        // Of those that share a p, the largest comes first.
        components
            .sort_by(|a, b| a.row.reported_p().total_cmp(&b.row.reported_p()).then(b.row.size.total_cmp(&a.row.size)));
        let best = components.first();
        let listed = |found: &FoundComponent| Component { row: found.row.clone(), edges: found.edges.to_vec() };
        NetworkTest {
            test: TestOutline::of(self.test),
            unit: self.unit.into(),
            peak: tested.peak(),
            groups,
            significant_components: components.iter().filter(|found| found.row.is_significant()).count(),
            strongest: components.iter().take(MOST_LISTED).map(listed).collect(),
            null: best.map(|best| NullDistribution { observed: best.row.clone(), sizes: Numbers(best.null.to_vec()) }),
        }
    }
}
