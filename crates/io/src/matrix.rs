//! Square matrices: bare numbers, or with the nodes' names as header, first column or both.

use std::mem;
use std::path::Path;

use anyhow::{Result, ensure};
use ndarray::Array2;

use crate::table::{Row, Table, is_value};

pub struct Matrix {
    pub values: Array2<f64>,
    /// Empty where the file has none.
    pub names: Vec<String>,
    /// What had to be assumed about the file.
    pub assumptions: Vec<String>,
}

pub fn read(path: &Path) -> Result<Matrix> {
    from_table(Table::read(path)?)
}

pub fn from_table(mut table: Table) -> Result<Matrix> {
    correct_header(&mut table);
    let size = table.rows.len();
    let width = table.width();
    ensure!(
        size > 0 && (width == size || width == size + 1),
        "{} has {size} rows and {width} columns, which is not a square matrix",
        table.source
    );
    let first_value_column = width - size;
    let names = node_names(&table, first_value_column)?;
    Ok(Matrix { values: table.matrix(first_value_column)?, names, assumptions: table.assumptions })
}

/// The table reader tells a header by its cells. Knowing that the rest must be square, two more cases can be told.
fn correct_header(table: &mut Table) {
    let height = table.rows.len();
    let width = table.width();
    if table.header.is_empty() && height == width + 1 && is_numbering(&table.rows[0].cells) {
        // pandas numbers the columns of a frame without names.
        table.header = table.rows.remove(0).cells;
    } else if height + 2 == width && table.header.iter().skip(1).all(|cell| is_value(cell)) {
        // With names in the first column only, the first row looks like a header.
        let cells = mem::take(&mut table.header);
        table.rows.insert(0, Row { line: 1, cells });
    }
}

/// Whether the cells only count up, from 0 or from 1.
fn is_numbering(cells: &[String]) -> bool {
    let counts_from = |first: usize| cells.iter().zip(first..).all(|(cell, number)| *cell == number.to_string());
    counts_from(0) || counts_from(1)
}

/// The names of the rows, or else of the columns. Where both have names, they must agree.
fn node_names(table: &Table, first_value_column: usize) -> Result<Vec<String>> {
    let mut row_names = Vec::new();
    if first_value_column > 0 {
        row_names = table.rows.iter().map(|row| row.cells[0].clone()).collect();
    }
    let mut column_names: Vec<String> = table.header.iter().skip(first_value_column).cloned().collect();
    for names in [&mut row_names, &mut column_names] {
        if is_numbering(names) {
            names.clear();
        }
    }
    ensure!(
        row_names.iter().zip(&column_names).all(|(row, column)| name_one_node(row, column)),
        "{} names its rows and its columns differently",
        table.source
    );
    Ok(if row_names.is_empty() { column_names } else { row_names })
}

/// In a header, R writes "a b" as "a.b" and "1a" as "X1a", and its own column names are V1, V2 and so on.
fn name_one_node(row_name: &str, column_name: &str) -> bool {
    let essence = |name: &str| -> String {
        name.chars().filter(|letter| letter.is_alphanumeric()).skip_while(|&letter| letter == 'X').collect()
    };
    essence(row_name) == essence(column_name) || column_name.starts_with('V')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_may_stand_on_either_side_or_nowhere() {
        for (content, is_named) in [
            ("1 0.5 0\n0.5 1 0\n0 0 1", false),
            ("0,1,2\n1,0.5,0\n0.5,1,0\n0,0,1", false),
            (",0,1,2\n0,1,0.5,0\n1,0.5,1,0\n2,0,0,1", false),
            ("Node\ta\tb\tc\na\t1\t0.5\t0\nb\t0.5\t1\t0\nc\t0\t0\t1", true),
            ("a;b;c\n1;0,5;0\n0,5;1;0\n0;0;1", true),
            ("a,1,0.5,0\nb,0.5,1,0\nc,0,0,1", true),
        ] {
            let matrix = from_table(Table::parse(content, "m").unwrap()).unwrap();
            assert_eq!(matrix.values, ndarray::array![[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]], "{content}");
            assert_eq!(matrix.names.concat(), if is_named { "abc" } else { "" }, "{content}");
        }
        assert!(from_table(Table::parse("1 2 3 4\n5 6 7 8", "m").unwrap()).is_err());
    }
}
