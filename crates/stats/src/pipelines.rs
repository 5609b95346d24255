//! Pipelines side by side, after Woletz et al. (2019).
//!
//! A pipeline is judged by the one-sample test of a standardised amplitude in the grey matter, against the pipeline
//! without regression. A *block* is one set of regressors, such as the motion parameters. The *control* is the same
//! pipeline with the phases of its regressors randomised, which shows what the loss of degrees of freedom alone does.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use ndarray::s;
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::mean;
use serde::{Deserialize, Serialize};

use crate::averaging::{Measurements, assemble};
use crate::design::Test;
use crate::missing::or_nan;
use crate::qcfc::QcFcFigures;
use crate::retest::Repeats;

/// The sentence of the methods text.
pub const METHOD: &str = "Pipelines were compared by the mean over grey matter of the one-sample t and of its change \
                          against no regression [@woletz2019], and by QC-FC, its dependence on distance and the \
                          degrees of freedom lost [@ciric2017].";

/// The label of the built-in pipeline without regression.
const NO_REGRESSION: &str = "none";

/// The one-sample test and the test–retest variance in a region.
pub struct RegionFigures {
    /// At each location.
    t: Vec<f64>,
    /// These three are means over the locations.
    mean: f64,
    sd: f64,
    retest_variance: f64,
}

impl RegionFigures {
    /// One for each of the `repetitions` of the region that a measurement holds, one after the other.
    pub fn of(
        test: &Test,
        repeats: Option<&Repeats>,
        measurements: &dyn Measurements,
        repetitions: usize,
    ) -> Result<Vec<Self>> {
        let data = assemble(test.observations(), measurements)?;
        let variance = match repeats {
            Some(repeats) => Some(repeats.estimate(measurements)?.swap_remove(0).values),
            None => None,
        };
        let size = measurements.element_count() / repetitions.max(1);
        let figures = |repetition: usize| {
            let columns = repetition * size..(repetition + 1) * size;
            let fit = test.model.fit(&data.slice(s![.., columns.clone()]).to_owned());
            let retest_variance = variance.as_ref().map_or(f64::NAN, |all| mean(all[columns].iter().copied()));
            Self { t: fit.statistic, mean: mean(fit.effect), sd: mean(fit.sd), retest_variance }
        };
        Ok((0..repetitions).map(figures).collect())
    }

    fn change_from(&self, base: &Self) -> Change {
        let percent = |ratio: f64| 100.0 * (ratio - 1.0);
        Change {
            t: percent(mean(self.t.iter().zip(&base.t).map(|(t, base_t)| t / base_t))),
            mean: percent(self.mean / base.mean),
            sd: percent(self.sd / base.sd),
            retest_variance: percent(self.retest_variance / base.retest_variance),
        }
    }
}

/// In per cent. That of t is the mean of each location's change. Records store it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Change {
    #[serde(deserialize_with = "or_nan")]
    pub t: f64,
    #[serde(deserialize_with = "or_nan")]
    pub mean: f64,
    #[serde(deserialize_with = "or_nan")]
    pub sd: f64,
    #[serde(deserialize_with = "or_nan")]
    pub retest_variance: f64,
}

impl Change {
    /// The mean over repetitions; NaN where either side has none.
    fn between(figures: &[RegionFigures], bases: &[RegionFigures]) -> Self {
        let changes: Vec<Self> = figures.iter().zip(bases).map(|(figures, base)| figures.change_from(base)).collect();
        let mean_of = |part: fn(&Self) -> f64| mean(changes.iter().map(part));
        Self {
            t: mean_of(|change| change.t),
            mean: mean_of(|change| change.mean),
            sd: mean_of(|change| change.sd),
            retest_variance: mean_of(|change| change.retest_variance),
        }
    }

    /// In the order of the tables.
    pub fn columns(&self) -> [f64; 4] {
        [self.t, self.mean, self.sd, self.retest_variance]
    }
}

/// What decides whether two pipelines can be set against each other, for one measure.
#[derive(Clone, PartialEq, Serialize)]
pub struct Ingredients {
    pub blocks: BTreeSet<String>,
    /// The band, and the recipe without its blocks, as texts that are equal where those are.
    pub band: String,
    pub rest: String,
}

/// One measure of one pipeline.
pub struct Candidate<'a> {
    pub pipeline: &'a str,
    pub ingredients: &'a Ingredients,
    pub subjects: usize,
    /// Of the maps themselves: one.
    pub figures: Vec<RegionFigures>,
    /// One for each repetition of the control.
    pub controls: Vec<RegionFigures>,
}

/// One pipeline against no regression. Records store it.
#[derive(Serialize, Deserialize)]
pub struct PipelineEffect {
    pub pipeline: String,
    pub subjects: usize,
    #[serde(deserialize_with = "or_nan")]
    pub mean_t: f64,
    pub change: Change,
    pub control_change: Change,
}

/// The change of t, in per cent, over the pairs of pipelines that differ only in one block. Records store it.
#[derive(Serialize, Deserialize)]
pub struct BlockEffect {
    pub block: String,
    pub pairs: usize,
    #[serde(deserialize_with = "or_nan")]
    pub change: f64,
    #[serde(deserialize_with = "or_nan")]
    pub control_change: f64,
}

