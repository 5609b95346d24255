//! Numbers and names as text.

/// A number as tables hold it: with nine significant digits, which carry an `f32` exactly, or `n/a`.
pub fn number(value: f64) -> String {
    if !value.is_finite() {
        return "n/a".into();
    }
    let scientific = format!("{:.8e}", value.abs());
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let mantissa = mantissa.trim_end_matches('0').trim_end_matches('.');
    let exponent: isize = exponent.parse().unwrap_or(0);
    let sign = if value < 0.0 { "-" } else { "" };
    let (first, rest) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    // The point is moved in the text, since formatting the number a second time would double the cost of a table.
    let places = exponent.unsigned_abs();
    match exponent {
        -5..0 => [sign, &"0.0000"[..1 + places], first, rest].concat(),
        0..15 if rest.len() > places => [sign, first, &rest[..places], ".", &rest[places..]].concat(),
        0..15 => format!("{sign}{first}{rest:0<places$}"),
        _ => format!("{sign}{mantissa}e{exponent}"),
    }
}

/// A number for people to read: three significant digits, or the whole number from 100 on.
pub fn short(value: f64) -> String {
    if !value.is_finite() {
        return "n/a".into();
    }
    let rounded: f64 =
        if value.abs() >= 100.0 { value.round() } else { format!("{value:.2e}").parse().unwrap_or(value) };
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        // Adding zero turns -0 into 0.
        (rounded + 0.0).to_string()
    } else {
        format!("{rounded:.1e}")
    }
}

/// The text with its first letter in upper case.
pub fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().map_or_else(String::new, |first| first.to_uppercase().chain(letters).collect())
}

/// Lines of numbers without a header, as FSL's MELODIC writes them.
pub fn bare_numbers(values: &ndarray::Array2<f64>) -> String {
    let mut text = String::new();
    for row in values.rows() {
        let cells: Vec<String> = row.iter().map(|&value| number(value)).collect();
        text += &cells.join("  ");
        text.push('\n');
    }
    text
}
