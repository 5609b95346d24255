//! The group level: from the participant level's records to stored statistics, and from those to `group.html`.
//!
//! 1. [`sample`] and [`cohort`] say which runs take part, and what is known of their subjects.
//! 2. [`analysis`] sorts them by task, space and pipeline, and [`design`] gives each measure its tests. Everything that
//!    can be wrong with the input is found by then, before any statistic is computed.
//! 3. [`maps`], [`networks`] and [`comparison`] hand them to the methods of `restmap_stats`, unless the store holds
//!    current results.
//! 4. The report draws what the store holds.
//!
//! [`nbs`], [`glm`] and [`lesions`] are commands of their own, which go the same way from other input.

mod analysis;
mod backdrop;
mod checks;
mod cohort;
mod comparison;
mod coverage;
mod design;
mod exclusion;
pub(crate) mod glm;
mod ica;
mod inputs;
pub(crate) mod lesions;
mod listing;
mod maps;
mod measures;
pub(crate) mod nbs;
mod networks;
mod overview;
mod preprocessing;
mod present_inputs;
mod protocols;
mod retest;
mod sample;
mod settings;
mod unused;
mod updater;

use crate::store::group::design::DesignOutline;
use restmap_io::bids::name::Entities;
use std::path::Path;

use anyhow::{Result, ensure};
pub(crate) use cohort::CohortSource;
pub(crate) use design::{DesignSettings, MEAN_FD, parse_contrast};
pub(crate) use ica::GroupIca;
pub(crate) use listing::ListedStudy;
pub(crate) use measures::MATRICES;
use restmap_core::journal::{Journal, Kind, count};
pub(crate) use settings::{Inference, Settings};
pub(crate) use unused::Tested;

use self::analysis::Analysis;
use self::backdrop::Atlases;
use self::cohort::{Cohort, Sources};
use self::design::outline;
use self::networks::Findings;
use self::sample::Sample;
use self::updater::Updater;
use super::{Outcome, write_methods};
use crate::report::group as report;
use crate::store::derivative::check_output_folder;
use crate::store::group::contents::{AnalysisContents, GroupContents, MethodSentences};
use crate::store::group::{GroupStore, Layout};
use crate::store::record::Record;
use crate::store::{names, read};
use crate::{Monitor, console};

pub(crate) fn run(settings: &Settings, monitor: &Monitor) -> Result<Outcome> {
    let output = &settings.source.output_dir;
    check_output_folder(output)?;
    if settings.reports_only && !settings.dry_run {
        redraw(output)?;
        return Ok(Outcome::complete());
    }

    let mut journal = Journal::default();
    let mut sample = logged(&mut journal, |journal| Sample::load(settings, journal))?;
    let cohort = logged(&mut journal, |journal| load_cohort(settings, &sample.scans(), journal))?;
    sample.leave_out_incomplete(&cohort)?;
    let analyses = logged(&mut journal, |journal| analysis::plan(settings, &sample, &cohort, journal))?;
    unused::warn(settings, &analyses);
    if settings.dry_run {
        for analysis in &analyses {
            console::print(&analysis.describe());
        }
        console::print(&outline::describe(&DesignOutline::of(analyses.iter().flat_map(Analysis::tests))));
        return Ok(Outcome::complete());
    }
    let namings = cohort.namings(analyses.iter().flat_map(Analysis::tests));
    if !settings.overwrite {
        names::check(output, &namings)?;
    }
    names::note(output, &namings)?;
    let results = count(sample.included().count(), "result");
    log::info!("group level: {results} of {}", count(sample.subjects().len(), "participant"));

    let mut store = GroupStore::open(output, Layout::GROUP, settings.overwrite)?;
    let test_count = analyses.iter().flat_map(Analysis::tests).count();
    let updater = Updater::new(&mut store, monitor, test_count);
    let contents = update(settings, &sample, &cohort, &analyses, journal, updater)?;
    write_methods(output, &report::methods(&contents.methods))?;
    settings.replay.save(output, "group")?;
    store.write_contents(&contents)?;
    draw(&store)?;
    Ok(Outcome::complete())
}

fn load_cohort(settings: &Settings, scans: &[Entities], journal: &mut Journal) -> Result<Cohort> {
    Cohort::load(Sources::new(&settings.cohort, scans), &settings.design, journal)
}

/// For a call that is yet to run: a warning if its groups or covariates cannot be had for these scans. It is no error,
/// since the table may be finished in the meantime, and some subjects may be left out.
pub(crate) fn warn_of_cohort(settings: &Settings, scans: &[Entities]) {
    if let Err(error) = load_cohort(settings, scans, &mut Journal::default()) {
        log::warn!("as things stand, the group level will fail: {error:#}");
    }
}

