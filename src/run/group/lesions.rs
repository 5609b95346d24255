//! `restmap lnm`: lesion network mapping (Boes et al., 2015).

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use ndarray::Array2;
use rayon::prelude::*;
use restmap_core::domain::{Domain, Space};
use restmap_core::image::Mask;
use restmap_core::journal::{Journal, count};
use restmap_core::targets::Target;
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{Entities, bare, check_label, to_label};
use restmap_io::bids::run::{Failure, Run};
use restmap_io::table::Table;
use restmap_io::tsv::{self, Tsv};
use restmap_io::{beside, checksum, file_name, nifti};
use restmap_stats::arrangements::Arrangements;
use restmap_stats::distribution::{solve, t_two_sided};
use restmap_stats::inference::{Correction, Problem};
use serde_json::{Value, json};

use super::cohort::Cohort;
use super::design::{DesignSettings, Designer, Kind, Observation, assemble};
use super::files::{Files, described};
use super::{ALPHA, Inference, log_journal, overview};
use crate::Monitor;
use crate::report::methods::Methods;
use crate::report::page::{Block, Page};
use crate::report::raster::Palette;
use crate::report::slices::{Scale, Stage};
use crate::report::svg::short;
use crate::report::viewer::{Layer, Viewer};
use crate::run::participant::{self, SeedMaps};
use crate::run::source::Discovery;
use crate::run::{Outcome, write_methods};
use crate::store::atomic::Claim;
use crate::study::targets;

pub(crate) struct Settings {
    /// The normative dataset and its pipeline.
    pub(crate) participant: participant::Settings,
    /// Masks, or one table of them.
    pub(crate) lesions: Vec<PathBuf>,
    pub(crate) overlap_t: Option<f64>,
    pub(crate) design: DesignSettings,
    pub(crate) inference: Inference,
}

/// One lesion's running mean and sum of squared deviations over the subjects (Welford's method).
#[derive(Clone, Default)]
struct Network {
    subjects: usize,
    mean: Vec<f32>,
    squares: Vec<f32>,
    /// The sum over the current subject's runs, and their number.
    pending: (Vec<f32>, usize),
}

impl Network {
    fn add_run(&mut self, map: impl Iterator<Item = f32>) {
        match &mut self.pending {
            (sum, 0) => *sum = map.collect(),
            (sum, _) => sum.iter_mut().zip(map).for_each(|(sum, value)| *sum += value),
        }
        self.pending.1 += 1;
    }

    fn finish_subject(&mut self) {
        let (sum, runs @ 1..) = std::mem::take(&mut self.pending) else { return };
        self.subjects += 1;
        self.mean.resize(sum.len(), 0.0);
        self.squares.resize(sum.len(), 0.0);
        for ((mean, squares), sum) in self.mean.iter_mut().zip(&mut self.squares).zip(sum) {
            let (value, before) = (sum / runs as f32, *mean);
            *mean += (value - before) / self.subjects as f32;
            *squares += (value - before) * (value - *mean);
        }
    }

    fn t(&self) -> Vec<f64> {
        let n = self.subjects as f64;
        self.mean
            .iter()
            .zip(&self.squares)
            .map(|(&mean, &squares)| f64::from(mean) / (f64::from(squares) / (n - 1.0) / n).sqrt())
            .collect()
    }
}

/// A lesion's name and the path of its mask.
type Named = (String, PathBuf);

/// The lesions, and the table that listed them.
fn listed(arguments: &[PathBuf]) -> Result<(Vec<Named>, Option<Table>)> {
    let by_file = |path: &PathBuf| {
        let stem = nifti::stem(path).unwrap_or_default();
        (to_label(Entities::from(stem.clone()).get("sub").unwrap_or(&stem)), path.clone())
    };
    let [path] = arguments else { return Ok((arguments.iter().map(by_file).collect(), None)) };
    if nifti::stem(path).is_some() {
        return Ok((vec![by_file(path)], None));
    }
    let table = Table::read(path)?;
    let (name, mask) = (
        table.find_any(&SUBJECT_COLUMNS)?.map_or_else(|| table.require("participant_id"), Ok)?,
        table.require("lesion")?,
    );
    Ok((
        table
            .rows
            .iter()
            .map(|row| (bare("sub", &row.cells[name]).to_owned(), beside(path, &row.cells[mask])))
            .collect(),
        Some(table),
    ))
}

