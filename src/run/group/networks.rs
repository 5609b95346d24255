//! The tests on the matrices of one atlas.

use anyhow::{Result, ensure};
use ndarray::Array2;
use restmap_core::journal::count;
use restmap_core::numeric::summary::{fisher_z, mean, quantile, variance};
use restmap_io::tsv::{self, Tsv};
use restmap_stats::arrangements::Arrangements;
use restmap_stats::forest::Topology;
use restmap_stats::inference::{NetworkResult, Problem, Size};
use restmap_stats::motion::MotionEffect;
use serde_json::{Value, json};

use super::design::{Kind, Test, assemble};
use super::files::{Files, described};
use super::plan::Measure;
use super::{ALPHA, Context, Inference, Part, retest};
use crate::report::chart::{Lines, Trace};
use crate::report::distributions::histogram;
use crate::report::graph;
use crate::report::matrix::{self, Nodes};
use crate::report::page::{Block, Cell};
use crate::report::raster::Palette;
use crate::report::slices::Scale;
use crate::report::svg::short;

/// What the comparison of pipelines takes from one atlas.
pub(super) struct Digest {
    /// QC-FC's median |r|, share of significant edges and dependence on distance.
    pub(super) motion: [f64; 3],
    /// Session, group, and the mean over edges of the SD over that group's subjects.
    pub(super) spreads: Vec<(String, String, f64)>,
    /// Each contrast with its strongest component.
    pub(super) findings: Vec<(String, Cell)>,
}

impl Digest {
    fn add(&mut self, test: &Test, data: &Array2<f32>, result: &NetworkResult, has_groups: bool) {
        if test.kind == if has_groups { Kind::Groups } else { Kind::Mean } {
            let session = test.session.as_ref().map_or_else(String::new, |session| format!(", session {session}"));
            let group_of = |row: usize| test.groups.get(row).map_or("all", String::as_str);
            for group in (0..data.nrows()).map(group_of).collect::<std::collections::BTreeSet<_>>() {
                let rows: Vec<usize> = (0..data.nrows()).filter(|&row| group_of(row) == group).collect();
                let spread =
                    mean(data.columns().into_iter().map(|edge| variance(rows.iter().map(|&row| edge[row])).sqrt()));
                self.spreads.push((session.clone(), group.into(), spread));
            }
        }
        if test.kind != Kind::Mean {
            let components = result.searches.iter().flat_map(|search| {
                search.components.iter().map(move |(component, _, p)| (search.sign, component.elements.len(), *p))
            });
            let cell = components.min_by(|a, b| a.2.total_cmp(&b.2)).map_or("none".into(), |(sign, edges, p)| Cell {
                flag: (p <= ALPHA).then(|| "significant".into()),
                value: Some(p),
                ..format!("{}: {}, p = {}", test.direction(sign), count(edges, "edge"), short(p)).into()
            });
            self.findings.push((test.title(), cell));
        }
    }
}

/// The edges between some nodes: the upper triangle, row by row.
pub(super) struct Network<'a> {
    pub(super) nodes: &'a Nodes,
    pub(super) edges: Vec<[usize; 2]>,
    /// What the values are.
    unit: &'a str,
}

impl<'a> Network<'a> {
    pub(super) fn new(nodes: &'a Nodes, unit: &'a str) -> Self {
        let size = nodes.names.len();
        Self { nodes, edges: (0..size).flat_map(|a| (a + 1..size).map(move |b| [a, b])).collect(), unit }
    }

    fn square(&self, values: &[f64]) -> Array2<f64> {
        let mut matrix = Array2::from_elem([self.nodes.names.len(); 2], f64::NAN);
        for (&[a, b], &value) in self.edges.iter().zip(values) {
            (matrix[[a, b]], matrix[[b, a]]) = (value, value);
        }
        matrix
    }

    fn node_count(&self, edges: &[usize]) -> usize {
        edges.iter().flat_map(|&edge| self.edges[edge]).collect::<std::collections::BTreeSet<_>>().len()
    }

