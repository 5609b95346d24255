//! What an artifact was made from, in a few words that can be compared.
//!
//! A fingerprint is a digest of the serialised values that a method is handed. Whatever is added to those values is
//! in the fingerprint by that alone, so nobody keeps a list of the reasons for which a result goes stale. An input
//! file takes part through its checksum: see [`restmap_io::source::SourceFile`].

use anyhow::{Result, anyhow};
use restmap_io::checksum;
use serde::{Deserialize, Serialize};

use super::derivative::VERSION;

/// Hexadecimal digits that are kept of each SHA-256. With 64 bits, two versions of one result never meet by chance.
const DIGITS: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Fingerprint {
    release: String,
    settings: String,
    inputs: String,
    /// What only this artifact was handed, such as its seed.
    arguments: String,
}

fn digest(value: &impl Serialize) -> Result<String> {
    // An input file that cannot be read fails here, and its message names it.
    let bytes = serde_json::to_vec(value).map_err(|error| anyhow!("{error}"))?;
    Ok(checksum::of_bytes(&bytes)[..DIGITS].to_owned())
}

impl Fingerprint {
    /// Settings and inputs are told apart only so that the log can say which of them changed.
    pub(crate) fn new(settings: &impl Serialize, inputs: &impl Serialize) -> Result<Self> {
        Ok(Self {
            release: VERSION.into(),
            settings: digest(settings)?,
            inputs: digest(inputs)?,
            arguments: digest(&())?,
        })
    }

    /// The fingerprint of an artifact whose method was handed these values too.
    pub(crate) fn with_arguments(&self, arguments: &impl Serialize) -> Result<Self> {
        Ok(Self { arguments: digest(arguments)?, ..self.clone() })
    }

    /// The release of restmap that made the artifact.
    pub(crate) fn release(&self) -> &str {
        &self.release
    }

    /// Why an artifact with an `earlier` fingerprint is not the one that this stands for, to follow "since".
    pub(crate) fn change_from(&self, earlier: &Self) -> Option<&'static str> {
        let of_arguments = (self.arguments != earlier.arguments).then_some("what they are made from has changed");
        self.change_of_origin_from(earlier).or(of_arguments)
    }

    /// The same, whatever the arguments: none if both come from the same release, settings and inputs.
    pub(crate) fn change_of_origin_from(&self, earlier: &Self) -> Option<&'static str> {
        if self.release != earlier.release {
            Some(OTHER_RELEASE)
        } else if self.settings != earlier.settings {
            Some(OTHER_SETTINGS)
        } else if self.inputs != earlier.inputs {
            Some(OTHER_INPUTS)
        } else {
            None
        }
    }
}

pub(crate) const OTHER_RELEASE: &str = "they are from another release";
pub(crate) const OTHER_SETTINGS: &str = "the settings have changed";
pub(crate) const OTHER_INPUTS: &str = "the inputs have changed";

impl From<Fingerprint> for String {
    fn from(fingerprint: Fingerprint) -> Self {
        let Fingerprint { release, settings, inputs, arguments } = fingerprint;
        format!("{release} {settings} {inputs} {arguments}")
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        let parts: Vec<String> = text.split(' ').map(String::from).collect();
        let [release, settings, inputs, arguments] =
            parts.try_into().map_err(|_| anyhow!("`{text}` is not a fingerprint"))?;
        Ok(Self { release, settings, inputs, arguments })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_is_told_by_the_part_in_which_it_lies() {
        let first = Fingerprint::new(&0.1, &"scan").unwrap();
        let stored = Fingerprint::try_from(String::from(first.clone())).unwrap();
        assert_eq!(first.change_from(&stored), None);
        assert_eq!(Fingerprint::new(&0.08, &"scan").unwrap().change_from(&stored), Some(OTHER_SETTINGS));
        assert_eq!(Fingerprint::new(&0.1, &"other").unwrap().change_from(&stored), Some(OTHER_INPUTS));

        let of_seed = first.with_arguments(&"PCC").unwrap();
        assert!(of_seed.change_from(&stored).is_some());
        assert_eq!(of_seed.change_of_origin_from(&stored), None);
    }
}
