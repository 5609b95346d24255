//! Writing tab-separated tables.

use ndarray::Array2;
use restmap_core::artifact::{Cell, Table};
pub use restmap_core::text::number;

/// A table under construction.
pub struct Tsv(csv::Writer<Vec<u8>>);

/// Keeps a cell on its line, and keeps a spreadsheet from running it as a formula.
fn inert(cell: &str) -> String {
    let cell = cell.replace(char::is_control, " ");
    match cell.trim() {
        "" => "n/a".into(),
        cell if cell.starts_with(['=', '+', '-', '@', '#']) && cell.parse::<f64>().is_err() => format!("'{cell}"),
        cell => cell.into(),
    }
}

impl Tsv {
    pub fn new(header: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut table = Self(csv::WriterBuilder::new().delimiter(b'\t').from_writer(Vec::new()));
        table.row(header);
        table
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.0
            .write_record(cells.into_iter().map(|cell| inert(cell.as_ref())))
            .expect("rows are as long as the header");
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into_inner().expect("writing to memory cannot fail")
    }
}

pub fn encode(table: &Table) -> Vec<u8> {
    let text = |cell: &Cell| match cell {
        Cell::Text(text) => text.clone(),
        Cell::Number(value) => number(*value),
    };
    let mut output = Tsv::new(table.header());
    for row in table.rows() {
        output.row(row.iter().map(text));
    }
    output.into_bytes()
}

/// A matrix under its column names.
pub fn columns(names: &[impl AsRef<str>], values: &Array2<f64>) -> Vec<u8> {
    let mut table = Tsv::new(names);
    values.rows().into_iter().for_each(|row| table.row(row.iter().map(|&value| number(value))));
    table.into_bytes()
}

/// A square matrix with its nodes' names as header and first column.
pub fn relation(nodes: &[String], values: &Array2<f64>) -> Vec<u8> {
    let mut table = Tsv::new(["Node"].into_iter().chain(nodes.iter().map(String::as_str)));
    for (node, row) in nodes.iter().zip(values.rows()) {
        table.row([node.clone()].into_iter().chain(row.iter().map(|&value| number(value))));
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
        let mantissas = [0.0, -0.0, 1.0, -1.5, 1.234_567_891_23, 9.999_999_999_9, 1.000_000_01, -7.25];
        for value in (-20..20).flat_map(|power| mantissas.map(|mantissa| mantissa * 10.0_f64.powi(power))) {
            let rounded = format!("{value:.8e}").parse::<f64>().unwrap() + 0.0;
            let is_plain = rounded == 0.0 || (1e-5..1e15).contains(&rounded.abs());
            assert_eq!(number(value), if is_plain { rounded.to_string() } else { format!("{rounded:e}") });
        }
    }
}
