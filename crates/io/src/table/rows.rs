//! Cutting text into rows of cells.

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use csv::{ReaderBuilder, StringRecord};

use super::cell::{is_missing, parse_number};

/// restmap's own choice, which bounds the memory that a wrong file can take.
pub(crate) const MAX_CELLS: usize = 20_000_000;
/// Likewise, since a row of one cell takes the memory of three.
const MAX_ROWS: usize = 1_000_000;
/// How many rows decide the delimiter and the width. restmap's own choice: enough to outvote any titles.
const SAMPLE_ROWS: usize = 200;
/// In the order in which they are tried. A semicolon comes before the comma, which may be its table's decimal mark.
const DELIMITERS: [u8; 5] = *b"\t;,| ";
/// These begin like comments, but a row with one must be refused and not passed over.
const SPREADSHEET_ERRORS: [&str; 6] = ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];

/// One line of cells.
#[derive(Clone, Debug)]
pub struct Row {
    /// Its number in the file, from 1.
    pub line: u64,
    pub cells: Vec<String>,
}

impl Row {
    /// How many cells are not empty.
    pub(super) fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

/// The rows of a file, by the delimiter that it names or else by the one that fits. Rows of empty cells are among them.
pub(crate) fn all_rows(content: &str) -> Result<Vec<Row>> {
    // Excel can name the delimiter in a first line of its own. That line's end stays, so that lines keep their numbers.
    if let Some(rest) = content.strip_prefix("sep=")
        && let [declared, b'\n', ..] = rest.as_bytes()
    {
        return cut(&rest[1..], *declared, usize::MAX, |_| true);
    }
    cut(content, delimiter(content)?, usize::MAX, |_| true)
}

/// The rows that hold something, without comment lines. A space stands for any run of white space.
pub fn split(content: &str, delimiter: u8, most_rows: usize) -> Result<Vec<Row>> {
    cut(content, delimiter, most_rows, |row| row.filled() > 0)
}

fn cut(content: &str, delimiter: u8, most_rows: usize, is_wanted: fn(&Row) -> bool) -> Result<Vec<Row>> {
    check_size(content, delimiter, most_rows)?;
    let is_spaced = delimiter == b' ';
    let content = if is_spaced { Cow::from(content.replace('\t', " ")) } else { Cow::from(content) };
    let mut reader =
        ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(content.as_bytes());
    let mut record = StringRecord::new();
    let mut rows = Vec::new();
    let mut cell_count = 0;
    while rows.len() < most_rows && reader.read_record(&mut record)? {
        // Unlike the count beforehand, this one has the comments and the empty cells between spaces too.
        cell_count += record.len();
        check_limit(cell_count)?;
        let cells = record.iter().map(str::trim).filter(|cell| !is_spaced || !cell.is_empty());
        let cells = cells.map(|cell| unquote(cell).to_owned()).collect();
        let row = Row { line: line_of(&record, &content), cells };
        if row.cells.first().is_some_and(|first| !is_comment(first)) && is_wanted(&row) {
            ensure!(rows.len() < MAX_ROWS, "it has more than the limit of {MAX_ROWS} rows");
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Counts the cells before any is held, since a cell takes many times the memory of its text.
fn check_size(content: &str, delimiter: u8, most_rows: usize) -> Result<()> {
    // A cell takes at least the byte that ends it.
    if content.len() <= MAX_CELLS {
        return Ok(());
    }
    let cells_in = |line: &str| match delimiter {
        b' ' => line.split_whitespace().count(),
        _ => 1 + line.bytes().filter(|&byte| byte == delimiter).count(),
    };
    let is_row =
        |line: &&str| !line.is_empty() && !is_comment(line.split(char::from(delimiter)).next().unwrap_or(line).trim());
    check_limit(content.lines().filter(is_row).take(most_rows).map(cells_in).sum())
}

fn check_limit(cells: usize) -> Result<()> {
    ensure!(cells <= MAX_CELLS, "it has more than the limit of {MAX_CELLS} cells");
    Ok(())
}

/// A record's position is where the reader began to look for it, which is before any empty lines.
fn line_of(record: &StringRecord, content: &str) -> u64 {
    let Some(position) = record.position() else { return 1 };
    let from_there = &content.as_bytes()[position.byte() as usize..];
    let empty_lines = from_there.iter().take_while(|&&byte| byte == b'\n').count();
    position.line() + empty_lines as u64
}

/// Strips the quotes that a space after the delimiter hid from the CSV reader, and Excel's `="007"`.
fn unquote(cell: &str) -> &str {
    let opened = cell.strip_prefix("=\"").or_else(|| cell.strip_prefix('"'));
    opened.and_then(|opened| opened.strip_suffix('"')).unwrap_or(cell)
}

pub(super) fn is_comment(first_cell: &str) -> bool {
    first_cell.starts_with('#') && !is_missing(first_cell) && !SPREADSHEET_ERRORS.contains(&first_cell)
}

/// The numbers of the comment lines, below the first row, that have as many cells as a row.
pub(super) fn commented_rows(content: &str, width: usize) -> Vec<usize> {
    let is_commented = |line: &str| is_comment(line.split(DELIMITERS.map(char::from)).next().unwrap_or(line));
    // Not by spaces, between which any remark has words.
    let has_width = |line: &str| ['\t', ';', ','].iter().any(|&delimiter| line.split(delimiter).count() == width);
    let lines = content.lines().zip(1..).skip_while(|(line, _)| line.is_empty() || is_commented(line));
    lines.filter(|(line, _)| width > 1 && is_commented(line) && has_width(line)).map(|(_, number)| number).collect()
}

/// The most common number of cells in a row; the larger of a tie.
pub(super) fn usual_width(rows: &[Row]) -> usize {
    let mut rows_by_width = BTreeMap::new();
    for row in rows.iter().take(SAMPLE_ROWS) {
        *rows_by_width.entry(row.cells.len()).or_insert(0) += 1;
    }
    rows_by_width.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
}

/// The first delimiter that cuts most rows into the same number of cells; a tab if there is one column.
pub fn delimiter(content: &str) -> Result<u8> {
    for candidate in DELIMITERS {
        let rows = split(content, candidate, SAMPLE_ROWS)?;
        let width = usual_width(&rows);
        let regular_rows = rows.iter().filter(|row| row.cells.len() == width).count();
        let is_regular = width > 1 && 2 * regular_rows >= rows.len();
        // In "0,5 0,3" the commas are decimal marks: they leave cells that are two numbers.
        let is_decimal_mark =
            candidate == b',' && rows.last().is_some_and(|row| row.cells.iter().any(|cell| is_two_numbers(cell)));
        if is_regular && !is_decimal_mark {
            return Ok(candidate);
        }
    }
    Ok(b'\t')
}

fn is_two_numbers(cell: &str) -> bool {
    let Some((first, second)) = cell.split_once(' ') else { return false };
    parse_number(first).is_some() && parse_number(second.trim_start()).is_some()
}
