//! Finding the table among the rows of a file: its margins, its titles and its header.
//!
//! Every row here has a cell that is not empty.

use anyhow::{Result, ensure};

use super::cell::{is_missing, is_value};
use super::rows::Row;
use crate::bids::manifest::SUBJECT_COLUMNS;

/// Removes the columns on either side that are empty in every row.
pub(super) fn trim_margins(rows: &mut [Row]) {
    let is_filled = |cell: &String| !cell.is_empty();
    let first_used = rows.iter().filter_map(|row| row.cells.iter().position(is_filled)).min().unwrap_or(0);
    let last_used = rows.iter().filter_map(|row| row.cells.iter().rposition(is_filled)).max().unwrap_or(0);
    for row in rows {
        row.cells.truncate(last_used + 1);
        row.cells.drain(..first_used);
    }
}

/// Removes the titles above a table of this width, and returns them. The last row always stays.
pub(super) fn take_titles(rows: &mut Vec<Row>, width: usize) -> Vec<Row> {
    let count = rows.iter().take(rows.len() - 1).take_while(|row| is_title(row, width)).count();
    let headings = usize::from(begins_with_headings(&rows[count..]));
    rows.drain(..count + headings).collect()
}

/// Whether the first row holds headings that span several columns each, and the second is the header.
///
/// Merged cells are saved as empty or as repeated ones. The header shows itself by the name that BIDS gives its first
/// column, or by text above a column of numbers if it lies under merged cells or has a column of subjects.
fn begins_with_headings(rows: &[Row]) -> bool {
    let [headings, header, body @ ..] = rows else { return false };
    let spans = headings.cells.windows(2).any(|pair| pair[1].is_empty() || pair[0] == pair[1]);
    let is_numeric = |column: usize| {
        let mut cells = body.iter().filter_map(|row| row.cells.get(column));
        cells.clone().all(|cell| is_value(cell)) && cells.any(|cell| !is_missing(cell))
    };
    let is_header = header.cells.iter().all(|cell| !is_value(cell));
    let names_participants = |row: &Row| row.cells.iter().any(|cell| cell.eq_ignore_ascii_case("participant_id"));
    let is_evident = names_participants(header) && !names_participants(headings);
    let names_subjects = |cell: &String| SUBJECT_COLUMNS.iter().any(|name| cell.eq_ignore_ascii_case(name));
    let is_likely = spans || header.cells.iter().any(names_subjects);
    has_text(headings) && is_header && (is_evident || is_likely && (0..header.cells.len()).any(is_numeric))
}

/// A title has some text, and fills no more than about half of the columns.
fn is_title(row: &Row, width: usize) -> bool {
    // A header above row names has an empty corner or none, which does not count against it.
    let lacks_corner = row.cells[0].is_empty() || (row.cells.len() + 1 == width && width > 2);
    let filled = row.filled() + usize::from(lacks_corner);
    let half = if width > 3 { width.div_ceil(2) } else { width / 2 };
    filled < width && filled <= half && has_text(row)
}

fn has_text(row: &Row) -> bool {
    !row.cells.iter().all(|cell| is_value(cell))
}

/// Removes the first row if it is a header, and returns the columns' names; none if it is not.
///
/// R and pandas write a header whose corner is empty or absent, and whose names may be numbers.
pub(super) fn take_header(rows: &mut Vec<Row>, width: usize) -> Vec<String> {
    let first = &rows[0];
    let is_numbered = width > 2 && first.cells[0].is_empty() && are_column_numbers(&first.cells[1..]);
    if !has_text(first) && !is_numbered {
        return Vec::new();
    }
    let mut header = rows.remove(0).cells;
    if header.len() + 1 == width {
        header.insert(0, String::new());
    }
    header
}

/// Whether each cell is its own place, counted from 0 or from 1.
fn are_column_numbers(cells: &[String]) -> bool {
    cells.iter().enumerate().all(|(place, cell)| *cell == place.to_string() || *cell == (place + 1).to_string())
}

/// Drops empty cells beyond the width, and refuses a row that still has another.
pub(super) fn fit_to_width(rows: &mut [Row], width: usize) -> Result<()> {
    for Row { line, cells } in rows {
        if cells.iter().skip(width).all(String::is_empty) {
            cells.truncate(width);
        }
        ensure!(cells.len() == width, "line {line} has {} cells, but the table has {width} columns", cells.len());
    }
    Ok(())
}
