//! Output files that appear whole or not at all, in a folder that several processes share.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result};
use restmap_io::checksum;
use sha2::{Digest, Sha256};

/// Holds locks and unfinished files. It lies inside the output folder, since a rename cannot cross file systems.
const STAGING: &str = ".restmap";
/// Each holds a thread and an open file.
const MOST_SYNCING: usize = 4;

/// The sole right to one named piece of work in an output folder, with a private place for its unfinished files.
///
/// The operating system releases the lock of a killed process, and the next claim clears what that process left.
pub(crate) struct Claim {
    root: PathBuf,
    folder: PathBuf,
    lock_path: PathBuf,
    _lock: File,
    counter: AtomicUsize,
    staged: Mutex<Vec<Staged>>,
}

struct Staged {
    part: PathBuf,
    target: PathBuf,
    /// Waits for the disk, so that no working thread has to.
    syncing: Option<JoinHandle<io::Result<()>>>,
}

impl Claim {
    /// Waits until no other process holds `name`.
    pub(crate) fn acquire(root: &Path, name: &str) -> Result<Self> {
        let staging = root.join(STAGING);
        let id = &checksum::of_bytes(name.as_bytes())[..24];
        let (lock_path, mut folder) = (staging.join(format!("{id}.lock")), staging.join(id));
        let mut take = || -> io::Result<File> {
            fs::create_dir_all(root)?;
            loop {
                let open = || File::options().write(true).create(true).truncate(false).open(&lock_path);
                // The last holder removes the lock file and the folder, which can happen between any two steps here.
                let lock = match fs::create_dir(&staging) {
                    Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
                    _ => match open() {
                        Err(error) if error.kind() == io::ErrorKind::NotFound && !staging.is_symlink() => continue,
                        other => other?,
                    },
                };
                match lock.try_lock() {
                    Ok(()) => {}
                    Err(TryLockError::WouldBlock) => {
                        log::debug!("waiting for another process to finish {name}");
                        lock.lock()?;
                    }
                    Err(TryLockError::Error(error)) => {
                        // Some cluster file systems have no locks. A folder of our own keeps files whole even so.
                        log::debug!("no lock on {name}: {error}");
                        folder = tempfile::Builder::new().prefix(id).tempdir_in(&staging)?.keep();
                        return Ok(lock);
                    }
                }
                if same_file::Handle::from_path(&lock_path).ok()
                    == Some(same_file::Handle::from_file(lock.try_clone()?)?)
                {
                    ignore_missing(fs::remove_dir_all(&folder))?;
                    fs::create_dir(&folder)?;
                    return Ok(lock);
                }
            }
        };
        let lock = take().with_context(|| format!("cannot write to {}", root.display()))?;
        Ok(Self { root: root.to_owned(), folder, lock_path, _lock: lock, counter: 0.into(), staged: Mutex::default() })
    }

    /// Prepares the file `path`, relative to the output folder, and returns its checksum. It appears on `commit`.
    pub(crate) fn stage(&self, path: &str, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<String> {
        let mut hasher = Sha256::new();
        self.stage_plain(path, |inner| fill(&mut Hashing { inner, hasher: &mut hasher }))?;
        Ok(checksum::finish(hasher))
    }

    fn stage_plain(&self, path: &str, fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let part = self.folder.join(format!("{}.part", self.counter.fetch_add(1, Ordering::Relaxed)));
        let target = self.root.join(path);
        let write = || -> Result<_> {
            let mut writer = BufWriter::new(File::create(&part)?);
            fill(&mut writer)?;
            let file = writer.into_inner().map_err(io::IntoInnerError::into_error)?;
            Ok(thread::Builder::new().spawn(move || file.sync_data())?)
        };
        let syncing = Some(write().with_context(|| format!("cannot write {}", target.display()))?);
        self.staged().push(Staged { part, target, syncing });
        self.settle(MOST_SYNCING)
    }

    /// Waits until all but the last few staged files are on the disk. Network file systems report a full one only here.
    fn settle(&self, but: usize) -> Result<()> {
        let mut staged = self.staged();
        let count = staged.len().saturating_sub(but);
        let failure = staged[..count].iter_mut().enumerate().find_map(|(at, file)| {
            let result = file.syncing.take()?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            result.err().map(|error| (at, error))
        });
        let Some((at, error)) = failure else { return Ok(()) };
        Err(error).with_context(|| format!("cannot write {}", staged.remove(at).target.display()))
    }

    pub(crate) fn stage_bytes(&self, path: &str, bytes: &[u8]) -> Result<String> {
        self.stage(path, |writer| Ok(writer.write_all(bytes)?))
    }

    fn staged(&self) -> std::sync::MutexGuard<'_, Vec<Staged>> {
        self.staged.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// Moves the staged files into place.
    pub(crate) fn commit(&self) -> Result<()> {
        self.settle(0)?;
        for Staged { part, target, .. } in std::mem::take(&mut *self.staged()) {
            fs::create_dir_all(target.parent().unwrap_or(&self.root))
                .and_then(|()| fs::rename(part, &target))
                .with_context(|| format!("cannot write {}", target.display()))?;
        }
        Ok(())
    }

    /// Forgets the staged files.
    pub(crate) fn discard(&self) {
        for Staged { part, .. } in std::mem::take(&mut *self.staged()) {
            // What cannot be removed now goes with the folder.
            let _ = fs::remove_file(part);
        }
    }

    /// Stages one file and commits.
    pub(crate) fn write(&self, path: &str, bytes: &[u8]) -> Result<()> {
        self.stage_plain(path, |writer| Ok(writer.write_all(bytes)?))?;
        self.commit()
    }

    /// Removes an output file, if it is there, once the staged ones that may replace it are safe.
    pub(crate) fn remove(&self, path: &str) -> Result<()> {
        self.settle(0)?;
        let target = self.root.join(path);
        ignore_missing(fs::remove_file(&target)).with_context(|| format!("cannot remove {}", target.display()))
    }
}

/// Writes one file that is no part of an output folder.
pub(crate) fn write_file(path: &Path, bytes: &[u8]) -> Result<()> {
    let (folder, name) = (path.parent().filter(|folder| !folder.as_os_str().is_empty()), restmap_io::file_name(path));
    Claim::acquire(folder.unwrap_or(Path::new(".")), &name)?.write(&name, bytes)
}

impl Drop for Claim {
    fn drop(&mut self) {
        // Leftovers harm nothing, and the staging folder stays while others use it.
        let _ = fs::remove_dir_all(&self.folder);
        let _ = fs::remove_file(&self.lock_path);
        let _ = fs::remove_dir(self.root.join(STAGING));
    }
}

fn ignore_missing(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

struct Hashing<'a> {
    inner: &'a mut dyn Write,
    hasher: &'a mut Sha256,
}

impl Write for Hashing<'_> {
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
        Claim::acquire(root.path(), "a").unwrap().stage_bytes("x/y.txt", b"1").unwrap();
        assert_eq!(fs::read_dir(root.path()).unwrap().count(), 0);
    }

    #[test]
    fn claims_on_one_name_take_turns() {
        let root = tempfile::tempdir().unwrap();
        let count = || fs::read_to_string(root.path().join("n")).map_or(0, |text| text.parse::<u32>().unwrap());
        let add =
            || Claim::acquire(root.path(), "n").unwrap().write("n", (count() + 1).to_string().as_bytes()).unwrap();
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..25).for_each(|_| add()));
            }
        });
        assert_eq!(count(), 100);
    }
}
