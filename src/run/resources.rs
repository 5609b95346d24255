//! Threads and memory: what the user allows, else what Slurm and the control group grant.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_core::image::Arena;

use super::flags::GivenFlags;
use crate::error::Error;

pub(crate) const MEGABYTE: usize = 1_000_000;
/// Slurm's megabyte.
const MEBIBYTE: usize = 1 << 20;
/// That of a main thread on Linux. A thread that waits takes up other work on top of its own, so stacks grow deep.
const STACK_BYTES: usize = 8 * MEBIBYTE;

/// What the user has allowed.
#[derive(Clone, Default)]
pub(crate) struct Limits {
    pub(crate) threads: Option<usize>,
    pub(crate) memory_mb: Option<usize>,
    pub(crate) work_dir: Option<PathBuf>,
}

/// What a call may use.
#[derive(Clone, Debug)]
pub(crate) struct Resources {
    pub(crate) threads: usize,
    /// `usize::MAX` where no limit is known.
    pub(crate) memory_bytes: usize,
    /// Whether the user set the memory, and so allows runs to fill it side by side.
    pub(crate) memory_is_stated: bool,
    pub(crate) work_dir: Option<PathBuf>,
}

impl Limits {
    /// Those on memory and scratch files, which some commands do not heed.
    pub(crate) fn given_flags(&self) -> GivenFlags {
        let are_given = [self.memory_mb.is_some(), self.work_dir.is_some()];
        let given = GivenFlags::OF_MEMORY.into_iter().zip(are_given).filter(|&(_, is_given)| is_given);
        GivenFlags(given.map(|(key, _)| key.into()).collect())
    }

    pub(crate) fn resources(&self) -> Resources {
        Resources {
            threads: self.threads.unwrap_or_else(granted_threads),
            memory_bytes: self.memory_mb.map_or_else(granted_bytes, |megabytes| megabytes.saturating_mul(MEGABYTE)),
            memory_is_stated: self.memory_mb.is_some(),
            work_dir: self.work_dir.clone(),
        }
    }
}

impl Resources {
    /// An error if some work needs more memory than is allowed.
    pub(crate) fn require(&self, bytes: usize, what: &str) -> Result<()> {
        ensure!(
            bytes <= self.memory_bytes,
            "{what} needs {} MB even with the scan in the work folder, but only {} MB are allowed\n  \
             help: raise --mem-mb or the job's memory, or lower --nprocs",
            bytes.div_ceil(MEGABYTE),
            self.memory_bytes / MEGABYTE
        );
        Ok(())
    }

    /// Room for a run's matrices: what its `fixed` bytes leave of its `share`, and then a scratch file.
    pub(crate) fn arena(&self, fixed: usize, share: usize, output: &Path) -> Result<Arena> {
        self.require(fixed, "the run")?;
        let folder = self.work_dir.clone().unwrap_or_else(|| output.to_owned());
        Ok(Arena::new(share.saturating_sub(fixed), move || {
            log::debug!("the scan does not fit into the allowed memory; using a scratch file in {}", folder.display());
            let file = fs::create_dir_all(&folder).and_then(|()| tempfile::tempfile_in(&folder));
            file.with_context(|| format!("cannot make a scratch file in {} (--work-dir)", folder.display()))
        }))
    }

    /// Does some work in a pool of its own, so that two studies in one process can have different numbers of threads.
    pub(crate) fn in_pool<T: Send>(&self, work: impl FnOnce() -> Result<T, Error> + Send) -> Result<T, Error> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES).build();
        let pool = pool.with_context(|| format!("cannot start {} threads", self.threads)).map_err(Error::failed)?;
        let memory =
            if self.memory_bytes == usize::MAX { "any".into() } else { (self.memory_bytes / MEGABYTE).to_string() };
        log::debug!("using {} threads and up to {memory} MB", self.threads);
        pool.install(work)
    }
}

/// A positive number in one of Slurm's variables.
fn from_slurm(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.parse().ok().filter(|&value| value > 0)
}

fn slurm_cpus() -> Option<usize> {
    from_slurm("SLURM_CPUS_PER_TASK").or_else(|| from_slurm("SLURM_CPUS_ON_NODE"))
}

fn granted_threads() -> usize {
    // The standard library already reads the affinity mask and the control group's quota.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    cores.min(slurm_cpus().unwrap_or(cores))
}

/// That of `ulimit -v`, by which some clusters hold a job to its memory. Beyond it, the program would abort.
fn address_space_limit() -> Option<usize> {
    let limits = fs::read_to_string("/proc/self/limits").ok()?;
    let values = limits.lines().find_map(|line| line.strip_prefix("Max address space"))?;
    values.split_whitespace().next()?.parse().ok()
}

fn granted_bytes() -> usize {
    let of_all_cpus = || from_slurm("SLURM_MEM_PER_CPU")?.checked_mul(slurm_cpus().unwrap_or(1));
    let by_slurm = from_slurm("SLURM_MEM_PER_NODE").or_else(of_all_cpus).map(|amount| amount.saturating_mul(MEBIBYTE));
    let granted = [by_slurm, memory_limit(Path::new("/")), address_space_limit()].into_iter().flatten().min();
    // A tenth stays free for the page cache, which counts against a control group's limit.
    granted.map_or(usize::MAX, |bytes| bytes / 10 * 9)
}

/// The smallest of the machine's memory and the limits of this process's control groups and their parents.
fn memory_limit(root: &Path) -> Option<usize> {
    let read = |path: PathBuf| fs::read_to_string(path).unwrap_or_default();
    let mut limits = Vec::new();
    for line in read(root.join("proc/meminfo")).lines() {
        let total = line.strip_prefix("MemTotal:").map(|total| total.trim_end_matches("kB").trim());
        if let Some(kibibytes) = total.and_then(|total| total.parse::<usize>().ok()) {
            limits.push(kibibytes.saturating_mul(1024));
        }
    }
    // A line is `id:controllers:group`. Version 2 names no controllers.
    for line in read(root.join("proc/self/cgroup")).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            limits.extend(read(root.join(mount).join(group).join(file)).trim().parse::<usize>().ok());
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_of_a_parent_group_wins_over_the_host() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, content: &str| {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), content).unwrap();
        };
        write("proc/meminfo", "MemTotal:       1000 kB\n");
        assert_eq!(memory_limit(root.path()), Some(1_024_000));
        write("proc/self/cgroup", "0::/job/step\n");
        write("sys/fs/cgroup/job/step/memory.max", "max\n");
        write("sys/fs/cgroup/job/memory.max", "5000\n");
        assert_eq!(memory_limit(root.path()), Some(5000));
    }
}
