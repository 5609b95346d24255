//! Joining lists of nodes by their names.

use std::collections::HashMap;

use anyhow::{Result, bail};

/// Whether some names only count up, from 0 or from 1, as programs number what has no names.
pub fn is_numbering(names: &[String]) -> bool {
    let counts_from = |first: usize| names.iter().zip(first..).all(|(name, number)| *name == number.to_string());
    counts_from(0) || counts_from(1)
}

/// Where each of the `wanted` names stands among `names`. None unless both have the same names, and their order is the
/// same or no name repeats.
pub fn places_of(wanted: &[String], names: &[String]) -> Option<Vec<usize>> {
    if wanted == names {
        return Some((0..names.len()).collect());
    }
    let mut unused: HashMap<&String, usize> = names.iter().zip(0..).collect();
    if wanted.len() != names.len() {
        return None;
    }
    wanted.iter().map(|name| unused.remove(name)).collect()
}

/// The names of a matrix's nodes.
pub(super) struct Joined {
    pub(super) names: Vec<String>,
    /// The column of each, where that is not its row.
    pub(super) column_places: Option<Vec<usize>>,
}

/// Either list may be empty.
pub(super) fn join(row_names: Vec<String>, column_names: Vec<String>) -> Result<Joined> {
    let in_order = |names| Ok(Joined { names, column_places: None });
    if row_names.is_empty() {
        return in_order(column_names);
    }
    if column_names.is_empty() || row_names == column_names {
        return in_order(row_names);
    }
    if let Some(places) = places_of(&row_names, &column_names).or_else(|| places_as_r_spells(&row_names, &column_names))
    {
        return Ok(Joined { names: row_names, column_places: Some(places) });
    }
    let are_rs_defaults = column_names.iter().zip(1..).all(|(name, number)| *name == format!("V{number}"));
    if are_rs_defaults || is_numbering(&column_names) {
        in_order(row_names)
    } else if is_numbering(&row_names) {
        in_order(column_names)
    } else {
        bail!("it names its rows and its columns differently")
    }
}

/// In a header, R writes "a b" as "a.b" and "1a" as "X1a".
fn places_as_r_spells(row_names: &[String], column_names: &[String]) -> Option<Vec<usize>> {
    let essence = |name: &String| -> String {
        name.chars().filter(|letter| letter.is_alphanumeric()).skip_while(|&letter| letter == 'X').collect()
    };
    places_of(&Vec::from_iter(row_names.iter().map(essence)), &Vec::from_iter(column_names.iter().map(essence)))
}
