//! What sidecars, records and the dry run say of designs.

use restmap_core::text::short;
use restmap_stats::design::Test;
use serde::Serialize;

use crate::store::group::design::DesignOutline;

/// The dry run prints no more rows of a design matrix. restmap's own choice, for about a screen.
const MOST_PRINTED: usize = 40;

/// What every sidecar of a test says about it.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub(in crate::run::group) struct TestSidecar<'a> {
    test: String,
    positive_means: String,
    /// Where all subjects have the element.
    degrees_of_freedom: DegreesOfFreedom,
    subjects: Vec<String>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    left_out: &'a [String],
    model: String,
    design_columns: &'a [String],
    weights: Vec<Vec<f64>>,
    min_coverage: f64,
}

#[derive(Serialize)]
#[serde(untagged)]
enum DegreesOfFreedom {
    OfT(f64),
    OfF([f64; 2]),
    InWords(&'static str),
}

impl<'a> TestSidecar<'a> {
    pub(in crate::run::group) fn of(test: &'a Test) -> Self {
        let [effect_df, residual_df] = test.model.df();
        let degrees_of_freedom = if test.model.is_mixed() {
            DegreesOfFreedom::InWords("Satterthwaite, for each element")
        } else if test.model.estimates_df() {
            DegreesOfFreedom::InWords("Welch-Satterthwaite, for each element")
        } else if test.model.is_t() {
            DegreesOfFreedom::OfT(residual_df)
        } else {
            DegreesOfFreedom::OfF([effect_df, residual_df])
        };
        Self {
            test: test.description(),
            positive_means: test.direction(1.0),
            degrees_of_freedom,
            subjects: test.design.subjects().levels.iter().map(|subject| format!("sub-{subject}")).collect(),
            left_out: &test.design.left_out,
            model: test.design.formula.to_string(),
            design_columns: &test.columns,
            weights: test.weights.rows().into_iter().map(|row| row.to_vec()).collect(),
            min_coverage: test.design.min_coverage,
        }
    }
}

/// For `--dry-run`: each design's matrix, with the weights of its contrasts below it.
pub(in crate::run::group) fn describe(designs: &[DesignOutline]) -> String {
    let mut text = String::new();
    for design in designs {
        text += &format!("\nDesign {}: {}\n", design.model, design.sample);
        let line =
            |name: &str, values: &[f64]| [vec![name.to_owned()], values.iter().copied().map(short).collect()].concat();
        let mut lines = vec![[vec![String::new()], design.columns.clone()].concat()];
        lines.extend(design.rows().take(MOST_PRINTED).map(|(name, values)| line(name, values)));
        if design.row_names.len() > MOST_PRINTED {
            lines.push(vec![format!("and {} more", design.row_names.len() - MOST_PRINTED)]);
        }
        for contrast in &design.contrasts {
            lines.extend(contrast.weights.iter().map(|weights| line(&format!("contrast {}", contrast.title), weights)));
        }
        text += &aligned(&lines);
    }
    text
}

/// The first column to the left, and the others to the right.
fn aligned(lines: &[Vec<String>]) -> String {
    let width = |column: usize| lines.iter().filter_map(|line| line.get(column)).map(|cell| cell.chars().count()).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let mut text = String::new();
    for line in lines {
        for (column, (cell, &width)) in line.iter().zip(&widths).enumerate() {
            text += &if column == 0 { format!("  {cell:<width$}") } else { format!("  {cell:>width$}") };
        }
        text.push('\n');
    }
    text
}
