//! `restmap nbs`: the network tests on anyone's matrices.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rayon::prelude::*;
use regex_lite::Regex;
use restmap_core::journal::{Journal, count};
use restmap_core::numeric::summary::fisher_z;
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{Entities, bare};
use restmap_io::matrix::{self, Matrix};
use restmap_io::table::Table;
use restmap_io::{checksum, file_name};
use serde_json::json;

use super::cohort::Cohort;
use super::design::{DesignSettings, Designer, Kind, Observation, assemble};
use super::files::Files;
use super::networks::Network;
use super::{Inference, Part, RESULT_COLUMNS, exclusion, log_journal, overview};
use crate::report::matrix::Nodes;
use crate::report::methods::Methods;
use crate::report::page::{Block, Page};
use crate::run::{Outcome, stored};
use crate::store::atomic::Claim;
use crate::store::derivative::VERSION;

pub(crate) struct Settings {
    pub(crate) table: PathBuf,
    pub(crate) output_dir: PathBuf,
    pub(crate) participants: Option<PathBuf>,
    pub(crate) pattern: Option<Regex>,
    pub(crate) nodes: Option<PathBuf>,
    pub(crate) exclude: Option<PathBuf>,
    pub(crate) max_mean_fd_mm: Option<f64>,
    pub(crate) min_seconds: Option<f64>,
    pub(crate) fisher_z: bool,
    pub(crate) design: DesignSettings,
    pub(crate) inference: Inference,
}

pub(crate) fn run(settings: &Settings, _monitor: &crate::Monitor) -> Result<Outcome> {
    let mut part = Part::default();
    part.journal.method(format!(
        "Matrices were analysed with restmap {VERSION}; a subject's matrices of one condition were averaged."
    ));
    let mut table = Table::read(&settings.table)?;
    let (observations, paths) = rows(settings, &mut table, &mut part.journal)?;
    let mut design = settings.design.clone();
    if design.group_by.is_none() && design.paired.is_none() && table.find("group")?.is_some() {
        part.journal.note("the groups are those of the column `group`");
        design.group_by = Some("group".into());
    }
    let subjects =
        Vec::from_iter(observations.iter().map(|observation| observation.entities.subject()).collect::<BTreeSet<_>>());
    let participants = settings.participants.as_deref().map(Table::read).transpose()?;
    let cohort = Cohort::new(
        Some(participants.as_ref().unwrap_or(&table)),
        settings.pattern.as_ref(),
        &design,
        &subjects,
        &mut part.journal,
    )?;
    let mut tests = Designer { observations: &observations, cohort: &cohort, settings: &design }
        .tests(design.paired.as_ref(), &mut part.journal)?;

    let matrices = paths.par_iter().map(|path| matrix::read(path)).collect::<Result<Vec<_>>>()?;
    let nodes = nodes(settings, &matrices, &paths, &mut part.journal)?;
    let network = Network::new(&nodes, if settings.fisher_z { "Fisher's z" } else { "as given" });
    let values =
        matrices.into_iter().zip(&paths).map(|(matrix, path)| edge_values(&matrix, path, &network, settings.fisher_z));
    let values = values.collect::<Result<Vec<_>>>()?;
    let sums: BTreeMap<String, String> =
        paths.iter().map(|path| Ok((path.display().to_string(), checksum::of_file(path)?))).collect::<Result<_>>()?;
    let provenance = json!({"Sources": Vec::from_iter(sums.keys()), "SourceChecksums": sums});

    // The test that the flags ask about comes first, and its files have the plain names.
    tests.sort_by(|a, b| {
        (b.session.is_none(), b.kind).partial_cmp(&(a.session.is_none(), a.kind)).unwrap_or(std::cmp::Ordering::Equal)
    });
    let claim = Claim::acquire(&settings.output_dir, "nbs")?;
    let files = Files::new(&claim, "");
    for (number, test) in tests.iter().enumerate().filter(|(number, test)| *number == 0 || test.kind != Kind::Mean) {
        let session = test
            .session
            .as_ref()
            .map_or_else(String::new, |session| format!("ses-{}_", restmap_io::bids::name::to_label(session)));
        let stem = if number == 0 { String::new() } else { format!("{session}contrast-{}_", test.contrast) };
        let data = assemble(&test.rows, network.edges.len(), |observation| Ok(values[observation].clone()))?;
        let result = network.test(test, &data, &settings.inference, (&files, &stem), &provenance, &mut part)?;
        network.report("matrix", test, &data, &result, true, &mut part);
    }
    files.settle_earlier(&settings.output_dir, false, &mut part.journal);
    log_journal(&part.journal);

    let mut page = Page::new(
        "Network-based statistic",
        &format!("{} of {}", count(subjects.len(), "subject"), file_name(&settings.table)),
    );
    page.section("Summary", [overview::notices(&part.journal), vec![Block::table(RESULT_COLUMNS, part.rows)]].concat());
    page.section("Results", part.blocks);
    let mut methods = Methods::default();
    methods.add("Statistics", &part.journal);
    page.section("Methods", methods.blocks());
    claim.remove("nbs.html")?;
    files.commit()?;
    claim.write("nbs.html", page.render()?.as_bytes())?;
    log::info!("the report is {}", settings.output_dir.join("nbs.html").display());
    Ok(Outcome::complete())
}

