//! A run's confound table, with fMRIPrep's names of every version made one.

use anyhow::{Result, anyhow, bail, ensure};
use ndarray::Array2;

use crate::numeric::from_columns;
use crate::suggest;
use crate::tissue::Tissue;

/// Translations in millimetres, then rotations in radians.
pub const MOTION: [&str; 6] = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"];

/// A column with one of these in its name is made from differences between frames, and so has no first value.
const DIFFERENCE_WORDS: [&str; 4] = ["derivative", "dvars", "displacement", "rmsd"];

/// A larger value is taken for a broken cell. restmap's own choice: beyond any measurement, and safe to square.
const LARGEST_VALUE: f64 = 1e30;

/// What fMRIPrep's sidecar calls white matter and cerebrospinal fluid together.
const COMBINED_MASK: &str = "combined";

#[derive(Clone)]
pub struct Column {
    pub name: String,
    /// NaN where a cell is missing. A column that is not numeric is an error only for a pipeline that uses it.
    pub values: Result<Vec<f64>, String>,
    /// The tissue that the table's sidecar gives for a CompCor column.
    pub mask: Option<String>,
}

#[derive(Clone)]
pub struct Confounds {
    /// The file's name, for messages.
    source: String,
    /// Counting the skipped ones.
    rows: usize,
    skipped_rows: usize,
    columns: Vec<Column>,
}

