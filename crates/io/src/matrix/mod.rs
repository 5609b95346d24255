//! Square matrices: bare numbers, or with the nodes' names as header, first column or both.
//!
//! A matrix is not read like other tables, whose empty rows and columns mean nothing. Here they can be nodes: a
//! triangle without its diagonal begins with an empty row, and ends with an empty column.
//!
//! [`read`] is for text that must be a matrix. [`GivenFile`] is for whatever users have in its place.

mod address;
mod given;
mod layout;
mod names;
mod series;
mod symmetry;
mod variables;

use std::path::Path;

pub use address::Address;
use anyhow::{Context, Result, ensure};
pub use given::{Content, Given, GivenFile};
pub use names::{is_numbering, places_of};
use ndarray::{Array2, Axis};
pub use series::{LEAST_FRAMES, RegionsIn, Series};
pub use variables::Stack;

use self::layout::Layout;
use crate::table::{Row, Table, all_rows};
use crate::text;

pub struct Matrix {
    pub values: Array2<f64>,
    /// Empty where the file has none. They may be numbers, and may only count the nodes.
    pub names: Vec<String>,
    /// What had to be assumed about the file.
    pub assumptions: Vec<String>,
}

impl Matrix {
    /// With the nodes that stand at these places, in this order.
    pub fn reorder(&mut self, places: &[usize]) {
        self.values = self.values.select(Axis(0), places).select(Axis(1), places);
        self.names = places.iter().filter_map(|&place| self.names.get(place).cloned()).collect();
    }
}

pub fn read(path: &Path) -> Result<Matrix> {
    let text = text::read(path)?;
    let source = path.display().to_string();
    let mut matrix = parse(&text.content, &source).with_context(|| format!("cannot read the matrix {source}"))?;
    matrix.assumptions = text.all_assumptions(path, &matrix.assumptions);
    Ok(matrix)
}

pub fn parse(content: &str, source: &str) -> Result<Matrix> {
    let rows = all_rows(content)?;
    if let Some(layout) = Layout::of(&rows) {
        return assemble(rows, layout, source);
    }
    refuse_staircase(content)?;
    let table = Table::among(rows, source)?;
    let matrix = within_margins(&table)?.with_context(|| {
        let height = table.rows.len() + usize::from(!table.header.is_empty());
        format!(
            "it has {height} rows and {} columns, which is not a square matrix with or without names",
            table.width()
        )
    })?;
    Ok(Matrix { assumptions: table.assumptions, ..matrix })
}

/// An error for a triangle whose lines hold only their own values.
fn refuse_staircase(content: &str) -> Result<()> {
    let is_separator = |letter: char| letter.is_whitespace() || matches!(letter, ',' | ';');
    let count_cells = |line: &str| line.split(is_separator).count();
    let widths: Vec<usize> = content.trim().lines().map(|line| count_cells(line.trim())).collect();
    ensure!(
        widths.len() <= 2 || widths.windows(2).any(|pair| pair[0].abs_diff(pair[1]) != 1),
        "each line is longer or shorter than the last\n  help: fill the other triangle with empty cells or zeros"
    );
    Ok(())
}

/// For a file that is no square as it stands, such as one with a title or with a delimiter at the end of each line.
/// `None` if its table is no square either.
fn within_margins(table: &Table) -> Result<Option<Matrix>> {
    let mut rows = table.rows.clone();
    if !table.header.is_empty() {
        rows.insert(0, Row { line: 1, cells: table.header.clone() });
    }
    let Some(layout) = Layout::of(&rows) else { return Ok(None) };
    let has_empty_cell = rows.iter().flat_map(|row| &row.cells).any(String::is_empty);
    let matrix = assemble(rows, layout, &table.source)?;
    ensure!(
        !has_empty_cell || !matrix.names.is_empty(),
        "it has empty cells, and is square only without its empty rows and columns, which may be nodes\n  \
         help: give each node a row and a column, and the file nothing else"
    );
    Ok(Some(matrix))
}

