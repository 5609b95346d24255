//! One test on every edge of a network: its tables and its methods sentences.
//!
//! The network-based statistic itself is in [`crate::nbs`].

use crate::diagnostics;
use crate::glm::Fit;
use ndarray::Array2;
use restmap_core::artifact::{Artifact, Cell, Table};
use restmap_core::journal::{Journal, count, enumerate};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

use crate::arrangements::Arrangements;
use crate::design::Test;
use crate::edges::Edges;
use crate::forest::Topology;
use crate::nbs::{NetworkResult, Size, Subnetwork};
use crate::problem::Problem;
use crate::voxelwise::ALPHA;

/// The settings of the network-based statistic.
#[derive(Clone, Serialize)]
pub struct NetworkInference {
    pub permutations: usize,
    pub seed: u64,
    /// `--nbs-threshold`: each t above which edges form components.
    pub thresholds: Vec<f64>,
    /// `--nbs-size`.
    pub size: Size,
    /// `--nbs-threshold-free`.
    pub is_threshold_free: bool,
}

impl NetworkInference {
    /// A component's size in words.
    pub fn size_in_words(&self) -> &'static str {
        match self.size {
            Size::Extent => "number of edges",
            Size::Intensity => "sum of the statistics above the threshold",
        }
    }
}

/// A row of the table of components. Records store it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ComponentRow {
    pub direction: String,
    pub threshold: f64,
    pub node_count: usize,
    pub edge_count: usize,
    pub size: f64,
    /// In its own direction.
    pub p: f64,
    /// Absent in the records of releases before 0.4.
    #[serde(default)]
    pub p_two_sided: Option<f64>,
}

/// A connected set of edges above one threshold, in one direction.
pub struct FoundComponent<'a> {
    pub row: ComponentRow,
    /// From 1, among those of its direction and threshold.
    number: usize,
    /// From the strongest down.
    pub edges: &'a [usize],
    /// The size of the largest component of either direction in each other arrangement.
    pub null: &'a [f64],
}

impl ComponentRow {
    /// The p-value that reports go by.
    pub fn reported_p(&self) -> f64 {
        self.p_two_sided.unwrap_or(self.p)
    }

    pub fn is_significant(&self) -> bool {
        self.reported_p() <= ALPHA
    }
}

impl FoundComponent<'_> {
    /// The cells by which both tables name it.
    fn key(&self) -> Vec<Cell> {
        vec![self.row.direction.as_str().into(), self.row.threshold.into(), self.number.into()]
    }
}

/// A test that has been done on a network.
pub struct TestedNetwork<'a> {
    test: &'a Test,
    data: &'a Array2<f32>,
    edges: &'a Edges,
    inference: &'a NetworkInference,
    pub arrangements: Arrangements,
    result: NetworkResult,
}

impl<'a> TestedNetwork<'a> {
    /// `data` is observations by edges.
    pub fn new(test: &'a Test, data: &'a Array2<f32>, edges: &'a Edges, inference: &'a NetworkInference) -> Self {
        let arrangements = test.arrangements(inference.permutations, inference.seed);
        let topology = Topology::edges(edges.pairs(), edges.node_count());
        let problem = Problem { model: &test.model, arrangements: &arrangements, data };
        let result = problem.network(&topology, &inference.thresholds, inference.size, inference.is_threshold_free);
        Self { test, data, edges, inference, arrangements, result }
    }

    /// Adds the sentences on the test and the statistic. `unit` says what the values of the edges are.
    pub fn describe(&self, unit: &str, journal: &mut Journal) {
        self.test.describe("edge", Some(&self.arrangements), journal);
        diagnostics::remark(self.test, self.data, &self.result.fit, &self.arrangements, journal);
        journal.method(format!(
            "Connections ({unit}) were tested with the network-based statistic [@zalesky2010], at t > {}, with a \
             component's {} as its size. Its p-value is two-sided, from the larger component of both directions in \
             each arrangement.",
            enumerate(&self.inference.thresholds),
            self.inference.size_in_words()
        ));
        if self.inference.is_threshold_free {
            journal.method(
                "They were also tested with the threshold-free network-based statistic (E = 0.4, H = 3) [@baggio2018].",
            );
        }
    }

    pub fn fit(&self) -> &Fit {
        &self.result.fit
    }

