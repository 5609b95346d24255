//! Square matrices: bare numbers, or with the nodes' names as header, first column or both.

use std::path::Path;

use anyhow::{Result, ensure};
use ndarray::Array2;

use super::table::Table;

pub struct Matrix {
    pub values: Array2<f64>,
    /// Empty where the file has none.
    pub names: Vec<String>,
    pub assumptions: Vec<String>,
}

pub fn read(path: &Path) -> Result<Matrix> {
    from_table(Table::read(path)?)
}

pub fn from_table(mut table: Table) -> Result<Matrix> {
    let counts = |cells: &[String]| {
        [0, 1].iter().any(|first| cells.iter().zip(*first..).all(|(cell, n): (_, usize)| *cell == n.to_string()))
    };
    if table.header.is_empty() && table.rows.len() == table.width() + 1 && counts(&table.rows[0].cells) {
        // pandas numbers the columns of a frame without names.
        table.header = table.rows.remove(0).cells;
    } else if table.rows.len() + 2 == table.width()
        && table.header.iter().skip(1).all(|cell| super::table::is_value(cell))
    {
        // With names in the first column only, the first row looks like a header.
        let cells = std::mem::take(&mut table.header);
        table.rows.insert(0, super::table::Row { line: 1, cells });
    }
    let (size, width) = (table.rows.len(), table.width());
    ensure!(
        size > 0 && (width == size || width == size + 1),
        "{} has {size} rows and {width} columns, which is not a square matrix",
        table.source
    );
    let first = width - size;
    let in_column: Vec<String> = table.rows.iter().filter(|_| first == 1).map(|row| row.cells[0].clone()).collect();
    let in_header: Vec<String> = table.header.iter().skip(first).cloned().collect();
    let is_named = |names: &[String]| !names.is_empty() && !counts(names);
    // R writes "a b" as "a.b" in a header, and its own column names are V1, V2 and so on.
    let letters = |name: &String| name.chars().filter(|c| c.is_alphanumeric()).collect::<String>();
    let same = |(a, b): (&String, &String)| {
        letters(a).trim_start_matches('X') == letters(b).trim_start_matches('X') || b.starts_with('V')
    };
    ensure!(
        !is_named(&in_column) || !is_named(&in_header) || in_column.iter().zip(&in_header).all(same),
        "{} names its rows and its columns differently",
        table.source
    );
    let names = [in_column, in_header].into_iter().find(|names| is_named(names)).unwrap_or_default();
    Ok(Matrix { values: table.matrix(first)?, names, assumptions: table.assumptions })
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
