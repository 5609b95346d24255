//! Output files that appear whole or not at all, in a folder that several processes share.
//!
//! A file is written under a private name, forced to the disk, and then renamed into place.

mod lock;
mod workspace;

use std::fs::{self, File};
use std::io::{self, BufWriter, IntoInnerError, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::{mem, panic};

use anyhow::{Context, Result};
use restmap_io::{checksum, file_name};
use sha2::{Digest, Sha256};

use self::lock::{Lock, ignore_missing};

/// So many files may be on their way to the disk. restmap's own choice: each holds a thread and an open file.
const MOST_SYNCING: usize = 4;

/// The sole right to one named piece of work in an output folder, with a private place for its unfinished files.
pub(crate) struct Claim {
    root: PathBuf,
    lock: Lock,
    /// Numbers the unfinished files.
    files_begun: AtomicUsize,
    staged: Mutex<Vec<StagedFile>>,
}

struct StagedFile {
    /// Where it is, and where it belongs.
    temporary: PathBuf,
    target: PathBuf,
    /// Waits for the disk, so that no working thread has to.
    syncing: Option<JoinHandle<io::Result<()>>>,
}

impl StagedFile {
    fn wait_for_disk(&mut self) -> io::Result<()> {
        match self.syncing.take() {
            Some(thread) => thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)),
            None => Ok(()),
        }
    }
}

impl Claim {
    /// Waits until no other process holds `name`.
    pub(crate) fn acquire(root: &Path, name: &str) -> Result<Self> {
        let lock = Lock::acquire(root, name).with_context(|| format!("cannot write to {}", root.display()))?;
        Ok(Self { root: root.to_owned(), lock, files_begun: AtomicUsize::new(0), staged: Mutex::default() })
    }

    /// Prepares the file `path`, relative to the output folder, and returns its checksum. It appears on `commit`.
    pub(crate) fn stage(&self, path: &str, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<String> {
        let mut hasher = Sha256::new();
        self.stage_without_checksum(path, |inner| fill(&mut HashingWriter { inner, hasher: &mut hasher }))?;
        Ok(checksum::finish(hasher))
    }

    pub(crate) fn stage_bytes(&self, path: &str, bytes: &[u8]) -> Result<String> {
        self.stage(path, |writer| Ok(writer.write_all(bytes)?))
    }

    /// Moves the staged files into place.
    pub(crate) fn commit(&self) -> Result<()> {
        self.wait_for_all_but(0)?;
        for StagedFile { temporary, target, .. } in self.take_staged() {
            fs::create_dir_all(target.parent().unwrap_or(&self.root)).with_context(|| cannot_write(&target))?;
            fs::rename(temporary, &target).with_context(|| cannot_write(&target))?;
        }
        Ok(())
    }

    /// Forgets the staged files.
    pub(crate) fn discard(&self) {
        for file in self.take_staged() {
            // What cannot be removed now goes with the folder.
            let _ = fs::remove_file(file.temporary);
        }
    }

    /// Stages one file and commits.
    pub(crate) fn write(&self, path: &str, bytes: &[u8]) -> Result<()> {
        self.stage_without_checksum(path, |writer| Ok(writer.write_all(bytes)?))?;
        self.commit()
    }

    /// Removes an output file, if it is there, once the staged ones that may replace it are safe.
    pub(crate) fn remove(&self, path: &str) -> Result<()> {
        self.wait_for_all_but(0)?;
        let target = self.root.join(path);
        ignore_missing(fs::remove_file(&target)).with_context(|| format!("cannot remove {}", target.display()))
    }

    fn stage_without_checksum(&self, path: &str, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let number = self.files_begun.fetch_add(1, Ordering::Relaxed);
        let temporary = self.lock.folder().join(format!("{number}.part"));
        let target = self.root.join(path);
        let syncing = write_and_start_sync(&temporary, fill).with_context(|| cannot_write(&target))?;
        self.staged().push(StagedFile { temporary, target, syncing: Some(syncing) });
        self.wait_for_all_but(MOST_SYNCING)
    }

    /// Waits until all but the last few staged files are on the disk. Network file systems report a full one only here.
    fn wait_for_all_but(&self, last: usize) -> Result<()> {
        let mut staged = self.staged();
        for number in 0..staged.len().saturating_sub(last) {
            if let Err(error) = staged[number].wait_for_disk() {
                // So that no later commit moves it into place.
                let failed = staged.remove(number);
                return Err(error).context(cannot_write(&failed.target));
            }
        }
        Ok(())
    }

    fn staged(&self) -> MutexGuard<'_, Vec<StagedFile>> {
        self.staged.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take_staged(&self) -> Vec<StagedFile> {
        mem::take(&mut *self.staged())
    }
}

/// Writes one file that is no part of an output folder.
pub(crate) fn write_file(path: &Path, bytes: &[u8]) -> Result<()> {
    let folder = match path.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };
    let name = file_name(path);
    Claim::acquire(folder, &name)?.write(&name, bytes)
}

/// Returns the thread that waits for the disk.
fn write_and_start_sync(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<JoinHandle<io::Result<()>>> {
    let mut writer = BufWriter::new(File::create(path)?);
    fill(&mut writer)?;
    let file = writer.into_inner().map_err(IntoInnerError::into_error)?;
    Ok(thread::Builder::new().spawn(move || file.sync_data())?)
}

fn cannot_write(target: &Path) -> String {
    format!("cannot write {}", target.display())
}

/// Hashes what passes through, which saves reading a file again.
struct HashingWriter<'a> {
    inner: &'a mut dyn Write,
    hasher: &'a mut Sha256,
}

impl Write for HashingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_appears_without_a_commit() {
        let root = tempfile::tempdir().unwrap();
        let claim = Claim::acquire(root.path(), "a").unwrap();
        claim.stage_bytes("x/y.txt", b"1").unwrap();
        drop(claim);
        assert_eq!(fs::read_dir(root.path()).unwrap().count(), 0);
    }

    fn read_counter(root: &Path) -> u32 {
        fs::read_to_string(root.join("counter")).map_or(0, |text| text.parse().unwrap())
    }

    fn raise_counter(root: &Path) {
        let claim = Claim::acquire(root, "counter").unwrap();
        let raised = read_counter(root) + 1;
        claim.write("counter", raised.to_string().as_bytes()).unwrap();
    }

    #[test]
    fn claims_on_one_name_take_turns() {
        let root = tempfile::tempdir().unwrap();
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    for _ in 0..25 {
                        raise_counter(root.path());
                    }
                });
            }
        });
        assert_eq!(read_counter(root.path()), 100);
    }
}
