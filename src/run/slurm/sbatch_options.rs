//! The user's options for `sbatch`. Most are passed on unread; those here would clash with restmap's own.

use std::ops::Range;

use anyhow::{Result, ensure};

/// An option of `sbatch`.
#[derive(Clone, Copy)]
pub(super) struct Name {
    long: &'static str,
    /// The shortest beginning of `long` that no other option has. `sbatch` takes any from there on.
    abbreviation: &'static str,
    short: Option<&'static str>,
}

const ARRAY: Name = Name { long: "--array", abbreviation: "--ar", short: Some("-a") };
const WRAP: Name = Name { long: "--wrap", abbreviation: "--wr", short: None };
const MEMORY_PER_CPU: Name = Name { long: "--mem-per-cpu", abbreviation: "--mem-per-c", short: None };
const MEMORY_PER_GPU: Name = Name { long: "--mem-per-gpu", abbreviation: "--mem-per-g", short: None };
pub(super) const CLUSTERS: Name = Name { long: "--clusters", abbreviation: "--clusters", short: Some("-M") };
pub(super) const DEPENDENCY: Name = Name { long: "--dependency", abbreviation: "--dep", short: Some("-d") };
pub(super) const JOB_NAME: Name = Name { long: "--job-name", abbreviation: "--j", short: Some("-J") };

#[derive(Clone)]
pub(crate) struct SbatchOptions(Vec<String>);

impl SbatchOptions {
    pub(crate) fn new(mut words: Vec<String>) -> Result<Self> {
        // With these, sbatch would not say the job's id.
        words.retain(|word| word != "--quiet" && word != "-Q");
        let options = Self(words);
        ensure!(
            options.value_of(ARRAY).is_none() && options.value_of(WRAP).is_none(),
            "restmap makes the script and its array itself, so --array and --wrap cannot be passed to sbatch\n  \
             help: shape the array with --participant-label, --batch-size and --throttle"
        );
        Ok(options)
    }

    pub(super) fn words(&self) -> &[String] {
        &self.0
    }

    /// Whether they ask for memory in a way that rules out `--mem`.
    pub(super) fn exclude_memory_per_node(&self) -> bool {
        self.value_of(MEMORY_PER_CPU).or(self.value_of(MEMORY_PER_GPU)).is_some()
    }

    /// Whether `sbatch` only checks the request, and so makes no job.
    pub(super) fn only_test(&self) -> bool {
        self.0.iter().any(|word| word == "--test-only")
    }

    /// Of several, the last counts.
    pub(super) fn value_of(&self, name: Name) -> Option<&str> {
        self.find_last(name).map(|(_, value)| value)
    }

    pub(super) fn without(&self, name: Name) -> Self {
        let mut rest = self.clone();
        while let Some((places, _)) = rest.find_last(name) {
            rest.0.drain(places);
        }
        rest
    }

    /// Its one or two words, and its value: `--name=VALUE`, `--name VALUE`, `-nVALUE` or `-n VALUE`.
    fn find_last(&self, name: Name) -> Option<(Range<usize>, &str)> {
        let is_long = |word: &str| word.starts_with(name.abbreviation) && name.long.starts_with(word);
        self.0.iter().enumerate().rev().find_map(|(place, word)| {
            if is_long(word) || Some(word.as_str()) == name.short {
                return Some((place..place + 2, self.0.get(place + 1)?.as_str()));
            }
            let after_long = word.split_once('=').filter(|(start, _)| is_long(start)).map(|(_, value)| value);
            Some((place..place + 1, after_long.or_else(|| word.strip_prefix(name.short?))?))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_found_however_it_is_written() {
        for written in ["--dependency=after:7", "--dependency after:7", "--dep=after:7", "-d after:7", "-dafter:7"] {
            let words = format!("--deadline=now -d singleton {written} --hold");
            let options = SbatchOptions::new(words.split(' ').map(String::from).collect()).unwrap();
            assert_eq!(options.value_of(DEPENDENCY), Some("after:7"), "{written}");
            assert_eq!(options.without(DEPENDENCY).words(), ["--deadline=now", "--hold"], "{written}");
        }
    }
}
