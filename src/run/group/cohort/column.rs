//! From the cells of a column to numbers or categories.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, anyhow, ensure};
use restmap_core::journal::{Journal, enumerate_some};
use restmap_io::bids::name::Entities;
use restmap_io::table::parse_number;
use unicode_normalization::UnicodeNormalization;

use super::sheet::Cell;
use super::sources::Found;

/// A covariate beyond this counts as infinite. restmap's own choice, far from both real values and overflow.
const LARGEST_NUMBER: f64 = 1e30;

/// Whole numbers in a column with such a name stand for categories more often than not.
const NAMES_OF_CATEGORIES: [&str; 8] = ["site", "scanner", "center", "centre", "batch", "family", "group", "cohort"];

/// A value for each scan.
pub(in crate::run::group) enum Values {
    Numbers(Vec<Option<f64>>),
    Levels(Vec<Option<String>>),
    /// It comes from each result, since pipelines can differ in it.
    MeanFd,
}

impl Values {
    pub(super) fn is_empty_for(&self, scan: usize) -> bool {
        match self {
            Self::Numbers(values) => values[scan].is_none(),
            Self::Levels(values) => values[scan].is_none(),
            Self::MeanFd => false,
        }
    }
}

pub(super) struct Column<'a> {
    pub(super) name: &'a str,
    pub(super) found: Found<'a>,
    pub(super) scans: &'a [Entities],
    /// `--missing-values`.
    pub(super) codes: &'a [String],
}

impl Column<'_> {
    /// Without those that are empty or hold a code for that.
    fn filled<'a>(&self, cells: &[Option<Cell<'a>>]) -> Vec<Option<(Cell<'a>, &'a str)>> {
        let is_code = |text: &str| {
            let is_same_number = |code: &str| parse_number(code).is_some_and(|code| parse_number(text) == Some(code));
            self.codes.iter().any(|code| code.eq_ignore_ascii_case(text) || is_same_number(code))
        };
        cells.iter().map(|&cell| Some((cell?, cell?.text().filter(|text| !is_code(text))?))).collect()
    }

    /// Spellings that differ only in letter case or in how accents are encoded are one category.
    pub(super) fn categories(&self, journal: &mut Journal) -> Vec<Option<String>> {
        let cells = match &self.found {
            Found::Labels(labels) => return labels.clone(),
            Found::Cells(cells) => self.filled(cells),
        };
        let mut counts = BTreeMap::<&str, usize>::new();
        for (_, text) in cells.iter().flatten() {
            *counts.entry(text).or_default() += 1;
        }
        let mut spellings = BTreeMap::<String, Vec<&str>>::new();
        for &text in counts.keys() {
            spellings.entry(text.to_lowercase().nfkc().collect()).or_default().push(text);
        }
        let mut usual_spellings = BTreeMap::new();
        for alike in spellings.values() {
            let usual = alike.iter().copied().max_by_key(|spelling| counts[spelling]).unwrap_or_default();
            for &text in alike {
                usual_spellings.insert(text, usual);
                if text != usual {
                    journal.warn(format!("`{text}` in the column `{}` was taken as `{usual}`", self.name));
                }
            }
        }
        for text in
            counts.keys().filter(|text| parse_number(text).is_some_and(|number| number <= -99.0 && is_code(number)))
        {
            let has_it = |scan: usize| cells[scan].is_some_and(|(_, own)| own == *text);
            self.warn_of_code(text, "a category", has_it, journal);
        }
        cells.iter().map(|cell| cell.map(|(_, text)| usual_spellings[text].to_owned())).collect()
    }

    /// A column without any number is categorical in any case.
    pub(super) fn covariate(&self, is_categorical: bool, journal: &mut Journal) -> Result<Values> {
        let Found::Cells(cells) = &self.found else { return Ok(Values::Levels(self.categories(journal))) };
        let cells = self.filled(cells);
        if is_categorical || cells.iter().flatten().all(|(_, text)| parse_number(text).is_none()) {
            return Ok(Values::Levels(self.categories(journal)));
        }
        let name = self.name;
        let number = |(Cell { table, row, column }, text): (Cell, &str)| {
            let value = table.number(row, column).map_err(|error| {
                anyhow!(
                    "{error}\n  help: if `{name}` holds categories, pass --categorical {name}; if this stands for a \
                     missing value, pass --missing-values '{text}'"
                )
            })?;
            ensure!(value.abs() < LARGEST_NUMBER, "{}: the value is not finite", table.locate(row, column));
            Ok(value)
        };
        let values: Vec<Option<f64>> =
            cells.into_iter().map(|cell| cell.map(number).transpose()).collect::<Result<_>>()?;
        self.warn_of_numbers(&values, journal);
        Ok(Values::Numbers(values))
    }

    fn warn_of_numbers(&self, values: &[Option<f64>], journal: &mut Journal) {
        let mut distinct: Vec<f64> = values.iter().flatten().copied().collect();
        distinct.sort_by(f64::total_cmp);
        distinct.dedup();
        for code in suspected_codes(&distinct) {
            self.warn_of_code(&code.to_string(), "a number", |scan| values[scan] == Some(code), journal);
        }
        let name = self.name;
        let lowercase = name.to_lowercase();
        let is_named_so =
            lowercase.split(['_', '.', ' ']).all(|word| NAMES_OF_CATEGORIES.contains(&word) || word == "id");
        if is_named_so && distinct.len() > 2 && distinct.iter().all(|value| value.fract() == 0.0) {
            journal.warn(format!(
                "`{name}` is fitted as a slope; if its numbers are categories, pass --categorical {name}"
            ));
        }
    }

    fn warn_of_code(&self, code: &str, taken_as: &str, has_it: impl Fn(usize) -> bool, journal: &mut Journal) {
        let having = (0..self.scans.len()).filter(|&scan| has_it(scan));
        let subjects = BTreeSet::from_iter(having.map(|scan| format!("sub-{}", self.scans[scan].subject())));
        journal.warn(format!(
            "`{}` is {code} for {}, and that is used as {taken_as}; if it stands for a missing value, pass \
             --missing-values {code}",
            self.name,
            enumerate_some(&Vec::from_iter(subjects))
        ));
    }
}

