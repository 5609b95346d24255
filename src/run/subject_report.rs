//! `sub-XX.html`, drawn from the output folder alone.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use rayon::prelude::*;
use restmap_core::image::{Mask, Volume};
use restmap_core::journal::{Kind, count};
use restmap_core::numeric::summary::{mean, quantile, variance};
use restmap_io::bids::name::Entities;
use restmap_io::bids::run::Failure;
use restmap_io::json;

use super::stored;
use crate::report::exhibit::Exhibit;
use crate::report::matrix;
use crate::report::measure::Measure;
use crate::report::methods::Methods;
use crate::report::page::{Block, Cell, Page};
use crate::report::raster::Palette;
use crate::report::slices::{Scale, Stage};
use crate::report::svg::short;
use crate::report::viewer::{Layer, Viewer};
use crate::store::atomic::Claim;
use crate::store::derivative::percent_encoded;
use crate::store::record::{self, Record, Role, StoredArtifact};

/// Writes the report of everything that the folder holds for a subject; false if that is nothing.
pub(super) fn write(output: &Path, subject: &str) -> Result<bool> {
    let name = format!("sub-{subject}");
    if !output.join(&name).is_dir() {
        return Ok(false);
    }
    // Taken before the records are read, so that of several processes the last to write has seen them all.
    let claim = Claim::acquire(output, &name)?;
    let (records, failures) = (Record::of_subject(output, subject)?, record::failures(output, Some(subject)));
    if records.is_empty() {
        return Ok(false);
    }
    let runs: Vec<&[Record]> = records.chunk_by(|a, b| a.run == b.run).collect();
    let mut page = Page::new(&name, &format!("Resting-state report: {}", count(runs.len(), "run")));
    page.section("Summary", summary(&records, &failures));
    let (figures, viewer) = rayon::join(
        || runs.iter().map(|run| run_blocks(output, run)).collect::<Result<Vec<_>>>(),
        || viewer(output, &records),
    );
    runs.iter().zip(figures?).for_each(|(run, blocks)| page.section(&run_title(&run[0].run, &records), blocks));
    page.section("Test–retest", retest(output, &records)?);
    page.section("Viewer", viewer?);
    let mut methods = Methods::default();
    stored::add_methods(&mut methods, &records);
    page.section("Methods", methods.blocks());
    claim.write(&format!("{name}.html"), page.render()?.as_bytes())?;
    Ok(true)
}

/// A run's name without what says nothing within this report.
fn run_title(run: &Entities, records: &[Record]) -> String {
    let constant = ["sub", "space", "res", "cohort"]
        .into_iter()
        .filter(|key| records.iter().all(|other| other.run.agrees_on(run, &[key])));
    run.without(&constant.collect::<Vec<_>>()).to_string().replace('_', " ")
}

fn summary(records: &[Record], failures: &[Failure]) -> Vec<Block> {
    let lines = |kind: Kind| {
        let mut found: Vec<(&Entities, &str, Vec<&str>)> = Vec::new();
        for record in records {
            for text in record.journal.texts(kind) {
                match found.iter_mut().find(|(run, known, _)| **run == record.run && *known == text) {
                    Some((.., pipelines)) => pipelines.push(&record.pipeline),
                    None => found.push((&record.run, text, vec![&record.pipeline])),
                }
            }
        }
        let line = |(run, text, pipelines): (&Entities, &str, Vec<&str>)| {
            let is_general = pipelines.len() == records.iter().filter(|record| record.run == *run).count();
            let which = if is_general { String::new() } else { format!(" ({})", pipelines.join(", ")) };
            format!("{}{which}: {text}", run_title(run, records))
        };
        found.into_iter().map(line).collect::<Vec<_>>()
    };
    let mut errors: Vec<String> = failures.iter().map(ToString::to_string).collect();
    for record in records {
        let name = format!("{} ({})", run_title(&record.run, records), record.pipeline);
        errors.extend(record.refusal.iter().map(|cause| format!("{name}: {cause}")));
        errors.extend(
            record
                .superseded_by(failures)
                .map(|_| format!("{name}: the results below are from an earlier call and out of date")),
        );
    }
    let mut blocks = Vec::from_iter(Block::notices("error", "Failures", errors));
    blocks.extend(Block::notices("warning", "Warnings", lines(Kind::Warning)));
    if blocks.is_empty() {
        blocks.push(Block::Notices { tone: "good", title: "No warnings".into(), lines: Vec::new() });
    }
    let header = [
        "run",
        "space",
        "pipeline",
        "TR (s)",
        "frames",
        "dummy",
        "censored",
        "kept (s)",
        "mean FD (mm)",
        "max FD (mm)",
        "tSNR",
        "degrees of freedom",
    ];
    let row = |record @ Record { qc, .. }: &Record| -> Vec<Cell> {
        let texts = [&run_title(&record.run, records), record.run.get("space").unwrap_or("n/a"), &record.pipeline]
            .map(Cell::from);
        let counts = [qc.n_frames, qc.n_dummy, qc.n_censored].map(Cell::from);
        let figures = [Some(qc.seconds_kept), qc.mean_fd, qc.max_fd, Some(qc.tsnr), qc.dof].map(Cell::from);
        texts.into_iter().chain([qc.repetition_time.into()]).chain(counts).chain(figures).collect()
    };
    blocks.push(Block::table(header, records.iter().map(row).collect()));
    blocks.extend(Block::notices("note", "Notes", lines(Kind::Note)));
    blocks
}

