//! The one reader of tables: workbooks, and delimited text as Excel, R, MATLAB, pandas and editors save it.
//!
//! `rows` finds the delimiter and cuts the text, and `workbook` makes such rows of a sheet. `shape` finds the table
//! among the rows, and `cell` reads numbers. Cells stay text until they are asked for, so that an error can name the
//! line and the column.

mod cell;
mod rows;
mod shape;
mod workbook;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use cell::DecimalMarks;
pub(crate) use cell::whole_number;
pub use cell::{is_missing, is_value, parse_number};
use ndarray::Array2;
use restmap_core::journal::enumerate_some;
use restmap_core::suggest;
pub(crate) use rows::{MAX_CELLS, all_rows};
pub use rows::{Row, delimiter, split};
use workbook::Sheet;
pub(crate) use workbook::Workbook;

use crate::binary::{self, Format};
use crate::file_name;
use crate::text::{self, Text};

/// How many of a table's columns a message lists.
const COLUMNS_SHOWN: usize = 12;

/// A text file, or a workbook's first sheet as tab-separated text: for lists that need not be regular tables.
pub fn read_as_text(path: &Path, megabytes: u64) -> Result<Text> {
    let Some(sheet) = first_sheet(path)? else { return text::read_up_to(path, megabytes) };
    let content = sheet.to_text();
    text::check_size(content.len() as u64, megabytes).with_context(|| format!("cannot read {}", path.display()))?;
    let assumption = Some(sheet.assumptions.join("; ")).filter(|assumption| !assumption.is_empty());
    let assumption = assumption.map(|assumption| format!("{}: {assumption}", file_name(path)));
    Ok(Text { content, assumption })
}

/// `None` unless the file is a zip archive, as workbooks are.
fn first_sheet(path: &Path) -> Result<Option<Sheet>> {
    let Some(bytes) = binary::read(path)?.filter(|bytes| Format::of(bytes) == Some(Format::Zip)) else {
        return Ok(None);
    };
    let sheet = Workbook::open(bytes).and_then(|mut workbook| workbook.sheet(None));
    Ok(Some(sheet.with_context(|| format!("cannot read {}", path.display()))?.without_gaps()))
}

