//! SHA-256 checksums, as `sha256sum` prints them.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};
use sha2::{Digest, Sha256};

pub fn finish(hasher: Sha256) -> String {
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn of_bytes(bytes: &[u8]) -> String {
    finish(Sha256::new_with_prefix(bytes))
}

pub fn of_file(path: &Path) -> Result<String> {
    let (mut file, mut hasher, mut buffer) = (super::open(path)?, Sha256::new(), vec![0; 1 << 16]);
    loop {
        match file.read(&mut buffer).with_context(|| format!("cannot read {}", path.display()))? {
            0 => return Ok(finish(hasher)),
            count => hasher.update(&buffer[..count]),
        }
    }
}
