//! Random intercepts against lmerTest, and variance groups against R's `oneway.test`: see `references/models.R`.

use ndarray::Array2;
use restmap_io::table::Table;

use super::tests::{design, factor, grouping, number, test};
use super::{Design, Structure};

/// lmerTest takes its derivatives numerically, and ends its search at about this relative precision.
const TOLERANCE: f64 = 1e-3;

#[test]
fn f_and_its_degrees_of_freedom() {
    let rows = Table::parse(include_str!("../../references/input_visits.tsv"), "").unwrap();
    let expected = Table::parse(include_str!("../../references/models.tsv"), "").unwrap();
    let numbers = |name: &str| rows.numbers(rows.require(name).unwrap()).unwrap();
    let letters =
        |name: &str| String::from_iter(rows.rows.iter().map(|row| row.cells[rows.require(name).unwrap()].as_str()));
    let variables =
        vec![factor("ses", &letters("ses")), factor("group", &letters("group")), number("age", &numbers("age"))];

    assert_eq!(expected.rows.len(), 30);
    for row in &expected.rows {
        let [errors, model, response, term, f, df] = &row.cells[..] else { panic!("{row:?}") };
        let structure = match errors.as_str() {
            "intercept" => {
                Structure { random_intercept: Some(grouping("subject", &letters("subject"))), ..Structure::default() }
            }
            _ => Structure { variance_groups: Some(grouping("ses", &letters("ses"))), ..Structure::default() },
        };
        let design = Design { structure, min_coverage: 0.9, ..design(model, rows.rows.len(), variables.clone()) };
        let model = test(&design, term).unwrap().model;
        let values = numbers(response);
        let fit = model.fit(&Array2::from_shape_fn((values.len(), 1), |(row, _)| values[row] as f32));
        let found_f = if model.is_t() { fit.statistic[0].powi(2) } else { fit.statistic[0] };
        for (found, expected) in [(found_f, f), (fit.df[0], df)] {
            assert!((found / expected.parse::<f64>().unwrap() - 1.0).abs() < TOLERANCE, "{found} for {row:?}");
        }
    }
}
