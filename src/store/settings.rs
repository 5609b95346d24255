//! The saved settings of a level, and the copies of the files that define their seeds, atlases and regions.
//!
//! A copy is named by its SHA-256 alone, so that nothing takes it for a result.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::atomic::Claim;

/// The folder of the copies, which lies beside the settings files.
pub(crate) const COPIES: &str = "inputs";

/// A call's settings, by which `--config` repeats it.
#[derive(Clone)]
pub(crate) struct Replay {
    pub(crate) toml: String,
    /// The files to copy, by their checksums.
    pub(crate) files: BTreeMap<String, PathBuf>,
}

impl Replay {
    pub(crate) fn save(&self, output: &Path, level: &str) -> Result<()> {
        self.save_copies(output)?;
        Claim::acquire(output, "settings")?.write(&format!("logs/settings-{level}.toml"), self.toml.as_bytes())
    }

    pub(crate) fn save_copies(&self, output: &Path) -> Result<()> {
        for (checksum, source) in &self.files {
            let path = format!("logs/{COPIES}/{checksum}");
            if output.join(&path).is_file() {
                continue;
            }
            let claim = Claim::acquire(output, "settings")?;
            let mut file = File::open(source).with_context(|| format!("cannot read {}", source.display()))?;
            let copied = claim.stage(&path, |copy| Ok(io::copy(&mut file, copy).map(drop)?))?;
            ensure!(copied == *checksum, "{} changed while it was read", source.display());
            claim.commit()?;
        }
        Ok(())
    }
}
