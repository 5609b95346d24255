//! File names as entities, a suffix and an extension.

use std::collections::BTreeSet;
use std::fmt;

use anyhow::{Result, ensure};
use restmap_core::domain::Space;
pub use restmap_core::text::capitalised;
use restmap_core::tissue::Tissue;
use serde::{Deserialize, Serialize};

/// restmap's own choice, so that a name with several labels fits into the 255 bytes that file systems allow.
const LONGEST_LABEL: usize = 64;
/// The entities whose values are numbers.
const INDICES: [&str; 4] = ["run", "res", "echo", "cohort"];

/// Whether two values of an entity mean the same: `run-1` is `run-01`, but `sub-1` is not `sub-01`.
pub fn same_value(key: &str, a: &str, b: &str) -> bool {
    let are_same_number = || a.parse::<u32>().is_ok_and(|number| b.parse() == Ok(number));
    a == b || (INDICES.contains(&key) && are_same_number())
}

/// A label without its prefix: `01` for `sub-01` and for `01`.
pub fn bare<'a>(key: &str, label: &'a str) -> &'a str {
    match label.split_once('-') {
        Some((prefix, rest)) if prefix.eq_ignore_ascii_case(key) => rest,
        _ => label,
    }
}

/// An error unless `label` can stand in a file name.
pub fn check_label(what: &str, label: &str) -> Result<()> {
    ensure!(
        (1..=LONGEST_LABEL).contains(&label.len()) && label.bytes().all(|byte| byte.is_ascii_alphanumeric()),
        "the {what} `{label}` goes into file names, so it must be 1 to {LONGEST_LABEL} letters and digits"
    );
    Ok(())
}

/// Free text as a label: `my rat_atlas` becomes `myRatAtlas`.
pub fn to_label(text: &str) -> String {
    let mut words = text.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut label = words.next().unwrap_or_default().to_owned();
    for word in words {
        label += &capitalised(word);
    }
    label.truncate(LONGEST_LABEL);
    label
}

/// A label for each of some texts, such as the names of groups. No two are alike, even where letter case is ignored.
///
/// They are those of [`to_label`] if these differ. Otherwise signs are spelled out, as in `APlus` and `AMinus`, and
/// where even that fails, the texts are numbered.
pub fn distinct_labels(texts: &[String]) -> Vec<String> {
    let are_distinct = |labels: &[String]| {
        let distinct: BTreeSet<String> = labels.iter().map(|label| label.to_lowercase()).collect();
        distinct.len() == labels.len() && !distinct.contains("")
    };
    let plain: Vec<String> = texts.iter().map(|text| to_label(text)).collect();
    if are_distinct(&plain) {
        return plain;
    }
    let spelled: Vec<String> = texts.iter().map(|text| to_label(&with_signs_as_words(text))).collect();
    if are_distinct(&spelled) {
        return spelled;
    }
    (1..=texts.len()).map(|number| format!("group{number}")).collect()
}

fn with_signs_as_words(text: &str) -> String {
    let signs = [("+", "plus"), ("-", "minus"), ("\u{2212}", "minus"), ("<", "below"), (">", "above"), (".", "point")];
    signs.iter().fold(text.into(), |text, (sign, word)| text.replace(sign, &format!(" {word} ")))
}

/// Key-value pairs in the order of the name.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Entities(Vec<(String, String)>);

