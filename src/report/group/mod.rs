//! The pages of the group level, of `restmap nbs`, `restmap glm` and `restmap lnm`.
//!
//! Each is drawn from the store alone: it gets a [`Reader`], and neither the flags nor the participants' results.

mod canvas;
mod comparison;
mod design;
mod lesions;
mod maps;
mod networks;
mod overview;

use anyhow::Result;
pub(crate) use lesions::lesion_page;
use restmap_core::journal::{Journal, Kind, count};

use self::canvas::Canvas;
use self::maps::MapFigures;
use self::networks::NetworkFigures;
use super::methods::Methods;
use super::page::{Block, Cell, Page};
use super::viewer::Viewer;
use crate::store::group::Reader;
use crate::store::group::contents::{AnalysisContents, GlmContents, GroupContents, MethodSentences, NbsContents};
use crate::store::group::summary::TestOutline;

/// With more analyses than this, only the first and the paired ones get all their figures. restmap's own choice, which
/// keeps the page of a set of pipelines small.
const MOST_IN_FULL: usize = 4;

/// The table that opens the results of an analysis, with a row for each test.
#[derive(Default)]
struct ResultsTable(Vec<Vec<Cell>>);

/// What that table says of a test.
struct Verdict {
    peak: Option<f64>,
    smallest_p: Option<f64>,
    found: String,
    is_significant: bool,
}

impl ResultsTable {
    fn add(&mut self, measure: &str, test: &TestOutline, verdict: Verdict) {
        self.0.push(vec![
            measure.into(),
            test.contrast.as_str().into(),
            test.session.as_deref().unwrap_or("all").into(),
            test.subjects.into(),
            verdict.peak.into(),
            verdict.smallest_p.into(),
            marked_if_significant(verdict.found.into(), verdict.is_significant),
        ]);
    }

    fn into_block(self) -> Block {
        let header =
            ["measure", "contrast", "session", "subjects", "largest statistic", "smallest corrected p", "found"];
        Block::table(header, self.0)
    }
}

fn marked_if_significant(cell: Cell, is_significant: bool) -> Cell {
    if is_significant { Cell { flag: Some("significant".into()), ..cell } } else { cell }
}

/// The blocks under a title that the reader can fold away; nothing if there are none.
fn folded(title: &str, open: bool, blocks: Vec<Block>) -> Option<Block> {
    if blocks.is_empty() { None } else { Some(Block::Fold { title: title.into(), open, blocks }) }
}

fn notices(journal: &Journal) -> Vec<Block> {
    let lines = |kind| journal.texts(kind).into_iter().map(String::from).collect();
    let warnings = Block::notices("warning", "Warnings", lines(Kind::Warning));
    let notes = Block::notices("note", "Notes", lines(Kind::Note));
    warnings.into_iter().chain(notes).collect()
}

pub(crate) fn methods(sentences: &MethodSentences) -> Methods {
    let mut methods = Methods::default();
    for paragraph in &sentences.0 {
        let mut journal = Journal::default();
        for sentence in &paragraph.sentences {
            journal.method(sentence);
        }
        for _ in 0..paragraph.runs {
            methods.add(&paragraph.heading, &journal);
        }
    }
    methods
}

/// `group.html`.
pub(crate) fn group_page(store: Reader) -> Result<String> {
    let contents: GroupContents = store.contents()?;
    let mut page = Page::new("Group report", &count(contents.sample.participants, "participant"));
    page.section("Sample and design", overview::sample_and_design(&contents));
    page.section("Motion and quality", overview::quality(&contents.sample.runs));
    if let Some(record) = &contents.comparison {
        page.section("Comparing pipelines", comparison::blocks(&store.summary(record)?));
    }
    let mut viewer = Viewer::default();
    for (number, analysis) in contents.analyses.iter().enumerate() {
        let in_full = number == 0 || contents.analyses.len() <= MOST_IN_FULL || analysis.is_paired;
        page.section(&analysis.title, analysis_blocks(store, analysis, in_full, &mut viewer)?);
    }
    page.section("Viewer", viewer.block()?);
    page.section("Methods", methods(&contents.methods).blocks());
    page.render()
}

