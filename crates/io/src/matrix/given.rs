//! What users give as a subject's connections: a matrix, a stack of matrices or time series, in any format.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, bail};
use restmap_core::journal::Journal;

use super::layout::Layout;
use super::series::{Series, commented_names};
use super::variables::{self, Stack, with_numbers_as_names};
use super::{Matrix, assemble, refuse_staircase, within_margins};
use crate::arrays::{Variable, mat, npy};
use crate::binary::{self, Format};
use crate::table::{MAX_CELLS, Row, Table, Workbook, all_rows};
use crate::text::{self, Text};

pub enum Content<'a> {
    Matrix(Matrix),
    Stack(Stack<'a>),
    Series(Series),
}

/// What one variable, one sheet or a text file holds.
pub struct Given<'a> {
    /// The variable or the sheet.
    pub part: Option<String>,
    pub content: Content<'a>,
    /// Whether the file says that its values are Fisher's z.
    pub is_fisher_z: bool,
    /// What was chosen or assumed. The file's name is not in it, since a study's files tend to be alike.
    pub journal: Journal,
}

/// A file that has been read, and may hold the connections of many subjects.
pub struct GivenFile {
    source: String,
    parts: Parts,
}

enum Parts {
    Text(Text),
    Sheets(Box<Workbook>),
    Variables(Vec<Variable>),
}

impl GivenFile {
    pub fn read(path: &Path) -> Result<Self> {
        let source = path.display().to_string();
        match binary::read(path)? {
            Some(bytes) => Self::of_bytes(bytes, &source).with_context(|| format!("cannot read {source}")),
            // FSL's `.mat` files are text, and MATLAB's of version 4 have no signature.
            None => match text::read(path) {
                Ok(text) => Ok(Self { source, parts: Parts::Text(text) }),
                Err(error) if path.extension().is_some_and(|ending| ending == "mat") => {
                    bail!("{error:#}\n  help: if it is MATLAB's, load it, and save it with save(FILE, '-v7')")
                }
                Err(error) => Err(error),
            },
        }
    }

    pub(crate) fn of_bytes(bytes: Vec<u8>, source: &str) -> Result<Self> {
        let is_npz = || anyhow::Ok(binary::zipped_names(&bytes)?.iter().any(|name| name.ends_with(".npy")));
        let parts = match Format::of(&bytes) {
            Some(Format::Mat) => Parts::Variables(with_numbers_as_names(mat::parse(&bytes)?)),
            Some(Format::Npy) => Parts::Variables(with_numbers_as_names(npy::parse(&bytes)?)),
            Some(Format::Zip) if is_npz()? => Parts::Variables(with_numbers_as_names(npy::parse_archive(&bytes)?)),
            Some(Format::Zip) => Parts::Sheets(Box::new(Workbook::open(bytes)?)),
            None => Parts::Text(text::decode(&bytes)?),
        };
        Ok(Self { source: source.into(), parts })
    }

    /// The variable or sheet with this name, or else the one that fits. `is_series` makes series of a square too.
    pub fn take(&mut self, part: Option<&str>, is_series: bool) -> Result<Given<'_>> {
        let source = &self.source;
        let given = match &mut self.parts {
            Parts::Text(text) => of_text(text, part, source, is_series),
            Parts::Sheets(workbook) => of_sheet(workbook, part, source, is_series),
            Parts::Variables(variables) => variables::take(variables, part, is_series),
        };
        given.with_context(|| format!("cannot read the matrix {source}"))
    }
}

fn of_text<'a>(text: &Text, part: Option<&str>, source: &str, is_series: bool) -> Result<Given<'a>> {
    if let Some(part) = part {
        bail!("it is text, so it has no variable or sheet `{part}`");
    }
    let mut journal = Journal::default();
    if let Some(assumption) = &text.assumption {
        journal.warn(assumption);
    }
    let rows = all_rows(&text.content)?;
    let mut content = match Layout::of(&rows).filter(|_| !is_series) {
        Some(layout) => Content::Matrix(assemble(rows, layout, source)?),
        None => {
            refuse_staircase(&text.content)?;
            among_margins(rows, commented_names(&text.content), source, is_series, &mut journal)?
        }
    };
    if let Content::Matrix(matrix) = &mut content
        && matrix.names.is_empty()
    {
        let names = commented_names(&text.content);
        if BTreeSet::from_iter(&names).len() == matrix.values.nrows() && names.len() == matrix.values.nrows() {
            journal.note("the comment in the first line was taken as the header");
            matrix.names = names;
        }
    }
    Ok(Given { part: None, content, is_fisher_z: false, journal })
}

fn of_sheet<'a>(workbook: &mut Workbook, part: Option<&str>, source: &str, is_series: bool) -> Result<Given<'a>> {
    let sheet = workbook.sheet(part)?;
    let mut journal = Journal::default();
    for assumption in sheet.assumptions {
        journal.warn(assumption);
    }
    let square = from_first_cell(&sheet.rows).filter(|_| !is_series);
    let content = match square.and_then(|rows| Some((Layout::of(&rows)?, rows))) {
        Some((layout, rows)) => Content::Matrix(assemble(rows, layout, source)?),
        None => among_margins(sheet.rows, Vec::new(), source, is_series, &mut journal)?,
    };
    Ok(Given { part: Some(sheet.name), content, is_fisher_z: false, journal })
}

