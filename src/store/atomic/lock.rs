//! The lock by which processes take turns, and the private folder that goes with it.
//!
//! The last holder removes the lock file and the staging folder, so that a finished output folder has neither. That can
//! happen between any two steps of another process, which then starts again.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use restmap_io::checksum;
use same_file::Handle;

use super::workspace;

/// Holds locks and unfinished files. It lies inside the output folder, since a rename cannot cross file systems.
const STAGING: &str = ".restmap";
/// A name may be too long for a file or hold any character, so this many digits of its checksum stand for it.
const ID_DIGITS: usize = 24;

/// The operating system releases the lock of a killed process, and the next holder clears what that process left.
pub(super) struct Lock {
    staging: PathBuf,
    path: PathBuf,
    folder: PathBuf,
    /// Closing it releases the lock.
    _file: File,
}

impl Lock {
    /// Waits until no other process holds `name` in the folder `root`.
    pub(super) fn acquire(root: &Path, name: &str) -> io::Result<Self> {
        let staging = root.join(STAGING);
        let id = &checksum::of_bytes(name.as_bytes())[..ID_DIGITS];
        let path = staging.join(format!("{id}.lock"));
        fs::create_dir_all(root)?;
        loop {
            let Some(file) = open(&staging, &path)? else { continue };
            if take_turn(&file, name)? && !is_still_at(&file, &path)? {
                continue;
            }
            workspace::clear_abandoned(&staging, id);
            match workspace::create(&staging, id) {
                Ok(folder) => return Ok(Self { staging, path, folder, _file: file }),
                // A holder on another node has just removed the staging folder.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// Empty at first, and removed with the lock.
    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Leftovers harm nothing, and the staging folder stays while others use it.
        let _ = fs::remove_dir_all(&self.folder);
        let _ = fs::remove_file(&self.path);
        let _ = fs::remove_dir(&self.staging);
    }
}

/// Opens or creates the lock file. None if the staging folder was removed just before.
fn open(staging: &Path, path: &Path) -> io::Result<Option<File>> {
    if let Err(error) = fs::create_dir(staging)
        && error.kind() != ErrorKind::AlreadyExists
    {
        return Err(error);
    }
    match File::options().write(true).create(true).truncate(false).open(path) {
        Ok(file) => Ok(Some(file)),
        // A link to nowhere would look the same for ever.
        Err(error) if error.kind() == ErrorKind::NotFound && !staging.is_symlink() => Ok(None),
        Err(error) => Err(error),
    }
}

/// Waits for the lock. False on a file system that has none, where a folder of one's own keeps files whole even so.
fn take_turn(file: &File, name: &str) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => {
            log::debug!("waiting for another process to finish {name}");
            file.lock()?;
        }
        Err(TryLockError::Error(error)) => {
            log::debug!("no lock on {name}: {error}");
            return Ok(false);
        }
    }
    Ok(true)
}

/// A lock on a file that has since been removed keeps nobody out.
fn is_still_at(file: &File, path: &Path) -> io::Result<bool> {
    let opened = Handle::from_file(file.try_clone()?)?;
    Ok(Handle::from_path(path).is_ok_and(|present| present == opened))
}

/// For removing what need not be there.
pub(super) fn ignore_missing(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other,
    }
}
