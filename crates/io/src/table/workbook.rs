//! The sheets of an `.xlsx` workbook as rows of text cells.

use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use restmap_core::journal::enumerate_some;
use zip::ZipArchive;

use super::rows::{MAX_CELLS, Row, is_comment};
use crate::binary::{check_archive, check_size, measure, zipped_names};
use crate::guard::{damaged, guarded};
use crate::text::MAX_MEGABYTES;

/// Unpacked, a workbook may be as large as a text file.
const MAX_BYTES: u64 = MAX_MEGABYTES << 20;
/// A style takes many times the memory of its text. restmap's own choice: 250 bytes for each of the 65,490 that Excel
/// allows.
const MAX_STYLE_BYTES: u64 = 16 << 20;
const SECONDS_A_DAY: f64 = 86_400.0;

pub(crate) struct Workbook(Xlsx<Cursor<Vec<u8>>>);

pub(crate) struct Sheet {
    pub(crate) name: String,
    /// Whether it was taken from among several.
    pub(crate) is_first_of_several: bool,
    /// Those that hold something, from column A to the last one in use. A row's line is its number in the sheet.
    pub(crate) rows: Vec<Row>,
    pub(crate) assumptions: Vec<String>,
}

/// A cell that is not empty. Rows and columns count from 0.
struct Filled {
    row: u32,
    column: u32,
    text: String,
}

impl Workbook {
    /// `bytes` are a zip archive.
    pub(crate) fn open(bytes: Vec<u8>) -> Result<Self> {
        let names = zipped_names(&bytes)?;
        ensure!(
            names.iter().any(|name| name.to_lowercase().ends_with("workbook.xml")),
            "it is an archive or a workbook of another kind than .xlsx, such as .ods or .xlsb\n  \
             help: save it as .xlsx, CSV or tab-separated text"
        );
        guarded(|| {
            let mut archive = ZipArchive::new(Cursor::new(&bytes)).map_err(damaged)?;
            check_archive(&mut archive, MAX_BYTES)?;
            for name in names.iter().filter(|name| name.to_lowercase().ends_with("styles.xml")) {
                measure(archive.by_name(name).map_err(damaged)?, MAX_STYLE_BYTES)?;
            }
            Ok(())
        })?;
        guarded(|| Ok(Self(Xlsx::new(Cursor::new(bytes)).map_err(damaged)?)))
    }

    /// The sheet with this name, or else the first that is neither hidden nor empty.
    pub(crate) fn sheet(&mut self, name: Option<&str>) -> Result<Sheet> {
        guarded(|| {
            let Some(name) = name else { return self.first_sheet() };
            let names = self.0.sheet_names();
            ensure!(names.iter().any(|own| own == name), "it has no sheet `{name}`, only {}", enumerate_some(&names));
            self.read(name)
        })
    }

    fn first_sheet(&mut self) -> Result<Sheet> {
        let mut names = Vec::new();
        for sheet in self.0.sheets_metadata().to_vec() {
            let is_shown = sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible;
            if is_shown && self.holds_anything(&sheet.name)? {
                names.push(sheet.name);
            }
        }
        let (first, others) = names.split_first().context("all its sheets are empty or hidden")?;
        let mut sheet = self.read(first)?;
        if !others.is_empty() {
            let others = Vec::from_iter(others.iter().map(|name| format!("`{name}`")));
            sheet
                .assumptions
                .push(format!("the first sheet, `{first}`, was read, and not {}", enumerate_some(&others)));
            sheet.is_first_of_several = true;
        }
        Ok(sheet)
    }

    fn holds_anything(&mut self, name: &str) -> Result<bool> {
        let mut cells = self.0.worksheet_cells_reader(name).map_err(damaged)?;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            if cell.formula.is_some() || !text_of(&cell.value).is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Cell by cell, since calamine's ranges take memory for all the empty cells between the filled ones.
    fn read(&mut self, name: &str) -> Result<Sheet> {
        let mut cells = self.0.worksheet_cells_reader(name).map_err(damaged)?;
        let mut filled = Vec::new();
        let mut text_bytes = 0;
        let mut formulas_are_zero = None;
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let (row, column) = cell.pos;
            if cell.formula.is_some() {
                ensure!(
                    cell.value != DataRef::Empty,
                    "the formula in cell {} was never computed\n  help: open the workbook in a spreadsheet and save it",
                    address(row, column)
                );
                *formulas_are_zero.get_or_insert(true) &= cell.value == DataRef::Float(0.0);
            }
            let text = text_of(&cell.value);
            // A workbook holds each text once, however many cells show it.
            text_bytes += text.len() as u64;
            check_size(text_bytes, MAX_BYTES)?;
            if !text.is_empty() {
                filled.push(Filled { row, column, text });
            }
        }
        let mut assumptions = Vec::new();
        // XlsxWriter, which pandas uses, stores 0 as the result of every formula.
        if formulas_are_zero == Some(true) {
            assumptions.push("all its formulas give 0; if a program wrote them, save it from a spreadsheet".into());
        }
        let mut rows = into_rows(filled)?;
        pass_over_comments(&mut rows, &mut assumptions);
        Ok(Sheet { name: name.into(), is_first_of_several: false, rows, assumptions })
    }
}

