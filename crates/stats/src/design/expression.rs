//! A contrast as the user writes it: `--contrast`.
//!
//! It is a weighted sum of *cells*. `ses[2]` is the model's mean at that level, `age` is a slope, and `group[a]:age` is
//! that slope at that level. Several sums with `;` between them are tested together.

use std::fmt;
use std::str::FromStr;

use anyhow::{Error, Result};
use restmap_core::text::short;
use serde::Serialize;

use super::cursor::Cursor;

/// restmap's own choice, far beyond any contrast, so that a product of sums stays small.
const MOST_CELLS: usize = 10_000;

/// A level of a factor, or the slope of a number.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(super) struct Reference {
    pub(super) variable: String,
    pub(super) level: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Cell {
    pub(super) weight: f64,
    /// None for a plain number.
    pub(super) references: Vec<Reference>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Expression {
    pub(super) text: String,
    /// Each is a sum.
    pub(super) rows: Vec<Vec<Cell>>,
}

impl FromStr for Expression {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut cursor = Cursor::new(text);
        let mut rows = Vec::new();
        while rows.is_empty() || cursor.take(';') {
            let start = cursor.here();
            let row = sum(&mut cursor)?;
            if row.iter().any(|cell| cell.references.is_empty()) {
                return Err(cursor.fault_from(start, "a number must multiply a level or a slope, as in 2 * ses[1]"));
            }
            if row.iter().any(|cell| !cell.weight.is_finite()) {
                return Err(cursor.fault_from(start, "a weight is not finite"));
            }
            rows.push(row);
        }
        cursor.finish()?;
        Ok(Self { text: text.trim().into(), rows })
    }
}

fn sum(cursor: &mut Cursor) -> Result<Vec<Cell>> {
    let mut cells = Vec::new();
    loop {
        let is_negative = cursor.take('-') || cursor.take('\u{2212}');
        if !is_negative && !cursor.take('+') && !cells.is_empty() {
            return Ok(cells);
        }
        let sign = if is_negative { -1.0 } else { 1.0 };
        cells.extend(product(cursor)?.into_iter().map(|cell| Cell { weight: sign * cell.weight, ..cell }));
    }
}

fn product(cursor: &mut Cursor) -> Result<Vec<Cell>> {
    let start = cursor.here();
    let mut cells = operand(cursor)?;
    loop {
        if cursor.take('/') {
            let divisor = cursor.number()?.ok_or_else(|| cursor.expected("a number"))?;
            cells.iter_mut().for_each(|cell| cell.weight /= divisor);
        } else if cursor.take('*') || cursor.take(':') {
            let right = operand(cursor)?;
            if cells.len() * right.len() > MOST_CELLS {
                return Err(cursor.fault_from(start, "this has too many parts"));
            }
            let joined =
                cells.iter().flat_map(|left| right.iter().map(|right| left.times(right))).collect::<Option<_>>();
            cells = joined.ok_or_else(|| cursor.fault_from(start, "a product can name each column once"))?;
        } else {
            return Ok(cells);
        }
    }
}

fn operand(cursor: &mut Cursor) -> Result<Vec<Cell>> {
    if let Some(opened) = cursor.open()? {
        let cells = sum(cursor)?;
        cursor.close(opened)?;
        return Ok(cells);
    }
    if let Some(weight) = cursor.number()? {
        return Ok(vec![Cell { weight, references: Vec::new() }]);
    }
    let variable = cursor.name()?.ok_or_else(|| cursor.expected("a level such as ses[1], a column or a number"))?;
    let level = if cursor.take('[') { Some(cursor.until(']')?.trim_matches(['"', '\'']).to_owned()) } else { None };
    Ok(vec![Cell { weight: 1.0, references: vec![Reference { variable: variable.into(), level }] }])
}

impl Cell {
    /// None if both name one variable.
    fn times(&self, other: &Self) -> Option<Self> {
        let is_own = |theirs: &Reference| self.references.iter().any(|own| own.variable == theirs.variable);
        let references = [&self.references[..], &other.references].concat();
        (!other.references.iter().any(is_own)).then_some(Self { weight: self.weight * other.weight, references })
    }
}

/// In words, without its sign.
impl fmt::Display for Cell {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if self.weight.abs() != 1.0 {
            write!(formatter, "{} times ", short(self.weight.abs()))?;
        }
        let mut slopes = Vec::new();
        let mut levels = Vec::new();
        for Reference { variable, level } in &self.references {
            match level {
                Some(level) => levels.push(format!("{variable} {level}")),
                None => slopes.push(variable.as_str()),
            }
        }
        if slopes.is_empty() {
            formatter.write_str("the mean")?;
        } else {
            write!(formatter, "the slope of {}", slopes.join(" by "))?;
        }
        if levels.is_empty() { Ok(()) } else { write!(formatter, " at {}", levels.join(" and ")) }
    }
}

impl Expression {
    pub(super) fn in_words(&self) -> String {
        let of_row = |cells: &Vec<Cell>| {
            let signed = |cell: &Cell| format!("{} {cell}", if cell.weight < 0.0 { "minus" } else { "plus" });
            Vec::from_iter(cells.iter().map(signed)).join(", ").trim_start_matches("plus ").to_owned()
        };
        Vec::from_iter(self.rows.iter().map(of_row)).join("; and of ")
    }

    pub(super) fn names(&self, variable: &str) -> bool {
        self.rows.iter().flatten().flat_map(|cell| &cell.references).any(|reference| reference.variable == variable)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_are_multiplied_out() {
        let words = |text: &str| text.parse::<Expression>().unwrap().in_words();
        assert_eq!(
            words("ses[3] - (ses[1] + ses[2]) / 2"),
            "the mean at ses 3, minus 0.5 times the mean at ses 1, minus 0.5 times the mean at ses 2"
        );
        assert_eq!(
            words("-(group[a] - group['b c']):age; 2 * age"),
            "minus the slope of age at group a, plus the slope of age at group b c; and of 2 times the slope of age"
        );
    }

    #[test]
    fn a_fault_is_pointed_at() {
        for [text, marks, message] in [
            ["ses[1] - 1", "^^^^^^^^^^", "must multiply"],
            ["ses[1] / ses[2]", "         ^", "a number must come"],
            ["ses[1] / 0", "^^^^^^^^^^", "not finite"],
            ["ses[1]:ses[2]", "^^^^^^^^^^^^^", "each column once"],
            ["ses[1] > ses[2]", "       ^", "an operator"],
            ["ses[1 - 2", "   ^", "not closed"],
            ["ses[1] -", "        ^", "a level such as"],
        ] {
            let error = text.parse::<Expression>().unwrap_err().to_string();
            assert!(error.contains(message) && error.ends_with(&format!("\n    {marks}")), "{error}");
        }
    }
}
