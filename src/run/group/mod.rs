//! The group level: from the participant level's records to statistics and `group.html`.
//!
//! Everything that can be wrong with the input is found while planning, before any statistic is computed.

mod cohort;
mod comparison;
mod design;
mod exclusion;
mod files;
mod ica;
pub(crate) mod lesions;
mod maps;
pub(crate) mod nbs;
mod networks;
mod overview;
mod plan;
mod preprocessing;
mod retest;
mod sample;

use std::path::PathBuf;

use anyhow::Result;
pub(crate) use cohort::CohortSource;
pub(crate) use design::DesignSettings;
pub(crate) use ica::GroupIca;
use restmap_core::journal::{Journal, Kind, count};
use restmap_core::targets::Target;
use restmap_stats::inference::{Correction, Size};

use self::files::Files;
use self::plan::Analysis;
use self::sample::Sample;
use super::source::Source;
use super::{Outcome, stored};
use crate::report::methods::Methods;
use crate::report::page::{Block, Page};
use crate::report::viewer::{Layer, Viewer};
use crate::store::atomic::Claim;
use crate::store::derivative;
use crate::{Monitor, console};

/// The level at which reports call something significant.
const ALPHA: f64 = 0.05;

/// Each map in the viewer adds its whole file to the page.
const MOST_VIEWED: usize = 16;

const RESULT_COLUMNS: [&str; 7] =
    ["measure", "contrast", "session", "subjects", "largest statistic", "smallest corrected p", "found"];

/// How p-values are corrected.
#[derive(Clone)]
pub(crate) struct Inference {
    pub(crate) permutations: usize,
    pub(crate) seed: u64,
    pub(crate) corrections: Vec<Correction>,
    pub(crate) cluster_p: f64,
    pub(crate) nbs_thresholds: Vec<f64>,
    pub(crate) nbs_size: Size,
    pub(crate) nbs_threshold_free: bool,
}

impl Inference {
    /// With the species' usual NBS threshold, unless one was given.
    pub(crate) fn for_species(&self, species: restmap_core::species::Species) -> Self {
        let nbs_thresholds =
            if self.nbs_thresholds.is_empty() { vec![species.nbs_threshold()] } else { self.nbs_thresholds.clone() };
        Self { nbs_thresholds, ..self.clone() }
    }
}

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) source: Source,
    /// The labels of the pipelines to analyse; none stands for all.
    pub(crate) pipelines: Vec<String>,
    /// The maps to test, and `matrix`; none stands for all but the quality maps.
    pub(crate) maps: Vec<String>,
    /// The kinds of result to test, by the names of `--measures`; none stands for all.
    pub(crate) measures: Vec<String>,
    pub(crate) group_ica: Option<GroupIca>,
    pub(crate) cohort: CohortSource,
    pub(crate) design: DesignSettings,
    pub(crate) inference: Inference,
    /// The atlases that name the peaks of clusters.
    pub(crate) atlases: Vec<Target>,
    pub(crate) max_mean_fd_mm: Option<f64>,
    pub(crate) min_seconds: Option<f64>,
    pub(crate) exclude: Option<PathBuf>,
    pub(crate) overwrite: bool,
    pub(crate) dry_run: bool,
    pub(crate) reports_only: bool,
    /// These settings as a file for `--config`.
    pub(crate) replay: String,
}

/// What the tests of one analysis share.
struct Context<'a> {
    settings: &'a Settings,
    analysis: &'a Analysis<'a>,
    files: &'a Files<'a>,
    /// Whether tests without a finding get figures too.
    in_full: bool,
}

/// What the analysis of one map or matrix adds to the report.
#[derive(Default)]
struct Part {
    /// A row of the table of results for each test.
    rows: Vec<Vec<crate::report::page::Cell>>,
    blocks: Vec<Block>,
    /// The first maps for the viewer.
    layers: Vec<Layer>,
    /// One for each atlas.
    digests: Vec<networks::Digest>,
    journal: Journal,
}

