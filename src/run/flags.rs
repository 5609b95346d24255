//! Saying that a flag has no effect.

use restmap_core::journal::enumerate;

/// The flags that a call was given, by their keys in a settings file.
#[derive(Clone, Default)]
pub(crate) struct GivenFlags(pub(crate) Vec<String>);

impl GivenFlags {
    /// Only the reading of scans heeds these.
    pub(crate) const OF_MEMORY: [&str; 2] = ["mem_mb", "work_dir"];

    pub(crate) fn has(&self, key: &str) -> bool {
        self.0.iter().any(|given| given == key)
    }

    /// Warns of those of `keys` that were given. `reason` ends the sentence.
    pub(crate) fn have_no_effect(&self, keys: &[impl AsRef<str>], reason: &str) {
        let given: Vec<&str> = keys.iter().map(AsRef::as_ref).filter(|key| self.has(key)).collect();
        let flags = enumerate(given.iter().map(|key| format!("--{}", key.replace('_', "-"))));
        match given.len() {
            0 => {}
            1 => log::warn!("{flags} has no effect {reason}"),
            _ => log::warn!("{flags} have no effect {reason}"),
        }
    }
}