/// Whether a number is written as databases write a missing value: -1, or one of the digits 6 to 9 over and over.
fn is_code(number: f64) -> bool {
    let digits = number.abs().to_string();
    let is_repeated = |digit: char| digits.chars().all(|own| own == digit);
    number == -1.0 || number == -9.0 || digits.len() > 1 && ['6', '7', '8', '9'].into_iter().any(is_repeated)
}

/// Those of some ascending values that look like codes, and lie farther from the others than those spread, or below 0
/// where no other does.
fn suspected_codes(distinct: &[f64]) -> Vec<f64> {
    let (codes, others): (Vec<f64>, Vec<f64>) = distinct.iter().partition(|&&value| is_code(value));
    let (Some(&lowest), Some(&highest)) = (others.first(), others.last()) else { return Vec::new() };
    let spread = highest - lowest;
    let is_apart = |code: f64| code < lowest - spread || code > highest + spread || code < -1.0 && lowest >= 0.0;
    // Two values can be any coding of two categories, such as 1 and -1.
    codes.into_iter().filter(|&code| is_apart(code) && (distinct.len() > 2 || code.abs() > 99.0)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_are_told_from_values_by_their_distance() {
        assert_eq!(suspected_codes(&[-9999.0, 88.0, 91.0, 99.0, 130.0, 999.0]), [-9999.0, 999.0]);
        assert_eq!(suspected_codes(&[-9.0, 0.0, 50.0]), [-9.0]);
        assert_eq!(suspected_codes(&[-1.0, 21.0, 30.0, 99.0]), [-1.0, 99.0]);
        for plain in [&[-1.0, 1.0][..], &[-1.0, 0.0, 1.0], &[20.0, 65.0, 77.0, 88.0], &[-9.0, -4.0, 12.0]] {
            assert!(suspected_codes(plain).is_empty(), "{plain:?}");
        }
    }
}
