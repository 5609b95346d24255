//! The figures of one kind of map, and of a group ICA's components.

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::journal::count;
use restmap_core::numeric::summary::{mean, quantile};
use restmap_core::text::short;
use restmap_draw::raster::Palette;
use restmap_draw::slices::Scale;
use restmap_stats::cluster_table::ClusterRow;
use restmap_stats::design::Question;
use restmap_stats::retest::RetestFigure;
use restmap_stats::voxelwise::ALPHA;

use super::canvas::Canvas;
use super::{ResultsTable, Verdict};
use crate::report::page::{Block, Cell};
use crate::report::viewer::Viewer;
use crate::store::group::Reader;
use crate::store::group::contents::MapContents;
use crate::store::group::summary::{GroupComponents, MapTest, RetestFile};

/// Each map in the viewer adds its whole file to the page.
const MOST_VIEWED: usize = 16;

/// Colours end at these quantiles of what is shown, so that a few voxels do not take all the contrast, and for a
/// component at this z at least. All three are restmap's own choice.
const STATISTIC_QUANTILE: f64 = 0.99;
const COMPONENT_QUANTILE: f64 = 0.98;
const LEAST_COMPONENT_REACH: f64 = 4.0;

/// ICC(2,1) and ICC(3,1) look much like ICC(1,1), so one of the three is drawn.
pub(super) fn is_drawn(file: &&RetestFile) -> bool {
    matches!(file.figure, RetestFigure::Variance | RetestFigure::Icc11)
}

pub(super) struct MapFigures<'a> {
    pub(super) store: Reader<'a>,
    pub(super) canvas: &'a Canvas<'a>,
    pub(super) map: &'a MapContents,
    pub(super) pipeline: Option<&'a str>,
    /// Whether tests without a finding get figures too.
    pub(super) in_full: bool,
}

impl MapFigures<'_> {
    pub(super) fn blocks(&self, table: &mut ResultsTable, viewer: &mut Viewer) -> Result<Vec<Block>> {
        let mut blocks = Vec::new();
        let results = self.map.tests.iter().map(|record| self.store.summary(record)).collect::<Result<Vec<_>>>()?;
        // A mean that is tested against its neutral value is not listed against 0 as well.
        let has_neutral = results.iter().any(|result| result.test.question == Question::MeanAgainstNeutral);
        for result in &results {
            let is_listed = !has_neutral || result.test.question != Question::Mean;
            let mut unlisted = ResultsTable::default();
            blocks.extend(self.of_test(result, if is_listed { &mut *table } else { &mut unlisted }, viewer)?);
        }
        if let Some(record) = &self.map.retest
            && self.in_full
        {
            for file in self.store.summary(record)?.iter().filter(is_drawn) {
                let values = self.canvas.read(&file.path, &file.missing)?;
                let scale = match file.figure {
                    RetestFigure::Variance => Scale::fitted(&values, false, "variance"),
                    _ => Scale { palette: Palette::Sequential, range: [0.0, 1.0], unit: "ICC".into() },
                };
                blocks.push(self.whole_map(file.figure.title(), &values, &scale));
            }
        }
        Ok(blocks)
    }

    fn whole_map(&self, title: &str, values: &[f32], scale: &Scale) -> Block {
        let caption = format!("Mean in the mask: {}.", short(mean(values.iter().copied())));
        Block::figure(title, self.canvas.draw(values, scale, None), &caption)
    }

    fn of_test(&self, result: &MapTest, table: &mut ResultsTable, viewer: &mut Viewer) -> Result<Vec<Block>> {
        let MapContents { measure, meaning, .. } = self.map;
        let test = &result.test;
        let has_finding = result.significant.count() > 0;
        // That a positive measure is above zero is no finding.
        let is_trivial = test.question == Question::Mean && !meaning.is_signed();
        if self.in_full || !is_trivial {
            let peak = result.peak.map(|peak| peak.statistic);
            let is_significant = has_finding && !is_trivial;
            table.add(
                measure,
                test,
                Verdict { peak, smallest_p: result.smallest_p, found: found(result), is_significant },
            );
        }

        let mut blocks = Vec::new();
        if let Some(path) = &result.effect_map
            && test.question == Question::Mean
            && self.in_full
        {
            let means = self.canvas.read(path, &result.untested)?;
            blocks.push(self.whole_map(
                "Group mean",
                &means,
                &Scale::fitted(&means, meaning.is_signed(), &meaning.unit),
            ));
        }
        let is_always_drawn = self.in_full && test.session.is_none();
        // Some part of any brain is above its mean, so that is no reason to draw one more pipeline.
        let is_drawn_for_finding =
            has_finding && meaning.is_comparable && test.question != Question::MeanAgainstNeutral;
        if !is_trivial && (is_always_drawn || is_drawn_for_finding) {
            let statistic = self.canvas.read(&result.statistic_map, &result.untested)?;
            if is_always_drawn && viewer.maps.len() < MOST_VIEWED {
                let pipeline = self.pipeline.map(|label| format!(" ({label})")).unwrap_or_default();
                let name = format!("{measure}: {}{pipeline}", test.contrast);
                self.canvas.show(&name, &statistic, Some(result.cluster_height), viewer)?;
            }
            blocks.push(self.thresholded_map(result, statistic));
            if has_finding && !result.largest_clusters.is_empty() {
                blocks.push(cluster_table(&result.largest_clusters));
            }
        }
        Ok(blocks)
    }

    /// What survives the correction or, where nothing does, what forms clusters.
    fn thresholded_map(&self, result: &MapTest, mut statistic: Vec<f32>) -> Block {
        let test = &result.test;
        let has_finding = result.significant.count() > 0;
        for (location, value) in statistic.iter_mut().enumerate() {
            let is_shown = if has_finding {
                result.significant.contains(location)
            } else {
                f64::from(value.abs()) > result.cluster_height
            };
            if !is_shown {
                *value = f32::NAN;
            }
        }
        let reach = quantile(statistic.iter().map(|value| value.abs()), STATISTIC_QUANTILE).max(result.cluster_height);
        let svg = self.canvas.draw(
            &statistic,
            &glowing(reach, if test.is_t() { "t" } else { "F" }),
            result.peak.map(|peak| peak.position),
        );
        let shown = if has_finding {
            found(result)
        } else {
            format!("Nothing survives correction. Shown: p < {}, uncorrected", result.cluster_p)
        };
        let caption = format!("{shown}. Warm colours: {}. This is the {}.", test.positive_means, test.description);
        Block::figure(&format!("Contrast {}", test.title), svg, &caption)
    }
}

