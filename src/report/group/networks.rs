//! The figures of the matrices between some nodes.

use anyhow::Result;
use restmap_core::figure::{Lines, Trace};
use restmap_core::journal::count;
use restmap_core::numeric::summary::{mean, quantile};
use restmap_core::text::short;
use restmap_draw::distributions::histogram;
use restmap_draw::matrix::{self, Nodes};
use restmap_draw::raster::Palette;
use restmap_draw::slices::Scale;
use restmap_draw::{chart, graph};
use restmap_stats::design::Question;
use restmap_stats::edges::Edges;
use restmap_stats::edgewise::ComponentRow;
use restmap_stats::retest::RetestFigure;
use restmap_stats::voxelwise::ALPHA;

use super::canvas::Canvas;
use super::maps::{group_components, is_drawn};
use super::{ResultsTable, Verdict};
use crate::report::page::{Block, Cell};
use crate::store::group::Reader;
use crate::store::group::contents::NetworkContents;
use crate::store::group::summary::{
    Component, GroupEdges, NetworkTest, NodeList, NullDistribution, QcFcMatrix, RetestFile,
};

/// The components of a test that are drawn, and the dots of QC-FC. restmap's own choices, which keep the page small.
const MOST_GRAPHS: usize = 3;
const MOST_DOTS: usize = 2500;

/// The colours of a variance end at this quantile, so that a few edges do not take all the contrast.
const VARIANCE_QUANTILE: f64 = 0.98;

pub(super) struct NetworkFigures<'a> {
    store: Reader<'a>,
    nodes: Nodes,
    edges: Edges,
    /// Whether tests without a finding get figures too.
    in_full: bool,
}

impl<'a> NetworkFigures<'a> {
    pub(super) fn new(store: Reader<'a>, nodes: &NodeList, in_full: bool) -> Self {
        let nodes =
            Nodes { names: nodes.names.clone(), networks: nodes.networks.clone(), centres: nodes.centres().to_vec() };
        Self { store, edges: Edges::between(nodes.names.len()), nodes, in_full }
    }

    pub(super) fn of_atlas(
        &self,
        network: &NetworkContents,
        canvas: Option<&Canvas>,
        table: &mut ResultsTable,
    ) -> Result<Vec<Block>> {
        let mut blocks = Vec::new();
        if let (Some(record), Some(canvas)) = (&network.components, canvas) {
            blocks.push(group_components(canvas, &self.store.summary(record)?)?);
        }
        for record in &network.tests {
            let result = self.store.summary(record)?;
            blocks.extend(self.of_test(&network.atlas, &result, table));
            if let Some(record) = &network.qcfc
                && self.in_full
                && result.test.question == Question::Mean
                && let Some(qcfc) = self.store.summary(record)?
            {
                blocks.push(self.qcfc(&qcfc)?);
            }
        }
        if let Some(record) = &network.retest
            && self.in_full
        {
            for file in self.store.summary(record)?.iter().filter(is_drawn) {
                blocks.push(self.retest(file)?);
            }
        }
        Ok(blocks)
    }

    /// `name` is what the table calls the matrices.
    pub(super) fn of_test(&self, name: &str, result: &NetworkTest, table: &mut ResultsTable) -> Vec<Block> {
        let test = &result.test;
        let has_finding = result.significant_components > 0 && test.question != Question::Mean;
        let verdict = Verdict {
            peak: result.peak,
            smallest_p: result.strongest.first().map(|component| component.row.reported_p()),
            found: format!("{} at NBS {ALPHA}", count(result.significant_components, "component")),
            is_significant: has_finding,
        };
        table.add(name, test, verdict);
        if !self.in_full && !has_finding {
            return Vec::new();
        }
        if let (Question::Mean, [all]) = (test.question, &result.groups[..]) {
            return vec![Block::figure("Mean matrix", self.mean_matrices([all, all], &result.unit), "")];
        }

        let mut blocks = vec![Block::Heading { text: format!("Contrast {}", test.title) }];
        if let (None, [below, above]) = (&test.session, &result.groups[..]) {
            let caption = format!("Below the diagonal: {}. Above: {}.", below.group, above.group);
            let svg = self.mean_matrices([below, above], &result.unit);
            blocks.push(Block::figure("The groups' mean matrices", svg, &caption));
        }
        let Some(null) = &result.null else {
            blocks.push(Block::text("No edge is above the threshold."));
            return blocks;
        };
        blocks.push(component_table(&result.strongest));
        // Without a finding, the strongest component is drawn all the same, but not again for each session.
        if has_finding || test.session.is_none() {
            let drawn = result.significant_components.clamp(1, MOST_GRAPHS);
            blocks.extend(result.strongest.iter().take(drawn).map(|component| self.graph(component)));
            blocks.push(null_distribution(null));
        }
        blocks
    }