/// One run: its first pipeline in full, and of each other what differs.
fn run_blocks(output: &Path, records: &[Record]) -> Result<Vec<Block>> {
    let first = &records[0];
    let (brain, underlay) = rayon::join(
        || stored::brain_mask(output, first),
        || first.find(&Role::MeanImage).map(|file| stored::volume(output, file)).transpose(),
    );
    let (brain, underlay) = (brain?, underlay?);
    let stage = Stage::new(&brain, underlay.as_ref());
    let (mut blocks, mut shown_exhibits, mut shown_files) = (Vec::new(), Vec::new(), Vec::new());
    for (number, record) in records.iter().enumerate() {
        let mut is_new = |file: &StoredArtifact| {
            let identity = file.sha256.clone().unwrap_or_else(|| file.path.clone());
            let is_new = !shown_files.contains(&identity);
            shown_files.push(identity);
            is_new
        };
        let masks: Vec<_> =
            record.outputs.iter().filter(|file| matches!(&file.role, Role::Mask { label } if label != "GM")).collect();
        let has_new_mask = masks.iter().filter(|file| is_new(file)).count() > 0;
        let mut maps: Vec<_> = record
            .maps()
            .filter(|(_, file)| is_new(file))
            .map(|(name, file)| (Measure::named(name), name, file))
            .collect();
        maps.sort_by_key(|(measure, name, _)| (!measure.is_quality, !measure.comparable, *name));

        let (outlines, figures) = rayon::join(
            || has_new_mask.then(|| outlines(output, &stage, &masks)).transpose(),
            || {
                maps.par_iter()
                    .map(|(measure, name, file)| {
                        map_figure(&stage, &brain, &stored::volume(output, file)?, measure, name)
                    })
                    .collect::<Result<Vec<_>>>()
            },
        );
        let mut exhibits: Vec<Exhibit> = Vec::new();
        for file in record.outputs.iter().filter(|file| file.role == Role::Figures) {
            exhibits.extend(json::read::<Vec<Exhibit>>(&output.join(&file.path))?);
        }
        exhibits.retain(|exhibit| !shown_exhibits.contains(exhibit));
        let mut own: Vec<Block> = exhibits.iter().map(Exhibit::block).chain(outlines?).chain(figures?).collect();
        shown_exhibits.extend(exhibits);
        own.extend(
            record.find(&Role::Page).map(|file| Block::Link {
                text: "The independent components".into(),
                href: percent_encoded(&file.path),
            }),
        );
        for (atlas, file) in record.matrices() {
            let (r, nodes) = (stored::matrix(output, file)?, stored::nodes(output, record, atlas)?);
            anyhow::ensure!(r.nrows() == nodes.names.len(), "{} does not have the regions of its table", file.path);
            let scale = Scale { palette: Palette::Diverging, range: [-1.0, 1.0], unit: "Pearson's r".into() };
            own.push(Block::figure(
                &format!("Connectivity matrix, {atlas}"),
                matrix::draw(&nodes, [&r, &r], &scale),
                "Grey: not covered.",
            ));
        }
        if records.len() == 1 {
            return Ok(own);
        }
        let title = format!("Pipeline {}: {}", record.pipeline, record.recipe.description);
        blocks.push(Block::Fold { title: title.trim_end_matches(": ").into(), open: number == 0, blocks: own });
    }
    blocks.insert(0, Block::text("A figure that is the same for several pipelines is shown under the first of them."));
    Ok(blocks)
}

fn outlines(output: &Path, stage: &Stage, files: &[&StoredArtifact]) -> Result<Block> {
    let label =
        |file: &&StoredArtifact| if let Role::Mask { label } = &file.role { label.clone() } else { String::new() };
    let masks = files.iter().map(|file| Ok((label(file), stored::mask(output, file)?))).collect::<Result<Vec<_>>>()?;
    let sizes: Vec<String> = masks.iter().map(|(label, mask)| format!("{label} {}", mask.len())).collect();
    let caption = format!(
        "Voxels: {}. The tissue masks, from which regressors are taken, should stay clear of grey matter.",
        sizes.join(", ")
    );
    let masks: Vec<(&str, &Mask)> = masks.iter().map(|(label, mask)| (label.as_str(), mask)).collect();
    Ok(Block::figure("Masks on the mean image", stage.outlines(&masks).draw(), &caption))
}

