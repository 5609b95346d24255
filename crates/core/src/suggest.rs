//! "Did you mean" for names that do not exist.

use strsim::{damerau_levenshtein, jaro_winkler};

/// A name is suggested if its Jaro-Winkler similarity is above this. restmap's own choice, to catch slips of the hand.
const LEAST_SIMILARITY: f64 = 0.7;

/// A help line that names the nearest of `known`, or nothing if none is near. Of equally near ones it names the first.
pub fn help(unknown: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let unknown = unknown.to_lowercase();
    let mut best_similarity = LEAST_SIMILARITY;
    let mut line = String::new();
    for name in known {
        let name = name.as_ref();
        let mut similarity = jaro_winkler(&unknown, &name.to_lowercase());
        // That measure misses two swapped letters in a word of three.
        if is_slip(&unknown, name) {
            similarity = similarity.max(LEAST_SIMILARITY.next_up());
        }
        if similarity > best_similarity {
            best_similarity = similarity;
            line = format!("\n  help: did you mean `{name}`?");
        }
    }
    line
}

/// Whether one slip of the hand leads from a word to the other: a character added, lost, mistyped or swapped with the
/// next. Short words and numbered ones, such as `site1` and `site2`, differ so on purpose.
pub fn is_slip(word: &str, other: &str) -> bool {
    let plain = |text: &str, keep: fn(&char) -> bool| text.to_lowercase().chars().filter(keep).collect::<String>();
    let letters = [word, other].map(|text| plain(text, |letter| letter.is_alphabetic()));
    let digits = [word, other].map(|text| plain(text, char::is_ascii_digit));
    let is_long = letters.iter().any(|letters| letters.chars().count() > 2);
    is_long && digits[0] == digits[1] && damerau_levenshtein(&word.to_lowercase(), &other.to_lowercase()) == 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_are_told_from_names_that_differ_on_purpose() {
        for slip in ["control.", "contorl", "Contol", "controls", "kontrol", "con trol"] {
            assert!(is_slip("control", slip), "{slip}");
        }
        for [word, other] in [["site1", "site2"], ["A", "B"], ["HC", "PC"], ["control", "patient"]] {
            assert!(!is_slip(word, other), "{other}");
        }
    }
}
