//! Joining lists of nodes by their names.

use std::collections::HashMap;

use anyhow::{Result, bail};

use crate::table::whole_number;

/// Whether some names only count up, from 0 or from 1, as programs number what has no names.
pub fn is_numbering(names: &[String]) -> bool {
    let counts_from = |first: u64| names.iter().zip(first..).all(|(name, number)| whole_number(name) == Some(number));
    counts_from(0) || counts_from(1)
}

/// Whether they are `V1`, `V2` and so on, as R calls columns that have no names.
pub(super) fn are_rs_defaults(names: &[String]) -> bool {
    names.iter().zip(1..).all(|(name, number)| *name == format!("V{number}"))
}

/// Where each of the `wanted` names stands among `names`. None unless both have the same names, and their order is the
/// same or no name repeats.
///
/// Where they differ as written, letter case and signs are ignored: in a header, R writes "a b" as "a.b" and "1a" as
/// "X1a".
pub fn places_of(wanted: &[String], names: &[String]) -> Option<Vec<usize>> {
    let essences = |names: &[String]| Vec::from_iter(names.iter().map(|name| essence(name)));
    exact_places(wanted, names).or_else(|| exact_places(&essences(wanted), &essences(names)))
}

fn exact_places(wanted: &[String], names: &[String]) -> Option<Vec<usize>> {
    if wanted.len() != names.len() {
        return None;
    }
    if wanted == names {
        return Some((0..names.len()).collect());
    }
    let mut unused: HashMap<&String, usize> = names.iter().zip(0..).collect();
    wanted.iter().map(|name| unused.remove(name)).collect()
}

fn essence(name: &str) -> String {
    let plain: String = name.to_lowercase().chars().filter(|letter| letter.is_alphanumeric()).collect();
    match plain.strip_prefix('x') {
        Some(rest) if rest.starts_with(|letter: char| letter.is_ascii_digit()) => rest.into(),
        _ => plain,
    }
}

/// The names of a matrix's nodes.
pub(super) struct Joined {
    pub(super) names: Vec<String>,
    /// The column of each, where that is not its row.
    pub(super) column_places: Option<Vec<usize>>,
}

/// Either list may be empty.
pub(super) fn join(row_names: Vec<String>, column_names: Vec<String>) -> Result<Joined> {
    let row_names = without_decimals(row_names);
    let column_names = without_decimals(column_names);
    let in_order = |names| Ok(Joined { names, column_places: None });
    if row_names.is_empty() {
        return in_order(column_names);
    }
    if column_names.is_empty() || row_names == column_names {
        return in_order(row_names);
    }
    if let Some(places) = places_of(&row_names, &column_names) {
        return Ok(Joined { names: row_names, column_places: Some(places) });
    }
    if are_rs_defaults(&column_names) || is_numbering(&column_names) {
        in_order(row_names)
    } else if is_numbering(&row_names) {
        in_order(column_names)
    } else {
        bail!("it names its rows and its columns differently")
    }
}

/// `17` for `17.0`, where all names are such numbers.
pub(super) fn without_decimals(names: Vec<String>) -> Vec<String> {
    let plain = |name: &String| Some(whole_number(name).filter(|_| name.contains(['.', ',']))?.to_string());
    names.iter().map(plain).collect::<Option<_>>().unwrap_or(names)
}
