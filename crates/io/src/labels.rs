//! The names of an atlas's labels.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::table::{self, Table};

/// Names as a table gives them.
#[derive(Debug, PartialEq)]
pub enum LabelNames {
    /// Each name with its label. Label 0, the background, is left out.
    Numbered(BTreeMap<u32, String>),
    /// Names alone, in the order of the labels.
    Listed(Vec<String>),
}

const INDEX_COLUMNS: [&str; 8] = ["index", "id", "label_id", "roi_label", "number", "value", "label", "roi"];
const NAME_COLUMNS: [&str; 8] =
    ["name", "label_name", "roi_name", "region_of_interest", "region", "label", "roi", "structure"];

fn parse_label(cell: &str) -> Option<u32> {
    table::parse_number(cell)
        .filter(|value| value.fract() == 0.0 && (0.0..=1e9).contains(value))
        .map(|value| value as u32)
}

/// Reads a BIDS `dseg.tsv`, a FreeSurfer colour table, an ITK-SNAP label file or a plain list, and what had to be
/// assumed about it.
pub fn read(path: &Path) -> Result<(LabelNames, Option<String>)> {
    let text = super::text::read(path)?;
    let names = parse(&text.content).with_context(|| format!("cannot read the label table {}", path.display()))?;
    Ok((names, text.assumption))
}

pub fn parse(content: &str) -> Result<LabelNames> {
    let table = Table::parse(content, "the table");
    if let Ok(table) = &table
        && let Some(index) = table.find_any(&INDEX_COLUMNS)?
        && let Some(name) = NAME_COLUMNS.iter().find_map(|name| table.find(name).ok()?.filter(|&name| name != index))
    {
        let entry = |row: &table::Row| (row.line, row.cells[index].clone(), row.cells[name].clone());
        return numbered(table.rows.iter().map(entry));
    }
    let rows = table::split(content, table::delimiter(content)?, usize::MAX)?;
    if rows.last().is_some_and(|row| row.cells.len() > 1 && parse_label(&row.cells[0]).is_some()) {
        let headed = rows.iter().take_while(|row| parse_label(&row.cells[0]).is_none()).count();
        // The name is whatever is not a number: second in FreeSurfer's tables, last in ITK-SNAP's.
        let entry = |row: &table::Row| {
            let words = row.cells[1..].iter().filter(|cell| !cell.is_empty() && table::parse_number(cell).is_none());
            (row.line, row.cells[0].clone(), words.cloned().collect::<Vec<_>>().join(" "))
        };
        return numbered(rows[headed..].iter().map(entry));
    }
    let lines = table::split(content, b'\t', usize::MAX)?;
    ensure!(
        !lines.is_empty() && lines.iter().all(|row| row.cells.len() == 1),
        "it has no columns for label and name\n  help: give it the header `index<TAB>name`"
    );
    let names = lines.into_iter().flat_map(|row| row.cells);
    let is_heading =
        |name: &String| NAME_COLUMNS.iter().chain(&["background"]).any(|word| name.eq_ignore_ascii_case(word));
    Ok(LabelNames::Listed(names.skip_while(is_heading).collect()))
}

fn numbered(entries: impl Iterator<Item = (u64, String, String)>) -> Result<LabelNames> {
    let mut names = BTreeMap::new();
    for (line, label, name) in entries {
        let label = parse_label(&label).with_context(|| format!("line {line}: `{label}` is not a label number"))?;
        let name = if name.is_empty() || name == "n/a" { label.to_string() } else { name };
        ensure!(names.insert(label, name).is_none(), "line {line} lists label {label} a second time");
    }
    names.remove(&0);
    Ok(LabelNames::Numbered(names))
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
            "# ITK-SnAP\n    0  0 0 0  0 0 0  \"Clear Label\"\n    2  255 0 0  1 1 1  \"Left Pole\"\n   17  0 9 0  1 1 1  \"Vermis\"\n",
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
