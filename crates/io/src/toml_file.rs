//! TOML files, with errors that suggest the key that was meant.

use std::path::Path;

use anyhow::{Context, Error, Result, anyhow};
use restmap_core::suggest;
use serde::de::DeserializeOwned;
use toml::{Table, Value, de};

use crate::text;

/// Room for 5,000 regions. Parsing takes up to 300 times the size of the text.
const MAX_MEGABYTES: u64 = 1;

pub fn read(path: &Path) -> Result<Table> {
    let text = text::read_up_to(path, MAX_MEGABYTES)?;
    if let Some(assumption) = text.assumption {
        log::warn!("{assumption}");
    }
    text.content.parse().with_context(|| format!("{} is not valid TOML", path.display()))
}

/// The settings that a table describes.
pub fn convert<T: DeserializeOwned>(table: Table) -> Result<T> {
    table.try_into().map_err(|error| with_suggestion(&error))
}

fn with_suggestion(error: &de::Error) -> Error {
    let message = error.to_string().trim().replace('\n', " ");
    // Serde words these as "unknown field `x`, expected one of `a`, `b`", and offers no structured form.
    let quoted: Vec<&str> = error.message().split('`').skip(1).step_by(2).collect();
    match quoted.split_first() {
        Some((unknown, known)) if message.starts_with("unknown ") => {
            anyhow!("{}{}", message.replacen("field", "key", 1), suggest::help(unknown, known))
        }
        _ => anyhow!(message),
    }
}

/// Lays `top` over `base`: tables merge key by key, and any other value replaces the one below it.
pub fn overlay(base: &mut Table, top: Table) {
    for (key, value) in top {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(below)), Value::Table(above)) => overlay(below, above),
            (_, value) => {
                base.insert(key, value);
            }
        }
    }
}
