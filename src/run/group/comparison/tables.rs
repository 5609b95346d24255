//! `pipelines.tsv` and `blocks.tsv`.

use restmap_core::artifact::{Artifact, Cell, Table};
use restmap_io::bids::name::Entities;
use restmap_stats::pipelines::{BlockEffect, PipelineEffect};

use crate::store::group::summary::{ComparedMeasure, PipelineComparison, PipelineFigures};

/// The columns of `Change` and of `Costs`.
const CHANGES: [&str; 4] = ["t", "mean", "sd", "retestvar"];
const COSTS: [&str; 5] =
    ["dof_lost", "qcfc_median", "qcfc_significant_percent", "qcfc_distance_dependence", "within_group_sd"];

pub(super) struct Tables {
    pipelines: Table,
    blocks: Table,
}

impl Tables {
    pub(super) fn new() -> Self {
        let mut header = ["task", "space", "pipeline", "measure", "n_subjects", "gm_t"].map(String::from).to_vec();
        header.extend(CHANGES.map(|name| format!("{name}_change_percent")));
        header.extend(CHANGES.map(|name| format!("control_{name}_change_percent")));
        header.extend(COSTS.map(String::from));
        let blocks = Table::new([
            "task",
            "space",
            "measure",
            "block",
            "n_pairs",
            "t_change_percent",
            "control_t_change_percent",
        ]);
        Self { pipelines: Table::new(header), blocks }
    }

    /// Adds the rows of one task and space. A pipeline without any of the measures gets one for its costs.
    pub(super) fn add(&mut self, name: &Entities, compared: &PipelineComparison) {
        let opening = ["task", "space"].map(|key| Cell::from(name.get(key).unwrap_or_default()));
        for measure in &compared.measures {
            for pipeline in &compared.pipelines {
                if let Some(effect) = effect_of(pipeline, measure) {
                    self.add_pipeline(&opening, pipeline, &measure.name, Some(effect));
                }
            }
            for BlockEffect { block, pairs, change, control_change } in &measure.comparison.blocks {
                let mut row = opening.to_vec();
                row.extend([measure.name.as_str().into(), block.as_str().into(), Cell::from(*pairs)]);
                row.extend([*change, *control_change].map(Cell::from));
                self.blocks.push(row);
            }
        }
        for pipeline in &compared.pipelines {
            if compared.measures.iter().all(|measure| effect_of(pipeline, measure).is_none()) {
                self.add_pipeline(&opening, pipeline, "", None);
            }
        }
    }

    fn add_pipeline(
        &mut self,
        opening: &[Cell],
        pipeline: &PipelineFigures,
        measure: &str,
        effect: Option<&PipelineEffect>,
    ) {
        let mut row = opening.to_vec();
        row.extend([pipeline.pipeline.as_str(), measure].map(Cell::from));
        if let Some(effect) = effect {
            row.extend([Cell::from(effect.subjects), Cell::from(effect.mean_t)]);
            row.extend(effect.change.columns().map(Cell::from));
            row.extend(effect.control_change.columns().map(Cell::from));
        }
        row.resize(self.pipelines.header().len() - COSTS.len(), f64::NAN.into());
        row.extend(pipeline.costs.columns().map(Cell::from));
        self.pipelines.push(row);
    }

    pub(super) fn into_artifacts(self) -> [Artifact; 2] {
        let of_pipelines =
            "Each pipeline and measure in the grey matter, with its changes against no regression, and its costs";
        let of_blocks = "Each block's effect on t, averaged over the pairs of pipelines that differ only in it";
        [Artifact::table("pipelines", of_pipelines, self.pipelines), Artifact::table("blocks", of_blocks, self.blocks)]
    }
}

fn effect_of<'a>(pipeline: &PipelineFigures, measure: &'a ComparedMeasure) -> Option<&'a PipelineEffect> {
    measure.comparison.pipelines.iter().find(|effect| effect.pipeline == pipeline.pipeline)
}