fn into_rows(mut filled: Vec<Filled>) -> Result<Vec<Row>> {
    let Some(farthest) = filled.iter().max_by_key(|cell| cell.column) else { bail!("the sheet is empty") };
    let width = farthest.column as usize + 1;
    let farthest = address(farthest.row, farthest.column);
    filled.sort_by_key(|cell| cell.row);
    let height = filled.chunk_by(|a, b| a.row == b.row).count();
    ensure!(
        height.saturating_mul(width) <= MAX_CELLS,
        "with the cell {farthest} it has more than the limit of {MAX_CELLS} cells\n  help: clear what is not the table"
    );
    let mut rows = Vec::new();
    for in_row in filled.chunk_by_mut(|a, b| a.row == b.row) {
        let mut cells = vec![String::new(); width];
        for cell in in_row.iter_mut() {
            cells[cell.column as usize] = std::mem::take(&mut cell.text);
        }
        rows.push(Row { line: u64::from(in_row[0].row) + 1, cells });
    }
    Ok(rows)
}

/// As in text, but a `#` alone is the heading of a column of numbers.
fn pass_over_comments(rows: &mut Vec<Row>, assumptions: &mut Vec<String>) {
    let comments = rows.extract_if(.., |row| is_comment(&row.cells[0]) && row.cells[0] != "#");
    let lines: Vec<u64> = comments.map(|row| row.line).collect();
    if !lines.is_empty() {
        assumptions.push(format!("rows that begin with # were passed over: {}", enumerate_some(&lines)));
    }
}

/// A number has all its digits, whatever the cell shows of them, and a whole one has no decimals.
fn text_of(value: &DataRef) -> String {
    let on_one_line = |text: &str| text.trim().replace(['\t', '\n', '\r'], " ");
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(is_true) => is_true.to_string().to_uppercase(),
        DataRef::SharedString(text) => on_one_line(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => on_one_line(text),
        DataRef::DateTime(moment) => text_of_moment(moment),
        DataRef::Error(error) => error.to_string(),
    }
}

/// As text, so that Excel's count of days is never taken for a measurement.
fn text_of_moment(moment: &ExcelDateTime) -> String {
    let days = moment.as_f64();
    if moment.is_duration() || days < 1.0 {
        let seconds = (days.abs() * SECONDS_A_DAY).round() as u64;
        let sign = if days < 0.0 { "-" } else { "" };
        return format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    }
    match moment.to_ymd_hms_milli() {
        (year, month, day, 0, 0, 0, _) => format!("{year}-{month:02}-{day:02}"),
        (year, month, day, hour, minute, second, _) => {
            format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
        }
    }
}

/// `A1` for row 0 and column 0.
fn address(row: u32, column: u32) -> String {
    let mut letters = String::new();
    let mut rest = u64::from(column) + 1;
    while rest > 0 {
        letters.insert(0, char::from(b'A' + ((rest - 1) % 26) as u8));
        rest = (rest - 1) / 26;
    }
    format!("{letters}{}", u64::from(row) + 1)
}

impl Sheet {
    /// Without the columns that are empty throughout, so that a remark far beside a table does not widen it.
    pub(crate) fn without_gaps(mut self) -> Self {
        let width = self.rows.first().map_or(0, |row| row.cells.len());
        let is_used =
            Vec::from_iter((0..width).map(|column| self.rows.iter().any(|row| !row.cells[column].is_empty())));
        for row in &mut self.rows {
            let cells = row.cells.drain(..).zip(&is_used);
            row.cells = cells.filter(|(_, is_used)| **is_used).map(|(cell, _)| cell).collect();
        }
        self
    }

    /// Tab-separated, with each row on the line of its number, as far as Excel's rows go.
    pub(super) fn to_text(&self) -> String {
        const LAST_ROW: u64 = 1 << 20;
        let mut text = String::new();
        let mut line = 1;
        for row in &self.rows {
            while line < row.line.min(LAST_ROW) {
                text.push('\n');
                line += 1;
            }
            text += &row.cells.iter().map(|cell| quoted(cell)).collect::<Vec<_>>().join("\t");
            text.push('\n');
            line += 1;
        }
        text
    }
}

/// A quote at the start of a cell would otherwise swallow the cells after it.
fn quoted(cell: &str) -> String {
    if cell.starts_with('"') { format!("\"{}\"", cell.replace('"', "\"\"")) } else { cell.into() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::labels::{self, LabelNames};
    use crate::samples;
    use crate::table::Table;

    #[test]
    fn a_table_is_found_on_its_sheet_with_its_cells_as_people_read_them() {
        let table = Table::read(&samples::path("study.xlsx")).unwrap();
        assert_eq!(table.header[..2], ["participant_id", "group"]);
        assert_eq!(table.rows[0].cells, ["1", "a", "matrices.xlsx:01", "2020-02-01", "TRUE", "#DIV/0!", "a remark"]);
        let error = table.numbers(5).unwrap_err().to_string();
        assert!(error.contains("`People`), line 5, column `score`"), "{error}");
    }

    #[test]
    fn a_formula_gives_its_stored_result() {
        let (names, _) = labels::read(&samples::path("labels.xlsx")).unwrap();
        assert_eq!(names, LabelNames::Numbered([(1, "Left amygdala".into()), (2, "Pons".into())].into()));
    }

    #[test]
    fn a_sheet_that_cannot_be_read_is_refused_with_the_cell_at_fault() {
        let mut workbook = Workbook::open(samples::bytes("matrices.xlsx")).unwrap();
        for (sheet, said) in [("uncomputed", "cell B1"), ("far", "cell XFD1048576"), ("07", "only Sheet, 01, 02")] {
            let error = workbook.sheet(Some(sheet)).err().unwrap().to_string();
            assert!(error.contains(said), "{error}");
        }
    }

    #[test]
    fn the_limit_holds_for_all_that_an_archive_inflates_to() {
        let mut archive = ZipArchive::new(Cursor::new(samples::bytes("study.xlsx"))).unwrap();
        let total = archive.decompressed_size().unwrap() as u64;
        assert!(check_archive(&mut archive, total).is_ok());
        assert!(check_archive(&mut archive, total - 1).is_err_and(|error| error.to_string().contains("limit")));
    }
}