    /// One group below the diagonal and one above, as SVG.
    fn mean_matrices(&self, halves: [&GroupEdges; 2], unit: &str) -> String {
        let values: Vec<f32> = halves.iter().flat_map(|group| &group.means.0).map(|&value| value as f32).collect();
        let [below, above] = halves.map(|group| self.edges.square(&group.means.0));
        matrix::draw(&self.nodes, [&below, &above], &Scale::fitted(&values, true, unit))
    }

    fn graph(&self, component: &Component) -> Block {
        let ComponentRow { direction, threshold, edge_count, .. } = &component.row;
        let verdict = if component.row.is_significant() { "" } else { ", not significant" };
        let title = format!(
            "{direction} at t > {threshold}: {}, p = {}{verdict}",
            count(*edge_count, "edge"),
            short(component.row.reported_p())
        );
        let pairs: Vec<[usize; 2]> =
            component.edges.iter().filter_map(|&edge| self.edges.pairs().get(edge).copied()).collect();
        Block::figure(&title, graph::draw(&self.nodes, &pairs), "A node's size shows its number of edges.")
    }

    fn qcfc(&self, qcfc: &QcFcMatrix) -> Result<Block> {
        let r = self.edges.upper_triangle(&self.store.matrix(&qcfc.path, self.nodes.names.len())?);
        let step = r.len().div_ceil(MOST_DOTS).max(1);
        let dots = Trace::new("", qcfc.lengths.0.iter().copied().zip(r).step_by(step)).dotted();
        let lines = Lines { tall: true, ..Lines::new("length of the edge (mm)", "r with mean FD", vec![dots]) };
        let caption = format!(
            "Median |r| {}, where chance gives {}; {}% of the edges have p < 0.05; rank correlation with length {}. \
             Motion tends to raise short edges most.",
            short(qcfc.figures.median),
            short(qcfc.figures.median_by_chance),
            short(qcfc.figures.significant_percent),
            short(qcfc.figures.distance_dependence)
        );
        Ok(Block::figure("QC-FC", chart::draw(&lines), &caption))
    }

    fn retest(&self, file: &RetestFile) -> Result<Block> {
        let square = self.store.matrix(&file.path, self.nodes.names.len())?;
        let values = self.edges.upper_triangle(&square);
        let top = match file.figure {
            RetestFigure::Variance => quantile(values.iter().copied(), VARIANCE_QUANTILE),
            _ => 1.0,
        };
        let title = file.figure.title();
        let scale = Scale { palette: Palette::Sequential, range: [0.0, top], unit: title.into() };
        let caption = format!("Mean over the edges: {}.", short(mean(values)));
        Ok(Block::figure(title, matrix::draw(&self.nodes, [&square, &square], &scale), &caption))
    }
}

fn component_table(components: &[Component]) -> Block {
    let row = |Component { row, .. }: &Component| -> Vec<Cell> {
        vec![
            row.direction.as_str().into(),
            row.threshold.into(),
            row.node_count.into(),
            row.edge_count.into(),
            row.size.into(),
            row.p_two_sided.into(),
            row.p.into(),
        ]
    };
    let header = ["strongest components", "threshold", "nodes", "edges", "size", "p FWE", "one-sided"];
    Block::table(header, components.iter().map(row).collect())
}

fn null_distribution(null: &NullDistribution) -> Block {
    let ComponentRow { direction, threshold, size, p_two_sided, .. } = &null.observed;
    let direction = if p_two_sided.is_some() { "either direction" } else { direction };
    let caption = format!("The largest component's size in each rearrangement, for {direction} at t > {threshold}.");
    Block::figure("Null distribution", histogram(&null.sizes.0, "size", Some(*size)), &caption)
}