/// The observation and the file of each row that is not excluded.
fn rows(settings: &Settings, table: &mut Table, journal: &mut Journal) -> Result<(Vec<Observation>, Vec<PathBuf>)> {
    let file = table.require("matrix")?;
    if table.find_any(&SUBJECT_COLUMNS)?.is_none() {
        table.header.push("participant_id".into());
        table.rows.iter_mut().enumerate().for_each(|(number, row)| row.cells.push(format!("{:05}", number + 1)));
    }
    let mut columns =
        vec![("sub", table.find_any(&SUBJECT_COLUMNS)?), ("ses", table.find_any(&["ses", "session", "session_id"])?)];
    if let Some(pairing) =
        settings.design.paired.as_ref().filter(|pairing| pairing.key != "ses" || columns[1].1.is_none())
    {
        columns.push((&pairing.key, Some(table.require(&pairing.key)?)));
    }
    let listed = settings.exclude.as_deref().map(exclusion::read).transpose()?.unwrap_or_default();
    let (mut observations, mut paths) = (Vec::new(), Vec::<PathBuf>::new());
    for row in 0..table.rows.len() {
        let cell =
            |column: usize| table.text(row, column).with_context(|| format!("{} is empty", table.locate(row, column)));
        let mut entities = Entities::default();
        for (key, column) in columns.iter().filter_map(|(key, column)| Some((key, (*column)?))) {
            entities = entities.with(key, bare(key, cell(column)?));
        }
        let value = |name: &str| table.number(row, table.require(name)?);
        let mut reason =
            listed.iter().find(|listed| listed.entities.within(&entities)).map(|listed| listed.reason.clone());
        if let Some(most) = settings.max_mean_fd_mm {
            reason = reason.or(value("mean_fd")?
                .partial_cmp(&most)
                .is_none_or(std::cmp::Ordering::is_gt)
                .then(|| format!("its mean_fd is not at most {most}")));
        }
        if let Some(least) = settings.min_seconds {
            reason = reason.or(value("seconds_kept")?
                .partial_cmp(&least)
                .is_none_or(std::cmp::Ordering::is_lt)
                .then(|| format!("its seconds_kept are not at least {least}")));
        }
        if let Some(reason) = reason {
            journal.warn(format!("{entities} was left out: {reason}"));
            continue;
        }
        let path = restmap_io::beside(&settings.table, cell(file)?);
        ensure!(
            !paths.contains(&path),
            "{} names the matrix {} a second time",
            table.locate(row, file),
            path.display()
        );
        paths.push(path);
        observations.push(Observation { entities, mean_fd: None });
    }
    Ok((observations, paths))
}

/// The nodes that all matrices share: from `--nodes`, from `nodes.tsv` beside the table, or from the matrices.
fn nodes(settings: &Settings, matrices: &[Matrix], paths: &[PathBuf], journal: &mut Journal) -> Result<Nodes> {
    let (first, size) = (&matrices[0], matrices[0].values.nrows());
    ensure!(size > 1, "{} has one node, so there is no edge to test", paths[0].display());
    for (matrix, path) in matrices.iter().zip(paths) {
        matrix.assumptions.iter().for_each(|text| journal.warn(text));
        ensure!(
            matrix.values.nrows() == size,
            "{} has {} nodes, but {} has {size}",
            path.display(),
            matrix.values.nrows(),
            paths[0].display()
        );
        let agree = matrix.names.is_empty() || first.names.is_empty() || matrix.names == first.names;
        ensure!(agree, "{} names or orders its nodes differently from {}", path.display(), paths[0].display());
    }
    let beside = Some(settings.table.with_file_name("nodes.tsv")).filter(|path| path.is_file());
    let Some(path) = settings.nodes.clone().or(beside) else {
        let numbers = || (1..=size).map(|number| number.to_string()).collect();
        return Ok(Nodes {
            names: if first.names.is_empty() { numbers() } else { first.names.clone() },
            ..Nodes::default()
        });
    };
    let nodes = stored::read_nodes(&path)?;
    ensure!(
        nodes.names.len() == size,
        "{} lists {} nodes, but the matrices have {size}",
        path.display(),
        nodes.names.len()
    );
    journal.note(format!("the nodes are named as in {}, in its order", file_name(&path)));
    Ok(nodes)
}

/// The upper triangle of a symmetric matrix, or whichever triangle is filled.
fn edge_values(matrix: &Matrix, path: &Path, network: &Network, transform: bool) -> Result<Vec<f32>> {
    let [upper, lower] = [[0, 1], [1, 0]]
        .map(|[i, j]| network.edges.iter().map(|edge| matrix.values[[edge[i], edge[j]]]).collect::<Vec<f64>>());
    let is_blank = |values: &[f64]| values.iter().all(|value| *value == 0.0 || value.is_nan());
    let differs = |edge: &usize| {
        (upper[*edge] - lower[*edge]).abs() > 1e-4 * upper[*edge].abs().max(1.0)
            || upper[*edge].is_nan() != lower[*edge].is_nan()
    };
    if let Some(edge) = (0..upper.len()).find(differs).filter(|_| !is_blank(&upper) && !is_blank(&lower)) {
        let [a, b] = network.edges[edge].map(|node| node + 1);
        bail!(
            "{} is not symmetric: row {a}, column {b} is {}, but row {b}, column {a} is {}",
            path.display(),
            upper[edge],
            lower[edge]
        );
    }
    let values = if is_blank(&upper) { lower } else { upper };
    let limit = if transform { 1.0 + 1e-6 } else { 1e18 };
    if let Some(value) = values.iter().find(|value| value.abs() > limit) {
        bail!(
            "{} holds {value}{}",
            path.display(),
            if transform {
                ", so it is no matrix of correlations and --fisher-z does not apply"
            } else {
                ", which cannot be tested"
            }
        );
    }
    Ok(values.into_iter().map(|value| if transform { fisher_z(value) } else { value } as f32).collect())
}
