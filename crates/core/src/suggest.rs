//! "Did you mean" for names that do not exist.

/// A help line that names the nearest of `known`, or nothing if none is near.
pub fn help(unknown: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let unknown = unknown.to_lowercase();
    known
        .into_iter()
        .map(|name| (strsim::jaro_winkler(&unknown, &name.as_ref().to_lowercase()), name))
        .filter(|(likeness, _)| *likeness > 0.7)
        .reduce(|best, next| if next.0 > best.0 { next } else { best })
        .map_or_else(String::new, |(_, name)| format!("\n  help: did you mean `{}`?", name.as_ref()))
}