impl Entities {
    pub fn get(&self, key: &str) -> Option<&str> {
        self.iter().find(|(known, _)| *known == key).map(|(_, value)| value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    pub fn subject(&self) -> &str {
        self.get("sub").unwrap_or_default()
    }

    /// That of a scan, or of a file in a template's folder.
    pub fn space(&self) -> Space {
        Space::new(self.get("space").or(self.get("tpl"))).in_cohort(self.get("cohort"))
    }

    /// These entities with one more at the end, in place of any with the same key.
    pub fn with(&self, key: &str, value: &str) -> Self {
        let mut entities = self.without(&[key]);
        entities.0.push((key.into(), value.into()));
        entities
    }

    pub fn without(&self, keys: &[&str]) -> Self {
        Self(self.0.iter().filter(|(key, _)| !keys.contains(&key.as_str())).cloned().collect())
    }

    pub fn only(&self, keys: &[&str]) -> Self {
        Self(self.0.iter().filter(|(key, _)| keys.contains(&key.as_str())).cloned().collect())
    }

    /// Whether `other` has each of these entities with the same value.
    pub fn within(&self, other: &Self) -> bool {
        self.iter().all(|(key, value)| other.get(key).is_some_and(|theirs| same_value(key, value, theirs)))
    }

    /// Whether each key is absent from both or has the same value in both.
    pub fn agrees_on(&self, other: &Self, keys: &[&str]) -> bool {
        self.only(keys).within(other) && other.only(keys).within(self)
    }

    /// `sub-01/ses-1`, or `sub-01`.
    pub fn folder(&self) -> String {
        self.only(&["sub", "ses"]).to_string().replace("_ses-", "/ses-")
    }
}

impl fmt::Display for Entities {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let pairs: Vec<String> = self.iter().map(|(key, value)| format!("{key}-{value}")).collect();
        formatter.write_str(&pairs.join("_"))
    }
}

/// Words without a hyphen are left out.
impl From<String> for Entities {
    fn from(text: String) -> Self {
        let pairs = text.split('_').filter_map(|word| word.split_once('-'));
        Self(pairs.map(|(key, value)| (key.into(), value.into())).collect())
    }
}

impl From<Entities> for String {
    fn from(entities: Entities) -> Self {
        entities.to_string()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Name {
    pub entities: Entities,
    pub suffix: String,
    /// Without the first dot.
    pub extension: String,
}

impl Name {
    /// Parses a file name. The names of fMRIPrep before 1.2 come out in today's form.
    pub fn parse(file_name: &str) -> Option<Self> {
        let (head, last_word) = file_name.rsplit_once('_').unwrap_or(("", file_name));
        let (suffix, extension) = last_word.split_once('.')?;
        let written =
            Self { entities: Entities::from(head.to_owned()), suffix: suffix.into(), extension: extension.into() };

        let bare_words: Vec<&str> = head.split('_').filter(|word| !word.is_empty() && !word.contains('-')).collect();
        let mut name = match bare_words[..] {
            [] => written,
            [source] => written.modernised(source)?,
            _ => return None,
        };
        // Old versions call the space of a resampled anatomical image its target.
        if let Some(target) = name.entities.get("target") {
            name.entities = name.entities.without(&["target"]).with("space", target);
        }
        let has_empty_part = name.entities.iter().any(|(key, value)| key.is_empty() || value.is_empty());
        if has_empty_part || name.suffix.is_empty() { None } else { Some(name) }
    }

    /// Before 1.2, fMRIPrep kept the suffix of the `source` among the entities, and added a suffix of its own:
    /// `sub-1_task-rest_bold_space-X_preproc.nii.gz`.
    fn modernised(&self, source: &str) -> Option<Self> {
        let renamed = |key: &str, value: &str, suffix: &str| Self {
            entities: self.entities.without(&["variant", "class"]).with(key, value),
            suffix: suffix.into(),
            extension: self.extension.clone(),
        };
        Some(match (source, self.suffix.as_str()) {
            ("bold" | "T1w", "preproc") => renamed("desc", self.entities.get("variant").unwrap_or("preproc"), source),
            ("bold" | "T1w", "brainmask") => renamed("desc", "brain", "mask"),
            ("bold", "confounds") => renamed("desc", "confounds", "timeseries"),
            ("T1w", "probtissue") => renamed("label", self.entities.get("class")?, "probseg"),
            _ => return None,
        })
    }

    pub fn is_image(&self) -> bool {
        matches!(self.extension.as_str(), "nii" | "nii.gz")
    }

    /// Whether it is an image, and not the phase or another part of a complex one.
    pub(super) fn is_magnitude_image(&self) -> bool {
        self.is_image() && self.entities.get("part").is_none_or(|part| part == "mag")
    }

    /// Whether it names the probabilities of this tissue.
    pub(super) fn is_map_of(&self, tissue: Tissue) -> bool {
        self.suffix == "probseg" && self.entities.get("label") == Some(tissue.label())
    }

    /// Whether it has this suffix and this `desc`.
    pub fn is(&self, desc: &str, suffix: &str) -> bool {
        self.suffix == suffix && self.entities.get("desc") == Some(desc)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_names_come_out_in_the_new_form() {
        for (old, new) in [
            ("sub-1_task-r_bold_space-X_preproc.nii.gz", "sub-1_task-r_space-X_desc-preproc_bold.nii.gz"),
            ("sub-1_task-r_bold_space-X_brainmask.nii.gz", "sub-1_task-r_space-X_desc-brain_mask.nii.gz"),
            ("sub-1_task-r_bold_confounds.tsv", "sub-1_task-r_desc-confounds_timeseries.tsv"),
            ("sub-1_T1w_space-X_class-WM_probtissue.nii.gz", "sub-1_space-X_label-WM_probseg.nii.gz"),
        ] {
            assert_eq!(Name::parse(old).unwrap(), Name::parse(new).unwrap());
        }
        let denoised = Name::parse("sub-1_task-r_bold_space-X_variant-smoothAROMAnonaggr_preproc.nii.gz").unwrap();
        assert!(!denoised.is("preproc", "bold"));
    }

    #[test]
    fn any_names_get_labels_that_differ() {
        for (texts, expected) in [
            (["early onset", "late-onset"], ["earlyOnset", "lateOnset"]),
            (["A+", "A-"], ["APlus", "AMinus"]),
            (["1", "-1"], ["1", "minus1"]),
            (["<65", ">65"], ["below65", "above65"]),
            (["患者", "对照"], ["group1", "group2"]),
            (["ε2", "δ2"], ["group1", "group2"]),
        ] {
            assert_eq!(distinct_labels(&texts.map(String::from)), expected);
        }
    }

    #[test]
    fn indices_ignore_leading_zeros_and_labels_do_not() {
        let entities = |text: &str| Entities::from(text.to_owned());
        assert!(entities("run-1_res-02").within(&entities("sub-1_run-01_res-2")));
        assert!(!entities("sub-1").within(&entities("sub-01")));
    }
}
