//! Long lists in records, as Base64. That keeps every bit, NaN included, and a record short enough to read.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};

/// Numbers, stored as little-endian doubles.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Numbers(pub(crate) Vec<f64>);

impl From<Numbers> for String {
    fn from(numbers: Numbers) -> Self {
        let bytes: Vec<[u8; 8]> = numbers.0.into_iter().map(f64::to_le_bytes).collect();
        STANDARD.encode(bytes.as_flattened())
    }
}

impl TryFrom<String> for Numbers {
    type Error = base64::DecodeError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = STANDARD.decode(text)?;
        Ok(Self(bytes.as_chunks().0.iter().map(|&number| f64::from_le_bytes(number)).collect()))
    }
}

/// Some of a domain's locations, as one bit for each up to the last member.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct LocationSet(Vec<u8>);

impl LocationSet {
    /// From whether each location is a member.
    pub(crate) fn new(members: impl IntoIterator<Item = bool>) -> Self {
        let mut bytes = Vec::new();
        for (location, is_member) in members.into_iter().enumerate() {
            if is_member {
                bytes.resize(location / 8 + 1, 0);
                bytes[location / 8] |= 1 << (location % 8);
            }
        }
        Self(bytes)
    }

    pub(crate) fn contains(&self, location: usize) -> bool {
        self.0.get(location / 8).is_some_and(|byte| byte & (1 << (location % 8)) != 0)
    }

    pub(crate) fn count(&self) -> usize {
        self.0.iter().map(|byte| byte.count_ones() as usize).sum()
    }
}

impl From<LocationSet> for String {
    fn from(set: LocationSet) -> Self {
        STANDARD.encode(set.0)
    }
}

impl TryFrom<String> for LocationSet {
    type Error = base64::DecodeError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        STANDARD.decode(text).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_come_back_as_they_were() {
        let numbers = Numbers::try_from(String::from(Numbers(vec![0.1, f64::NAN]))).unwrap();
        assert!(numbers.0[0] == 0.1 && numbers.0[1].is_nan());

        let set = LocationSet::new((0..30).map(|location| location == 0 || location == 9));
        let set = LocationSet::try_from(String::from(set)).unwrap();
        assert_eq!(Vec::from_iter((0..30).filter(|&location| set.contains(location))), [0, 9]);
        assert_eq!(set.count(), 2);
    }
}
