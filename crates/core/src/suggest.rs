//! "Did you mean" for names that do not exist.

use strsim::jaro_winkler;

/// A name is suggested if its Jaro-Winkler similarity is above this. restmap's own choice, to catch slips of the hand.
const LEAST_SIMILARITY: f64 = 0.7;

/// A help line that names the nearest of `known`, or nothing if none is near. Of equally near ones it names the first.
pub fn help(unknown: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let unknown = unknown.to_lowercase();
    let mut best_similarity = LEAST_SIMILARITY;
    let mut line = String::new();
    for name in known {
        let name = name.as_ref();
        let similarity = jaro_winkler(&unknown, &name.to_lowercase());
        if similarity > best_similarity {
            best_similarity = similarity;
            line = format!("\n  help: did you mean `{name}`?");
        }
    }
    line
}
