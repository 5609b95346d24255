//! Time series of regions, which users have in place of matrices.

use anyhow::{Result, ensure};
use ndarray::Array2;
use restmap_core::journal::{Journal, enumerate};

use super::layout::are_names;
use super::names::{are_rs_defaults, is_numbering, without_decimals};
use super::symmetry::is_piece_of_matrix;
use crate::table::{Row, Table, is_value, parse_number};

/// restmap's own choice. With fewer, a correlation says next to nothing, and the file is likelier something else.
pub const LEAST_FRAMES: usize = 10;
/// What AFNI's 3dROIstats writes before the regions.
const AFNI_COLUMNS: [&str; 2] = ["File", "Sub-brick"];

/// The way in which a file has the series of its regions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RegionsIn {
    Columns,
    Rows,
}

pub struct Series {
    /// As they stand in the file.
    pub values: Array2<f64>,
    /// Of the columns, or of the rows if the regions are known to be there. Empty where the file has none.
    pub names: Vec<String>,
    /// The numbers in a first column that holds no signal. They name the regions if those are in the rows.
    pub row_numbers: Vec<String>,
    /// Where the file shows it, by names that are more than a numbering.
    pub regions_in: Option<RegionsIn>,
}

impl Series {
    pub(super) fn new(values: Array2<f64>, names: Vec<String>, regions_in: Option<RegionsIn>) -> Result<Self> {
        let (height, width) = values.dim();
        let shape = format!("it has {height} rows and {width} columns of values");
        ensure!(
            !is_piece_of_matrix(values.view()),
            "{shape}, which mirror each other as in a matrix, so it is no time series\n  \
             help: if it is a matrix, give each node a row and a column, and leave out --regions-in"
        );
        ensure!(
            height.min(width) > 1 && height.max(width) >= LEAST_FRAMES,
            "{shape}, which is not a square matrix with or without names, and too little for time series"
        );
        Ok(Self { values, names, row_numbers: Vec::new(), regions_in })
    }

    /// `commented_names` are those of a header that stands in a comment.
    pub(super) fn of_table(table: Table, commented_names: Vec<String>, journal: &mut Journal) -> Result<Self> {
        let Table { source, mut header, mut rows, .. } = table;
        ensure!(rows.len() > 1, "it has too few rows for a matrix or for time series");
        if header.is_empty() && are_names(&rows[0].cells, &rows[1..]) {
            header = rows.remove(0).cells;
            journal.note("the whole numbers in the first row were taken as labels");
        }
        if header.is_empty() && commented_names.len() == rows[0].cells.len() {
            header = commented_names;
            journal.note("the comment in the first line was taken as the header");
        }
        let is_afni = header.iter().take(2).eq(AFNI_COLUMNS);
        if !is_afni && rows.iter().all(|row| !is_value(&row.cells[0])) {
            return Self::with_named_rows(&source, header, rows);
        }

        let first_column = Vec::from_iter(rows.iter().map(|row| row.cells[0].clone()));
        // pandas and R leave the column of their row numbers without a name.
        let has_numbers = header.first().is_some_and(String::is_empty)
            || rises(first_column.iter())
            || are_names(&first_column, &rows);
        let first = if is_afni { AFNI_COLUMNS.len() } else { usize::from(has_numbers) };
        if first > 0 {
            let columns = if is_afni { enumerate(AFNI_COLUMNS) } else { "the first, which numbers the rows".into() };
            journal.note(format!("columns that hold no signal were passed over: {columns}"));
        }
        remove_clocks(&mut header, &mut rows, first, journal);
        let names = without_decimals(header.iter().skip(first).cloned().collect());
        ensure!(
            names.iter().all(|name| !name.is_empty()),
            "a column has no name, though others have\n  help: name each region, and remove the other columns"
        );
        let are_named = !is_numbering(&names) && !are_rs_defaults(&names);
        let values = Table::of_rows(&source, header, rows).matrix(first)?;
        let row_numbers = if has_numbers && !is_afni { without_decimals(first_column) } else { Vec::new() };
        Ok(Self { row_numbers, ..Self::new(values, names, are_named.then_some(RegionsIn::Columns))? })
    }

    fn with_named_rows(source: &str, header: Vec<String>, mut rows: Vec<Row>) -> Result<Self> {
        // The first region's name makes its row look like a header.
        if header.iter().skip(1).all(|cell| is_value(cell)) && header.len() > 1 {
            let first = Row { line: rows[0].line.saturating_sub(1), cells: header };
            if !first.cells[0].is_empty() && !rises(first.cells[1..].iter()) {
                rows.insert(0, first);
            }
        } else {
            ensure!(
                header.len() < 2 || rows.iter().all(|row| !header.contains(&row.cells[0])),
                "it has the same names for rows and columns, as a matrix has, but is not square\n  \
                 help: give each node a row and a column"
            );
        }
        let names: Vec<String> = rows.iter().map(|row| row.cells[0].clone()).collect();
        ensure!(
            names.windows(2).any(|pair| pair[0] != pair[1]),
            "its first column is `{}` in every row, which is no region\n  help: remove that column",
            names[0]
        );
        Self::new(Table::of_rows(source, Vec::new(), rows).matrix(1)?, names, Some(RegionsIn::Rows))
    }
}

/// Removes the named columns from `first` on that only rise, such as the time of each frame.
fn remove_clocks(header: &mut Vec<String>, rows: &mut [Row], first: usize, journal: &mut Journal) {
    for column in (first..header.len()).rev() {
        if !is_value(&header[column]) && rises(rows.iter().map(|row| &row.cells[column])) {
            journal.note(format!("the column `{}` only rises, so it was passed over", header.remove(column)));
            for row in &mut *rows {
                row.cells.remove(column);
            }
        }
    }
}

/// Whether each of many numbers is above the last, as in no signal. The steps are uneven where frames were removed.
fn rises<'a>(cells: impl Iterator<Item = &'a String>) -> bool {
    let numbers: Option<Vec<f64>> = cells.map(|cell| parse_number(cell)).collect();
    numbers.is_some_and(|numbers| numbers.len() >= LEAST_FRAMES && numbers.is_sorted_by(|a, b| a < b))
}

/// The words of a comment in the first line, such as ABIDE's `#2001 #2002` or NumPy's `# PCC,mPFC`.
pub(super) fn commented_names(content: &str) -> Vec<String> {
    let line = content.lines().next().filter(|line| line.starts_with('#')).unwrap_or_default();
    let separator = ['\t', ';', ','].into_iter().find(|&separator| line.contains(separator)).unwrap_or(' ');
    let words = line.split(separator).map(|word| word.trim_matches(['#', ' ']));
    words.filter(|word| !word.is_empty()).map(String::from).collect()
}
