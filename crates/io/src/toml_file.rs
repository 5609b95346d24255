//! TOML files, with errors that suggest the key that was meant.

use std::path::Path;

use anyhow::{Context, Result, anyhow};
use restmap_core::suggest;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

pub fn read(path: &Path) -> Result<Table> {
    let text = super::text::read(path)?;
    if let Some(assumption) = text.assumption {
        log::warn!("{assumption}");
    }
    text.content.parse().with_context(|| format!("{} is not valid TOML", path.display()))
}

pub fn convert<T: DeserializeOwned>(table: Table) -> Result<T> {
    table.try_into().map_err(|error: toml::de::Error| {
        let message = error.to_string().trim().replace('\n', " ");
        // Serde words these as "unknown field `x`, expected one of `a`, `b`", and offers no structured form.
        let mut quoted = error.message().split('`').skip(1).step_by(2);
        match quoted.next().filter(|_| message.starts_with("unknown ")) {
            Some(unknown) => anyhow!("{}{}", message.replacen("field", "key", 1), suggest::help(unknown, quoted)),
            None => anyhow!(message),
        }
    })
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