/// A sheet's rows with the empty ones between them, which are nodes too. `None` unless they could be a square that
/// begins in the first row and the first column.
fn from_first_cell(rows: &[Row]) -> Option<Vec<Row>> {
    let width = rows.first().filter(|row| row.line == 1)?.cells.len();
    let height = rows.last()?.line as usize;
    if height > width + 1 || height * width > MAX_CELLS || has_left_margin(rows) {
        return None;
    }
    let mut all = Vec::from_iter((1..=height as u64).map(|line| Row { line, cells: vec![String::new(); width] }));
    for row in rows {
        all[row.line as usize - 1] = row.clone();
    }
    Some(all)
}

fn has_left_margin(rows: &[Row]) -> bool {
    rows.iter().all(|row| row.cells[0].is_empty())
}

/// For rows that are no square as they stand.
fn among_margins<'a>(
    rows: Vec<Row>,
    commented_names: Vec<String>,
    source: &str,
    is_series: bool,
    journal: &mut Journal,
) -> Result<Content<'a>> {
    let has_margin = has_left_margin(&rows);
    let has_empty_rows = rows.iter().any(|row| row.cells.iter().all(String::is_empty));
    let mut table = Table::among(rows, source)?;
    for assumption in table.assumptions.drain(..) {
        journal.warn(assumption);
    }
    let has_header = !table.header.is_empty();
    if has_margin && !has_header {
        journal.warn("the empty columns before the values were not counted as nodes");
    }
    if !is_series && let Some(matrix) = within_margins(&table)? {
        return Ok(Content::Matrix(matrix));
    }
    if has_empty_rows {
        journal.note("rows of empty cells were left out");
    }
    Ok(Content::Series(Series::of_table(table, commented_names, journal)?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::RegionsIn;
    use crate::samples;

    /// A text file of these rows and columns of a table.
    fn text_of(rows: &[usize], columns: usize, cell: impl Fn(usize, usize) -> String) -> GivenFile {
        let line = |&row: &usize| Vec::from_iter((0..columns).map(|column| cell(row, column))).join(",");
        GivenFile::of_bytes(Vec::from_iter(rows.iter().map(line)).join("\n").into_bytes(), "f").unwrap()
    }

    #[test]
    fn a_matrix_that_has_lost_rows_or_columns_is_no_series() {
        let symmetric = |row: usize, column: usize| ((row * column + row + column + 1) as f64).sin().to_string();
        let without = |lost: &[usize]| Vec::from_iter((0..16).filter(|row| !lost.contains(row)));
        for (rows, columns) in
            [(without(&[0]), 16), (without(&[2, 9]), 16), (without(&[]), 5), (Vec::from_iter(0..6), 16)]
        {
            let error = text_of(&rows, columns, symmetric).take(None, false).err().unwrap();
            assert!(format!("{error:#}").contains("mirror each other"), "{error:#}");
        }
        assert!(text_of(&without(&[]), 16, symmetric).take(None, true).is_err());
    }

    #[test]
    fn series_may_have_their_names_in_the_first_column_and_may_be_square() {
        let signal = |row: usize, column: usize| ((row * row + 3 * row * column + column + 1) as f64).sin().to_string();
        let named = |row, column| if column == 0 { format!("r{row}") } else { signal(row, column) };
        let mut file = text_of(&[0, 1, 2], 13, named);
        let Content::Series(series) = file.take(None, false).unwrap().content else { panic!("no series") };
        assert_eq!((series.values.dim(), series.regions_in), ((3, 12), Some(RegionsIn::Rows)));
        assert_eq!(series.names, ["r0", "r1", "r2"]);

        let mut square = text_of(&Vec::from_iter(0..12), 12, signal);
        assert!(matches!(square.take(None, false).unwrap().content, Content::Matrix(_)));
        assert!(matches!(square.take(None, true).unwrap().content, Content::Series(_)));
    }

    #[test]
    fn a_comment_with_a_word_for_each_node_names_them() {
        for (comment, names) in [("# PCC,mPFC", "PCC mPFC"), ("# made on a Monday", "")] {
            let mut file = GivenFile::of_bytes(format!("{comment}\n1,0.5\n0.5,1\n").into_bytes(), "f").unwrap();
            let Content::Matrix(matrix) = file.take(None, false).unwrap().content else { panic!("no matrix") };
            assert_eq!(matrix.names.join(" "), names);
        }
    }

    #[test]
    fn symmetry_shows_the_subjects_of_a_cube() {
        let mut file = GivenFile::read(&samples::path("cubes.npz")).unwrap();
        let [first, last] = ["first", "last"].map(|name| match file.take(Some(name), false).unwrap().content {
            Content::Stack(stack) => stack.layer(1).values,
            _ => panic!("no stack"),
        });
        assert!(first == last && first.diag().iter().all(|r| (r - 1.0).abs() < 1e-12));
        assert!(file.take(Some("neither"), false).is_err());
    }

    #[test]
    fn a_triangle_in_a_sheet_does_not_lose_a_node() {
        let mut file = GivenFile::read(&samples::path("matrices.xlsx")).unwrap();
        assert!(
            file.take(Some("no diagonal"), false).is_err_and(|error| format!("{error:#}").contains("may be nodes"))
        );
    }
}
