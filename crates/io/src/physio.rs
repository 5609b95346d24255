//! BIDS physiological recordings.
//!
//! They do not go through the table reader: an empty line is a missing sample here, and a recording has millions of
//! lines.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use restmap_core::physio::Channel;
use restmap_core::units::{Hertz, Seconds};
use serde_json::{Map, Value};

use crate::table::{is_missing, parse_number};
use crate::text;

/// BIDS's name for each column, and then others that are in use.
const PULSE_COLUMNS: [&str; 4] = ["cardiac", "pulse", "ppg", "ecg"];
const BELT_COLUMNS: [&str; 3] = ["respiratory", "respiration", "resp"];

/// These limits are restmap's own choice. They lie far beyond any real recording, and keep the arithmetic finite.
const PLAUSIBLE_RATES: RangeInclusive<Hertz> = Hertz(1.0)..=Hertz(1e5);
const FURTHEST_START: Seconds = Seconds(1e6);
const LARGEST_SAMPLE: f64 = 1e30;
/// Over an hour at 5 kHz. An empty line takes one byte as text, and eight in each channel.
const MOST_SAMPLES: usize = 30_000_000;

/// What the sidecar says of a recording.
struct Description {
    rate: Hertz,
    /// When the first sample was taken, from the start of the first frame.
    start: Seconds,
    /// In lower case.
    columns: Vec<String>,
}

impl Description {
    fn parse(sidecar: &Map<String, Value>, source: &str) -> Result<Self> {
        let field = |key: &str| sidecar.get(key).with_context(|| format!("the sidecar of {source} has no {key}"));
        let number = |key: &str| {
            field(key)?.as_f64().with_context(|| format!("{key} in the sidecar of {source} is not a number"))
        };
        let rate = Hertz(number("SamplingFrequency")?);
        let start = Seconds(number("StartTime")?);
        ensure!(
            PLAUSIBLE_RATES.contains(&rate) && start.0.abs() < FURTHEST_START.0,
            "the sidecar of {source} gives {rate} Hz from {start} s, which cannot be"
        );
        let names = field("Columns")?.as_array().into_iter().flatten();
        let columns = names.map(|name| name.as_str().unwrap_or_default().to_lowercase()).collect();
        Ok(Self { rate, start, columns })
    }

    /// BIDS allows no header line, but some recordings have one.
    fn is_header(&self, line: &str) -> bool {
        line.split('\t').any(|cell| self.columns.contains(&cell.trim().to_lowercase()))
    }
}

/// The pulse and the belt, as far as the file has them. `sidecar` names its columns and gives its timing.
pub fn read(path: &Path, sidecar: &Map<String, Value>) -> Result<[Option<Channel>; 2]> {
    let source = path.display().to_string();
    let description = Description::parse(sidecar, &source)?;
    let content = text::read(path)?.content;
    ensure!(
        content.trim_end().bytes().filter(|&byte| byte == b'\n').count() < MOST_SAMPLES,
        "{source} has more than the limit of {MOST_SAMPLES} samples\n  help: cut it to the run, or lower its rate"
    );
    let pulse = channel(&content, &description, &PULSE_COLUMNS, &source)?;
    let belt = channel(&content, &description, &BELT_COLUMNS, &source)?;
    Ok([pulse, belt])
}

/// The first column that has one of these names.
fn channel(content: &str, description: &Description, names: &[&str], source: &str) -> Result<Option<Channel>> {
    let Description { rate, start, columns } = description;
    let Some(column) = columns.iter().position(|name| names.contains(&name.as_str())) else { return Ok(None) };
    let mut samples = Vec::new();
    for (line_number, line) in (1_usize..).zip(content.trim_end().lines()) {
        if line_number == 1 && description.is_header(line) {
            continue;
        }
        let cells = line.split('\t').count();
        ensure!(
            cells == columns.len() || line.is_empty(),
            "{source}, line {line_number}: {cells} cells, but the sidecar names {} columns",
            columns.len()
        );
        let cell = line.split('\t').nth(column).unwrap_or_default().trim();
        let Some(sample) = parse_sample(cell) else {
            bail!("{source}, line {line_number}: `{cell}` is not a number");
        };
        samples.push(sample);
    }
    Ok(Some(Channel { source: source.to_owned(), samples, hz: rate.0, start_s: start.0 }))
}

/// NaN for a missing sample.
fn parse_sample(cell: &str) -> Option<f64> {
    if is_missing(cell) { Some(f64::NAN) } else { parse_number(cell).filter(|value| value.abs() < LARGEST_SAMPLE) }
}