fn assemble(mut rows: Vec<Row>, layout: Layout, source: &str) -> Result<Matrix> {
    let first_value_column = usize::from(layout.has_row_names);
    let mut column_names = Vec::new();
    if layout.has_header {
        let mut header = rows.remove(0).cells;
        // It may or may not have a corner.
        column_names = header.split_off(header.len() - rows.len());
    }
    let mut row_names = Vec::new();
    if layout.has_row_names {
        row_names = rows.iter().map(|row| row.cells[0].clone()).collect();
    }

    let mut values = Table::of_rows(source, Vec::new(), rows).matrix(first_value_column)?;
    let names::Joined { names, column_places } = names::join(row_names, column_names)?;
    if let Some(places) = column_places {
        values = values.select(Axis(1), &places);
    }
    Ok(Matrix { values, names, assumptions: Vec::new() })
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn names_may_stand_on_either_side_or_nowhere_and_may_be_numbers() {
        for (content, names) in [
            ("1 0.5 0\n0.5 1 0\n0 0 1", ""),
            ("1,0.5,0,\n0.5,1,0,\n0,0,1,", ""),
            ("0,1,2\n1,0.5,0\n0.5,1,0\n0,0,1", "0 1 2"),
            (",0,1,2\n0,1,0.5,0\n1,0.5,1,0\n2,0,0,1", "0 1 2"),
            ("Node\ta\tb\tc\na\t1\t0.5\t0\nb\t0.5\t1\t0\nc\t0\t0\t1", "a b c"),
            ("a;b;c\n1;0,5;0\n0,5;1;0\n0;0;1", "a b c"),
            ("a,1,0.5,0\nb,0.5,1,0\nc,0,0,1", "a b c"),
            ("a,b,c,\n1,0.5,0,\n0.5,1,0,\n0,0,1,", "a b c"),
            ("Subject 7,,,\n,a,b,c\na,1,0.5,0\nb,0.5,1,0\nc,0,0,1", "a b c"),
            ("\"V1\" \"V2\" \"V3\"\n\"a\" 1 0.5 0\n\"b\" 0.5 1 0\n\"c\" 0 0 1", "a b c"),
            (",a,b,c\n0,1,0.5,0\n1,0.5,1,0\n2,0,0,1", "a b c"),
            (",17,53,10\n17,1,0.5,0\n53,0.5,1,0\n10,0,0,1", "17 53 10"),
            (",17.0,53.0,10.0\n17.0,1,0.5,0\n53.0,0.5,1,0\n10.0,0,0,1", "17 53 10"),
            ("0 1.7e+01 5.3e+01 1.0e+01\n1.7e+01 1 0.5 0\n5.3e+01 0.5 1 0\n1.0e+01 0 0 1", "17 53 10"),
            ("17,53,10\n1,0.5,0\n0.5,1,0\n0,0,1", "17 53 10"),
            ("17,1,0.5,0\n53,0.5,1,0\n10,0,0,1", "17 53 10"),
            (",X17,X53,X10\n17,1,0.5,0\n53,0.5,1,0\n10,0,0,1", "17 53 10"),
            // The columns are in another order than the rows.
            (",V2,Vis,V1\nV1,0.5,0,1\nV2,1,0,0.5\nVis,0,1,0", "V1 V2 Vis"),
        ] {
            let matrix = parse(content, "m").unwrap();
            assert_eq!(matrix.values, array![[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]], "{content}");
            assert_eq!(matrix.names.join(" "), names, "{content}");
        }
    }

    #[test]
    fn a_matrix_keeps_its_size_whichever_cells_are_empty() {
        for (content, place) in [
            (",,\n0.5,,\n0.2,0.1,", [1, 0]),
            ("\t0.5\t0.2\n\t\t0.1\n\t\t", [0, 1]),
            (",0.5,0.2\n0.5,,0.1\n0.2,0.1,", [0, 1]),
            (",,\n,1,0.5\n,0.5,1", [1, 2]),
            ("1,,0.5\n,,\n0.5,,1", [0, 2]),
            ("a,,,\nb,0.5,,\nc,0.2,0.1,", [1, 0]),
            ("a,b,c\n,,\n0.5,,\n0.2,0.1,", [1, 0]),
        ] {
            let values = parse(content, "m").unwrap().values;
            assert_eq!((values.dim(), values[place]), ((3, 3), 0.5), "{content}");
        }
    }

    #[test]
    fn counts_are_not_taken_for_names() {
        for content in [",1,2\n1,,7\n2,7,", "0,3,9,4,5\n3,0,1,1,1\n9,1,0,1,1\n4,1,1,0,1\n5,1,1,1,0"] {
            let matrix = parse(content, "m").unwrap();
            assert_eq!((matrix.values.nrows(), matrix.names.len()), (content.lines().count(), 0), "{content}");
        }
    }

    #[test]
    fn what_is_not_surely_square_is_refused() {
        for content in [
            "1 2 3 4\n5 6 7 8",
            // A row, or a column, is missing.
            "1,0.5,0.2\n0.5,1,0.1",
            "1,0.5\n0.5,1\n0.2,0.1",
            // A triangle that has lost its empty first row.
            "0.5,,\n0.2,0.1,",
            ",a,b\nc,1,0.5\nd,0.5,1",
        ] {
            assert!(parse(content, "m").is_err(), "{content}");
        }
        assert!(parse("1\n0.5 1\n0.2 0.1 1", "m").is_err_and(|error| error.to_string().contains("other triangle")));
    }
}