pub(crate) fn run(settings: &Settings, monitor: &Monitor) -> Result<Outcome> {
    let (output, mut journal, mut methods) =
        (&settings.participant.source.output_dir, Journal::default(), Methods::default());
    let (lesions, table) = listed(&settings.lesions)?;
    let names: Vec<&str> = lesions.iter().map(|(name, _)| name.as_str()).collect();
    for (number, name) in names.iter().enumerate() {
        check_label("lesion's name", name)?;
        ensure!(
            !names[..number].iter().any(|other| other.eq_ignore_ascii_case(name)),
            "two lesions are called `{name}`\n  help: name them in a table"
        );
    }
    ensure!(
        table.is_some() || settings.design.group_by.is_none(),
        "groups of lesions need a table with the columns participant_id, lesion and the group"
    );
    let cohort = Cohort::new(table.as_ref(), None, &settings.design, &names, &mut journal)?;
    let observations: Vec<_> = names
        .iter()
        .map(|name| Observation { entities: Entities::default().with("sub", name), mean_fd: None })
        .collect();
    let designer = Designer { observations: &observations, cohort: &cohort, settings: &settings.design };
    let tests = if settings.design.group_by.is_some() { designer.tests(None, &mut journal)? } else { Vec::new() };

    let mut normative = settings.participant.clone();
    let seed = |(name, path): &(String, PathBuf)| {
        Ok(Target::new(name, vec![targets::mask_node(name, path)?], file_name(path)))
    };
    normative.request = restmap_signal::measures::Request {
        seeds: lesions.par_iter().map(seed).collect::<Result<_>>()?,
        measures: ["seed".into()].into(),
        random_seed: normative.request.random_seed,
        ..Default::default()
    };
    let Discovery { found, links } = normative.source.discover()?;
    let (mut failures, mut networks, mut mask) = (found.failures, vec![Network::default(); names.len()], None::<Mask>);
    let (progress, mut sources, mut common) = (monitor.meter("runs"), Vec::new(), Vec::new());
    for runs in found.runs.chunk_by(|a, b| a.entities.subject() == b.entities.subject()) {
        for run in runs {
            match participant::seed_maps(&normative, &links, run, monitor)
                .and_then(|maps| add_run(run, &maps, &mut mask, &mut common, &mut networks).map(|()| maps.journal))
            {
                Ok(own) => {
                    own.texts(restmap_core::journal::Kind::Warning)
                        .iter()
                        .for_each(|text| journal.warn(format!("{}: {text}", run.entities)));
                    methods.add("The normative data", &own);
                    sources.push(links.uri(&run.scan[0]));
                    log::info!("[{}/{}] {}", sources.len(), found.runs.len(), run.entities);
                }
                Err(error) => failures.push(Failure::new(&run.entities, &error)),
            }
            progress.report_steps("", sources.len(), found.runs.len())?;
        }
        networks.par_iter_mut().for_each(Network::finish_subject);
    }
    let Some(mask) = mask else { return Ok(Outcome { done: 0, failures }) };
    failures.iter().for_each(|failure| journal.warn(format!("left out: {failure}")));
    let subjects = networks.iter().map(|network| network.subjects).max().unwrap_or(0);
    for ((network, name), (_, path)) in networks.iter_mut().zip(&names).zip(&lesions) {
        ensure!(
            network.subjects > 1,
            "the lesion {} lies at least half in the brain mask of {}, and a t test needs two",
            path.display(),
            count(network.subjects, "normative subject")
        );
        if network.subjects < subjects {
            journal.warn(format!(
                "the lesion {name} is under 50% covered in some subjects, and rests on {} of {subjects}",
                network.subjects
            ));
        }
        network.mean.iter_mut().zip(&common).filter(|(_, inside)| !**inside).for_each(|(mean, _)| *mean = f32::NAN);
    }

    let threshold = settings.overlap_t.unwrap_or_else(|| solve(0.001, |t| t_two_sided(t, subjects as f64 - 1.0)));
    journal.method(format!(
        "Each of {} seeded a Fisher z map in each of {}, whose runs were averaged [@boes2015]. Each lesion's network is the one-sample t of \
         those maps; the networks were thresholded at |t| > {} and counted in each voxel.",
        count(names.len(), "lesion"),
        count(subjects, "normative subject"),
        short(threshold)
    ));
    let pipeline = &normative.pipelines[0];
    let sidecar = json!({"Pipeline": pipeline.label, "Settings": pipeline.recipe, "OverlapThreshold": threshold, "Sources": sources});
    let claim = Claim::acquire(output, "lnm")?;
    let mut writer = Writer {
        files: Files::new(&claim, ""),
        mask: &mask,
        sidecar,
        pipeline: &pipeline.label,
        blocks: Vec::new(),
        viewer: Viewer::default(),
    };
    let signs = writer.lesions(&lesions, &networks, threshold)?;
    writer.overlap(None, &signs.iter().collect::<Vec<_>>())?;
    for level in &cohort.levels {
        let members =
            signs.iter().zip(&names).filter(|(_, name)| cohort.group_of(name) == Some(level)).map(|(signs, _)| signs);
        writer.overlap(Some(level), &members.collect::<Vec<_>>())?;
    }
    for test in tests.iter().filter(|test| test.kind != Kind::Mean) {
        let data = assemble(&test.rows, mask.len(), |lesion| Ok(networks[lesion].mean.clone()))?;
        writer.comparison(test, &data, &settings.inference, &mut journal)?;
    }
    writer.files.settle_earlier(output, normative.overwrite, &mut journal);
    log_journal(&journal);
    methods.add("Lesion network mapping", &journal);
    let mut page = Page::new(
        "Lesion network mapping",
        &format!("{} in {}", count(names.len(), "lesion"), count(subjects, "normative subject")),
    );
    page.section("Results", [overview::notices(&journal), writer.blocks].concat());
    page.section("Viewer", writer.viewer.block()?);
    page.section("Methods", methods.blocks());
    claim.remove("lnm.html")?;
    writer.files.commit()?;
    write_methods(output, &methods)?;
    claim.write("lnm.html", page.render()?.as_bytes())?;
    log::info!("the report is {}", output.join("lnm.html").display());
    Ok(Outcome { done: 1, failures })
}