fn map_figure(stage: &Stage, brain: &Mask, map: &Volume, measure: &Measure, name: &str) -> Result<Block> {
    let values = map.at(brain);
    let peak = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).filter(|_| name.starts_with("seed"));
    let focus = peak.map(|column| brain.grid().centre(brain.index(column)));
    let caption = format!("Median in the brain: {}.", short(quantile(values.iter().copied(), 0.5)));
    Ok(Block::figure(
        &measure.title,
        stage.map(map, &Scale::fitted(&values, measure.signed, measure.unit), focus),
        &caption,
    ))
}

/// The viewer with the first results, since each map adds its whole file to the page.
fn viewer(output: &Path, records: &[Record]) -> Result<Vec<Block>> {
    const MOST_MAPS: usize = 8;
    let layer = |name: &str, file: &StoredArtifact| -> Result<Layer> {
        let path = output.join(&file.path);
        Ok(Layer::from_file(name, &restmap_io::nifti::read_header(&path)?.grid, &std::fs::read(&path)?))
    };
    let first = &records[0].run;
    let maps = records
        .iter()
        .filter(|record| record.run.agrees_on(first, &["space"]))
        .flat_map(|record| record.maps().map(move |(name, file)| (record, Measure::named(name), file)));
    let mut viewer = Viewer::default();
    for (record, measure, file) in
        maps.filter(|(_, measure, _)| measure.comparable && !measure.is_quality).take(MOST_MAPS)
    {
        viewer.maps.push(layer(
            &format!("{} ({}, {})", measure.title, run_title(&record.run, records), record.pipeline),
            file,
        )?);
    }
    viewer.underlay = records[0].find(&Role::MeanImage).map(|file| layer("mean", file)).transpose()?;
    viewer.block()
}

/// The variance of each map over the runs of one task and space.
fn retest(output: &Path, records: &[Record]) -> Result<Vec<Block>> {
    let mut families = BTreeMap::<_, Vec<&Record>>::new();
    for record in records {
        let kind = record.run.only(&["task", "space", "cohort", "res"]);
        families.entry((kind, record.pipeline != "default", &record.pipeline)).or_default().push(record);
    }
    let mut blocks = Vec::new();
    for ((kind, _, pipeline), family) in families.iter().filter(|(_, family)| family.len() > 1) {
        let title = format!("{}, pipeline {pipeline}: {}", kind.only(&["task"]), count(family.len(), "run"));
        let first = &family[0].recipe;
        let own = if !are_aligned(output, family)? {
            vec![Block::text("These runs are each in a space of their own, so they are not compared.")]
        } else if family.iter().all(|record| record.recipe.computes_like(first)) {
            retest_figures(output, family)?
        } else {
            vec![Block::text("These runs were processed with different settings, so they are not compared.")]
        };
        blocks.push(Block::Fold { title, open: blocks.is_empty(), blocks: own });
    }
    Ok(blocks)
}

/// Whether a voxel is the same place in all runs. A session with its own anatomy has its own grid.
fn are_aligned(output: &Path, family: &[&Record]) -> Result<bool> {
    let Some(space @ ("T1w" | "T2w" | "boldref")) = family[0].run.get("space") else { return Ok(true) };
    let mut grids = Vec::new();
    for file in family.iter().filter_map(|record| record.mask("brain")) {
        grids.push(restmap_io::nifti::read_header(&output.join(&file.path))?.grid);
    }
    Ok(space != "boldref" && grids.iter().all(|grid| grid.matches(&grids[0])))
}

fn retest_figures(output: &Path, family: &[&Record]) -> Result<Vec<Block>> {
    let mut common = stored::brain_mask(output, family[0])?;
    for record in &family[1..] {
        common = common.subset(&common.columns_within(&stored::brain_mask(output, record)?));
    }
    let stage = Stage::new(&common, None);
    let figure = |name: &&str| -> Result<Option<Block>> {
        let files = family.iter().filter_map(|record| record.find(&Role::Map { measure: (*name).into() }));
        let maps = files.map(|file| Ok(stored::volume(output, file)?.at(&common))).collect::<Result<Vec<_>>>()?;
        let values: Vec<f32> =
            (0..common.len()).map(|column| variance(maps.iter().map(|map| map[column])) as f32).collect();
        let svg = stage.map(&common.unmask(&values), &Scale::fitted(&values, false, "variance"), None);
        let caption = format!(
            "The sample variance over {} runs. Mean in the brain: {}.",
            maps.len(),
            short(mean(values.iter().copied()))
        );
        Ok((maps.len() > 1)
            .then(|| Block::figure(&format!("Test–retest variance: {}", Measure::named(name).title), svg, &caption)))
    };
    let is_result = |name: &&str| Measure::named(name).comparable && !Measure::named(name).is_quality;
    let names: Vec<&str> = family[0].maps().map(|(name, _)| name).filter(is_result).collect();
    Ok(names.par_iter().map(figure).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}
