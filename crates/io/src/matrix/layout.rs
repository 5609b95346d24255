//! Whether the first row and the first column of a file are names or values.
//!
//! The shape decides, unless there are as many rows as columns: then there are names on both sides or on neither.
//! Names that are numbers are told from values by being whole and distinct, in a matrix whose values are not whole.

use std::collections::HashSet;

use super::names::is_numbering;
use crate::table::{Row, is_missing, is_value, parse_number, whole_number};

#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub(super) has_header: bool,
    pub(super) has_row_names: bool,
}

impl Layout {
    const BARE: Self = Self { has_header: false, has_row_names: false };
    const HEADER: Self = Self { has_header: true, has_row_names: false };
    const ROW_NAMES: Self = Self { has_header: false, has_row_names: true };
    const BOTH: Self = Self { has_header: true, has_row_names: true };

    /// None unless the rows are a square of values, with or without names.
    pub(super) fn of(rows: &[Row]) -> Option<Self> {
        let (first, later) = rows.split_first()?;
        let width = rows.last()?.cells.len();
        if later.iter().any(|row| row.cells.len() != width) {
            return None;
        }
        let height = rows.len();
        let first_column = |rows: &[Row]| Vec::from_iter(rows.iter().map(|row| row.cells[0].clone()));

        // R writes a header without a corner.
        if first.cells.len() + 1 == width && height == width {
            return Some(Self::BOTH);
        }
        if first.cells.len() != width {
            None
        } else if height == width + 1 {
            are_names(&first.cells, later).then_some(Self::HEADER)
        } else if height + 1 == width {
            are_names(&first_column(rows), rows).then_some(Self::ROW_NAMES)
        } else if height != width {
            None
        } else if height > 1 && has_names_on_both_sides(&first.cells, &first_column(later), later) {
            Some(Self::BOTH)
        } else {
            // Text among the later values is an error that names its cell. In the first row it is a title or a header.
            first.cells.iter().all(|cell| is_value(cell)).then_some(Self::BARE)
        }
    }
}

fn is_text(cell: &str) -> bool {
    !is_value(cell)
}

fn are_distinct_integers(cells: &[String]) -> bool {
    let integers: HashSet<u64> = cells.iter().filter_map(|cell| whole_number(cell)).collect();
    integers.len() == cells.len()
}

fn has_fractions(rows: &[Row]) -> bool {
    let mut numbers = rows.iter().flat_map(|row| &row.cells).filter_map(|cell| parse_number(cell));
    numbers.any(|number| number.is_finite() && number.fract() != 0.0)
}

/// Whether some cells can name the nodes of the values in these rows.
pub(super) fn are_names(cells: &[String], values: &[Row]) -> bool {
    if cells.iter().any(|cell| is_text(cell)) {
        return cells.iter().all(|cell| !cell.is_empty());
    }
    is_numbering(cells) || (are_distinct_integers(cells) && has_fractions(values))
}

/// `header` has its corner, and `rows` are those below it.
fn has_names_on_both_sides(header: &[String], row_names: &[String], rows: &[Row]) -> bool {
    let corner = &header[0];
    let column_names = &header[1..];
    if header.iter().chain(row_names).any(|cell| is_text(cell)) {
        let could_be_names = |cells: &[String]| are_names(cells, rows) || are_distinct_integers(cells);
        return could_be_names(column_names) && could_be_names(row_names);
    }
    if !are_distinct_integers(column_names) || !are_distinct_integers(row_names) {
        return false;
    }
    // In a bare matrix of counts, the corner is a cell of the diagonal like the others.
    let has_diagonal = rows.iter().zip(1..).any(|(row, column)| !is_missing(&row.cells[column]));
    // One or two whole numbers can well be a 0 and a 1 among correlations.
    let are_too_many_for_values = column_names.len() > 2 && has_fractions(rows);
    are_too_many_for_values || (is_missing(corner) && has_diagonal)
}