    /// Runs one test and writes its tables, whose names begin with `stem`.
    pub(super) fn test(
        &self,
        test: &Test,
        data: &Array2<f32>,
        inference: &Inference,
        (files, stem): (&Files, &str),
        provenance: &Value,
        part: &mut Part,
    ) -> Result<NetworkResult> {
        let arrangements = Arrangements::new(&test.model, inference.permutations, inference.seed, &test.title());
        let topology = Topology::edges(&self.edges, self.nodes.names.len());
        let problem = Problem { model: &test.model, arrangements: &arrangements, data };
        let result =
            problem.network(&topology, &inference.nbs_thresholds, inference.nbs_size, inference.nbs_threshold_free);

        let size = if inference.nbs_size == Size::Extent {
            "number of edges"
        } else {
            "sum of the statistics above the threshold"
        };
        part.journal.method(test.sentence(&arrangements));
        part.journal.method(format!(
            "Connections ({}) were tested with the network-based statistic [@zalesky2010], one-sided in each direction, at t > {}, with a \
             component's {size} as its size. An edge that was missing in any subject, or did not vary, was left out.",
            self.unit,
            restmap_core::journal::enumerate(&inference.nbs_thresholds)
        ));
        if inference.nbs_threshold_free {
            part.journal.method(
                "They were also tested with the threshold-free network-based statistic (E = 0.4, H = 3) [@baggio2018].",
            );
        }
        let untested = result.fit.statistic.iter().filter(|value| value.is_nan()).count();
        if untested > 0 {
            let name = stem.trim_end_matches('_');
            let name = if name.is_empty() { test.title() } else { name.into() };
            part.journal.warn(format!(
                "{name}: {untested} of {} edges are missing in a subject or do not vary, and were not tested",
                self.edges.len()
            ));
        }
        let mut sidecar = test.sidecar();
        let settings = json!({"Values": self.unit, "Arrangements": arrangements.to_string(), "RandomSeed": inference.seed, "Size": size, "EdgesNotTested": untested});
        [&settings, provenance]
            .into_iter()
            .filter_map(Value::as_object)
            .flatten()
            .for_each(|(key, value)| sidecar[key] = value.clone());
        self.write(test, &result, files, stem, &sidecar)?;
        Ok(result)
    }

    fn write(&self, test: &Test, result: &NetworkResult, files: &Files, stem: &str, sidecar: &Value) -> Result<()> {
        let (fit, statistic) = (&result.fit, if test.model.is_t() { "t" } else { "f" });
        let names = |edge: usize| self.edges[edge].map(|node| self.nodes.names[node].clone());
        let mut components = Tsv::new(["direction", "threshold", "component", "n_nodes", "n_edges", "size", "p_fwe"]);
        let mut members =
            Tsv::new(["direction", "threshold", "component", "node_a", "node_b", "effect", statistic, "p_fwe"]);
        for search in &result.searches {
            for (number, (component, size, p)) in search.components.iter().enumerate() {
                let start =
                    [test.direction(search.sign).to_owned(), tsv::number(search.threshold), (number + 1).to_string()];
                let counts = [self.node_count(&component.elements) as f64, component.elements.len() as f64, *size, *p];
                components.row(start.clone().into_iter().chain(counts.map(tsv::number)));
                for &edge in &component.elements {
                    members.row(
                        start
                            .clone()
                            .into_iter()
                            .chain(names(edge))
                            .chain([fit.effect[edge], fit.statistic[edge], *p].map(tsv::number)),
                    );
                }
            }
        }
        let mut all =
            Tsv::new(["node_a", "node_b", "effect", "sd", statistic, "p", "p_fdr", "p_fwe", "p_threshold_free"]);
        for edge in 0..self.edges.len() {
            let columns =
                [&fit.effect, &fit.sd, &fit.statistic, &fit.p, &result.p_fdr, &result.p_max].map(|column| column[edge]);
            let enhanced = result.p_threshold_free.as_ref().map_or(f64::NAN, |p| p[edge]);
            all.row(names(edge).into_iter().chain(columns.into_iter().chain([enhanced]).map(tsv::number)));
        }
        [
            ("components", "The connected components above each threshold, in each direction", components),
            ("edges", "The edges of those components, each with its component's p-value", members),
            ("edgestats", "Every edge by itself; p_fwe is from the two-sided maximum statistic", all),
        ]
        .into_iter()
        .try_for_each(|(suffix, description, table)| {
            files.put_table(&format!("{stem}{suffix}.tsv"), described(description, sidecar), &table.into_bytes())
        })
    }

