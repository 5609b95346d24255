//! One test on every edge of a network: its tables and its methods sentences.
//!
//! The network-based statistic itself is in [`crate::nbs`].

use ndarray::Array2;
use restmap_core::artifact::{Artifact, Cell, Table};
use restmap_core::journal::{Journal, enumerate};
use serde::{Deserialize, Serialize};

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
    pub p: f64,
}

/// A connected set of edges above one threshold, in one direction.
pub struct FoundComponent<'a> {
    pub row: ComponentRow,
    /// From 1, among those of its direction and threshold.
    number: usize,
    /// From the strongest down.
    pub edges: &'a [usize],
    /// The size of the largest component in each other arrangement.
    pub null: &'a [f64],
}

impl ComponentRow {
    pub fn is_significant(&self) -> bool {
        self.p <= ALPHA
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
    edges: &'a Edges,
    inference: &'a NetworkInference,
    pub arrangements: Arrangements,
    result: NetworkResult,
}

impl<'a> TestedNetwork<'a> {
    /// `data` is observations by edges.
    pub fn new(test: &'a Test, data: &Array2<f32>, edges: &'a Edges, inference: &'a NetworkInference) -> Self {
        let arrangements = test.arrangements(inference.permutations, inference.seed);
        let topology = Topology::edges(edges.pairs(), edges.node_count());
        let problem = Problem { model: &test.model, arrangements: &arrangements, data };
        let result = problem.network(&topology, &inference.thresholds, inference.size, inference.is_threshold_free);
        Self { test, edges, inference, arrangements, result }
    }

    /// Adds the sentences on the test and the statistic. `unit` says what the values of the edges are.
    pub fn describe(&self, unit: &str, journal: &mut Journal) {
        journal.method(self.test.sentence(Some(&self.arrangements)));
        journal.method(format!(
            "Connections ({unit}) were tested with the network-based statistic [@zalesky2010], one-sided in each \
             direction, at t > {}, with a component's {} as its size. An edge that was missing in any subject, or did \
             not vary, was left out.",
            enumerate(&self.inference.thresholds),
            self.inference.size_in_words()
        ));
        if self.inference.is_threshold_free {
            journal.method(
                "They were also tested with the threshold-free network-based statistic (E = 0.4, H = 3) [@baggio2018].",
            );
        }
    }

    /// How many edges have no statistic, since they are missing in a subject or do not vary.
    pub fn untested_count(&self) -> usize {
        self.result.fit.statistic.iter().filter(|value| value.is_nan()).count()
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
            for (place, Subnetwork { component, size, p }) in search.components.iter().enumerate() {
                let edges = &component.elements;
                let row = ComponentRow {
                    direction: self.test.direction(search.sign),
                    threshold: search.threshold,
                    node_count: self.edges.nodes_touched(edges),
                    edge_count: edges.len(),
                    size: *size,
                    p: *p,
                };
                found.push(FoundComponent { row, number: place + 1, edges, null: search.null.values() });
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
        let mut table = Table::new(["direction", "threshold", "component", "n_nodes", "n_edges", "size", "p_fwe"]);
        for component in self.components() {
            let ComponentRow { node_count, edge_count, size, p, .. } = component.row;
            let mut row = component.key();
            row.extend([node_count.into(), edge_count.into(), size.into(), p.into()]);
            table.push(row);
        }
        Artifact::table("components", "The connected components above each threshold, in each direction", table)
    }

    fn table_of_members(&self, nodes: &[String]) -> Artifact {
        let fit = &self.result.fit;
        let statistic = self.test.statistic_name();
        let mut table =
            Table::new(["direction", "threshold", "component", "node_a", "node_b", "effect", statistic, "p_fwe"]);
        for component in self.components() {
            for &edge in component.edges {
                let mut row = component.key();
                row.extend(self.names_of(edge, nodes));
                row.extend([fit.effect[edge], fit.statistic[edge], component.row.p].map(Cell::from));
                table.push(row);
            }
        }
        Artifact::table("edges", "The edges of those components, each with its component's p-value", table)
    }

    fn table_of_all_edges(&self, nodes: &[String]) -> Artifact {
        let NetworkResult { fit, p_fdr, p_max, p_threshold_free, .. } = &self.result;
        let statistic = self.test.statistic_name();
        let header = ["node_a", "node_b", "effect", "sd", statistic, "p", "p_fdr", "p_fwe", "p_threshold_free"];
        let columns = [&fit.effect, &fit.sd, &fit.statistic, &fit.p, p_fdr, p_max];
        let mut table = Table::new(header);
        for edge in 0..self.edges.pairs().len() {
            let mut row = Vec::with_capacity(header.len());
            row.extend(self.names_of(edge, nodes));
            row.extend(columns.map(|column| Cell::from(column[edge])));
            row.push(p_threshold_free.as_ref().map(|p| p[edge]).into());
            table.push(row);
        }
        Artifact::table("edgestats", "Every edge by itself; p_fwe is from the two-sided maximum statistic", table)
    }
}
