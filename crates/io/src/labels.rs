//! The names of an atlas's labels.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::table::{self, Row, Table, parse_number};
use crate::text;

/// Names as a table gives them.
#[derive(Debug, PartialEq)]
pub enum LabelNames {
    /// Each name with its label. Label 0, the background, is left out.
    Numbered(BTreeMap<u32, String>),
    /// Names alone, in the order of the labels.
    Listed(Vec<String>),
}

/// The names that the two columns may have, from the most telling. `label` and `roi` are in use for either.
const INDEX_COLUMNS: [&str; 8] = ["index", "id", "label_id", "roi_label", "number", "value", "label", "roi"];
const NAME_COLUMNS: [&str; 8] =
    ["name", "label_name", "roi_name", "region_of_interest", "region", "label", "roi", "structure"];
/// A round number that fits into 32 bits.
const LARGEST_LABEL: f64 = 1e9;

/// One line of a table with numbers, as it is written.
struct LabelLine<'a> {
    line: u64,
    label: &'a str,
    name: String,
}

/// Reads a BIDS `dseg.tsv`, a FreeSurfer colour table, an ITK-SNAP label file or a plain list, and what had to be
/// assumed about it.
pub fn read(path: &Path) -> Result<(LabelNames, Option<String>)> {
    let text = text::read(path)?;
    let names = parse(&text.content).with_context(|| format!("cannot read the label table {}", path.display()))?;
    Ok((names, text.assumption))
}

pub fn parse(content: &str) -> Result<LabelNames> {
    if let Some(names) = from_named_columns(content)? {
        return Ok(names);
    }
    if let Some(names) = from_numbered_lines(content)? {
        return Ok(names);
    }
    from_list(content)
}

/// `None` unless it is a regular table whose header names both columns.
fn from_named_columns(content: &str) -> Result<Option<LabelNames>> {
    let Ok(table) = Table::parse(content, "the table") else { return Ok(None) };
    let Some(index_column) = table.find_any(&INDEX_COLUMNS)? else { return Ok(None) };
    let mut name_columns = NAME_COLUMNS.iter().filter_map(|name| table.find(name).ok().flatten());
    let Some(name_column) = name_columns.find(|&column| column != index_column) else { return Ok(None) };
    let lines = table.rows.iter().map(|Row { line, cells }| LabelLine {
        line: *line,
        label: &cells[index_column],
        name: cells[name_column].clone(),
    });
    numbered(lines).map(Some)
}

/// `None` unless the lines begin with a label, after any heading. They may be ragged, as spaces in names make them.
fn from_numbered_lines(content: &str) -> Result<Option<LabelNames>> {
    let rows = table::split(content, table::delimiter(content)?, usize::MAX)?;
    let begins_with_label = |row: &Row| parse_label(&row.cells[0]).is_some();
    if !rows.last().is_some_and(|row| row.cells.len() > 1 && begins_with_label(row)) {
        return Ok(None);
    }
    let lines = rows.iter().skip_while(|row| !begins_with_label(row)).map(|Row { line, cells }| {
        // The name is whatever is not a number: second in FreeSurfer's tables, last in ITK-SNAP's.
        let words = cells[1..].iter().filter(|cell| !cell.is_empty() && parse_number(cell).is_none());
        let name = words.map(String::as_str).collect::<Vec<_>>().join(" ");
        LabelLine { line: *line, label: &cells[0], name }
    });
    numbered(lines).map(Some)
}

/// A name on each line, after any heading and the background.
fn from_list(content: &str) -> Result<LabelNames> {
    let rows = table::split(content, b'\t', usize::MAX)?;
    ensure!(
        !rows.is_empty() && rows.iter().all(|row| row.cells.len() == 1),
        "it has no columns for label and name\n  help: give it the header `index<TAB>name`"
    );
    let is_no_region =
        |name: &String| NAME_COLUMNS.iter().chain(&["background"]).any(|word| name.eq_ignore_ascii_case(word));
    let names = rows.into_iter().flat_map(|row| row.cells);
    Ok(LabelNames::Listed(names.skip_while(is_no_region).collect()))
}

fn numbered<'a>(lines: impl Iterator<Item = LabelLine<'a>>) -> Result<LabelNames> {
    let mut names = BTreeMap::new();
    for LabelLine { line, label, name } in lines {
        let label = parse_label(label).with_context(|| format!("line {line}: `{label}` is not a label number"))?;
        let name = if name.is_empty() || name == "n/a" { label.to_string() } else { name };
        let earlier = names.insert(label, name);
        ensure!(earlier.is_none(), "line {line} lists label {label} a second time");
    }
    names.remove(&0);
    Ok(LabelNames::Numbered(names))
}

/// A whole number, also where it is written as `17.0`.
fn parse_label(cell: &str) -> Option<u32> {
    let value = parse_number(cell)?;
    let is_label = value.fract() == 0.0 && (0.0..=LARGEST_LABEL).contains(&value);
    is_label.then_some(value as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_label_table_gives_the_same_names() {
        let expected = LabelNames::Numbered([(2, "Left Pole".to_owned()), (17, "Vermis".to_owned())].into());
        for content in [
            "index\tname\tcolor\n0\tBackground\t#000\n2\tLeft Pole\t#f00\n17\tVermis\t#0f0\n",
            "Region of interest;Label\nVermis;17\nLeft Pole;2\n",
            "#No. Label Name: R G B A\n\n0   Unknown  0 0 0 0\n2   Left Pole  9 9 9 0\n17  Vermis  1 2 3 0\n",
            "# ITK-SnAP\n    0  0 0 0  0 0 0  \"Clear Label\"\n    2  255 0 0  1 1 1  \"Left Pole\"\n   \
             17  0 9 0  1 1 1  \"Vermis\"\n",
            "2,Left Pole\n17.0,Vermis\n",
        ] {
            assert_eq!(parse(content).unwrap(), expected, "{content:?}");
        }
        let listed = LabelNames::Listed(vec!["Left Pole".into(), "Vermis".into()]);
        assert_eq!(parse("Background\nLeft Pole\nVermis\n").unwrap(), listed);
    }

    #[test]
    fn a_label_with_two_names_is_refused() {
        assert!(parse("index\tname\n1\ta\n1\tb\n").unwrap_err().to_string().contains("line 3"));
    }
}
