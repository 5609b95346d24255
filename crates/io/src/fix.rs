//! FIX's label files, which say which components of an ICA are noise.
//!
//! ```text
//! filtered_func_data.ica
//! 1, Signal, False
//! 2, Unclassified Noise, True
//! [2]
//! ```
//!
//! The first line names the decomposition's folder. Each component then has its number, its label, whether it is
//! noise, and perhaps a probability. The last line lists the noise again, and may be the only one. Older
//! releases of FIX and Melview leave out the components that have no label.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
pub use restmap_core::components::Label;

use crate::text;

/// Room for 20,000 components.
const MAX_MEGABYTES: u64 = 1;

/// Reads the labels of `count` components.
pub fn read_labels(path: &Path, count: usize) -> Result<Vec<Label>> {
    let text = text::read_up_to(path, MAX_MEGABYTES)?;
    parse_labels(&text.content, count).with_context(|| format!("cannot use the labels in {}", path.display()))
}

pub fn parse_labels(content: &str, count: usize) -> Result<Vec<Label>> {
    let lines: Vec<&str> = content.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let (last_line, earlier_lines) = lines.split_last().context("it is empty")?;
    let ends_in_a_verdict = ["true", "false"].iter().any(|word| last_line.to_lowercase().contains(word));
    ensure!(
        !ends_in_a_verdict,
        "it does not end with the list of the noise components, so it may have been cut short\n  \
         help: add that as its last line, as in [2, 5]"
    );
    let noise = parse_list(last_line, count)?;
    let component_lines = earlier_lines.get(1..).unwrap_or_default();
    // Where the list stands alone, it is a verdict on every component.
    let unlisted = if component_lines.is_empty() { Label::Signal } else { Label::Unknown };
    let mut labels: Vec<Label> =
        (1..=count).map(|number| if noise.contains(&number) { Label::Noise } else { unlisted }).collect();

    let mut listed = BTreeSet::new();
    for line in component_lines {
        let cells: Vec<String> = line.split(',').map(|cell| cell.trim().to_lowercase()).collect();
        let has = |word: &str| cells.iter().any(|cell| cell == word);
        let number = parse_component(&cells[0], count)?;
        ensure!(listed.insert(number), "it has two lines for component {number}");
        let is_noise = noise.contains(&number);
        ensure!(
            has("true") == is_noise && has("false") != is_noise,
            "the line `{line}` does not agree with the list at the end"
        );
        if !has("unknown") && !is_noise {
            labels[number - 1] = Label::Signal;
        }
    }
    Ok(labels)
}

/// The components in `[2, 5]`.
fn parse_list(line: &str, count: usize) -> Result<BTreeSet<usize>> {
    let items = line.trim_start_matches('[').trim_end_matches(']').split(',').map(str::trim);
    items.filter(|item| !item.is_empty()).map(|item| parse_component(item, count)).collect()
}

/// Components are numbered from 1.
fn parse_component(text: &str, count: usize) -> Result<usize> {
    match text.parse() {
        Ok(number) if (1..=count).contains(&number) => Ok(number),
        _ => bail!("`{text}` is not one of the components 1 to {count}"),
    }
}

/// The text of a label file. `p_signal` has each component's probability of being signal.
pub fn write_labels(folder: &str, labels: &[Label], p_signal: Option<&[f64]>) -> String {
    let mut text = format!("{folder}\n");
    let mut noise = Vec::new();
    for (index, label) in labels.iter().enumerate() {
        let number = index + 1;
        let verdict = match label {
            Label::Signal => "Signal, False",
            Label::Unknown => "Unknown, False",
            Label::Noise => {
                noise.push(number);
                "Unclassified Noise, True"
            }
        };
        text += &match p_signal {
            Some(probabilities) => format!("{number}, {verdict}, {:.4}\n", probabilities[index]),
            None => format!("{number}, {verdict}\n"),
        };
    }
    text + &format!("{noise:?}\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_are_read_and_contradictions_refused() {
        let labels = [Label::Signal, Label::Noise, Label::Unknown];
        assert_eq!(parse_labels(&write_labels("a.ica", &labels, Some(&[0.9, 0.1, 0.4])), 3).unwrap(), labels);
        assert_eq!(parse_labels("[2]\n", 3).unwrap(), [Label::Signal, Label::Noise, Label::Signal]);
        assert_eq!(parse_labels("a.ica\n1, Signal, False\n2, Movement, True\n[2]", 3).unwrap(), labels);
        for wrong in [
            "[0]",
            "[4]",
            "a.ica\n1, Signal, False\n1, Signal, False\n[]",
            "a.ica\n1, Signal, False\n2, Signal, False\n3, Signal, False\n[2]",
        ] {
            assert!(parse_labels(wrong, 3).is_err(), "{wrong}");
        }
    }
}