/// Adds a run's maps on the first run's mask. `common` says which of its voxels lie in every mask.
fn add_run(
    run: &Run,
    own: &SeedMaps,
    mask: &mut Option<Mask>,
    common: &mut Vec<bool>,
    networks: &mut [Network],
) -> Result<()> {
    let mask = mask.get_or_insert_with(|| own.mask.clone());
    ensure!(
        own.mask.grid().matches(mask.grid()),
        "{} has {}, but the first scan has {}",
        run.scan[0].display(),
        own.mask.grid(),
        mask.grid()
    );
    let columns: Vec<Option<usize>> = mask.indices().map(|index| own.mask.column(index)).collect();
    common.resize(columns.len(), true);
    common.iter_mut().zip(&columns).for_each(|(inside, column)| *inside &= column.is_some());
    networks.par_iter_mut().enumerate().for_each(|(lesion, network)| {
        if let Some((_, map)) = own.maps.iter().find(|(seed, _)| *seed == lesion) {
            network.add_run(columns.iter().map(|column| column.map_or(0.0, |column| map[column])));
        }
    });
    Ok(())
}

struct Writer<'a> {
    files: Files<'a>,
    mask: &'a Mask,
    sidecar: Value,
    pipeline: &'a str,
    blocks: Vec<Block>,
    viewer: Viewer,
}

