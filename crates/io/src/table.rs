//! The one reader of delimited text, as Excel, R, MATLAB, pandas and editors save it.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ndarray::Array2;
use restmap_core::suggest;

use super::text;

const MAX_CELLS: usize = 20_000_000;
/// How many rows decide the delimiter and the width.
const SAMPLE_ROWS: usize = 200;

/// One line of cells.
#[derive(Debug)]
pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

impl Row {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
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
    marks: Marks,
}

/// Which decimal marks the table uses in cells that can mean nothing else.
#[derive(Clone, Copy, Debug, Default)]
struct Marks {
    point: bool,
    comma: bool,
}

pub fn is_missing(cell: &str) -> bool {
    ["", "n/a", "na", "nan", "-nan", "#n/a", "<na>", "null"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether a cell is a number or stands for a missing one.
pub fn is_value(cell: &str) -> bool {
    is_missing(cell) || parse_number(cell).is_some()
}

/// A number with either decimal mark.
pub fn parse_number(cell: &str) -> Option<f64> {
    cell.parse().ok().or_else(|| cell.replace(',', ".").replace('\u{2212}', "-").parse().ok())
}

/// Whether `mark` could be grouping thousands in this cell, as in 1,234.
fn could_group(cell: &str, mark: char) -> bool {
    cell.trim_start_matches(['-', '+']).split_once(mark).is_some_and(|(before, after)| {
        (1..=3).contains(&before.len())
            && !before.starts_with('0')
            && after.len() == 3
            && after.bytes().all(|byte| byte.is_ascii_digit())
    })
}

/// A spreadsheet's errors begin like comments.
fn is_comment(first_cell: &str) -> bool {
    let errors = ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"];
    first_cell.starts_with('#') && !is_missing(first_cell) && !errors.contains(&first_cell)
}

/// The rows that hold something, without comment lines. A space stands for any run of white space.
pub fn split(content: &str, delimiter: u8, most_rows: usize) -> Result<Vec<Row>> {
    let spaced = delimiter == b' ';
    let content = if spaced { content.replace('\t', " ").into() } else { std::borrow::Cow::from(content) };
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(content.as_bytes());
    let (mut rows, mut total, mut record) = (Vec::new(), 0, csv::StringRecord::new());
    while rows.len() < most_rows && reader.read_record(&mut record)? {
        total += record.len();
        ensure!(total <= MAX_CELLS, "it has more than the limit of {MAX_CELLS} cells");
        let cells = record.iter().map(str::trim).filter(|cell| !spaced || !cell.is_empty());
        let cells: Vec<String> = cells.map(|cell| unquote(cell).to_owned()).collect();
        // The reader's position is where it began to look, which is before any empty lines.
        let start = record.position().map_or((0, 1), |at| (at.byte() as usize, at.line()));
        let line = start.1 + content.as_bytes()[start.0..].iter().take_while(|&&byte| byte == b'\n').count() as u64;
        let row = Row { line, cells };
        if row.filled() > 0 && !is_comment(&row.cells[0]) {
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Strips the quotes that a space after the delimiter hid from the CSV reader, and Excel's `="007"`.
fn unquote(cell: &str) -> &str {
    let inner = cell.strip_prefix("=\"").or_else(|| cell.strip_prefix('"'));
    inner.and_then(|inner| inner.strip_suffix('"')).unwrap_or(cell)
}

/// The most common number of cells in a row (the larger of a tie), and how many rows have it.
fn usual_width(rows: &[Row]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    rows.iter().take(SAMPLE_ROWS).for_each(|row| *counts.entry(row.cells.len()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).unwrap_or((0, 0))
}

/// The first delimiter that cuts most rows into the same number of cells; a tab if there is one column.
pub fn delimiter(content: &str) -> Result<u8> {
    let regular = |delimiter| -> Result<Option<Vec<Row>>> {
        let rows = split(content, delimiter, SAMPLE_ROWS)?;
        let (width, count) = usual_width(&rows);
        Ok((width > 1 && 2 * count >= rows.len()).then_some(rows))
    };
    // In "0,5 0,3" the commas are decimal marks: they leave cells that are two numbers.
    let holds_two_numbers = |cell: &String| {
        cell.split_once(' ').is_some_and(|(a, b)| parse_number(a).and(parse_number(b.trim_start())).is_some())
    };
    for candidate in *b"\t;,| " {
        if let Some(rows) = regular(candidate)?
            && !(candidate == b',' && rows.last().is_some_and(|row| row.cells.iter().any(holds_two_numbers)))
        {
            return Ok(candidate);
        }
    }
    Ok(b'\t')
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        let text = text::read(path)?;
        let source = path.display().to_string();
        let mut table =
            Self::parse(&text.content, &source).with_context(|| format!("cannot read the table {source}"))?;
        let name = super::file_name(path);
        table.assumptions.iter_mut().for_each(|note| *note = format!("{name}: {note}"));
        table.assumptions.extend(text.assumption);
        Ok(table)
    }

    pub fn parse(content: &str, source: &str) -> Result<Self> {
        // Excel can name the delimiter in a first line of its own.
        let declared = content.strip_prefix("sep=").filter(|rest| rest.as_bytes().get(1) == Some(&b'\n'));
        let mut rows = match declared {
            Some(rest) => split(&rest[1..], rest.as_bytes()[0], usize::MAX)?,
            None => split(content, delimiter(content)?, usize::MAX)?,
        };
        ensure!(!rows.is_empty(), "it is empty");
        let used = rows.iter().filter_map(|row| row.cells.iter().rposition(|cell| !cell.is_empty())).max().unwrap_or(0);
        let unused =
            rows.iter().filter_map(|row| row.cells.iter().position(|cell| !cell.is_empty())).min().unwrap_or(0);
        for row in &mut rows {
            row.cells.truncate(used + 1);
            row.cells.drain(..unused);
        }
        let (width, _) = usual_width(&rows);

        let is_title = |row: &Row| {
            let corner = usize::from(row.cells[0].is_empty() || row.cells.len() + 1 == width && width > 2);
            let filled = row.filled() + corner;
            filled < width
                && 2 * filled <= width + usize::from(width > 3)
                && !row.cells.iter().all(|cell| is_value(cell))
        };
        let titles = rows.iter().take(rows.len() - 1).take_while(|row| is_title(row)).count();
        let assumptions =
            rows.drain(..titles).map(|row| format!("line {} was passed over as a title", row.line)).collect();

        // R and pandas write a header whose corner is empty or absent, and whose names may be numbers.
        let numbered =
            rows[0].cells.iter().skip(1).enumerate().all(|(i, cell)| [i, i + 1].iter().any(|n| *cell == n.to_string()));
        let named =
            !rows[0].cells.iter().all(|cell| is_value(cell)) || (width > 2 && rows[0].cells[0].is_empty() && numbered);
        let mut header = if named { rows.remove(0).cells } else { Vec::new() };
        if named && header.len() + 1 == width {
            header.insert(0, String::new());
        }
        let width = if named { header.len() } else { width };
        for row in &mut rows {
            if row.cells.len() > width && row.cells[width..].iter().all(String::is_empty) {
                row.cells.truncate(width);
            }
            ensure!(
                row.cells.len() == width,
                "line {} has {} cells, but the table has {width} columns",
                row.line,
                row.cells.len()
            );
        }

        let uses = |mark: char| {
            let mut cells = rows.iter().flat_map(|row| &row.cells);
            cells.any(|cell| cell.contains(mark) && !could_group(cell, mark) && parse_number(cell).is_some())
        };
        let marks = Marks { point: uses('.'), comma: uses(',') };
        Ok(Self { source: source.to_owned(), header, rows, assumptions, marks })
    }

    pub fn width(&self) -> usize {
        self.rows.first().map_or(self.header.len(), |row| row.cells.len())
    }

    /// The column with this name, whatever its letter case and word separators.
    pub fn find(&self, name: &str) -> Result<Option<usize>> {
        let plain = |name: &str| name.to_lowercase().replace([' ', '-', '.'], "_");
        let matching = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
            (0..self.header.len()).filter(|&column| test(&self.header[column])).collect()
        };
        let mut found = matching(&|title| title == name);
        if found.is_empty() {
            found = matching(&|title| plain(title) == plain(name));
        }
        ensure!(found.len() < 2, "{} has {} columns called `{name}`", self.source, found.len());
        Ok(found.first().copied())
    }

    /// The column with the first of these names that the table has.
    pub fn find_any(&self, names: &[&str]) -> Result<Option<usize>> {
        names.iter().find_map(|name| self.find(name).transpose()).transpose()
    }

    pub fn require(&self, name: &str) -> Result<usize> {
        self.find(name)?.ok_or_else(|| {
            let known = self.header.iter().take(12).cloned().collect::<Vec<_>>().join(", ");
            anyhow!(
                "{} has no column `{name}` (its columns: {known}){}",
                self.source,
                suggest::help(name, &self.header)
            )
        })
    }

    /// A cell's text; `None` if it is missing.
    pub fn text(&self, row: usize, column: usize) -> Option<&str> {
        Some(self.rows[row].cells[column].as_str()).filter(|cell| !is_missing(cell))
    }

    /// Where a cell stands, for messages.
    pub fn locate(&self, row: usize, column: usize) -> String {
        let name = self.header.get(column).map_or_else(|| (column + 1).to_string(), |name| format!("`{name}`"));
        format!("{}, line {}, column {name}", self.source, self.rows[row].line)
    }

    /// A cell's value; NaN if it is missing.
    pub fn number(&self, row: usize, column: usize) -> Result<f64> {
        let Some(cell) = self.text(row, column) else { return Ok(f64::NAN) };
        let Some(value) = parse_number(cell) else { bail!("{}: `{cell}` is not a number", self.locate(row, column)) };
        let Marks { point, comma } = self.marks;
        ensure!(
            !(could_group(cell, ',') && (point || !comma) || could_group(cell, '.') && comma),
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
    fn the_ways_of_saving_a_table_give_the_same_values() {
        for content in [
            "id\tage\na\t1.5\nb\tn/a\n",
            "id,age\na,1.5\nb,NA",
            "ID;Age\na;1,5\nb;\n;\n",
            "sep=;\nid;age\na;1,5\nb;NaN\n",
            "\"\",\"id\",\"age\"\n\"1\",\"a\",1.5\n\"2\",\"b\",NA\n",
            "\"id\" \"age\"\n\"1\" \"a\" 1.5\n\"2\" \"b\" NA\n",
            "Study 7,,\n\n,,\nid,age,\na,\"1,5\",\n\nb,#N/A,\n",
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
    fn ragged_rows_and_repeated_names_are_refused() {
        assert!(Table::parse("a\tb\n1\t2\n3\t4\n5\n", "t").unwrap_err().to_string().contains("line 4"));
        assert!(parse("a\ta\n1\t2\n").require("a").is_err());
    }
}
