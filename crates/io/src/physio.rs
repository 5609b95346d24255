//! BIDS physiological recordings.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use restmap_core::physio::Channel;
use serde_json::{Map, Value};

use super::table::{is_missing, parse_number};

/// The pulse and the belt, as far as the file has them. `sidecar` names its columns and gives its timing.
pub fn read(path: &Path, sidecar: &Map<String, Value>) -> Result<[Option<Channel>; 2]> {
    let source = path.display().to_string();
    let field = |key: &str| sidecar.get(key).with_context(|| format!("the sidecar of {source} has no {key}"));
    let number =
        |key: &str| field(key)?.as_f64().with_context(|| format!("{key} in the sidecar of {source} is not a number"));
    let (hz, start_s) = (number("SamplingFrequency")?, number("StartTime")?);
    ensure!(
        (1.0..=1e5).contains(&hz) && start_s.abs() < 1e6,
        "the sidecar of {source} gives {hz} Hz from {start_s} s, which cannot be"
    );
    let names: Vec<String> = field("Columns")?
        .as_array()
        .into_iter()
        .flatten()
        .map(|name| name.as_str().unwrap_or_default().to_lowercase())
        .collect();
    let content = super::text::read(path)?.content;
    // Not through the table reader: an empty line is a missing sample here, and a recording has millions of lines.
    let has_header = content
        .lines()
        .next()
        .is_some_and(|line| line.split('\t').any(|cell| names.contains(&cell.trim().to_lowercase())));
    let channel = |known: &[&str]| -> Result<Option<Channel>> {
        let Some(column) = names.iter().position(|name| known.contains(&name.as_str())) else { return Ok(None) };
        let sample = |(number, line): (usize, &str)| {
            let cells = line.split('\t').count();
            ensure!(
                cells == names.len() || line.is_empty(),
                "{source}, line {}: {cells} cells, but the sidecar names {} columns",
                number + 1,
                names.len()
            );
            let cell = line.split('\t').nth(column).unwrap_or_default().trim();
            let value =
                if is_missing(cell) { Some(f64::NAN) } else { parse_number(cell).filter(|value| value.abs() < 1e30) };
            value.with_context(|| format!("{source}, line {}: `{cell}` is not a number", number + 1))
        };
        let samples =
            content.trim_end().lines().enumerate().skip(usize::from(has_header)).map(sample).collect::<Result<_>>()?;
        Ok(Some(Channel { source: source.clone(), samples, hz, start_s }))
    };
    Ok([channel(&["cardiac", "pulse", "ppg", "ecg"])?, channel(&["respiratory", "respiration", "resp"])?])
}
