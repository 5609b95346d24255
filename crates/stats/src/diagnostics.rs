//! What a test has to say about its own p-values, once it has seen the data.

use ndarray::{Array1, Array2, Axis};
use restmap_core::journal::Journal;
use restmap_core::numeric::summary::mean;
use restmap_core::text::short;

use crate::arrangements::Arrangements;
use crate::design::{Grouping, Test};
use crate::distribution::f_tail;
use crate::glm::pieces::Source;
use crate::glm::{Fit, rows_by_label};
use crate::inference::ALPHA;

/// Levels differ much in variance from this ratio on, if chance is ruled out at this level. restmap's own choices: a
/// smaller ratio hardly moves an error rate, and people differ in their noise within any level.
const LARGE_RATIO: f64 = 1.5;
const CHANCE: f64 = 0.01;
/// A level's variance is judged from this many rows on.
const FEWEST_ROWS: usize = 3;
/// A tested factor is safe from unequal variances while its largest level has less than so many times the rows of its
/// smallest.
const UNBALANCED: f64 = 1.5;
/// The variances are taken from at most this many elements, spread over all.
const MOST_ELEMENTS: usize = 4096;

pub(crate) fn remark(test: &Test, data: &Array2<f32>, fit: &Fit, arrangements: &Arrangements, journal: &mut Journal) {
    let model = &test.model;
    if model.needs_resampled_p() {
        journal.note(
            "p and z come from the t or F distribution, which is only a guide with blocks, families or variance \
             groups; go by the p-values from the arrangements, as all corrections do",
        );
        if arrangements.are_all() && (arrangements.count() as f64) < ALPHA.recip() {
            let arrangements = test.arrangements_in_words(arrangements);
            journal.warn(format!("{} cannot reach p = {ALPHA} with {arrangements}", test.title()));
        }
    }
    if test.design.structure.blocks.is_none() && !arrangements.flips_signs() {
        warn_of_variances(test, data, fit, journal);
    }
}

fn warn_of_variances(test: &Test, data: &Array2<f32>, fit: &Fit, journal: &mut Journal) {
    let factors: Vec<Grouping> = test.design.variables.iter().filter_map(|variable| variable.grouping()).collect();
    if factors.is_empty() {
        return;
    }
    let variances = row_variances(test, data, fit);
    for factor in &factors {
        let Some(noisiest) = noisiest_level(factor, &variances) else { continue };
        let name = &factor.name;
        let remedy = if !test.is_about(name) {
            format!("--blocks {name}, and for more power also --variance-groups {name}")
        } else if is_unbalanced(factor) {
            format!("--variance-groups {name}")
        } else {
            continue;
        };
        journal.warn(format!(
            "the variance differs between the levels of `{name}` by more than {} times, and is largest in {noisiest}. \
             Permuting across them can make p-values much too small: give {remedy}",
            short(LARGE_RATIO)
        ));
    }
}

/// Each row's mean squared residual, over what its leverage leaves of it. NaN where that is nothing.
fn row_variances(test: &Test, data: &Array2<f32>, fit: &Fit) -> Vec<f64> {
    let tested: Vec<usize> = (0..data.ncols()).filter(|&element| !fit.statistic[element].is_nan()).collect();
    let chosen: Vec<usize> = tested.iter().copied().step_by(tested.len().div_ceil(MOST_ELEMENTS).max(1)).collect();
    let data = Array2::from_shape_fn((data.nrows(), chosen.len()), |(row, place)| data[[row, chosen[place]]]);
    let source = Source { data: &data, observed: &vec![0.0; chosen.len()] };
    let residuals = test.model.scaled_residuals(source, 0..chosen.len());
    let leverages: Array1<f64> = test.model.basis.map_axis(Axis(1), |row| row.dot(&row));
    let of_row = |row: usize| {
        let present = residuals.row(row).into_iter().zip(data.row(row)).filter(|(_, value)| value.is_finite());
        let left = 1.0 - leverages[row];
        if left > 1e-6 { mean(present.map(|(residual, _)| residual * residual)) / left } else { f64::NAN }
    };
    (0..data.nrows()).map(of_row).collect()
}

/// The level of the largest variance, if the levels differ much. Chance is judged by an analysis of variance of the
/// rows' logarithms.
fn noisiest_level<'a>(factor: &'a Grouping, variances: &[f64]) -> Option<&'a str> {
    let mut levels = Vec::new();
    for (label, rows) in rows_by_label(&factor.labels) {
        let own: Vec<f64> = rows.iter().map(|&row| variances[row]).filter(|&variance| variance > 0.0).collect();
        if own.len() >= FEWEST_ROWS {
            levels.push((label, mean(own.iter().copied()), Vec::from_iter(own.iter().map(|variance| variance.ln()))));
        }
    }
    levels.sort_by(|(_, a, _), (_, b, _)| a.total_cmp(b));
    let [(_, smallest, _), .., (noisiest, largest, _)] = &levels[..] else { return None };

    let squares = |values: &[f64]| {
        let centre = mean(values.iter().copied());
        values.iter().map(|value| (value - centre).powi(2)).sum::<f64>()
    };
    let all: Vec<f64> = levels.iter().flat_map(|(_, _, logarithms)| logarithms).copied().collect();
    let within: f64 = levels.iter().map(|(_, _, logarithms)| squares(logarithms)).sum();
    let between_df = (levels.len() - 1) as f64;
    let within_df = (all.len() - levels.len()) as f64;
    let p = f_tail((squares(&all) - within) / between_df / (within / within_df), between_df, within_df);
    (largest / smallest > LARGE_RATIO && p < CHANCE).then(|| factor.levels[*noisiest].as_str())
}

fn is_unbalanced(factor: &Grouping) -> bool {
    let sizes: Vec<f64> = rows_by_label(&factor.labels).values().map(|rows| rows.len() as f64).collect();
    sizes.iter().any(|large| sizes.iter().any(|small| *large >= UNBALANCED * small))
}

#[cfg(test)]
mod tests {
    use restmap_core::journal::Kind;
    use restmap_core::numeric::random::Stream;

    use super::*;
    use crate::design::tests::{design, factor, test};

    #[test]
    fn a_noisier_site_is_named_and_equal_ones_are_not() {
        let design =
            design("group + site", 16, vec![factor("group", "abababababababab"), factor("site", "xxxxxxxxxxyyyyyy")]);
        let test = test(&design, "group").unwrap();
        let warnings = |noise_of_y: f64| {
            let mut random = Stream::new(0, "", 0);
            let value = |(row, _)| (random.normal() * if row < 10 { 1.0 } else { noise_of_y }) as f32;
            let data = Array2::from_shape_fn((16, 300), value);
            let mut journal = Journal::default();
            remark(&test, &data, &test.model.fit(&data), &test.arrangements(99, 0), &mut journal);
            journal.texts(Kind::Warning).concat()
        };
        assert!(warnings(1.5).contains("largest in y") && warnings(1.5).contains("--blocks site"));
        assert_eq!(warnings(1.0), "");
    }
}
