//! Time series in place of matrices: which way they lie, and what there is to say about their correlations.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use restmap_core::journal::{Journal, count, enumerate_some};
use restmap_io::file_name;
use restmap_io::matrix::{LEAST_FRAMES, Matrix, RegionsIn, Series};
use restmap_stats::design::Test;
use restmap_stats::protocol::{goes_with, varies};
use restmap_stats::series::{METHOD, correlate, is_smoother_along_rows};

use super::remarks::Remarks;

/// Series count as equally long up to this share. restmap's own choice: the error of z then differs by 5%.
const LENGTH_TOLERANCE: f64 = 0.1;

/// What is known about the series from outside their files.
pub(super) struct Hints {
    pub(super) flag: Option<RegionsIn>,
    /// By the table of nodes.
    pub(super) node_count: Option<usize>,
}

/// The matrix of r of each series, and the number of frames that it is from.
pub(super) fn correlate_all(
    all: &[(&PathBuf, Series)],
    hints: &Hints,
    journal: &mut Journal,
) -> Result<Vec<(Matrix, usize)>> {
    journal.method(METHOD);
    journal.note(format!("{} had time series, whose correlations are tested as Fisher's z", count(all.len(), "row")));
    let mut remarks = Remarks::default();
    let mut results = Vec::new();
    for (label, series) in all {
        let mut own = Journal::default();
        let regions_in = orientation(series, all, hints, &mut own);
        let result = regions_in.and_then(|regions_in| matrix_of(series, regions_in, &mut own));
        results.push(result.with_context(|| format!("cannot use {} as time series", label.display()))?);
        remarks.add(label, &own);
    }
    remarks.write_to(journal);
    Ok(results)
}

/// The side that is so long in every file, unless both are.
fn only_side(all: &[(&PathBuf, Series)], height: usize, width: usize) -> Option<RegionsIn> {
    let all_have = |axis: usize, length: usize| all.iter().all(|(_, series)| series.values.shape()[axis] == length);
    match (all_have(0, height), all_have(1, width)) {
        (true, false) => Some(RegionsIn::Rows),
        (false, true) => Some(RegionsIn::Columns),
        _ => None,
    }
}

fn orientation(series: &Series, all: &[(&PathBuf, Series)], hints: &Hints, journal: &mut Journal) -> Result<RegionsIn> {
    if let Some(flag) = hints.flag {
        return Ok(flag);
    }
    let by_names = series.regions_in.map(|regions_in| (regions_in, "they have names"));
    let by_nodes = hints.node_count.and_then(|count| only_side(all, count, count));
    let Some((regions_in, reason)) = by_names.or(by_nodes.zip(Some("they are as many as the nodes"))) else {
        return orientation_by_shape(series, all, journal);
    };
    let (side, frames_by_regions) = match regions_in {
        RegionsIn::Columns => ("columns", series.values.view()),
        RegionsIn::Rows => ("rows", series.values.t()),
    };
    let finding = format!("the {side} are the regions, since {reason}");
    if is_smoother_along_rows(frames_by_regions) {
        journal.warn(format!("{finding}, though they are more alike than the frames; see --regions-in"));
    } else {
        journal.note(finding);
    }
    Ok(regions_in)
}

/// Only ever the usual way. Files with the same number of rows and not of columns may just have lost some regions.
fn orientation_by_shape(series: &Series, all: &[(&PathBuf, Series)], journal: &mut Journal) -> Result<RegionsIn> {
    let (height, width) = series.values.dim();
    let reason = match only_side(all, height, width) {
        Some(RegionsIn::Columns) => Some("only their number is the same in all files"),
        None if width < height => Some("they are fewer than the rows"),
        _ => None,
    };
    let Some(reason) = reason.filter(|_| !is_smoother_along_rows(series.values.view())) else {
        bail!(
            "it is no square matrix, and either its {height} rows or its {width} columns could be regions\n  \
             help: say where the regions are, with --regions-in columns or --regions-in rows"
        );
    };
    journal.warn(format!("the {width} columns were taken as the regions, since {reason}; see --regions-in"));
    Ok(RegionsIn::Columns)
}

fn matrix_of(series: &Series, regions_in: RegionsIn, journal: &mut Journal) -> Result<(Matrix, usize)> {
    let correlations = match regions_in {
        RegionsIn::Columns => correlate(&series.values, LEAST_FRAMES)?,
        RegionsIn::Rows => correlate(&series.values.t().as_standard_layout().into_owned(), LEAST_FRAMES)?,
    };
    let mut names = series.names.clone();
    if series.regions_in.unwrap_or(RegionsIn::Columns) != regions_in {
        names = series.row_numbers.clone();
        if series.regions_in.is_some() && names.is_empty() {
            journal.warn("its names are those of the frames, by --regions-in, and were not used");
        }
    }
    if correlations.frames_censored > 0 {
        journal.note("frames in which every region is missing or 0 were left out as censored");
    }
    let name_of = |&region: &usize| names.get(region).cloned().unwrap_or_else(|| (region + 1).to_string());
    let flat = Vec::from_iter(correlations.flat_regions.iter().map(name_of));
    if !flat.is_empty() {
        journal.warn(format!("regions that are flat or missing have no correlations: {}", enumerate_some(&flat)));
    }
    Ok((Matrix { values: correlations.r, names, assumptions: Vec::new() }, correlations.frames_used))
}

/// `lengths` has the label and the frames of each series. They are set against `tests` if every measurement has one.
pub(super) fn check_lengths(lengths: &[(&Path, usize)], tests: &[Test], journal: &mut Journal) {
    let shortest = lengths.iter().min_by_key(|(_, frames)| frames);
    let Some(((label, least), most)) = shortest.zip(lengths.iter().map(|(_, frames)| frames).max()) else { return };
    let frames = Vec::from_iter(lengths.iter().map(|&(_, frames)| frames as f64));
    let range = format!("the series have from {least} frames ({}) to {most}", file_name(label));
    if let Some(test) = tests.iter().find(|test| goes_with(test, &frames, LENGTH_TOLERANCE)) {
        journal.warn(format!(
            "{range}, and their length goes with what is tested ({}); shorter ones give noisier correlations, which \
             can pass for an effect",
            test.title()
        ));
    } else if varies(&frames, LENGTH_TOLERANCE) {
        journal.warn(format!("{range}; all count alike, though shorter ones give noisier correlations"));
    } else {
        journal.note(if least == most { format!("the series have {least} frames") } else { range });
    }
}
