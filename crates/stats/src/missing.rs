//! Numbers that may be missing, in results that are stored.

use serde::{Deserialize, Deserializer};

/// Reads a number that may have been NaN, which JSON holds as `null`. For `#[serde(deserialize_with)]`.
pub fn or_nan<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    Ok(Option::deserialize(deserializer)?.unwrap_or(f64::NAN))
}