/// `in_full` says whether tests without a finding get figures too.
fn analysis_blocks(
    store: Reader,
    analysis: &AnalysisContents,
    in_full: bool,
    viewer: &mut Viewer,
) -> Result<Vec<Block>> {
    let canvas = analysis.backdrop.as_ref().map(|record| Canvas::of_analysis(store, record)).transpose()?;
    let mut table = ResultsTable::default();
    let mut blocks = Vec::new();
    if let Some(canvas) = &canvas {
        // A map in the scan's own units is drawn only where there is nothing else to show.
        let has_comparable = !analysis.networks.is_empty() || analysis.maps.iter().any(|map| map.meaning.is_comparable);
        for map in &analysis.maps {
            let in_full = in_full && (map.meaning.is_comparable || !has_comparable);
            let figures = MapFigures { store, canvas, map, pipeline: Some(&analysis.pipeline), in_full };
            blocks.extend(folded(&map.meaning.title, in_full, figures.blocks(&mut table, viewer)?));
        }
    }
    for network in &analysis.networks {
        let figures = NetworkFigures::new(store, &network.nodes, in_full);
        let title = format!("Matrices of {}", network.atlas);
        blocks.extend(folded(&title, in_full, figures.of_atlas(network, canvas.as_ref(), &mut table)?));
    }
    blocks.insert(0, table.into_block());
    Ok(if in_full { blocks } else { Vec::from_iter(folded("Results", false, blocks)) })
}

/// `nbs.html`.
pub(crate) fn nbs_page(store: Reader) -> Result<String> {
    let contents: NbsContents = store.contents()?;
    let figures = NetworkFigures::new(store, &contents.nodes, true);
    let mut table = ResultsTable::default();
    let mut results = Vec::new();
    let tests = contents.tests.iter().map(|record| store.summary(record)).collect::<Result<Vec<_>>>()?;
    for test in &tests {
        results.extend(figures.of_test("matrix", test, &mut table));
    }
    let mut summary = notices(&contents.journal);
    summary.push(table.into_block());
    let mut methods = Methods::default();
    methods.add("Statistics", &contents.journal);

    let subtitle = format!("{} of {}", count(contents.subjects, "subject"), contents.table);
    let mut page = Page::new("Network-based statistic", &subtitle);
    page.section("Summary", summary);
    page.section("Design", design::blocks(tests.iter().map(|result| &result.test), &contents.designs));
    page.section("Results", results);
    page.section("Methods", methods.blocks());
    page.render()
}

/// `glm.html`.
pub(crate) fn glm_page(store: Reader) -> Result<String> {
    let contents: GlmContents = store.contents()?;
    let canvas = Canvas::of_mask(store, &contents.mask)?;
    let figures = MapFigures { store, canvas: &canvas, map: &contents.map, pipeline: None, in_full: true };
    let mut table = ResultsTable::default();
    let mut viewer = Viewer::default();
    let results = figures.blocks(&mut table, &mut viewer)?;
    let mut summary = notices(&contents.journal);
    summary.push(table.into_block());
    let tests = contents.map.tests.iter().map(|record| store.summary(record)).collect::<Result<Vec<_>>>()?;
    let mut methods = Methods::default();
    methods.add("Statistics", &contents.journal);

    let mut page =
        Page::new("General linear model", &format!("{} of {}", count(contents.subjects, "subject"), contents.table));
    page.section("Summary", summary);
    page.section("Design", design::blocks(tests.iter().map(|result| &result.test), &contents.designs));
    page.section("Results", results);
    page.section("Viewer", viewer.block()?);
    page.section("Methods", methods.blocks());
    page.render()
}
