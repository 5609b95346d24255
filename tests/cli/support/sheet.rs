//! Reading and changing tables.

use std::fs;
use std::path::Path;

/// A tab-separated table.
pub struct Sheet {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Sheet {
    pub fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let mut lines = text.lines().map(|line| line.split('\t').map(String::from).collect());
        let header = lines.next().unwrap();
        Self { header, rows: lines.collect() }
    }

    /// Changes a table on disk.
    pub fn edit(path: &Path, change: impl FnOnce(&mut Self)) {
        let mut sheet = Self::read(path);
        change(&mut sheet);
        let mut text = sheet.header.join("\t") + "\n";
        for row in &sheet.rows {
            text += &row.join("\t");
            text += "\n";
        }
        fs::write(path, text).unwrap();
    }

    #[track_caller]
    fn column(&self, name: &str) -> usize {
        match self.header.iter().position(|title| title == name) {
            Some(column) => column,
            None => panic!("no {name} in {:?}", self.header),
        }
    }

    #[track_caller]
    pub fn texts(&self, name: &str) -> Vec<&str> {
        let column = self.column(name);
        self.rows.iter().map(|row| row[column].as_str()).collect()
    }

    /// A column's numbers, with NaN for `n/a`.
    #[track_caller]
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        let number = |cell: &str| if cell == "n/a" { f64::NAN } else { cell.parse().unwrap() };
        self.texts(name).into_iter().map(number).collect()
    }

    pub fn set(&mut self, name: &str, row: usize, value: impl ToString) {
        let column = self.column(name);
        self.rows[row][column] = value.to_string();
    }

    /// Replaces a piece of text in the names of all columns.
    pub fn replace_in_header(&mut self, from: &str, to: &str) {
        for name in &mut self.header {
            *name = name.replace(from, to);
        }
    }
}
