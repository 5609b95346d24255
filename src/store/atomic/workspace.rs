//! The private folders in which files wait until they are whole.
//!
//! On BeeGFS, and on some set-ups of Lustre and NFS, a lock keeps out only the processes of the same node. So holding it
//! does not prove that another folder for the same piece of work is abandoned. A folder's name says whose it is.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, io, process};

use restmap_io::{checksum, file_name};

/// Whether a process on another node is alive cannot be asked, so its folder is left until it is this old.
const SURELY_ABANDONED: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// Stands for this machine in a folder's name. Unlike its host name, it is the same in every container.
static NODE: LazyLock<String> = LazyLock::new(|| {
    let boot = fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    checksum::of_bytes(&boot)[..8].into()
});

/// A new, empty folder for the piece of work `id`.
pub(super) fn create(staging: &Path, id: &str) -> io::Result<PathBuf> {
    let prefix = format!("{id}_{}_{}_", *NODE, process::id());
    Ok(tempfile::Builder::new().prefix(&prefix).tempdir_in(staging)?.keep())
}

/// Removes what killed processes have left of the piece of work `id`, whose lock must be held.
pub(super) fn clear_abandoned(staging: &Path, id: &str) {
    for entry in fs::read_dir(staging).into_iter().flatten().flatten() {
        let folder = entry.path();
        if file_name(&folder).starts_with(id) && folder.is_dir() && is_abandoned(&folder) {
            // Leftovers harm nothing.
            let _ = fs::remove_dir_all(folder);
        }
    }
}

fn is_abandoned(folder: &Path) -> bool {
    let name = file_name(folder);
    let [_, node, owner, _] = name.split('_').collect::<Vec<_>>()[..] else {
        // Earlier releases named it by the piece of work alone.
        return true;
    };
    // In a container, each call has the same number.
    let has_ended = || owner == process::id().to_string() || !Path::new("/proc").join(owner).exists();
    if node == *NODE && has_ended() {
        return true;
    }
    let age = folder.metadata().and_then(|folder| folder.modified()).ok().and_then(|time| time.elapsed().ok());
    age.is_some_and(|age| age > SURELY_ABANDONED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_folders_of_processes_that_have_surely_ended_are_removed() {
        let staging = tempfile::tempdir().unwrap();
        let node = &*NODE;
        let names = [
            format!("work_{node}_99999999_a"),
            "work".into(),
            "work_elsewhere_7_a".into(),
            format!("other_{node}_99999999_a"),
        ];
        for name in &names {
            fs::create_dir(staging.path().join(name)).unwrap();
        }
        clear_abandoned(staging.path(), "work");
        assert_eq!(names.map(|name| staging.path().join(name).exists()), [false, false, true, true]);
    }
}
