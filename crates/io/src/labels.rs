//! The names of an atlas's labels.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use roxmltree::{Document, Node};

use crate::table::{self, Row, Table, parse_number, whole_number};

/// Names as a table gives them.
#[derive(Debug, PartialEq)]
pub enum LabelNames {
    /// Each name with its number. A 0 that is called the background, or the like, is left out.
    Numbered(BTreeMap<u32, String>),
    /// Names alone, in the order of the labels.
    Listed(Vec<String>),
}

/// The names that the two columns may have, from the most telling. `label` and `roi` are in use for either.
const INDEX_COLUMNS: [&str; 8] = ["index", "id", "label_id", "roi_label", "number", "value", "label", "roi"];
const NAME_COLUMNS: [&str; 8] =
    ["name", "label_name", "roi_name", "region_of_interest", "region", "label", "roi", "structure"];
/// In any other title, these words show a column of labels.
const NUMBER_WORDS: [&str; 11] =
    ["no", "nr", "num", "number", "id", "idx", "index", "label", "code", "key", "intensity"];
/// What tables call the voxels that belong to no region, in lower case.
const BACKGROUNDS: [&str; 9] =
    ["background", "unknown", "unclassified", "unlabel", "clear label", "none", "outside", "???", "0"];
/// A round number that fits into 32 bits.
const LARGEST_LABEL: u64 = 1_000_000_000;
/// Room for some 50,000 labels with their colours. Parsing takes up to 100 times the size of the text.
const MAX_MEGABYTES: u64 = 4;

/// One line of a table with numbers, as it is written.
struct LabelLine<'a> {
    line: u64,
    label: &'a str,
    name: String,
}

/// Reads a BIDS `dseg.tsv`, a table of FreeSurfer, ITK-SNAP, FSL or SPM, or a plain list, and what had to be assumed
/// about it.
pub fn read(path: &Path) -> Result<(LabelNames, Option<String>)> {
    let text = table::read_as_text(path, MAX_MEGABYTES)?;
    let names = parse(&text.content).with_context(|| format!("cannot read the label table {}", path.display()))?;
    Ok((names, text.assumption))
}

pub fn parse(content: &str) -> Result<LabelNames> {
    if content.trim_start().starts_with('<') {
        return from_xml(content);
    }
    if let Some(names) = from_named_columns(content)? {
        return Ok(names);
    }
    if let Some(names) = from_numbered_lines(content)? {
        return Ok(names);
    }
    if let Some(names) = from_labels_last(content)? {
        return Ok(names);
    }
    from_list(content)
}

/// FSL's `<label index="0">Name</label>`, or SPM's `<label><index>1</index><name>Name</name></label>`.
fn from_xml(content: &str) -> Result<LabelNames> {
    let document = Document::parse(content.trim_start())?;
    let text_of = |node: Node, tag: &str| {
        node.descendants().find(|inner| inner.has_tag_name(tag))?.text().map(|text| text.trim().to_owned())
    };
    // There FSL's index counts the volumes of a 4D image from 0, and the label in its 3D summary is one more.
    let is_probabilistic = text_of(document.root(), "type").is_some_and(|kind| kind.to_lowercase().starts_with("prob"));

    let mut names = BTreeMap::new();
    for node in document.descendants().filter(|node| node.has_tag_name("label")) {
        let attribute = node.attribute("index").map(String::from);
        let offset = u32::from(is_probabilistic && attribute.is_some());
        let index = attribute.or_else(|| text_of(node, "index")).unwrap_or_default();
        let label = offset + parse_label(&index).with_context(|| format!("`{index}` is not a label number"))?;
        let name = text_of(node, "name").or_else(|| text_of(node, "label")).unwrap_or_default();
        ensure!(names.insert(label, name).is_none(), "it lists the index {index} twice");
    }
    ensure!(!names.is_empty(), "it is XML, but has no <label>");
    Ok(tidied(names))
}

/// `None` unless it is a regular table whose header names both columns.
fn from_named_columns(content: &str) -> Result<Option<LabelNames>> {
    let Ok(table) = Table::parse(content, "the table") else { return Ok(None) };
    let Some(index_column) = table.find_any(&INDEX_COLUMNS)?.or_else(|| column_of_numbers(&table)) else {
        return refuse_row_counter(&table).map(|()| None);
    };
    let mut name_columns = NAME_COLUMNS.iter().filter_map(|name| table.find(name).ok().flatten());
    let Some(name_column) = name_columns.find(|&column| column != index_column) else { return Ok(None) };
    let lines = table.rows.iter().map(|Row { line, cells }| LabelLine {
        line: *line,
        label: &cells[index_column],
        name: cells[name_column].clone(),
    });
    numbered(lines).map(Some)
}

fn has_labels(table: &Table, column: usize) -> bool {
    let labels: Option<BTreeSet<u32>> = table.rows.iter().map(|row| parse_label(&row.cells[column])).collect();
    labels.is_some_and(|labels| labels.len() == table.rows.len())
}