    /// What each row lacks that some other row has: the names of whole nodes, and a count of further edges.
    pub fn gaps(&self, nodes: &[String]) -> BTreeMap<String, Vec<String>> {
        let pairs = self.edges.pairs();
        let known: Vec<usize> = (0..pairs.len()).filter(|&edge| self.result.fit.subjects[edge] > 0.0).collect();
        let mut gaps = BTreeMap::new();
        for (observation, values) in self.test.observations().iter().zip(self.data.rows()) {
            let (present, missing): (Vec<usize>, Vec<usize>) =
                known.iter().partition(|&&edge| values[edge].is_finite());
            if missing.is_empty() {
                continue;
            }
            let mut has_node = vec![false; nodes.len()];
            for node in present.into_iter().flat_map(|edge| pairs[edge]) {
                has_node[node] = true;
            }
            let lacked =
                BTreeSet::from_iter(missing.iter().flat_map(|&edge| pairs[edge]).filter(|&node| !has_node[node]));
            let mut names: Vec<String> = lacked.into_iter().map(|node| format!("node {}", nodes[node])).collect();
            let single = missing.iter().filter(|&&edge| pairs[edge].iter().all(|&node| has_node[node])).count();
            if single > 0 {
                names.push(count(single, "edge"));
            }
            gaps.insert(observation.name(), names);
        }
        gaps
    }

    /// The statistic that is farthest from zero.
    pub fn peak(&self) -> Option<f64> {
        let tested = self.result.fit.statistic.iter().copied().filter(|value| !value.is_nan());
        tested.max_by(|a, b| a.abs().total_cmp(&b.abs()))
    }

    /// By direction, then by threshold, then from the largest down.
    pub fn components(&self) -> Vec<FoundComponent<'_>> {
        let mut found = Vec::new();
        for search in &self.result.searches {
            for (place, Subnetwork { component, size, p, p_two_sided }) in search.components.iter().enumerate() {
                let edges = &component.elements;
                let row = ComponentRow {
                    direction: self.test.direction(search.sign),
                    threshold: search.threshold,
                    node_count: self.edges.nodes_touched(edges),
                    edge_count: edges.len(),
                    size: *size,
                    p: *p,
                    p_two_sided: Some(*p_two_sided),
                };
                found.push(FoundComponent { row, number: place + 1, edges, null: search.null_two_sided.values() });
            }
        }
        found
    }

    /// The tables of the components, of their edges, and of all edges. `nodes` are the nodes' names.
    pub fn tables(&self, nodes: &[String]) -> [Artifact; 3] {
        [self.table_of_components(), self.table_of_members(nodes), self.table_of_all_edges(nodes)]
    }

    fn names_of(&self, edge: usize, nodes: &[String]) -> [Cell; 2] {
        self.edges.pairs()[edge].map(|node| nodes[node].as_str().into())
    }

    fn table_of_components(&self) -> Artifact {
        let header = ["direction", "threshold", "component", "n_nodes", "n_edges", "size", "p_fwe", "p_fwe_two_sided"];
        let mut table = Table::new(header);
        for component in self.components() {
            let ComponentRow { node_count, edge_count, size, p, p_two_sided, .. } = component.row;
            let mut row = component.key();
            row.extend([node_count.into(), edge_count.into(), size.into(), p.into(), p_two_sided.into()]);
            table.push(row);
        }
        let description = "The connected components above each threshold, in each direction; p_fwe is one-sided";
        Artifact::table("components", description, table)
    }

    fn table_of_members(&self, nodes: &[String]) -> Artifact {
        let fit = &self.result.fit;
        let statistic = self.test.statistic_name();
        let of_edge = ["direction", "threshold", "component", "node_a", "node_b", "effect", statistic];
        let mut table = Table::new(of_edge.into_iter().chain(["p_fwe", "p_fwe_two_sided"]));
        for component in self.components() {
            for &edge in component.edges {
                let mut row = component.key();
                row.extend(self.names_of(edge, nodes));
                row.extend([fit.effect[edge], fit.statistic[edge], component.row.p].map(Cell::from));
                row.push(component.row.p_two_sided.into());
                table.push(row);
            }
        }
        Artifact::table("edges", "The edges of those components, each with its component's p-values", table)
    }

    fn table_of_all_edges(&self, nodes: &[String]) -> Artifact {
        let result = &self.result;
        let fit = &result.fit;
        let columns = [
            ("effect", Some(&fit.effect)),
            ("sd", Some(&fit.sd)),
            (self.test.statistic_name(), Some(&fit.statistic)),
            ("p", Some(&fit.p)),
            ("p_fdr", Some(&result.p_fdr)),
            ("p_fwe", Some(&result.p_max)),
            ("p_threshold_free", result.p_threshold_free.as_ref()),
            ("p_threshold_free_two_sided", result.p_threshold_free_two_sided.as_ref()),
            ("p_permutation", result.p_resampled.as_ref()),
            ("n", Some(&fit.subjects)),
            ("df", Some(&fit.df)),
        ];
        let mut table = Table::new(["node_a", "node_b"].into_iter().chain(columns.map(|(name, _)| name)));
        for edge in 0..self.edges.pairs().len() {
            let mut row = Vec::from(self.names_of(edge, nodes));
            row.extend(columns.map(|(_, values)| Cell::from(values.map(|values| values[edge]))));
            table.push(row);
        }
        Artifact::table("edgestats", "Every edge by itself; p_fwe is from the two-sided maximum statistic", table)
    }
}
