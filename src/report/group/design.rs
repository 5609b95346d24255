//! The tests of a call in words, and its design matrices.

use restmap_core::journal::enumerate_some;
use restmap_draw::design;

use crate::report::page::{Block, Cell};
use crate::store::group::design::DesignOutline;
use crate::store::group::summary::TestOutline;

/// A page lists no more rows of a design matrix; its figure and `designmatrix.tsv` have all. restmap's own choice.
const MOST_LISTED_ROWS: usize = 40;

pub(super) fn blocks<'a>(tests: impl IntoIterator<Item = &'a TestOutline>, designs: &[DesignOutline]) -> Vec<Block> {
    let tests = Vec::from_iter(tests);
    // The words are too long for a cell, whose text does not wrap.
    let items = tests.iter().map(|test| format!("{}: the {}.", test.title, test.description)).collect();
    let rows = tests.into_iter().map(test_row).collect();
    let mut blocks = vec![Block::List { items }, Block::table(["contrast", "subjects", "degrees of freedom"], rows)];
    blocks.extend(designs.iter().map(fold));
    blocks.push(Block::text(
        "Each p-value is corrected within its own map or matrix, and not for the number of measures, pipelines and \
         contrasts.",
    ));
    blocks
}

fn test_row(test: &TestOutline) -> Vec<Cell> {
    let about = if test.estimates_df { "about " } else { "" };
    let df = match test.effect_df {
        Some(effect_df) => format!("{effect_df}, {about}{:.0}", test.residual_df),
        None => format!("{about}{:.0}", test.residual_df),
    };
    [test.title.clone(), test.subjects.to_string(), df].map(Cell::from).into()
}

fn fold(design: &DesignOutline) -> Block {
    let row = |name: &str, values: &[f64]| {
        [Cell::from(name)].into_iter().chain(values.iter().map(|&value| value.into())).collect()
    };
    let table =
        |first: &str, rows| Block::table([first].into_iter().chain(design.columns.iter().map(String::as_str)), rows);
    let weights = design
        .contrasts
        .iter()
        .flat_map(|contrast| contrast.weights.iter().map(|weights| row(&contrast.title, weights)));
    let rows = design.rows().take(MOST_LISTED_ROWS).map(|(name, values)| row(name, values));
    let caption = format!(
        "{}, from the top down. Red is positive and blue negative, with each column on its own scale. Each test's \
         designmatrix.tsv has all the numbers.",
        design.sample
    );
    let titles = Vec::from_iter(design.contrasts.iter().map(|contrast| &contrast.title));
    Block::Fold {
        title: format!("Design matrix of {}", enumerate_some(&titles)),
        open: false,
        blocks: vec![
            Block::figure(&design.model, design::draw(&design.columns, &design.values.0), &caption),
            table("contrast", weights.collect()),
            table("row", rows.collect()),
        ],
    }
}