/// The only column of labels whose title has a word for them, as `parcel_no` has.
fn column_of_numbers(table: &Table) -> Option<usize> {
    let says_so = |&column: &usize| {
        let title = table.header[column].to_lowercase();
        title.split(|letter: char| !letter.is_alphanumeric()).any(|word| NUMBER_WORDS.contains(&word))
    };
    let columns = Vec::from_iter((0..table.header.len()).filter(says_so).filter(|&column| has_labels(table, column)));
    if let [only] = columns[..] { Some(only) } else { None }
}

/// pandas and R count the rows in a first column without a title. That is no label where another column could be.
fn refuse_row_counter(table: &Table) -> Result<()> {
    if table.header.first().is_some_and(String::is_empty)
        && let Some(other) = (1..table.header.len()).find(|&column| has_labels(table, column))
    {
        bail!(
            "either its first column or `{}` could hold the labels\n  help: call the right one `index`",
            table.header[other]
        );
    }
    Ok(())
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

/// `None` unless every line ends with a label. AAL's for SPM begin with a code in capitals: `FAG Precentral_L 2001`.
fn from_labels_last(content: &str) -> Result<Option<LabelNames>> {
    let delimiter = table::delimiter(content)?;
    // With spaces alone, "LH Network 1" is as likely a name in a plain list.
    if delimiter == b' ' {
        return Ok(None);
    }
    let rows = table::split(content, delimiter, usize::MAX)?;
    let has_code = |row: &Row| row.cells.len() == 3 && !row.cells[0].contains(char::is_lowercase);
    let have_codes = rows.iter().all(has_code);
    if rows.is_empty() {
        return Ok(None);
    }
    let mut lines = Vec::new();
    for Row { line, cells } in &rows {
        match &cells[..] {
            [.., name, label] if parse_label(label).is_some() && (have_codes || cells.len() == 2) => {
                lines.push(LabelLine { line: *line, label, name: name.clone() });
            }
            _ => return Ok(None),
        }
    }
    numbered(lines.into_iter()).map(Some)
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
        let earlier = names.insert(label, name);
        ensure!(earlier.is_none(), "line {line} lists label {label} a second time");
    }
    Ok(tidied(names))
}

/// Without the background, and with its number for a label that has no name.
fn tidied(mut names: BTreeMap<u32, String>) -> LabelNames {
    for (label, name) in &mut names {
        if name.is_empty() || name == "n/a" {
            *name = label.to_string();
        }
    }
    let is_background = |name: &str| BACKGROUNDS.iter().any(|word| name.to_lowercase().starts_with(word));
    names.retain(|&label, name| label > 0 || !is_background(name));
    LabelNames::Numbered(names)
}

fn parse_label(cell: &str) -> Option<u32> {
    whole_number(cell).filter(|&label| label <= LARGEST_LABEL).map(|label| label as u32)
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
            "PG\tLeft Pole\t2\nVER1_2\tVermis\t17\n",
            "Left Pole,2\nVermis,17\n",
            r#"<?xml version="1.0" encoding="ISO-8859-1"?><atlas><header><type>Probabilistic</type></header><data>
               <label index="1" x="1">Left Pole</label><label index="16">Vermis </label></data></atlas>"#,
            r#"<atlas><header><type>Label</type></header><data><label index="0">Unclassified</label>
               <label index="2">Left Pole</label><label index="17">Vermis</label></data></atlas>"#,
            "<atlas><data><label><index>2</index><name>Left Pole</name></label>
             <label><index>17</index><name>Vermis</name></label></data></atlas>",
        ] {
            assert_eq!(parse(content).unwrap(), expected, "{content:?}");
        }
        let listed = LabelNames::Listed(vec!["Left Pole".into(), "Vermis".into()]);
        assert_eq!(parse("Background\nLeft Pole\nVermis\n").unwrap(), listed);
        let numbered_names = LabelNames::Listed(vec!["LH Vis 2".into(), "RH Vis 1".into()]);
        assert_eq!(parse("LH Vis 2\nRH Vis 1\n").unwrap(), numbered_names);
    }

    #[test]
    fn a_label_with_two_names_is_refused() {
        assert!(parse("index\tname\n1\ta\n1\tb\n").unwrap_err().to_string().contains("line 3"));
    }

    #[test]
    fn a_column_of_labels_wins_over_a_count_of_the_rows() {
        let expected = LabelNames::Numbered([(41, "Amygdala".into()), (1, "Precentral".into())].into());
        assert_eq!(
            parse(
                ",parcel_no,Name
0,41,Amygdala
1,1,Precentral
"
            )
            .unwrap(),
            expected
        );
        assert_eq!(
            parse(
                "Name,Intensity
Amygdala,41
Precentral,1
"
            )
            .unwrap(),
            expected
        );
        let error = parse(
            ",aal,Name
0,41,Amygdala
1,1,Precentral
",
        )
        .unwrap_err();
        assert!(error.to_string().contains("`aal` could hold"));
    }
}
