//! Threads and memory: what the user allows, else what Slurm and the control group grant.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use restmap_core::image::Arena;

#[derive(Clone, Debug)]
pub(crate) struct Resources {
    pub(crate) threads: usize,
    pub(crate) memory_bytes: usize,
    /// Whether the user set the memory, and so allows runs to fill it side by side.
    pub(crate) memory_is_stated: bool,
    pub(crate) work_dir: Option<PathBuf>,
}

impl Resources {
    pub(crate) fn new(threads: Option<usize>, memory_mb: Option<usize>, work_dir: Option<PathBuf>) -> Self {
        let slurm = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok().filter(|&value| value > 0);
        let slurm_cpus = slurm("SLURM_CPUS_PER_TASK").or_else(|| slurm("SLURM_CPUS_ON_NODE"));
        let slurm_mb =
            slurm("SLURM_MEM_PER_NODE").or_else(|| slurm("SLURM_MEM_PER_CPU")?.checked_mul(slurm_cpus.unwrap_or(1)));
        // The standard library already reads the affinity mask and the control group's quota.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let granted =
            [slurm_mb.map(|mb| mb.saturating_mul(1 << 20)), memory_limit(Path::new("/"))].into_iter().flatten().min();
        Self {
            threads: threads.unwrap_or(cores.min(slurm_cpus.unwrap_or(cores))),
            // A tenth stays free for the page cache, which counts against a control group's limit.
            memory_bytes: memory_mb
                .map_or(granted.map_or(usize::MAX, |bytes| bytes / 10 * 9), |mb| mb.saturating_mul(1_000_000)),
            memory_is_stated: memory_mb.is_some(),
            work_dir,
        }
    }

    /// An error if some work needs more memory than is allowed.
    pub(crate) fn require(&self, bytes: usize, what: &str) -> Result<()> {
        ensure!(
            bytes <= self.memory_bytes,
            "{what} needs {} MB even with the scan in the work folder, but only {} MB are allowed\n  \
             help: raise --mem-mb or the job's memory, or lower --nprocs",
            bytes.div_ceil(1_000_000),
            self.memory_bytes / 1_000_000
        );
        Ok(())
    }

    /// Room for a run's matrices: what its `fixed` bytes leave of its `share`, and then a scratch file.
    pub(crate) fn arena(&self, fixed: usize, share: usize, output: &Path) -> Result<Arena> {
        self.require(fixed, "the run")?;
        let folder = self.work_dir.clone().unwrap_or_else(|| output.to_owned());
        Ok(Arena::new(share.saturating_sub(fixed), move || {
            log::debug!("the scan does not fit into the allowed memory; using a scratch file in {}", folder.display());
            let open = || fs::create_dir_all(&folder).and_then(|()| tempfile::tempfile_in(&folder));
            open().with_context(|| format!("cannot make a scratch file in {} (--work-dir)", folder.display()))
        }))
    }

    /// Sizes the thread pool. Only the first call in a process counts.
    pub(crate) fn start_threads(&self) {
        if rayon::ThreadPoolBuilder::new().num_threads(self.threads).build_global().is_ok() {
            let memory = if self.memory_bytes == usize::MAX {
                "any".into()
            } else {
                (self.memory_bytes / 1_000_000).to_string()
            };
            log::debug!("using {} threads and up to {memory} MB", self.threads);
        }
    }
}

/// The smallest of the machine's memory and the limits of this process's control groups and their parents.
fn memory_limit(root: &Path) -> Option<usize> {
    let read = |path: PathBuf| fs::read_to_string(path).unwrap_or_default();
    let meminfo = read(root.join("proc/meminfo"));
    let total_kb = meminfo
        .lines()
        .find_map(|line| line.strip_prefix("MemTotal:")?.trim_end_matches("kB").trim().parse::<usize>().ok());
    let mut limits: Vec<usize> = total_kb.map(|kb| kb.saturating_mul(1024)).into_iter().collect();
    for line in read(root.join("proc/self/cgroup")).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        let parents = Path::new(group.trim_start_matches('/')).ancestors();
        limits.extend(
            parents.filter_map(|group| read(root.join(mount).join(group).join(file)).trim().parse::<usize>().ok()),
        );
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
