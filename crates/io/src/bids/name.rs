//! File names as entities, a suffix and an extension.

use std::fmt;

use anyhow::{Result, ensure};
pub use restmap_core::text::capitalised;
use serde::{Deserialize, Serialize};

/// Key-value pairs in the order of the name.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct Entities(Vec<(String, String)>);

/// Whether two values of an entity mean the same: `run-1` is `run-01`, but `sub-1` is not `sub-01`.
pub fn same_value(key: &str, a: &str, b: &str) -> bool {
    a == b || matches!(key, "run" | "res" | "echo" | "cohort") && a.parse::<u32>().is_ok_and(|a| Ok(a) == b.parse())
}

/// A label without its prefix: `01` for `sub-01` and for `01`.
pub fn bare<'a>(key: &str, label: &'a str) -> &'a str {
    let prefixed = label.split_once('-').filter(|(prefix, _)| prefix.eq_ignore_ascii_case(key));
    prefixed.map_or(label, |(_, rest)| rest)
}

/// An error unless `label` can stand in a file name.
pub fn check_label(what: &str, label: &str) -> Result<()> {
    ensure!(
        (1..=64).contains(&label.len()) && label.bytes().all(|byte| byte.is_ascii_alphanumeric()),
        "the {what} `{label}` goes into file names, so it must be 1 to 64 letters and digits"
    );
    Ok(())
}

/// Free text as a label: `my rat_atlas` becomes `myRatAtlas`.
pub fn to_label(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let joined = words.enumerate().map(|(i, word)| if i == 0 { word.to_owned() } else { capitalised(word) });
    joined.collect::<String>().chars().take(64).collect()
}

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

    /// These entities with one more at the end.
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
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.iter().map(|(key, value)| format!("{key}-{value}")).collect::<Vec<_>>().join("_"))
    }
}

impl From<String> for Entities {
    fn from(text: String) -> Self {
        Self(
            text.split('_')
                .filter_map(|part| part.split_once('-'))
                .map(|(key, value)| (key.into(), value.into()))
                .collect(),
        )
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
        let (head, last) = file_name.rsplit_once('_').unwrap_or(("", file_name));
        let (suffix, extension) = last.split_once('.')?;
        let mut entities = Entities::from(head.to_owned());
        let words: Vec<&str> = head.split('_').filter(|part| !part.is_empty() && !part.contains('-')).collect();
        let (suffix, described) = match (&words[..], suffix) {
            ([], _) => (suffix, None),
            (&[source @ ("bold" | "T1w")], "preproc") => {
                (source, Some(("desc", entities.get("variant").unwrap_or("preproc"))))
            }
            (["bold" | "T1w"], "brainmask") => ("mask", Some(("desc", "brain"))),
            (["bold"], "confounds") => ("timeseries", Some(("desc", "confounds"))),
            (["T1w"], "probtissue") => ("probseg", Some(("label", entities.get("class")?))),
            _ => return None,
        };
        if let Some((key, value)) = described {
            entities = entities.without(&["variant", "class"]).with(key, value);
        }
        if let Some(target) = entities.get("target") {
            entities = entities.without(&["target"]).with("space", target);
        }
        let is_well_formed = entities.iter().all(|(key, value)| !key.is_empty() && !value.is_empty());
        (is_well_formed && !suffix.is_empty()).then(|| Self {
            entities,
            suffix: suffix.into(),
            extension: extension.into(),
        })
    }

    pub fn is_image(&self) -> bool {
        matches!(self.extension.as_str(), "nii" | "nii.gz")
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
        assert!(
            !Name::parse("sub-1_task-r_bold_space-X_variant-smoothAROMAnonaggr_preproc.nii.gz")
                .unwrap()
                .is("preproc", "bold")
        );
    }

    #[test]
    fn indices_ignore_leading_zeros_and_labels_do_not() {
        let entities = |text: &str| Entities::from(text.to_owned());
        assert!(entities("run-1_res-02").within(&entities("sub-1_run-01_res-2")));
        assert!(!entities("sub-1").within(&entities("sub-01")));
    }
}
