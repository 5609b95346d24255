//! What the text of a cell stands for.

/// As BIDS, R, MATLAB, C, Excel, pandas and databases write a missing value, in any letter case.
const MISSING: [&str; 8] = ["", "n/a", "na", "nan", "-nan", "#n/a", "<na>", "null"];
/// The minus sign of typesetters, which comes with text that was copied from a paper.
const TYPOGRAPHIC_MINUS: char = '\u{2212}';

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether a cell is a number or stands for a missing one.
pub fn is_value(cell: &str) -> bool {
    is_missing(cell) || parse_number(cell).is_some()
}

/// A number with either decimal mark.
pub fn parse_number(cell: &str) -> Option<f64> {
    if let Ok(number) = cell.parse() {
        return Some(number);
    }
    cell.replace(',', ".").replace(TYPOGRAPHIC_MINUS, "-").parse().ok()
}

/// A whole number from 0 up, also where it is written as `17.0` or `1.7e+01`.
pub(crate) fn whole_number(cell: &str) -> Option<u64> {
    parse_number(cell).filter(|number| number.fract() == 0.0 && *number >= 0.0).map(|number| number as u64)
}

/// Which decimal marks a table uses in cells that can mean nothing else.
#[derive(Clone, Copy, Debug)]
pub(super) struct DecimalMarks {
    point: bool,
    comma: bool,
}

impl DecimalMarks {
    pub(super) fn among<'a>(cells: impl Iterator<Item = &'a String> + Clone) -> Self {
        let is_proven = |mark: char| {
            cells.clone().any(|cell| cell.contains(mark) && !could_group(cell, mark) && parse_number(cell).is_some())
        };
        Self { point: is_proven('.'), comma: is_proven(',') }
    }

    /// Whether a cell such as `1,234` could be off by a factor of 1,000. A point is a decimal mark unless the table has
    /// decimal commas; a comma is one only if the table has decimal commas and no decimal points.
    pub(super) fn leave_in_doubt(self, cell: &str) -> bool {
        let trusts_points = !self.comma;
        let trusts_commas = self.comma && !self.point;
        (could_group(cell, ',') && !trusts_commas) || (could_group(cell, '.') && !trusts_points)
    }
}

/// Whether `mark` could be grouping thousands in this cell, as in 1,234.
fn could_group(cell: &str, mark: char) -> bool {
    let Some((before, after)) = cell.trim_start_matches(['-', '+']).split_once(mark) else { return false };
    let could_be_thousands = (1..=3).contains(&before.len()) && !before.starts_with('0');
    could_be_thousands && after.len() == 3 && after.bytes().all(|byte| byte.is_ascii_digit())
}
