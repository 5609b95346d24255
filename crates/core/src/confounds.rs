//! A run's confound table, with fMRIPrep's names of every version made one.

use anyhow::{Result, anyhow, bail, ensure};
use ndarray::Array2;

use super::tissue::Tissue;
use crate::numeric::from_columns;
use crate::suggest;

/// Translations in millimetres, then rotations in radians.
pub const MOTION: [&str; 6] = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"];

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
    source: String,
    rows: usize,
    skipped: usize,
    columns: Vec<Column>,
}

/// One spelling for `WhiteMatter` and `white_matter`, `X` and `trans_x`, `cosine00` and `cosine_00`.
fn canonical(name: &str) -> String {
    let plain = name.to_lowercase().replace(['_', ' ', '-'], "");
    if matches!(plain.as_str(), "x" | "y" | "z") { format!("trans{plain}") } else { plain }
}

impl Confounds {
    pub fn new(source: &str, rows: usize, columns: Vec<Column>) -> Self {
        Self { source: source.into(), rows, skipped: 0, columns }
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
        Self { skipped: rows, ..self.clone() }
    }

    /// The values of a column. Missing values are an error, except in the first row of a column that is made from
    /// differences, where they are 0.
    pub fn column(&self, name: &str) -> Result<Vec<f64>> {
        let wanted = canonical(name);
        let mut found = self.columns.iter().filter(|column| canonical(&column.name) == wanted);
        let Some(column) = found.next() else {
            let help = suggest::help(name, self.columns.iter().map(|column| &column.name));
            bail!("{} has no column `{name}`{help}", self.source)
        };
        ensure!(found.next().is_none(), "{} has more than one column `{name}`", self.source);
        let mut values = column.values.clone().map_err(|message| anyhow!(message))?;
        let from_differences = ["derivative", "dvars", "displacement", "rmsd"].iter().any(|part| wanted.contains(part));
        if let Some(first) = values.first_mut().filter(|first| from_differences && first.is_nan()) {
            *first = 0.0;
        }
        if let Some(row) = (self.skipped..self.rows).find(|&row| !values[row].is_finite() || values[row].abs() > 1e30) {
            bail!("{} has no usable value in row {} of the column `{}`", self.source, row + 1, column.name);
        }
        Ok(values.split_off(self.skipped))
    }

    /// The columns called `stem` plus a number, by that number.
    fn family(&self, stem: &str) -> Vec<&Column> {
        let stem = canonical(stem);
        let number = |column: &Column| canonical(&column.name).strip_prefix(&stem)?.parse::<u32>().ok();
        let mut members: Vec<_> = self.columns.iter().filter(|column| number(column).is_some()).collect();
        members.sort_by_key(|column| number(column));
        members
    }

    pub fn cosines(&self) -> Vec<String> {
        self.family("cosine").iter().map(|column| column.name.clone()).collect()
    }

    /// The names of a tissue's CompCor columns, or with `None` of those from both tissues together, strongest first.
    pub fn compcor(&self, tissue: Option<Tissue>) -> Vec<String> {
        let mut columns = match tissue {
            Some(Tissue::Wm) => self.family("w_comp_cor"),
            Some(Tissue::Csf) => self.family("c_comp_cor"),
            _ => Vec::new(),
        };
        if columns.is_empty() {
            // Before fMRIPrep 21 all are called a_comp_cor, and before 1.4 all are from the combined mask.
            let mask = tissue.map_or("combined", Tissue::label);
            columns = self.family("a_comp_cor");
            columns.retain(|column| column.mask.as_deref().unwrap_or("combined").eq_ignore_ascii_case(mask));
        }
        columns.iter().map(|column| column.name.clone()).collect()
    }

    /// The number of leading frames that the table marks as not in the steady state.
    pub fn non_steady_frames(&self) -> Result<usize> {
        let marks = self.family("non_steady_state_outlier");
        let marks = marks.iter().map(|column| self.column(&column.name)).collect::<Result<Vec<_>>>()?;
        Ok((0..self.rows - self.skipped).take_while(|&row| marks.iter().any(|column| column[row] != 0.0)).count())
    }

    /// The six columns of [`MOTION`].
    pub fn motion(&self) -> Result<Array2<f64>> {
        let columns = MOTION.iter().map(|name| self.column(name)).collect::<Result<Vec<_>>>()?;
        Ok(from_columns(self.rows - self.skipped, &columns))
    }

    pub fn has(&self, name: &str) -> bool {
        self.columns.iter().any(|column| canonical(&column.name) == canonical(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(columns: &[(&str, [f64; 3], Option<&str>)]) -> Confounds {
        let column = |(name, values, mask): &(&str, [f64; 3], Option<&str>)| Column {
            name: (*name).into(),
            values: Ok(values.to_vec()),
            mask: mask.map(String::from),
        };
        Confounds::new("t.tsv", 3, columns.iter().map(column).collect())
    }

    #[test]
    fn components_sort_by_number_and_follow_the_sidecar() {
        let zero = [0.0; 3];
        let table = table(&[
            ("a_comp_cor_100", zero, Some("WM")),
            ("a_comp_cor_00", zero, Some("combined")),
            ("a_comp_cor_99", zero, Some("WM")),
        ]);
        assert_eq!(table.compcor(Some(Tissue::Wm)), ["a_comp_cor_99", "a_comp_cor_100"]);
        assert_eq!(table.compcor(None), ["a_comp_cor_00"]);
        assert!(table.compcor(Some(Tissue::Csf)).is_empty());
    }

    #[test]
    fn a_missing_value_is_allowed_only_at_the_start_of_a_difference() {
        let gap = [f64::NAN, 1.0, 2.0];
        let table = table(&[("csf_derivative1", gap, None), ("csf", gap, None), ("dvars", [0.0, f64::NAN, 1.0], None)]);
        assert_eq!(table.column("csf_derivative1").unwrap(), [0.0, 1.0, 2.0]);
        assert!(table.column("csf").unwrap_err().to_string().contains("row 1"));
        assert!(table.column("dvars").unwrap_err().to_string().contains("row 2"));
    }

    #[test]
    fn only_leading_outliers_are_dummy_frames() {
        let table = table(&[
            ("NonSteadyStateOutlier00", [1.0, 0.0, 0.0], None),
            ("non_steady_state_outlier_01", [0.0, 0.0, 1.0], None),
        ]);
        assert_eq!(table.non_steady_frames().unwrap(), 1);
    }
}
