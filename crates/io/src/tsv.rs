//! Writing tab-separated tables.

use std::iter::once;

use csv::{Writer, WriterBuilder};
use ndarray::Array2;
use restmap_core::artifact::{Cell, Table};
pub use restmap_core::text::number;

/// A spreadsheet runs a cell that begins with one of the first four as a formula, and a line that begins with the last
/// is read back as a comment.
const ACTIVE_STARTS: [char; 5] = ['=', '+', '-', '@', '#'];

/// A table under construction.
pub struct Tsv(Writer<Vec<u8>>);

impl Tsv {
    pub fn new(header: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut table = Self(WriterBuilder::new().delimiter(b'\t').from_writer(Vec::new()));
        table.row(header);
        table
    }

    /// Adds a row, which must be as long as the header.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        let cells = cells.into_iter().map(|cell| inert(cell.as_ref()));
        self.0.write_record(cells).expect("rows are as long as the header");
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into_inner().expect("writing to memory cannot fail")
    }
}

/// Keeps a cell on its line, and keeps a spreadsheet from running it as a formula.
fn inert(cell: &str) -> String {
    let on_one_line = cell.replace(char::is_control, " ");
    let cell = on_one_line.trim();
    if cell.is_empty() {
        "n/a".into()
    } else if cell.starts_with(ACTIVE_STARTS) && cell.parse::<f64>().is_err() {
        format!("'{cell}")
    } else {
        cell.into()
    }
}

/// The file of a table that a method returned.
pub fn encode(table: &Table) -> Vec<u8> {
    let mut output = Tsv::new(table.header());
    for row in table.rows() {
        output.row(row.iter().map(|cell| match cell {
            Cell::Text(text) => text.clone(),
            Cell::Number(value) => number(*value),
        }));
    }
    output.into_bytes()
}

/// A matrix under its column names.
pub fn columns(names: &[impl AsRef<str>], values: &Array2<f64>) -> Vec<u8> {
    let mut table = Tsv::new(names);
    for row in values.rows() {
        table.row(row.iter().map(|&value| number(value)));
    }
    table.into_bytes()
}

/// A square matrix with its nodes' names as header and first column.
pub fn relation(nodes: &[String], values: &Array2<f64>) -> Vec<u8> {
    let mut table = Tsv::new(once("Node").chain(nodes.iter().map(String::as_str)));
    for (node, row) in nodes.iter().zip(values.rows()) {
        let numbers = row.iter().map(|&value| number(value));
        table.row(once(node.clone()).chain(numbers));
    }
    table.into_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_stay_text_and_numbers_stay_numbers() {
        let mut table = Tsv::new(["=1+1", "a\tb", "@x"]);
        table.row([number(-0.1 - 0.2), number(f64::NAN), number(-1.5e-9)]);
        assert_eq!(table.into_bytes(), b"'=1+1\ta b\t'@x\n-0.3\tn/a\t-1.5e-9\n");
    }

    #[test]
    fn numbers_are_written_as_rust_writes_them_once_rounded() {
        for power in -20..20 {
            for mantissa in [0.0, -0.0, 1.0, -1.5, 1.234_567_891_23, 9.999_999_999_9, 1.000_000_01, -7.25] {
                let value = mantissa * 10.0_f64.powi(power);
                // Adding 0 turns −0 into 0.
                let rounded = format!("{value:.8e}").parse::<f64>().unwrap() + 0.0;
                let is_plain = rounded == 0.0 || (1e-5..1e15).contains(&rounded.abs());
                let expected = if is_plain { rounded.to_string() } else { format!("{rounded:e}") };
                assert_eq!(number(value), expected);
            }
        }
    }
}