/// A rectangle of text cells, with or without a header.
#[derive(Debug)]
pub struct Table {
    /// The file's path, for messages.
    pub source: String,
    /// Empty for a table that starts with numbers.
    pub header: Vec<String>,
    pub rows: Vec<Row>,
    /// What had to be assumed or passed over.
    pub assumptions: Vec<String>,
    marks: DecimalMarks,
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        if let Some(sheet) = first_sheet(path)? {
            return Self::of_sheet(sheet, path);
        }
        let text = text::read(path)?;
        let source = path.display().to_string();
        let mut table =
            Self::parse(&text.content, &source).with_context(|| format!("cannot read the table {source}"))?;
        table.assumptions = text.all_assumptions(path, &table.assumptions);
        Ok(table)
    }

    pub(crate) fn of_sheet(sheet: Sheet, path: &Path) -> Result<Self> {
        let mut source = path.display().to_string();
        if sheet.is_first_of_several {
            source += &format!(" (its first sheet, `{}`)", sheet.name);
        }
        let mut table = Self::among(sheet.rows, &source).with_context(|| format!("cannot read the table {source}"))?;
        let assumptions = sheet.assumptions.iter().chain(&table.assumptions);
        table.assumptions = assumptions.map(|assumption| format!("{}: {assumption}", file_name(path))).collect();
        Ok(table)
    }

    pub fn parse(content: &str, source: &str) -> Result<Self> {
        let mut table = Self::among(all_rows(content)?, source)?;
        let lines = if table.header.is_empty() { Vec::new() } else { rows::commented_rows(content, table.width()) };
        if !lines.is_empty() {
            let lines = enumerate_some(&lines);
            table.assumptions.push(format!("rows that begin with # are comments, and were left out: line {lines}"));
        }
        Ok(table)
    }

    /// The table among all the rows of a file.
    pub(crate) fn among(mut rows: Vec<Row>, source: &str) -> Result<Self> {
        rows.retain(|row| row.filled() > 0);
        ensure!(!rows.is_empty(), "it is empty");
        shape::trim_margins(&mut rows);
        let usual_width = rows::usual_width(&rows);
        let titles = shape::take_titles(&mut rows, usual_width);
        let header = shape::take_header(&mut rows, usual_width);
        let width = if header.is_empty() { usual_width } else { header.len() };
        shape::fit_to_width(&mut rows, width)?;

        let assumptions = titles.iter().map(|row| format!("line {} was passed over as a title", row.line)).collect();
        Ok(Self { assumptions, ..Self::of_rows(source, header, rows) })
    }

    /// The rows must all have the same number of cells.
    pub(crate) fn of_rows(source: &str, header: Vec<String>, rows: Vec<Row>) -> Self {
        let marks = DecimalMarks::among(rows.iter().flat_map(|row| &row.cells));
        Self { source: source.to_owned(), header, rows, assumptions: Vec::new(), marks }
    }

    pub fn width(&self) -> usize {
        self.rows.first().map_or(self.header.len(), |row| row.cells.len())
    }

    /// The column with this name, or else with this name in another letter case or with other word separators.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        let mut found = self.columns_where(|title| title == name);
        if found.is_empty() {
            let simplified = |title: &str| title.to_lowercase().replace([' ', '-', '.'], "_");
            found = self.columns_where(|title| simplified(title) == simplified(name));
        }
        ensure!(found.len() < 2, "{} has {} columns called `{name}`", self.source, found.len());
        Ok(found.first().copied())
    }

    fn columns_where(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.header.len()).filter(|&column| test(&self.header[column])).collect()
    }

    /// The column with the first of these names that the table has.
    pub fn find_any(&self, names: &[&str]) -> Result<Option<usize>> {
        for name in names {
            if let Some(column) = self.find(name)? {
                return Ok(Some(column));
            }
        }
        Ok(None)
    }

    /// Like [`Self::find`], for a column that must be there.
    pub fn require(&self, name: &str) -> Result<usize> {
        let Some(column) = self.find(name)? else {
            let shown = self.header[..self.header.len().min(COLUMNS_SHOWN)].join(", ");
            let help = suggest::help(name, &self.header);
            bail!("{} has no column `{name}` (its columns: {shown}){help}", self.source);
        };
        Ok(column)
    }

    /// A cell's text; `None` if it is missing.
    pub fn text(&self, row: usize, column: usize) -> Option<&str> {
        let cell = &self.rows[row].cells[column];
        if is_missing(cell) { None } else { Some(cell) }
    }

    /// Where a cell stands, for messages.
    pub fn locate(&self, row: usize, column: usize) -> String {
        let name = match self.header.get(column) {
            Some(name) => format!("`{name}`"),
            None => (column + 1).to_string(),
        };
        format!("{}, line {}, column {name}", self.source, self.rows[row].line)
    }

    /// A cell's value; NaN if it is missing.
    pub fn number(&self, row: usize, column: usize) -> Result<f64> {
        let Some(cell) = self.text(row, column) else { return Ok(f64::NAN) };
        let Some(value) = parse_number(cell) else { bail!("{}: `{cell}` is not a number", self.locate(row, column)) };
        ensure!(
            !self.marks.leave_in_doubt(cell),
            "{}: the mark in `{cell}` could separate decimals or thousands\n  \
             help: save the table with decimal points and without thousands separators",
            self.locate(row, column)
        );
        Ok(value)
    }

    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        (0..self.rows.len()).map(|row| self.number(row, column)).collect()
    }

    /// The values of all columns from `first` on.
    pub fn matrix(&self, first: usize) -> Result<Array2<f64>> {
        let mut values = Array2::zeros((self.rows.len(), self.width().saturating_sub(first)));
        for ((row, column), value) in values.indexed_iter_mut() {
            *value = self.number(row, first + column)?;
        }
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(content: &str) -> Table {
        Table::parse(content, "t.tsv").unwrap()
    }

    #[test]
    fn comments_that_look_like_rows_are_named() {
        let table = parse("# by,hand\ngroup,id\n#1,01\n# a remark\nb,02\n");
        assert_eq!(table.assumptions, ["rows that begin with # are comments, and were left out: line 3"]);
    }

    #[test]
    fn headings_of_single_columns_give_way_to_a_header_that_names_the_participants() {
        assert_eq!(parse("Subject,Demographics,Clinical\nID,Age,Group\n1,30,a\n2,41,b\n").header[2], "Group");
        assert_eq!(parse("subject,age,group\nx,unknown,a\ny,41,b\n").header[2], "group");
    }

    #[test]
    fn the_ways_of_saving_a_table_give_the_same_values() {
        for content in [
            "id\tage\na\t1.5\nb\tn/a\n",
            "id,age\na,1.5\nb,NA",
            "ID;Age\na;1,5\nb;\n;\n",
            "sep=;\nid;age\na;1,5\nb;NaN\n",
            "\"\",\"id\",\"age\"\n\"1\",\"a\",1.5\n\"2\",\"b\",NA\n",
            "\"id\" \"age\"\n\"1\" \"a\" 1.5\n\"2\" \"b\" NA\n",
            "Study 7,,\n\n,,\nid,age,\na,\"1,5\",\n\nb,#N/A,\n",
            "Who,Scores,,Place\nid,age,iq,site\na,1.5,90,x\nb,,95,y\n",
            "Who,Scores,Scores\nid,age,iq\na,1.5,90\nb,,95\n",
            "# made by hand\n  id    age\n  a     1.5e0\n  b     nan\n",
            ",id, age\n,a, \"1.5\"\n,b, n/a\n",
        ] {
            let table = parse(content);
            let ages = table.numbers(table.require("age").unwrap()).unwrap();
            assert!(ages.len() == 2 && ages[0] == 1.5 && ages[1].is_nan(), "{content:?}");
            assert_eq!(table.text(1, table.require("id").unwrap()), Some("b"), "{content:?}");
        }
    }

    #[test]
    fn a_heading_for_every_column_is_not_taken_for_the_header() {
        assert_eq!(parse("Subject\tDiagnosis\nparticipant_id\tgroup\n01\ta\n").header, ["participant_id", "group"]);
        assert_eq!(parse("participant_id\tage\nlabel\tyears\n01\t30\n").header, ["participant_id", "age"]);
    }

    #[test]
    fn a_table_of_numbers_has_no_header() {
        for content in
            ["1 0.5\n0.5 1\n", "1,0 0,5\n0,5 1,0\n", "1;0,5\n0,5;1\n", "   1.0e+00   5.0e-01\n   5.0e-01   1.0e+00"]
        {
            assert_eq!(parse(content).matrix(0).unwrap(), ndarray::array![[1.0, 0.5], [0.5, 1.0]], "{content:?}");
        }
    }

    #[test]
    fn a_spreadsheet_error_in_the_first_column_is_named() {
        let error = parse("x\ty\n1\t2\n#DIV/0!\t3\n4\t5\n").numbers(0).unwrap_err().to_string();
        assert!(error.contains("line 3") && error.contains("#DIV/0!"), "{error}");
    }

    #[test]
    fn a_mark_that_could_group_thousands_needs_evidence() {
        let error = parse("id;volume\n\na;1,234\nb;2,500\n").numbers(1).unwrap_err().to_string();
        assert!(error.contains("line 3") && error.contains("1,234"), "{error}");
        assert_eq!(parse("id;volume\na;1,234\nb;2,5\n").numbers(1).unwrap(), [1.234, 2.5]);
        assert!(parse("id;volume\na;1.234\nb;2,5\n").numbers(1).is_err());
    }

    #[test]
    fn too_many_cells_are_refused_also_in_one_line() {
        for first_cell in ["", "#N/A"] {
            let error = Table::parse(&(first_cell.to_owned() + &"\t".repeat(20_000_001)), "t").unwrap_err();
            assert!(error.to_string().contains("limit"), "{error}");
        }
    }

    #[test]
    fn ragged_rows_and_repeated_names_are_refused() {
        assert!(Table::parse("a\tb\n1\t2\n3\t4\n5\n", "t").unwrap_err().to_string().contains("line 4"));
        assert!(parse("a\ta\n1\t2\n").require("a").is_err());
    }
}
