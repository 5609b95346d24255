//! FIX's label files.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
pub use restmap_core::components::Label;

/// Reads the labels of `count` components.
pub fn read_labels(path: &Path, count: usize) -> Result<Vec<Label>> {
    parse_labels(&super::text::read(path)?.content, count)
        .with_context(|| format!("cannot use the labels in {}", path.display()))
}

/// A folder line, `index, label, True|False[, probability]` for each component, and `[2, 5]`; or that last line alone.
pub fn parse_labels(content: &str, count: usize) -> Result<Vec<Label>> {
    let lines: Vec<&str> = content.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let (last, rest) = lines.split_last().context("it is empty")?;
    let index = |text: &str| {
        text.trim()
            .parse::<usize>()
            .ok()
            .filter(|index| (1..=count).contains(index))
            .with_context(|| format!("`{}` is not one of the components 1 to {count}", text.trim()))
    };
    let list = last.trim_start_matches('[').trim_end_matches(']');
    let noise = list.split(',').filter(|part| !part.trim().is_empty()).map(index).collect::<Result<BTreeSet<_>>>()?;
    let mut labels: Vec<Label> =
        (1..=count).map(|index| if noise.contains(&index) { Label::Noise } else { Label::Signal }).collect();
    ensure!(
        rest.len() <= 1 || rest.len() == count + 1,
        "it labels {} components, but there are {count}",
        rest.len() - 1
    );
    for line in rest.iter().skip(1) {
        let cells: Vec<String> = line.split(',').map(|cell| cell.trim().to_lowercase()).collect();
        let (own, has) = (index(&cells[0])?, |word: &str| cells.iter().any(|cell| cell == word));
        ensure!(
            has("true") != has("false") && has("true") == noise.contains(&own),
            "the line `{line}` does not agree with the list at the end"
        );
        if has("unknown") && has("false") {
            labels[own - 1] = Label::Unknown;
        }
    }
    Ok(labels)
}

pub fn write_labels(folder: &str, labels: &[Label], p_signal: Option<&[f64]>) -> String {
    let line = |(k, label): (usize, &Label)| {
        let (name, is_noise) = if *label == Label::Noise {
            ("Unclassified Noise".into(), "True")
        } else {
            (format!("{label:?}"), "False")
        };
        format!("{}, {name}, {is_noise}{}\n", k + 1, p_signal.map_or_else(String::new, |p| format!(", {:.4}", p[k])))
    };
    let noise: Vec<usize> = (1..=labels.len()).filter(|index| labels[index - 1] == Label::Noise).collect();
    format!("{folder}\n{}{noise:?}\n", labels.iter().enumerate().map(line).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_are_read_and_contradictions_refused() {
        let labels = [Label::Signal, Label::Noise, Label::Unknown];
        assert_eq!(parse_labels(&write_labels("a.ica", &labels, Some(&[0.9, 0.1, 0.4])), 3).unwrap(), labels);
        assert_eq!(parse_labels("[2]\n", 3).unwrap(), [Label::Signal, Label::Noise, Label::Signal]);
        for wrong in [
            "[0]",
            "[4]",
            "a.ica\n1, Signal, False\n[]",
            "a.ica\n1, Signal, False\n2, Signal, False\n3, Signal, False\n[2]",
        ] {
            assert!(parse_labels(wrong, 3).is_err(), "{wrong}");
        }
    }
}