    /// Adds a test's row to the table of results, and its figures.
    pub(super) fn report(
        &self,
        name: &str,
        test: &Test,
        data: &Array2<f32>,
        result: &NetworkResult,
        in_full: bool,
        part: &mut Part,
    ) {
        let components = || {
            result.searches.iter().flat_map(|search| search.components.iter().map(move |component| (search, component)))
        };
        let found = components().filter(|(_, (.., p))| *p <= ALPHA).count();
        let best = components().min_by(|(_, a), (_, b)| a.2.total_cmp(&b.2).then(b.1.total_cmp(&a.1)));
        let peak = result
            .fit
            .statistic
            .iter()
            .copied()
            .filter(|value| !value.is_nan())
            .max_by(|a, b| a.abs().total_cmp(&b.abs()));
        let finding = Cell {
            flag: (found > 0 && test.kind != Kind::Mean).then(|| "significant".into()),
            ..format!("{} at NBS {ALPHA}", count(found, "component")).into()
        };
        let names = [name, &test.contrast, test.session.as_deref().unwrap_or("all")].map(Cell::from);
        part.rows.push(
            names
                .into_iter()
                .chain([test.rows.len().into(), peak.into(), best.map(|(_, (.., p))| *p).into(), finding])
                .collect(),
        );
        if !in_full && (found == 0 || test.kind == Kind::Mean) {
            return;
        }

        let mean_of = |group: Option<&String>| -> Vec<f64> {
            let rows: Vec<usize> =
                (0..data.nrows()).filter(|&row| group.is_none_or(|group| test.groups[row] == *group)).collect();
            data.columns().into_iter().map(|edge| mean(rows.iter().map(|&row| edge[row]))).collect()
        };
        let figure = |title: &str, halves: [Vec<f64>; 2], caption: &str| {
            let scale =
                Scale::fitted(&halves.concat().iter().map(|&value| value as f32).collect::<Vec<_>>(), true, self.unit);
            Block::figure(
                title,
                matrix::draw(self.nodes, [&self.square(&halves[0]), &self.square(&halves[1])], &scale),
                caption,
            )
        };
        if test.kind == Kind::Mean {
            part.blocks.push(figure("Mean matrix", [mean_of(None), mean_of(None)], ""));
            return;
        }
        part.blocks.push(Block::Heading { text: format!("Contrast {}", test.title()) });
        let levels: Vec<&String> = test.groups.iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect();
        if let ([a, b], None) = (&levels[..], &test.session) {
            part.blocks.push(figure(
                "The groups' mean matrices",
                [mean_of(Some(a)), mean_of(Some(b))],
                &format!("Below the diagonal: {a}. Above: {b}."),
            ));
        }
        let Some((best_search, (_, best_size, _))) = best else {
            return part.blocks.push(Block::text("No edge is above the threshold."));
        };
        let mut ranked: Vec<_> = components().collect();
        ranked.sort_by(|(_, a), (_, b)| a.2.total_cmp(&b.2));
        let row = |(search, (component, size, p)): &(
            &restmap_stats::inference::Search,
            &(restmap_stats::forest::Component, f64, f64),
        )| {
            let counts = [self.node_count(&component.elements), component.elements.len()].map(Cell::from);
            [test.direction(search.sign).into(), search.threshold.into()]
                .into_iter()
                .chain(counts)
                .chain([(*size).into(), (*p).into()])
                .collect()
        };
        part.blocks.push(Block::table(
            ["strongest components", "threshold", "nodes", "edges", "size", "p FWE"],
            ranked.iter().take(5).map(row).collect(),
        ));
        for (search, (component, _, p)) in ranked.iter().take(found.clamp(usize::from(test.session.is_none()), 3)) {
            let edges: Vec<[usize; 2]> = component.elements.iter().map(|&edge| self.edges[edge]).collect();
            let verdict = if *p <= ALPHA { "" } else { ", not significant" };
            let title = format!(
                "{} at t > {}: {}, p = {}{verdict}",
                test.direction(search.sign),
                search.threshold,
                count(edges.len(), "edge"),
                short(*p)
            );
            part.blocks.push(Block::figure(
                &title,
                graph::draw(self.nodes, &edges),
                "A node's size shows its number of edges.",
            ));
        }
        if found > 0 || test.session.is_none() {
            let caption = format!(
                "The largest component's size in each rearrangement, for {} at t > {}.",
                test.direction(best_search.sign),
                best_search.threshold
            );
            part.blocks.push(Block::figure(
                "Null distribution",
                histogram(best_search.null.values(), "size", Some(*best_size)),
                &caption,
            ));
        }
    }
}