/// Brings every result of the call up to date. `journal` is that of the planning.
fn update(
    settings: &Settings,
    sample: &Sample,
    cohort: &Cohort,
    analyses: &[Analysis],
    mut journal: Journal,
    mut updater: Updater,
) -> Result<GroupContents> {
    let mut listed = Vec::new();
    let mut members = Vec::new();
    for (number, analysis) in analyses.iter().enumerate() {
        let (contents, findings) = update_analysis(settings, analysis, &mut updater)?;
        listed.push(contents);
        members.push(comparison::Member::new(analysis, findings));
        log::info!("[{}/{}] {}", number + 1, analyses.len(), analysis.title());
    }
    let comparison = comparison::update(&members, &mut updater)?;
    overview::update_table(sample, cohort, &mut updater)?;
    updater.finish(&mut journal)?;

    let mut methods = MethodSentences::default();
    for record in sample.included().flat_map(Record::labelled_parts) {
        methods.add(&format!("Pipeline {}", record.pipeline), &record.journal);
    }
    methods.add("Group statistics", &journal);
    Ok(GroupContents {
        journal,
        sample: overview::of_sample(sample, cohort),
        tests: overview::distinct_tests(analyses),
        designs: DesignOutline::of(analyses.iter().flat_map(Analysis::tests)),
        analyses: listed,
        comparison,
        methods,
    })
}

/// Returns also what the tests on the first atlas found, by which pipelines are compared.
fn update_analysis(
    settings: &Settings,
    analysis: &Analysis,
    updater: &mut Updater,
) -> Result<(AnalysisContents, Findings)> {
    let mut contents = AnalysisContents {
        title: analysis.title(),
        pipeline: analysis.pipeline.clone(),
        is_paired: analysis.is_paired,
        backdrop: None,
        maps: Vec::new(),
        networks: Vec::new(),
    };
    if let Some(domain) = &analysis.domain {
        let atlases = Atlases::on(domain, &settings.atlases, &mut updater.journal)?;
        contents.backdrop = Some(backdrop::update(analysis, domain, &atlases, updater)?);
        let inference = settings.inference.of_maps();
        for measure in &analysis.maps {
            contents.maps.push(maps::update(analysis, measure, domain, &atlases, &inference, updater)?);
        }
    }
    let mut first_findings = None;
    for network in &analysis.networks {
        let (listed, findings) = networks::update(settings, analysis, network, updater)?;
        contents.networks.push(listed);
        first_findings = first_findings.or(findings);
    }
    Ok((contents, first_findings.unwrap_or_default()))
}

/// `--reports-only`: the page of the last call, whichever flags that had.
fn redraw(output: &Path) -> Result<()> {
    read::subjects(output)?;
    let store = GroupStore::open(output, Layout::GROUP, false)?;
    if store.has_contents() {
        let finished = read::modified(&output.join("logs/settings-group.toml"));
        if finished.is_some_and(|time| read::has_results_after(output, time)) {
            log::warn!(
                "some participants' results are newer than the group's, which are drawn as they are; run the group \
                 level without --reports-only to bring them up to date"
            );
        }
        return draw(&store);
    }
    let page = output.join(Layout::GROUP.page());
    let saved = output.join("logs/settings-group.toml");
    let mut help = String::from("help: run the group level without --reports-only");
    if saved.is_file() {
        help += &format!("; --config {} repeats the last call that finished", saved.display());
    }
    ensure!(page.is_file(), "{} holds no stored group results to draw\n  {help}", output.display());
    // Computing them again would draw the participants' results of today beside the group's maps of that day.
    log::warn!(
        "{} is left as it is, since the release that wrote it did not store what its figures show\n  {help}",
        page.display()
    );
    Ok(())
}

fn draw(store: &GroupStore) -> Result<()> {
    let page = store.write_page(&report::group_page(store.reader())?)?;
    log::info!("the group report is {}", page.display());
    Ok(())
}

/// Does some work, and logs what that has added to the journal even if it fails: a warning often explains the error.
fn logged<T>(journal: &mut Journal, work: impl FnOnce(&mut Journal) -> Result<T>) -> Result<T> {
    let known = journal.0.len();
    let outcome = work(journal);
    log_journal(&Journal(journal.0[known..].to_vec()));
    outcome
}

fn log_journal(journal: &Journal) {
    for text in journal.texts(Kind::Warning) {
        log::warn!("{text}");
    }
    for text in journal.texts(Kind::Note) {
        log::info!("note: {text}");
    }
}
