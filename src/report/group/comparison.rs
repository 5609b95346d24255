//! The section that sets pipelines side by side.

use std::collections::{BTreeMap, BTreeSet};

use restmap_core::journal::count;
use restmap_core::text::short;
use restmap_draw::distributions::bars;
use restmap_stats::pipelines::{Comparison, PipelineEffect};

use super::marked_if_significant;
use crate::report::page::{Block, Cell};
use crate::store::group::summary::{Finding, PipelineComparison, PipelineFigures};

pub(super) fn blocks(comparisons: &[PipelineComparison]) -> Vec<Block> {
    let mut blocks = Vec::new();
    for PipelineComparison { name, measures, pipelines } in comparisons {
        if comparisons.len() > 1 {
            blocks.push(Block::Heading { text: name.clone() });
        }
        for measure in measures {
            blocks.push(Block::Heading { text: format!("{} in the grey matter", measure.title) });
            if !measure.comparison.blocks.is_empty() {
                blocks.push(block_effects(&measure.comparison));
            }
            blocks.push(changes(&measure.comparison));
        }
        blocks.extend(costs(pipelines));
        blocks.extend(side_by_side("The SD of Fisher's z within each group", pipelines, spreads));
        blocks.extend(side_by_side("The strongest NBS component of each contrast", pipelines, findings));
    }
    blocks
}

fn block_effects(comparison: &Comparison) -> Block {
    let mut legend = vec!["regressors"];
    let mut caption = String::from("The mean over the pairs of pipelines that differ only in the block.");
    if comparison.has_control {
        legend.push("control");
        caption += " The control has the same regressors with random phases.";
    }
    let effects = comparison.blocks.iter().map(|effect| (effect.block.clone(), [effect.change, effect.control_change]));
    Block::figure("Each block's effect", bars(&Vec::from_iter(effects), &legend, "change of t (%)"), &caption)
}

/// The control stands beside each figure, if there is one.
fn changes(comparison: &Comparison) -> Block {
    let mut header = vec![String::from("pipeline"), String::from("t")];
    for name in ["t", "mean", "SD", "retest variance"] {
        header.push(format!("Δ {name} (%)"));
        if comparison.has_control {
            header.push("control".into());
        }
    }
    let row = |effect: &PipelineEffect| {
        let mut row = vec![Cell::from(effect.pipeline.as_str()), Cell::from(effect.mean_t)];
        for (change, of_control) in effect.change.columns().into_iter().zip(effect.control_change.columns()) {
            row.push(change.into());
            if comparison.has_control {
                row.push(of_control.into());
            }
        }
        row
    };
    Block::table(header, comparison.pipelines.iter().map(row).collect())
}

fn costs(pipelines: &[PipelineFigures]) -> [Block; 3] {
    let header = [
        "pipeline",
        "degrees of freedom lost",
        "QC-FC, median |r|",
        "edges with p < 0.05 (%)",
        "distance dependence",
        "SD of z within groups",
    ];
    let row = |figures: &PipelineFigures| {
        let mut row = vec![Cell::from(figures.pipeline.as_str())];
        row.extend(figures.costs.columns().map(Cell::from));
        row
    };
    [
        Block::Heading { text: "What each pipeline costs".into() },
        Block::text(
            "A pipeline can lower every spread by removing the signal too. Read its gains beside these figures.",
        ),
        Block::table(header, pipelines.iter().map(row).collect()),
    ]
}

fn spreads(pipeline: &PipelineFigures) -> BTreeMap<String, Cell> {
    let mut cells = BTreeMap::new();
    for spread in &pipeline.spreads {
        let column = match &spread.session {
            Some(session) => format!("{}, session {session}", spread.group),
            None => spread.group.clone(),
        };
        cells.insert(column, spread.sd.into());
    }
    cells
}

fn findings(pipeline: &PipelineFigures) -> BTreeMap<String, Cell> {
    let cell = |finding: &Finding| {
        let Some(component) = &finding.strongest else { return Cell::from("none") };
        let p = component.reported_p();
        let text = format!("{}: {}, p = {}", component.direction, count(component.edge_count, "edge"), short(p));
        marked_if_significant(Cell { value: Some(p), ..text.into() }, component.is_significant())
    };
    pipeline.findings.iter().map(|finding| (finding.test.clone(), cell(finding))).collect()
}

/// A table with a row for each pipeline and a column for each name that `cells_of` gives; none if there is no name.
fn side_by_side(
    title: &str,
    pipelines: &[PipelineFigures],
    cells_of: fn(&PipelineFigures) -> BTreeMap<String, Cell>,
) -> Vec<Block> {
    let columns: BTreeSet<String> = pipelines.iter().flat_map(|pipeline| cells_of(pipeline).into_keys()).collect();
    if columns.is_empty() {
        return Vec::new();
    }
    let row = |pipeline: &PipelineFigures| {
        let mut cells = cells_of(pipeline);
        let mut row = vec![Cell::from(pipeline.pipeline.as_str())];
        row.extend(columns.iter().map(|column| cells.remove(column).unwrap_or_default()));
        row
    };
    let header = ["pipeline"].into_iter().chain(columns.iter().map(String::as_str));
    vec![Block::Heading { text: title.into() }, Block::table(header, pipelines.iter().map(row).collect())]
}