/// The scale of a map that lies over the underlay.
fn glowing(reach: f64, unit: &str) -> Scale {
    Scale { palette: Palette::Glow, range: [-reach, reach], unit: unit.into() }
}

fn found(result: &MapTest) -> String {
    let correction = result.correction.as_deref().unwrap_or("corrected");
    format!("{} at {correction} {ALPHA}", count(result.significant.count(), "voxel"))
}

fn cluster_table(clusters: &[ClusterRow]) -> Block {
    let row = |cluster: &ClusterRow| {
        let mut row = vec![Cell::from(cluster.direction.as_str()), Cell::from(cluster.voxels)];
        row.extend(cluster.peak.position.map(Cell::from));
        row.push(cluster.peak.statistic.into());
        row.extend([cluster.p_fwe, cluster.p_rft, cluster.p_cluster_rft, cluster.p_cluster].map(Cell::from));
        row.push(cluster.labels.first().map_or("", String::as_str).into());
        row
    };
    let of_peak = ["largest clusters", "voxels", "x", "y", "z", "peak"];
    let header = of_peak.into_iter().chain(["p FWE", "p RFT", "cluster p RFT", "cluster p", "label"]);
    Block::table(header, clusters.iter().map(row).collect())
}

pub(super) fn group_components(canvas: &Canvas, components: &GroupComponents) -> Result<Block> {
    let figure = |(number, map): (usize, &Vec<f32>)| {
        let values: Vec<f32> = map.iter().map(|&z| if z == 0.0 { f32::NAN } else { z }).collect();
        let reach = quantile(values.iter().map(|z| z.abs()), COMPONENT_QUANTILE).max(LEAST_COMPONENT_REACH);
        let remark = if components.kept.contains(&number) { "" } else { ", not in the matrices" };
        Block::figure(
            &format!("Component {}{remark}", number + 1),
            canvas.draw(&values, &glowing(reach, "z"), None),
            "",
        )
    };
    let blocks = canvas.read_all(&components.thresholded_maps)?.par_iter().enumerate().map(figure).collect();
    Ok(Block::Fold { title: "The group's components".into(), open: false, blocks })
}