impl Writer<'_> {
    fn put(&self, start: &Entities, stat: &str, sidecar: Value, values: &[f64]) -> Result<()> {
        let elsewhere = f32::from(stat.starts_with("pf"));
        self.files.put_map(&start.with("stat", stat).with("desc", self.pipeline), sidecar, self.mask, values, elsewhere)
    }

    fn show(&mut self, title: &str, caption: &str, values: &[f32], scale: &Scale) -> Result<()> {
        self.blocks.push(Block::figure(
            title,
            Stage::new(self.mask, None).map(&self.mask.unmask(values), scale, None),
            caption,
        ));
        self.viewer.maps.push(Layer::new(title, &self.mask.unmask(values))?);
        Ok(())
    }

    /// Writes each lesion's maps, and returns on which side of the threshold each voxel lies.
    fn lesions(&self, lesions: &[(String, PathBuf)], networks: &[Network], threshold: f64) -> Result<Vec<Vec<i8>>> {
        let write = |((name, path), network): (&(String, PathBuf), &Network)| {
            let (start, t, mut sidecar) = (Entities::default().with("lesion", name), network.t(), self.sidecar.clone());
            sidecar["Lesion"] =
                json!({"File": file_name(path), "Checksum": checksum::of_file(path)?, "Subjects": network.subjects});
            self.put(
                &start,
                "mean",
                described("The mean of Fisher's z over the normative subjects", &sidecar),
                &network.mean.iter().map(|&z| z.into()).collect::<Vec<_>>(),
            )?;
            self.put(&start, "t", described("The one-sample t of Fisher's z", &sidecar), &t)?;
            Ok(t.iter().map(|&t| i8::from(t > threshold) - i8::from(t < -threshold)).collect())
        };
        let signs: Vec<Vec<i8>> = lesions.par_iter().zip(networks).map(write).collect::<Result<_>>()?;
        let mut table = Tsv::new(["lesion", "file", "n_subjects", "n_positive", "n_negative"]);
        for (((name, path), network), signs) in lesions.iter().zip(networks).zip(&signs) {
            let counts = [
                network.subjects,
                signs.iter().filter(|&&sign| sign > 0).count(),
                signs.iter().filter(|&&sign| sign < 0).count(),
            ];
            table.row([name.clone(), file_name(path)].into_iter().chain(counts.map(|count| tsv::number(count as f64))));
        }
        self.files.put_table(
            "lesions.tsv",
            described("Each lesion's subjects, and its network's voxels beyond the threshold", &self.sidecar),
            &table.into_bytes(),
        )?;
        Ok(signs)
    }

    fn overlap(&mut self, group: Option<&String>, signs: &[&Vec<i8>]) -> Result<()> {
        let start = group.map_or_else(Entities::default, |group| Entities::default().with("group", &to_label(group)));
        for (sign, word) in [(1, "positive"), (-1, "negative")] {
            let mut counts = vec![0.0_f32; self.mask.len()];
            signs.iter().for_each(|signs| {
                counts.iter_mut().zip(*signs).for_each(|(count, &own)| *count += f32::from(own == sign))
            });
            let description = format!("The number of lesions whose network is {word} beyond the threshold");
            self.put(
                &start,
                &format!("overlap{word}"),
                described(&description, &self.sidecar),
                &counts.iter().map(|&count| count.into()).collect::<Vec<_>>(),
            )?;
            let scale = Scale {
                palette: Palette::Sequential,
                range: [0.0, counts.iter().copied().fold(1.0, f32::max).into()],
                unit: "lesions".into(),
            };
            let title = format!(
                "Overlap of the {word} networks{}",
                group.map_or_else(String::new, |group| format!(", {group}"))
            );
            self.show(&title, &format!("Of {}.", count(signs.len(), "lesion")), &counts, &scale)?;
        }
        Ok(())
    }

    fn comparison(
        &mut self,
        test: &super::design::Test,
        data: &Array2<f32>,
        inference: &Inference,
        journal: &mut Journal,
    ) -> Result<()> {
        let arrangements = Arrangements::new(&test.model, inference.permutations, inference.seed, &test.title());
        let result = Problem { model: &test.model, arrangements: &arrangements, data }.map(
            &Domain::of_voxels(self.mask.clone(), Space::default()),
            &[Correction::Max, Correction::Fdr],
            inference.cluster_p,
        );
        journal.method(format!("{} Its subjects are the lesions' mean z maps, and p was corrected by the maximum statistic [@nichols2002].", test.sentence(&arrangements)));
        let (start, p) =
            (Entities::default().with("contrast", &test.contrast), result.p_max.context("it was asked for")?);
        let statistic = if test.model.is_t() { "t" } else { "f" };
        for (stat, values) in [
            ("effect", &result.fit.effect),
            (statistic, &result.fit.statistic),
            ("pfwe", &p),
            ("pfdr", &result.p_fdr.unwrap_or_default()),
        ] {
            self.put(
                &start,
                stat,
                described(&format!("{stat} between the lesions' mean z maps"), &test.sidecar()),
                values,
            )?;
        }
        let values: Vec<f32> = result.fit.statistic.iter().map(|&value| value as f32).collect();
        let caption = format!(
            "Not thresholded; red is {}. {} at FWE {ALPHA}.",
            test.directions[0],
            count(p.iter().filter(|&&p| p <= ALPHA).count(), "voxel")
        );
        self.show(&format!("Contrast {}", test.contrast), &caption, &values, &Scale::fitted(&values, true, statistic))
    }
}