/// All pipelines on one measure. Records store it.
#[derive(Serialize, Deserialize)]
pub struct Comparison {
    pub pipelines: Vec<PipelineEffect>,
    pub blocks: Vec<BlockEffect>,
    pub has_control: bool,
}

pub fn compare(candidates: &[Candidate], journal: &mut Journal) -> Comparison {
    Comparison {
        pipelines: candidates.iter().map(|candidate| pipeline_effect(candidate, candidates, journal)).collect(),
        blocks: block_effects(candidates),
        has_control: candidates.iter().any(|candidate| !candidate.controls.is_empty()),
    }
}

fn pipeline_effect(candidate: &Candidate, all: &[Candidate], journal: &mut Journal) -> PipelineEffect {
    let Ingredients { band, rest, .. } = candidate.ingredients;
    let bases = all.iter().filter(|other| other.ingredients.band == *band && other.ingredients.blocks.is_empty());
    let base = bases.min_by_key(|other| (other.pipeline != NO_REGRESSION, other.ingredients.rest != *rest));
    if base.is_none() {
        journal.note(format!("changes against no regression need the pipeline `{NO_REGRESSION}` among the results"));
    }
    PipelineEffect {
        pipeline: candidate.pipeline.into(),
        subjects: candidate.subjects,
        mean_t: mean(candidate.figures.iter().flat_map(|figures| &figures.t).copied()),
        change: Change::between(&candidate.figures, base.map_or(&[], |base| &base.figures)),
        control_change: Change::between(&candidate.controls, base.map_or(&[], |base| &base.controls)),
    }
}

/// Two pipelines that differ only in one block.
struct Pair<'a> {
    with: &'a Candidate<'a>,
    without: &'a Candidate<'a>,
}

fn block_effects(candidates: &[Candidate]) -> Vec<BlockEffect> {
    // `default` repeats a member of the set, and a pair should count once.
    let mut distinct: Vec<&Candidate> = Vec::new();
    for candidate in candidates {
        if distinct.iter().all(|known| known.ingredients != candidate.ingredients) {
            distinct.push(candidate);
        }
    }

    let mut pairs = BTreeMap::<&String, Vec<Pair>>::new();
    for &with in &distinct {
        let Ingredients { blocks, rest, .. } = with.ingredients;
        for &without in distinct.iter().filter(|other| other.ingredients.rest == *rest) {
            let added: Vec<&String> = blocks.difference(&without.ingredients.blocks).collect();
            if added.len() == 1 && without.ingredients.blocks.is_subset(blocks) {
                pairs.entry(added[0]).or_default().push(Pair { with, without });
            }
        }
    }

    let effect = |(block, pairs): (&String, Vec<Pair>)| BlockEffect {
        block: block.clone(),
        pairs: pairs.len(),
        change: mean(pairs.iter().map(|pair| Change::between(&pair.with.figures, &pair.without.figures).t)),
        control_change: mean(pairs.iter().map(|pair| Change::between(&pair.with.controls, &pair.without.controls).t)),
    };
    pairs.into_iter().map(effect).collect()
}

/// What a pipeline gives up for its gains. Records store it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Costs {
    #[serde(deserialize_with = "or_nan")]
    dof_lost: f64,
    qcfc: Option<QcFcFigures>,
    #[serde(deserialize_with = "or_nan")]
    within_group_sd: f64,
}

impl Costs {
    /// From the degrees of freedom that each run lost, and the SD of Fisher's z within each group.
    pub fn new(dof_lost: &[f64], qcfc: Option<QcFcFigures>, group_sds: &[f64]) -> Self {
        Self { dof_lost: mean(dof_lost.iter().copied()), qcfc, within_group_sd: mean(group_sds.iter().copied()) }
    }

    /// In the order of the tables.
    pub fn columns(&self) -> [f64; 5] {
        let of_qcfc = |part: fn(QcFcFigures) -> f64| self.qcfc.map_or(f64::NAN, part);
        [
            self.dof_lost,
            of_qcfc(|qcfc| qcfc.median),
            of_qcfc(|qcfc| qcfc.significant_percent),
            of_qcfc(|qcfc| qcfc.distance_dependence),
            self.within_group_sd,
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ingredients(blocks: &[&str]) -> Ingredients {
        let blocks = blocks.iter().map(|&block| block.into()).collect();
        Ingredients { blocks, band: String::new(), rest: String::new() }
    }

    fn candidate<'a>(pipeline: &'a str, ingredients: &'a Ingredients, t: f64) -> Candidate<'a> {
        let figures = vec![RegionFigures { t: vec![t], mean: 1.0, sd: 1.0, retest_variance: 1.0 }];
        Candidate { pipeline, ingredients, subjects: 2, figures, controls: Vec::new() }
    }

    #[test]
    fn a_pipeline_that_repeats_another_adds_no_pair() {
        let none = ingredients(&[]);
        let motion = ingredients(&["Rp"]);
        let all = [candidate("default", &motion, 6.0), candidate("Rp", &motion, 6.0), candidate("none", &none, 4.0)];
        let comparison = compare(&all, &mut Journal::default());
        assert_eq!(comparison.pipelines[0].change.t, 50.0);
        assert_eq!(comparison.blocks[0].pairs, 1);
        assert_eq!(comparison.blocks[0].change, 50.0);
        assert!(comparison.blocks[0].control_change.is_nan());
    }
}