impl Confounds {
    pub fn new(source: &str, rows: usize, columns: Vec<Column>) -> Self {
        Self { source: source.into(), rows, skipped_rows: 0, columns }
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn check_length(&self, frames: usize) -> Result<()> {
        ensure!(
            self.rows == frames,
            "{} has {} rows, but the scan has {frames} frames\n  \
             help: if frames were cut from the scan, cut the same rows from the table",
            self.source,
            self.rows
        );
        Ok(())
    }

    /// The table without its first rows.
    pub fn skip(&self, rows: usize) -> Self {
        Self { skipped_rows: rows, ..self.clone() }
    }

    pub fn has(&self, name: &str) -> bool {
        self.columns_called(name).next().is_some()
    }

    /// The values of a column. Missing values are an error, except in the first row of a column that is made from
    /// differences, where they are 0.
    pub fn column(&self, name: &str) -> Result<Vec<f64>> {
        let column = self.only_column_called(name)?;
        let mut values = column.values.clone().map_err(|message| anyhow!(message))?;
        if is_made_from_differences(name)
            && let Some(first) = values.first_mut()
            && first.is_nan()
        {
            *first = 0.0;
        }
        for (row, value) in values.iter().enumerate().skip(self.skipped_rows) {
            ensure!(
                value.is_finite() && value.abs() <= LARGEST_VALUE,
                "{} has no usable value in row {} of the column `{}`",
                self.source,
                row + 1,
                column.name
            );
        }
        Ok(values.split_off(self.skipped_rows))
    }

    /// The six columns of [`MOTION`].
    pub fn motion(&self) -> Result<Array2<f64>> {
        let columns: Vec<Vec<f64>> = MOTION.iter().map(|name| self.column(name)).collect::<Result<_>>()?;
        Ok(from_columns(self.rows - self.skipped_rows, &columns))
    }

    /// The names of the cosine columns, slowest first.
    pub fn cosines(&self) -> Vec<String> {
        names(&self.numbered("cosine"))
    }

    /// The names of a tissue's CompCor columns, or with `None` of those from both tissues together, strongest first.
    pub fn compcor(&self, tissue: Option<Tissue>) -> Vec<String> {
        let mut columns = match tissue {
            Some(Tissue::Wm) => self.numbered("w_comp_cor"),
            Some(Tissue::Csf) => self.numbered("c_comp_cor"),
            Some(Tissue::Gm) | None => Vec::new(),
        };
        if columns.is_empty() {
            // Before fMRIPrep 21 all are called a_comp_cor, and before 1.4 all are from the combined mask.
            let wanted_mask = tissue.map_or(COMBINED_MASK, Tissue::label);
            columns = self.numbered("a_comp_cor");
            columns.retain(|column| column.mask.as_deref().unwrap_or(COMBINED_MASK).eq_ignore_ascii_case(wanted_mask));
        }
        names(&columns)
    }

    /// The number of leading frames that the table marks as not in the steady state.
    pub fn non_steady_frames(&self) -> Result<usize> {
        let mut indicators = Vec::new();
        for column in self.numbered("non_steady_state_outlier") {
            indicators.push(self.column(&column.name)?);
        }
        let is_marked = |&row: &usize| indicators.iter().any(|indicator| indicator[row] != 0.0);
        Ok((0..self.rows - self.skipped_rows).take_while(is_marked).count())
    }

    fn columns_called(&self, name: &str) -> impl Iterator<Item = &Column> {
        let wanted = canonical(name);
        self.columns.iter().filter(move |column| canonical(&column.name) == wanted)
    }

    fn only_column_called(&self, name: &str) -> Result<&Column> {
        let mut found = self.columns_called(name);
        let Some(column) = found.next() else {
            let help = suggest::help(name, self.columns.iter().map(|column| &column.name));
            bail!("{} has no column `{name}`{help}", self.source)
        };
        ensure!(found.next().is_none(), "{} has more than one column `{name}`", self.source);
        Ok(column)
    }

    /// The columns called `stem` plus a number, by that number.
    fn numbered(&self, stem: &str) -> Vec<&Column> {
        let stem = canonical(stem);
        let number = |column: &Column| canonical(&column.name).strip_prefix(&stem)?.parse::<u32>().ok();
        let mut columns: Vec<&Column> = self.columns.iter().filter(|column| number(column).is_some()).collect();
        columns.sort_by_key(|column| number(column));
        columns
    }
}

/// One spelling for `WhiteMatter` and `white_matter`, `X` and `trans_x`, `cosine00` and `cosine_00`.
fn canonical(name: &str) -> String {
    let plain = name.to_lowercase().replace(['_', ' ', '-'], "");
    if matches!(plain.as_str(), "x" | "y" | "z") { format!("trans{plain}") } else { plain }
}

fn is_made_from_differences(name: &str) -> bool {
    let name = canonical(name);
    DIFFERENCE_WORDS.iter().any(|word| name.contains(word))
}

fn names(columns: &[&Column]) -> Vec<String> {
    columns.iter().map(|column| column.name.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(name: &str, values: [f64; 3]) -> Column {
        Column { name: name.into(), values: Ok(values.to_vec()), mask: None }
    }

    fn component(name: &str, mask: &str) -> Column {
        Column { mask: Some(mask.into()), ..column(name, [0.0; 3]) }
    }

    fn table(columns: Vec<Column>) -> Confounds {
        Confounds::new("t.tsv", 3, columns)
    }

    #[test]
    fn components_sort_by_number_and_follow_the_sidecar() {
        let table = table(vec![
            component("a_comp_cor_100", "WM"),
            component("a_comp_cor_00", "combined"),
            component("a_comp_cor_99", "WM"),
        ]);
        assert_eq!(table.compcor(Some(Tissue::Wm)), ["a_comp_cor_99", "a_comp_cor_100"]);
        assert_eq!(table.compcor(None), ["a_comp_cor_00"]);
        assert!(table.compcor(Some(Tissue::Csf)).is_empty());
    }

    #[test]
    fn a_missing_value_is_allowed_only_at_the_start_of_a_difference() {
        let table = table(vec![
            column("csf_derivative1", [f64::NAN, 1.0, 2.0]),
            column("csf", [f64::NAN, 1.0, 2.0]),
            column("dvars", [0.0, f64::NAN, 1.0]),
        ]);
        assert_eq!(table.column("csf_derivative1").unwrap(), [0.0, 1.0, 2.0]);
        assert!(table.column("csf").unwrap_err().to_string().contains("row 1"));
        assert!(table.column("dvars").unwrap_err().to_string().contains("row 2"));
    }

    #[test]
    fn only_leading_outliers_are_dummy_frames() {
        let table = table(vec![
            column("NonSteadyStateOutlier00", [1.0, 0.0, 0.0]),
            column("non_steady_state_outlier_01", [0.0, 0.0, 1.0]),
        ]);
        assert_eq!(table.non_steady_frames().unwrap(), 1);
    }
}
