//! The values of a predictor or a grouping in each row of a design.

use anyhow::{Result, ensure};
use restmap_core::numeric::summary::mean;
use restmap_core::text::short;
use serde::Serialize;

use super::formula::{Predictor, Transform};

/// Values that differ by no more than this share of their size are the same but for rounding.
const ROUNDING: f64 = 1e-12;

/// Whether some values differ by more than their averaging can have made them.
pub fn varies(values: &[f64]) -> bool {
    values.iter().any(|value| (value - values[0]).abs() > ROUNDING * value.abs())
}

#[derive(Clone, Serialize)]
pub(super) enum Values {
    /// As they enter the design, with what was subtracted to centre them.
    Number { values: Vec<f64>, centre: f64 },
    /// For each level, its share in each row: 1 or 0, unless the row averages measurements of several levels.
    Factor { levels: Vec<String>, shares: Vec<Vec<f64>> },
}

#[derive(Clone, Serialize)]
pub struct Variable {
    pub(super) predictor: Predictor,
    pub(super) values: Values,
    /// Whether it holds the change between two paired conditions. That is not centred, so that the paired effect is the
    /// one where nothing changes.
    pub(super) is_change: bool,
}

impl Variable {
    /// `values` have been through the logarithm, if the predictor has one. A power is taken here.
    pub fn number(predictor: &Predictor, mut values: Vec<f64>, is_change: bool) -> Result<Self> {
        if is_change {
            ensure!(
                varies(&values),
                "`{predictor}` changes by {} in every subject, so it cannot be told from the paired effect\n  help: leave it out, or \
                 take a column with one value for each subject",
                short(values[0])
            );
        }
        let subtract_mean = |values: &mut [f64]| {
            let centre = if is_change { 0.0 } else { mean(values.iter().copied()) };
            values.iter_mut().for_each(|value| *value -= centre);
            centre
        };
        ensure!(varies(&values), "the design is singular: `{predictor}` is the same for all its subjects");
        let centre = subtract_mean(&mut values);
        if let Transform::Power(power) = predictor.transform {
            values.iter_mut().for_each(|value| *value = value.powi(power.into()));
            ensure!(varies(&values), "the design is singular: `{predictor}` is the same for all its subjects");
            subtract_mean(&mut values);
        }
        ensure!(values.iter().all(|value| (value * value).is_finite()), "`{predictor}` is too large to be fitted");
        Ok(Self { predictor: predictor.clone(), values: Values::Number { values, centre }, is_change })
    }

    /// `shares` has each level's share in each row.
    pub fn factor(column: &str, levels: Vec<String>, shares: Vec<Vec<f64>>, is_change: bool) -> Result<Self> {
        ensure!(
            shares.iter().any(|shares| varies(shares)),
            "the design is singular: `{column}` {} for all its subjects",
            if is_change { "changes in the same way" } else { "is the same" }
        );
        Ok(Self { predictor: Predictor::plain(column), values: Values::Factor { levels, shares }, is_change })
    }

    /// A factor with one level in each row.
    pub fn of_grouping(grouping: &Grouping) -> Result<Self> {
        let of_level = |level: usize| grouping.labels.iter().map(|&label| f64::from(label == level)).collect();
        let shares = (0..grouping.levels.len()).map(of_level).collect();
        Self::factor(&grouping.name, grouping.levels.clone(), shares, false)
    }

    /// None for a number.
    pub(super) fn levels(&self) -> &[String] {
        match &self.values {
            Values::Number { .. } => &[],
            Values::Factor { levels, .. } => levels,
        }
    }

    /// For a factor with one level in each row.
    pub(crate) fn grouping(&self) -> Option<Grouping> {
        let Values::Factor { levels, shares } = &self.values else { return None };
        let level_in = |row: usize| shares.iter().position(|shares| shares[row] == 1.0).filter(|_| !self.is_change);
        let labels = (0..shares[0].len()).map(level_in).collect::<Option<_>>()?;
        Some(Grouping { name: self.predictor.to_string(), levels: levels.clone(), labels })
    }
}

/// The rows, sorted into levels.
#[derive(Clone, Serialize)]
pub struct Grouping {
    pub name: String,
    pub levels: Vec<String>,
    /// For each row, the place of its level.
    pub labels: Vec<usize>,
}

impl Grouping {
    /// With the levels in the order in which they first occur.
    pub fn new<'a>(name: &str, of_rows: impl IntoIterator<Item = &'a str>) -> Self {
        let mut levels: Vec<String> = Vec::new();
        let mut labels = Vec::new();
        for level in of_rows {
            labels.push(levels.iter().position(|known| known == level).unwrap_or_else(|| {
                levels.push(level.into());
                levels.len() - 1
            }));
        }
        Self { name: name.into(), levels, labels }
    }

    pub fn level_of(&self, row: usize) -> &str {
        &self.levels[self.labels[row]]
    }
}