pub(crate) fn run(settings: &Settings, monitor: &Monitor) -> Result<Outcome> {
    let (output, mut journal) = (&settings.source.output_dir, Journal::default());
    derivative::check_output_folder(output)?;
    let sample = Sample::load(settings, &mut journal)?;
    let cohort = cohort::Cohort::load(&settings.cohort, &settings.design, &sample.subjects(), &mut journal)?;
    let analyses = plan::analyses(settings, &sample, &cohort, &mut journal)?;
    log_journal(&journal);
    if settings.dry_run {
        analyses.iter().for_each(|analysis| console::print(&analysis.describe()));
        return Ok(Outcome::complete());
    }
    log::info!(
        "group level: {} of {}",
        count(sample.included().count(), "result"),
        count(sample.subjects().len(), "participant")
    );

    let claim = Claim::acquire(output, "group")?;
    let files = Files::new(&claim, "group/");
    let progress = monitor.meter("tests");
    let (mut sections, mut methods, mut later) = (Vec::new(), Methods::default(), Journal::default());
    stored::add_methods(&mut methods, sample.included());
    let mut viewer = Viewer::default();
    let (mut statistics, mut digests) = (journal.clone(), Vec::new());
    for (number, analysis) in analyses.iter().enumerate() {
        let in_full = number == 0 || analyses.len() <= 4 || analysis.is_paired;
        let context = Context { settings, analysis, files: &files, in_full };
        let part = analyse(&context, &|stage| progress.report_steps(stage, number, analyses.len()), &mut viewer)?;
        log::info!("[{}/{}] {}", number + 1, analyses.len(), analysis.title());
        later.append(&part.journal);
        digests.push(part.digests);
        let blocks = [vec![Block::table(RESULT_COLUMNS, part.rows)], part.blocks].concat();
        sections.push((
            analysis.title(),
            if in_full { blocks } else { vec![Block::Fold { title: "Results".into(), open: false, blocks }] },
        ));
    }
    let comparison = comparison::write(output, &analyses, &digests, &files, &mut later)?;
    statistics.append(&later);
    methods.add("Group statistics", &statistics);
    sample.write_table(&files, &cohort)?;
    files.settle_earlier(output, settings.overwrite && !settings.reports_only, &mut later);
    log_journal(&later);
    journal.append(&later);

    let mut page = Page::new("Group report", &count(sample.subjects().len(), "participant"));
    page.section("Sample and design", overview::summary(&sample, &cohort, &analyses, &journal));
    page.section("Motion and quality", overview::quality(&sample, &cohort));
    page.section("Comparing pipelines", comparison);
    sections.into_iter().for_each(|(title, blocks)| page.section(&title, blocks));
    page.section("Viewer", viewer.block()?);
    page.section("Methods", methods.blocks());
    let page = page.render()?;
    if settings.reports_only {
        claim.discard();
    } else {
        // The report goes first and comes back last, so that it never stands beside results that are not its own.
        claim.remove("group.html")?;
        files.commit()?;
        super::write_methods(output, &methods)?;
        super::write_settings(output, "group", &settings.replay)?;
    }
    claim.write("group.html", page.as_bytes())?;
    log::info!("the group report is {}", output.join("group.html").display());
    Ok(Outcome::complete())
}

fn log_journal(journal: &Journal) {
    journal.texts(Kind::Warning).iter().for_each(|text| log::warn!("{text}"));
    journal.texts(Kind::Note).iter().for_each(|text| log::info!("note: {text}"));
}

fn analyse(context: &Context, progress: &dyn Fn(&str) -> Result<()>, viewer: &mut Viewer) -> Result<Part> {
    let (mut whole, canvas) = (Part::default(), maps::Canvas::new(context)?);
    for measure in &context.analysis.measures {
        progress(&measure.name)?;
        let part = match &measure.nodes {
            None => maps::analyse(context, &canvas, measure)?,
            Some(nodes) => networks::analyse(context, measure, nodes, canvas.underlay.as_ref())?,
        };
        if !part.layers.is_empty() && viewer.maps.is_empty() {
            canvas.furnish(context, viewer)?;
        }
        viewer.maps.extend(part.layers.into_iter().take(MOST_VIEWED - viewer.maps.len()));
        whole.digests.extend(part.digests);
        whole.rows.extend(part.rows);
        whole.blocks.extend(part.blocks);
        whole.journal.append(&part.journal);
    }
    Ok(whole)
}
