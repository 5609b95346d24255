//! The first sections of the group report: who is in it, and how good their data are.

use std::collections::BTreeMap;

use restmap_core::text::short;
use restmap_draw::distributions::strips;
use restmap_stats::descriptive::{MeanAndSd, upper_fence};

use super::{design, notices};
use crate::report::page::{Block, Cell};
use crate::store::derivative::percent_encoded;
use crate::store::group::contents::{CovariateOverview, GroupContents, GroupOverview, RunOverview};
use crate::store::record::Qc;

pub(super) fn sample_and_design(contents: &GroupContents) -> Vec<Block> {
    let mut blocks = notices(&contents.journal);
    let covariates = contents.sample.covariates.iter().map(String::as_str);
    let header = ["group", "subjects", "runs", "mean FD (mm), mean ± SD"].into_iter().chain(covariates);
    blocks.push(Block::table(header, contents.sample.groups.iter().map(group_row).collect()));
    blocks.extend(design::blocks(&contents.tests, &contents.designs));
    blocks
}

fn group_row(group: &GroupOverview) -> Vec<Cell> {
    let spread = |values: &MeanAndSd| Cell::from(format!("{} ± {}", short(values.mean), short(values.sd)));
    let mut row = vec![group.name.as_str().into(), group.subjects.into(), group.runs.into(), spread(&group.mean_fd)];
    for covariate in &group.covariates {
        row.push(match covariate {
            CovariateOverview::Numeric(values) => spread(values),
            CovariateOverview::Categorical(counts) => {
                let levels: Vec<String> = counts.iter().map(|(level, count)| format!("{level} {count}")).collect();
                levels.join(", ").into()
            }
        });
    }
    row
}

/// A column of the table of runs.
struct QualityColumn {
    title: &'static str,
    value_of: fn(&Qc) -> Option<f64>,
    is_bad_when_high: bool,
}

const QUALITY_COLUMNS: [QualityColumn; 6] = [
    QualityColumn { title: "mean FD (mm)", value_of: |qc| qc.mean_fd, is_bad_when_high: true },
    QualityColumn { title: "max FD (mm)", value_of: |qc| qc.max_fd, is_bad_when_high: true },
    QualityColumn { title: "kept (s)", value_of: |qc| Some(qc.seconds_kept), is_bad_when_high: false },
    QualityColumn { title: "tSNR", value_of: |qc| Some(qc.tsnr), is_bad_when_high: false },
    QualityColumn { title: "degrees of freedom", value_of: |qc| qc.dof, is_bad_when_high: false },
    QualityColumn { title: "voxels", value_of: |qc| Some(qc.n_voxels as f64), is_bad_when_high: false },
];

impl QualityColumn {
    fn value(&self, run: &RunOverview) -> Option<f64> {
        (self.value_of)(run.qc.as_ref()?)
    }

    /// The value, with its sign turned where low is bad.
    fn badness(&self, run: &RunOverview) -> Option<f64> {
        self.value(run).map(|value| if self.is_bad_when_high { value } else { -value })
    }

    fn cell(&self, run: &RunOverview, fence: f64) -> Cell {
        let mut cell = Cell::from(self.value(run));
        if self.badness(run).is_some_and(|badness| badness > fence) {
            cell.flag = Some("outlier".into());
        }
        cell
    }
}

pub(super) fn quality(runs: &[RunOverview]) -> Vec<Block> {
    let mut blocks = Vec::from_iter(motion_by_group(runs));
    blocks.push(Block::text(
        "Click a column to sort by it. A marked value lies more than 1.5 interquartile ranges beyond its quartile, on \
         the bad side.",
    ));
    let fences =
        QUALITY_COLUMNS.map(|column| upper_fence(&Vec::from_iter(runs.iter().filter_map(|run| column.badness(run)))));
    let row = |run: &RunOverview| {
        let link = run.qc.as_ref().map(|_| percent_encoded(&format!("sub-{}.html", run.run.subject())));
        let status = run.left_out_because.as_deref().unwrap_or("included");
        let mut row = vec![Cell { link, ..run.run.without(&["space"]).to_string().into() }, run.group.as_str().into()];
        row.push(run.qc.as_ref().map(|qc| qc.repetition_time).into());
        row.push(run.qc.as_ref().map(|qc| qc.n_frames as f64).into());
        row.extend(QUALITY_COLUMNS.iter().zip(fences).map(|(column, fence)| column.cell(run, fence)));
        row.push(Cell { flag: run.left_out_because.clone(), ..status.into() });
        row
    };
    let header = ["run", "group", "TR (s)", "frames"]
        .into_iter()
        .chain(QUALITY_COLUMNS.map(|column| column.title))
        .chain(["status"]);
    blocks.push(Block::table(header, runs.iter().map(row).collect()));
    blocks
}

/// Nothing where no run's motion is known.
fn motion_by_group(runs: &[RunOverview]) -> Option<Block> {
    let mut groups = BTreeMap::<&str, Vec<(String, f64)>>::new();
    for run in runs {
        if let Some(mean_fd) = run.qc.as_ref().and_then(|qc| qc.mean_fd) {
            let group = if run.left_out_because.is_some() { "left out" } else { &run.group };
            groups.entry(group).or_default().push((run.run.to_string(), mean_fd));
        }
    }
    if groups.is_empty() {
        return None;
    }
    let caption = "A dot is a run, and the bar its group's median.";
    Some(Block::figure("Mean framewise displacement", strips(&groups, "mean FD (mm)"), caption))
}