pub(super) fn analyse(
    context: &Context,
    measure: &Measure,
    nodes: &Nodes,
    underlay: Option<&restmap_core::image::Volume>,
) -> Result<Part> {
    let (analysis, network, mut part) = (context.analysis, Network::new(nodes, "Fisher's z"), Part::default());
    let (atlas, edges) = (measure.name.as_str(), &network.edges);
    let inference = context.settings.inference.for_species(analysis.records[0].recipe.species);
    let group_ica = context.settings.group_ica.as_ref().filter(|_| atlas == super::ica::NAME);
    let computed =
        group_ica.map(|settings| super::ica::analyse(context, measure, settings, underlay, &mut part)).transpose()?;
    let load = |observation: usize| {
        if let Some(matrices) = &computed {
            return Ok(edges.iter().map(|&edge| fisher_z(matrices[observation][edge]) as f32).collect());
        }
        let file = measure.files[observation].1;
        let matrix = restmap_io::matrix::read(&context.settings.source.output_dir.join(&file.path))?;
        ensure!(
            matrix.values.nrows() == nodes.names.len() && (matrix.names.is_empty() || matrix.names == nodes.names),
            "{} does not have the regions of {atlas}",
            file.path
        );
        Ok(edges.iter().map(|&[a, b]| fisher_z(matrix.values[[a, b]]) as f32).collect())
    };
    if edges.is_empty() {
        part.journal.note(format!("the atlas {atlas} has one region, so there is no edge to test"));
        return Ok(part);
    }
    let mut digest = Digest { motion: [f64::NAN; 3], spreads: Vec::new(), findings: Vec::new() };
    for tests in measure.tests.chunk_by(|a, b| a.rows == b.rows) {
        let data = assemble(&tests[0].rows, edges.len(), load)?;
        for test in tests {
            let stem = format!(
                "{}_",
                analysis.entities(test.session.as_deref(), &[("atlas", atlas), ("contrast", &test.contrast)])
            );
            let provenance = measure.provenance(test.rows.iter().flat_map(|row| row.observations()));
            let result = network.test(test, &data, &inference, (context.files, &stem), &provenance, &mut part)?;
            network.report(atlas, test, &data, &result, context.in_full, &mut part);
            digest.add(test, &data, &result, context.settings.design.group_by.is_some());
            if test.kind == Kind::Mean {
                let fd: Vec<f64> = test
                    .rows
                    .iter()
                    .map(|row| mean(row.observations().filter_map(|run| measure.files[run].0.qc.mean_fd)))
                    .collect();
                let effect = MotionEffect::new(&data, &fd, edges, &nodes.centres);
                digest.motion = effect.as_ref().map_or(digest.motion, |effect| {
                    [effect.median, effect.significant_share, effect.distance_dependence]
                });
                motion(context, &network, atlas, effect, &provenance, &mut part)?;
            }
        }
    }
    if !analysis.is_paired
        && let Some(retest) = retest::estimate(measure, edges.len(), load, &mut part.journal)?
    {
        for (stat, title, values) in &retest.figures {
            let (name, square) = (analysis.entities(None, &[("atlas", atlas), ("stat", stat)]), network.square(values));
            let sidecar = described(&format!("{title} of Fisher's z"), &retest.sidecar);
            context.files.put_table(&format!("{name}_relmat.tsv"), sidecar, &tsv::relation(&nodes.names, &square))?;
            if context.in_full && !stat.ends_with('1') {
                let top = if *stat == "icc" { 1.0 } else { quantile(values.iter().copied(), 0.98) };
                let scale = Scale { palette: Palette::Sequential, range: [0.0, top], unit: (*title).into() };
                let caption = format!("Mean over the edges: {}.", short(mean(values.iter().copied())));
                part.blocks.push(Block::figure(title, matrix::draw(nodes, [&square, &square], &scale), &caption));
            }
        }
    }
    part.digests.push(digest);
    if !part.blocks.is_empty() {
        part.blocks =
            vec![Block::Fold { title: format!("Matrices of {atlas}"), open: context.in_full, blocks: part.blocks }];
    }
    Ok(part)
}

/// QC-FC: how far each edge follows the subjects' motion.
fn motion(
    context: &Context,
    network: &Network,
    atlas: &str,
    effect: Option<MotionEffect>,
    provenance: &Value,
    part: &mut Part,
) -> Result<()> {
    let Some(effect) = effect else {
        part.journal.note("QC-FC needs at least three subjects with different mean FD");
        return Ok(());
    };
    part.journal
        .method("QC-FC is each edge's correlation over subjects with mean framewise displacement [@ciric2017].");
    let name = context.analysis.entities(None, &[("atlas", atlas), ("stat", "qcfc")]);
    let table = tsv::relation(&network.nodes.names, &network.square(&effect.r));
    context.files.put_table(
        &format!("{name}_relmat.tsv"),
        described("Each edge's correlation over subjects with mean FD", provenance),
        &table,
    )?;
    if context.in_full {
        let points =
            effect.lengths_mm.iter().copied().zip(effect.r.iter().copied()).step_by(effect.r.len().div_ceil(2500));
        let lines = Lines {
            tall: true,
            ..Lines::new(
                "length of the edge (mm)",
                "r with mean FD",
                vec![Trace { dots: true, ..Trace::new("", points) }],
            )
        };
        let caption = format!(
            "Median |r| {}, where chance gives {}; {}% of the edges have p < 0.05; rank correlation with length {}. Motion tends to raise short edges most.",
            short(effect.median),
            short(effect.median_by_chance),
            short(100.0 * effect.significant_share),
            short(effect.distance_dependence)
        );
        part.blocks.push(Block::figure("QC-FC", crate::report::chart::draw(&lines), &caption));
    }
    Ok(())
}
